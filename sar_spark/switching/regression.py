"""Windows as a regression table, and what can be read from it without a filter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.model.design import OUTPUT, Structure
from sar_spark.model.estimate import RegressorSpread
from sar_spark.model.spans import Spans
from sar_spark.model.units import Units

EXACT = 1e-12  # a variance this far below that of y counts as none


class Regression(NamedTuple):
    y: Floats  # (windows,)
    regressors: Floats  # (width, windows), in the order of the coefficients
    known: Integers | None  # (windows,)


def owned_rows(spans: Spans) -> Integers:
    return ranges(spans.first, spans.stop - spans.first)


def regression_of(spans: Spans, structure: Structure) -> Regression:
    rows = owned_rows(spans)
    known = None if spans.known is None else spans.known[rows].astype(np.int64)
    return Regression(
        spans.values[OUTPUT][rows], structure.design.matrix(spans.values, rows), known
    )


def spread_of(windows: Regression, structure: Structure) -> RegressorSpread:
    lags = windows.regressors[structure.design.varying]
    # Taking off the first window leaves a constant regressor with a variance of exactly zero.
    centred = lags - lags[:, :1]
    shift = centred.mean(axis=1)
    centred -= shift[:, None]
    return RegressorSpread(lags[:, 0] + shift, centred @ centred.T / len(windows.y))


def units_of(y: Floats, spread: RegressorSpread, structure: Structure) -> Units:
    """Units in which every column is of size 1; centred only if an intercept can absorb it."""
    latest = structure.design.latest
    mean = np.append(y.mean(), spread.mean[latest])
    variance = np.append((y - y[0]).var(), spread.covariance.diagonal()[latest])
    centre = mean * structure.intercept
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


def pieces(spans: Spans, length: int, before: int) -> Spans:
    """The spans cut into at most `length` windows each, with at most `before` rows before them."""
    counts = -((spans.first - spans.stop) // length)
    cut = spans.select(np.repeat(np.arange(len(counts)), counts))
    first = cut.first + length * ranges(np.zeros_like(counts), counts)
    stop = np.minimum(first + length, cut.stop)
    return cut._replace(
        start=np.maximum(cut.start, first - before), first=first, stop=stop, end=stop
    )


def thinned(spans: Spans, windows: int, lags: int) -> Spans:
    """At most about `windows` windows, from the beginnings of many spans, to see many subjects."""
    if spans.windows <= windows:
        return spans
    lengths = spans.stop - spans.first
    longest = max(windows // 32, 1)
    while np.minimum(lengths, longest).sum() < windows:
        longest *= 2
    lengths = np.minimum(lengths, longest)
    start = np.maximum(spans.start, spans.first - lags - longest // 16)
    stop = spans.first + lengths
    shortened = spans._replace(start=start, stop=stop, end=stop)
    return shortened.select(slice(int(np.searchsorted(np.cumsum(lengths), windows)) + 1))
