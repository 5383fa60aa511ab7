"""The rows that the estimators take, and the ways to cut and thin them.

A *window* is one sample together with the lags that its equation needs. A *span* is a run of
windows that can be filtered on its own. Spans know neither Spark nor files.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sar_spark.model.arrays import Floats, Integers, Keys, ranges

NO_MODE = -1  # in place of a known mode whose label is blank

BLOCK = 2048  # samples in a time block, which can be filtered apart from the others
BURN_IN = 128  # rows of context in which a filter forgets its start
SAMPLE_WINDOWS = 2**17  # the most windows that a fit holds in memory
_PIECE = 128  # windows


class Spans(NamedTuple):
    """A set of spans, each a range of rows in one shared array.

    Span i owns the windows among the rows first[i] <= k < stop[i]. Rows start[i] <= k < end[i] are
    consecutive samples of one series, with start + lags <= first < stop <= end; the rows before
    `first` and from `stop` on are context that other spans own. A window has its known mode and
    every value that it needs; any other value may be NaN.

    Without `rank`, every row from start + lags to end is a window. With it, those at start + lags,
    first, stop - 1 and end - 1 are, and the others may lie in bridged gaps, with their known mode.
    """

    values: Floats  # (columns, rows), C order
    start: Integers  # (spans,)
    first: Integers
    stop: Integers
    end: Integers
    key: Keys  # a well-mixed hash of the subject and time block, never of the partition
    known: NDArray[np.int8] | None = None  # (rows,) the active mode, where it is given
    rank: Integers | None = None  # (rows + 1,) the number of windows before each row
    person: Keys | None = None  # (spans,) a hash of the subject, the same in all its series
    origin: Integers | None = None  # (spans,) the `start` that opens the series; negative if none

    @property
    def opens(self) -> NDArray[np.bool_]:
        """Whether each span starts where its series does, and not after a gap or in its midst."""
        return np.zeros(len(self.start), bool) if self.origin is None else self.start == self.origin

    @property
    def sizes(self) -> Integers:
        """The number of windows that each span owns."""
        return self.ranks(self.stop) - self.ranks(self.first)

    @property
    def windows(self) -> int:
        return int(self.sizes.sum())

    def ranks(self, rows: Integers) -> Integers:
        """Return the rank, among the windows, of the first window at or after each row."""
        return rows if self.rank is None else self.rank[rows]

    def rows(self, ranks: Integers) -> Integers:
        """Return the rows of the windows with these ranks."""
        return ranks if self.rank is None else np.searchsorted(self.rank, ranks, "right") - 1

    def owned_rows(self) -> Integers:
        """Return the row of every window that the spans own, span by span."""
        rows = ranges(self.first, self.stop - self.first)
        return rows if self.rank is None else rows[self.rank[rows + 1] > self.rank[rows]]

    def has_gaps(self, lags: int) -> bool:
        """Return whether any span, with its context, holds a bridged gap."""
        begin = self.start + lags
        return bool((self.ranks(self.end) - self.ranks(begin) < self.end - begin).any())

    def select(self, chosen: Any) -> Spans:
        """Return the spans that a mask, slice or index array picks. They share the rows."""
        start, first, stop, end, key = (column[chosen] for column in self[1:6])
        person = None if self.person is None else self.person[chosen]
        origin = None if self.origin is None else self.origin[chosen]
        rows = self.known, self.rank
        return Spans(self.values, start, first, stop, end, key, *rows, person, origin)

    def within(self, low: int, high: int) -> Spans:
        """Return the same spans over a copy of rows low <= k < high, which must hold them all."""
        start, first, stop, end = (column - low for column in self[1:5])
        known = None if self.known is None else self.known[low:high].copy()
        rank = None if self.rank is None else self.rank[low : high + 1].copy()
        values = self.values[:, low:high].copy()
        origin = None if self.origin is None else self.origin - low
        return Spans(values, start, first, stop, end, self.key, known, rank, self.person, origin)


def context_for(bridge: int) -> int:
    """Return the rows of context before a block, which must reach across a bridged gap."""
    return max(BURN_IN, 2 * bridge)


def pieces(spans: Spans, length: int, lags: int, context: int = 0) -> Spans:
    """Cut the spans into pieces of at most `length` windows, with up to `context` rows before."""
    counts = -(-spans.sizes // length)
    cut = spans.select(np.repeat(np.arange(len(counts)), counts))
    first = cut.ranks(cut.first) + length * ranges(np.zeros_like(counts), counts)
    return narrowed(cut, first, np.minimum(first + length, cut.ranks(cut.stop)), lags, context)


def thinned(spans: Spans, windows: int, lags: int) -> Spans:
    """Return at most about `windows` windows, from the beginnings of many spans.

    Taking a little of many spans lets a small sample see many subjects.
    """
    if spans.windows <= windows:
        return spans
    lengths, first = spans.sizes, spans.ranks(spans.first)
    longest = max(windows // 32, 1)
    while np.minimum(lengths, longest).sum() < windows:
        longest *= 2
    lengths = np.minimum(lengths, longest)
    shortened = narrowed(spans, first, first + lengths, lags, longest // 16)
    return shortened.select(slice(int(np.searchsorted(np.cumsum(lengths), windows)) + 1))


def scattered(spans: Spans, windows: int, lags: int) -> Spans:
    """Return about `windows` windows, in evenly spread pieces that have no gaps and no context."""
    cut = pieces(restarted(spans, lags), _PIECE, lags)
    count = min(len(cut.first), -(-windows * len(cut.first) // spans.windows))
    return cut.select(np.arange(count) * len(cut.first) // count)


def unbroken(spans: Spans) -> Spans:
    """Cut the spans at each bridged gap. Every part keeps all of its span as context."""
    rows, span = spans.owned_rows(), np.repeat(np.arange(len(spans.first)), spans.sizes)
    begins = np.flatnonzero((np.diff(rows, prepend=-2) != 1) | (np.diff(span, prepend=-1) != 0))
    ends = np.append(begins[1:], len(rows))
    return spans.select(span[begins])._replace(first=rows[begins], stop=rows[ends - 1] + 1)


def restarted(spans: Spans, lags: int) -> Spans:
    """Return the same windows with no bridges or context, so that a filter restarts at each gap."""
    parts = unbroken(spans)
    return parts._replace(start=parts.first - lags, end=parts.stop, rank=None)


def narrowed(spans: Spans, low: Integers, high: Integers, lags: int, context: int) -> Spans:
    """Return each span with only its windows of ranks low <= r < high."""
    first, stop = spans.rows(low), spans.rows(high - 1) + 1
    earliest = spans.rows(spans.ranks(np.maximum(spans.start + lags, first - context)))
    return spans._replace(start=earliest - lags, first=first, stop=stop, end=stop)
