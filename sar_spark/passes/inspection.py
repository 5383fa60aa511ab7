"""The pass of `inspect`: the counts that every pass makes, and what y is like."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sar_spark.engine.flow import Message
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.scan import Totals
from sar_spark.series.edges import reach_of
from sar_spark.series.prepare import Samples


def inspection_pass(dataset: Dataset) -> Totals:
    return dataset.total("Reading", reach_of(dataset.preparation, 0), _Sum)


@dataclass
class _Sum:
    y: float = 0.0
    zeros: int = 0
    is_whole: bool = True

    def map(self, samples: Samples) -> Iterable[Message]:
        y = samples.series.values[0]
        y = y[samples.owned & np.isfinite(y)]
        self.reduce(_Sum(float(y.sum()), len(y) - int(np.count_nonzero(y)), not (y % 1).any()))
        return ()

    def reduce(self, other: _Sum) -> None:
        self.y += other.y
        self.zeros += other.zeros
        self.is_whole &= other.is_whole
