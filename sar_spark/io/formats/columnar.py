"""Parquet and ORC, which tasks split by row groups, and Arrow's own files, which are read whole."""

from __future__ import annotations

import struct
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sar_spark.errors import InputError
from sar_spark.io import arrays, limits
from sar_spark.io.blob import ARROW_FILE, ARROW_STREAM, FEATHER_1, Blob
from sar_spark.io.table import BATCH_ROWS, Batch, MemoryTable, Span, Table, Wanted, holds_text

# Pages are fetched as they are needed, so that a huge row group is never in memory whole.
# From a disk they are read straight into place; elsewhere each request has its price.
_DISK_READ_AHEAD, _READ_AHEAD = 2**14, 4 * limits.MEGABYTE
_SAMPLE_ROWS = 50_000
_NOT_IN_SPARK = ("Time(", "UUID", "Float16", "Interval")


class ParquetTable(Table):
    """A Parquet file. A span reads the row groups whose middles lie in it."""

    can_split = True

    def __init__(self, blob: Blob) -> None:
        self._file = blob.seekable()
        self._is_near = "://" not in blob.name.removeprefix("file://")
        try:
            self._parquet = self._open()
        except pa.ArrowInvalid as error:
            raise InputError(
                f"{blob.name} is a Parquet file that is truncated or damaged: its footer cannot "
                "be read. Copy or write it again, or wait until it is complete."
            ) from error
        self.schema = self._parquet.schema_arrow
        super().__init__(blob.name, self.schema.names, "Parquet")
        self.is_large = blob.size > limits.MAX_WHOLE
        if "time" not in self.names:
            self.time = time_index(self.schema)
        if any(map(pa.types.is_timestamp, self.schema.types)):  # Spark's own type is in UTC
            old = {c.path for c in self._parquet.schema if c.physical_type == "INT96"}
            self.zones = {place: "UTC" for place, name in enumerate(self.names) if name in old}

    def may_hold_text(self, place: int) -> bool:
        return place >= len(self.schema) or holds_text(self.schema.field(place).type)

    @property
    def suits_spark(self) -> bool:
        """Whether Spark's reader agrees with ours.

        It refuses some types, even in other columns, and sees no durations or zones.
        """
        stored = [str(column.logical_type) for column in self._parquet.schema]
        odd = any("nanoseconds" in kind or kind.startswith(_NOT_IN_SPARK) for kind in stored)
        odd |= any(getattr(kind, "tz", None) not in (None, "UTC") for kind in self.schema.types)
        return not odd and not any(map(pa.types.is_duration, self.schema.types))

    def _open(self, **options: object) -> pq.ParquetFile:
        ahead = _DISK_READ_AHEAD if self._is_near else _READ_AHEAD
        return pq.ParquetFile(self._file, pre_buffer=False, buffer_size=ahead, **options)

    def _group_sizes(self) -> list[int]:
        metadata = self._parquet.metadata
        return [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]

    def first_row(self, span: Span) -> int:
        """Returns how many rows of the file come before those of the span."""
        sizes = self._group_sizes()
        return sum(sizes[group] for group in _within(Span(0, span.start), sizes))

    def _read(self, wanted: Wanted, span: Span, size: int = BATCH_ROWS) -> Iterator[Batch]:
        metadata, parquet, sizes = self._parquet.metadata, self._parquet, self._group_sizes()
        labels = [place for place, role in wanted.items() if role == "label"]
        texts = [self.names[place] for place in labels if arrays.is_text(self.schema.types[place])]
        if texts:
            parquet = self._open(metadata=metadata, read_dictionary=texts)
        names = [self.names[place] for place in wanted]
        for groups in _bundles(_within(span, sizes), sizes):
            for batch in parquet.iter_batches(size, groups, names, use_threads=False):
                yield {place: batch.column(self.names[place]) for place in wanted}

    def _sample(self, wanted: Wanted) -> Iterator[Batch]:
        for batch in self._read(wanted, Span(0, 1), _SAMPLE_ROWS):
            yield batch
            break


class OrcTable(Table):
    """An ORC file. A span reads the stripes whose middles lie in it."""

    can_split = True

    def __init__(self, blob: Blob) -> None:
        from pyarrow import orc

        self._blob, self._orc = blob, orc.ORCFile(blob.seekable())
        self.schema = self._orc.schema
        super().__init__(blob.name, self.schema.names, "ORC")
        self.suits_spark = "`" not in "".join(self.names)  # Spark cuts a name at a backtick
        self.is_large = blob.size > limits.MAX_WHOLE

    def may_hold_text(self, place: int) -> bool:
        return place >= len(self.schema) or holds_text(self.schema.field(place).type)

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        for batch in self._batches([self.names[place] for place in wanted], span):
            yield {place: batch.column(self.names[place]) for place in wanted}

    def _batches(self, names: list[str], span: Span) -> Iterator[pa.RecordBatch]:
        """Yields the span's stripes or, where they are huge, streams the file from its start.

        Arrow reads a stripe only whole, and cannot start a stream within a file.
        """
        if self._orc.nrows <= limits.MAX_STRIPE_ROWS * self._orc.nstripes:
            for stripe in _within(span, [1] * self._orc.nstripes):
                yield self._orc.read_stripe(stripe, names)
        elif span.start == 0:
            from pyarrow.dataset import OrcFileFormat

            file = OrcFileFormat().make_fragment(_without_python(self._blob.seekable()))
            yield from file.to_batches(columns=names, batch_readahead=0, use_threads=False)


