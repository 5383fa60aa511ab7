"""Splits work that needs neighbouring rows, so that most rows never leave their task.

A task cuts its rows into *pieces* and assumes that no other task has rows within a piece's extent.
It *owns* the piece's *interior*, whose context it holds, and does the work there. It passes on the
*edges*: the first and last rows, which the remaining work needs. `stitch` puts the edges of all
tasks together, checks that the assumption held, and owns the rest. Only subjects and times decide,
never the positions of rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.errors import ReplanError
from sar_spark.model.arrays import Integers
from sar_spark.series.chunks import by_bucket
from sar_spark.series.keys import block_keys, subject_keys
from sar_spark.series.labels import normalised_persons
from sar_spark.series.preparation import JITTER_EPOCHS, STUCK_LINK, Preparation
from sar_spark.series.sampling import LONGEST
from sar_spark.series.series import (
    Mask,
    Series,
    concat_series,
    distance_range,
    encode,
    expand,
    offsets_of,
)

# Gaps of up to this many steps stay inside a piece, so that gappy data has few edges.
BRIDGED_STEPS = 16
# The edges of blocked work are stitched in cells of this many blocks, to spread one long series.
CELL_BLOCKS = 2**11


class OverlapError(ReplanError):
    """Tasks hold interleaved or repeated rows, so the rows need a shuffle first."""


@dataclass(frozen=True)
class Reach:
    """How much context some work needs, in ticks.

    The work on the times k * unit <= t < (k + 1) * unit reads rows from `before` earlier until
    `after` later. With a `cell`, edges are stitched in stretches of time of that length, and
    otherwise by subject.
    """

    unit: int
    before: int
    after: int
    bridged: int  # the longest distance of two neighbouring rows within a piece
    cell: int | None = None

    def interior(self, first: Integers, last: Integers) -> tuple[Integers, Integers]:
        """Returns the times low <= t < high that a piece with this extent can own."""
        low = -(-(first + self.before) // self.unit) * self.unit
        return low, (last + 1 - self.after) // self.unit * self.unit


def reach_of(preparation: Preparation, before: int, after: int = 0, block: int = 1) -> Reach:
    """Returns the reach of work that needs `before` and `after` samples around each block."""
    sampling = preparation.sampling
    stride = preparation.consecutive[1]
    wear = preparation.non_wear + sampling.of_column(0).longest if preparation.non_wear else 0
    if preparation.stuck:
        wear += (preparation.stuck.samples + STUCK_LINK) * stride
    if sampling.may_jitter:
        wear += (JITTER_EPOCHS + 4) * stride
    wear += 2 * preparation.longest_silence
    # Two steps at least, to tell an irregular distance from a gap.
    back = min(max(before * stride + wear, 2 * sampling.step), LONGEST)
    ahead = min(after * stride + wear, LONGEST)
    bridged = min(BRIDGED_STEPS * sampling.step, LONGEST // 2)
    if block == 1:
        return Reach(preparation.epoch or 1, back, ahead, bridged)
    unit = block_width(preparation, block)
    return Reach(unit, back, ahead, bridged, unit * max(1, min(CELL_BLOCKS, LONGEST // unit)))


def block_width(preparation: Preparation, samples: int) -> int:
    """Returns the length in ticks of a block of so many prepared samples."""
    return preparation.period * max(1, min(samples, LONGEST // preparation.period))


class Edges(NamedTuple):
    """The edge rows of some pieces, with a group for each. They include its first and last rows."""

    series: Series
    cell: Integers  # (pieces,) the cell that they were sent to


class Cut(NamedTuple):
    """Pieces after cutting: which rows are interior, and the edges to send on."""

    owned: Mask  # (rows,) the interiors
    edges: Series


def piece_starts(series: Series, reach: Reach) -> Integers:
    """Returns the rows that begin a piece: each group's first, and those after a long gap."""
    starts = np.empty(len(series.time), np.int64)
    return starts[: _find_starts(series.offsets, series.time, reach.bridged, starts)].copy()


def cut(series: Series, starts: Integers, reach: Reach) -> Cut:
    """Splits the pieces that begin at the rows `starts` into interiors and edges."""
    bounds = np.append(starts, len(series.time))
    low, high = reach.interior(series.time[starts], series.time[bounds[1:] - 1])
    owned = _between(bounds, series.time, low, high)
    head_end = _search(bounds, series.time, low + reach.after)
    tail = np.maximum(_search(bounds, series.time, high - reach.before), head_end)
    tail = np.where(low < high, tail, head_end)
    rows = expand(np.column_stack([starts, tail]).ravel(), np.c_[head_end, bounds[1:]].ravel())
    edges = Series(
        series.subjects.take(series.group_of(starts)),
        offsets_of(head_end - starts + bounds[1:] - tail),
        series.time[rows],
        series.values.take(rows, axis=1),
    )
    return Cut(owned, edges)


