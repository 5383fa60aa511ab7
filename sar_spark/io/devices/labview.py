"""LabVIEW's measurement file, whose header has the period where no column has the time."""

from fractions import Fraction

from sar_spark.io.devices.preamble import detail, first_dialect, is_titled, ticks_of
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.formats.epochs import EpochTable
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.text.header import Header
from sar_spark.io.text.lines import Text
from sar_spark.io.values import cells
from sar_spark.series.rows import NANOSECONDS


def open_export(text: Text, request: Request) -> Table | None:
    if not is_titled(text, b"labview measurement"):
        return None
    dialect = first_dialect(text, request, 80)
    rows = dialect.rows
    title = next((n for n, row in enumerate(rows[:-1]) if row[:1] == ["X_Value"]), None)
    if title is None:
        return None
    dialect = dialect._replace(header=Header(title, rows[title], title + 1))
    above = rows[:title][::-1]  # the segment's header counts, and not the file's
    period = detail(above, "delta_x").replace(",", ".")
    table: Table
    if any(rows[title + 1][:1]) or not cells.is_number(period):
        table = DelimitedTable(text, dialect, request)
        table.time = ("X_Value",) * any(rows[title + 1][:1])
    else:
        table = EpochTable(text, dialect, request)
        start = ticks_of(f"{detail(above, 'date')} {detail(above, 'time')}", request, table.name)
        table.count_from(start, Fraction(period) * NANOSECONDS)
    table.facts["device"] = "LabVIEW"
    return table
