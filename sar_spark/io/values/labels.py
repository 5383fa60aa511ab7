"""Converts columns to labels, with work for each run of equal values and not for each row."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sar_spark.io import arrays
from sar_spark.io.values.numbers import without_missing
from sar_spark.series.rows import PART_SEPARATOR

Codes = NDArray[np.int32]

LIKE_A_NUMBER = re.compile(r"[-+−(]?[\d.,'’\s]+(e[-+]?\d+)?[-)%]?", re.IGNORECASE)


class Labels(NamedTuple):
    """A dictionary-encoded column of labels."""

    names: pa.StringArray  # distinct
    codes: Codes  # (rows,) index into `names`, or -1
    complete: bool  # no code is -1


def one_label(name: str, rows: int) -> Labels:
    return Labels(arrays.strings([name]), np.zeros(rows, np.int32), True)


def encode(column: pa.Array, missing: tuple[str, ...]) -> Labels:
    """Reads labels as written, but trimmed and with their accents composed."""
    has_dictionary = pa.types.is_dictionary(column.type)
    keys, lengths = _runs(column.indices if has_dictionary else _comparable(column))
    if len(keys) == 1 and not has_dictionary and (name := _plain_label(keys, missing)):
        return one_label(name, len(column))
    distinct = pc.dictionary_encode(keys, null_encoding="encode")
    values = column.dictionary.take(distinct.dictionary) if has_dictionary else distinct.dictionary
    tidy = pc.dictionary_encode(_as_text(_comparable(values), missing))
    renumber = arrays.view(tidy.indices, np.int32)
    if tidy.null_count:
        renumber = np.where(arrays.mask(pc.is_null(tidy)), np.int32(-1), renumber)
    codes = renumber[arrays.view(distinct.indices, np.int32)]
    return Labels(
        tidy.dictionary, codes if lengths is None else codes.repeat(lengths), not tidy.null_count
    )


def _plain_label(key: pa.Array, missing: tuple[str, ...]) -> str | None:
    """Returns the one label if it needs no tidying, which spares most batches Arrow's calls."""
    if pa.types.is_integer(key.type) and not key.null_count:
        return str(key[0].as_py())
    name = key[0].as_py() if pa.types.is_string(key.type) else None
    is_plain = name and name.isascii() and name.isprintable() and name == name.strip()
    return (
        name
        if name and is_plain and name.lower() not in (m.strip().lower() for m in missing)
        else None
    )


def _comparable(column: pa.Array) -> pa.Array:
    if isinstance(column, pa.ExtensionArray) and column.type.extension_name != "arrow.uuid":
        column = column.storage
    return column.cast(pa.binary()) if "binary" in str(column.type) else arrays.plain(column)


def _runs(keys: pa.Array) -> tuple[pa.Array, NDArray[np.int64] | None]:
    """Returns each run's first key and its length, or the keys themselves where runs are short."""
    if keys.null_count or len(keys) < 2:
        return keys, None
    if pa.types.is_integer(keys.type):
        numbers = arrays.view(keys, f"i{keys.type.bit_width // 8}")
        changes = numbers[1:] != numbers[:-1]
    else:
        changes = arrays.mask(pc.not_equal(keys[1:], keys[:-1]))
    if np.count_nonzero(changes) > len(keys) // 4:
        return keys, None
    bounds = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(keys)]])
    return keys.take(arrays.from_numpy(bounds[:-1])), bounds[1:] - bounds[:-1]


def _as_text(values: pa.Array, missing: tuple[str, ...]) -> pa.Array:
    if pa.types.is_integer(values.type):
        return values.cast(pa.string())
    if pa.types.is_floating(values.type):
        values = values.cast(pa.string()).cast(pa.float64())  # 0.1 stays 0.1 from float32
        texts = [_float_label(value) for value in values.to_pylist()]
        return without_missing(arrays.strings(texts), missing)
    if pa.types.is_binary(values.type):
        values = arrays.strings([_bytes_label(value or b"") for value in values.to_pylist()])
    text = without_missing(values.cast(pa.string()), missing)
    letters = arrays.text_bytes(text)[1]
    if letters.all() and letters.max(initial=0) < 128:
        return text
    import unicodedata  # Arrow's own NFC leaves accents apart

    composed = [unicodedata.normalize("NFC", label or "") for label in text.to_pylist()]
    unpadded = [label.rstrip("\0") for label in composed]  # as fixed-width exports leave them
    return without_missing(arrays.strings(unpadded), missing)


def _bytes_label(value: bytes) -> str:
    text = value.decode(errors="replace")
    return text if text.isprintable() and "\ufffd" not in text else value.hex()


def _float_label(value: float | None) -> str:
    if value is None:
        return ""
    return str(int(value)) if value.is_integer() else repr(value)


def join(parts: Sequence[Labels], separator: str = PART_SEPARATOR) -> Labels:
    """Makes one label of several columns. It is missing where any part is."""
    joined = parts[0]
    for part in parts[1:]:
        complete = joined.complete and part.complete
        absent = None if complete else (joined.codes < 0) | (part.codes < 0)
        pairs = joined.codes.astype(np.int64) << 32 | part.codes
        keys, lengths = _runs(arrays.from_numpy(pairs, absent))
        distinct = pc.dictionary_encode(keys)
        seen = arrays.view(distinct.dictionary, np.int64)
        names = pc.binary_join_element_wise(
            joined.names.take(arrays.from_numpy(seen >> 32)),
            part.names.take(arrays.from_numpy(seen & 0xFFFFFFFF)),
            arrays.strings([separator])[0],
        )
        codes = arrays.view(distinct.indices, np.int32)
        codes = codes.copy() if lengths is None else codes.repeat(lengths)
        if absent is not None:
            codes[absent] = -1
        joined = Labels(names, codes, complete)
    return joined
