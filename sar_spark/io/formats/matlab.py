"""MATLAB files: the vectors of one length are the columns."""

from __future__ import annotations

import io
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from sar_spark.errors import InputError
from sar_spark.io import arrays, columns, limits
from sar_spark.io.blob import Blob
from sar_spark.io.request import Request
from sar_spark.io.table import MemoryTable, NoTableError, Table
from sar_spark.io.values import cells

_HEADER = 128
_COMPRESSED = 15  # the type of a packed variable


def open_matlab(blob: Blob, request: Request) -> Table:
    """Reads the variables that are as long as y, or else as the longest."""
    if blob.head(10) == b"MATLAB 7.3":
        raise InputError(f"{blob.name} is a MATLAB 7.3 file. Save it with save(..., '-v7').")
    variables = _load(blob)
    vectors = dict(pair for name in variables for pair in _vectors(name, variables[name]))
    if not vectors:
        raise NoTableError(
            f"{blob.name} holds no vectors of numbers. Save the signals as plain arrays, since "
            "a table, timeseries or iddata object can only be read by MATLAB."
        )
    names = list(vectors)
    # A struct's field goes by its own name, where no other has it.
    fields = [name.rpartition(".")[2] for name in names]
    names = [f if fields.count(f) == 1 else name for name, f in zip(names, fields, strict=True)]
    lengths = [len(vector) for vector in vectors.values()]
    length = next((lengths[n] for n in columns.places_of(request.y, names)), max(lengths))
    # The columns of a matrix u are all inputs.
    is_matrix = any(np.ndim(value) == 2 for value in _named("u", variables))
    inputs = tuple(name for name in names if is_matrix and re.fullmatch(r"[uU]\d+", name))
    needed = (*(request.time or ("time",)), *(request.subject or ("subject",)))
    needed += (*(extra.name for extra in request.extras), *filter(None, [request.series]))
    for name in (*(("u", *inputs) if request.u is None else request.u), *needed):
        for place in columns.places_of(name, names):
            if lengths[place] != length:
                raise InputError(
                    f"{blob.name}: {names[place]!r} has {lengths[place]} values, but the output "
                    f"has {length}. Save them with one length."
                )
    pairs = zip(names, vectors.values(), strict=True)
    table = MemoryTable(blob.name, [pair for pair in pairs if len(pair[1]) == length], "MATLAB")
    table.inputs = inputs
    return table


def _named(name: str, variables: dict[str, Any]) -> Iterator[Any]:
    for key, value in variables.items():
        if isinstance(value, dict):
            yield from _named(name, value)
        elif key.lower() == name:
            yield value


def _load(blob: Blob) -> dict[str, Any]:
    from scipy.io import matlab

    content = blob.whole()
    try:
        limits.check_whole(_unpacked_size(content), blob.name)
        variables = matlab.loadmat(io.BytesIO(content), simplify_cells=True)
    except InputError:
        raise
    except (
        matlab.MatReadError,
        ValueError,
        TypeError,
        IndexError,
        zlib.error,
        struct.error,
    ) as error:
        raise InputError(
            f"{blob.name} is no MATLAB file, or is damaged or cut short ({error}). Save it again."
        ) from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _unpacked_size(content: bytes) -> int:
    """Adds up the sizes that the variables state, looking inside the compressed ones."""
    order = {b"IM": "<II", b"MI": ">II"}.get(content[_HEADER - 2 : _HEADER])
    total, position = 0, _HEADER
    while order and position + 8 <= len(content):
        kind, size = struct.unpack_from(order, content, position)
        start, position = position + 8, position + 8 + size
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(content[start : start + 4096], 8)
            size = struct.unpack(order, tag)[1]
        total += size
    return total


def _vectors(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yields a variable's named vectors. A matrix `u` gives `u1`, `u2`... along its longer side."""
    if isinstance(value, dict):
        for field, part in value.items():
            yield from _vectors(f"{name}.{field}", part)
    elif isinstance(value, np.ndarray) and value.size > 1:
        if value.ndim == 1 and value.dtype.kind in "biuf":
            yield name, arrays.from_numpy(value.astype(value.dtype.newbyteorder("=")))
        elif value.ndim == 1 and all(isinstance(cell, str) for cell in value):
            yield name, cells.column_of([str(cell) for cell in value])
        elif value.ndim == 2:
            for number, part in enumerate(value.T if len(value) >= len(value.T) else value, 1):
                yield from _vectors(f"{name}{number}", part)
