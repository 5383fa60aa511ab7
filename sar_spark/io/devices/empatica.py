"""Empatica's E4, and any file like its own: the start, then the rate in Hz, then the samples."""

from __future__ import annotations

import posixpath
import re
from decimal import Decimal
from fractions import Fraction

from sar_spark.errors import InputError
from sar_spark.io.columns import named_like
from sar_spark.io.devices.preamble import ticks_of
from sar_spark.io.formats.epochs import EpochTable
from sar_spark.io.paths import stem_of
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.text.dialect import ONE_COLUMN, Dialect, first_rows
from sar_spark.io.text.header import Header, width
from sar_spark.io.text.lines import Text
from sar_spark.series.rows import NANOSECONDS

_UNIX = rb"[12](?:[.,' ]?\d{3}){3}(?:[.,]\d{1,9})?|[12][.,]\d+[Ee]\+?0?9"
_DATED = rb'\w{1,9}[-/. ]+\w{1,9}[-/., ]+\d{2,4}[ T,]+\d\d?:\d\d[^,;\t"\r\n]*'
_END = rb'[",;\t| ]*(?:\r*\n|\r)'
# Under any title, both lines say the same for each column. That of the beats has no rate.
_PREAMBLE = re.compile(
    rb'(?:[^\r\n]*(?:\r*\n|\r)){0,8}?[" ]*(?P<start>%b|%b)' % (_UNIX, _DATED)
    + rb'(?:[" ]*[,;\t| ][" ]*(?:(?P=start)|(?P<beats>IBI)))*' + _END
    + rb'(?(beats)|(?:%b)*[" ]*(?P<rate>\d{1,5}(?:[.,]\d{1,18})?(?:[Ee][-+]?0?\d)?)' % _END
    + rb'(?:[" ]*[,;\t| ][" ]*(?P=rate))*%b)' % _END
)  # fmt: skip
_ONLY_VALUES = re.compile(rb'(?m)^[-+".,;\t|: ]*\d[-+".,;\t|:/ \d]*\r*$')
_SENSOR = re.compile(r"(?<![a-z])(acc|bvp|eda|hr|ibi|temp)(?![a-z])", re.I)
# A first sample would hardly be one of these.
_RATES = {1, 2, 4, 5, 8, 10, 16, 20, 25, 30, 32, 50, 64}
_RATES |= {100, 128, 200, 250, 256, 500, 512, 700, 1000}


def open_export(text: Text, request: Request) -> Table | None:
    found = _PREAMBLE.match(text.head, 0, 2000)
    if not found or _ONLY_VALUES.search(text.head[: found.start("start")]):
        return None
    separator = re.match(rb'[" ]*([,;\t|])|"?( )+["\d]', text.head[found.end("start") :])
    delimiter = request.delimiter or (
        separator[separator.lastindex or 1].decode() if separator else ONE_COLUMN
    )
    body = len(text.head[: found.end()].splitlines())
    rows, starts = first_rows(text, delimiter, 40, body)
    count = len(re.findall(re.escape(found["start"]), found[0][found.start("start") :]))
    sensor = _SENSOR.search(stem_of(posixpath.basename(text.blob.name)))
    names = (
        ["elapsed", "IBI"] if found["beats"] else _names(sensor[0] if sensor else "value", count)
    )
    if max(map(width, rows[body:]), default=0) > len(names) and not request.delimiter:
        return None
    header = Header(None, names, min(body, len(rows)))
    table = EpochTable(text, Dialect(delimiter, header, rows, starts), request)
    start = _start(found["start"].decode("latin-1"), request, table.name)
    if found["beats"]:
        table.measure_from(start, 0)
    else:
        table.count_from(start, NANOSECONDS / _rate(found["rate"].decode(), table.name))
    if found["beats"] or count == 1:
        table.aliases["value"] = len(names) - 1
    table.zones[table.names.index(table.time[0])] = "UTC"
    table.mark_device("Empatica", output=names[-1] if found["beats"] else names[0])
    return table


def recognise(table: Table, request: Request) -> None:
    """Recognises the tables of the EmbracePlus, which has one for each quantity and day."""
    if {"timestamp_unix", "participant_full_id"} <= set(table.names):
        table.mark_device("EmbracePlus")
        table.time, table.subject = ("timestamp_unix",), ("participant_full_id",)
        table.amounts = named_like(table, "(step|activity|actigraphy)counts|counts[xyz]axis")


def _names(sensor: str, count: int) -> list[str]:
    endings = "xyz" if count == 3 else range(1, count + 1)
    return [sensor] if count == 1 else [f"{sensor}_{ending}" for ending in endings]


def _start(written: str, request: Request, name: str) -> int:
    if not re.fullmatch(_UNIX.decode(), written):
        return ticks_of(written, request, name)
    if "e" not in written.lower():
        written = re.sub(r"^(\d)\D?(\d{3})\D?(\d{3})\D?(\d{3})", r"\1\2\3\4", written)
    return int(Decimal(written.replace(",", ".")) * NANOSECONDS)


def _rate(written: str, name: str) -> Fraction:
    rate = Fraction(written.replace(",", "."))
    if not (rate in _RATES or Fraction(1, 3600) <= rate < 1):
        raise InputError(
            f"{name} starts with a time, and then {written}, which is no usual rate in Hz. If it "
            "is a sample, remove the first line and give --step. To read every line as a sample, "
            "add --header-row 0."
        )
    return rate
