"""A column's long past, as a few weighted means of it. The weights are B-splines of the lag.

The means are columns of their own, like a cycle's waves, so an estimator never sees the length.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats

MAX_MEMORY = 2048  # samples
_FEWEST_MEANS, _MOST_MEANS = 3, 6
_SHORTEST_TRANSFORM = 1024


class Memory(NamedTuple):
    """How many of a column's last values act, wherever it is an input or a driver."""

    column: str
    samples: int

    @property
    def means(self) -> int:
        """The number of basis functions."""
        wanted = min(max(round(math.log2(self.samples)), _FEWEST_MEANS), _MOST_MEANS)
        return min(wanted, self.samples - 1)

    @property
    def names(self) -> list[str]:
        return [f"{self.column}~{number + 1}" for number in range(self.means)]


class Smoother(NamedTuple):
    """A memory within a model: from which column, into which, and with what weights."""

    column: int  # a place in `Spec.names`
    means: range  # likewise
    near: int  # the first lags, which have coefficients of their own
    weights: Floats  # (means, lags after the near ones)

    def of(self, values: Floats) -> Floats:
        """Return the means (..., means, rows) of values (..., rows), which are 0 before those."""
        return weighted_means(values, self.weights)


@lru_cache(maxsize=64)
def basis(count: int, lags: int) -> Floats:
    """Return quadratic B-splines (count, lags), each of which adds up to 1.

    Their knots are even in the root of the lag, since a response changes fastest at its start.
    A constant is among their mixes, so an input may also act evenly and then stop.
    """
    if count >= lags:
        return np.eye(lags)
    degree = min(2, count - 1)
    roots = np.sqrt(np.arange(1, lags + 1))
    place = np.minimum((roots - 1) / (roots[-1] - 1), 1 - 1e-12)
    knots = np.clip(np.arange(-degree, count + 1) / (count - degree), 0, 1)[:, None]
    splines = (knots[:-1] <= place) & (place < knots[1:])
    for order in range(1, degree + 1):  # de Boor's recursion
        rise = (place - knots[:-order]) / np.maximum(knots[order:] - knots[:-order], 1e-12)
        splines = rise[:-1] * splines[:-1] + (1 - rise[1:]) * splines[1:]
    weights = splines / splines.sum(axis=1, keepdims=True)
    weights.flags.writeable = False  # it is cached
    return weights


def weighted_means(values: Floats, weights: Floats) -> Floats:
    """Return Σ weights[m, j] values[..., k − j] as (..., m, k), or NaN where a value is missing.

    It convolves block by block through the FFT, whose cost hardly follows the number of lags.
    """
    rows, lags = values.shape[-1], weights.shape[1]
    if not rows:
        return np.zeros((*values.shape[:-1], len(weights), 0))
    present, used = np.isfinite(values), min(lags, rows)
    size = 2 ** (min(max(4 * used, _SHORTEST_TRANSFORM), rows + used) - 1).bit_length()
    step, outer = size - used + 1, [(0, 0)] * (values.ndim - 1)
    padded = np.pad(np.where(present, values, 0.0), [*outer, (used - 1, -rows % step)])
    blocks = np.lib.stride_tricks.sliding_window_view(padded, size, axis=-1)[..., ::step, :]
    spectra, means = np.fft.rfft(blocks), np.empty((*values.shape[:-1], len(weights), rows))
    for number, response in enumerate(np.fft.rfft(weights[:, :used], size)):
        mean = np.fft.irfft(spectra * response, size)[..., used - 1 :]
        means[..., number, :] = mean.reshape(*values.shape[:-1], -1)[..., :rows]
    # The FFT's rounding would make a column that never varies seem to.
    is_steady = ~any_of_last(np.diff(values, prepend=0.0) != 0, lags - 1)
    np.copyto(means, values[..., None, :], where=is_steady[..., None, :])
    if not present.all():
        np.copyto(means, np.nan, where=any_of_last(~present, lags)[..., None, :])
    return means


def any_of_last(marks: np.ndarray, count: int) -> np.ndarray:
    """Return whether any of the last `count` marks is set, along the last axis."""
    totals = np.cumsum(marks, axis=-1)
    found = totals > 0
    found[..., count:] = totals[..., count:] > totals[..., : max(totals.shape[-1] - count, 0)]
    return found