def _without_python(file: pa.NativeFile) -> pa.NativeFile:
    """Copies a file that is in Python's memory into Arrow's.

    A scanner's thread that lets go of Python's bytes while Python exits aborts the process.
    """
    if not isinstance(file, pa.BufferReader):
        return file
    copy = pa.BufferOutputStream()
    copy.write(file.read_buffer())
    return pa.BufferReader(copy.getvalue())


def _within(span: Span, sizes: Sequence[int]) -> list[int]:
    """Returns the groups whose middle lies in the span."""
    rows = np.array(sizes, np.float64)
    middles = (np.cumsum(rows) - rows / 2) / max(rows.sum(), 1)
    return np.flatnonzero((span.start <= middles) & (middles < span.stop) & (rows > 0)).tolist()


def _bundles(groups: Sequence[int], sizes: Sequence[int]) -> Iterator[list[int]]:
    """Batches small groups together and large ones alone, since a reader keeps all it reads."""
    bundle: list[int] = []
    rows = 0
    for group in groups:
        if bundle and rows + sizes[group] > BATCH_ROWS:
            yield bundle
            bundle, rows = [], 0
        bundle.append(group)
        rows += sizes[group]
    if bundle:
        yield bundle


def time_index(schema: pa.Schema) -> tuple[str, ...]:
    """Returns the column that holds the DatetimeIndex of a saved pandas frame, if any."""
    if not any(map(pa.types.is_timestamp, schema.types)):
        return ()
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    return tuple(f.name for f in schema if f.name in index and pa.types.is_timestamp(f.type))[:1]


def open_arrow(blob: Blob) -> Table:
    """Reads an Arrow file, an Arrow stream or a Feather file into memory."""
    content = pa.py_buffer(blob.whole())
    try:
        found = _read(content, blob)
        found.validate(full=True)
        names, index = found.column_names, time_index(found.schema)
    except InputError:
        raise
    except (
        struct.error,
        ValueError,
        OverflowError,
        MemoryError,
        TypeError,
        AttributeError,
    ) as error:
        raise InputError(
            f"{blob.name} is an Arrow file that is damaged or cut short ({error}). Write it again."
        ) from error
    pairs = zip(names, map(arrays.whole_array, found.columns), strict=True)
    table = MemoryTable(blob.name, list(pairs), "Arrow")
    if "time" not in table.names:
        table.time = index
    return table


def _read(content: pa.Buffer, blob: Blob) -> pa.Table:
    if blob.magic == FEATHER_1:  # which is never packed
        from pyarrow import feather

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the format is old
            return feather.read_table(pa.BufferReader(content), use_threads=False)
    if blob.magic == ARROW_FILE:  # a stream, and then a footer that only repeats it
        if content[-6:].to_pybytes() != ARROW_FILE[:6]:
            raise ValueError("it has no footer")
        content = content[max(content[:64].to_pybytes().find(ARROW_STREAM), len(ARROW_FILE)) :]
    limits.check_whole(_unpacked_size(content), blob.name)
    options = pa.ipc.IpcReadOptions(use_threads=False)
    return pa.ipc.open_stream(content, options=options).read_all()


def _unpacked_size(stream: pa.Buffer) -> int:
    """Adds up the sizes that compressed buffers state, since Arrow tells only by unpacking."""
    total = 0
    for message in pa.ipc.MessageReader.open_stream(stream):
        if message.type not in ("record batch", "dictionary"):
            continue
        header = message.metadata.to_pybytes()
        batch = _follow(header, _follow_offset(header, 0), 2)
        if message.type == "dictionary":
            batch = _follow(header, batch, 1)
        rows = _field(header, batch, 0)
        size = struct.unpack_from("<q", header, rows)[0] if rows else 0  # a byte each, at least
        if _field(header, batch, 3):
            buffers = _follow(header, batch, 2)
            for number in range(struct.unpack_from("<I", header, buffers)[0]):
                start, length = struct.unpack_from("<qq", header, buffers + 4 + 16 * number)
                size += max(struct.unpack_from("<q", message.body, start)[0], 0) if length else 0
        total += max(size, message.body.size if message.body else 0)
    return total


def _field(data: bytes, table: int, number: int) -> int:
    """Returns where a field of a FlatBuffers table lies, or 0 if it is absent."""
    index = table - struct.unpack_from("<i", data, table)[0]
    if 4 + 2 * number >= struct.unpack_from("<H", data, index)[0]:
        return 0
    offset = struct.unpack_from("<H", data, index + 4 + 2 * number)[0]
    return offset and table + offset


def _follow(data: bytes, table: int, number: int) -> int:
    return _follow_offset(data, _field(data, table, number))


def _follow_offset(data: bytes, place: int) -> int:
    return place + int(struct.unpack_from("<I", data, place)[0])
