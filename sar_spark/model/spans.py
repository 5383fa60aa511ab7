"""The rows that the estimators take. They know neither Spark nor files."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sar_spark.model.arrays import Floats, Integers, Keys

NO_MODE = -1  # in place of a known mode whose label is blank


class Spans(NamedTuple):
    """Windows, as ranges of rows in one array.

    Span i owns the windows at rows first[i] <= k < stop[i]. Rows start[i] <= k < end[i] are
    consecutive samples of one series, with start + lags <= first < stop <= end; the rows before
    `first` and from `stop` on are context that other spans own. y is finite on all of them, and so
    is every input value that one of their windows lags. Rows outside the spans may hold NaN.
    Every window has its known mode, but a row that is only a lag may have NO_MODE.
    """

    values: Floats  # (1 + inputs, rows), C order: y, then each input
    start: Integers  # (spans,)
    first: Integers
    stop: Integers
    end: Integers
    key: Keys  # a well-mixed hash of the subject and time block, never of the partition
    known: NDArray[np.int8] | None = None  # (rows,) the active mode, where it is given

    @property
    def windows(self) -> int:
        return int((self.stop - self.first).sum())

    def select(self, chosen: Any) -> Spans:
        """The spans that a mask, slice or index array picks. The rows are shared."""
        start, first, stop, end, key = (column[chosen] for column in self[1:6])
        return Spans(self.values, start, first, stop, end, key, self.known)

    def within(self, low: int, high: int) -> Spans:
        """The same spans over a copy of rows low <= k < high, which hold them all."""
        start, first, stop, end = (column - low for column in self[1:5])
        known = None if self.known is None else self.known[low:high].copy()
        return Spans(self.values[:, low:high].copy(), start, first, stop, end, self.key, known)
