"""Dates and times of day in text.

A column has few shapes, such as "0/00/0000 0:00 PM". Each shape is matched once, which tells where
the digits of each field lie in all the rows that have it.
"""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.model.arrays import Floats, Integers
from sar_spark.readers.base import arrays
from sar_spark.series.rows import NANOSECONDS

DAY = 86_400 * NANOSECONDS
FIRST_YEAR, LAST_YEAR = 1678, 2261  # what int64 nanoseconds can hold
NO_DAY = np.iinfo(np.int64).min

# What a value turned out to be. In OPEN dates, which field is the day has yet to be settled.
ABSENT, UNREADABLE, CLOCK, DATED, OPEN = range(5)

# Where year, month and day stand.
ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}

# How the months begin in English, German, Dutch, French, Spanish, Italian and Portuguese.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|maa|mrt|mrz", "apr|avr|abr", "may|mai|mei|mag"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out"),
    *("nov", "dec|dez|dic"),
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[.日]?",
    r"(?P<first>00?)[-/.] ?(?P<second>00?)[-/.] ?(?P<third>0000|00)",
    rf"{_NAME}[-/ ]?(?P<year>0000)$",
    rf"(?P<day>00?)\.?[-/ ]?{_NAME}[-/, ]*(?P<year>0000|00)",
    rf"{_NAME}[-/ ](?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<year>0000)(?:[-M](?P<month>00)|[- :]?Q(?P<quarter>0))$",
    r"Q(?P<quarter>0)[-/ ]?(?P<year>0000)$",
)
_REST = (
    r"(?:(?:[.,]|:(?=000))(?P<fraction>0{1,9})0*)?)? ?(?:(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?:Z|UTC|GMT|[A-Z]{1,3}T)? ?(?:[-+]00?(?::?00)?)?(?: ?\[[-+\w/]+\]| [A-Z]{1,3}T| UTC)?"
)
_CLOCK = rf"(?P<hour>00?)(?:[:.h]?(?P<minute>00))?(?:[:.]?(?P<seconds>00){_REST}"
_BETWEEN = r"(?:,? +(?:at )?|T|_|:)?"
_SHAPES = [
    rf"(?:(?P<days>0{{1,4}}) days?,? )?(?P<hour>0{{1,4}}):(?P<minute>00)"
    rf"(?::(?P<seconds>00){_REST}",
    *(rf"(?:[^\W\d]{{2,10}}\.?,? )??{date}(?:{_BETWEEN}{_CLOCK})?" for date in _DATES),
    r"[A-Z]{3} (?P<name>[A-Z]{3}) +(?P<day>00?) (?P<hour>00):(?P<minute>00):(?P<seconds>00)"
    r"(?: [A-Z]{3,4})? (?P<year>0000)",  # C's ctime
]
# The column of `Written.fields` that each group of digits goes to.
_FIELDS = {"year": 0, "first": 0, "month": 1, "quarter": 1, "second": 1, "day": 2, "third": 2}
_FIELDS |= {"days": 3, "hour": 3, "minute": 4, "seconds": 5, "fraction": 6}
_TO_SHAPE = bytes.maketrans(b"123456789", b"000000000")


class Written(NamedTuple):
    kind: Integers  # (rows,)
    date: Integers  # (3, rows) year, month and day or, in OPEN dates, the fields as they stand
    clock: Integers  # (rows,) nanoseconds since midnight


class _Shape(NamedTuple):
    kind: int
    places: Integers  # (digits,) bytes from the start of the value
    weights: Floats  # (7, digits) what each digit adds to each field
    start: Floats  # (7, 1) the fields before any digit is added
    half: str  # "a", "p", or "" on a 24-hour clock
    full_year: int | None  # the field that has four digits, so that 0001 is not taken for 2001


