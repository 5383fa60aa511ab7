"""The columns by which a joined input's rows find their partners."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from sar_spark.errors import InputError
from sar_spark.io import columns
from sar_spark.io.joins.sides import Side
from sar_spark.io.request import Layout, Request
from sar_spark.io.survey.roles import guess_time
from sar_spark.io.survey.samples import Survey
from sar_spark.shell import option_text


class JoinKeys(NamedTuple):
    request: Request  # with the side's own time and subject
    parts: tuple[int, ...]  # of the main input's labels, that its subject's columns are

    @property
    def is_timed(self) -> bool:
        return bool(self.request.time)


def keys_of(side: Side, main: Layout, request: Request) -> JoinKeys:
    """Its columns may be named otherwise than the main input's."""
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
    """A date in a table of subjects, such as that of enrolment, is not its time."""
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
