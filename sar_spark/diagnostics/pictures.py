"""Small summaries of the normal scores, which show what a test found."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sar_spark.diagnostics.residuals import centred, normal_below
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.findings import Picture

_Z = 1.96
BINS = 10
_EDGES = np.arange(-4.0, 4.5)


def correlations(scores: Floats, terms: Floats, lags: Sequence[int]) -> Picture:
    """Picture the correlation of the scores with each lag of a term."""
    terms, scores = centred(terms), centred(scores)
    sizes = np.linalg.norm(terms, axis=1) * np.linalg.norm(scores) + 1e-300
    return Picture(
        list(lags), (terms @ scores / sizes).tolist(), [_Z / len(scores) ** 0.5] * len(lags)
    )


def means(values: Floats, bins: Integers, places: Floats | None = None) -> Picture:
    """Picture the mean in each bin that has windows. Bins count from 1, or lie at `places`."""
    counts = np.bincount(bins)
    kept = np.flatnonzero(counts)
    x = kept + 1 if places is None else places[kept]
    y = np.bincount(bins, values)[kept] / counts[kept]
    return Picture(x.tolist(), y.tolist(), (_Z * values.std() / np.sqrt(counts[kept])).tolist())


def by_tenth(values: Floats, of: Floats) -> Picture:
    """Picture the mean in each tenth of the windows, from the lowest `of` to the highest."""
    return means(values, np.searchsorted(np.quantile(of, np.arange(1, BINS) / BINS), of))


def histogram(scores: Floats) -> Picture:
    """Picture the root of each count less that of the count expected: Tukey's hanging bars."""
    expected = len(scores) * np.diff([0, *map(normal_below, _EDGES), 1])
    counts = np.bincount(np.searchsorted(_EDGES, scores), minlength=len(expected))
    excess = np.sqrt(counts) - np.sqrt(expected)
    return Picture((np.append(_EDGES, 5) - 0.5).tolist(), excess.tolist(), [_Z / 2] * len(counts))


def pair(one: float, other: float) -> Picture:
    return Picture([1, 2], [float(one), float(other)], [0.0, 0.0])
