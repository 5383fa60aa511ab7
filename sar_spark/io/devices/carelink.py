"""Medtronic's CareLink export: a section for the pump, and one for the sensor."""

from sar_spark.io import columns
from sar_spark.io.request import Request
from sar_spark.io.table import Table


def recognise(table: Table, request: Request) -> None:
    if len(table.names) < 6 or not (places := columns.places_of("Sensor Glucose", table.names)):
        return
    if columns.has(table, "ISIG Value"):
        table.mark_device("CareLink", output=table.names[places[0]])
        table.aliases["glucose"], table.has_other_records = places[0], True
        table.events |= columns.named_like(table, "bolusvolumedelivered|bwzcarbinput")
