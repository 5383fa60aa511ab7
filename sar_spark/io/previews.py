"""A first look at an input, for `inspect`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sar_spark.errors import InputError
from sar_spark.io import columns
from sar_spark.io.archives import unpacked
from sar_spark.io.blob import blaming
from sar_spark.io.files import ask_neighbours, first_with_rows
from sar_spark.io.layout import checked, named_layout, resolve_layout
from sar_spark.io.listing import Listing
from sar_spark.io.memory import FrameTable
from sar_spark.io.opening import in_memory, table_or_files
from sar_spark.io.request import Request
from sar_spark.io.survey import roles
from sar_spark.io.survey.samples import Kind, Survey
from sar_spark.io.table import Table
from sar_spark.io.values.date_order import Neighbours
from sar_spark.io.values.times import missing_date


class Column(NamedTuple):
    """A column's name, and whether it holds numbers, text or times."""

    name: str
    kind: Kind


@dataclass
class Preview:
    """What the first table shows: its facts, its columns, and guesses at their roles."""

    facts: dict[str, str]  # of the first file: format, encoding, delimiter, dates, device, ...
    columns: list[Column]
    request: Request  # the one given, with the columns settled or guessed
    outputs: list[str]  # that could be y, the likeliest first
    guessed: set[str]  # the options that neither the user nor a default has settled
    labels: list[str]  # further columns that could tell series apart
    files: int = 0
    notes: list[str] = field(default_factory=list)


def preview(
    data: Any,
    request: Request,
    spark: Any = None,
    y_is_given: bool = False,
    taken: Sequence[str] = (),
) -> Preview:
    """Guesses the roles that the request leaves open, from the first table with rows.

    `taken` are columns with another role, which are neither the time nor the subject.
    """
    request = alone(checked(request))
    opened = FrameTable(data) if in_memory(data) else table_or_files(data, spark)
    if not isinstance(opened, Listing):
        found = _preview(opened, request, y_is_given, taken)
        _add_dates(found, opened, Neighbours())
        return found
    listing = unpacked(opened, request)
    table = first_with_rows(listing.files, request)
    with blaming(table.name):
        found = _preview(table, request, y_is_given, taken)
        _add_dates(found, table, ask_neighbours(listing.files, found.request))
    return replace(found, files=len(listing.files), notes=listing.notes + found.notes)


def alone(request: Request) -> Request:
    """Returns the request without the columns that a joined input may have to give."""
    return replace(request, zone=request.zone and "UTC", end=None)


def _preview(table: Table, request: Request, y_is_given: bool, taken: Sequence[str]) -> Preview:
    def places(names: Sequence[str | None]) -> list[int]:
        return [n for name in filter(None, names) for n in columns.places_in(table, name)[:1]]

    def named(found: Sequence[int]) -> tuple[str, ...]:
        return tuple(table.names[place] for place in found)

    survey, layout, guessed = Survey(table, request), named_layout(table, request), set()
    time, subject, y, u = layout.time, layout.subject, request.y, layout.u
    used = places([*taken, *(request.u or ()), y if y_is_given else None])
    if request.time is None and not time:
        guess = roles.guess_time(survey, used)
        time, guessed = named(guess.places), {"time"}
        request = replace(request, time_unit=request.time_unit or guess.unit)
    elif request.time is None and len(time) == 1:
        binding = columns.bind(
            table, replace(layout, u=()), replace(request, y_optional=True, where=())
        )
        time = (*filter(None, [missing_date(table, binding)]), *time)
    unit = request.time_unit or roles.header_unit(survey, places(time), request)
    request = replace(request, time_unit=unit)

    def outputs() -> list[int]:
        others = places([*time, *subject, request.series, *(request.u or ())])
        return roles.guess_outputs(survey, others)

    is_fit = any(roles.varies(survey, n) or roles.may_vary_later(survey) for n in places([y]))
    if y == Request.y and not (y_is_given or is_fit or (places([y]) and survey.rows < 2)):
        guessed.add("y")
    if request.subject is None and not layout.has_subject:
        when, likely = places(time), (outputs() if "y" in guessed else places([y]))[:1]
        ticks = roles.ticks_of(survey, when, request)
        subject = named(
            roles.guess_subject(survey, when, ticks, likely[0] if likely else None, used)
        )
        guessed.add("subject")
    subject = tuple(name for name in subject if name != request.series)
    likeliest = named(outputs()) if "y" in guessed else ()
    if "y" in guessed and likeliest:
        y = likeliest[0]
    if request.u is None and not u and places([y]):
        u = named(roles.guess_inputs(survey, places([y])[0], places([*time, *subject])))
    elif request.u is None and not roles.may_vary_later(survey):
        u = tuple(name for name in u if roles.varies(survey, places([name])[0]))
    request = replace(request, y=y, u=tuple(n for n in u if n != y), time=time, subject=subject)
    labels = list(named(roles.other_labels(survey, places([y, *time, *subject]))))
    found = [Column(table.names[place], kind) for place, kind in survey.kinds.items()]
    return Preview(table.facts, found, request, list(likeliest), guessed, labels)


def _add_dates(found: Preview, table: Table, neighbours: Neighbours) -> None:
    """Adds the form of the time to the facts. A fault here is reported when rows are read."""
    with suppress(InputError):
        timed = replace(found.request, elsewhere=(found.request.y,), u=(), where=(), mode=None)
        found.facts.setdefault("time", resolve_layout(table, timed, neighbours)[0].axis.form)
