"""Times, durations, time zones and business days, between what users write and ticks.

A zone's *offset* is the number of seconds by which the wearer's clock is ahead of UTC.
"""

from __future__ import annotations

import re
from datetime import datetime, timedelta
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.rows import NANOSECONDS, TimeAxis
from sar_spark.shell import option_text

HOUR = 3600 * NANOSECONDS
DAY = 24 * HOUR
JITTER = 0.25  # two rows are consecutive when their distance is within this share of the step

_EPOCH = datetime(1970, 1, 1)
_FIRST_WEEKDAY = 3  # 1970-01-01 was a Thursday
_UNIT_NAMES = {
    Fraction(1, 10**9): ("ns",),
    Fraction(1, 10**6): ("us", "µs"),
    Fraction(1, 1000): ("ms",),
    Fraction(1): ("s", "sec", "secs", "second", "seconds"),
    Fraction(60): ("min", "m", "mins", "minute", "minutes"),
    Fraction(3600): ("h", "hr", "hour", "hours"),
    Fraction(86400): ("d", "day", "days"),
}
_SECONDS = {name: seconds for seconds, names in _UNIT_NAMES.items() for name in names}
# Their lengths vary, so they serve only where a sample lasts one of them.
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_MONTH, _CALENDAR_SLACK = 365.25 / 12 * 86400, 0.01
_DURATION = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*([a-zµ]*)")

_QUARTER_HOUR = 900 * NANOSECONDS
_FIXED_OFFSET = re.compile(r"(?:UTC|GMT)?(?:([-+])(0?\d|1[0-4])(?::?([0-5]\d))?)?|Z", re.I)

DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MAY_BE_OFF = {4, 5, 6}
_FEWEST_DAYS = 12  # over two weekends