def route(pieces: Series, reach: Reach, buckets: int) -> Iterator[tuple[int, Edges]]:
    """Yields (bucket, edges), so that each piece's edges reach every cell that may need them."""
    piece = np.arange(pieces.groups)
    cell = np.zeros(pieces.groups, np.int64)
    if reach.cell:
        first = (pieces.first_times - reach.after) // reach.cell
        stop = (pieces.last_times + reach.before) // reach.cell + 1
        piece, cell = np.repeat(piece, stop - first), expand(first, stop)
    elif buckets == 1:
        yield 0, Edges(pieces, cell)
        return
    # Without cells a subject's series and spellings meet, so that the subjects can be counted.
    keys = subject_keys(pieces.subjects if reach.cell else normalised_persons(pieces.subjects))
    keys = block_keys(keys[piece], cell)
    for bucket, chosen in by_bucket(keys, buckets):
        yield bucket, Edges(pieces.take_groups(piece[chosen]), cell[chosen])


class Stitched(NamedTuple):
    """The edges of neighbouring pieces, put together in time order."""

    series: Series  # a group per subject and cell; the pieces' interiors look like gaps
    owned: Mask  # (rows,) what no task has answered for
    pieces: Integers  # (pieces + 1,) the pieces' offsets in `series`


def stitch(parts: Sequence[Edges], reach: Reach) -> Stitched:
    """Puts edges together by subject and cell. Raises `OverlapError` if two pieces overlap."""
    pieces = concat_series([part.series for part in parts])
    cell = np.concatenate([part.cell for part in parts])
    _, subject = encode(pieces.subjects)
    order = np.lexsort((pieces.first_times, cell, subject))
    pieces, cell, subject = pieces.take_groups(order), cell[order], subject[order]
    first, last = pieces.first_times, pieces.last_times
    continues = (subject[1:] == subject[:-1]) & (cell[1:] == cell[:-1])
    if (continues & (first[1:] <= last[:-1])).any():
        raise OverlapError
    owned = ~_between(pieces.offsets, pieces.time, *reach.interior(first, last))
    if reach.cell:
        owned &= pieces.time // reach.cell == pieces.per_row(cell)
    starts = pieces.offsets[:-1][np.append(True, ~continues)]
    return Stitched(pieces.regroup(starts), owned, pieces.offsets)


def fuse(stitched: Stitched, reach: Reach) -> Cut:
    """Joins the pieces that touch. What was between them becomes interior, and is final."""
    series, starts = stitched.series, stitched.pieces[:-1]
    apart = series.time[starts] - series.time[starts - 1] > reach.bridged
    owned, edges = cut(series, starts[apart | np.isin(starts, series.offsets)], reach)
    return Cut(owned & stitched.owned, edges)


@compiled(allocates=False)
def _find_starts(offsets: Integers, time: Integers, bridged: int, starts: Integers) -> int:
    count = 0
    for group in range(len(offsets) - 1):
        starts[count] = offsets[group]
        count += 1
        if distance_range(time[offsets[group] : offsets[group + 1]])[1] <= bridged:
            continue
        for row in range(offsets[group] + 1, offsets[group + 1]):
            if time[row] - time[row - 1] > bridged:
                starts[count] = row
                count += 1
    return count


def _search(bounds: Integers, time: Integers, wanted: Integers) -> Integers:
    """Finds, in each piece, the first row whose time is at least the wanted one."""
    found = np.empty(len(wanted), np.int64)
    _bisect(bounds, time, wanted, found)
    return found


@compiled(allocates=False)
def _bisect(bounds: Integers, time: Integers, wanted: Integers, found: Integers) -> None:
    for piece in range(len(wanted)):
        low, high = bounds[piece], bounds[piece + 1]
        while low < high:
            middle = (low + high) // 2
            if time[middle] < wanted[piece]:
                low = middle + 1
            else:
                high = middle
        found[piece] = low


def _between(bounds: Integers, time: Integers, low: Integers, high: Integers) -> Mask:
    start = _search(bounds, time, low)
    ends = np.column_stack([start, np.maximum(_search(bounds, time, high), start)]).ravel()
    return np.repeat(np.arange(len(ends) + 1) % 2 == 1, np.diff(np.r_[0, ends, len(time)]))
