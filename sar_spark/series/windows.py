"""Finds the windows of prepared samples, as the spans that the estimators take.

A *window* is a sample at which y and all the lags of the model are present. A filter can also
*bridge* a short gap between two runs of windows, and so carry its state across.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.model.spans import NO_MODE, Spans
from sar_spark.model.spec import Spec
from sar_spark.series.edges import block_width
from sar_spark.series.keys import block_keys, person_keys, subject_keys
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.sampling import LONGEST
from sar_spark.series.series import Mask, Series, count_true, distance_range, offsets_of


class Windows(NamedTuple):
    """The runs of rows first <= k < stop that are windows, whether owned or not."""

    samples: Samples
    preparation: Preparation
    spec: Spec
    first: Integers
    stop: Integers
    bridges: Bridges | None = None

    def bridged(self) -> Windows:
        """Returns the same windows with short gaps bridged, for a filter. Their rows may move."""
        found = bridge(self.samples, self.first, self.stop, self.preparation)
        return Windows(found[0], self.preparation, self.spec, *found[1:]) if found else self

    def spans(self, block: int, before: int = 0, after: int = 0) -> Spans:
        """Returns the owned windows, cut into blocks of `block` samples, with rows of context."""
        spans, series = self.cut(block, before, after), self.samples.series
        if openings := self.preparation.openings:
            first = openings.times_of(subject_keys(series.subjects))[series.group_of(spans.first)]
            opens = series.time[spans.start + self.spec.lags] == first
            spans = spans._replace(origin=np.where(opens, spans.start, -1))
        if self.spec.memories:  # a window has the rows before it that its means need
            means = self.spec.means_of(spans.values)
            spans = spans._replace(values=np.concatenate([spans.values, means]))
        if self.spec.waves:
            waves = self.preparation.waves(self.preparation.clock(series))
            spans = spans._replace(values=np.concatenate([spans.values, waves]))
        if self.preparation.levels:
            modes = np.where(np.isfinite(series.values[-1]), series.values[-1], NO_MODE)
            spans = spans._replace(known=modes.astype(np.int8))
        return spans

    def cut(self, block: int, before: int = 0, after: int = 0) -> Spans:
        """Returns the `spans` with only their measured columns: no means, cycles or known modes."""
        series, lags = self.samples.series, self.spec.lags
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
        values, person = series.values[: self.spec.measured], person_keys(series.subjects)
        spans = Spans(values, first, first, stop, stop, key, None, rank, person[group])
        start = spans.rows(spans.ranks(np.maximum(lowest[run], first - before))) - lags
        end = spans.rows(spans.ranks(np.minimum(highest[run], stop + after)) - 1) + 1
        return spans._replace(start=start, end=end)

    def runs(self) -> Spans:
        """Returns the owned windows, with all that comes before them in their run as context."""
        return self.spans(LONGEST, LONGEST)


def find_windows(samples: Samples, preparation: Preparation, spec: Spec) -> Windows:
    """Finds the runs of consecutive samples that have every value that the model needs."""
    series = samples.series
    usable, runs = np.ones(len(series.time), np.bool_), np.empty((len(series.time), 2), np.int64)
    _mark_unusable(series.values, spec.reach, usable)
    shortest, longest = preparation.consecutive
    count = _find_runs(series.offsets, series.time, usable, spec.history, shortest, longest, runs)
    first, stop = runs[:count].T.copy()
    return Windows(samples, preparation, spec, first, stop)


@compiled(allocates=False)
def _mark_unusable(values: Floats, reach: Integers, usable: Mask) -> None:
    """Clears `usable` at the rows whose window would lack a value, even with no gap in time.

    A column beyond the design's `reach`, such as the known mode, is needed at the row itself.
    """
    count = values.shape[1]
    for column in range(len(values)):
        nearest, farthest = (reach[column, 0], reach[column, 1]) if column < len(reach) else (0, 0)
        line, absent, done = values[column], 0, 0
        for row in range(count):
            absent += not abs(line[row]) < np.inf
        for row in range(count if absent else 0):
            if not abs(line[row]) < np.inf:
                for later in range(max(row + nearest, done), min(row + farthest + 1, count)):
                    usable[later] = False
                done = row + farthest + 1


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


class Bridges(NamedTuple):
    """Says which runs of windows are joined across short gaps."""

    rank: Integers  # as in `Spans`
    first: Integers  # (runs,) the rows that each run shares with those joined to it
    stop: Integers


def bridge(
    samples: Samples, first: Integers, stop: Integers, preparation: Preparation
) -> tuple[Samples, Integers, Integers, Bridges] | None:
    """Joins runs of windows across short gaps, or returns None if no gap is short enough.

    It returns the samples with a row of NaN for each one that a bridged gap lacks, the runs' new
    bounds among them, and the bridges.
    """
    series = samples.series
    apart = np.diff(series.group_of(first)) != 0
    if not preparation.bridge or apart.all():
        return None
    spacing = preparation.period, *preparation.consecutive
    known = bool(preparation.levels)
    joined, lacking = _short_gaps(
        series.time, series.values, first, stop, apart, spacing, preparation.bridge, known
    )
    if not joined.any():
        return None
    if lacking.any():
        place = np.arange(len(lacking)) + np.cumsum(lacking)
        samples = _on_grid(samples, lacking, place, preparation)
        first, stop = place[first], place[stop - 1] + 1
    is_window = np.zeros(len(samples.owned), np.int64)
    is_window[ranges(first, stop - first)] = 1
    begins = np.flatnonzero(np.append(True, ~joined))
    counts = np.diff(begins, append=len(first))
    extents = first[begins].repeat(counts), stop[begins + counts - 1].repeat(counts)
    return samples, first, stop, Bridges(offsets_of(is_window), *extents)


def _on_grid(
    samples: Samples, lacking: Integers, place: Integers, preparation: Preparation
) -> Samples:
    series = samples.series
    source = np.repeat(np.arange(len(place)), np.append(lacking[1:], 0) + 1)  # the row before
    since = np.arange(len(source)) - place[source]
    values = series.values.take(source, axis=1)
    # The offset and a known mode carry on.
    values[: preparation.measured, since > 0] = preparation.without_a_row[:, None]
    time = series.time[source] + since * preparation.period
    offsets = np.append(place[series.offsets[:-1]], len(source))
    return Samples(Series(series.subjects, offsets, time, values), samples.owned[source])


@compiled()
def _short_gaps(
    time: Integers,
    values: Floats,
    first: Integers,
    stop: Integers,
    apart: Mask,
    spacing: tuple[int, int, int],
    limit: int,
    known: bool,
) -> tuple[Mask, Integers]:
    """Returns whether each run is joined to the next, and the samples to insert before each row.

    A gap is samples in a row that are absent or lack a value. Where modes are known, so must be
    that of each sample in it: an absent one has the mode that both its neighbours have.
    """
    period, shortest, longest = spacing
    joined, lacking = np.zeros(len(apart), np.bool_), np.zeros(len(time), np.int64)
    for run in range(len(apart)):
        if apart[run]:
            continue
        gap, row = 0, stop[run]
        while row <= first[run + 1]:
            distance = time[row] - time[row - 1]
            if not shortest <= distance <= longest:
                lacking[row] = (distance + period // 2) // period - 1
                if lacking[row] < 1 or (known and values[-1, row] != values[-1, row - 1]):
                    break
            is_whole = True
            for column in range(len(values)):
                is_whole &= np.isfinite(values[column, row])
            gap += lacking[row] + (not is_whole and row < first[run + 1])
            if gap > limit or (known and not np.isfinite(values[-1, row])):
                break
            gap *= not is_whole
            row += 1
        joined[run] = row > first[run + 1]
        if not joined[run]:
            lacking[stop[run] : row + 1] = 0
    return joined, lacking
