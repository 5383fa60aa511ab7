"""Lays spans side by side in the lanes, as the filters read them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sar_spark.jit.compiled import compiled
from sar_spark.jit.lanes import LANES
from sar_spark.jit.memory import aligned_zeros
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.spans import Spans
from sar_spark.switching.filters.layout import KNOWN, ONE, WEIGHT, Y

_CHUNK_ROWS = 2**18
_NO_MODES, _NO_RANKS = np.zeros(0, np.int8), np.zeros(0, np.int64)


class PackedSpans(NamedTuple):
    rows: Floats  # (rows, channels, LANES)
    bounds: Integers  # (groups + 1,)
    group: Integers  # (spans,)
    lane: Integers  # (spans,)

    def shares(self, count: int) -> list[Integers]:
        """The bounds of at most so many lots of consecutive groups, with about equal rows."""
        if count == 1 or not len(self.rows):
            return [self.bounds] * bool(len(self.rows))
        lots = (self.bounds[:-1] + self.bounds[1:]) * count // (2 * len(self.rows))
        firsts = sorted(set(lots.searchsorted(np.arange(count + 1)).tolist()))
        return [self.bounds[first : stop + 1] for first, stop in pairwise(firsts)]

    def places(self, owned: Spans) -> tuple[Integers, Integers]:
        """The packed row and the lane of each window of spans that start where the packed do."""
        sizes = owned.sizes
        shift = np.repeat(self.bounds[self.group] - owned.start, sizes)
        return owned.owned_rows() + shift, np.repeat(self.lane, sizes)


def chunks(spans: Spans) -> Iterator[Spans]:
    """Consecutive spans in lots that are small enough to stay in the processor's cache."""
    lot = np.cumsum(spans.stop - spans.start) // _CHUNK_ROWS
    edges = np.append(np.flatnonzero(np.diff(lot, prepend=-1)), len(lot))
    for begin, end in pairwise(edges):
        yield spans.select(slice(begin, end))


def pack(
    spans: Spans, order: Integers, width: int, units: Floats, stand_ins: Floats, absent: int
) -> PackedSpans:
    """The spans in groups of `width`, repeated to fill the lanes.

    `order` puts the longest first. `units` holds each column's centre and 1 / its scale. The rest
    is as in `FilterPlan`.
    """
    bounds = np.append(0, np.cumsum((spans.stop - spans.start)[order[::width]]))
    group, lane = np.divmod(np.argsort(order), width)
    plan = np.empty((len(lane), 6), dtype=np.int64)
    plan.T[:5] = spans.start, spans.first, spans.stop, bounds[group], lane
    plan[:, 5] = width
    rows = aligned_zeros((bounds[-1], Y + len(spans.values) + absent, LANES))
    known = _frozen(_NO_MODES if spans.known is None else spans.known, np.int8)
    rank = _frozen(_NO_RANKS if spans.rank is None else spans.rank, np.int64)
    _fill(rows, _frozen(spans.values, np.float64), (known, rank), units, stand_ins, plan)
    return PackedSpans(rows, bounds, group, lane)


@compiled(allocates=False)
def _fill(
    rows: Floats, values: Floats, marks: Any, units: Floats, stand_ins: Floats, plan: Integers
) -> None:
    """Copy each span into its lanes. A row of `plan` is start, first, stop, row, lane, stride."""
    (known, rank), columns = marks, len(values)
    flagged = rows.shape[1] > Y + columns
    for span in range(len(plan)):
        start, first, stop = plan[span, 0], plan[span, 1], plan[span, 2]
        for lane in range(plan[span, 4], LANES, plan[span, 5]):
            for k in range(start, stop):
                row = plan[span, 3] + k - start
                rows[row, ONE, lane] = 1.0
                rows[row, WEIGHT, lane] = k >= first and (not len(rank) or rank[k + 1] > rank[k])
                if len(known):
                    rows[row, KNOWN, lane] = known[k]
                for column in range(columns):
                    value = (values[column, k] - units[0, column]) * units[1, column]
                    if not np.isfinite(value):
                        value = stand_ins[0, column]
                        if np.isnan(value):
                            value = rows[row - 1, Y + column, lane] if k > start else 0.0
                        if flagged:
                            doubt = stand_ins[1, column] if column else 1.0
                            rows[row, Y + columns + column, lane] = doubt
                    rows[row, Y + column, lane] = value


def _frozen(array: np.ndarray, dtype: type) -> np.ndarray:
    """A read-only view, so that writable and Arrow-backed arrays share one compiled signature."""
    view: np.ndarray = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view
