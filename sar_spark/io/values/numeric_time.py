"""Reads numbers as times: an index, seconds, Unix time, a spreadsheet's days, or HHMM."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sar_spark.io import arrays
from sar_spark.io.table import Table
from sar_spark.io.values import dates
from sar_spark.model.arrays import Integers
from sar_spark.series.clock import DAY
from sar_spark.series.rows import NANOSECONDS, TimeAxis

Numeric = NDArray[Any]  # int64 or float64

_UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": NANOSECONDS}
_LENGTHS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400}
AXES = {
    "index": TimeAxis("index"),
    **{name: TimeAxis("seconds", seconds * NANOSECONDS) for name, seconds in _LENGTHS.items()},
    **{name: TimeAxis("seconds", ticks) for name, ticks in _UNITS.items()},
    **{f"unix-{name}": TimeAxis("unix", ticks) for name, ticks in _UNITS.items()},
    "excel": TimeAxis("timestamp"),
    "hhmm": TimeAxis("seconds", NANOSECONDS),
}
BY_HEADER = "header"  # for --time-unit: the one that each file writes beside the column's name
_WRITTEN = {
    "ns": r"n(ano)?s(ec(ond)?s?)?",
    "us": r"(u|μ|micro)s(ec(ond)?s?)?",
    "ms": r"m(illi)?s(ec(ond)?s?)?",
    "minutes": r"min(ute)?s?",
    "hours": r"h|hrs?|hours?",
    "days": r"d|days?",
}
_UNIX_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
_EXCEL_DAYS_TO_1970 = 25_569
EXCEL_DAYS = (32_874, 54_789)  # 1990 to 2050
_LOOKED_AT = 10_000


def guess_axis(values: Numeric) -> TimeAxis:
    """Guesses what numeric times mean from their size and their type."""
    if len(values) and compact_dates(values) is not None:
        return TimeAxis("timestamp")
    if unit := unix_unit(values):
        return TimeAxis("unix", unit)
    return AXES["index" if values.dtype == np.int64 else "seconds"]


def unit_in_header(table: Table, place: int) -> str:
    """Returns the unit in `Time (ms)`, `time_h` or a row of units, and else "seconds"."""
    words = re.split(r"[\s_/(\[]+|(?<=[a-z])(?=[A-Z][a-z])", table.names[place].rstrip(")] "))
    last = "" if "of" in map(str.lower, words) else words[-1]
    written = ("".join(table.units[place : place + 1]).strip("()[]") or last).casefold()
    return next((u for u, spelt in _WRITTEN.items() if re.fullmatch(spelt, written)), "seconds")


def whole_days(values: Numeric) -> Integers | None:
    """Returns the ticks of dates that are written as 20240131, or as a spreadsheet's 45322."""
    if could_be_excel(values):
        return from_excel(np.floor(values))
    is_whole = len(values) and (values % 1 == 0).all() and values.max() < 10**14
    return compact_dates(values.astype(np.int64)) if is_whole else None


def unix_unit(values: Numeric) -> int | None:
    """Returns the ticks in the unit of Unix time that puts all of these in our era, if any does."""
    if not len(values):
        return None
    low, high = (float(value) / NANOSECONDS for value in (values.min(), values.max()))
    first, last = _UNIX_SECONDS
    return next(
        (unit for unit in _UNITS.values() if first <= low * unit <= high * unit <= last), None
    )


def compact_dates(values: Numeric) -> Integers | None:
    """Returns the ticks of 20240131, 202401311030 or 20240131103000, if all are such numbers."""
    scale = {8: 10**6, 12: 100, 14: 1}.get(len(str(values[0])))
    if values.dtype != np.int64 or scale is None:
        return None
    if not 1900 * 10**10 <= int(values.min()) * scale <= int(values.max()) * scale < 2100 * 10**10:
        return None
    date, clock = np.divmod(values * scale, 10**6)
    distinct, places = np.unique(date, return_inverse=True)
    days = dates.days_of(arrays.from_numpy(distinct).cast(pa.string()), "%Y%m%d")[places]
    hour, minute, second = clock // 10**4, clock // 100 % 100, clock % 100
    if ((days == dates.NO_DAY) | (hour > 23) | (minute > 59) | (second > 59)).any():
        return None
    return days * DAY + ((hour * 60 + minute) * 60 + second) * NANOSECONDS


def scale(values: Numeric, unit: int) -> Integers:
    """Multiplies by `unit` to get ticks, or raises an OverflowError with the value at fault."""
    if unit == 1 and values.dtype == np.int64:
        return values
    for value in (values.min(initial=0), values.max(initial=0)):
        if abs(float(value)) * unit > 9.2e18:
            raise OverflowError(value.item())
    if values.dtype == np.int64:
        return values * unit
    whole = np.floor(values)
    part = (values - whole) * unit
    # Thirteen days from zero, a float64 no longer holds nanoseconds.
    coarse = np.abs(whole) > 2**50 / unit
    part = np.where(coarse, np.rint(part / 1000) * 1000, np.rint(part))
    return whole.astype(np.int64) * unit + part.astype(np.int64)


def are_hhmm(values: Numeric) -> np.ndarray:
    return np.asarray((values >= 0) & (values <= 2400) & (values % 100 < 60) & (values % 1 == 0))


def from_hhmm(values: Numeric) -> Integers:
    hours, minutes = np.divmod(values.astype(np.int64), 100)
    return (hours * 60 + minutes) * 60 * NANOSECONDS


def shows_hhmm(values: Numeric, beside_date: bool = False) -> bool:
    """Whether these go from one hour to the next by the step that they have within an hour."""
    if not len(values) or not 100 <= values.max() <= 2400 or not are_hhmm(values).all():
        return False
    written = np.unique(values)
    steps, turns = np.diff(from_hhmm(written)), np.diff(written // 100) > 0
    if not turns.any() or turns.all():
        return bool(beside_date and len(written) > 2 and not (written % 100).any())
    usual = np.median(steps[~turns])
    return bool(np.mean(steps == usual) > 0.8 and np.mean(steps[turns] == usual) > 0.5)


def could_be_excel(values: Numeric) -> bool:
    return len(values) > 0 and bool(EXCEL_DAYS[0] < values.min() <= values.max() < EXCEL_DAYS[1])


def shows_excel(values: Numeric) -> bool:
    """Whether the fractions are seconds of a day, or hundredths, and too long to be meant so."""
    if not could_be_excel(values) or len(written := np.unique(values[:_LOOKED_AT])) < 6:
        return False
    seconds = written * 86_400.0
    step = round(float(np.median(np.diff(seconds))))
    if step > 60 and step / 60 not in (2, 3, 5, 10, 15, 20, 30, 60, 120, 240, 480):
        return False  # 30 samples a second would be 48 minutes
    is_short = np.abs(written * 10**4 - np.rint(written * 10**4)) < 1e-4
    off = np.abs(seconds - np.rint(seconds)), np.abs(seconds - seconds.round(2))
    return bool(((off[0] < 0.05).all() or (off[1] < 1e-4).all()) and not is_short.all())


def from_excel(days: Numeric) -> Integers:
    """Converts a spreadsheet's days since 1900 to ticks, rounded to its milliseconds."""
    return scale(np.rint((days - _EXCEL_DAYS_TO_1970) * 86_400_000.0), 10**6)