def parse(text: pa.StringArray) -> Written:
    """The fields of trimmed text. A zone is passed over."""
    offsets, data = arrays.text_bytes(text)
    blanked = np.frombuffer(data.tobytes().translate(_TO_SHAPE), np.uint8)
    shapes = pc.dictionary_encode(arrays.text_from_bytes(offsets, blanked))
    which = arrays.view(shapes.indices, np.int32)
    kind = np.full(len(text), UNREADABLE)
    fields = np.zeros((7, len(text)), np.int64)
    for number, spelling in enumerate(shapes.dictionary.to_pylist()):
        if not spelling:
            kind[which == number] = ABSENT
        elif shape := _shape(spelling):
            rows = np.flatnonzero(which == number)
            digits = data[offsets[rows] + shape.places[:, None]] - np.float64(ord("0"))
            found = (shape.weights @ digits + shape.start).astype(np.int64)
            kind[rows] = np.where(_set_clock(found, shape), shape.kind, UNREADABLE)
            fields[:, rows] = found
    if text.null_count:
        kind[arrays.nulls(text)] = ABSENT
    hour, minute, second, fraction = fields[3:]
    return Written(kind, fields[:3], ((hour * 60 + minute) * 60 + second) * NANOSECONDS + fraction)


def _set_clock(fields: Integers, shape: _Shape) -> arrays.Mask:
    """Put the hours on a 24-hour clock, and tell which times exist."""
    hour, minute, second = fields[3:6]
    exists = (minute < 60) & (second <= 60)
    if shape.full_year is not None:
        exists &= fields[shape.full_year] >= 100
    if shape.half:
        exists &= hour <= 12
        fields[3] = hour % 12 + 12 * (shape.half == "p")
    elif shape.kind != CLOCK:  # with no date, it may be the time since the start
        exists &= hour * 3600 + minute * 60 + second <= 86_400
    return exists


@lru_cache(maxsize=1024)
def _shape(spelling: str) -> _Shape | None:
    spaced = re.sub(r"\s", " ", spelling)
    match = next(filter(None, (re.fullmatch(shape, spaced, re.I) for shape in _SHAPES)), None)
    if match is None:
        return None
    groups = {name: value for name, value in match.groupdict().items() if value}
    places, weights = [], []
    for name in groups.keys() & _FIELDS.keys():
        first = len(spelling[: match.start(name)].encode())
        top = 8 if name == "fraction" else len(groups[name]) - 1
        for digit in range(len(groups[name])):
            places.append(first + digit)
            scale = 10 ** (top - digit) * {"quarter": 3, "days": 24}.get(name, 1)
            weights.append(np.eye(7)[_FIELDS[name]] * scale)
    kind = OPEN if "first" in groups else DATED if "year" in groups else CLOCK
    start = np.zeros((7, 1))
    start[1] = _month(groups["name"]) if "name" in groups else -2 * ("quarter" in groups)
    start[2] = kind == DATED and "day" not in groups
    half = groups.get("half", "").lower()
    full = next((_FIELDS[n] for n in ("year", "third") if len(groups.get(n, "")) == 4), None)
    return _Shape(kind, np.array(places), np.array(weights).T, start, half, full)


def _month(name: str) -> int:
    """From 1, or 0 where it is no month's name."""
    bare = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    return next((n for n, starts in enumerate(_MONTHS, 1) if re.match(starts, bare)), 0)


def days_of(date: Integers, order: str = "ymd") -> Integers:
    """Days since 1970 of (3, rows) fields, with NO_DAY for a date that does not exist."""
    changes = np.ones(date.shape[1], np.bool_)
    changes[1:] = (date[:, 1:] != date[:, :-1]).any(axis=0)
    year, month, day = date[:, changes][list(ORDERS[order])]
    exists = (month >= 1) & (month <= 12) & (day >= 1)
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = (year - 1970) * 12 + month - 1
    days = first_days(months) + day - 1
    exists &= (days < first_days(months + 1)) & (year >= FIRST_YEAR) & (year <= LAST_YEAR)
    return np.where(exists, days, NO_DAY)[np.cumsum(changes) - 1]


def are_times(written: Written) -> arrays.Mask:
    """Which values can be one. A code such as SUB1001 has only the shape of a date."""
    kind, date, _ = written
    exist = {order: days_of(date, order) != NO_DAY for order in ORDERS}
    in_some_order = np.logical_or.reduce(list(exist.values()))
    return np.select([kind == DATED, kind == OPEN], [exist["ymd"], in_some_order], kind == CLOCK)


def first_days(months: Integers) -> Integers:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def months_of(days: Integers) -> Integers:
    """Months since January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def show_day(day: int) -> str:
    return str(np.datetime64(int(day), "D"))
