"""The inputs of one run: the main one, and those that are joined to it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import pyarrow as pa

from sar_spark.io.archives import unpacked
from sar_spark.io.files import first_with_rows, open_listed
from sar_spark.io.input_file import InputFile
from sar_spark.io.listing import Listing
from sar_spark.io.memory import FrameTable
from sar_spark.io.opening import in_memory, open_source, table_or_files
from sar_spark.io.request import Layout, Request
from sar_spark.io.source import Convert, Kinds, ReadTask, Source
from sar_spark.io.table import Table
from sar_spark.series.rows import Rows

Change = Callable[[Rows], Rows]


@dataclass
class Side:
    name: str  # as a message calls it
    data: Any  # a listing, or a table of Spark's or in memory
    request: Request  # by which its first table is opened
    spark: Any = None
    wanted: frozenset[str] | None = None  # the files to read, if not all

    @classmethod
    def of(cls, name: str, data: Any, request: Request, spark: Any) -> Side:
        found = data if in_memory(data) else table_or_files(data, spark)
        return cls(
            name, unpacked(found, request) if isinstance(found, Listing) else found, request, spark
        )

    @property
    def files(self) -> list[InputFile]:
        return self.data.files if isinstance(self.data, Listing) else []

    @property
    def _wanted_first(self) -> list[InputFile]:
        return sorted(self.files, key=lambda file: file.location.uri not in (self.wanted or ()))

    def with_files(self, files: list[InputFile], notes: list[str]) -> Side:
        return replace(self, data=Listing(files, notes))

    @cached_property
    def table(self) -> Table:
        """The first that has rows, which tells what columns the side has."""
        if self.files:
            return first_with_rows(self._wanted_first, self.request)
        return FrameTable(self.data) if in_memory(self.data) else self.data

    def open(self, request: Request, layout: Layout | None = None) -> Source:
        if self.wanted is None:
            return open_source(self.data, request, self.spark, layout)
        files = [file for file in self.files if file.location.uri in self.wanted]
        source = open_listed(files, request, self.spark, layout, self._wanted_first)
        return replace(source, notes=source.notes + self.data.notes)


def changed(source: Source, change: Change) -> Source:
    """With each batch of rows changed where it is read."""
    return replace(
        source,
        tasks=lambda cores: [partial(_run, task, change) for task in source.tasks(cores)],
        frames=[(frame, partial(_convert, convert, change)) for frame, convert in source.frames],
        head=lambda: list(map(change, source.head())),
    )


def together(sources: list[Source]) -> Source:
    sizes = [source.size for source in sources if source.size is not None]
    return Source(
        sources[0].layout,
        lambda cores: [task for source in sources for task in source.tasks(cores)],
        [frame for source in sources for frame in source.frames],
        lambda: [rows for source in sources for rows in source.head()],
        sum(sizes) if len(sizes) == len(sources) else None,
        list(dict.fromkeys(note for source in sources for note in source.notes)),
        readings=[reading for source in sources for reading in source.readings],
        kinds=reduce(Kinds.plus, (source.kinds for source in sources)),
    )


def _run(task: ReadTask, change: Change) -> Iterator[Rows]:
    return map(change, task())


def _convert(convert: Convert, change: Change, batches: Iterator[pa.RecordBatch]) -> Iterator[Rows]:
    return map(change, convert(batches))
