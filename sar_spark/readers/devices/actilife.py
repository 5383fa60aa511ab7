"""Exports of activity monitors, recognised by their content."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise, takewhile

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.readers.base import arrays
from sar_spark.readers.base.columns import bare, places_of
from sar_spark.readers.base.request import Request
from sar_spark.readers.base.table import WHOLE, Batch, Span, Table, Wanted, count_rows
from sar_spark.readers.formats.delimited import DelimitedTable
from sar_spark.readers.text.dialect import Dialect, first_rows
from sar_spark.readers.text.header import Header, width
from sar_spark.readers.text.lines import Text
from sar_spark.readers.values import cells, dates
from sar_spark.readers.values.date_order import Evidence

_FITABASE_TIMES = ("activityminute", "activityhour", "activityday", "activitydate", "sleepday")
# Spelled exactly, since anyone's table may have an id, a time and a value.
_FITABASE_HEADERS = {"Time": {"Id", "Time", "Value"}, "date": {"Id", "date", "value", "logId"}}

# Each bit of an ActiLife mode adds columns after axis1, in this order.
_ACTILIFE_COLUMNS = (
    (4, ["axis2"]),
    (8, ["axis3"]),
    (1, ["steps"]),
    (2, ["hr"]),
    (16, ["lux"]),
    (32, ["inclineOff", "inclineStanding", "inclineSitting", "inclineLying"]),
)
_ACTIWARE_ROWS = 20_000  # its statistics, which come first, grow with the recording
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"


def recognise(table: Table) -> None:
    """Mark the exports that are plain tables, by their columns."""
    names = {bare(name): name for name in table.names}
    has_value = any(name.startswith("value") for name in names)
    if "id" in names:
        times = [names[name] for name in _FITABASE_TIMES if name in names]
        times += [time for time, all_ in _FITABASE_HEADERS.items() if all_ == set(table.names)]
        if times:
            table.facts["device"] = "Fitabase"
            table.subject, table.time, table.date_order = (names["id"],), (times[0],), "mdy"
            _gather_minutes(table)
    elif table.facts["format"] == "JSON" and "datetime" in names and has_value:
        table.facts["device"] = "Fitbit"
        table.time, table.date_order = (names["datetime"],), "mdy"


def _gather_minutes(table: Table) -> None:
    """`Steps00` to `Steps59` become `Steps`."""
    places = {name: place for place, name in enumerate(table.names)}
    for signal in [name[:-2] for name in places if name.endswith("00")]:
        minutes = [f"{signal}{minute:02}" for minute in range(60)]
        if places.keys() >= set(minutes) and f"{signal}60" not in places:
            table.minutes[table.add_column(signal)] = [places[name] for name in minutes]
            table.facts["device"] = "Fitabase, wide"


def open_export(text: Text, request: Request) -> Table | None:
    """The exports that have a preamble of their own."""
    lines = text.head[:400].lower().lstrip().splitlines()[:3]
    if any(b"actigraph" in line and b"created by" in line for line in lines):
        return _actilife(text, request)
    if any(b"actiware" in line for line in lines):
        return _actiware(text, request)
    return None


def _rows(text: Text, request: Request, count: int) -> Dialect:
    """The first rows, with no header yet, split at the delimiter that makes most numbers."""
    lines = [line for line in text.first_lines(count) if line.strip()]
    last = re.sub(rb'"[^"]*"', b"", b"".join(lines[-5:]))
    delimiter = request.delimiter or next((d for d in "\t;" if d.encode() in last), ",")
    return Dialect(delimiter, Header(None, [], 0), *first_rows(text, delimiter, count))


def _actilife(text: Text, request: Request) -> Table:
    dialect = _rows(text, request, 60)
    filled = [number for number, row in enumerate(dialect.rows) if any(row)]
    rules = [n for n in filled if re.fullmatch("-{5,}", dialect.rows[n][0])]
    below = [n for n in filled if rules and n > rules[0]]
    if not below:
        raise InputError(f"{text.blob.name} is an ActiLife export with no epochs. Export it again.")
    preamble = "\n".join(" ".join(row) for row in dialect.rows[: rules[0]])
    header = _actilife_header(dialect.rows, below, preamble, text.blob.name)
    dialect = dialect._replace(header=header)
    own = (["timestamp"], ["date", "time"])
    time = next((names for names in own if all(places_of(n, header.names) for n in names)), None)
    table = DelimitedTable(text, dialect, request) if time else _Epochs(text, dialect, request)
    if isinstance(table, _Epochs):
        table.count_from(*_start_and_period(preamble, request, table.name))
    else:
        table.time = tuple(header.names[places_of(name, header.names)[0]] for name in time or ())
    table.date_order = _declared_order(preamble)
    serial = re.search(r"Serial Number:\s*(\S+)", preamble, re.I)
    return _as_device(table, "ActiLife", serial[1] if serial else "")


def _actilife_header(rows: list[list[str]], below: list[int], preamble: str, name: str) -> Header:
    """The names are optional. `below` are the rows under the preamble that are not empty."""
    words = list(takewhile(lambda n: not any(map(cells.is_value, rows[n])), below))
    titles = [n for n in words if places_of("axis1", rows[n])]
    count = max(width(rows[n]) for n in below)
    words = [n for n in words if rows[n][0].lower() not in cells.NO_VALUE]
    titles = titles or [n for n in words if width(rows[n]) == count][-1:]
    if titles:
        return Header(titles[0], rows[titles[0]], titles[0] + 1)
    body = next(n for n in below if n not in words) if len(words) < len(below) else len(rows)
    return Header(None, _mode_columns(preamble, count, name), body)


def _mode_columns(preamble: str, count: int, name: str) -> list[str]:
    match = re.search(r"Mode\s*=\s*(\d+)", preamble, re.I)
    mode = int(match[1]) if match else 0
    names = ["axis1", *(name for bit, names in _ACTILIFE_COLUMNS if mode & bit for name in names)]
    if mode & 32 and count == len(names) - 3:  # older devices give the posture as one code
        names[-4:] = ["incline"]
    if len(names) != count:
        raise InputError(
            f"{name} is an ActiLife export whose mode ({mode}) means the columns "
            f"{', '.join(names)}, but its rows have {count} fields. Export it with column headers."
        )
    return names


def _declared_order(preamble: str) -> str | None:
    match = re.search(r"date format\s+([dMy])", preamble)
    return {"d": "dmy", "M": "mdy", "y": "ymd"}[match[1]] if match else None


def _start_and_period(preamble: str, request: Request, name: str) -> tuple[int, int]:
    patterns = (
        rf"Start Date\W*({_DATE})",
        r"Start Time\W*(\d+:[\d:]+(?: [AP]M)?)",
        r"Epoch Period[^)]*\)\W*(\d+:\d+:\d+)",
        rf"Download Date\W*({_DATE})",
    )
    found = [match[1] if (match := re.search(p, preamble, re.I)) else "" for p in patterns]
    kind, date, clock = dates.parse(arrays.strings(found))
    if kind[0] < dates.DATED or kind[1] != dates.CLOCK or kind[2] != dates.CLOCK:
        raise InputError(f"{name} is an ActiLife export with no readable start. Export it again.")
    if not clock[2]:
        raise InputError(f"{name} is a raw ActiLife export. Export epochs from ActiLife instead.")
    # The declared order is not always the one used, but a download cannot precede the start.
    stated = "ymd" if kind[0] == dates.DATED else request.date_order
    starts = {}
    for order in [stated] if stated else ["dmy", "mdy"]:
        start, download = dates.days_of(date[:, [0, 3]], order)
        if start != dates.NO_DAY and (stated or kind[3] != dates.OPEN or start <= download):
            starts[order] = int(start)
    declared = _declared_order(preamble)
    possible = {starts[declared]} if declared in starts else set(starts.values())
    if len(possible) != 1:
        raise InputError(
            f"{name} starts on {found[0]!r}, and its header does not tell the day from the month. "
            "Add --date-order dmy or --date-order mdy."
        )
    return possible.pop() * dates.DAY + int(clock[1]), int(clock[2])


class _Epochs(DelimitedTable):
    """Rows that follow one another at a fixed period, with no time of their own."""

    def count_from(self, start: int, period: int) -> None:
        self._start, self._period = start, period
        self._place = self.add_column("time")
        self.time, self.can_split = ("time",), False

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        stored = {place: role for place, role in wanted.items() if place != self._place}
        done = 0
        for batch in super()._read(stored or {0: "label"}, WHOLE):
            ticks = self._start + self._period * np.arange(done, done + count_rows(batch))
            done += len(ticks)
            yield batch | {self._place: arrays.from_numpy(ticks).view(pa.timestamp("ns"))}

    def _sample(self, wanted: Wanted) -> Iterator[Batch]:
        return Table._sample(self, wanted)


def _actiware(text: Text, request: Request) -> Table | None:
    """Its words depend on the language, but not its build: the epochs are the last section."""
    text.read_more()
    dialect = _rows(text, request, _ACTIWARE_ROWS)
    rows = dialect.rows
    sections = [n for n, row in enumerate(rows) if row and re.match(r"-{5,}\s*[^-\s]", row[0])]
    if not sections:
        return None
    body = next((n for n in range(sections[-1], len(rows)) if _epoch_time(rows[n])), None)
    if body is None:
        raise InputError(
            f"{text.blob.name} is an Actiware export with no epoch-by-epoch data. "
            "Export it again with the epochs."
        )
    places = _epoch_time(rows[body])
    title = next((n for n in range(body - 1, sections[-1], -1) if _names(rows[n], places)), None)
    if title is None:
        raise InputError(
            f"{text.blob.name} is an Actiware export whose epochs have no header. Export it again."
        )
    header = Header(title, rows[title], body)
    table = DelimitedTable(text, dialect._replace(header=header), request)
    table.time = tuple(header.names[place] for place in places)
    table.date_order = _preamble_order(rows[:title])
    identity = next(row for row in rows[sections[0] + 1 :] if any(row))
    return _as_device(table, "Actiware", "".join(identity[1:2]) if len(sections) > 1 else "")


def _names(row: list[str], places: list[int]) -> bool:
    return len(row) > places[-1] and all(row[place] for place in places)


def _epoch_time(row: list[str]) -> list[int]:
    """The places of a date and of the time of day that follows it."""
    for place, (cell, following) in enumerate(pairwise(row)):
        if re.fullmatch(_DATE, cell) and re.match(r"\d\d?[:.]\d\d", following):
            return [place, place + 1]
    return []


def _preamble_order(rows: list[list[str]]) -> str | None:
    written = [cell for row in rows for cell in row if re.fullmatch(_DATE, cell)]
    likely = Evidence().gather([arrays.strings(written)]).likely()
    return likely[0] if len(likely) == 1 else None


def _as_device(table: Table, device: str, subject: str) -> Table:
    table.facts["device"] = device
    table.facts.pop("header", None)
    if subject:
        table.add_constant("subject", subject)
        table.subject = ("subject",)
    return table