def weekday(time: Integers) -> Integers:
    """Returns the day of the week of each clock time. Monday is 0."""
    return (time // DAY + _FIRST_WEEKDAY) % 7


def is_weekend(time: Integers) -> NDArray[np.bool_]:
    return weekday(time) >= 5


class Bound(NamedTuple):
    """One end of the range of times to read, as `--since` or `--until` gives it."""

    tick: int
    is_instant: bool = False  # else it goes by the wearer's clock


def parse_time(text: str, axis: TimeAxis, flag: str) -> Bound:
    """Reads the value of `flag` as a date or a number, whichever suits the time axis."""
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
    """Writes a tick as a date and time, or as a number in the time column's unit."""
    if axis.is_clock:
        return str(_EPOCH + timedelta(microseconds=int(tick) // 1000))
    return str(Decimal(int(tick)) / axis.unit)


def describe_time(tick: int, axis: TimeAxis) -> str:
    """Writes a tick that is not on the wearer's clock for a message, marking instants as UTC."""
    return format_time(tick, axis) + " UTC" * axis.is_instant


def time_type(axis: TimeAxis, step: int) -> pa.DataType:
    """Returns the Arrow type of the time column in output tables."""
    if axis.form == "timestamp":
        return pa.timestamp("us")
    whole = axis.form != "seconds" and step % axis.unit == 0
    return pa.int64() if whole else pa.float64()


def time_column(time: Integers, axis: TimeAxis, kind: pa.DataType) -> pa.Array:
    """Converts ticks to an output column in the form that the input had."""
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


class Duration(NamedTuple):
    """A length of time as it was written: seconds if it had a unit, and else a bare number."""

    amount: Fraction  # seconds where a unit was written
    has_unit: bool


def parse_duration(text: str | float) -> Duration:
    """Reads a length of time such as `60`, `0.0025`, `60s` or `1.5h`."""
    match = _DURATION.fullmatch(str(text).strip().lower())
    if not match or (match[2] and match[2] not in _SECONDS) or not Fraction(match[1]):
        raise InputError(
            f"{text!r} is not a length of time. Write a positive number, with or without one of "
            "the units ms, s, min, h and d: 60, 0.0025, 90min."
        )
    return Duration(Fraction(match[1]) * _SECONDS.get(match[2], 1), bool(match[2]))


def largest_unit(seconds: float) -> tuple[str, float]:
    """Returns the name and length of the largest unit that `seconds` holds at least once."""
    length = max((unit for unit in _UNIT_NAMES if float(unit) <= seconds), default=min(_UNIT_NAMES))
    return _UNIT_NAMES[length][0], float(length)


def calendar_unit(period: float) -> str | None:
    """Returns "month", "quarter" or "year" if a sample of so many seconds lasts one."""
    misses = {name: abs(period / _MONTH / months - 1) for name, months in MONTHS_IN.items()}
    return next((name for name, miss in misses.items() if miss < _CALENDAR_SLACK), None)


def format_duration(seconds: float) -> str:
    """Writes seconds in a unit that reads well, in a form that `parse_duration` takes."""
    name, length = largest_unit(seconds)
    return f"{seconds / length:.4g}{name}"


@lru_cache(maxsize=1024)
def is_zone(name: str) -> bool:
    """Whether this names a time zone or a fixed offset from UTC."""
    try:
        offsets_at(np.zeros(1, np.int64), name)
    except pa.ArrowInvalid:
        return False
    return bool(name)


def offsets_at(instants: Integers, zone: str) -> Floats:
    """Returns the zone's offset at each instant."""
    if (fixed := _fixed(zone)) is not None:
        return np.full(len(instants), fixed)
    if len(instants) and np.ptp(quarters := instants // _QUARTER_HOUR) < len(instants) // 4:
        first = quarters.min()  # clocks change at a quarter hour, and those are fewer
        return offsets_at(np.arange(first, quarters.max() + 1) * _QUARTER_HOUR, zone)[
            quarters - first
        ]
    seconds = instants // NANOSECONDS
    return _ahead(_seconds(pc.local_timestamp(_timestamps(seconds, zone))), seconds)


def offsets_when(clock: Integers, zone: str) -> tuple[Floats, Floats]:
    """Returns the zone's offsets at the first and the second time that its clock showed each time.

    They differ only in the hour that daylight saving repeats, and are NaN in the one that it skips.
    """
    if (fixed := _fixed(zone)) is not None:
        return np.full(len(clock), fixed), np.full(len(clock), fixed)
    seconds = clock // NANOSECONDS
    shown = _timestamps(seconds, None)
    first, second = (
        _seconds(pc.assume_timezone(shown, zone, ambiguous=which, nonexistent=which))
        for which in ("earliest", "latest")
    )
    # A skipped time is put at the two sides of the change, which lie one second apart.
    skipped = np.where(second - first == 1, np.nan, 0)
    return _ahead(seconds, first) + skipped, _ahead(seconds, second) + skipped


def in_ticks(offset: Floats | None) -> Integers:
    """Converts offsets from seconds to ticks. None is 0."""
    return np.asarray(0 if offset is None else offset).astype(np.int64) * NANOSECONDS


def _fixed(zone: str) -> float | None:
    if not (found := _FIXED_OFFSET.fullmatch(zone)):
        return None
    sign, hours, minutes = found.groups("0")
    return (int(hours) * 3600.0 + int(minutes) * 60) * (-1 if sign == "-" else 1)


def _timestamps(seconds: Integers, zone: str | None) -> pa.Array:
    """Makes an Arrow array by way of buffers, since `pa.array` would import pandas."""
    return pa.Array.from_buffers(
        pa.timestamp("s", zone), len(seconds), [None, pa.py_buffer(seconds)]
    )


def _seconds(timestamps: pa.Array) -> Integers:
    return np.frombuffer(timestamps.buffers()[1], np.int64, len(timestamps))


def _ahead(clock: Integers, instants: Integers) -> Floats:
    return (clock - instants).astype(np.float64)


class Workdays(NamedTuple):
    """A business calendar: a time line without the days of the week that never have a row."""

    days: tuple[int, ...]  # of the week; Monday is 0

    @property
    def _mask(self) -> list[bool]:
        return [day in self.days for day in range(7)]

    @property
    def days_off(self) -> str:
        return " or ".join(name for day, name in enumerate(DAY_NAMES) if day not in self.days)

    def contains(self, time: Integers) -> np.ndarray:
        """Returns a mask of the clock times that fall on a workday."""
        return np.array(self._mask)[weekday(time)]

    def from_calendar(self, time: Any) -> Any:
        """Maps clock times to the shortened line. A day off goes to the workday after it."""
        day, clock = np.divmod(time, DAY)
        weeks, rest = np.divmod(day, 7)
        return (weeks * len(self.days) + np.searchsorted(self._places, rest)) * DAY + clock

    def to_calendar(self, time: Any) -> Any:
        """Maps times on the shortened line back to clock times."""
        day, clock = np.divmod(time, DAY)
        weeks, rest = np.divmod(day, len(self.days))
        return (weeks * 7 + self._places[rest]) * DAY + clock

    @property
    def _places(self) -> Integers:
        """The workdays' positions within weeks that are counted from 1970-01-01."""
        return np.flatnonzero(self.contains(np.arange(7) * DAY))


def workdays_in(time: Integers) -> Workdays | None:
    """Returns the calendar of daily rows, or None unless their weekends are always absent."""
    days = np.unique(time // DAY) * DAY
    present = set(weekday(days).tolist())
    absent = set(range(7)) - present
    if len(days) < _FEWEST_DAYS or not 1 <= len(absent) <= 2 or not absent <= _MAY_BE_OFF:
        return None
    return Workdays(tuple(sorted(present)))
