"""When each series has its first window, so that any task can tell a start from a gap's end."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sar_spark.model.arrays import Integers, Keys

_MOST_PARTS = 64
_NEVER = np.iinfo(np.int64).min


@dataclass(eq=False)
class Openings:
    """The earliest time for each series' key. Those of any split of the data merge."""

    is_whole: bool = True  # false for a state that has not noted them from its first night on
    _parts: list[tuple[Keys, Integers]] = field(default_factory=list)

    def add(self, keys: Keys, times: Integers) -> None:
        if len(keys):
            self._parts.append((keys, times))
        if len(self._parts) > _MOST_PARTS:
            self.table()

    def merge(self, other: Openings) -> None:
        self.is_whole &= other.is_whole
        self.add(*other.table())

    def table(self) -> tuple[Keys, Integers]:
        """Returns the keys in order, each with its time."""
        if not self._parts:
            return np.empty(0, np.uint64), np.empty(0, np.int64)
        keys, times = map(np.concatenate, zip(*self._parts, strict=True))
        if not (keys[1:] > keys[:-1]).all():
            order = np.lexsort((times, keys))
            firsts = order[np.append(True, np.diff(keys[order]) != 0)]
            keys, times = keys[firsts], times[firsts]
        self._parts = [(keys, times)]
        return keys, times

    def times_of(self, keys: Keys) -> Integers:
        """Returns these series' times, or one that no row has for a series that is not known."""
        known, times = self.table()
        if not (len(known) and self.is_whole):
            return np.full(len(keys), _NEVER)
        places = np.searchsorted(known, keys).clip(max=len(known) - 1)
        return np.where(known[places] == keys, times[places], _NEVER)
