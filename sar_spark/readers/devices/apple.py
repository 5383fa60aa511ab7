"""The records of Apple Health, as the apps that export them write CSV: a row for each reading."""

from __future__ import annotations

import re

from sar_spark.readers.base import columns
from sar_spark.readers.base.request import Request
from sar_spark.readers.base.table import RecordKind, Table
from sar_spark.readers.values import cells, labels

_PREFIX = r"HK(?:Quantity|Category)TypeIdentifier"
QUANTITY = re.compile(rf"{_PREFIX}([A-Za-z0-9]+).*")
_MOST_TYPES = 200


def recognise(table: Table, request: Request) -> None:
    """Each type of record is also a column, so that one can be y and another an input."""
    places = {columns.bare(name): place for place, name in enumerate(table.names)}
    if not ({"startdate", "value"} <= places.keys() and {"type", "enddate"} & places.keys()):
        return
    table.mark_device("Apple Health", output=table.names[places["value"]])
    if "time" not in places:
        table.time = (table.names[places["startdate"]],)
    if "type" not in places:
        return
    types: dict[str, set[str]] = {}
    asked = [name for name in (request.y, *(request.u or ())) if name != Request.y]
    for column in table.survey(places["type"]):
        for written in labels.encode(column, cells.NO_LABEL).names.to_pylist():
            types.setdefault(re.sub(_PREFIX, "", written), set()).add(written)
        missing = [name for name in asked if name not in request.elsewhere]
        if all(columns.places_of(name, [*table.names, *types]) for name in missing):
            break
    for name in [name for name in types if columns.bare(name) not in places][:_MOST_TYPES]:
        kind = RecordKind(places["value"], places["type"], tuple(types[name]))
        table.records[table.add_column(name)] = kind
    table.has_events = any(columns.places_of(name, list(types)) for name in asked)
