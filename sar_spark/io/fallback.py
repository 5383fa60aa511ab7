"""Has Spark fetch the files that tasks cannot open themselves.

That is needed where only the driver's JVM reaches the file system. Large Parquet and ORC files go
through Spark's own readers. Any other comes as bytes, whole or in pieces, which the task then
parses with the same code as any file.
"""

from __future__ import annotations

import codecs
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sar_spark.engine.cluster import task_heap
from sar_spark.errors import InputError
from sar_spark.filesystem import hadoop
from sar_spark.io.blob import Blob, blaming
from sar_spark.io.columns import places_of
from sar_spark.io.formats.columnar import OrcTable, ParquetTable
from sar_spark.io.frames import Origin, SparkTable, path_key, select
from sar_spark.io.input_file import InputFile
from sar_spark.io.limits import MEGABYTE
from sar_spark.io.paths import FILE_DATE, PACKED
from sar_spark.io.request import Convert, Layout
from sar_spark.io.table import Table
from sar_spark.io.tasks import read_file
from sar_spark.io.text.lines import BLOCK, LineBlock, LineTable
from sar_spark.io.values.convert import Converter, Reading
from sar_spark.series.rows import Rows

LARGE = 32 * MEGABYTE  # a larger file is never in Spark's heap whole, unless it is packed
_WORTH_A_FRAME = 4  # times LARGE: a text that Spark splits needs a DataFrame of its own
ALWAYS_WHOLE, _LARGEST_WHOLE = 128 * MEGABYTE, 1024 * MEGABYTE  # of a packed file
_HEAP_PER_BYTE = 8  # Spark holds several copies of a whole file
_PAGE_START = b"\x15"  # of each page of a Parquet file, and as common as any byte in other formats
# Hadoop takes what is before a colon for a scheme, when it globs and when it looks for a checksum.
_FOR_COLONS = {
    "__globPaths__": "false",
    "fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem",
    "fs.file.impl.disable.cache": "true",
}

Frame = tuple[DataFrame, Convert]


def file_frames(files: Sequence[InputFile], reading: Reading, spark: Any) -> list[Frame]:
    """Returns DataFrames that fetch the files, each with the function that makes rows of it."""
    if spark is None:
        raise InputError(f"{files[0].location} is to be read by Spark. Use --engine spark.")
    if reading.request.repeats in ("first", "last") and len(groups := _by_path(files)) > 1:
        # Spark takes the files of one frame by their size.
        return [frame for group in groups.values() for frame in file_frames(group, reading, spark)]
    whole, frames = [], []
    alike: dict[tuple[Any, ...], list[InputFile]] = {}
    cut_at: dict[bytes, list[InputFile]] = {}
    for file in files:
        if not file.size:
            continue
        with file.blamed():
            table = file.open(reading.request) if file.size > LARGE and not file.member else None
            if table and (form := _columnar_form(table, file, reading.layout)):
                alike.setdefault(form, []).append(file)
            elif (
                isinstance(table, LineTable)
                and table.can_split
                and not reading.layout.needs_order
                and table.source is None
                and file.size > _WORTH_A_FRAME * LARGE
            ):
                frames.append(_lines(file, table, reading, spark))
            elif table and not file.location.name.lower().endswith(PACKED):
                cut = table.text.newline if isinstance(table, LineTable) else _PAGE_START
                cut_at.setdefault(cut, []).append(file)
            else:
                whole.append(file)
    frames += [_columnar(group, form[0], reading, spark) for form, group in alike.items()]
    frames += [_in_pieces(group, cut, reading, spark) for cut, group in cut_at.items()]
    read = partial(read_file, reading=reading)
    return [*frames, whole_files(whole, read, spark)] if whole else frames


def _detached(file: InputFile) -> InputFile:
    """Returns the file without its file system, which cannot travel to a task."""
    return replace(file, location=replace(file.location, filesystem=fs.LocalFileSystem()))


