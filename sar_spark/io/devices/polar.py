"""A session from Polar Flow: a summary with its start, then the samples by the time since then."""

from __future__ import annotations

from sar_spark.errors import InputError
from sar_spark.io.columns import bare, places_of
from sar_spark.io.devices.preamble import first_dialect, is_titled, ticks_of
from sar_spark.io.formats.epochs import EpochTable
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.text.header import Header
from sar_spark.io.text.lines import Text


def open_export(text: Text, request: Request) -> Table | None:
    if not is_titled(text, b"sport", b"start time"):
        return None
    dialect = first_dialect(text, request, 40)
    rows = dialect.rows
    title = next(
        (n for n, row in enumerate(rows) if {"samplerate", "time"} <= {*map(bare, row)}), 0
    )
    if not title:
        return None
    names, values = [[], [], *filter(any, rows[:title])][-2:]
    summary = dict(zip(map(bare, names), values, strict=False))
    if not {"date", "starttime"} <= summary.keys():
        raise InputError(f"{text.blob.name} is a Polar export with no start. Export it again.")
    header = Header(title, rows[title], title + 1)
    table = EpochTable(text, dialect._replace(header=header), request)
    start = ticks_of(f"{summary['date']} {summary['starttime']}", request, table.name, "dmy")
    table.measure_from(start, places_of("time", header.names)[0], "timestamp")
    table.placeholders = dict.fromkeys(places_of("HR", header.names), 0.0)  # no contact
    table.mark_device("Polar", output="HR")
    return table
