"""Resolves a request's defaults against the first table, which gives the `Layout` of all."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import arrays, columns, meanings
from sar_spark.io.request import Kinds, Layout, Request
from sar_spark.io.survey.mixtures import check_unmixed
from sar_spark.io.table import Batch, Table, holds_text
from sar_spark.io.values import cells, dates, numeric_time
from sar_spark.io.values.convert import Reading
from sar_spark.io.values.date_order import NAMES, Neighbours
from sar_spark.io.values.numbers import Numbers, is_numeric, without_missing
from sar_spark.io.values.selection import Selection
from sar_spark.io.values.times import Times, is_serial_pair, missing_date
from sar_spark.series.clock import DAY
from sar_spark.series.rows import Remarks, TimeAxis
from sar_spark.shell import option_text

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_IN_SECONDS = r"(t|time)?(s|ms|sec|secs|seconds)"
_LOOKED_AT, _LOWEST_PULSE = 10_000, 20
_UNITS_SHOWN = {
    "excel": "a spreadsheet's serial dates, as by --time-unit excel",
    "hhmm": "hours and minutes, as by --time-unit hhmm",
}
_START_ROWS = 64  # that the first sample is compared with


def checked(request: Request) -> Request:
    """Validates the request, and returns it with each option in its one spelling."""
    choices = {
        "--decimal": (request.decimal, (".", ",")),
        "--date-order": (request.date_order, dates.ORDERS),
        "--time-unit": (request.time_unit, (*numeric_time.AXES, numeric_time.BY_HEADER)),
        "--reader": (request.reader, ("auto", "spark")),
    }
    for flag, (value, known) in choices.items():
        if value is not None and value not in known:
            raise InputError(
                f"{option_text(flag, value)} is not known. Use one of: {' '.join(known)}"
            )
    if len(request.time or ()) > 2:
        raise InputError("--time takes one column, or a date column and a time column.")
    if request.subject and request.subject_from_filename:
        raise InputError("Give either --subject or --subject-from-filename, not both.")
    delimiter = request.delimiter and _DELIMITERS.get(request.delimiter, request.delimiter)
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n\0'):
        raise InputError(
            f"{option_text('--delimiter', delimiter)} must be one ASCII character, tab or space."
        )
    return replace(request, delimiter=delimiter, encoding=_codec(request.encoding))


def _codec(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(
            f"{option_text('--encoding', encoding)} is not known. Try utf-8, utf-16 or a code page "
            "such as cp1252."
        ) from None
    return codecs.lookup(encoding).name.removesuffix("-sig")


def named_layout(table: Table, request: Request) -> Layout:
    """Returns the layout that the names alone give, with no time axis or types of subjects yet."""

    def default(asked: tuple[str, ...] | None, own: tuple[str, ...], name: str) -> tuple[str, ...]:
        if asked is not None:
            return asked
        return own or ((name,) if columns.has(table, name) else ())

    is_y = columns.places_in(table, "u") == columns.places_in(table, request.y)
    u = request.u or () if is_y else default(request.u, table.inputs, "u")
    time = default(request.time, table.time, "time")
    subject = default(request.subject, table.subject, "subject")
    if request.subject_from_filename:
        subject = ()
    for flag, names in (("--time", time), ("--subject", subject)):
        for name in names:
            columns.find(table, name, flag)
    if request.series is not None:
        place = columns.find(table, request.series, "--series")
        if any(place in columns.places_in(table, name) for name in (*subject, *time)):
            raise InputError(
                f"{option_text('--series', request.series)} names the column of the subject or of "
                "the time. Name the one that tells a subject's recordings apart, such as the "
                "visit."
            )
    has_subject = bool(subject) or request.subject_from_filename
    named = request.y, u, time, subject, has_subject, (), request.mode
    return Layout(*named, TimeAxis("row"), extras=request.extras, series=request.series)


def resolve_layout(table: Table, request: Request, neighbours: Neighbours) -> tuple[Layout, bool]:
    """Returns the layout that a table's first rows give, and whether it had any."""
    layout, has_rows = _resolved(table, request, neighbours)
    return check_unmixed(
        table, Reading(request, layout, neighbours)
    ) if has_rows else layout, has_rows


