"""Actical's list export: sections of settings, then epochs under a header of several rows."""

from __future__ import annotations

from sar_spark.errors import InputError
from sar_spark.io.columns import named_like, places_of
from sar_spark.io.devices.preamble import detail, first_dialect, is_titled
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.text.header import Header
from sar_spark.io.text.lines import Text
from sar_spark.io.values import cells

_ROWS = 2000


def open_export(text: Text, request: Request) -> Table | None:
    if not is_titled(text, b"actical", b"export"):
        return None
    dialect = first_dialect(text, request, _ROWS)
    rows = dialect.rows
    titles = [n for n, row in enumerate(rows) if {"date", "time"} <= set(map(str.lower, row))]
    if not titles:
        raise InputError(
            f"{text.blob.name} is an Actical export with no epoch-by-epoch data. Export it again "
            "as a list, with the epochs."
        )
    title = titles[-1]
    date = places_of("date", rows[title])[0]
    dated = (n for n in range(title + 1, len(rows)) if any(map(cells.is_value, rows[n][date:][:1])))
    body = next(dated, min(title + 2, len(rows)))
    below = [*(rows[title + 1] if body > title + 1 else []), *[""] * len(rows[title])]
    names = [f"{upper} {lower}".strip() for upper, lower in zip(rows[title], below, strict=False)]
    table = DelimitedTable(text, dialect._replace(header=Header(title, names, body)), request)
    table.time = names[date], names[places_of("time", rows[title])[0]]
    for place in places_of("Activity Counts", names)[:1]:
        table.aliases |= {"activity": place, "counts": place}
    table.amounts = named_like(table, "activitycounts|steps")
    table.mark_device("Actical", detail(rows[:title], "identity"), "activity")
    return table
