"""The sides of a join, and the columns of time and subject by which their rows are matched."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import columns
from sar_spark.io.archives import unpacked
from sar_spark.io.files import first_with_rows, open_listed
from sar_spark.io.input_file import InputFile
from sar_spark.io.listing import Listing
from sar_spark.io.memory import FrameTable
from sar_spark.io.opening import in_memory, open_source, table_or_files
from sar_spark.io.request import Convert, Kinds, Layout, ReadTask, Request, Source
from sar_spark.io.survey.roles import guess_time
from sar_spark.io.survey.samples import Survey
from sar_spark.io.table import Table
from sar_spark.series.rows import Rows
from sar_spark.shell import option_text

Change = Callable[[Rows], Rows]


@dataclass
class Side:
    """One input of a run: the main one, or one that is joined to it."""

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
        """The first table that has rows, which tells what columns the side has."""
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
    """Returns a source that applies `change` to each batch of rows, where it is read."""
    return replace(
        source,
        tasks=lambda cores: [partial(_run, task, change) for task in source.tasks(cores)],
        frames=[(frame, partial(_convert, convert, change)) for frame, convert in source.frames],
        head=lambda: list(map(change, source.head())),
    )


def together(sources: list[Source]) -> Source:
    """Returns a source of the rows of all these, with the layout of the first."""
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


class JoinKeys(NamedTuple):
    """How one side is matched to the main input: by subject, and by time if it has one."""

    request: Request  # with the side's own time and subject
    parts: tuple[int, ...]  # of the main input's labels, that its subject's columns are

    @property
    def is_timed(self) -> bool:
        return bool(self.request.time)


def keys_of(side: Side, main: Layout, request: Request) -> JoinKeys:
    """Finds a side's time and subject, which may be named otherwise than the main input's."""
    table, survey = side.table, Survey(side.table, request)
    naming = [*(main.subject or [None] * main.has_subject), *filter(None, [main.series])]
    own = [name if name and columns.has(table, name) else None for name in naming]
    if len(main.subject) < 2 and main.has_subject and own[0] is None:
        own[0] = _subject_column(side, survey)
    is_one_row_each = any(own) and survey.rows == survey.distinct(*_places(side, own))
    request = _with_time(side, survey, main, request, bool(is_one_row_each))
    if request.time:
        return JoinKeys(_timed(side, main, request, own), ())
    if not any(own) and not (request.subject_from_filename and side.files):
        raise InputError(
            f"{option_text('--join', side.name)} has no time that can be found"
            + (
                ", nor a column that names the subject"
                if main.has_subject
                else ", and the input has no --subject"
            )
            + f" to match it by. Its columns are {columns.listed(table)}."
        )
    subject = tuple(filter(None, own))
    keyed = replace(request, subject=subject, subject_from_filename=not subject, series=None)
    return JoinKeys(keyed, tuple(n for n, name in enumerate(own) if name) or (0,))


def _places(side: Side, names: list[str | None]) -> list[int]:
    return [columns.places_in(side.table, name)[0] for name in names if name]


def _subject_column(side: Side, survey: Survey) -> str | None:
    table = side.table
    if len(table.subject) == 1:
        return table.subject[0]
    named = [n for n in survey.places if columns.SUBJECT_NAMES.fullmatch(survey.bare(n))]
    named.sort(key=lambda place: survey.bare(place).startswith(("device", "series")))
    # A table of subjects starts with their names, whatever it calls them.
    if not (named or table.time or guess_time(survey).places):
        first = [n for n in survey.places[:1] if survey.kinds[n] == "text"]
        named = [n for n in first if survey.distinct(n) == survey.rows > 1]
    return survey.name(named[0]) if named else None


def _with_time(
    side: Side, survey: Survey, main: Layout, request: Request, is_one_row_each: bool
) -> Request:
    """Finds the side's time. A date in a table of subjects, such as of enrolment, is not one."""
    table = side.table
    if main.time and all(columns.has(table, name) for name in main.time):
        return replace(request, time=main.time)
    if table.time or is_one_row_each:
        return replace(request, time=table.time)
    guess = guess_time(survey)
    time = tuple(map(survey.name, guess.places))
    return replace(request, time=time, time_unit=request.time_unit or guess.unit)


def _timed(side: Side, main: Layout, request: Request, own: list[str | None]) -> Request:
    if not main.time:
        raise InputError(
            f"{option_text('--join', side.name)} has a time, but the input has none to match it "
            "by. Name the input's with --time."
        )
    if request.subject_from_filename:
        return request
    subject = own[: len(main.subject)]
    if not all(subject):
        raise InputError(
            f"{option_text('--join', side.name)} has no column "
            f"{main.subject[subject.index(None)]!r} to match the subjects by. Its columns are "
            f"{columns.listed(side.table)}. Add it there or, if all the rows are of one subject, "
            "give --subject ''."
        )
    return replace(request, subject=tuple(filter(None, subject)))
