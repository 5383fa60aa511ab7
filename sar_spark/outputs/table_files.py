"""One file of an output table, in the format that its name says."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from sar_spark.filesystem import files
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.names import DICTIONARY_COLUMNS, text_format
from sar_spark.outputs.spreadsheet import write_csv


def write_file(batches: Iterable[pa.RecordBatch], schema: pa.Schema, file: Location) -> int:
    """Returns the number of rows."""
    text, rows = text_format(file.name), 0

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal rows
        for batch in batches:
            rows += len(batch)
            yield batch

    with (
        files.explained("write", file),
        file.filesystem.open_output_stream(file.path, compression=text and text.codec) as stream,
    ):
        if text:
            write_csv(counted(), schema, stream, text.delimiter)
        else:
            labels = [name for name in schema.names if name in DICTIONARY_COLUMNS]
            with pq.ParquetWriter(stream, schema, use_dictionary=labels) as writer:
                for batch in counted():
                    writer.write_batch(batch)
    return rows
