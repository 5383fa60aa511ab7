"""Forecasts several steps ahead from many windows of a recording, beside what then came."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sar_spark._jit.cores import in_parallel
from sar_spark.likelihood.decode import prepare, with_defaults
from sar_spark.likelihood.filters import layout
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.futures import Sampler, first_states
from sar_spark.likelihood.recorded import RecordedFutures, values_ahead
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.families import GAUSSIAN, Family
from sar_spark.model.parameters import Parameters
from sar_spark.model.simulator import Draws, State, simulate
from sar_spark.model.spans import Spans
from sar_spark.model.transforms import untransform

LEVEL = 0.9
_LOT = 2**19  # values that the paths of one lot hold


class Ahead(NamedTuple):
    """How forecasts fared (origins, steps), with NaN where y is not known."""

    squared_error: Floats  # of the mean, less what the luck of the paths adds to that
    is_covered: Floats  # by the interval of `LEVEL`; all NaN unless that was asked for


def forecasts_ahead(
    futures: RecordedFutures, steps: int, paths: int, undone: str | None, with_intervals: bool
) -> Ahead:
    """Simulate an even number of paths from each origin. Errors are in the units of `undone`."""
    model, count = with_defaults(futures.model), len(futures.rows)
    spec, origins = model.spec, futures.origins(steps)
    truth = observed(futures.spans, futures.rows, futures.span, steps)
    found = Ahead(*np.full((2, count, steps), np.nan))
    is_linear = spec.modes == 1 and not (spec.family.has_zeros or undone)
    paths = 2 if is_linear and not with_intervals else paths  # mirrored draws cancel
    lots = min(-(-count * paths * spec.columns * (spec.lags + steps) // _LOT), count)

    def run(lot: int) -> None:
        own = np.arange(lot, count, lots)
        chosen, sampler = np.tile(own, paths), Sampler(np.random.default_rng(lot), paths * len(own))
        numbers = sampler.evenly(), sampler.normal(origins.mean.shape[2])
        start = first_states(origins, spec.lags, chosen, *numbers)
        future = origins.timeline[chosen, 1:], sampler.draws(model, steps, undone)
        with np.errstate(all="ignore"):  # which holds for one thread only
            drawn = simulate(model, start, *future, origins.modes[chosen], None, True, undone)
            pairs = drawn.original.reshape(2, paths // 2, len(own), steps).mean(axis=0)
            luck = pairs.var(axis=0) / max(len(pairs) - 1, 1)
            squares = (untransform(truth[own], undone) - pairs.mean(axis=0)) ** 2 - luck
            is_known = np.isfinite(truth[own])
            found.squared_error[own] = np.where(is_known & np.isnan(squares), np.inf, squares)
            if with_intervals:
                y, ends = (
                    drawn.y.reshape(paths, len(own), steps),
                    [0.5 - LEVEL / 2, 0.5 + LEVEL / 2],
                )
                # Of few paths, these quantiles cover as often as those of very many.
                lower, upper = np.quantile(y, ends, axis=0, method="weibull")
                is_inside = (lower <= truth[own]) & (truth[own] <= upper)
                found.is_covered[own] = np.where(is_known, is_inside, np.nan)

    in_parallel([partial(run, lot) for lot in range(lots)])
    return found


def observed(spans: Spans, rows: Integers, span: Integers, steps: int) -> Floats:
    """Return y (origins, steps) after some rows, with NaN where it is not known."""
    y = values_ahead(spans._replace(values=spans.values[: OUTPUT + 1]), rows, span, steps)[OUTPUT]
    return np.where(np.isfinite(y), y, np.nan)


def squared_error_undone(parameters: Parameters, spans: Spans) -> float:
    """Return the sum of squared errors one step ahead, of a model of log1p(y) in y's own units.

    Each mode's mean comes from the lags as they were seen, and the filter's mean then corrects them
    all for the noise on those.
    """
    spec, (plan, table) = (
        replace(parameters.spec, family=_plain(parameters)),
        prepare(parameters, spans),
    )
    model, rows = replace(with_defaults(parameters), spec=spec), spans.owned_rows()
    trace, parts = Filter(spans, plan).parts(table)
    before = (
        parts.T[layout.BEFORE] if spans.known is None else np.eye(spec.modes)[:, spans.known[rows]]
    )
    timeline = spans.values[:, rows[:, None] + np.arange(-spec.lags, 1)].swapaxes(0, 1)
    past, y = timeline[:, :1, :-1], spans.values[OUTPUT, rows]
    start = State(np.zeros(len(rows), np.int64), past, past)
    draws = Draws(np.zeros((len(rows), 1)), *np.zeros((4, len(rows), 1, 1)))
    expected, original = np.zeros((2, len(rows)))
    for mode, weights in enumerate(before):
        given = np.full((len(rows), 1), mode)
        paths = simulate(model, start, timeline[:, 1:], draws, given, None, True, spec.transform)
        expected += weights * paths.expected[:, OUTPUT, 0]
        original += weights * paths.original[:, OUTPUT, 0]
    mean = (1 + original) * np.exp(y - trace[:, layout.ERROR] - expected) - 1
    return float(np.square(untransform(y, spec.transform) - mean).sum())


def _plain(parameters: Parameters) -> Family:
    """The exponential of heavy tails has no mean, so their scale stands for them."""
    return GAUSSIAN if parameters.spec.family.is_mixture else parameters.spec.family
