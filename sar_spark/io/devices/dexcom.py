"""Dexcom Clarity's export, in which alerts, calibrations and meals lie among the readings."""

from __future__ import annotations

from sar_spark.io import columns
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.request import Request
from sar_spark.io.table import RecordKind, Table

# What lies beyond the sensor's range is written as a word.
_RANGES = {"glucosevaluemgdl": (40.0, 400.0), "glucosevaluemmoll": (2.2, 22.2)}


def recognise(table: Table, request: Request) -> None:
    places = {columns.bare(name): place for place, name in enumerate(table.names)}
    signal = next((name for name in _RANGES if name in places), None)
    if signal is None or "eventtype" not in places:
        return
    place, kind = places[signal], places["eventtype"]
    table.mark_device("Dexcom", output=table.names[place])
    table.time = tuple(
        table.names[n] for n in places.values() if "timestamp" in table.names[n].lower()
    )[:1]
    table.aliases["glucose"], table.has_other_records = place, True
    table.codes = dict(zip(("low", "high"), _RANGES[signal], strict=True))
    if not columns.is_tested(table, kind, request):
        table.records[place] = RecordKind(place, kind, ("EGV",))
        table.facts["records"] = "EGV only"
    table.events = columns.named_like(table, "carbvalue|insulinvalue")
    if isinstance(table, DelimitedTable) and "patientinfo" in places:
        named = (row for row in table.first_rows if row[kind:][:1] in (["FirstName"], ["LastName"]))
        table.mark_wearer(" ".join("".join(row[places["patientinfo"] :][:1]) for row in named))
