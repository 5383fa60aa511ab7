"""Helpers for the exports in which a device's preamble stands above the rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

from sar_spark.errors import InputError
from sar_spark.io import arrays
from sar_spark.io.request import Request
from sar_spark.io.text.dialect import Dialect, first_rows
from sar_spark.io.text.header import Header, Row, width
from sar_spark.io.text.lines import Text
from sar_spark.io.values import cells, date_order, dates
from sar_spark.series.clock import DAY

DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"


def is_titled(text: Text, *words: bytes) -> bool:
    """Whether one of the first lines, where a program names itself, has all these words."""
    return words[0] in text.top and any(
        all(word in line for word in words) for line in text.top.splitlines()[:6]
    )


def first_dialect(text: Text, request: Request, count: int) -> Dialect:
    """Splits the first rows at the delimiter that the last of them use. It finds no header."""
    lines = [line for line in text.first_lines(count) if line.strip()]
    last = re.sub(rb'"[^"]*"', b"", b"".join(lines[-5:]))
    delimiter = request.delimiter or next((d for d in "\t;|" if d.encode() in last), ",")
    return Dialect(delimiter, Header(None, [], 0), *first_rows(text, delimiter, count))


def detail(rows: Sequence[Row], label: str) -> str:
    """Returns the cell beside a label, or "" if there is none."""
    named = (row for row in rows if len(row) > 1 and row[0].lower().rstrip(":") == label)
    return next(named, ["", ""])[1]


def first_dated(rows: Sequence[Row]) -> int:
    """Returns the first row of several cells that starts with a value, or else `len(rows)`."""
    dated = (n for n, row in enumerate(rows) if width(row) > 1 and cells.is_value(row[0]))
    return next(dated, len(rows))


def ticks_of(written: str, request: Request, name: str, usual: str | None = None) -> int:
    """Reads a date and time in a preamble. `usual` is the device's order of day and month."""
    text = arrays.strings([written.strip()])
    read = dates.parse(text)
    order = "ymd" if read.kind[0] != dates.OPEN else request.date_order
    if order is None:
        evidence = date_order.OrderEvidence().gather([text])
        order = date_order.settle(evidence, usual, date_order.Neighbours(), name)
    day = int(read.days_in(order)[0])
    if read.kind[0] < dates.DATED or day == dates.NO_DAY:
        raise InputError(
            f"{name} starts at {written[:80]!r}, which cannot be read as a date and time. Write it "
            "as 2024-01-31 10:30:00, or check --date-order."
        )
    return day * DAY + int(read.clock[0])
