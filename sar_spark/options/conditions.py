"""A condition of `--where`. Its value is only ever compared, so any text is safe."""

from __future__ import annotations

import re
from typing import NamedTuple

_WRITTEN = re.compile(r"(.+?)(!=|<=|>=|=|<|>)(.*)", re.DOTALL)
COUNT_PREFIX = "where "


class Condition(NamedTuple):
    column: str
    operator: str
    value: str  # "" is a missing one

    @classmethod
    def parse(cls, written: str) -> Condition:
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
        """Of the rows that hold its value or, for an ordering, that meet it."""
        return f"{COUNT_PREFIX}{self}"

    def __str__(self) -> str:
        apart = " " * (self.operator in "<>" and self.value.startswith("="))
        return f"{self.column}{self.operator}{apart}{self.value}"
