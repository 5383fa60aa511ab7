"""Reads Spark DataFrames, with only the calls that Spark 3.5, Spark 4 and Spark Connect share."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from sar_spark.errors import InputError
from sar_spark.io import arrays, columns
from sar_spark.io.layout import describe, named_layout, resolve_layout
from sar_spark.io.paths import subject_of
from sar_spark.io.request import Convert, Layout, Request, Source
from sar_spark.io.survey.mixtures import candidate_columns
from sar_spark.io.table import Batch, MemoryTable, Role, Span, Table, Wanted
from sar_spark.io.values import labels
from sar_spark.io.values.convert import PLACE, Converter, Reading, first_rows
from sar_spark.io.values.date_order import Neighbours
from sar_spark.series.clock import is_zone
from sar_spark.series.rows import FILE_STRIDE, Rows

_SAMPLE_ROWS = 20_000
_SURVEY_VALUES = 20_000
_FILE = "file"
_NESTED = re.compile(r"array|map|struct|variant|interval (year|month)|vector|udt|geo")
# A date's or a number's own part of a text, of which a column has few.
_TELLING = r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?![\d.,])|^\s*[-+]?[\d.,]+\s*$)"


class Origin(NamedTuple):
    """The file that some rows come from, which may give their subject, order and partitions."""

    name: str
    number: int
    partitions: tuple[tuple[str, str], ...] = ()


def path_key(uri: str) -> str:
    """Returns a URI without its scheme, which Spark and users spell in several ways."""
    return re.sub(r"^([A-Za-z][\w+.-]+:)?/*", "", uri)


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


class SparkTable(Table):
    """A DataFrame as the driver sees it: its columns, and a sample of its first rows."""

    is_large = True

    def __init__(self, frame: DataFrame, name: str, zone: str | None) -> None:
        """Timestamps are instants in this zone or, with none, as the session shows them."""
        if frame.isStreaming:
            raise InputError("A streaming DataFrame cannot be read. Pass the table that it fills.")
        super().__init__(name, frame.columns, "Spark DataFrame")
        # Numbered, so that no name needs quoting and none is there twice.
        self.frame = frame.toDF(*(f"c{place}" for place in range(len(self.names))))
        self._types = [field.dataType.simpleString() for field in frame.schema.fields]
        self._in_utc = zone is not None
        if zone:
            self.zones = {n: zone for n, kind in enumerate(self._types) if kind == "timestamp"}
        self._sampled: Batch = {}

    @classmethod
    def as_shown(cls, frame: DataFrame) -> SparkTable:
        """Wraps a user's own DataFrame, taking the session's zone for the wearer's."""
        zone = str(frame.sparkSession.conf.get("spark.sql.session.timeZone"))
        table = cls(frame, "The DataFrame", zone if is_zone(zone) else None)
        table.is_zoned = True
        return table

    def is_nested(self, place: int) -> bool:
        return _NESTED.match(self._types[place]) is not None

    def may_hold_text(self, place: int) -> bool:
        return place >= len(self._types) or self._types[place].startswith(
            ("string", "varchar", "char")
        )

    def column(self, place: int, role: str) -> Column:
        """Returns the expression that selects a column in a form that Arrow keeps exactly."""
        name, kind = f"c{place}", self._types[place]
        if kind == "timestamp" and self._in_utc:
            since = f"INTERVAL '0.000001' SECOND * unix_micros({name})"
            return F.expr(f"TIMESTAMP_NTZ '1970-01-01 00:00:00' + {since}").alias(name)
        if kind == "timestamp":
            return F.col(name).cast("timestamp_ntz").alias(name)
        if kind == "float" and role != "number":  # it means its shortest decimal
            return F.col(name).cast("string").cast("double").alias(name)
        if self.is_nested(place):
            raise InputError(
                f"{self.name}: column {self.names[place]!r} holds {kind}. Name a column of "
                "numbers, text or times, or select the field that is meant first."
            )
        return F.col(name)

    def fetch(self, wanted: Wanted) -> None:
        """Brings the first rows to the driver, in one job."""
        chosen = self.frame.select([self.column(place, role) for place, role in wanted.items()])
        rows = chosen.limit(_SAMPLE_ROWS).collect()
        self._sampled = {
            place: pa.array([row[n] for row in rows]) for n, place in enumerate(wanted)
        }

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        if not wanted.keys() <= self._sampled.keys():
            self.fetch(wanted)
        if len(self._sampled[next(iter(wanted))]):
            yield {place: self._sampled[place] for place in wanted}

    def survey(self, column: int) -> Iterator[pa.Array]:
        yield from super().survey(column)
        if self._types[column] == "string" and len(self._sampled[column]) == _SAMPLE_ROWS:
            parts = self.frame.select(F.regexp_extract(f"c{column}", _TELLING, 1))
            found = parts.distinct().limit(_SURVEY_VALUES).collect()
            yield pa.array([row[0] for row in found], pa.string())


