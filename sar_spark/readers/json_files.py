"""JSON Lines, which is read in blocks, and JSON documents, which are read whole."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.readers import arrays, cells, limits
from sar_spark.readers.lines import Block, LineTable, Text
from sar_spark.readers.table import Batch, MemoryTable, NoTableError, Table, Wanted

Record = dict[str, Any]

_FIRST_RECORDS = 2000  # these name the columns of JSON Lines


def is_json(text: Text) -> bool:
    return re.match(rb'\s*(\{\s*["}]|\[\s*[\[{\]])', text.head) is not None


def open_json(text: Text) -> Table:
    first, _, rest = text.head.lstrip().partition(text.newline)
    if first.startswith(b"{") and first.rstrip().endswith(b"}"):
        several = rest.lstrip().startswith(b"{")
        if several or (text.is_complete and b"[" not in first and first.count(b"{") == 1):
            return JsonLinesTable(text)
    name = text.blob.name
    columns = _find_columns(_load(text.whole(), name), name)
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
    """{"value": {"bpm": 60}} has the column `value.bpm`."""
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


def _find_columns(document: Any, name: str) -> dict[str, Sequence[Any]]:
    if isinstance(document, list):
        if not all(isinstance(record, dict) for record in document):
            return {}
        records = [_flat(record) for record in document]
        return {key: [record.get(key) for record in records] for key in _names(records, name)}
    parts = list(document.values())
    if parts and all(isinstance(p, dict) and p.keys() == parts[0].keys() for p in parts):
        document = {key: list(part.values()) for key, part in document.items()}  # from pandas
    lists = {key: value for key, value in _flat(document).items() if isinstance(value, list)}
    if "columns" in lists and "data" in lists:
        rows = [row for row in lists["data"] if isinstance(row, list)]
        return _find_columns(
            [dict(zip(map(str, lists["columns"]), r, strict=False)) for r in rows], name
        )
    longest = max(lists.values(), key=len, default=[])
    if longest and isinstance(longest[0], dict):
        return _find_columns(longest, name)
    return {key: value for key, value in lists.items() if longest and len(value) == len(longest)}


class JsonLinesTable(LineTable):
    def __init__(self, text: Text) -> None:
        self.name = text.blob.name
        lines = [text.decode(line) for line in text.first_lines(_FIRST_RECORDS)]
        # Most lines have the same keys, so only the first of each kind need be parsed.
        kinds = {
            re.sub(r':\s*("(?:[^"\\]|\\.)*"|[^,{}"]*)', "", line): line for line in lines[::-1]
        }
        records = self._records([*lines[:20], *kinds.values()])
        super().__init__(text, _names(records, self.name), "JSON Lines")
        self._kinds = [{type(r.get(name)) for r in records} - {type(None)} for name in self.names]
        self._tries_types = True

    def _records(self, lines: Iterable[str]) -> list[Record]:
        records = [_load(line, self.name) for line in lines if line.strip()]
        if not all(isinstance(record, dict) for record in records):
            raise InputError(f"{self.name} has a line that is not a JSON object. Remove it.")
        return [_flat(record) for record in records]

    def parse(self, block: Block, wanted: Wanted) -> Batch:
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

    def _is_flat(self, block: Block) -> bool:
        return not any("." in name for name in self.names) and b' ":' not in block.data

    def _by_arrow(self, block: Block, wanted: Wanted) -> Batch:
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
        """Stated, since Arrow would take text for a timestamp and apply its offset."""
        kinds = self._kinds[place]
        if str in kinds:
            return pa.string()
        if kinds == {bool}:
            return pa.bool_()
        return pa.int64() if kinds == {int} and role != "number" else pa.float64()
