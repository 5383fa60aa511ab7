"""`Series`, which holds rows by subject and in time order, and the sorting that makes one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sar_spark._jit.compiled import compiled
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.rows import Rows

Mask = NDArray[np.bool_]
Codes = NDArray[np.int32]

_SHORT_GROUP, _LONG_GROUP = 64, 1024  # rows


class Series(NamedTuple):
    """Rows in groups, each of one subject and in time order.

    Group g is the rows offsets[g] <= k < offsets[g + 1]. No group is empty, and a subject may have
    many.
    """

    subjects: pa.StringArray  # (groups,)
    offsets: Integers  # (groups + 1,)
    time: Integers  # (rows,)
    values: Floats  # (columns, rows)

    @property
    def groups(self) -> int:
        return len(self.offsets) - 1

    @property
    def first_times(self) -> Integers:
        return self.time[self.offsets[:-1]]

    @property
    def last_times(self) -> Integers:
        return self.time[self.offsets[1:] - 1]

    def group_of(self, rows: Integers) -> Integers:
        return np.searchsorted(self.offsets, rows, side="right") - 1

    def per_row(self, per_group: np.ndarray) -> np.ndarray:
        """Repeats each group's value for all its rows."""
        return np.repeat(per_group, np.diff(self.offsets))

    def take_ranges(self, start: Integers, stop: Integers) -> Series:
        """Returns a group for each range of rows. A range must lie within one group."""
        rows = expand(start, stop)
        subjects = labels_at(self.subjects, self.group_of(start))
        return Series(
            subjects, offsets_of(stop - start), self.time[rows], self.values.take(rows, axis=1)
        )

    def take_groups(self, groups: Integers) -> Series:
        return self.take_ranges(self.offsets[groups], self.offsets[groups + 1])

    def take_rows(self, rows: Integers) -> Series:
        """Returns the given rows, which must ascend, without the groups that are left empty."""
        offsets = np.searchsorted(rows, self.offsets)
        kept = np.flatnonzero(np.diff(offsets))
        return Series(
            labels_at(self.subjects, kept),
            np.append(offsets[kept], len(rows)),
            self.time[rows],
            self.values.take(rows, axis=1),
        )

    def regroup(self, starts: Integers) -> Series:
        """Returns the same rows, with groups that begin at the given rows."""
        subjects = labels_at(self.subjects, self.group_of(starts))
        return Series(subjects, np.append(starts, len(self.time)), self.time, self.values)

    def to_rows(self) -> Rows:
        labels, codes = encode(self.subjects)
        return Rows(labels, self.per_row(codes), self.time, self.values)


def offsets_of(lengths: Integers) -> Integers:
    """Returns the running total of the lengths, starting with 0."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def expand(start: Integers, stop: Integers) -> Integers:
    """Returns every index of every range start[i] <= k < stop[i], in order."""
    offsets = offsets_of(stop - start)
    return np.repeat(start - offsets[:-1], stop - start) + np.arange(offsets[-1])


def labels_at(labels: pa.StringArray, places: np.ndarray) -> pa.StringArray:
    """Returns `labels.take(places)`, with a short cut where all labels are the same.

    Arrow's `take` costs as much as summing thousands of rows.
    """
    if not _are_one(labels):
        return labels.take(places)
    return pa.repeat(labels[0], len(places))


def _are_one(labels: pa.StringArray) -> bool:
    return len(labels) > 0 and labels[1:].equals(labels[:-1])


def encode(labels: pa.StringArray) -> tuple[pa.StringArray, Codes]:
    """Returns the distinct labels in sorted order, and each label's index among them."""
    if _are_one(labels):
        return pa.repeat(labels[0], 1), np.zeros(len(labels), np.int32)
    encoded = labels.dictionary_encode()
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order), dtype=np.int32)
    return encoded.dictionary.take(order), rank[encoded.indices.to_numpy()]


def concat_series(parts: Sequence[Series]) -> Series:
    if len(parts) == 1:
        return parts[0]
    return Series(
        pa.concat_arrays([part.subjects for part in parts]),
        offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        np.concatenate([part.time for part in parts]),
        np.concatenate([part.values for part in parts], axis=1),
    )


