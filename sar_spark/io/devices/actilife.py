"""ActiLife's export of an ActiGraph's epochs: a preamble, a rule, and rows of counts."""

from __future__ import annotations

import re
from itertools import takewhile

from sar_spark.errors import InputError
from sar_spark.io import arrays
from sar_spark.io.columns import named_like, places_of
from sar_spark.io.devices.preamble import DATE, first_dialect, is_titled
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.formats.epochs import EpochTable
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.text.header import Header, width
from sar_spark.io.text.lines import Text
from sar_spark.io.values import cells, dates
from sar_spark.series.clock import DAY

COUNTS = r"axis\d|steps"
# Each bit of an ActiLife mode adds columns after axis1, in this order.
_MODE_BITS = (
    (4, ["axis2"]),
    (8, ["axis3"]),
    (1, ["steps"]),
    (2, ["hr"]),
    (16, ["lux"]),
    (32, ["inclineOff", "inclineStanding", "inclineSitting", "inclineLying"]),
)


def open_export(text: Text, request: Request) -> Table | None:
    if not is_titled(text, b"actigraph", b"created by"):
        return None
    dialect = first_dialect(text, request, 60)
    filled = [number for number, row in enumerate(dialect.rows) if any(row)]
    rules = [n for n in filled if re.fullmatch("-{5,}", dialect.rows[n][0])]
    below = [n for n in filled if rules and n > rules[0]]
    if not below:
        raise InputError(f"{text.blob.name} is an ActiLife export with no epochs. Export it again.")
    preamble = "\n".join(" ".join(row) for row in dialect.rows[: rules[0]]).replace("\xa0", " ")
    header = _header(dialect.rows, below, preamble, text.blob.name)
    dialect = dialect._replace(header=header)
    own = (["timestamp"], ["date", "time"], ["date", "epoch"])
    time = next((names for names in own if all(places_of(n, header.names) for n in names)), None)
    table = DelimitedTable(text, dialect, request) if time else EpochTable(text, dialect, request)
    if isinstance(table, EpochTable):
        table.count_from(*_start_and_period(preamble, request, table.name))
    else:
        table.time = tuple(header.names[places_of(name, header.names)[0]] for name in time or ())
    table.date_order = _declared_order(preamble)
    serial = re.search(r"Serial Number:\s*(\S+)", preamble, re.I)
    table.mark_device("ActiLife", output="axis1", serial=serial[1] if serial else "")
    table.amounts = named_like(table, COUNTS)
    return table


def _header(rows: list[list[str]], below: list[int], preamble: str, name: str) -> Header:
    """Finds the header, or makes one from the mode. `below` are the filled rows under the rule."""
    words = list(takewhile(lambda n: not any(map(cells.is_value, rows[n])), below))
    titles = [n for n in words if places_of("axis1", rows[n])]
    count = max(width(rows[n]) for n in below)
    words = [n for n in words if rows[n][0].lower() not in cells.NO_VALUE]
    titles = titles or [n for n in words if width(rows[n]) == count][-1:]
    if titles:
        return Header(titles[0], rows[titles[0]], titles[0] + 1)
    body = next(n for n in below if n not in words) if len(words) < len(below) else len(rows)
    dated = len(list(takewhile(cells.is_date_or_time, rows[body][:2]))) if body < len(rows) else 0
    time = [[], ["timestamp"], ["date", "time"]][dated]
    return Header(None, [*time, *_mode_columns(preamble, count - dated, name)], body)


def _mode_columns(preamble: str, count: int, name: str) -> list[str]:
    match = re.search(r"Mode\s*=\s*(\d+)", preamble, re.I)
    mode = int(match[1]) if match else 0
    names = ["axis1", *(name for bit, names in _MODE_BITS if mode & bit for name in names)]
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
        rf"Start Date\W*({DATE})",
        r"Start Time\W*(\d+:[\d:]+(?: [AP]M)?)",
        r"(?:Epoch|Cycle) Period[^)]*\)\W*(\d+:\d+:\d+)",
        rf"Download Date\W*({DATE})",
    )
    found = [match[1] if (match := re.search(p, preamble, re.I)) else "" for p in patterns]
    kind, _, clock, _ = written = dates.parse(arrays.strings(found))
    if kind[0] < dates.DATED or kind[1] != dates.CLOCK or kind[2] != dates.CLOCK:
        raise InputError(f"{name} is an ActiLife export with no readable start. Export it again.")
    if not clock[2]:
        raise InputError(f"{name} is a raw ActiLife export. Export epochs from ActiLife instead.")
    # The declared order is not always the one used, but a download cannot precede the start.
    stated = "ymd" if kind[0] == dates.DATED else request.date_order
    starts = {}
    for order in [stated] if stated else ["dmy", "mdy"]:
        start, download = written.days_in(order)[[0, 3]]
        if start != dates.NO_DAY and (stated or kind[3] != dates.OPEN or start <= download):
            starts[order] = int(start)
    declared = _declared_order(preamble)
    possible = {starts[declared]} if declared in starts else set(starts.values())
    if len(possible) != 1:
        raise InputError(
            f"{name} starts on {found[0]!r}, and its header does not tell the day from the month. "
            "Add --date-order dmy or --date-order mdy."
        )
    return possible.pop() * DAY + int(clock[1]), int(clock[2])
