"""Windows as a regression table, and what can be read from it without a filter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.model.design import OUTPUT, Structure, values_of
from sar_spark.model.parameters import Estimate, RegressorSpread
from sar_spark.model.spans import Spans
from sar_spark.model.units import Units

EXACT = 1e-12  # a variance this far below that of y counts as none
_PIECE = 128  # windows
_WILD_SHARE = 0.02  # of the values at either end, which may all be spikes


class Regression(NamedTuple):
    y: Floats  # (windows,)
    regressors: Floats  # (width, windows), in the order of the coefficients
    known: Integers | None  # (windows,)
    drivers: Floats  # (drivers, windows)


def regression_of(spans: Spans, structure: Structure) -> Regression:
    rows, design = spans.owned_rows(), structure.design
    known = None if spans.known is None else spans.known[rows].astype(np.int64)
    drivers = values_of(design.drivers, spans.values, rows)
    return Regression(spans.values[OUTPUT][rows], design.matrix(spans.values, rows), known, drivers)


def without_spikes(windows: Regression, structure: Structure) -> Regression:
    """With y held within a fence around its bulk, so that spikes set no unit and no start."""
    low, high = np.quantile(windows.y, [_WILD_SHARE, 1 - _WILD_SHARE])
    if low == high:
        return windows
    fence, design = (low - 0.5 * (high - low), high + 0.5 * (high - low)), structure.design
    regressors, drivers = windows.regressors.copy(), windows.drivers.copy()
    regressors[design.own_lags] = regressors[design.own_lags].clip(*fence)
    own = [driver.column == OUTPUT for driver in design.drivers]
    drivers[own] = drivers[own].clip(*fence)
    return Regression(windows.y.clip(*fence), regressors, windows.known, drivers)


def spread_of(variables: Floats) -> RegressorSpread:
    """Of (variables, windows)."""
    # Taking off the first window leaves a constant one with a variance of exactly zero.
    centred = variables - variables[:, :1]
    shift = centred.mean(axis=1)
    centred -= shift[:, None]
    return RegressorSpread(variables[:, 0] + shift, centred @ centred.T / variables.shape[1])


def units_of(y: Floats, outline: Estimate) -> Units:
    """Units in which every column is of size 1; centred only if an intercept can absorb it."""
    mean, variance = outline.usual_values()
    mean[OUTPUT], variance[OUTPUT] = y.mean(), (y - y[0]).var()
    centre = mean * outline.structure.intercept
    if outline.structure.family == "hurdle":  # a zero must stay one
        centre[OUTPUT] = 0.0
    scale = np.sqrt(variance + (mean - centre) ** 2)
    return Units(centre, np.where(scale > 0, scale, np.where(mean != 0, np.abs(mean), 1.0)))


def resolution_of(y: Floats) -> float:
    """The spacing of the values around the most repeated one, or 0 if none repeats.

    That is where a mode can collapse onto one value, and after a transform such as log1p the
    spacing there is far from the smallest one.
    """
    values, counts = np.unique(y, return_counts=True)
    peak = int(counts.argmax())
    if len(values) < 2 or counts[peak] < 3:
        return 0.0
    return float(np.diff(values[max(peak - 2, 0) : peak + 3]).min())


def pieces(spans: Spans, length: int, lags: int, context: int = 0) -> Spans:
    """The spans cut into at most `length` windows each, with at most so many rows of context."""
    counts = -(-spans.sizes // length)
    cut = spans.select(np.repeat(np.arange(len(counts)), counts))
    first = cut.ranks(cut.first) + length * ranges(np.zeros_like(counts), counts)
    return _narrowed(cut, first, np.minimum(first + length, cut.ranks(cut.stop)), lags, context)


def thinned(spans: Spans, windows: int, lags: int) -> Spans:
    """At most about `windows` windows, from the beginnings of many spans, to see many subjects."""
    if spans.windows <= windows:
        return spans
    lengths, first = spans.sizes, spans.ranks(spans.first)
    longest = max(windows // 32, 1)
    while np.minimum(lengths, longest).sum() < windows:
        longest *= 2
    lengths = np.minimum(lengths, longest)
    shortened = _narrowed(spans, first, first + lengths, lags, longest // 16)
    return shortened.select(slice(int(np.searchsorted(np.cumsum(lengths), windows)) + 1))


def scattered(spans: Spans, windows: int, lags: int) -> Spans:
    """About so many windows, in evenly spread pieces that have no gaps and no context."""
    cut = pieces(restarted(spans, lags), _PIECE, lags)
    count = min(len(cut.first), -(-windows * len(cut.first) // spans.windows))
    return cut.select(np.arange(count) * len(cut.first) // count)


def unbroken(spans: Spans) -> Spans:
    """The spans cut at each bridged gap. Every part keeps all of its span as context."""
    rows, span = spans.owned_rows(), np.repeat(np.arange(len(spans.first)), spans.sizes)
    begins = np.flatnonzero((np.diff(rows, prepend=-2) != 1) | (np.diff(span, prepend=-1) != 0))
    ends = np.append(begins[1:], len(rows))
    return spans.select(span[begins])._replace(first=rows[begins], stop=rows[ends - 1] + 1)


def restarted(spans: Spans, lags: int) -> Spans:
    """The same windows with no bridges and no context: the filter starts anew after each gap."""
    parts = unbroken(spans)
    return parts._replace(start=parts.first - lags, end=parts.stop, rank=None)


def _narrowed(spans: Spans, low: Integers, high: Integers, lags: int, context: int) -> Spans:
    """Each span with only the windows of ranks low <= r < high."""
    first, stop = spans.rows(low), spans.rows(high - 1) + 1
    earliest = spans.rows(spans.ranks(np.maximum(spans.start + lags, first - context)))
    return spans._replace(start=earliest - lags, first=first, stop=stop, end=stop)
