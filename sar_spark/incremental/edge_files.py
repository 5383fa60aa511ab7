"""The files of rows in a state: the blocks' edges, and rows that are kept for a later night.

Tasks read and write them. Where tasks cannot reach the state, the driver relays the bytes.
"""

from __future__ import annotations

import posixpath
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from sar_spark.engine.flow import Flow, Input, Message, Step
from sar_spark.filesystem import files
from sar_spark.filesystem.faults import AccessError
from sar_spark.filesystem.location import Location
from sar_spark.incremental import commits, contents
from sar_spark.io.joins.sides import together
from sar_spark.io.request import Source
from sar_spark.passes.dataset import Dataset, engine_for_size
from sar_spark.series.chunks import in_chunks
from sar_spark.series.ingest import with_hidden_columns, with_known_modes
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import Rows
from sar_spark.series.series import Series, sort_rows
from sar_spark.store.state_schema import Block, EdgeFile

_FILE_ROWS = 2**20


class StoredEdges(NamedTuple):
    """The rows of one file, and the block that it belongs to."""

    block: Block
    pieces: Series


class WrittenEdges(NamedTuple):
    """A task's report of a file. The driver gets only that of the attempt which Spark accepts."""

    folder: str
    file: EdgeFile
    size: int
    content: bytes | None  # if the driver is to write it


@dataclass(frozen=True)
class EdgeFiles:
    """Reads and writes the files of rows. It is all that tasks are given of the state."""

    name: str  # the state's, for messages
    draft: Location | None  # this run's data folder, or None if tasks cannot reach the state

    def reading(self, state: Location, blocks: Sequence[Block], apply: Step, spark: Any) -> Input:
        """Returns an input that gives `apply` a `StoredEdges` for each file of the blocks."""
        stored = [
            (block, state / str(block.folder) / file.name)
            for block in blocks
            for file in block.files
        ]
        if self.draft is not None:
            return Input([partial(self._read, *entry) for entry in stored], (), apply)
        with commits.reading(state):
            if state.portable or not stored:
                fetched = [(block, files.read_bytes(file)) for block, file in stored]
                return Input([partial(self._parse, *entry) for entry in fetched], (), apply)
            for _, file in stored:
                if not files.exists(file):
                    raise FileNotFoundError(f"{file} is absent")
        from sar_spark.filesystem.hadoop import literal

        frame = spark.read.format("binaryFile").load([literal(file.uri) for _, file in stored])
        by_name = {file.name: block for block, file in stored}
        return Input(
            (), [(frame.select("path", "content"), partial(self._fetched, by_name))], apply
        )

    def write(self, folder: str, pieces: Series) -> WrittenEdges:
        """Writes rows under a new name, so that no attempt of a task can spoil another's file."""
        file = EdgeFile(f"edges-{uuid.uuid4().hex}.parquet", len(pieces.time))
        content = contents.series_bytes(pieces)
        if self.draft is None:
            return WrittenEdges(folder, file, len(content), content)
        self._check_shared()
        files.write_bytes(self.draft.parent / folder / file.name, content)
        return WrittenEdges(folder, file, len(content), None)

    def _check_shared(self) -> None:
        if self.draft is not None and self.draft.is_local and not files.exists(self.draft):
            raise AccessError(f"A task does not see the folder {self.name}.")

    def _read(self, block: Block, file: Location) -> Iterator[StoredEdges]:
        self._check_shared()
        with commits.reading(self.name):
            content = files.read_bytes(file)
        return self._parse(block, content)

    def _fetched(
        self, blocks: Mapping[str, Block], batches: Iterator[pa.RecordBatch]
    ) -> Iterator[StoredEdges]:
        for batch in batches:
            for path, content in zip(batch["path"].to_pylist(), batch["content"], strict=True):
                yield from self._parse(blocks[posixpath.basename(path)], content.as_buffer())

    def _parse(self, block: Block, content: bytes | pa.Buffer) -> Iterator[StoredEdges]:
        with commits.reading(self.name):
            pieces = contents.series_from(content)
        yield StoredEdges(block, pieces)


def receive(state: Location, written: WrittenEdges) -> WrittenEdges:
    """Writes a file that a task has relayed, and returns the report without its content."""
    if written.content is not None:
        files.write_bytes(state / written.folder / written.file.name, written.content)
    return written._replace(content=None)


def accept(state: Location, block: Block, written: Sequence[WrittenEdges]) -> Block:
    """Returns the block with the files that were reported, and removes those of other attempts."""
    own = [report for report in written if report.folder == block.folder]
    if not own:
        return replace(block, folder=None)
    folder = state / str(block.folder)
    sizes = {entry.base_name: entry.size for entry in files.listing(folder)}
    for report in own:
        if sizes.pop(report.file.name, None) != report.size:
            raise AccessError(
                f"{folder / report.file.name} is not as its task wrote it. The state is unchanged; "
                "try again."
            )
    for name in sizes:
        files.remove(folder / name)
    return replace(block, files=tuple(report.file for report in own))


def keep_rows(dataset: Dataset, state: Location, folder: str, edge_files: EdgeFiles) -> Block:
    """Stores the dataset's rows as they were read, so that the next night needs no old file."""
    source = dataset.source
    writing = dataset.input(partial(_written, dataset.preparation, edge_files, folder))
    engine = engine_for_size(dataset.engine, source.frames, source.size or 0)
    written = [receive(state, file) for file in engine.stream(Flow("Keeping the rows", writing))]
    return accept(state, Block(folder=folder), written)


def with_kept_rows(
    dataset: Dataset, state: Location, kept: Block, edge_files: EdgeFiles
) -> Dataset:
    """Returns a dataset of the rows that `keep_rows` stored, and then its own."""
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
