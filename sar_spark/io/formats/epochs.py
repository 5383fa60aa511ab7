"""Text tables whose time is counted from a start in their preamble."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import arrays
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.request import Request
from sar_spark.io.table import WHOLE, Batch, Span, Table, Wanted, count_rows
from sar_spark.io.values import numeric_time
from sar_spark.io.values.date_order import Neighbours
from sar_spark.io.values.times import Times, with_zeros_where_absent
from sar_spark.model.arrays import Integers


class EpochTable(DelimitedTable):
    """A text table whose rows have no date, and get a time column from a known start."""

    def count_from(self, start: int, period: int | Fraction) -> None:
        """Adds a time column for rows that follow one another at a fixed period."""
        self._period = Fraction(period)
        self._add_time("time", start, None)

    def measure_from(self, start: int, place: int, name: str = "time") -> None:
        """Adds a time column from one that has the time since the start."""
        self._add_time(name, start, place)

    def _add_time(self, name: str, start: int, elapsed: int | None) -> None:
        self._start, self._elapsed, self._place = start, elapsed, self.add_column(name)
        self.time, self.can_split = (name,), False

    def may_hold_text(self, place: int) -> bool:
        return place != self._place and super().may_hold_text(place)

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        if self._place not in wanted:
            yield from super()._read(wanted, WHOLE)
            return
        stored = {place: role for place, role in wanted.items() if place != self._place}
        if self._elapsed is not None:
            stored.setdefault(self._elapsed, "time")
        done = 0
        for batch in super()._read(stored or {0: "label"}, WHOLE):
            since, absent = self._since(batch, done)
            done += len(since)
            if len(since) and abs(self._start + float(np.abs(since).max())) > 9.2e18:
                raise InputError(f"{self.name} goes on beyond the year 2261. Check its header.")
            ticks = arrays.from_numpy(self._start + since.astype(np.int64), absent)
            yield batch | {self._place: ticks.view(pa.timestamp("ns"))}

    def _since(self, batch: Batch, done: int) -> tuple[Integers, arrays.Mask | None]:
        if self._elapsed is None:
            rows = np.arange(done, done + count_rows(batch))
            if self._period.denominator == 1 and self._period * (done + len(rows)) < 2**62:
                return rows * self._period.numerator, None
            return np.rint(rows * float(self._period)), None
        times = Times(self, [self._elapsed], Request(), Neighbours())
        _, ticks, absent, _ = times.ticks(batch, numeric_time.AXES["seconds"])
        return with_zeros_where_absent(ticks, absent), absent

    def _sample(self, wanted: Wanted) -> Iterator[Batch]:
        return Table._sample(self, wanted)
