"""Writing an output table: one CSV file, or Parquet."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sar_spark import readers
from sar_spark.engine.flow import Engine
from sar_spark.errors import InputError
from sar_spark.pipeline.engines import paths_in
from sar_spark.results.spreadsheet import write_csv
from sar_spark.storage import files
from sar_spark.storage.location import Location
from sar_spark.storage.resolve import locate

_PART = re.compile(r"part-\d+.*\.parquet|[._].*")
_ORDER = ("subject", "time")


def destination(output: Any, engine: Engine, data: Any = None) -> Location:
    """Where the table goes, once it is clear that writing there destroys nothing else."""
    place = locate(output, engine.spark)
    if files.is_folder(place):
        strangers = [e.base_name for e in files.listing(place) if not _PART.fullmatch(e.base_name)]
        if strangers or _is_csv(place):
            holding = f" that holds {strangers[0]}" if strangers else ""
            raise InputError(
                f"{place} is a folder{holding}, and the table would replace it. Name a file, "
                f"such as {place / 'table.parquet'}."
            )
    if files.exists(place) and (paths := paths_in(data)) and not readers.needs_spark(data):
        for file in readers.list_files(paths, engine.spark).files:
            if f"{file.location.uri}/".startswith(f"{place.uri}/"):
                raise InputError(f"{place} is among the inputs. Write the table somewhere else.")
    files.check_writable(place.parent)
    return place


def write_table(table: Any, engine: Engine, place: Location, in_order: bool = False) -> None:
    """Write an engine's table. One file is sorted by subject and time; Spark's parts are not."""
    with files.replacing(place.parent) as staging:
        draft = staging.stage(place.name)
        if engine.spark is None:
            _write_file(table if in_order else _sorted(table), table.schema, draft)
            return
        from sar_spark.engine.spark import SparkEngine

        assert isinstance(engine, SparkEngine)
        with engine.running(f"Writing {place.name}"):
            if _is_csv(place):
                batches = engine.batches(table if in_order else table.orderBy(*_ORDER))
                first = next(batches)
                _write_file(chain([first], batches), first.schema, draft)
            elif draft.portable and not draft.is_local:  # Spark may have no connector for it
                files.make_folder(draft)
                table.mapInArrow(partial(_write_part, draft), "part int").collect()
            else:
                table.write.parquet(draft.uri)


def _is_csv(place: Location) -> bool:
    return place.name.lower().endswith(".csv")


def _sorted(reader: pa.RecordBatchReader) -> list[pa.RecordBatch]:
    return reader.read_all().sort_by([(name, "ascending") for name in _ORDER]).to_batches(2**20)


def _write_file(batches: Iterable[pa.RecordBatch], schema: pa.Schema, file: Location) -> None:
    with (
        files.explained("write", file),
        file.filesystem.open_output_stream(file.path, compression=None) as stream,
    ):
        if _is_csv(file):
            write_csv(batches, schema, stream)
            return
        labels = [field.name for field in schema if field.name in ("subject", "mode")]
        with pq.ParquetWriter(stream, schema, use_dictionary=labels) as writer:
            for batch in batches:
                writer.write_batch(batch)


def _write_part(folder: Location, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The name depends only on the partition, so a repeated task replaces its own file."""
    from pyspark import TaskContext

    context = TaskContext.get()
    assert context is not None
    for first in batches:
        name = f"part-{context.partitionId():05}.parquet"
        if folder.is_object_store:
            _write_file(chain([first], batches), first.schema, folder / name)
        else:
            with files.replacing(folder) as staging:
                _write_file(chain([first], batches), first.schema, staging.stage(name))
    yield from ()