def _resolved(table: Table, request: Request, neighbours: Neighbours) -> tuple[Layout, bool]:
    layout = named_layout(table, request)
    binding = columns.bind(table, layout, request)
    batches = list(table.sample(binding.wanted(table)))
    integers = [bool(batches) and _is_integer(batches[0][place]) for place in binding.subject]
    layout = replace(layout, integer_subject=tuple(integers), date_order=neighbours.order)
    if batches and binding.series:
        layout = replace(layout, integer_series=_is_integer(batches[0][binding.series[0]]))
    if batches and table.is_editable and (y := binding.values[0]) is not None and y in batches[0]:
        check_first_sample(table, y, batches[0][y], request)
    if batches and not request.keeps_zeros:
        layout = replace(layout, never_zero=_heart_rates(table, layout, batches[0], request))
    if not layout.time:
        return layout, bool(batches)
    if request.time is None and len(layout.time) == 1 and (date := missing_date(table, binding)):
        return _resolved(table, replace(request, time=(date, *layout.time)), neighbours)
    if binding.tests and batches:  # a row of totals, say, may have no time that can be read
        selection = Selection(table, binding.tests, request, neighbours, binding.subject)
        chosen = selection.chosen(batches[0], Remarks())
        if chosen.any():
            batches = [{place: arrays.only(batches[0][place], chosen) for place in binding.time}]
    if batches and (unit := _shown_unit(table, binding.time, batches[0], request, neighbours)):
        layout, request = replace(layout, time_unit=unit), replace(request, time_unit=unit)
        table.facts["time unit"] = unit
    times = Times(table, binding.time, request, neighbours)
    axis = times.guess_axis(batches)
    if times.order:
        table.facts["dates"] = NAMES[times.order]
    if axis is not None and not axis.is_clock:
        kind, values, *_ = times.moments(batches[0])
        if kind == "clock" and values.max() <= DAY:
            layout = replace(layout, of_day=True)
            table.facts.setdefault("time", "of day, in the order of the rows past midnight")
        elif kind == "number" and not request.time_unit:
            if numeric_time.could_be_excel(values):
                table.facts["time"] = (
                    "plain numbers (for a spreadsheet's dates, add --time-unit excel)"
                )
            elif numeric_time.shows_hhmm(values):
                table.facts["time"] = "plain numbers (if 935 is 09:35, add --time-unit hhmm)"
    order = neighbours.order or times.order
    return replace(layout, axis=axis or TimeAxis("index"), date_order=order), axis is not None


def _heart_rates(table: Table, layout: Layout, batch: Batch, request: Request) -> tuple[str, ...]:
    """Finds the heart rates by their names and their values, since `hr` may also be the hour."""
    found = []
    for name in filter(lambda name: name not in request.elsewhere, layout.measured):
        place = (columns.places_in(table, name) or [-1])[0]
        names = columns.bare(name), columns.bare(table.names[place])
        if place in batch and any(map(meanings.HEART_RATE.fullmatch, names)):
            values = np.full(len(column := batch[place][:_LOOKED_AT]), np.nan)
            with suppress(InputError):  # which the reading tells of
                Numbers(table, request, [place]).fill(values, column, place)
            beats = values[np.isfinite(values) & (values != 0)]
            is_named = any(len(n) > 2 for n in names)
            found += [name] * bool(beats.min() >= _LOWEST_PULSE if len(beats) else is_named)
    return tuple(found)


