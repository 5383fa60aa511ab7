"""Files that tasks cannot open themselves: Spark fetches them, and the same code converts them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyarrow import fs
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sar_spark.errors import InputError
from sar_spark.readers.blob import Blob, blaming
from sar_spark.readers.columnar import OrcTable, ParquetTable
from sar_spark.readers.convert import Converter, Reading
from sar_spark.readers.files import sample_rows
from sar_spark.readers.frames import Origin, SparkTable, path_key, select
from sar_spark.readers.limits import MEGABYTE
from sar_spark.readers.lines import BLOCK, Block, LineTable
from sar_spark.readers.listing import InputFile
from sar_spark.readers.source import Convert
from sar_spark.readers.table import Table
from sar_spark.readers.tasks import read_file
from sar_spark.series.rows import Rows

LARGE = 128 * MEGABYTE  # a larger file is split by Spark, if its form allows
_LARGEST_WHOLE = 1024 * MEGABYTE

Frame = tuple[DataFrame, Convert]


def file_frames(files: Sequence[InputFile], reading: Reading, spark: Any) -> list[Frame]:
    if spark is None:
        raise InputError(f"{files[0].location} is to be read by Spark. Use --engine spark.")
    whole, frames = [], []
    alike: dict[tuple[Any, ...], list[InputFile]] = {}
    for file in files:
        if not file.size:
            continue
        with blaming(file.location.uri):
            table = file.open(reading.request) if file.size > LARGE else None
            if table and (form := _columnar_form(table, file)):
                alike.setdefault(form, []).append(file)
            elif isinstance(table, LineTable) and table.can_split and reading.layout.time:
                frames.append(_lines(file, table, reading, spark))
            else:
                whole.append(file)
    frames += [_columnar(group, form[0], reading, spark) for form, group in alike.items()]
    return [*frames, _whole(whole, reading, spark)] if whole else frames


def literal(uri: str) -> str:
    """Spark takes every path as a glob."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", uri)


def _detached(file: InputFile) -> InputFile:
    """Without its file system, which cannot travel to a task."""
    return replace(file, location=replace(file.location, filesystem=fs.LocalFileSystem()))


def _whole(files: Sequence[InputFile], reading: Reading, spark: Any) -> Frame:
    for file in files:
        if file.size > _LARGEST_WHOLE:
            raise InputError(
                f"{file.location} can be reached only by Spark, and in its form must be fetched "
                f"whole, but is over the limit of {_LARGEST_WHOLE // MEGABYTE} MB. Save it as "
                "several files, or as plain CSV or microsecond Parquet with a time column."
            )
        if file.location.name.startswith(("_", ".")):
            raise InputError(f"{file.location} has a name that Spark takes for hidden. Rename it.")
    frame = _load(spark, "binaryFile", files).select("path", "content")
    return frame, _WholeFiles({path_key(f.location.uri): _detached(f) for f in files}, reading)


def _load(spark: Any, form: str, files: Sequence[InputFile]) -> DataFrame:
    reader = spark.read.format(form).option("recursiveFileLookup", "true")  # so, no partitions
    try:
        frame: DataFrame = reader.load([literal(file.location.uri) for file in files])
        frame.columns  # noqa: B018  Spark Connect looks only when asked
    except AnalysisException as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"Spark cannot read {files[0].location}: {cause}") from error
    return frame


@dataclass(frozen=True)
class _WholeFiles:
    files: Mapping[str, InputFile]
    reading: Reading

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Rows]:
        for batch in batches:
            for path, content in zip(batch.column(0).to_pylist(), batch.column(1), strict=True):
                file, data = self.files[path_key(path)], content.as_buffer()
                blob = Blob(file.location.uri, len(data), partial(pa.BufferReader, data))
                yield from read_file(file, self.reading, blob=blob)


def _columnar_form(table: Table, file: InputFile) -> tuple[Any, ...] | None:
    """What files must share to be read as one DataFrame, or None if Spark's reader would differ."""
    if not isinstance(table, ParquetTable | OrcTable) or table.time or not table.suits_spark:
        return None
    kinds = tuple(map(str, table.schema.types))
    return table.facts["format"].lower(), tuple(table.names), kinds, len(file.partitions)


def _columnar(files: Sequence[InputFile], form: str, reading: Reading, spark: Any) -> Frame:
    # Spark shows an ORC timestamp as it was written, and a Parquet one in the session's zone.
    frame = _load(spark, form, files)
    table = SparkTable(frame, files[0].location.uri, in_utc=form == "parquet")
    for name, value in files[0].partitions:
        table.add_constant(name, value)
    layout = reading.layout
    by_file = files[0].partitions or not layout.time or (layout.has_subject and not layout.subject)
    origins = {
        path_key(file.location.uri): Origin(file.location.uri, file.number, file.partitions)
        for file in (files if by_file else [])
    }
    return select(table, reading, origins)


def _lines(file: InputFile, table: LineTable, reading: Reading, spark: Any) -> Frame:
    """Spark parts the lines. The driver settles whatever a task would look elsewhere for."""
    converter = Converter(table, reading)
    for _ in sample_rows(table, converter):
        pass
    request = replace(reading.request, decimal=converter.decimal, date_order=converter.date_order)
    head = table.text.blob.head(len(table.text.head) + table.text.encoding.skip)
    head = head[: head.rfind(table.text.newline) + 1]
    frame = _load(spark, "text", [file]).select(F.col("value").cast("binary"))
    return frame, _Lines(_detached(file), head, replace(reading, request=request))


@dataclass(frozen=True)
class _Lines:
    file: InputFile
    head: bytes  # from which a task learns how the file is written
    reading: Reading

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Rows]:
        name = self.file.location.uri
        with blaming(name):
            blob = Blob(name, len(self.head), partial(pa.BufferReader, self.head))
            table = self.file.open(self.reading.request, blob)
            assert isinstance(table, LineTable)
            converter = Converter(table, self.reading, self.file.number, self.file.stem)
            above = set(table.text.head[: table.skip].splitlines())
            for block in _blocks(batches, above, table.text.newline):
                yield from converter.convert([table.parse_block(block, converter.wanted)])


def _blocks(batches: Iterator[pa.RecordBatch], above: set[bytes], end: bytes) -> Iterator[Block]:
    """The lines, but for those above the data."""
    data = b""
    for batch in batches:
        lines = [line for line in batch.column(0).to_pylist() if line not in above]
        data += end.join([*lines, b""])
        if len(data) >= BLOCK:
            yield Block(data, len(data))
            data = b""
    if data:
        yield Block(data, len(data))
