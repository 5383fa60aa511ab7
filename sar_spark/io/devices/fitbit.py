"""A Fitbit's data, as Fitabase's tables or as the JSON of an account's own export."""

from __future__ import annotations

import re

from sar_spark.io.columns import bare, named_like
from sar_spark.io.request import Request
from sar_spark.io.table import Table

_AMOUNTS = r"steps|steptotal|calories|distance|total(steps|distance|intensity)"
_FITABASE_TIMES = ("activityminute", "activityhour", "activityday", "activitydate", "sleepday")
# Spelled exactly, since anyone's table may have an id, a time and a value.
_FITABASE_HEADERS = {"Time": {"Id", "Time", "Value"}, "date": {"Id", "date", "value", "logId"}}


def recognise(table: Table, request: Request) -> None:
    names = {bare(name): name for name in table.names}
    has_value = any(name.startswith("value") for name in names)
    if "id" in names:
        times = [names[name] for name in _FITABASE_TIMES if name in names]
        times += [time for time, all_ in _FITABASE_HEADERS.items() if all_ == set(table.names)]
        if times:
            table.facts["device"] = "Fitabase"
            table.subject, table.time, table.date_order = (names["id"],), (times[0],), "mdy"
            _gather_minutes(table)
            table.amounts = named_like(table, _AMOUNTS)
    elif table.facts["format"] == "JSON" and "datetime" in names and has_value:
        table.facts["device"] = "Fitbit"
        table.time, table.date_order = (names["datetime"],), "mdy"
        table.zones[table.names.index(names["datetime"])] = "UTC"
        if re.match(_AMOUNTS, table.name.rpartition("/")[2]):
            table.amounts, table.omits_zeros = named_like(table, "value"), True


def _gather_minutes(table: Table) -> None:
    """Adds a column `Steps` that stands for `Steps00` to `Steps59`, and likewise for others."""
    places = {name: place for place, name in enumerate(table.names)}
    for signal in [name[:-2] for name in places if name.endswith("00")]:
        minutes = [f"{signal}{minute:02}" for minute in range(60)]
        if places.keys() >= set(minutes) and f"{signal}60" not in places:
            table.minutes[table.add_column(signal)] = [places[name] for name in minutes]
            table.facts["device"] = "Fitabase, wide"
