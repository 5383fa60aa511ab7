"""JSON Lines, which is read in blocks, and JSON documents, which are read whole."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import arrays, limits
from sar_spark.io.columns import places_of
from sar_spark.io.request import Request
from sar_spark.io.table import (
    Batch,
    EmptyFileError,
    MemoryTable,
    NoTableError,
    Table,
    Wanted,
)
from sar_spark.io.text.lines import LineBlock, LineTable, Text
from sar_spark.io.values import cells

Record = dict[str, Any]
Columns = dict[str, Sequence[Any]]

_FIRST_RECORDS = 2000  # these name the columns of JSON Lines
_KEY_SEARCH = 4 * limits.MEGABYTE


def open_json(text: Text, request: Request) -> Table:
    """Opens JSON Lines, or finds the table within a JSON document."""
    first, _, rest = text.head.lstrip().partition(text.newline)
    if first.startswith(b"{") and first.rstrip().endswith(b"}"):
        several = rest.lstrip().startswith(b"{")
        if several or (text.is_complete and b"[" not in first and first.count(b"{") == 1):
            return JsonLinesTable(text, request)
    name = text.blob.name
    document = _load(text.whole(), name)
    if not document:
        raise EmptyFileError(f"{name} is empty. Export it again.")
    columns = _find_columns(document, name, request.y)
    if not columns:
        raise NoTableError(
            f"{name} is JSON that holds no table. It should be a list of records, an object of "
            "lists, or a record on each line."
        )
    return MemoryTable(name, [(key, cells.column_of(v)) for key, v in columns.items()], "JSON")


def _load(content: str, name: str) -> Any:
    try:
        return json.loads(content, strict=False)
    except (ValueError, RecursionError) as error:
        near = content[max(getattr(error, "pos", 0) - 40, 0) :][:80]
        raise InputError(
            f"{name} is not valid JSON, or is cut short: {getattr(error, 'msg', error)} near "
            f"{near!r}. Export it again."
        ) from None


def _flat(record: Record, prefix: str = "") -> Record:
    """Flattens nested objects, so that {"value": {"bpm": 60}} has the column `value.bpm`."""
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < 8:
            flat |= _flat(value, f"{prefix}{key.strip()}.")
        else:
            flat[prefix + key.strip()] = value
    return flat


def _names(records: Iterable[Record], name: str) -> list[str]:
    names = list(dict.fromkeys(key for record in records for key in record))
    limits.check_columns(len(names), name)
    return names


def _find_columns(document: Any, name: str, y: str) -> Columns:
    """Finds the columns in any usual layout. pandas' index is named "", as in a CSV file."""
    if isinstance(document, list):
        return _from_records(document, name)
    parts = list(document.values())
    if all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        if places_of(y, list(parts[0])) and not places_of(y, list(document)):
            return {"": list(document)} | _from_records(parts, name)
        return {"": list(parts[0])} | {
            key: [part[row] for row in parts[0]] for key, part in document.items()
        }
    lists = {key: value for key, value in _flat(document).items() if isinstance(value, list)}
    if "columns" in lists and "data" in lists:
        return _from_rows(lists, name)
    tables = {key: _from_records(value, name) for key, value in lists.items()}
    with_y = [key for key, table in tables.items() if places_of(y, list(table))]
    if len(with_y) > 1:
        raise InputError(
            f"{name} has {y!r} in several lists ({', '.join(map(repr, with_y[:5]))}). "
            "Save each as a file of its own, or all as one list with a subject in each record."
        )
    longest = max(lists, key=lambda key: len(lists[key]), default="")
    if with_y or tables.get(longest):
        return tables[(with_y or [longest])[0]]
    length = len(lists.get(longest, ()))
    for key, value in lists.items():
        if len(value) != length and any(places_of(own, [key]) for own in (y, "u", "time")):
            raise InputError(
                f"{name}: {key!r} has {len(value)} values, but {longest!r} has {length}. "
                "Save them with one length."
            )
    return {key: value for key, value in lists.items() if length and len(value) == length}


