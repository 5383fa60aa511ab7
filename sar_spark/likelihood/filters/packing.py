"""Lays spans side by side in the lanes of the processor's vectors, as the filters read them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark._jit.lanes import LANES, aligned_empty
from sar_spark.likelihood.filters.layout import KNOWN, ONE, OPENS, WEIGHT, FilterPlan, Y
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.spans import Spans

_CHUNK_ROWS = 2**18
_TILE = 32  # rows
_NO_MODES, _NO_RANKS = np.zeros(0, np.int8), np.zeros(0, np.int64)


class PackedSpans(NamedTuple):
    """The rows of spans in groups that are filtered together, and where each span went."""

    rows: Floats  # (rows, channels, LANES)
    bounds: Integers  # (groups + 1,)
    group: Integers  # (spans,)
    lane: Integers  # (spans,)

    def shares(self, count: int) -> list[Integers]:
        """Return the bounds of at most `count` lots of consecutive groups, of about equal rows."""
        if count == 1 or not len(self.rows):
            return [self.bounds] * bool(len(self.rows))
        lots = (self.bounds[:-1] + self.bounds[1:]) * count // (2 * len(self.rows))
        firsts = sorted(set(lots.searchsorted(np.arange(count + 1)).tolist()))
        return [self.bounds[first : stop + 1] for first, stop in pairwise(firsts)]

    def places(self, owned: Spans) -> tuple[Integers, Integers]:
        """Return the packed row and the lane of each window of `owned`.

        Those spans must start where the packed ones do.
        """
        sizes = owned.sizes
        shift = np.repeat(self.bounds[self.group] - owned.start, sizes)
        return owned.owned_rows() + shift, np.repeat(self.lane, sizes)


def chunks(spans: Spans) -> Iterator[Spans]:
    """Yield consecutive spans in lots that are small enough to stay in the processor's cache."""
    lot = np.cumsum(spans.stop - spans.start) // _CHUNK_ROWS
    edges = np.append(np.flatnonzero(np.diff(lot, prepend=-1)), len(lot))
    for begin, end in pairwise(edges):
        yield spans.select(slice(begin, end))


def pack(spans: Spans, order: Integers, width: int, units: Floats, plan: FilterPlan) -> PackedSpans:
    """Pack the spans in groups of `width`, repeated to fill the lanes.

    `order` puts the longest first. `units` holds each column's centre and 1 / its scale.
    """
    bounds = np.append(0, np.cumsum((spans.stop - spans.start)[order[::width]]))
    group, lane = np.divmod(np.argsort(order), width)
    absent, is_rounded = plan.design.absent, plan.terms.is_rounded
    rows = aligned_empty((bounds[-1], Y + len(spans.values) + absent + 2 * is_rounded, LANES))
    # The start, first and stop of the span in each lane of each group, and whether it opens.
    dealt = np.zeros((4, (len(bounds) - 1) * width), np.int64)
    dealt[:3, : len(order)] = spans.start[order], spans.first[order], spans.stop[order]
    if plan.opens:
        dealt[3, : len(order)] = spans.opens[order]
    dealt = np.tile(dealt.reshape(4, -1, width), LANES // width)
    values = _frozen(spans.values, np.float64)
    rank = _frozen(_NO_RANKS if spans.rank is None else spans.rank, np.int64)
    known = _frozen(_NO_MODES if spans.known is None else spans.known, np.int8)
    filling = units, plan.imputations, absent
    _fill(rows, rows.reshape(-1), bounds, dealt, values, known, rank, *filling)
    if is_rounded:
        centre, factor = units[:, OUTPUT]
        below, above = plan.rounding.ends(rows[:, Y] / factor + centre)
        rows[:, -2], rows[:, -1] = below * factor, above * factor
    rows.flags.writeable = False  # threads share them
    return PackedSpans(rows, bounds, group, lane)


@compiled(allocates=False)
def _fill(
    rows: Floats,
    flat: Floats,
    bounds: Integers,
    plan: Integers,
    values: Floats,
    known: np.ndarray,
    rank: Integers,
    units: Floats,
    imputations: Floats,
    absent: int,
) -> None:
    """Copy the spans into the packed rows, in standard units and with absent values imputed.

    It goes a tile at a time, so that all the lanes of a row are written while it is in the cache.
    Its indices are unsigned, since signed ones might wrap.
    """
    columns, row_size, one = len(values), rows.shape[1] * LANES, np.uint64(1)
    for group in range(len(bounds) - 1):
        for done in range(0, bounds[group + 1] - bounds[group], _TILE):
            low = bounds[group] + done
            tile = flat[low * row_size : min(low + _TILE, bounds[group + 1]) * row_size]
            for place in range(len(tile)):
                tile[place] = 0.0
            for lane in range(LANES):
                start, first = plan[0, group, lane], plan[1, group, lane]
                top, source = np.uint64(low), np.uint64(start + done)
                count = np.uint64(max(min(plan[2, group, lane] - start - done, _TILE), 0))
                for k in range(count):
                    is_window = not len(rank) or rank[source + k + one] > rank[source + k]
                    rows[top + k, ONE, lane] = 1.0
                    rows[top + k, WEIGHT, lane] = is_window and source + k >= np.uint64(first)
                    if len(known):
                        rows[top + k, KNOWN, lane] = known[source + k]
                    elif plan[3, group, lane]:
                        rows[top + k, OPENS, lane] = 1.0
                for column in range(columns):
                    centre, factor = units[0, column], units[1, column]
                    for k in range(count):
                        value = (values[column, source + k] - centre) * factor
                        if not abs(value) < np.inf:
                            value = imputations[0, column]
                            if value != value:
                                value = rows[top + k - one, Y + column, lane] if done or k else 0.0
                            if absent:
                                imputed_variance = imputations[1, column] if column else 1.0
                                rows[top + k, Y + columns + column, lane] = imputed_variance
                        rows[top + k, Y + column, lane] = value


def _frozen(array: np.ndarray, dtype: type) -> np.ndarray:
    """Return a read-only view, so that writable and Arrow-backed arrays share one signature."""
    view: np.ndarray = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view
