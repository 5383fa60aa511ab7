"""Finding the windows of prepared samples, as the spans that the estimators take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import Structure
from sar_spark.model.spans import NO_MODE, Spans
from sar_spark.series.edges import block_width
from sar_spark.series.gaps import Bridges, bridge
from sar_spark.series.keys import block_keys, person_keys, subject_keys
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.sampling import LONGEST
from sar_spark.series.series import Mask, count_true, distance_range


class Windows(NamedTuple):
    """Runs of rows first <= k < stop at which y[k] and all its lags are present, owned or not."""

    samples: Samples
    preparation: Preparation
    structure: Structure
    first: Integers
    stop: Integers
    bridges: Bridges | None = None

    def bridged(self) -> Windows:
        """The same windows for a filter, which goes through short gaps. Their rows may move."""
        found = bridge(self.samples, self.first, self.stop, self.preparation)
        return Windows(found[0], self.preparation, self.structure, *found[1:]) if found else self

    def spans(self, block: int, before: int = 0, after: int = 0) -> Spans:
        """The owned windows, cut at blocks of `block` samples, with rows of context."""
        spans, series = self.cut(block, before, after), self.samples.series
        if self.structure.waves:
            waves = self.preparation.waves(self.preparation.clock(series))
            spans = spans._replace(values=np.concatenate([spans.values, waves]))
        if self.preparation.levels:
            modes = np.where(np.isfinite(series.values[-1]), series.values[-1], NO_MODE)
            spans = spans._replace(known=modes.astype(np.int8))
        return spans

    def cut(self, block: int, before: int = 0, after: int = 0) -> Spans:
        """The `spans`, with only their measured columns."""
        series, lags = self.samples.series, self.structure.lags
        width = block_width(self.preparation, block)
        cuts, owned = np.empty((len(series.time), 3), np.int64), self.samples.owned
        period = self.preparation.period
        count = _cut_runs(self.first, self.stop, series.time, owned, width, period, cuts)
        run, first, stop = cuts[:count].T.copy()
        rank, lowest, highest = self.bridges or (None, self.first, self.stop)
        if rank is not None and len(run):
            alike = (np.diff(lowest[run]) == 0) & (np.diff(series.time[first] // width) == 0)
            parted = ~alike | (rank[first[1:]] > rank[stop[:-1]])
            begins, ends = np.append(True, parted), np.append(parted, True)
            run, first, stop = run[begins], first[begins], stop[ends]
        group = series.group_of(first)
        key = block_keys(subject_keys(series.subjects)[group], series.time[first] // width)
        values, person = series.values[: self.structure.measured], person_keys(series.subjects)
        spans = Spans(values, first, first, stop, stop, key, None, rank, person[group])
        start = spans.rows(spans.ranks(np.maximum(lowest[run], first - before))) - lags
        end = spans.rows(spans.ranks(np.minimum(highest[run], stop + after)) - 1) + 1
        return spans._replace(start=start, end=end)

    def runs(self) -> Spans:
        """The owned windows, with all that comes before them in their run as context."""
        return self.spans(LONGEST, LONGEST)


def find_windows(samples: Samples, preparation: Preparation, structure: Structure) -> Windows:
    series = samples.series
    usable, runs = np.ones(len(series.time), np.bool_), np.empty((len(series.time), 2), np.int64)
    _mark_unusable(series.values, structure.design.reach[: structure.measured], usable)
    shortest, longest = preparation.consecutive
    count = _find_runs(series.offsets, series.time, usable, structure.lags, shortest, longest, runs)
    first, stop = runs[:count].T.copy()
    return Windows(samples, preparation, structure, first, stop)


@compiled(allocates=False)
def _mark_unusable(values: Floats, reach: Integers, usable: Mask) -> None:
    """Rows whose window lacks a value that it needs, even were the rows before it consecutive.

    A column beyond the design's `reach`, such as the known mode, is needed at the row itself.
    """
    count = values.shape[1]
    for column in range(len(values)):
        nearest, farthest = (reach[column, 0], reach[column, 1]) if column < len(reach) else (0, 0)
        line, absent = values[column], 0
        for row in range(count):
            absent += not abs(line[row]) < np.inf
        for row in range(count if absent else 0):
            if not abs(line[row]) < np.inf:
                for later in range(row + nearest, min(row + farthest + 1, count)):
                    usable[later] = False


@compiled(allocates=False)
def _find_runs(
    offsets: Integers,
    time: Integers,
    usable: Mask,
    lags: int,
    shortest: int,
    longest: int,
    runs: Integers,
) -> int:
    """Writes each run's first and stop, and returns their number."""
    count = 0
    for group in range(len(offsets) - 1):
        row, end = offsets[group], offsets[group + 1]
        least, greatest = distance_range(time[row:end])
        is_regular = shortest <= least and greatest <= longest
        if is_regular and count_true(usable[row:end]) == end - row > lags:
            runs[count, 0], runs[count, 1] = row + lags, end
            count += 1
            continue
        while row < end:
            begin = row
            row += 1
            while row < end and shortest <= time[row] - time[row - 1] <= longest:
                row += 1
            window = begin + lags
            while window < row:
                if usable[window]:
                    runs[count, 0] = window
                    while window < row and usable[window]:
                        window += 1
                    runs[count, 1] = window
                    count += 1
                window += 1
    return count


@compiled(allocates=False)
def _cut_runs(
    firsts: Integers,
    stops: Integers,
    time: Integers,
    owned: Mask,
    width: int,
    period: int,
    spans: Integers,
) -> int:
    """Writes each span's run, first and stop, and returns their number."""
    count = 0
    for run in range(len(firsts)):
        row, end = firsts[run], stops[run]
        while row < end:
            first = row
            row += 1
            if owned[first]:
                limit = (time[first] // width + 1) * width
                guess = min(end, first + (limit - time[first] + period - 1) // period)
                if time[guess - 1] < limit and count_true(owned[first:guess]) == guess - first:
                    row = guess
                while row < end and owned[row] and time[row] < limit:
                    row += 1
                spans[count, 0], spans[count, 1], spans[count, 2] = run, first, row
                count += 1
    return count
