"""A bounded sample of the data: the time blocks with the smallest keys.

Samples of any split of the data merge into the sample of the whole.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Integers, Keys
from sar_spark.model.design import Structure
from sar_spark.model.spans import Spans
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.series import Series, concat_series, unite
from sar_spark.series.windows import Windows, find_windows

_EVERY_KEY = 2**64 - 1


class Fragments(NamedTuple):
    """A group per span: its windows' rows and their lags."""

    series: Series
    key: Keys
    windows: Integers


class SampledWindows(NamedTuple):
    spans: Spans  # by key, so that any prefix is a sample too
    series: Series  # the rows that the spans index, for their subjects and times
    is_everything: bool


@dataclass
class Sample:
    capacity: int  # windows
    block: int  # samples
    limit: int = _EVERY_KEY  # blocks with this key or a larger one are out
    parts: list[Fragments] = field(default_factory=list)

    def add(self, windows: Windows) -> int:
        """Offer the owned windows, and return their number."""
        spans = windows.spans(self.block)
        offered = spans.windows
        self._tighten(spans.key, spans.stop - spans.first)
        spans = spans.select(spans.key < np.uint64(self.limit))
        if len(spans.key):
            rows = windows.samples.series.take_ranges(spans.start, spans.stop)
            self.parts.append(Fragments(rows, spans.key, spans.stop - spans.first))
        return offered

    def merge(self, other: Sample) -> None:
        self.limit = min(self.limit, other.limit)
        self.parts += other.parts
        self._tighten(np.empty(0, np.uint64), np.empty(0, np.int64))

    def _tighten(self, new_keys: Keys, new_windows: Integers) -> None:
        """Lower the limit until what is held and what is coming fit."""
        keys = np.concatenate([new_keys, *(part.key for part in self.parts)])
        windows = np.concatenate([new_windows, *(part.windows for part in self.parts)])
        below = np.flatnonzero(keys < np.uint64(self.limit))
        order = below[np.argsort(keys[below])]
        fitting = np.searchsorted(np.cumsum(windows[order]), self.capacity, side="right")
        if fitting < len(order):
            self.limit = int(keys[order[fitting]])
        parts = []
        for part in self.parts:
            kept = np.flatnonzero(part.key < np.uint64(self.limit))
            if len(kept) == len(part.key):
                parts.append(part)
            elif len(kept):
                rows = part.series.take_groups(kept)
                parts.append(Fragments(rows, part.key[kept], part.windows[kept]))
        self.parts = parts

    def fragments(self) -> Fragments:
        return Fragments(
            concat_series([part.series for part in self.parts]),
            np.concatenate([part.key for part in self.parts]),
            np.concatenate([part.windows for part in self.parts]),
        )

    def draw(self, preparation: Preparation, structure: Structure, burn_in: int) -> SampledWindows:
        """The sampled windows, with the fragments joined wherever they meet."""
        series = unite(self.fragments().series)
        windows = find_windows(Samples.whole(series), preparation, structure)
        spans = windows.spans(self.block, burn_in, burn_in)
        order = np.argsort(spans.key, kind="stable")
        spans = spans.select(order[spans.key[order] < np.uint64(self.limit)])
        return SampledWindows(spans, series, self.limit == _EVERY_KEY)
