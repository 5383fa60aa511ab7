"""The UK Biobank's time series of acceleration, and those that its accProcess writes."""

from __future__ import annotations

import re
from fractions import Fraction

from sar_spark.errors import InputError
from sar_spark.io import columns
from sar_spark.io.devices.preamble import first_dialect, is_titled, ticks_of
from sar_spark.io.formats.epochs import EpochTable
from sar_spark.io.request import Request
from sar_spark.io.table import RecordKind, Table
from sar_spark.io.text.header import Header
from sar_spark.io.text.lines import Text
from sar_spark.series.rows import NANOSECONDS

_TITLE = re.compile(
    r"acceleration \(mg\) - (.+?) - .+ - sampleRate = (\d{1,4}(?:\.\d+)?) sec", re.I
)
_MEASURED = "0", "0.0", "0,0", "false", ""


def open_export(text: Text, request: Request) -> Table | None:
    """Opens a time series whose column name gives the start and the period."""
    if not is_titled(text, b"acceleration (mg) - "):
        return None
    dialect = first_dialect(text, request, 40)
    cells = (
        (n, place, cell) for n, row in enumerate(dialect.rows) for place, cell in enumerate(row)
    )
    titles = ((n, place, _TITLE.match(cell)) for n, place, cell in cells)
    number, place, title = next((found for found in titles if found[2]), (0, 0, None))
    if title is None or not Fraction(title[2]):
        raise InputError(
            f"{text.blob.name} is a UK Biobank time series whose first line does not give its "
            "start and its sampleRate. Download it again."
        )
    row = dialect.rows[number]
    header = Header(number, [*row[:place], "acceleration", *row[place + 1 :]], number + 1)
    table = EpochTable(text, dialect._replace(header=header), request)
    table.count_from(ticks_of(title[1], request, table.name), Fraction(title[2]) * NANOSECONDS)
    table.aliases |= {"acc": place, row[place]: place}
    return table


def recognise(table: Table, request: Request) -> None:
    """Makes imputed values missing: they come from other days, and would pass for measured."""
    names = list(map(columns.bare, table.names))
    signal = next((name for name in names if re.fullmatch("acc|acceleration.*", name)), None)
    if signal is None or "imputed" not in names:
        return
    table.mark_device("UK Biobank", output=signal)
    place, flag = names.index(signal), names.index("imputed")
    if not columns.is_tested(table, flag, request):
        table.records[place] = RecordKind(place, flag, _MEASURED)
        table.facts["imputed values"] = "missing"
