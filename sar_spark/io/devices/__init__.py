"""Recognises the exports of wearables and monitors by their content.

A device has a file here, and an entry in one of the lists.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from sar_spark.io.blob import Blob
from sar_spark.io.devices import (
    actical,
    actilife,
    actiware,
    agd,
    apple,
    awd,
    biobank,
    carelink,
    daqtometer,
    dexcom,
    empatica,
    fitbit,
    geneactiv,
    intervals,
    labview,
    libre,
    polar,
    withings,
)
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.text.lines import Text

# Each opens the text that has its own preamble, and gives None for any other.
_WITH_PREAMBLE: Sequence[Callable[[Text, Request], Table | None]] = (
    actilife.open_export,
    actiware.open_export,
    actical.open_export,
    geneactiv.open_export,
    daqtometer.open_export,
    polar.open_export,
    biobank.open_export,
    labview.open_export,
    withings.open_export,
    awd.open_export,
    empatica.open_export,
)
# Each does so for a file that is no text.
_BINARY: Sequence[Callable[[Blob], Table | None]] = (agd.open_database,)
# Each marks the time, the subject and the codes of a plain table that has its own columns.
_BY_COLUMNS: Sequence[Callable[[Table, Request], None]] = (
    fitbit.recognise,
    apple.recognise,
    dexcom.recognise,
    libre.recognise,
    biobank.recognise,
    carelink.recognise,
    empatica.recognise,
    intervals.recognise,
)


def open_export(text: Text, request: Request) -> Table | None:
    """Opens a text file that has some device's preamble, or returns None."""
    return next(filter(None, (open_own(text, request) for open_own in _WITH_PREAMBLE)), None)


def open_binary(blob: Blob) -> Table | None:
    """Opens a file in some device's binary format, or returns None."""
    return next(filter(None, (open_own(blob) for open_own in _BINARY)), None)


def recognise(table: Table, request: Request) -> None:
    """Lets each device annotate a plain table, if the table has that device's columns."""
    for mark_own in _BY_COLUMNS:
        mark_own(table, request)
