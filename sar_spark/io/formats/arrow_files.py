"""Arrow's own files and streams, and Feather."""

from __future__ import annotations

import struct
import warnings

import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import arrays, limits
from sar_spark.io.blob import ARROW_FILE, ARROW_STREAM, FEATHER_1, Blob
from sar_spark.io.formats.columnar import time_index
from sar_spark.io.table import MemoryTable, Table


def open_arrow(blob: Blob) -> Table:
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
    """Arrow tells it only by unpacking. But a packed buffer starts with its own size."""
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
    """Where a field of a FlatBuffers table lies, or 0 if it is absent."""
    index = table - struct.unpack_from("<i", data, table)[0]
    if 4 + 2 * number >= struct.unpack_from("<H", data, index)[0]:
        return 0
    offset = struct.unpack_from("<H", data, index + 4 + 2 * number)[0]
    return offset and table + offset


def _follow(data: bytes, table: int, number: int) -> int:
    return _follow_offset(data, _field(data, table, number))


def _follow_offset(data: bytes, place: int) -> int:
    return place + int(struct.unpack_from("<I", data, place)[0])
