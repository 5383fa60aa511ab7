"""Text tables whose time is a start and a period."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from sar_spark.readers.base import arrays
from sar_spark.readers.base.table import WHOLE, Batch, Span, Table, Wanted, count_rows
from sar_spark.readers.formats.delimited import DelimitedTable


class EpochTable(DelimitedTable):
    """Rows that follow one another at a fixed period, with no time of their own."""

    def count_from(self, start: int, period: int) -> None:
        self._start, self._period = start, period
        self._place = self.add_column("time")
        self.time, self.can_split = ("time",), False

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        stored = {place: role for place, role in wanted.items() if place != self._place}
        done = 0
        for batch in super()._read(stored or {0: "label"}, WHOLE):
            ticks = self._start + self._period * np.arange(done, done + count_rows(batch))
            done += len(ticks)
            yield batch | {self._place: arrays.from_numpy(ticks).view(pa.timestamp("ns"))}

    def _sample(self, wanted: Wanted) -> Iterator[Batch]:
        return Table._sample(self, wanted)
