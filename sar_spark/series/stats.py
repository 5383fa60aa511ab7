"""Statistics of what was read, used and left out. They add up over any split of the rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.keys import person_keys
from sar_spark.series.preparation import Preparation, TextColumn
from sar_spark.series.rows import Remarks, Rows, TimeAxis, first_and_last
from sar_spark.series.series import Mask, Series

_LARGEST = 2**63 - 1
_INFINITY = 0x7FF << 52  # its bits
_STUCK_NAMED = _VARIANTS_NAMED = 3
# What fewer subjects have in common, such as a value of text or an hour's rows, points to them.
FEWEST_IN_CELL = 5


class StuckRun(NamedTuple):
    """Where a run of stuck values begins, for a message."""

    subject: str
    start: int  # ticks of the wearer's clock


@dataclass
class ReadStats:
    """The counts and ranges that a pass gathers about its rows.

    `counts` holds, of the raw rows:

    rows           all that were read
    unplaced       no time or no subject
    outside        before --since, or from --until on
    excluded       ruled out by --where
    other_records  of a device's other kinds of record
    days_off       on a day that was taken never to have rows
    duplicates     identical to an earlier row
    combined       times at which --repeats or an epoch made one row of several
    repeated_hour  times that daylight saving made ambiguous
    distinct       the rest: one for each subject and time
    missing        of those, a value is null, NaN or infinite
    zeros          y is 0
    non_wear       y is in a long run of zeros
    linked         one step after the row before
    close          less than a step after it
    between        between one and two steps after it

    Of joined inputs, `distinct` and what follows it count the rows that hold y. `unmatched` of
    them match no other row, nor do `unmatched_joined` of the others. Of the values,
    `out_of_range` were a device's word for a limit, and `sas_zeros` were SAS's number for 0.

    Of the prepared samples it holds `samples` (y is present), `partial_epochs`, `windows`,
    `subjects`, the `silences` between events that are gaps, and `stuck` in so many `stuck_runs`.
    """

    counts: Counter[str] = field(default_factory=Counter)
    # The distances of the close rows, by half octave: how many, and their sum.
    close_counts: Counter[int] = field(default_factory=Counter)
    close_sums: Counter[int] = field(default_factory=Counter)
    # The least and greatest of "time", "clock" and "offset", of each prepared column by its
    # position, and of long runs.
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    # For each value of a column of text, by `TextColumn.key`: the keys of a few who have it.
    holders: dict[str, set[int]] = field(default_factory=dict)
    unmatched_labels: Counter[tuple[int, str]] = field(default_factory=Counter)  # as in `Remarks`
    # These are for messages, and are never stored.
    first_stuck: list[StuckRun] = field(default_factory=list)
    conflicts: list[str] = field(default_factory=list)  # of readings that an epoch has averaged
    spelling_variants: list[tuple[str, str]] = field(default_factory=list)
    values: dict[str, set[str]] = field(default_factory=dict)  # as in `Remarks`

    def merge(self, other: ReadStats) -> None:
        self.counts.update(other.counts)
        self.close_counts.update(other.close_counts)
        self.close_sums.update(other.close_sums)
        for name, (low, high) in other.ranges.items():
            self.widen(name, low, high)
        self.note_stuck(other.first_stuck)
        self.note_spelling_variants(other.spelling_variants)
        self.conflicts = sorted([*self.conflicts, *other.conflicts])[:1]
        self._note_values(other.values)
        self.unmatched_labels.update(other.unmatched_labels)
        for name, keys in other.holders.items():
            self._note_holders(name, keys)

    def count_read(self, rows: Rows) -> None:
        """Counts a batch as the reader gave it."""
        self.counts.update(rows=len(rows.time) + rows.unplaced, unplaced=rows.unplaced)
        if rows.remarks:
            self.add_remarks(rows.remarks)

    def add_remarks(self, remarks: Remarks) -> None:
        self.counts.update(remarks.counts)
        self.counts["rows"] += remarks.counts["excluded"] + remarks.counts["other_records"]
        self._note_values(remarks.values)
        self.unmatched_labels.update(remarks.unmatched_labels)

    def _note_values(self, values: Mapping[str, set[str]]) -> None:
        for column, more in values.items():
            self.values[column] = set(first_and_last(self.values.get(column, set()) | more))

    def note_spelling_variants(self, pairs: Iterable[tuple[str, str]]) -> None:
        self.spelling_variants = sorted([*self.spelling_variants, *pairs])[:_VARIANTS_NAMED]

    def note_stuck(self, runs: Iterable[StuckRun]) -> None:
        self.first_stuck = sorted([*self.first_stuck, *runs])[:_STUCK_NAMED]

    def widen(self, name: str, low: float, high: float) -> None:
        """Extends the range of this name to include low and high."""
        known_low, known_high = self.ranges.get(name, (low, high))
        self.ranges[name] = min(low, known_low), max(high, known_high)

    def count_raw(self, series: Series, owned: Mask, preparation: Preparation) -> None:
        """Counts the spacing, missing values and zeros of the owned rows, before preparation."""
        sampling = preparation.sampling
        close = np.empty(len(owned), np.int64)
        distinct, linked, between, closes, first, last = _count_spacing(
            series.offsets, series.time, owned, sampling.shortest, sampling.longest, close
        )
        close = close[:closes]
        values, events = series.values[: preparation.measured], list(preparation.events)
        if preparation.has_mode_column:
            values = np.delete(series.values, slice(preparation.measured, -1), axis=0)
        if sampling.is_stacked:  # a row need hold only one of the columns
            values = np.where(~np.isfinite(values) & np.isfinite(values).any(axis=0), 1.0, values)
        if events:  # a blank is no event
            values = values.copy()
            values[events] = np.where(np.isfinite(values[events]), values[events], 1.0)
        missing, zeros = _count_values(values, owned, np.zeros(len(owned), np.uint8))
        self.counts.update(
            distinct=distinct,
            linked=linked,
            between=between,
            close=len(close),
            missing=missing,
            zeros=zeros,
        )
        if distinct:
            self.widen("time", first, last)
        if distinct and (offset := preparation.offsets(series)) is not None:
            for name, own in ("clock", preparation.clock(series, owned)), ("offset", offset[owned]):
                self.widen(name, int(own.min()), int(own.max()))
        if len(close):
            bins = np.floor(2 * np.log2(close)).astype(np.int64)
            for number in np.unique(bins).tolist():
                self.close_counts[number] += int(np.count_nonzero(bins == number))
                self.close_sums[number] += int(close[bins == number].sum(dtype=np.float64))

    def count_holders(self, series: Series, texts: Sequence[TextColumn]) -> None:
        """Notes a few of the persons who have each level of each categorical column."""
        for column in texts:
            for level in range(column.levels):
                if len(self.holders.get(key := column.key(level), ())) < FEWEST_IN_CELL:
                    groups = series.group_of(np.flatnonzero(column.holds(level, series.values)))
                    self._note_holders(
                        key, person_keys(series.subjects)[np.unique(groups)].tolist()
                    )

    def _note_holders(self, name: str, keys: Iterable[int]) -> None:
        self.holders[name] = set(sorted({*self.holders.get(name, ()), *keys})[:FEWEST_IN_CELL])

    def singles_out(self, column: TextColumn, persons: int) -> bool:
        """Whether so few persons share some level of the column that it could identify them."""
        counts = (len(self.holders.get(column.key(level), ())) for level in range(column.levels))
        return min(counts) < min(persons, FEWEST_IN_CELL)

    def count_prepared(self, series: Series, owned: Mask) -> None:
        """Counts the owned samples, and notes the range of each column."""
        for position, column in enumerate(series.values):
            present, low, high = _extent(column, owned)
            if present:
                self.widen(str(position), low, high)
            if position == 0:
                self.counts["samples"] += present

    def is_in_utc(self, axis: TimeAxis) -> bool:
        """Whether the times are instants, and nothing tells the wearer's clock."""
        is_zero = not any(self.ranges.get("offset", ()))
        return axis.clock == "utc" or (axis.clock == "offset" and is_zero)

    def usual_close_distance(self) -> float:
        """Returns the mean distance in the fullest bin of close rows and the bins beside it."""
        fullest = max(sorted(self.close_counts), key=self.close_counts.__getitem__)
        middle = self.close_sums[fullest] / self.close_counts[fullest]
        near = [
            number
            for number, count in self.close_counts.items()
            if abs(self.close_sums[number] / count - middle) < 0.4 * middle
        ]
        return sum(self.close_sums[n] for n in near) / sum(self.close_counts[n] for n in near)


