"""An Actiwatch's AWD file: seven lines of header, then a count for each epoch."""

from __future__ import annotations

import re

from sar_spark.errors import InputError
from sar_spark.io.devices.preamble import ticks_of
from sar_spark.io.formats.epochs import EpochTable
from sar_spark.io.paths import split_name
from sar_spark.io.request import Request
from sar_spark.io.table import Batch, Table, Wanted
from sar_spark.io.text.dialect import ONE_COLUMN, Dialect, first_rows
from sar_spark.io.text.header import Header
from sar_spark.io.text.lines import LineBlock, Text
from sar_spark.io.values import cells
from sar_spark.series.rows import NANOSECONDS

_SECONDS = {"1": 15, "2": 30, "4": 60, "8": 120, "20": 300, "81": 2, "C1": 5, "C2": 10}
# By the first letter of the serial number.
_SECOND_CHANNEL = {"D": "light", "L": "light", "P": "light", "I": "pressure", "S": "sound"}
_SECOND_CHANNEL |= {"T": "temperature"}
_CLOCK_ALONE = re.compile(rb'[\r\n][" ]*\d\d?:\d\d(:\d\d)?( ?[AP]M)?[",;\t ]*[\r\n]', re.I)
_MARKER = re.compile(rb"(?<=[\d ,;\t])M\b")  # the wearer pressed the button
_DECIMAL_COMMA = re.compile(rb"(\d +, +\d+),(?=\d)")  # the two channels have spaces between them


class _MarkedTable(EpochTable):
    """The epochs, with the button's markers removed before they are parsed."""

    def parse(self, block: LineBlock, wanted: Wanted) -> Batch:
        data = _MARKER.sub(b"", block.content())
        if self._delimiter == ",":
            data = _DECIMAL_COMMA.sub(rb"\1.", data)
        return super().parse(LineBlock(data, len(data), block.is_last), wanted)


def open_export(text: Text, request: Request) -> Table | None:
    """Opens a file whose header is the name, date, time, epoch's code, age, serial and sex."""
    name = text.blob.name
    is_named = split_name(name)[1] == ".awd"
    if not (is_named or (b":" in text.top and _CLOCK_ALONE.search(text.top))):
        return None
    lines = text.first_lines(20)
    plain = [text.decode(line).strip('",;\t \r\n') for line in lines]
    clock = next((n for n, line in enumerate(lines) if _CLOCK_ALONE.match(b"\n" + line)), 0)
    date, _, code, _, serial, sex = [*plain[max(clock - 1, 0) :], *[""] * 6][:6]
    is_dated = cells.is_value(date) and not cells.is_number(date.replace(".", "-"))
    is_like = clock and is_dated and re.fullmatch(r"\w\w?", code)
    if not (is_like or is_named):
        return None
    if not is_like or code.upper() not in _SECONDS or cells.is_value(sex):
        raise InputError(
            f"{name} is an AWD file whose header is not its seven lines, or whose epoch has an "
            f"unknown code ({code!r}). Export it again."
        )
    body = clock + 5
    first = _MARKER.sub(b"", b"".join(lines[body:]))
    separator = re.search(rb'\d[" ]*([,;\t])[" ]*-?\d', first) or re.search(rb"([,;\t])", first)
    delimiter = request.delimiter or (separator[1].decode() if separator else ONE_COLUMN)
    names = ["activity"]
    if separator and separator.start(1) > separator.start():
        names.append(_SECOND_CHANNEL.get(serial[:1].upper(), "column2"))
    text.head = _DECIMAL_COMMA.sub(rb"\1.", text.head) if delimiter == "," else text.head
    rows, starts = first_rows(text, delimiter, 40, body)
    dialect = Dialect(delimiter, Header(None, names, min(body, len(rows))), rows, starts)
    table = _MarkedTable(text, dialect, request)
    start = ticks_of(f"{date} {plain[clock]}", request, name)
    table.count_from(start, _SECONDS[code.upper()] * NANOSECONDS)
    table.mark_device("AWD", plain[clock - 2] if clock > 1 else "", "activity")
    table.amounts = {0}
    return table