def open_frame(table: SparkTable, request: Request, layout: Layout | None) -> Source:
    """Returns the source that reads a DataFrame."""
    if layout is None:
        named = named_layout(table, request)
        binding = columns.bind(table, named, request)
        wanted: dict[int, Role] = dict.fromkeys(candidate_columns(table, binding), "label")
        wanted |= binding.wanted(table)
        if date := columns.date_column(table):  # in case the time is only a time of day
            wanted.setdefault(table.names.index(date), "time")
        table.fetch(wanted)
        layout = resolve_layout(table, request, Neighbours())[0]
    reading = Reading(request, layout, Neighbours(layout.date_order))
    origins = _origins(table) if _needs_files(layout) or request.adds_rows else {}
    if layout.has_subject and not layout.subject and not origins:
        raise InputError(f"{table.name} does not come from files. Name a column with --subject.")
    converter = Converter(table, reading)
    head = first_rows(converter.sample())
    table.decimal = converter.decimal
    notes = describe(table, layout, request)[1:]
    if layout.needs_order:
        notes.append(
            "Spark keeps the order of rows only until they are shuffled; prefer --time"
            + " with a date" * layout.of_day
            + "."
        )
    return Source(
        layout, lambda cores: [], [select(table, reading, origins)], lambda: head, None, notes
    )


def _needs_files(layout: Layout) -> bool:
    return not layout.time or (layout.has_subject and not layout.subject)


def _origins(table: SparkTable) -> dict[str, Origin]:
    names = sorted(map(unquote, table.frame.inputFiles()))
    try:
        table.frame.select(F.input_file_name()).limit(0).collect()
    except AnalysisException:  # a join has no one file for a row, and some hosts forbid asking
        return {}
    return {path_key(name): Origin(name, number) for number, name in enumerate(names)}


def select(
    table: SparkTable, reading: Reading, origins: Mapping[str, Origin]
) -> tuple[DataFrame, Convert]:
    """Returns a frame of the needed columns, and the function that converts its batches.

    Given `origins`, the frame also has the file of each row.
    """
    binding = columns.bind(table, reading.layout, reading.request)
    wanted = {n: role for n, role in binding.wanted(table).items() if n not in table.constants}
    chosen = [table.column(place, role) for place, role in wanted.items()]
    frame = table.frame.select(*chosen, *([F.input_file_name().alias(_FILE)] if origins else []))
    if not binding.time:
        series = [f"c{place}" for place in binding.subject + binding.series if place in wanted]
        window = Window.partitionBy(*series, *([_FILE] if origins else [])).orderBy("order")
        frame = frame.withColumn("order", F.monotonically_increasing_id())
        place = (F.row_number().over(window) - 1).cast("long")
        frame = frame.withColumn(f"c{PLACE}", place).drop("order")
    elif reading.layout.of_day:
        frame = frame.coalesce(1)
    stored = [name for place, name in enumerate(table.names) if place not in table.constants]
    return frame, FrameConvert(table.name, stored, reading, table.decimal, origins, table.zones)


@dataclass(frozen=True)
class FrameConvert:
    """Converts a DataFrame's Arrow batches to `Rows`, within a task."""

    name: str
    names: Sequence[str]
    reading: Reading
    decimal: str | None
    origins: Mapping[str, Origin]
    zones: dict[int, str]

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Rows]:
        opened = cache(self._open)
        for batch in batches:
            for origin, part in self._by_file(batch):
                table, converter = opened(origin)
                found = {int(n[1:]): part.column(n) for n in part.schema.names if n != _FILE}
                yield from converter.convert([table.completed(found, converter.wanted)])

    def _open(self, origin: Origin) -> tuple[Table, Converter]:
        table = MemoryTable(origin.name, [(name, pa.nulls(0)) for name in self.names], "")
        table.decimal, table.zones = self.decimal, self.zones
        for name, value in origin.partitions:
            table.add_constant(name, value)
        subject = subject_of(origin.name, self.reading.request.subject_from_path)
        return table, Converter(table, self.reading, origin.number * FILE_STRIDE, subject)

    def _by_file(self, batch: pa.RecordBatch) -> Iterator[tuple[Origin, Any]]:
        if not self.origins:
            yield Origin(self.name, 0), batch
            return
        files, codes, complete = labels.encode(batch.column(_FILE), ())
        for code, uri in enumerate(files.to_pylist()):
            origin = self.origins.get(path_key(unquote(uri)))
            if origin is None and (uri or not complete or self._is_named_by_file):
                raise InputError(
                    f"Spark cannot tell which file a row of {self.name} came from. "
                    "Name its series with --subject and its order with --time."
                )
            part = batch if len(files) == 1 else batch.filter(arrays.from_numpy(codes == code))
            yield origin or Origin(self.name, 0), part

    @property
    def _is_named_by_file(self) -> bool:
        return self.reading.layout.has_subject and not self.reading.layout.subject