def kinds_in(table: Table, layout: Layout, request: Request) -> Kinds:
    """Returns what the device says of the columns that are read."""

    def among(places: set[int]) -> tuple[str, ...]:
        names = (layout.y, *layout.u, *(extra.name for extra in layout.extras))
        return tuple(
            n
            for n in names
            if n not in request.elsewhere and places & set(columns.places_in(table, n))
        )

    amounts, events = among(table.amounts), among(table.events)
    end = table.end if events else None
    return Kinds(amounts, events, end, among(table.labelled), amounts * table.omits_zeros)


def _shown_unit(
    table: Table, time: list[int], batch: Batch, request: Request, neighbours: Neighbours
) -> str | None:
    """Returns the `--time-unit` that the numbers leave no doubt of, if any."""
    name = columns.bare(table.names[time[0]])
    if request.time_unit or (len(time) == 1 and re.fullmatch(_IN_SECONDS, name)):
        return None
    if not _starts_with_number(batch[time[-1]]):
        return None
    try:
        found = [Times(table, [place], request, neighbours).moments(batch) for place in time]
    except InputError:  # a column that only the other one explains, such as 10.00.15
        return None
    *date, (kind, values, *_) = found
    if kind != "number":
        return None
    if date:
        if is_serial_pair(*found):
            return "excel"
        return "hhmm" if numeric_time.shows_hhmm(values, beside_date=True) else None
    is_date = "date" in name or "datum" in name
    if numeric_time.shows_excel(values) or (is_date and numeric_time.could_be_excel(values)):
        return "excel" if request.time_form in (None, "timestamp") else None
    is_hhmm = numeric_time.shows_hhmm(values) and request.time_form in (None, "seconds")
    return "hhmm" if is_hhmm else None


def _starts_with_number(column: pa.Array) -> bool:
    if not holds_text(column.type):
        return is_numeric(column.type)
    text = without_missing(arrays.plain(column[:1000]), cells.NO_VALUE)
    return cells.is_number(arrays.first_value(text) or "")


def _is_integer(column: pa.Array) -> bool:
    return bool(pa.types.is_integer(getattr(column.type, "value_type", column.type)))


def describe(table: Table, layout: Layout, request: Request) -> list[str]:
    """Returns notes on what was recognised."""
    notes = [f"{table.name}: " + ", ".join(f"{key} {value}" for key, value in table.facts.items())]
    if layout.time_unit:
        notes.append(f"Time is read as {_UNITS_SHOWN[layout.time_unit]}.")
    if layout.axis.form == "unix":
        plain = TimeAxis("unix", layout.axis.unit)
        unit = next(name for name, axis in numeric_time.AXES.items() if axis == plain)
        notes.append(f"Time is read as {unit}; --time-unit changes that.")
    if not layout.time:
        notes.append("There is no time column, so the rows are taken in order; see --time.")
    applied = columns.conditions_on(table, request)
    return notes + [
        f"The model's {option_text('--where', condition)} is not applied: there is no column "
        f"{condition.column!r}."
        for condition in request.where
        if condition not in applied
    ]


def check_first_sample(table: Table, place: int, column: pa.Array, request: Request) -> None:
    """Refuses a first sample that is really a start time, in a file of no known device."""
    values = np.full(min(len(column), _START_ROWS), np.nan)
    with suppress(InputError):  # which the reading tells of
        Numbers(table, request, [place]).fill(values, column[:_START_ROWS], place)
    rest = np.abs(values[1:][np.isfinite(values[1:])])
    if request.header_row is not None or len(rest) < 5 or not values[0] > 10**4 * rest.max() > 0:
        return
    if numeric_time.unix_unit(values[:1]):
        first = str(arrays.plain(column[:1])[0].as_py()).strip()
        raise InputError(
            f"{table.name}: column {table.names[place]!r} starts with {first}, which is a Unix "
            "time and unlike the samples below it. Remove it, and the rate if that follows, and "
            "give --step. If it is a sample, say where the header is with --header-row."
        )
