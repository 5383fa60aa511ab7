"""Keeps a night's rows in the state as they were read, so that the next needs no old file."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from sar_spark.engine.flow import Flow, Message
from sar_spark.filesystem.location import Location
from sar_spark.incremental.edge_files import EdgeFiles, StoredEdges, accept, receive
from sar_spark.io.joins.sides import together
from sar_spark.io.request import Source
from sar_spark.passes.dataset import Dataset, engine_for_size
from sar_spark.series.chunks import in_chunks
from sar_spark.series.ingest import with_hidden_columns, with_known_modes
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import Rows
from sar_spark.series.series import Series, sort_rows
from sar_spark.store.state_schema import Block

_FILE_ROWS = 2**20


def keep_rows(dataset: Dataset, state: Location, folder: str, edge_files: EdgeFiles) -> Block:
    source = dataset.source
    writing = dataset.input(partial(_written, dataset.preparation, edge_files, folder))
    engine = engine_for_size(dataset.engine, source.frames, source.size or 0)
    written = [receive(state, file) for file in engine.stream(Flow("Keeping the rows", writing))]
    return accept(state, Block(folder=folder), written)


def with_kept_rows(
    dataset: Dataset, state: Location, kept: Block, edge_files: EdgeFiles
) -> Dataset:
    if not kept.files:
        return dataset
    to_rows = partial(_with_levels, dataset.preparation.levels)
    source = together([kept_source(dataset, state, kept, edge_files, to_rows), dataset.source])
    return replace(dataset, source=source, rows=(dataset.rows or 0) + kept.rows)


def kept_source(
    dataset: Dataset,
    state: Location,
    kept: Block,
    edge_files: EdgeFiles,
    to_rows: Callable[[Series], Rows],
) -> Source:
    """Returns a source that reads the kept files, and turns each into rows by `to_rows`."""
    stored = edge_files.reading(state, [kept], iter, dataset.engine.spark)
    rows_of = partial(_rows_of, to_rows)
    return Source(
        dataset.source.layout,
        lambda _: [partial(rows_of, task) for task in stored.tasks],
        [(frame, partial(rows_of, convert)) for frame, convert in stored.frames],
        list,
        kept.rows * 8 * (len(dataset.preparation.columns) + 1),
    )


def _written(
    preparation: Preparation, edge_files: EdgeFiles, folder: str, batches: Iterator[Rows]
) -> Iterator[Message]:
    whole = (with_hidden_columns(rows, preparation) for rows in batches if len(rows.time))
    alike = (with_known_modes(rows, preparation) for rows in whole)
    for rows in in_chunks(alike, _FILE_ROWS):
        yield None, edge_files.write(folder, sort_rows(rows)[0])


def _rows_of(to_rows: Callable[[Series], Rows], read: Any, *batches: Any) -> Iterator[Rows]:
    stored: Iterator[StoredEdges] = read(*batches)
    return (to_rows(edges.pieces) for edges in stored)


def _with_levels(levels: tuple[str, ...], series: Series) -> Rows:
    return series.to_rows()._replace(levels=levels)
