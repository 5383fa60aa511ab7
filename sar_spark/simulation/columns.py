"""The columns that act on a simulated system: inputs, covariates, drivers and cycles."""

from __future__ import annotations

from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

from sar_spark.model.arrays import Floats
from sar_spark.series.clock import parse_duration
from sar_spark.simulation.draws import SENSOR_NOISES, Stream, normal, uniform
from sar_spark.simulation.scenario import Patch, Scenario

_EPOCH = datetime(1970, 1, 1)  # where a cycle on a clock has its phase 0


def exogenous(scenario: Scenario, patch: Patch) -> Floats:
    """Return the columns after y (columns, subjects, lags + samples), 0 before a series starts."""
    spec, samples = scenario.system.spec, patch.samples
    lagged = Patch(patch.subjects, range(max(samples.start - spec.history, 0), samples.stop))
    values = np.zeros((spec.columns, len(patch.subjects), spec.history + len(samples)))
    made = [*_inputs(scenario, lagged), *_extras(scenario, lagged), *_waves(scenario, lagged)]
    for place, column in zip([*range(1, spec.measured), *spec.waves], made, strict=True):
        values[place, :, -len(lagged.samples) :] = column
    values[spec.means] = spec.means_of(values.swapaxes(0, 1)).swapaxes(0, 1)
    return values[1:, :, spec.history - spec.lags :]


def written(scenario: Scenario, values: Floats) -> list[pa.Array]:
    """Turn (columns after y, rows) into the inputs and the extras, with text as text again."""
    first = len(scenario.inputs)
    columns = [pa.array(column) for column in values[:first]]
    for levels in scenario.extras.values():
        own = values[first : (first := first + max(len(levels) - 1, 1))]
        if levels:
            columns.append(pa.array(levels).take(np.arange(1, len(levels)) @ own.astype(np.int64)))
        else:
            columns.append(pa.array(own[0]))
    return columns


def _inputs(scenario: Scenario, patch: Patch) -> list[Floats]:
    sampler = {"normal": normal, "uniform": SENSOR_NOISES["uniform"], "messages": uniform}[
        scenario.input
    ]
    streams = range(Stream.FIRST_INPUT, Stream.FIRST_INPUT + len(scenario.inputs))
    drawn = [scenario.draw(stream, patch, sampler) for stream in streams]
    if scenario.input == "messages":
        return [(values < scenario.message_rate).astype(float) for values in drawn]
    return drawn


def _extras(scenario: Scenario, patch: Patch) -> list[Floats]:
    """Draw each sample anew, with the spread of the fit; else standard normal, or evenly."""
    mean, variance = scenario.system.usual_values()
    columns: list[Floats] = []
    for levels in scenario.extras.values():
        place = 1 + len(scenario.inputs) + len(columns)
        stream = Stream.FIRST_INPUT + place - 1
        if levels:
            shares = np.nan_to_num(mean[place : place + len(levels) - 1], nan=1 / len(levels))
            codes = np.searchsorted(shares.cumsum(), scenario.draw(stream, patch, uniform), "right")
            columns += [(codes == code) * 1.0 for code in range(len(shares))]
        else:
            centre, spread = np.nan_to_num(mean[place]), np.nan_to_num(variance[place], nan=1.0)
            columns.append(centre + spread**0.5 * scenario.draw(stream, patch, normal))
    return columns


def _waves(scenario: Scenario, patch: Patch) -> list[Floats]:
    origin = ((scenario.start or _EPOCH) - _EPOCH) / timedelta(seconds=1)
    index = np.arange(patch.samples.start, patch.samples.stop)
    waves: list[Floats] = []
    for period, harmonics in scenario.system.spec.cycles:
        length = parse_duration(period).amount
        turns = (origin % length / length + index * float(scenario.exact_step / length)) % 1
        for harmonic in range(1, harmonics + 1):
            waves += [np.cos(2 * np.pi * harmonic * turns), np.sin(2 * np.pi * harmonic * turns)]
    return waves
