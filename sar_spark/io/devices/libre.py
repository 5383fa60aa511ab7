"""FreeStyle Libre's export. Each type of record fills a column of its own."""

from __future__ import annotations

import re

from sar_spark.io.columns import bare
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.request import Request
from sar_spark.io.table import Table

_RANGES = {"mgdl": (40.0, 500.0), "mmoll": (2.2, 27.8)}
_RECORD_TYPE = re.compile(r"recordtype|aufzeichnungstyp|(tipo|type)d\w*regist\w+|gegevenstype")
_STORED = re.compile(r".*(storic|storique|storisch|verlauf).*(mgdl|mmoll)")
_EVENTS = re.compile(r"(?!non).*(insulin.*(units|einheiten)|(carbohydrates|kohlenhydrate)gramm?s?)")
_TIME = re.compile(r"time|.*(timestamp|zeitstempel|tijdstempel|tiempo|horodatage).*")


def recognise(table: Table, request: Request) -> None:
    """Makes the stored glucose the output, since that is regular and the scans are not."""
    names = list(map(bare, table.names))
    if not any(map(_RECORD_TYPE.fullmatch, names)):
        return
    stored = next((n for n, name in enumerate(names) if _STORED.fullmatch(name)), None)
    if stored is None:
        return
    table.mark_device("FreeStyle Libre", output=table.names[stored])
    table.time = tuple(table.names[n] for n, name in enumerate(names) if _TIME.fullmatch(name))[:1]
    table.aliases |= {"glucose": stored, "historic glucose": stored}
    low, high = _RANGES["mgdl" if names[stored].endswith("mgdl") else "mmoll"]
    table.codes, table.has_other_records = {"lo": low, "low": low, "hi": high, "high": high}, True
    table.limits[stored] = low, high
    table.events = {n for n, name in enumerate(names) if _EVENTS.fullmatch(name)}
    if isinstance(table, DelimitedTable):  # a clinic's export has the patient below its title
        table.mark_wearer("".join(row[0] for row in table.first_rows[1 : table.header_row] if row))