def sort_rows(rows: Rows) -> tuple[Series, bool]:
    """Returns a group for each subject, in time order, and whether the rows came that way.

    Rows that share a time stay, side by side.
    """
    subject, time, values = plain(rows.subject), plain(rows.time), plain(rows.values)
    starts, in_order = _find_groups(subject, time, len(rows.subjects))
    if not in_order:
        bounds, subject, time, values = sorted_by_code(
            subject, len(rows.subjects), subject, time, values
        )
        bounds = np.unique(bounds)
        subject = subject[bounds[:-1]]
        # A subject at a time, so that the sort and the moves stay within the cache.
        unsorted = _unsorted_groups(bounds, time)
        if len(unsorted) > len(time) // _SHORT_GROUP:  # a call for each would cost more
            order = np.lexsort((time, np.repeat(np.arange(len(subject)), np.diff(bounds))))
            time, values, unsorted = time[order], values.take(order, axis=1), unsorted[:0]
        for group in unsorted.tolist():
            own = slice(bounds[group], bounds[group + 1])
            by_time = _time_order(time[own])
            time[own], values[:, own] = time[own][by_time], values[:, own].take(by_time, axis=1)
        return Series(labels_at(rows.subjects, subject), bounds, time, values), False
    subjects = labels_at(rows.subjects, subject[starts])
    return Series(subjects, np.append(starts, len(time)), time, values), in_order


def _time_order(time: Integers) -> Integers:
    """A stable argsort. NumPy sorts 16-bit digits by counting, which is faster on many rows."""
    if len(time) < _LONG_GROUP:
        return np.argsort(time, kind="stable")
    since = (time - time.min()).view(np.uint64)
    shifts = range(0, int(since.max()).bit_length() or 1, 16)
    return np.lexsort([(since >> np.uint64(shift)).astype(np.uint16) for shift in shifts])


def plain(array: np.ndarray) -> np.ndarray:
    """Makes an array contiguous and writable, since Numba compiles anew for any other kind."""
    return np.require(array, requirements=["C", "W"])


def repeated_times(series: Series) -> Mask:
    """Marks the rows that share their time with the row before them."""
    repeated = np.append(False, series.time[1:] == series.time[:-1])
    repeated[series.offsets[:-1]] = False
    return repeated


def unite(fragments: Series) -> Series:
    """Joins fragments, which must agree where they overlap, into one group for each subject."""
    labels, codes = encode(fragments.subjects)
    order = np.lexsort((fragments.first_times, codes))
    start, stop = fragments.offsets[order], fragments.offsets[order + 1]
    rows, subject = expand(start, stop), np.repeat(codes[order], stop - start)
    values = fragments.values.take(rows, axis=1)
    series, _ = sort_rows(Rows(labels, subject, fragments.time[rows], values))
    repeated = repeated_times(series)
    return series.take_rows(np.flatnonzero(~repeated)) if repeated.any() else series


@compiled(allocates=False)
def distance_range(time: Integers) -> tuple[int, int]:
    """Returns the least and greatest distance between times, so clean rows can skip slow loops."""
    least, greatest, later = 2**63 - 1, 1 - 2**63, time[1:]
    for row in range(len(later)):
        least = min(least, later[row] - time[row])
        greatest = max(greatest, later[row] - time[row])
    return least, greatest


@compiled(allocates=False)
def count_true(marks: Mask) -> int:
    count = 0
    for row in range(len(marks)):
        count += marks[row]
    return count


def _unsorted_groups(bounds: Integers, time: Integers) -> Integers:
    falls = np.append(False, time[1:] < time[:-1])
    falls[bounds[:-1]] = False
    return np.flatnonzero(np.logical_or.reduceat(falls, bounds[:-1]))


def _find_groups(subject: Codes, time: Integers, count: int) -> tuple[Integers, bool]:
    """Returns where each subject's rows begin, and whether they are adjacent and in time order."""
    if count == 1 and len(time) > 1:
        return np.zeros(1, np.int64), bool(distance_range(time)[0] >= 0)
    changes = subject[1:] != subject[:-1]
    if np.count_nonzero(changes) >= count or ((time[1:] < time[:-1]) & ~changes).any():
        return np.empty(0, np.int64), False
    starts = np.append(0, np.flatnonzero(changes) + 1)[: len(subject)]
    return starts, bool(np.bincount(subject[starts]).max(initial=0) <= 1)


def sorted_by_code(
    codes: Codes, count: int, subject: Codes, time: Integers, values: Floats
) -> tuple[Integers, Codes, Integers, Floats]:
    """Sorts rows stably by codes below `count`. Returns each code's bounds, then the rows."""
    bounds = offsets_of(np.bincount(codes, minlength=count))
    moved = np.empty_like(subject), np.empty_like(time), np.empty_like(values)
    _scatter(codes, bounds.copy(), (subject, time, values), moved)
    return bounds, *moved


@compiled(allocates=False)
def _scatter(codes: Codes, places: Integers, rows: Any, into: Any) -> None:
    for row in range(len(codes)):
        place = places[codes[row]]
        places[codes[row]] += 1
        into[0][place], into[1][place] = rows[0][row], rows[1][row]
        for column in range(len(rows[2])):
            into[2][column, place] = rows[2][column, row]