class Recount(ReadStats):
    """Statistics for a later pass, which skip the costly counts that the first pass has made."""

    def count_raw(self, series: Series, owned: Mask, preparation: Preparation) -> None:
        pass

    def count_holders(self, series: Series, texts: Sequence[TextColumn]) -> None:
        pass

    def count_prepared(self, series: Series, owned: Mask) -> None:
        pass


# The loops below have no branches and index from 0, so that they use vector instructions.


@compiled(allocates=False)
def _count_spacing(
    offsets: Integers, time: Integers, owned: Mask, shortest: int, longest: int, close: Integers
) -> tuple[int, int, int, int, int, int]:
    """Counts the owned rows by their distance from the row before, and finds their extent in time.

    It writes the distances that are too short into `close`.
    """
    distinct = linked = between = closes = 0
    first, last = _LARGEST, -_LARGEST
    for row in range(len(time)):
        distinct += owned[row]
        first = min(first, time[row] if owned[row] else _LARGEST)
        last = max(last, time[row] if owned[row] else -_LARGEST)
    for group in range(len(offsets) - 1):
        start, stop = offsets[group], offsets[group + 1]
        before, now, counted = (
            time[start : stop - 1],
            time[start + 1 : stop],
            owned[start + 1 : stop],
        )
        near = 0
        for row in range(len(now)):
            distance = now[row] - before[row]
            near += counted[row] & (distance < shortest)
            linked += counted[row] & (distance >= shortest) & (distance <= longest)
            between += counted[row] & (distance > longest) & (distance < 2 * shortest)
        for row in range(len(now) if near else 0):
            if counted[row] and now[row] - before[row] < shortest:
                close[closes] = now[row] - before[row]
                closes += 1
    return distinct, linked, between, closes, first, last


