"""Exports of activity monitors, recognised by their content.

A device has a file here, and an entry in one of the two lists.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from sar_spark.readers.base.request import Request
from sar_spark.readers.base.table import Table
from sar_spark.readers.devices import actilife, actiware, fitbit
from sar_spark.readers.text.lines import Text

# Each opens the text that has its own preamble, and gives None for any other.
_WITH_PREAMBLE: Sequence[Callable[[Text, Request], Table | None]] = (
    actilife.open_export,
    actiware.open_export,
)
# Each marks the time and the subject of a plain table that has its own columns.
_BY_COLUMNS: Sequence[Callable[[Table], None]] = (fitbit.recognise,)


def open_export(text: Text, request: Request) -> Table | None:
    return next(filter(None, (open_own(text, request) for open_own in _WITH_PREAMBLE)), None)


def recognise(table: Table) -> None:
    for mark_own in _BY_COLUMNS:
        mark_own(table)
