"""Withings' raw exports, in which a row has a start, a list of durations and a list of values."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.errors import InputError
from sar_spark.io import arrays, columns
from sar_spark.io.devices.preamble import first_dialect, is_titled
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.request import Request
from sar_spark.io.table import Batch, Table, Wanted
from sar_spark.io.text.header import Header
from sar_spark.io.text.lines import LineBlock, Text
from sar_spark.io.values.date_order import Neighbours
from sar_spark.io.values.numbers import Numbers
from sar_spark.io.values.times import Times
from sar_spark.model.arrays import Integers
from sar_spark.series.rows import NANOSECONDS

_NAMES = "start", "duration", "value"
_AMOUNTS = re.compile(r"steps|calories|distance|elevation")


class _ListTable(DelimitedTable):
    """Gives a row for each value, which starts where the one before it in the list ends."""

    request: Request
    places: Sequence[int]  # of the start, the duration, the value and the end

    def parse(self, block: LineBlock, wanted: Wanted) -> Batch:
        start, duration, value, end = self.places
        places = {*wanted, start, duration, value} - {end}
        stored = super().parse(block, dict.fromkeys(places, "label"))
        durations, values = _items(stored[duration]), _items(stored[value])
        if not (lengths := pc.list_value_length(values)).equals(pc.list_value_length(durations)):
            raise InputError(f"{self.name} has a row with more or fewer durations than values.")
        counts = arrays.view(lengths, np.int32)
        rows = arrays.from_numpy(np.repeat(np.arange(len(counts)), counts))
        batch = {place: column.take(rows) for place, column in stored.items()}
        batch |= {duration: durations.flatten(), value: values.flatten()}
        batch[end] = batch[start]
        if "time" in (wanted.get(start), wanted.get(end)):
            seconds = np.empty(len(rows))
            Numbers(self, Request(decimal="."), []).fill(seconds, batch[duration], duration)
            length = np.rint(np.nan_to_num(seconds) * NANOSECONDS).astype(np.int64)
            before = np.cumsum(length) - length
            since = before - before[np.cumsum(counts) - counts].repeat(counts)
            batch[end] = self._later(batch, since + length)
            batch[start] = self._later(batch, since)
        return batch

    def _later(self, batch: Batch, ticks: Integers) -> pa.Array:
        start = Times(self, self.places[:1], self.request, Neighbours()).moments(batch)
        timed = np.arange(len(ticks)) if start.absent is None else np.flatnonzero(~start.absent)
        clock = np.datetime_as_string((start.values + ticks[timed]).astype("datetime64[ns]"))
        offset = np.broadcast_to(np.nan if start.offset is None else start.offset, len(clock))
        written = [""] * len(ticks)
        for row, time, ahead in zip(timed.tolist(), clock.tolist(), offset.tolist(), strict=True):
            written[row] = time if np.isnan(ahead) else time + _spelled(int(ahead))
        return arrays.strings(written)


def _items(column: pa.Array) -> pa.Array:
    return pc.split_pattern(pc.utf8_trim(column, "[] "), ",")


def _spelled(offset: int) -> str:
    return f"{'-' if offset < 0 else '+'}{abs(offset) // 3600:02}:{abs(offset) // 60 % 60:02}"


def open_export(text: Text, request: Request) -> Table | None:
    if not (is_titled(text, *(name.encode() for name in _NAMES)) and re.search(rb"\[\d", text.top)):
        return None
    dialect = first_dialect(text, request, 40)
    for title, row in enumerate(dialect.rows[:8]):
        if all(places := [columns.places_of(name, row) for name in _NAMES]):
            table = _ListTable(
                text, dialect._replace(header=Header(title, row, title + 1)), request
            )
            (start, *_), _, (value, *_) = places
            table.request, table.time, table.end = request, (row[start],), "end"
            table.places = [*(found[0] for found in places), table.add_column("end")]
            table.mark_device("Withings", output=row[value])
            table.events = {value} if _AMOUNTS.search(table.name.rpartition("/")[2]) else set()
            return table
    return None
