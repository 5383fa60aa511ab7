"""Writes an output table from either engine, as one file or as a folder of Parquet parts."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from sar_spark.engine.flow import Engine
from sar_spark.errors import InputError
from sar_spark.filesystem import files
from sar_spark.filesystem.guard import Guard
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.names import DICTIONARY_COLUMNS, PART, text_format
from sar_spark.filesystem.recognition import is_table
from sar_spark.filesystem.resolve import locate
from sar_spark.outputs.sorting import RUN_ROWS, key_names, sorted_batches
from sar_spark.outputs.spreadsheet import write_csv

_RECEIPT = "partition long, name string, rows long"


class Destination(NamedTuple):
    """Where a table goes, with the guard of the files that it must not replace."""

    place: Location
    guard: Guard


def destination(output: Any, engine: Engine, guard: Guard) -> Destination:
    """Check that a table can and may be written to `output`, and return that destination."""
    place = locate(output, engine.spark)
    if files.is_folder(place):
        _check_folder(place)
    guard.check(place)
    text_format(place.name)  # which refuses the formats that we do not write
    files.check_writable(place.parent)
    return Destination(place, guard)


def _check_folder(folder: Location) -> None:
    """Refuse to replace a folder that is no table: whoever names one means a file in it."""
    names = (entry.base_name for entry in files.listing(folder))
    strangers = [name for name in names if name[0] not in "._" and not PART.fullmatch(name)]
    if strangers or text_format(folder.name):
        holding = f" that holds {strangers[0]}" if strangers else ""
        raise InputError(
            f"{folder} is a folder{holding}, and the table would replace it. Name a file, "
            f"such as {folder / 'table.parquet'}."
        )


def write_table(
    table: Any, engine: Engine, to: Destination, in_order: bool = False, rows: int | None = None
) -> None:
    """Write an engine's table. One file is sorted by subject and time; Spark's parts are not.

    `in_order` says that the rows are sorted already. Given the number of `rows`, or a bound on it,
    Spark's driver holds few of them at a time.
    """
    with files.replacing(to.place.parent) as staging:
        draft = staging.stage(to.place.name, to.guard.privacy.at(to.place))
        if engine.spark is None:
            write_file(table if in_order else sorted_batches(table), table.schema, draft)
        else:
            as_it_is = in_order or not text_format(draft.name)
            frame = table if as_it_is else _sorted_frame(table, rows)
            _write_frame(frame, engine, draft, staging.scratch)
        to.guard.make_way(to.place, is_table)


def _write_frame(frame: Any, engine: Engine, draft: Location, scratch: Location) -> None:
    from sar_spark.engine.spark import SparkEngine

    assert isinstance(engine, SparkEngine)
    with engine.running(f"Writing {draft.name}"):
        if text_format(draft.name):
            batches = engine.batches(frame)
            first = next(batches)
            write_file(chain([first], batches), first.schema, draft)
        elif draft.portable and not draft.is_local:  # Spark may have no connector for it
            write_parts(frame, draft, scratch)
        else:
            frame.write.parquet(draft.uri)


def _sorted_frame(frame: Any, rows: int | None) -> Any:
    keys = ["`{}`".format(name.replace("`", "``")) for name in key_names(frame.columns)]
    if "utc_offset" in frame.columns:
        from pyspark.sql.functions import expr

        keys[-1] = expr("time - make_dt_interval(0, 0, 0, utc_offset)")  # type: ignore[call-overload]
    if rows is None or rows <= RUN_ROWS:
        return frame.orderBy(*keys)
    return frame.repartitionByRange(-(-rows // RUN_ROWS), *keys).sortWithinPartitions(*keys)


def write_file(batches: Iterable[pa.RecordBatch], schema: pa.Schema, file: Location) -> int:
    """Write one file in the format that its name says, and return the number of rows."""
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


def write_parts(frame: Any, folder: Location, attempts: Location) -> None:
    """Have the tasks write a DataFrame as a folder of Parquet parts, through PyArrow.

    Spark may run a task twice at once, and a copy that it kills still closes its stream, which
    publishes a short but sound file. So no two attempts share a name, all write into the folder
    `attempts`, and the driver moves into `folder` only what the accepted attempts report.
    """
    from sar_spark.engine.spark import plainly_named

    files.make_folder(attempts)
    files.make_folder(folder)
    plain, restored = plainly_named(frame)
    receipts = plain.mapInArrow(lambda b: _write_attempt(attempts, restored(b)), _RECEIPT).collect()
    files.for_each(partial(_accept, attempts, folder), receipts)


def _write_attempt(folder: Location, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Write one task's rows under a name of their own, and yield a receipt for them."""
    from pyspark import TaskContext

    context = TaskContext.get()
    assert context is not None
    for first in batches:
        name = f"{context.partitionId():05}-{uuid.uuid4().hex}.parquet"
        rows = write_file(chain([first], batches), first.schema, folder / name)
        receipt = {"partition": context.partitionId(), "name": name, "rows": rows}
        yield pa.RecordBatch.from_pylist([receipt])


def _accept(attempts: Location, folder: Location, receipt: tuple[int, str, int]) -> None:
    """Move a part into the table, once it is seen to hold the rows that its receipt says."""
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
