"""A session from Polar Flow: a summary with its start, then the samples by the time since then."""

from __future__ import annotations

from sar_spark.readers.base.columns import places_of
from sar_spark.readers.base.request import Request
from sar_spark.readers.base.table import Table
from sar_spark.readers.formats.epochs import EpochTable
from sar_spark.readers.text.header import Header
from sar_spark.readers.text.lines import Text
from sar_spark.readers.text.preamble import first_dialect, ticks_of, title_lines

_SUMMARY, _SAMPLES = {"Date", "Start time"}, {"Sample rate", "Time"}


def open_export(text: Text, request: Request) -> Table | None:
    if not any(b"sport" in line and b"start time" in line for line in title_lines(text)):
        return None
    dialect = first_dialect(text, request, 40)
    filled = [(number, row) for number, row in enumerate(dialect.rows) if any(row)]
    for (_, titles), (_, values), (number, names) in zip(
        filled, filled[1:], filled[2:], strict=False
    ):
        summary = dict(zip(titles, values, strict=False))
        if not (summary.keys() >= _SUMMARY and set(names) >= _SAMPLES):
            continue
        table = EpochTable(
            text, dialect._replace(header=Header(number, names, number + 1)), request
        )
        start = ticks_of(f"{summary['Date']} {summary['Start time']}", request, table.name, "dmy")
        table.measure_from(start, names.index("Time"), "timestamp")
        table.placeholders = dict.fromkeys(places_of("HR", names), 0.0)  # the strap lost contact
        table.mark_device("Polar", output="HR")
        return table
    return None
