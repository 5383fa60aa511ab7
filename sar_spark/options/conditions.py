"""The conditions of `--where`. A value is only ever compared, so any text is safe."""

from __future__ import annotations

import re
from typing import NamedTuple

_WRITTEN = re.compile(r"(.+?)(!=|<=|>=|=|<|>)(.*)", re.DOTALL)
COUNT_PREFIX = "where "


class Condition(NamedTuple):
    """A comparison of one column with a value, which a row must meet to be kept."""

    column: str
    operator: str
    value: str  # "" is a missing one

    @classmethod
    def parse(cls, written: str) -> Condition:
        """Read text such as `arm=b` or `age>=18`. A ValueError says what it must be."""
        match = _WRITTEN.fullmatch(written.strip())
        if match is None:
            raise ValueError("it must be COL=VALUE, or have !=, <, <=, > or >= in place of =")
        condition = cls(match[1].strip(), match[2], match[3].strip())
        if condition.is_ordering and not condition.value:
            raise ValueError(f"it must have a value after {condition.operator}")
        return condition

    @property
    def is_ordering(self) -> bool:
        return self.operator not in ("=", "!=")

    @property
    def count_name(self) -> str:
        """The key under which rows are counted that hold its value, or meet its ordering."""
        return f"{COUNT_PREFIX}{self}"

    def __str__(self) -> str:
        apart = " " * (self.operator in "<>" and self.value.startswith("="))
        return f"{self.column}{self.operator}{apart}{self.value}"