@compiled(allocates=False)
def _count_values(values: Floats, owned: Mask, absent: np.ndarray) -> tuple[int, int]:
    for column in range(len(values)):
        line = values[column]
        for row in range(len(line)):
            absent[row] = absent[row] | np.uint8(not abs(line[row]) < np.inf)
    missing, zeros, y = 0, 0, values[0]
    for row in range(len(y)):
        missing += owned[row] & (absent[row] != 0)
        zeros += owned[row] & (y[row] == 0)
    return missing, zeros


def _extent(column: Floats, owned: Mask) -> tuple[int, float, float]:
    """Returns the number, minimum and maximum of the owned finite values.

    Floats are compared as integers of the same order, which needs no care for NaN.
    """
    present, *ends = _ranked_extent(column.view(np.int64), owned)
    ranks = np.array(ends)
    low, high = (ranks ^ ((ranks >> 63) & _LARGEST)).view(np.float64).tolist()
    return present, low, high


@compiled(allocates=False)
def _ranked_extent(bits: Integers, owned: Mask) -> tuple[int, int, int]:
    present, low, high = 0, _LARGEST, -_LARGEST
    for row in range(len(bits)):
        counted = owned[row] & ((bits[row] & _LARGEST) < _INFINITY)
        rank = bits[row] ^ ((bits[row] >> 63) & _LARGEST)
        present += counted
        low = min(low, rank if counted else _LARGEST)
        high = max(high, rank if counted else -_LARGEST)
    return present, low, high