def whole_files(
    files: Sequence[InputFile], read: Callable[..., Iterator[Any]], spark: Any
) -> Frame:
    """Returns a DataFrame with each file's content in one row, which `read` is applied to."""
    largest = max(files, key=lambda file: file.size)
    if largest.size > ALWAYS_WHOLE and largest.size > (limit := _largest_whole(spark)):
        raise InputError(
            f"{largest.location} is packed, so Spark must fetch it whole, but is over the limit of "
            f"{limit // MEGABYTE} MB that an executor's memory sets. Unpack it, or save it as "
            "several files."
        )
    groups = _by_path(files)
    frame = _load(spark, "binaryFile", [group[0] for group in groups.values()])
    known = {path: list(map(_detached, group)) for path, group in groups.items()}
    return frame.select("path", "content"), FromWholeFiles(known, read)


def _by_path(files: Sequence[InputFile]) -> dict[str, list[InputFile]]:
    groups: dict[str, list[InputFile]] = {}
    for file in files:
        groups.setdefault(path_key(file.location.uri), []).append(file)
    return groups


def _largest_whole(spark: Any) -> int:
    heap = task_heap(partial(hadoop.setting, spark=spark))
    if heap is None:
        return _LARGEST_WHOLE
    return min(_LARGEST_WHOLE, max(ALWAYS_WHOLE, heap // _HEAP_PER_BYTE))


def _load(spark: Any, form: str, files: Sequence[InputFile], **options: str) -> DataFrame:
    for file in files:
        if file.location.name.startswith(("_", ".")):
            raise InputError(f"{file.location} has a name that Spark takes for hidden. Rename it.")
    options["recursiveFileLookup"] = "true"  # so, no partitions
    uris = [file.location.uri for file in files]
    if any(":" in file.location.path for file in files):
        options |= _FOR_COLONS
    else:
        uris = list(map(hadoop.literal, uris))
    try:
        frame: DataFrame = spark.read.format(form).options(**options).load(uris)
        frame.columns  # noqa: B018  Spark Connect looks only when asked
    except AnalysisException as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"Spark cannot read {files[0].location}: {cause}") from error
    return frame


def _in_pieces(files: Sequence[InputFile], cut: bytes, reading: Reading, spark: Any) -> Frame:
    """Streams the files' bytes as "lines" that end at the byte `cut`, which is Spark's only way."""
    pieces = _load(spark, "text", files, lineSep=cut.decode()).select(
        F.input_file_name().alias("file"),
        F.input_file_block_start().alias("split"),
        F.monotonically_increasing_id().alias("place"),
        F.col("value").cast("binary"),
    )
    frame = pieces.repartition(len(files), "file").sortWithinPartitions("file", "split", "place")
    known = {path_key(file.location.uri): (_detached(file), _mark(file)) for file in files}
    return frame.select("file", "value"), FromPieces(known, cut, reading)


def _mark(file: InputFile) -> bytes:
    """Returns the file's byte-order mark, if any, since Spark drops it."""
    place = file.location
    with blaming(place.uri), place.filesystem.open_input_file(place.path) as stream:
        return codecs.BOM_UTF8 if stream.read(3) == codecs.BOM_UTF8 else b""


def _columnar_form(table: Table, file: InputFile, layout: Layout) -> tuple[Any, ...] | None:
    """Returns what files must share to be one DataFrame, or None if Spark would misread them."""
    if not isinstance(table, ParquetTable | OrcTable) or table.time or not table.suits_spark:
        return None
    is_aliased = any(places_of(name, list(table.aliases)) for name in (layout.y, *layout.u))
    if is_aliased or FILE_DATE in layout.time or file.label or layout.of_day:
        return None
    kinds = tuple(map(str, table.schema.types))
    return table.facts["format"].lower(), tuple(table.names), kinds, len(file.partitions)


def _columnar(files: Sequence[InputFile], form: str, reading: Reading, spark: Any) -> Frame:
    # Spark shows an ORC timestamp as it was written, and a Parquet one in the session's zone.
    frame = _load(spark, form, files)
    table = SparkTable(frame, files[0].location.uri, "UTC" if form == "parquet" else None)
    for name, value in files[0].partitions:
        table.add_constant(name, value)
    layout = reading.layout
    by_file = files[0].partitions or not layout.time or (layout.has_subject and not layout.subject)
    by_file = by_file or reading.request.adds_rows
    origins = {
        path_key(file.location.uri): Origin(file.location.uri, file.number, file.partitions)
        for file in (files if by_file else [])
    }
    return select(table, reading, origins)


def _lines(file: InputFile, table: LineTable, reading: Reading, spark: Any) -> Frame:
    """Has Spark split a large text into lines. The driver first settles how values are written."""
    converter = Converter(table, reading)
    for _ in converter.sample():
        pass
    request = replace(reading.request, decimal=converter.decimal, date_order=converter.date_order)
    head = table.text.blob.head(len(table.text.head) + table.text.encoding.skip)
    head = head[: head.rfind(table.text.newline) + 1]
    frame = _load(spark, "text", [file]).select(F.col("value").cast("binary"))
    return frame, FromLines(_detached(file), head, replace(reading, request=request))


@dataclass(frozen=True)
class FromWholeFiles:
    """Reads, within a task, the files whose whole content Spark has fetched."""

    files: Mapping[str, Sequence[InputFile]]  # the members, where it is an archive
    read: Callable[..., Iterator[Any]]  # of a file and, by keyword, its `blob`

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Any]:
        for batch in batches:
            for path, content in zip(batch.column(0).to_pylist(), batch.column(1), strict=True):
                files, data = self.files[path_key(path)], content.as_buffer()
                blob = Blob(files[0].location.uri, len(data), partial(pa.BufferReader, data))
                for file in files:
                    yield from self.read(file, blob=blob)


