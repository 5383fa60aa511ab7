"""Reads pandas DataFrames and Arrow tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import arrays, columns
from sar_spark.io.layout import describe, resolve_layout
from sar_spark.io.request import Layout, ReadTask, Request, Source
from sar_spark.io.table import BATCH_ROWS, Batch, Span, Table, Wanted, holds_text
from sar_spark.io.values import cells
from sar_spark.io.values.convert import HEAD_ROWS, Converter, Reading, first_rows
from sar_spark.io.values.date_order import Neighbours
from sar_spark.series.rows import Rows


class FrameTable(Table):
    """A table in memory. It converts only the columns asked for, since others may hold anything."""

    def __init__(self, data: Any) -> None:
        self.rows, self._data = len(data), data
        self._converted: dict[int, pa.Array] = {}
        if isinstance(data, pa.Table | pa.RecordBatch):
            self._series = list(data.columns)
            super().__init__("The table", data.schema.names, "Arrow table")
            return
        self._series = [series for _, series in data.items()]
        super().__init__("The DataFrame", [str(name) for name in data.columns], "pandas")
        for level, name in enumerate(data.index.names):
            values = data.index.get_level_values(level)
            is_time = values.dtype.kind in "Mm" or str(values.dtype).startswith("period")
            is_time = is_time and not self.time and not columns.has(self, "time")
            title = "time" if name is None and is_time else str(name)
            if (name is not None or is_time) and title not in self.names:
                self._series.append(values)
                self.add_column(title)
                self.time = (title,) if is_time else self.time

    def may_hold_text(self, place: int) -> bool:
        series = self._series[place]
        if isinstance(series, pa.Array | pa.ChunkedArray):
            return holds_text(series.type)
        return series.dtype.kind in "OU"

    def first_part(self) -> Table:
        data = self._data
        if self.rows <= HEAD_ROWS:
            return self
        return FrameTable(data.iloc[:HEAD_ROWS] if hasattr(data, "iloc") else data[:HEAD_ROWS])

    def column(self, place: int) -> pa.Array:
        if place not in self._converted:
            self._converted[place] = _to_arrow(self._series[place])
        return self._converted[place]

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        for start in range(0, self.rows, BATCH_ROWS):
            yield {place: self.column(place).slice(start, BATCH_ROWS) for place in wanted}


def _to_arrow(series: Any) -> pa.Array:
    if not isinstance(series, pa.Array | pa.ChunkedArray):
        if str(series.dtype).startswith("period"):
            series = series.array.to_timestamp()
        try:
            converted = pa.array(series, from_pandas=True)
            if series.dtype == object and getattr(converted.type, "tz", None):
                raise pa.ArrowInvalid  # it has moved all times to the zone of the first
            series = converted
        except (pa.ArrowException, OverflowError):  # objects of several types
            pairs = zip(series, series.isna(), strict=True)
            series = cells.column_of([None if absent else cell for cell, absent in pairs])
    return arrays.whole_array(series) if isinstance(series, pa.ChunkedArray) else series


@dataclass(frozen=True)
class RowsTask:
    """A task that carries its rows with it."""

    batches: Sequence[Rows]

    def __call__(self) -> Iterator[Rows]:
        return iter(self.batches)


def open_memory(data: Any, request: Request, layout: Layout | None) -> Source:
    """Converts a table in memory at once, so that each task carries only its own share."""
    if request.subject_from_filename:
        raise InputError("Data in memory has no file names. Name a column with --subject instead.")
    table = FrameTable(data)
    layout = layout or resolve_layout(table, request, Neighbours())[0]
    reading = Reading(request, layout, Neighbours(layout.date_order))
    batches = list(Converter(table, reading).read())

    def tasks(cores: int) -> list[ReadTask]:
        size = min(math.ceil(len(batches) / cores), 16) or 1
        return [RowsTask(batches[start : start + size]) for start in range(0, len(batches), size)]

    size = sum(rows.time.nbytes + rows.values.nbytes for rows in batches)
    notes = describe(table, layout, request)[1:]
    return Source(layout, tasks, [], lambda: first_rows(batches), size, notes)
