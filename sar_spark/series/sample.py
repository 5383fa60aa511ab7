"""A bounded random sample of the data: the time blocks whose hashed keys are smallest.

Samples of any split of the data merge into the sample of the whole.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Integers, Keys
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.series.edges import block_width
from sar_spark.series.keys import block_keys, subject_keys
from sar_spark.series.openings import Openings
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.series import Series, concat_series, expand, unite
from sar_spark.series.windows import Windows, find_windows

_EVERY_KEY = 2**64 - 1
_IDLE_PER_WINDOW = 16  # such rows take the room of one window


class Fragments(NamedTuple):
    """Sampled stretches of rows, with a group for each.

    A group holds either a span's windows and their history, or rows that are no window.
    """

    series: Series
    key: Keys
    windows: Integers
    idle: Integers  # rows that are no window, which a filter needs to go through a gap

    @property
    def cost(self) -> Integers:
        """The room that each group takes in the sample."""
        return _IDLE_PER_WINDOW * self.windows + self.idle

    def take(self, groups: Integers) -> Fragments:
        return self.with_rows(self.series.take_groups(groups), groups)

    def with_rows(self, series: Series, groups: Integers) -> Fragments:
        return Fragments(series, self.key[groups], self.windows[groups], self.idle[groups])


class SampledWindows(NamedTuple):
    """The windows that a model has in the sample."""

    spans: Spans  # by key, so that any prefix is a sample too
    series: Series  # the rows that the spans index, for their subjects and times
    is_everything: bool


@dataclass
class Sample:
    """A bottom-k sample of time blocks, which holds at most `capacity` windows."""

    capacity: int  # windows
    block: int  # samples
    limit: int = _EVERY_KEY  # blocks with this key or a larger one are out
    parts: list[Fragments] = field(default_factory=list)
    openings: Openings = field(default_factory=Openings)  # of all the series, sampled or not
    _united: Series | None = field(default=None, init=False, repr=False, compare=False)

    def add(self, windows: Windows) -> int:
        """Offers the owned windows to the sample, and returns their number."""
        spans, series = windows.cut(self.block), windows.samples.series
        start, stop, key = spans.first - windows.spec.history, spans.stop, spans.key
        counted = spans.sizes
        groups, firsts = np.unique(series.group_of(spans.first), return_index=True)
        self.openings.add(subject_keys(series.subjects)[groups], series.time[spans.first[firsts]])
        total, idle = int(counted.sum()), np.zeros_like(counted)
        if windows.preparation.bridge and (found := _idle_rows(windows, spans, self.block)):
            first, end, keys = found
            start, stop, key = np.append(start, first), np.append(stop, end), np.append(key, keys)
            counted, idle = np.append(counted, 0 * first), np.append(idle, end - first)
        offered = Fragments(series, key, counted, idle)
        self._tighten(key, offered.cost)
        if len(kept := np.flatnonzero(key < np.uint64(self.limit))):
            rows = series.take_ranges(start[kept], stop[kept])
            self.parts.append(offered.with_rows(rows, kept))
        return total

    def merge(self, other: Sample) -> None:
        self.limit = min(self.limit, other.limit)
        self.parts += other.parts
        self.openings.merge(other.openings)
        self._tighten(np.empty(0, np.uint64), np.empty(0, np.int64))

    def _tighten(self, new_keys: Keys, new_costs: Integers) -> None:
        """Lowers the limit on keys until the held blocks and the new ones fit."""
        self._united = None
        keys = np.concatenate([new_keys, *(part.key for part in self.parts)])
        costs = np.concatenate([new_costs, *(part.cost for part in self.parts)])
        below = np.flatnonzero(keys < np.uint64(self.limit))
        order = below[np.argsort(keys[below])]
        fitting = np.searchsorted(
            np.cumsum(costs[order]), _IDLE_PER_WINDOW * self.capacity, "right"
        )
        if fitting < len(order):
            self.limit = int(keys[order[fitting]])
        parts = []
        for part in self.parts:
            kept = np.flatnonzero(part.key < np.uint64(self.limit))
            if len(kept) == len(part.key):
                parts.append(part)
            elif len(kept):
                parts.append(part.take(kept))
        self.parts = parts

    def fragments(self) -> Fragments:
        return Fragments(
            concat_series([part.series for part in self.parts]),
            np.concatenate([part.key for part in self.parts]),
            np.concatenate([part.windows for part in self.parts]),
            np.concatenate([part.idle for part in self.parts]),
        )

    @property
    def is_everything(self) -> bool:
        return self.limit == _EVERY_KEY

    def series(self) -> Series:
        """Returns the sampled rows, with fragments joined wherever they meet."""
        if self._united is None:
            self._united = unite(self.fragments().series)
        return self._united

    def draw(self, preparation: Preparation, spec: Spec, context: int) -> SampledWindows:
        """Finds a model's windows in the sample, with `context` rows on each side of a span."""
        windows = find_windows(Samples.whole(self.series()), preparation, spec).bridged()
        spans = windows.spans(self.block, context, context)
        order = np.argsort(spans.key, kind="stable")
        spans = spans.select(order[spans.key[order] < np.uint64(self.limit)])
        return SampledWindows(spans, windows.samples.series, self.is_everything)


def _idle_rows(
    windows: Windows, spans: Spans, block: int
) -> tuple[Integers, Integers, Keys] | None:
    """Finds the owned rows that are no window but hold a value, as ranges within one block each."""
    (series, owned), preparation = windows.samples, windows.preparation
    if np.count_nonzero(owned) == spans.windows:
        return None
    rows = expand(np.append(0, spans.stop), np.append(spans.first, len(owned)))
    rows = rows[owned[rows]]
    present = np.isfinite(series.values[:, rows])
    present[preparation.measured : preparation.measured + preparation.sampling.axis.has_offsets] = 0
    rows = rows[present.any(axis=0)]
    if not len(rows):
        return None
    group, number = series.group_of(rows), series.time[rows] // block_width(preparation, block)
    parted = (np.diff(rows) != 1) | (np.diff(group) != 0) | (np.diff(number) != 0)
    begins, ends = np.append(True, parted), np.append(parted, True)
    keys = block_keys(subject_keys(series.subjects)[group[begins]], number[begins])
    return rows[begins], rows[ends] + 1, keys
