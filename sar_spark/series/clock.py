"""Times as users write them, to ticks and back."""

import re
from datetime import datetime, timedelta
from decimal import Decimal, InvalidOperation
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sar_spark.errors import InputError
from sar_spark.model.arrays import Integers
from sar_spark.series.rows import NANOSECONDS, TimeAxis
from sar_spark.shell import option_text

HOUR = 3600 * NANOSECONDS
DAY = 24 * HOUR
JITTER = 0.25  # two rows are consecutive when their distance is within this share of the step
_EPOCH = datetime(1970, 1, 1)
_FIRST_WEEKDAY = 3  # 1970-01-01 was a Thursday


def weekday(time: Integers) -> Integers:
    """Monday is 0."""
    return (time // DAY + _FIRST_WEEKDAY) % 7


def is_weekend(time: Integers) -> NDArray[np.bool_]:
    return weekday(time) >= 5


class Bound(NamedTuple):
    """`--since` or `--until`."""

    tick: int
    is_instant: bool = False  # else it goes by the wearer's clock


def parse_time(text: str, axis: TimeAxis, flag: str) -> Bound:
    if axis.is_clock and re.match(r"\d{4}-\d\d-\d\d", text):
        try:
            moment = datetime.fromisoformat(re.sub("Z$", "+00:00", text))
        except ValueError as error:
            raise InputError(
                f"{option_text(flag, text)} is not a date and time: {error}."
            ) from None
        offset = moment.utcoffset() if axis.is_instant else None
        since = moment.replace(tzinfo=None) - _EPOCH - (offset or timedelta())
        ticks, is_instant = since // timedelta(microseconds=1) * 1000, offset is not None
    else:
        ticks, is_instant = _parse_number(text, axis, flag), True
    return Bound(max(-(2**63), min(ticks, 2**63 - 1)), is_instant)


def _parse_number(text: str, axis: TimeAxis, flag: str) -> int:
    if axis.form != "timestamp":
        try:
            return int((Decimal(text) * axis.unit).to_integral_value("ROUND_CEILING"))
        except (InvalidOperation, ValueError, OverflowError):
            pass
    example = "a date such as 2024-03-01 or 2024-03-01T06:00" if axis.is_clock else "a number"
    raise InputError(f"{option_text(flag, text)} does not suit this time column. Write {example}.")


def format_time(tick: int, axis: TimeAxis) -> str:
    if axis.is_clock:
        return str(_EPOCH + timedelta(microseconds=int(tick) // 1000))
    return str(Decimal(int(tick)) / axis.unit)


def spoken_time(tick: int, axis: TimeAxis) -> str:
    """Of a tick that is not put on the wearer's clock."""
    return format_time(tick, axis) + " UTC" * axis.is_instant


def time_type(axis: TimeAxis, step: int) -> pa.DataType:
    if axis.form == "timestamp":
        return pa.timestamp("us")
    whole = axis.form != "seconds" and step % axis.unit == 0
    return pa.int64() if whole else pa.float64()


def time_column(time: Integers, axis: TimeAxis, kind: pa.DataType) -> pa.Array:
    """Ticks in the form that the input had."""
    if axis.form == "timestamp":
        return pa.array(time // 1000, kind)
    whole, part = np.divmod(time, axis.unit)
    if kind == pa.int64():
        return pa.array(whole)
    return pa.array(np.where(np.abs(time) < 2**53, time / axis.unit, whole + part / axis.unit))


def repeats_somewhere(tick: int) -> bool:
    """Whether the clocks of any time zone showed this time twice, at the end of daylight saving."""
    return _quarter_hour_repeats(tick // (HOUR // 4))


@cache
def _quarter_hour_repeats(quarter: int) -> bool:
    moment = _EPOCH + timedelta(minutes=15 * quarter)
    return any(zone.utcoffset(moment) > zone.utcoffset(moment.replace(fold=1)) for zone in _zones())


@cache
def _zones() -> list:
    import zoneinfo

    return [zoneinfo.ZoneInfo(name) for name in sorted(zoneinfo.available_timezones())]
