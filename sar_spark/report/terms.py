"""Puts the drivers, the family and the cycles into words and tables, for summary and page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.design import Regressor
from sar_spark.model.response import impulse_response
from sar_spark.report.phrases import length_of_time, output_name
from sar_spark.results.model import ModelRecord

_MANY_STAYS = 10


class WeightTable(NamedTuple):
    """The weights of a logistic part of the model, with a row for each outcome."""

    title: str
    meaning: str
    outcomes: list[str]
    variables: list[str]
    weights: Floats  # (outcomes, variables)
    stderr: Floats  # NaN where not known


def weight_tables(model: ModelRecord) -> Iterator[WeightTable]:
    """Yield the tables of the switching's weights and of the zeros', where the model has them."""
    spec, design, output = model.spec, model.spec.design, output_name(model)
    modes = range(len(model.modes))

    def table(
        words: tuple[str, str],
        outcomes: dict[str, tuple[int, ...]],
        drivers: Sequence[Regressor],
        weights: Floats,
        stderr: Floats | None,
    ) -> WeightTable:
        variables = ["constant", *(spec.variable(driver, output) for driver in drivers)]
        errors = np.full(weights.shape, np.nan) if stderr is None else stderr
        chosen = tuple(np.array(list(outcomes.values())).T)
        return WeightTable(*words, list(outcomes), variables, weights[chosen], errors[chosen])

    if (switching := model.switching) and len(modes) > 1:
        words = "Switching", "The log odds of each change of mode, against staying."
        outcomes: dict[str, tuple[int, ...]] = {
            f"{i} to {j}": (i, j) for i in modes for j in modes if i != j
        }
        if switching.by_state:
            words = "Regions", "The mode with the largest sum is the likeliest; a lead is log odds."
            outcomes = {f"mode {j}": (0, j) for j in modes}
        yield table(words, outcomes, design.drivers, switching.weights, switching.stderr)
    if (zeros := model.family.zero_weights) is not None:
        words = "Zeros", "The log odds that the output is 0, whatever the mode's equation gives."
        regressors, errors = design.regressors[design.varying], model.family.stderr
        outcomes = {f"mode {j}": (j,) for j in modes}
        yield table(words, outcomes, regressors, zeros, errors.get("zero_weights"))


def term_sentences(model: ModelRecord) -> Iterator[str]:
    """Yield sentences on what the equations do not show by themselves."""
    family = model.spec.family
    if model.common:
        yield f"All modes share {', '.join(model.common)}."
    for column, levels in model.levels.items():
        yield f"The values of {column} are set against {levels[0]}."
    if cycles := model.spec.cycles:
        origin = f"midnight{model.timing.zone_note} of 1970-01-01"
        origin = origin if model.timing.form in ("timestamp", "unix") else "0"
        origin = "each file's first row" if model.timing.form == "row" else origin
        period = cycles[0][0]
        yield f"cosN_{period} is cos(2π · N · time / {period}), with time from {origin}."
    yield from _memories(model)
    if family.remark:
        yield family.remark.format(**{name: _figure(model, name) for name in family.shape_names})
    if not model.spec.zeros_follow_lags and len(model.modes) > 1:
        yield "The odds of a zero do not follow the output's lags, so a run of zeros is a mode's."
    if (rounding := model.spec.rounding).is_coarse:
        yield (
            f"The output is recorded in steps of {rounding.step:.3g}, and each value is scored by "
            "the probability of all that rounds to it."
        )
    if model.spec.by_state and model.noise.variance > 0 and len(model.modes[0].a):
        yield "The regions' borders are drawn in the measured output, so its noise blurs them."
    if model.switching and len(model.modes) > 1:
        yield "Dwell times and transition chances are averages over the drivers."
    yield from _unreached_gains(model)


def _memories(model: ModelRecord) -> Iterator[str]:
    for column, samples in model.spec.memories:
        yield (
            f"The last {length_of_time(samples * model.timing.period, model.timing)} of {column} "
            f"act. {column}~1, {column}~2 and so on are smooth means over parts of that time, the "
            "latest first, so a coefficient is what its part adds up to."
        )


def _unreached_gains(model: ModelRecord) -> Iterator[str]:
    """Point out each gain that its mode ends long before reaching.

    A gain assumes that the mode goes on, and a brief mode near a unit root has a huge one.
    """
    for index, (mode, dwell) in enumerate(zip(model.modes, model.dwell_times, strict=True)):
        for name in mode.c:
            settling = mode.response(name, model.timing.period).settling_time
            if dwell and settling and settling > _MANY_STAYS * dwell:
                stay = mode.delay(name) + round(dwell / model.timing.period)
                reached = impulse_response(mode.a, mode.lags(name), stay, mode.delay(name)).sum()
                yield (
                    f"Mode {index} ends long before its response to {name} settles, so that gain "
                    f"is never reached. Within a mean stay the response adds up to {reached:.3g}."
                )


def _figure(model: ModelRecord, name: str) -> str:
    error = model.family.stderr.get(name, np.nan)
    return f"{getattr(model.family, name) or 0:.3g}" + f" (stderr {error:.2g})" * bool(error > 0)
