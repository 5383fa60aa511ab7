"""A Daqtometer's export: its start, a line for each setting of the channels, then dated rows."""

from __future__ import annotations

import math

from sar_spark.io.devices.preamble import detail, first_dated, first_dialect, is_titled
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.text.header import Header, width
from sar_spark.io.text.lines import Text


def open_export(text: Text, request: Request) -> Table | None:
    if not (is_titled(text, b"start:") and b"Store rate:" in text.head[:2000]):
        return None
    dialect = first_dialect(text, request, 60)
    body = first_dated(dialect.rows)
    channels = next((row for row in dialect.rows[:body] if row[:1] == ["Name:"]), None)
    if channels is None or body == len(dialect.rows):
        return None
    header = Header(None, ["time", *channels[1 : width(channels)]], body)
    table = DelimitedTable(text, dialect._replace(header=header), request)
    table.codes = {"x": math.nan}
    table.aliases |= {"activity": 1} if len(header.names) > 1 else {}
    serial = detail(dialect.rows[:body], "serial number")
    table.mark_device("Daqtometer", output="activity", serial=serial)
    modes = next((row for row in dialect.rows[:body] if row[:1] == ["Binning mode:"]), [])
    table.amounts = {place for place, mode in enumerate(modes) if mode == "Sum"}
    return table
