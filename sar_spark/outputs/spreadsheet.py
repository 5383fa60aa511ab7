"""Writes CSV in which users' text stays text when a spreadsheet opens it."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NUMBER = r"^-[0-9]+(\.[0-9]+)?$"


def write_csv(
    batches: Iterable[pa.RecordBatch], schema: pa.Schema, stream: Any, delimiter: str = ","
) -> None:
    names = _inert(pa.array(schema.names, pa.string())).to_pylist()

    def written(batch: pa.RecordBatch) -> pa.RecordBatch:
        return pa.RecordBatch.from_arrays([_cells(column) for column in batch.columns], names)

    header = written(pa.RecordBatch.from_pylist([], schema)).schema
    options = csv.WriteOptions(delimiter=delimiter)
    with csv.CSVWriter(stream, header, write_options=options) as writer:
        for batch in batches:
            writer.write_batch(written(batch))


def csv_bytes(table: pa.Table) -> bytes:
    """Return the table as CSV, without its columns of lists, which no cell can hold."""
    flat = table.select([n for n, f in enumerate(table.schema) if not pa.types.is_nested(f.type)])
    sink = pa.BufferOutputStream()
    write_csv(flat.to_batches(), flat.schema, sink)
    return bytes(sink.getvalue().to_pybytes())


def _cells(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        # Spreadsheets take a time with six decimals for text.
        return pc.replace_substring_regex(column.cast(pa.string()), r"\.0+$", "")
    return _inert(column) if pa.types.is_string(column.type) else column


def _inert(text: pa.Array) -> pa.Array:
    """Put an apostrophe before any text that a spreadsheet would take for a formula."""
    active = pc.and_not(
        pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER)
    )
    return pc.if_else(active, pc.binary_join_element_wise("'", text, ""), text)