def _from_records(records: list[Any], name: str) -> Columns:
    if all(isinstance(row, list) and len(row) == len(records[0]) > 1 for row in records):
        return {f"column{n}": line for n, line in enumerate(zip(*records, strict=True), 1)}
    if not all(isinstance(record, dict) for record in records):
        return {}
    records = [_flat(record) for record in records]
    return {key: [record.get(key) for record in records] for key in _names(records, name)}


def _from_rows(lists: dict[str, list[Any]], name: str) -> Columns:
    titles, rows = list(map(str, lists["columns"])), lists["data"]
    if not all(isinstance(row, list) and len(row) == len(titles) for row in rows):
        raise InputError(f"{name} has rows that do not match its columns. Export it again.")
    index = {"": lists["index"]} if len(lists.get("index", ())) == len(rows) > 0 else {}
    return {**index, **{title: [row[n] for row in rows] for n, title in enumerate(titles)}}


def _later_keys(text: Text, names: list[str]) -> list[str]:
    """Returns the names that occur as keys further on.

    Spark leaves out a key whose value is null, so the first records may all lack it.
    """
    if not names:
        return []
    data = text.head if text.is_complete else text.head + text.blob.head(_KEY_SEARCH)
    keys = {name: re.escape(json.dumps(name, ensure_ascii=False).encode()) for name in names}
    return [name for name, key in keys.items() if re.search(key + rb"\s*:", data)]


class JsonLinesTable(LineTable):
    """A file with one JSON object on each line. Its first records name the columns."""

    def __init__(self, text: Text, request: Request) -> None:
        self.name = text.blob.name
        lines = [text.decode(line) for line in text.first_lines(_FIRST_RECORDS)]
        # Most lines have the same keys, so only the first of each kind need be parsed.
        kinds = {
            re.sub(r':\s*("(?:[^"\\]|\\.)*"|[^,{}"]*)', "", line): line for line in lines[::-1]
        }
        records = self._records([*lines[:20], *kinds.values()])
        names = _names(records, self.name)
        asked = (request.y, *(("u",) if request.u is None else request.u))
        asked += (*(extra.name for extra in request.extras), *filter(None, [request.mode]))
        names += _later_keys(text, [name for name in asked if not places_of(name, names)])
        super().__init__(text, names, "JSON Lines")
        self._kinds = [{type(r.get(name)) for r in records} - {type(None)} for name in self.names]
        self._tries_types = True

    def _records(self, lines: Iterable[str]) -> list[Record]:
        records = [_load(line, self.name) for line in lines if line.strip()]
        if not all(isinstance(record, dict) for record in records):
            raise InputError(f"{self.name} has a line that is not a JSON object. Remove it.")
        return [_flat(record) for record in records]

    def parse(self, block: LineBlock, wanted: Wanted) -> Batch:
        if self._tries_types:
            with suppress(pa.ArrowInvalid):
                batch = self._by_arrow(block, wanted)
                # Arrow finds nothing under a key that is nested, or spelled another way.
                if not any(column.null_count for column in batch.values()) or self._is_flat(block):
                    return batch
            self._tries_types = False
        try:
            records = self._records(block.content().decode().split(self.text.newline.decode()))
        except UnicodeDecodeError as error:
            raise self.text.wrong_encoding(block.data[max(error.start - 20, 0) :]) from None
        return {n: cells.column_of([r.get(self.names[n]) for r in records]) for n in wanted}

    def _is_flat(self, block: LineBlock) -> bool:
        return not any("." in name for name in self.names) and b' ":' not in block.data

    def _by_arrow(self, block: LineBlock, wanted: Wanted) -> Batch:
        from pyarrow import json as arrow_json

        schema = pa.schema([(self.names[n], self._type(n, role)) for n, role in wanted.items()])
        table = arrow_json.read_json(
            pa.BufferReader(block.buffer()),
            arrow_json.ReadOptions(use_threads=False, block_size=block.end + 1),
            arrow_json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
        table.validate(full=True)
        return {place: arrays.whole_array(table.column(self.names[place])) for place in wanted}

    def _type(self, place: int, role: str) -> pa.DataType:
        """Chooses a column's type, since Arrow would read timestamps and apply their offsets."""
        kinds = self._kinds[place]
        if str in kinds:
            return pa.string()
        if kinds == {bool}:
            return pa.bool_()
        return pa.int64() if kinds == {int} and role != "number" else pa.float64()
