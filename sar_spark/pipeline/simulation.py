"""Runs `simulate`: makes the pieces of a scenario on either engine, and writes them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark import simulation
from sar_spark.engine.flow import Engine, Flow, Input, Message, Step, forward
from sar_spark.engine.local import LocalEngine
from sar_spark.engine.session import has_pyspark
from sar_spark.errors import InputError
from sar_spark.filesystem.guard import Guard, lies_in
from sar_spark.filesystem.resolve import needs_jvm
from sar_spark.options.names import refuse_unknown
from sar_spark.outputs.model import Model
from sar_spark.outputs.tables import Destination, destination, write_table
from sar_spark.results.model import Timing
from sar_spark.shell import option_text
from sar_spark.simulation import Scenario
from sar_spark.simulation.settings import MONDAY, SimulateOptions, scenario_from

# Up to here one process is done in about the time that Spark would take.
LOCAL_ROWS = 10**8
PIECES_PER_TASK = 8


def scenario_of(given: Mapping[str, Any], model: Model | None) -> Scenario:
    """Return what to simulate, from the options and the model or else a preset."""
    refuse_unknown(given, [option.name for option in fields(SimulateOptions)])
    if model is None:
        return scenario_from(SimulateOptions(**given))
    own = {"noise": model.noise.family} if model.noise.family not in ("free", "given") else {}
    time = _time_of(model.timing) if model.spec.cycles else {}  # they need the model's kind of time
    return scenario_from(SimulateOptions(**{**own, **given}), model.parameters, **time)


def _time_of(timing: Timing) -> dict[str, Any]:
    return {"step": timing.period, "start": MONDAY if timing.unit == "s" else None}


def wants_spark(scenario: Scenario, engine: str, places: Iterable[Any]) -> bool:
    """Return whether to simulate on Spark. `places` are the paths that will be written."""
    if engine != "auto":
        return engine == "spark"
    is_large = scenario.subjects * scenario.samples > LOCAL_ROWS and has_pyspark()
    return is_large or any(map(needs_jvm, filter(None, places)))


def destinations(
    output: Any, truth: Any, engine: Engine, guard: Guard
) -> tuple[Destination | None, Destination | None]:
    """Return where the rows and the true coefficients go, with None for one not asked for."""
    rows, true = (destination(path, engine, guard) if path else None for path in (output, truth))
    if rows and true:
        one, other = rows.place.uri, true.place.uri
        if lies_in(one, other) or lies_in(other, one):
            raise InputError(
                f"{option_text('--output', one)} and {option_text('--truth', other)} would replace "
                "each other. Name two files."
            )
    return rows, true


def rows_of(scenario: Scenario, engine: Engine) -> Any:
    """Return the simulated rows as a table of the engine's, in order of subject and time."""
    return engine.table(_flow(scenario, engine, forward), simulation.schema(scenario))


def write_rows(scenario: Scenario, engine: Engine, place: Destination) -> tuple[int, float]:
    """Write the simulated rows, and return their number and the noise ratio γ."""
    peaks: list[tuple[int, float, float]] = []
    if engine.spark is None:

        def watched(batches: Iterator[pa.RecordBatch]) -> Iterator[Message]:
            for batch in batches:
                peaks.append(_peaks([batch]))
                yield None, batch

        table = engine.table(_flow(scenario, engine, watched), simulation.schema(scenario))
    else:  # making the rows twice costs less than reading them back
        peaks = engine.collect(_flow(scenario, engine, lambda made: iter([(0, _peaks(made))])))
        table = rows_of(scenario, engine)
    write_table(table, engine, place, in_order=True)
    return sum(rows for rows, _, _ in peaks), _ratio(peaks)


def noise_ratio(batches: Iterable[pa.RecordBatch]) -> float:
    """Return the paper's γ: the largest noise over the largest output."""
    return _ratio([_peaks(batches)])


def write_truth(scenario: Scenario, place: Destination) -> None:
    """Write the coefficients that each subject was simulated with."""
    write_table(simulation.true_systems(scenario).to_reader(), LocalEngine(), place, in_order=True)


def _flow(scenario: Scenario, engine: Engine, apply: Step) -> Flow:
    count = simulation.pieces(scenario)
    size = max(1, min(PIECES_PER_TASK, count // engine.cores))
    tasks = [
        partial(map, partial(simulation.generate, scenario), range(count)[first : first + size])
        for first in range(0, count, size)
    ]
    return Flow("Simulating", Input(tasks, (), apply))


def _peaks(batches: Iterable[pa.RecordBatch]) -> tuple[int, float, float]:
    """Return the number of rows, the largest noise and the largest output."""
    found = np.array([(0, 0, 0), *((len(b), *simulation.noise_peaks(b)) for b in batches)])
    return int(found[:, 0].sum()), found[:, 1].max(), found[:, 2].max()


def _ratio(peaks: list[tuple[int, float, float]]) -> float:
    _, noise, output = np.max(peaks, axis=0)
    return float(noise / output) if output else 0.0
