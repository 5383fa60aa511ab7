"""FreeStyle Libre's export. Each type of record fills a column of its own."""

from __future__ import annotations

import re

from sar_spark.readers.base.columns import bare
from sar_spark.readers.base.request import Request
from sar_spark.readers.base.table import Table

_RANGES = {"mgdl": (40.0, 500.0), "mmoll": (2.2, 27.8)}
_RECORD_TYPE = re.compile(r"recordtype|aufzeichnungstyp|(tipo|type)d\w*regist\w+|gegevenstype")


def recognise(table: Table, request: Request) -> None:
    """In any language, the type stands between the time and the stored glucose."""
    names = list(map(bare, table.names))
    kind = next((n for n in range(1, len(names) - 1) if _RECORD_TYPE.fullmatch(names[n])), None)
    unit = next((unit for unit in _RANGES if kind and names[kind + 1].endswith(unit)), None)
    if kind is None or unit is None:
        return
    table.mark_device("FreeStyle Libre", output=table.names[kind + 1])
    table.time = (table.names[kind - 1],)
    table.aliases |= {"glucose": kind + 1, "historic glucose": kind + 1}
    low, high = _RANGES[unit]
    table.codes, table.has_events = {"lo": low, "low": low, "hi": high, "high": high}, True
