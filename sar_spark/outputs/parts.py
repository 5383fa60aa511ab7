"""A DataFrame as a folder of Parquet parts, written by the tasks themselves through PyArrow.

Spark may run a task twice at once, and a copy that it kills still closes its stream, which
publishes a short but sound file. So no two attempts share a name, none writes into the table's
folder, and the driver moves there only what the accepted attempts report.
"""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sar_spark.filesystem import files
from sar_spark.filesystem.location import Location
from sar_spark.outputs.table_files import write_file

_RECEIPT = "partition long, name string, rows long"


def write_parts(frame: Any, folder: Location, attempts: Location) -> None:
    from sar_spark.engine.spark import plainly_named

    files.make_folder(attempts)
    files.make_folder(folder)
    plain, restored = plainly_named(frame)
    receipts = plain.mapInArrow(lambda b: _write_attempt(attempts, restored(b)), _RECEIPT).collect()
    files.for_each(partial(_accept, attempts, folder), receipts)


def _write_attempt(folder: Location, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    from pyspark import TaskContext

    context = TaskContext.get()
    assert context is not None
    for first in batches:
        name = f"{context.partitionId():05}-{uuid.uuid4().hex}.parquet"
        rows = write_file(chain([first], batches), first.schema, folder / name)
        receipt = {"partition": context.partitionId(), "name": name, "rows": rows}
        yield pa.RecordBatch.from_pylist([receipt])


def _accept(attempts: Location, folder: Location, receipt: tuple[int, str, int]) -> None:
    partition, name, rows = receipt
    file = attempts / name
    with files.explained("read", file), file.filesystem.open_input_file(file.path) as stream:
        stored = pq.read_metadata(stream).num_rows
    if stored != rows:
        raise RuntimeError(
            f"{file} holds {stored:,} rows, but its task wrote {rows:,}. The table is not "
            "written; run the command again."
        )
    files.move(file, folder / f"part-{partition:05}.parquet")
