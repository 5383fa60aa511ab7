"""Parses dates and times of day in text.

A column has few shapes, such as "0/00/0000 0:00 PM", and each tells where the date, the time of
day and the offset lie in all the rows that have it. It also has few dates, which `strptime` reads.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib.stride_tricks import sliding_window_view

from sar_spark.io import arrays
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.clock import DAY
from sar_spark.series.rows import NANOSECONDS

FIRST_YEAR, LAST_YEAR = 1678, 2261  # what int64 nanoseconds can hold
_FIRST_DAY, _LAST_DAY = np.array(["1678-01-01", "2261-12-31"], "datetime64[D]").astype(np.int64)
NO_DAY = np.iinfo(np.int64).min
# What a value turned out to be. In OPEN dates, which field is the day has yet to be settled.
ABSENT, UNREADABLE, CLOCK, DATED, OPEN = range(5)

# Of dates as `_plain` spells them: with dashes, and a month's name or a quarter as m1 to m12.
_FORMATS = (
    *("%Y-%m-%d", "%d-m%m-%Y", "%d-m%m-%y", "m%m-%d-%Y", "m%m-%d-%y", "%Y-m%m-%d"),
    *("%Y-%m", "%Y-m%m", "m%m-%Y"),
)
_OPEN_FORMATS = {
    "dmy": ("%d-%m-%Y", "%d-%m-%y"),
    "mdy": ("%m-%d-%Y", "%m-%d-%y"),
    "ymd": ("%y-%m-%d",),
}
ORDERS = tuple(_OPEN_FORMATS)
# How the months begin in English, German, Dutch, French, Spanish, Italian and Portuguese.
_MONTHS = (
    *("j[aä]n|ene|gen", "f[eé][bv]", "m[aä]r|maa|mrt|mrz", "a[pvb]r", "ma[yig]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[cktu]t", "nov", "d[eéi][cz]"),
)
_MONTH = re.compile("|".join(rf"((?:{starts})\w{{0,7}})" for starts in _MONTHS))
_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th|m(?=\d)|[年月日])")
_ONLY_NUMBERS = re.compile(r"\d\d? \d\d? \d\d?|\d+[.,/ ]\d+|[\d,]*,[\d,]*|[-+].*")

_CLOCK = (
    r"(?:[:.]?(?P<seconds>00)(?:(?:[.,]|:(?=000))(?P<fraction>0{1,9})0*)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>Z|UTC|GMT|[A-Z]{1,3}T)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>00?)(?::?(?P<minutes>00))?)?"
    r"(?: ?\[[-+\w/]+\]| [A-Z]{1,3}T| UTC)?"
)
_SHAPES = (
    rf"(?:(?P<days>0{{1,4}}) days?,? )?(?P<hour>0{{1,4}}):(?P<minute>00){_CLOCK}",
    r"(?P<date>[A-Z]{3} [A-Z]{3} +00?) (?P<hour>00):(?P<minute>00):(?P<seconds>00)"
    r"(?: [A-Z]{3,4})?(?P<year> 0000)",  # C's ctime
    rf"(?P<date>[^:]{{6,40}}?)(?:,? +(?:at )?|[T_:])(?P<hour>00?)[:h](?P<minute>00){_CLOCK}",
    r"(?P<date>0{1,4}[-/.] ?\w{1,9}[-/.] ?0{1,4}|0{8})(?:,? +|[T_]|(?<=0{8}))"
    rf"(?P<hour>00?)(?:\.?(?P<minute>00))?{_CLOCK}",
    r"(?P<date>0{8}|(?![-+]?0*[.,]?0*$)[^:]{5,40})",
)
_FIELDS = {"days": 0, "hour": 0, "minute": 1, "seconds": 2, "fraction": 3, "hours": 4, "minutes": 4}
_UNITS = {"days": 24, "hours": 3600, "minutes": 60}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 3600}  # other abbreviations name no one offset
_TO_SHAPE = bytes.maketrans(b"123456789", b"000000000")


class ParsedTimes(NamedTuple):
    """What `parse` read in each row, before the order of day and month is decided."""

    kind: Integers  # (rows,)
    days: Integers  # (orders, rows) since 1970, as each of ORDERS reads the date; or NO_DAY
    clock: Integers  # (rows,) nanoseconds since midnight
    offset: Floats  # (rows,) seconds ahead of UTC, or NaN

    def days_in(self, order: str | None) -> Integers:
        return self.days[ORDERS.index(order or "ymd")]

    @property
    def are_times(self) -> arrays.Mask:
        return self.kind >= CLOCK


class _Shape(NamedTuple):
    """Where the fields lie in all the values that are spelled alike but for their digits."""

    date: list[tuple[int, int]]  # the stretches of bytes that hold it
    places: Integers  # (digits,) of the time and the offset, in bytes from the start
    weights: Floats  # (5, digits) what each adds to hour, minute, second, nanoseconds and offset
    half: str  # "a", "p", or "" on a 24-hour clock
    offset: float  # before any digit is added


def parse(text: pa.StringArray) -> ParsedTimes:
    """Reads a column of trimmed text as dates, times of day, or both."""
    starts, data = arrays.text_bytes(text)
    blanked = np.frombuffer(data.tobytes().translate(_TO_SHAPE), np.uint8)
    shapes = pc.dictionary_encode(arrays.text_from_bytes(starts, blanked))
    which = arrays.view(shapes.indices, np.int32)
    kind, clock = np.full(len(text), UNREADABLE), np.zeros(len(text), np.int64)
    offset, date = np.full(len(text), np.nan), np.zeros(len(text), np.int64)
    distinct = {"": 0}  # the dates
    for number, spelling in enumerate(shapes.dictionary.to_pylist()):
        if not spelling:
            kind[which == number] = ABSENT
        elif shape := _shape(spelling):
            rows = np.flatnonzero(which == number)
            letters = sliding_window_view(data, len(spelling.encode()))[starts[rows]]
            *fields, ahead = shape.weights @ (letters.T[shape.places] - np.float64(ord("0")))
            clock[rows], exists = _clock(np.array(fields, np.int64), shape)
            kind[rows[exists]], offset[rows] = CLOCK, ahead + shape.offset
            if shape.date:
                parts = [letters[:, start:stop] for start, stop in shape.date]
                date[rows] = _numbered(np.concatenate(parts, axis=1), distinct)
    kinds, days = _dates(list(distinct))
    kind = np.where((kind == CLOCK) & (date > 0), kinds[date], kind)
    if text.null_count:
        kind[arrays.nulls(text)] = ABSENT
    return ParsedTimes(kind, days[:, date], clock, offset)


def _numbered(letters: np.ndarray, numbers: dict[str, int]) -> Integers:
    """Numbers each row of bytes, with work only where it differs from the row before."""
    texts = letters.view(f"S{letters.shape[1]}").ravel()
    changes = np.append(True, texts[1:] != texts[:-1])
    found, places = np.unique(texts[changes], return_inverse=True)
    codes = [numbers.setdefault(text.decode(), len(numbers)) for text in found.tolist()]
    return np.array(codes)[places][np.cumsum(changes) - 1]


def _clock(fields: Integers, shape: _Shape) -> tuple[Integers, arrays.Mask]:
    """Returns the ticks since midnight, and a mask of the times that exist."""
    hour, minute, second, fraction = fields
    exists = (minute < 60) & (second <= 60)
    if shape.half:
        exists &= hour <= 12
        hour = hour % 12 + 12 * (shape.half == "p")
    ticks = ((hour * 60 + minute) * 60 + second) * NANOSECONDS + fraction
    return ticks, exists & (ticks <= DAY) if shape.date else exists  # else it may be a duration


@lru_cache(maxsize=1024)
def _shape(spelling: str) -> _Shape | None:
    spaced = re.sub(r"\s", " ", spelling)
    if len(spaced) > 80 or spaced.count("0") < 3:
        return None
    match = next(filter(None, (re.fullmatch(shape, spaced, re.I) for shape in _SHAPES)), None)
    if match is None:
        return None
    groups = {name: value for name, value in match.groupdict().items() if value}
    at = {name: [len(spelling[:end].encode()) for end in match.span(name)] for name in groups}
    places, weights = list[int](), [np.zeros((0, 5))]
    for name in groups.keys() & _FIELDS.keys():
        places += range(*at[name])
        powers = (8 if name == "fraction" else len(groups[name]) - 1) - np.arange(len(groups[name]))
        weights.append(np.outer(10.0**powers * _UNITS.get(name, 1), np.eye(5)[_FIELDS[name]]))
    signs = np.array([1, 1, 1, 1, -1 if groups.get("sign") == "-" else 1])
    return _Shape(
        [(at[name][0], at[name][1]) for name in ("date", "year") if name in at],
        np.array(places, np.int64),
        (np.concatenate(weights) * signs).T,
        groups.get("half", "").lower(),
        0 if "sign" in groups else _ZONES.get(groups.get("zone", "").lower(), np.nan),
    )


def _dates(text: list[str]) -> tuple[Integers, Integers]:
    """Returns the kind of each date, and its day in each order."""
    if len(text) == 1:
        return np.array([UNREADABLE]), np.full((len(ORDERS), 1), NO_DAY)
    plain = arrays.strings(list(map(_plain, text)))
    certain = days_of(plain, *_FORMATS)
    is_dated = certain != NO_DAY
    days = np.array(
        [np.where(is_dated, certain, days_of(plain, *_OPEN_FORMATS[o])) for o in ORDERS]
    )
    return np.select([is_dated, (days != NO_DAY).any(axis=0)], [DATED, OPEN], UNREADABLE), days


@lru_cache(maxsize=2**14)
def _plain(date: str) -> str:
    """Respells a date as `_FORMATS` expect, whatever its separators and its language."""
    if re.fullmatch(r"\d{8}", date):
        return f"{date[:4]}-{date[4:6]}-{date[6:]}"
    parts = re.findall(r"q[1-4]|\d+|[^\W\d_]+", _FILLERS.sub(" ", date.lower()))
    if len(parts) == 4 and parts[0].isalpha():  # a weekday
        del parts[0]
    for place, part in enumerate(parts):
        if month := _MONTH.fullmatch(part):
            parts[place] = f"m{month.lastindex}"
        elif re.fullmatch(r"q\d", part):
            parts[place] = f"m{3 * int(part[1]) - 2}"
    return "" if _ONLY_NUMBERS.fullmatch(date) else "-".join(parts)


def days_of(text: pa.StringArray, *formats: str) -> Integers:
    """Returns the days since 1970 by the first format that gives a real date, or NO_DAY."""
    days = np.full(len(text), NO_DAY)
    for form in formats:
        read = pc.strptime(text, format=form, unit="s", error_is_null=True)
        if read.null_count == len(read):
            continue
        found = arrays.view(read, np.int64) // 86_400
        exists = arrays.mask(read.is_valid()) & (found >= _FIRST_DAY) & (found <= _LAST_DAY)
        if "%d" in form:  # strptime takes 30 February for a day in March
            day = pc.strptime(text, format=form.replace("%d", "%M"), unit="s", error_is_null=True)
            exists &= arrays.mask(pc.equal(pc.minute(day), pc.day(read)))
        days = np.where((days == NO_DAY) & exists, found, days)
    return days


def first_days(months: Integers) -> Integers:
    """Returns the first day of each month, both counted since 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def months_of(days: Integers) -> Integers:
    """Returns each day's month, counted since January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def show_day(day: int) -> str:
    return str(np.datetime64(int(day), "D"))
