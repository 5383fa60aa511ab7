"""Withings' raw exports, in which a row has a start, a list of durations and a list of values."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.errors import InputError
from sar_spark.model.arrays import Integers
from sar_spark.readers.base import arrays, columns
from sar_spark.readers.base.request import Request
from sar_spark.readers.base.table import Batch, Table, Wanted
from sar_spark.readers.formats.delimited import DelimitedTable
from sar_spark.readers.text.dialect import Dialect, first_rows
from sar_spark.readers.text.header import Header
from sar_spark.readers.text.lines import LineBlock, Text
from sar_spark.readers.values.date_order import Neighbours
from sar_spark.readers.values.numbers import Numbers
from sar_spark.readers.values.times import Times
from sar_spark.series.rows import NANOSECONDS

_HEADER = re.compile(rb'(?m)^[" ]*start[" ]*([,;\t|])[" ]*duration\W+value\b[^\[]*\[')
_AMOUNTS = re.compile(r"steps|calories|distance|elevation")
_START, _DURATION, _VALUE = range(3)


class _ListTable(DelimitedTable):
    """A row for each value, which starts where the one before it in the list has ended."""

    request: Request
    end_place: int

    def parse(self, block: LineBlock, wanted: Wanted) -> Batch:
        places = {*wanted, _START, _DURATION, _VALUE} - {self.end_place}
        stored = super().parse(block, dict.fromkeys(places, "label"))
        durations, values = _items(stored[_DURATION]), _items(stored[_VALUE])
        if not (lengths := pc.list_value_length(values)).equals(pc.list_value_length(durations)):
            raise InputError(f"{self.name} has a row with more or fewer durations than values.")
        counts = arrays.view(lengths, np.int32)
        rows = arrays.from_numpy(np.repeat(np.arange(len(counts)), counts))
        batch = {place: column.take(rows) for place, column in stored.items()}
        batch |= {_DURATION: durations.flatten(), _VALUE: values.flatten()}
        batch[self.end_place] = batch[_START]
        if "time" in (wanted.get(_START), wanted.get(self.end_place)):
            seconds = np.empty(len(rows))
            Numbers(self, Request(decimal="."), []).fill(seconds, batch[_DURATION], _DURATION)
            length = np.rint(np.nan_to_num(seconds) * NANOSECONDS).astype(np.int64)
            before = np.cumsum(length) - length
            since = before - before[np.cumsum(counts) - counts].repeat(counts)
            batch[self.end_place] = self._later(batch, since + length)
            batch[_START] = self._later(batch, since)
        return batch

    def _later(self, batch: Batch, ticks: Integers) -> pa.Array:
        start = Times(self, [_START], self.request, Neighbours()).moments(batch)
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
    if b"duration" not in text.top or not (found := _HEADER.search(text.top)):
        return None
    rows, starts = first_rows(text, delimiter := found[1].decode(), 40)
    title = next(n for n, row in enumerate(rows) if columns.places_of("duration", row))
    dialect = Dialect(delimiter, Header(title, rows[title], title + 1), rows, starts)
    table = _ListTable(text, dialect, request)
    table.request, table.time, table.end = request, (table.names[_START],), "end"
    table.end_place = table.add_column("end")
    table.mark_device("Withings", output=table.names[_VALUE])
    if _AMOUNTS.search(table.name.rpartition("/")[2]):
        table.events.add(_VALUE)
    return table
