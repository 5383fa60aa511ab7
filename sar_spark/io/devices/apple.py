"""The records of Apple Health, as the apps that export them write CSV: a row for each reading."""

from __future__ import annotations

import re
from unicodedata import normalize

from sar_spark.io import columns
from sar_spark.io.paths import APPLE_PREFIX
from sar_spark.io.request import Request
from sar_spark.io.table import RecordKind, Table
from sar_spark.io.values import cells, labels

# The types that HealthKit calls cumulative.
_CUMULATIVE = re.compile(
    r"StepCount|Distance\w+|\w+EnergyBurned|FlightsClimbed|Apple(Exercise|Stand|Move)Time"
    r"|Dietary\w+|InsulinDelivery|PushCount|SwimmingStrokeCount|InhalerUsage|TimeInDaylight"
    r"|NumberOf\w+",
    re.IGNORECASE,
)
_MOST_TYPES = 200


def recognise(table: Table, request: Request) -> None:
    """Adds a column for each type of record, so that one can be y and another an input."""
    places = {columns.bare(name): place for place, name in enumerate(table.names)}
    if not ({"startdate", "value"} <= places.keys() and {"type", "enddate"} & places.keys()):
        return
    table.mark_device("Apple Health", output=table.names[places["value"]])
    if "time" not in places:
        table.time = (table.names[places["startdate"]],)
    table.end = table.names[places["enddate"]] if "enddate" in places else None
    table.source = places.get("sourcename")
    if "type" not in places:
        if _CUMULATIVE.search(table.name.rpartition("/")[2]):
            table.events.add(places["value"])
        return
    types: dict[str, set[str]] = {}
    asked = [name for name in (request.y, *(request.u or ())) if name != Request.y]
    for column in table.survey(places["type"]):
        for written in labels.encode(column, cells.NO_LABEL).names.to_pylist():
            types.setdefault(re.sub(APPLE_PREFIX, "", normalize("NFKC", written)), set()).add(
                written
            )
        missing = [name for name in asked if name not in request.elsewhere]
        if all(columns.places_of(name, [*table.names, *types]) for name in missing):
            break
    for name in [name for name in types if columns.bare(name) not in places][:_MOST_TYPES]:
        kind = RecordKind(places["value"], places["type"], tuple(types[name]))
        table.records[place := table.add_column(name)] = kind
        table.events |= {place} if _CUMULATIVE.fullmatch(name) else set()
    kept = [
        c.value for c in request.where if c.operator == "=" and columns.bare(c.column) == "type"
    ]
    if (meant := kept or types) and all(_CUMULATIVE.search(name) for name in meant):
        table.events.add(places["value"])
    table.has_other_records = any(columns.places_of(name, list(types)) for name in asked)
