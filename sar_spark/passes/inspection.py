"""The pass of `inspect`: the counts that every pass makes, and what y is like."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sar_spark.engine.flow import Message
from sar_spark.model.arrays import Floats
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.scan import Totals
from sar_spark.series.edges import reach_of
from sar_spark.series.prepare import Samples

_BINS = 8  # to an octave of distances


def inspection_pass(dataset: Dataset) -> Totals:
    """Reads all the rows, and returns their counts with a summary of y and of its spacing."""
    longest = dataset.preparation.sampling.of_column(0).longest
    return dataset.total("Reading", reach_of(dataset.preparation, 0), partial(_Sum, longest))


@dataclass
class _Sum:
    longest: int  # distance of consecutive values
    y: float = 0.0
    zeros: int = 0
    is_whole: bool = True
    lone: int = 0  # about how many values have no other a step before or after
    # The number and the sum of the distances between values, in each bin.
    spacing: Floats = field(default_factory=lambda: np.zeros((2, 64 * _BINS)))

    def map(self, samples: Samples) -> Iterable[Message]:
        series, rows = samples.series, np.flatnonzero(np.isfinite(samples.series.values[0]))
        owned = samples.owned[rows]
        y = series.values[0, rows[owned]]
        self.y += float(y.sum())
        self.zeros += len(y) - int(np.count_nonzero(y))
        self.is_whole &= not (y % 1).any()
        distance = np.diff(series.time[rows]) * (np.diff(series.group_of(rows)) == 0)
        is_far = distance > self.longest
        self.lone += int(np.count_nonzero(is_far[1:] & is_far[:-1] & owned[1:-1]))
        distance = distance[owned[1:] & (distance > 0)]
        bins = (_BINS * np.log2(distance)).astype(np.int64)
        self.spacing += [np.bincount(bins, by, 64 * _BINS) for by in (None, distance)]
        return ()

    def reduce(self, other: _Sum) -> None:
        self.y += other.y
        self.zeros += other.zeros
        self.is_whole &= other.is_whole
        self.lone += other.lone
        self.spacing += other.spacing

    def distances(self) -> tuple[Floats, Floats]:
        """Returns the usual distances between values of y, and how often each occurs."""
        count, total = self.spacing[:, self.spacing[0] > 0]
        return total / count, count
