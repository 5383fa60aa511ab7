"""The parsers of the options' values.

Each takes a flag's text, a TOML value or a Python value, and returns what `Options` holds. A
ValueError says what the value must be.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from typing import Any, TypeVar

from sar_spark.errors import InputError
from sar_spark.model.names import split_number
from sar_spark.model.spec import MAX_LAGS
from sar_spark.options.conditions import Condition
from sar_spark.series.clock import parse_duration

HARMONICS, MAX_HARMONICS = 3, 48
_Value = TypeVar("_Value")


def parse_as(flag: str, parse: Callable[[Any], _Value], value: Any, hint: str = "") -> _Value:
    """Run a parser, and turn its complaint into an error that names the flag and the value."""
    try:
        return parse(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{flag} cannot be {value!r}: {str(error).rstrip('.')}.{hint}") from None


def text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, str):
        raise ValueError("it must be text")
    return value


def several(value: Any) -> tuple[str, ...]:
    """Parse one text or a list of them."""
    return tuple(map(text, [value] if isinstance(value, str) else value))


def comma_list(value: Any) -> tuple[str, ...]:
    """Parse a list of names, or one text with commas between them."""
    if isinstance(value, str):
        return tuple(name.strip() for name in value.split(",") if name.strip())
    return several(value)


def spellings(value: Any) -> tuple[str, ...]:
    """Parse the spellings of a missing value, which may be numbers."""
    return tuple(map(str, [value] if isinstance(value, str | int | float) else value))


def switch(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError("it must be true or false")
    return bool(value)


def whole(least: int, most: int) -> Callable[[Any], int]:
    """Return a parser of whole numbers from `least` to `most`, both included."""

    def parse(value: Any) -> int:
        if not (str(value).isdecimal() and least <= int(value) <= most):
            raise ValueError(f"it must be a whole number from {least} to the limit of {most}")
        return int(value)

    return parse


def not_negative(value: Any) -> float:
    if not 0 <= float(value) < math.inf:
        raise ValueError("it must be a finite number, 0 or more")
    return float(value)


def positive(value: Any) -> float:
    if not not_negative(value):
        raise ValueError("it must be more than 0")
    return float(value)


def moments(value: Any) -> tuple[float, ...]:
    given = tuple(map(float, value.split(",") if isinstance(value, str) else value))
    if len(given) < 2 or not all(map(math.isfinite, given)) or given[1] < given[0] ** 2:
        raise ValueError("it must be finite moments m1,m2,... with m2 at least the square of m1")
    return given


def one_of(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"it must be one of {', '.join(choices)}")
        return str(value)

    return parse


def duration(value: Any) -> str:
    """Parse a length of time. It stays text, since its meaning depends on the time column."""
    written = f"{value.total_seconds()}s" if isinstance(value, timedelta) else str(value)
    parse_duration(written)
    return written


def duration_or_zero(value: Any) -> str:
    written = str(value.total_seconds() if isinstance(value, timedelta) else value)
    return "0" if re.fullmatch(r"0+\.?0*\s*(ms|s|min|h|d)?", written) else duration(value)


def delays(value: Any) -> tuple[str, ...]:
    """Parse rules of the form N or COL=N, or a dict from columns to their first lags."""
    if isinstance(value, Mapping):
        value = [f"{column}={lag}" for column, lag in value.items()]
    rules = tuple(map(str, value if isinstance(value, list | tuple) else [value]))
    for rule in rules:
        whole(0, MAX_LAGS)(rule.rpartition("=")[2])
    return () if rules == ("1",) else rules  # the default


def memories(value: Any) -> tuple[str, ...]:
    """Parse rules of the form COL=D, or a dict from columns to lengths of time."""
    if isinstance(value, Mapping):
        value = [f"{column}={duration(length)}" for column, length in value.items()]
    for column, _, length in (rule.rpartition("=") for rule in several(value)):
        if not column:
            raise ValueError("it must be COL=D, as in carbs=3h")
        parse_duration(length)
    return several(value)


def cycles(value: Any) -> tuple[str, ...]:
    """Parse periods of the form D or D:N, where N is the number of harmonics."""
    given = value if isinstance(value, list | tuple) else [value]
    written = tuple(item if isinstance(item, str) else duration(item) for item in given)
    for period, harmonics in (split_number(item, HARMONICS) for item in written):
        parse_duration(period)
        if not 1 <= harmonics <= MAX_HARMONICS:
            raise ValueError(f"it must be D or D:N, with 1 to {MAX_HARMONICS} harmonics N")
    return written


def drivers(value: Any) -> tuple[str, ...]:
    """Parse the drivers of the switching, and drop any that is repeated."""
    if any(split_number(name, 0)[1] > MAX_LAGS for name in several(value)):
        raise ValueError(f"its lag must be at most {MAX_LAGS}")
    return tuple(dict.fromkeys(several(value)))


def conditions(value: Any) -> tuple[str, ...]:
    """Parse the conditions of --where, or a dict from columns to their values.

    An empty text is no condition, and so clears those that a model remembers.
    """
    if isinstance(value, Mapping):
        pairs = ((c, v if isinstance(v, list | tuple) else [v]) for c, v in value.items())
        value = [f"{column}={item}" for column, items in pairs for item in items]
    return tuple(dict.fromkeys(str(Condition.parse(rule)) for rule in several(value) if rule))


class GivenTable(str):
    """A table given to `join` from Python. As text, it is the words that a model stores for it."""

    table: Any
    WORDS = "a table given from Python"

    @classmethod
    def of(cls, table: Any) -> GivenTable:
        named = cls(cls.WORDS)
        named.table = table
        return named


def data_of(joined: str) -> Any:
    """Return the table or the path that an item of `join` stands for."""
    return joined.table if isinstance(joined, GivenTable) else joined


def is_lost(joined: str) -> bool:
    """Return whether an item of `join` is only the stored words for a table, which is gone."""
    return joined == GivenTable.WORDS and not isinstance(joined, GivenTable)


def inputs(value: Any) -> tuple[str, ...]:
    """Parse the paths and tables of `join`."""

    def one(item: Any) -> str:
        return GivenTable.of(item) if hasattr(item, "columns") else text(item)

    items = map(one, value if isinstance(value, list | tuple) else [value])
    return tuple(filter(None, items))


def point_in_time(value: Any) -> str:
    return value.isoformat() if isinstance(value, date) else str(value)


def aggregates(value: Any) -> tuple[str, ...]:
    """Parse rules of the form COL=sum or COL=mean, or a dict from columns to those words."""
    if isinstance(value, Mapping):
        value = [f"{column}={how}" for column, how in value.items()]
    rules = several(value)
    if not all(rule.endswith(("=sum", "=mean")) for rule in rules):
        raise ValueError("it must be COL=sum or COL=mean")
    return rules
