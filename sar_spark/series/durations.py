"""Lengths of time, as users write them."""

import re
from fractions import Fraction
from typing import NamedTuple

from sar_spark.errors import InputError

_SPELLINGS = {
    Fraction(1, 10**9): ("ns",),
    Fraction(1, 10**6): ("us", "µs"),
    Fraction(1, 1000): ("ms",),
    Fraction(1): ("s", "sec", "secs", "second", "seconds"),
    Fraction(60): ("min", "m", "mins", "minute", "minutes"),
    Fraction(3600): ("h", "hr", "hour", "hours"),
    Fraction(86400): ("d", "day", "days"),
}
_SECONDS = {name: seconds for seconds, names in _SPELLINGS.items() for name in names}
_PATTERN = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*([a-zµ]*)")


class Duration(NamedTuple):
    amount: Fraction  # seconds where a unit was written
    has_unit: bool


def parse_duration(text: str | float) -> Duration:
    """Read `60`, `0.0025`, `60s` or `1.5h`."""
    match = _PATTERN.fullmatch(str(text).strip().lower())
    if not match or (match[2] and match[2] not in _SECONDS) or not Fraction(match[1]):
        raise InputError(
            f"{text!r} is not a length of time. Write a positive number, with or without one of "
            "the units ms, s, min, h and d: 60, 0.0025, 90min."
        )
    return Duration(Fraction(match[1]) * _SECONDS.get(match[2], 1), bool(match[2]))


def largest_unit(seconds: float) -> tuple[str, float]:
    """The name and length of the largest unit that `seconds` holds at least once."""
    length = max((unit for unit in _SPELLINGS if float(unit) <= seconds), default=min(_SPELLINGS))
    return _SPELLINGS[length][0], float(length)


def format_duration(seconds: float) -> str:
    """Seconds in a unit that reads well, in a form that `parse_duration` takes."""
    name, length = largest_unit(seconds)
    return f"{seconds / length:.4g}{name}"
