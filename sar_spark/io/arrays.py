"""Converts between NumPy and Arrow by way of their buffers.

PyArrow's own `array`, `scalar` and `to_numpy` import pandas, which would add a third of a second
to every run and every worker.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

Mask = NDArray[np.bool_]


def view(column: pa.Array, dtype: DTypeLike) -> NDArray[Any]:
    """Returns a fixed-width column's memory with no copy. What lies under a null is undefined."""
    if not len(column):
        return np.empty(0, dtype)
    return np.frombuffer(column.buffers()[1], dtype, column.offset + len(column))[column.offset :]


def mask(column: pa.Array) -> Mask:
    """Converts a boolean column, with False for null."""
    if column.null_count:
        column = pc.and_kleene(column, pc.is_valid(column))
    return view(column.cast(pa.uint8()), np.bool_)


def nulls(column: pa.Array) -> Mask | None:
    """Marks the nulls of a column, or returns None if it has none."""
    return mask(pc.is_null(column)) if column.null_count else None


def from_numpy(values: NDArray[Any], missing: Mask | None = None) -> pa.Array:
    if values.dtype == np.bool_:
        return from_numpy(values.view(np.uint8), missing).cast(pa.bool_())
    valid = None if missing is None else pa.py_buffer(np.packbits(~missing, bitorder="little"))
    buffers = [valid, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def strings(texts: Sequence[str]) -> pa.StringArray:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return text_from_bytes(offsets, np.frombuffer(b"".join(encoded), np.uint8))


def text_bytes(column: pa.StringArray) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Returns a text column's (rows + 1,) offsets from 0, and the bytes that they index."""
    _, offsets, data = column.buffers()
    offsets = np.frombuffer(offsets, np.int32, column.offset + len(column) + 1)[column.offset :]
    return offsets - offsets[0], np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]


def text_from_bytes(offsets: NDArray[np.int32], data: NDArray[np.uint8]) -> pa.StringArray:
    return pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data))


def blank_out(column: pa.Array, where: pa.Array) -> pa.Array:
    """Returns the column with null in the rows that `where` marks."""
    return pc.if_else(where, pa.nulls(1, column.type)[0], column)


def only(column: pa.Array, where: Mask) -> pa.Array:
    """Returns the column, of any type, with null in the rows that `where` does not mark."""
    return column if where.all() else column.take(from_numpy(np.arange(len(where)), ~where))


def is_text(kind: pa.DataType) -> bool:
    return str(kind).removeprefix("large_").removesuffix("_view") in ("string", "binary")


def plain(column: pa.Array) -> pa.Array:
    """Casts to a type that Arrow computes with: no dictionary or float16, and text as `string`."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if isinstance(column, pa.ExtensionArray) and column.type.extension_name == "arrow.uuid":
        return strings([str(value or "") for value in column.to_pylist()])
    if pa.types.is_float16(column.type):
        return column.cast(pa.float32())
    if not is_text(column.type) and not pa.types.is_fixed_size_binary(column.type):
        return column
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:  # bytes that are no text, such as a UUID's
        return strings([(value or b"").hex() for value in column.to_pylist()])


def first_value(column: pa.Array, where: Mask | None = None) -> Any:
    """Returns the first value that is not null, or the first that a mask marks."""
    if where is None and len(column) and column[0].is_valid:
        return column[0].as_py()
    places = np.flatnonzero(mask(pc.is_valid(column)) if where is None else where)
    return column[int(places[0])].as_py() if len(places) else None


def distinct(*parts: NDArray[np.int64]) -> NDArray[np.int64]:
    """Returns the sorted distinct values. NumPy's `unique` would import its masked arrays."""
    values = np.sort(np.concatenate([np.empty(0, np.int64), *parts]))
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def whole_array(column: pa.ChunkedArray) -> pa.Array:
    if column.num_chunks == 1:
        return column.chunk(0)
    return pa.concat_arrays(column.chunks) if column.num_chunks else pa.nulls(0, column.type)