@dataclass(frozen=True)
class FromPieces:
    """Puts each file together on the task's own disk, and reads it there."""

    files: Mapping[str, tuple[InputFile, bytes]]
    cut: bytes
    reading: Reading

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Rows]:
        for uri, parts in groupby(self._joined(batches), itemgetter(0)):
            file, mark = self.files[path_key(unquote(uri))]
            with tempfile.NamedTemporaryFile(prefix="sar-spark-") as copy:
                copy.write(mark)
                copy.writelines(data for _, data in parts)
                if copy.tell() - file.size not in (0, 1):  # the last piece may have had no `cut`
                    raise InputError(f"{file.location} changed while it was read. Run again.")
                copy.truncate(file.size)
                blob = Blob(file.location.uri, file.size, partial(pa.OSFile, copy.name))
                yield from read_file(file, self.reading, blob=blob)

    def _joined(self, batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[str, bytes]]:
        for batch in batches:
            pairs = zip(batch.column(0).to_pylist(), batch.column(1).to_pylist(), strict=True)
            for uri, pieces in groupby(pairs, itemgetter(0)):
                yield uri, self.cut.join([*(piece for _, piece in pieces), b""])


@dataclass(frozen=True)
class FromLines:
    """Parses, within a task, the lines that Spark has fetched of one large text file."""

    file: InputFile
    head: bytes  # from which a task learns how the file is written
    reading: Reading

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Rows]:
        name = self.file.location.uri
        with self.file.blamed():
            blob = Blob(name, len(self.head), partial(pa.BufferReader, self.head))
            table = self.file.open(self.reading.request, blob)
            assert isinstance(table, LineTable)
            subject = self.file.subject(self.reading.request)
            converter = Converter(table, self.reading, self.file.origin, subject)
            above = set(table.text.head[: table.skip].splitlines())
            for block in _blocks(batches, above, table.text.newline):
                yield from converter.convert([table.parse_block(block, converter.wanted)])


def _blocks(
    batches: Iterator[pa.RecordBatch], above: set[bytes], end: bytes
) -> Iterator[LineBlock]:
    """Gathers lines into blocks, leaving out those of the header and the preamble."""
    data = b""
    for batch in batches:
        lines = [line for line in batch.column(0).to_pylist() if line not in above]
        data += end.join([*lines, b""])
        if len(data) >= BLOCK:
            yield LineBlock(data, len(data))
            data = b""
    if data:
        yield LineBlock(data, len(data))
