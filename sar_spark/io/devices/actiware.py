"""Actiware's export of an Actiwatch: sections of properties and statistics, then the epochs."""

from __future__ import annotations

import re
from itertools import pairwise

from sar_spark.errors import InputError
from sar_spark.io import arrays
from sar_spark.io.columns import named_like
from sar_spark.io.devices.preamble import DATE, first_dialect, is_titled
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.text.header import Header
from sar_spark.io.text.lines import Text
from sar_spark.io.values.date_order import OrderEvidence

_ROWS = 20_000  # its statistics, which come first, grow with the recording


def open_export(text: Text, request: Request) -> Table | None:
    """Opens an export in any language, by its structure: the epochs are the last section."""
    if not is_titled(text, b"actiware"):
        return None
    text.read_more()
    dialect = first_dialect(text, request, _ROWS)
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
    table.mark_device("Actiware", "".join(identity[1:2]) if len(sections) > 1 else "")
    table.amounts = named_like(table, "a[ck]tivit(y|at|e|eit|a|et)|actividad|atividade")
    return table


def _names(row: list[str], places: list[int]) -> bool:
    return len(row) > places[-1] and all(row[place] for place in places)


def _epoch_time(row: list[str]) -> list[int]:
    """Returns the places of a date and of the time of day that follows it, if the row has them."""
    for place, (cell, following) in enumerate(pairwise(row)):
        if re.fullmatch(DATE, cell) and re.match(r"\d\d?[:.]\d\d", following):
            return [place, place + 1]
    return []


def _preamble_order(rows: list[list[str]]) -> str | None:
    written = [cell for row in rows for cell in row if re.fullmatch(DATE, cell)]
    likely = OrderEvidence().gather([arrays.strings(written)]).likely()
    return likely[0] if len(likely) == 1 else None
