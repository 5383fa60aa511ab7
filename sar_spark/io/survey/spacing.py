"""How the rows of some groups lie in time: as one series, or as several among each other."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sar_spark.model.arrays import Integers
from sar_spark.series.clock import JITTER

_REGULAR = 0.7  # of the distances are the usual one


@dataclass(frozen=True)
class Interleaving:
    """Rows by subject and then by time."""

    subject: Integers
    time: Integers
    group: Integers

    @classmethod
    def of(cls, subject: np.ndarray, time: Integers, group: np.ndarray) -> Interleaving:
        order = np.lexsort((group, time, subject))
        return cls(subject[order], time[order], group[order])

    @cached_property
    def _follows(self) -> np.ndarray:
        return self.subject[1:] == self.subject[:-1]

    @cached_property
    def _changes(self) -> np.ndarray:
        return self._follows & (self.group[1:] != self.group[:-1])

    @cached_property
    def _others(self) -> int:
        """The rows that are not of the largest group."""
        return len(self.group) - int(np.bincount(self.group).max())

    @property
    def returns(self) -> bool:
        """Whether a group comes back after another has begun."""
        pairs = len(np.unique(self.subject * (self.group.max() + 1) + self.group))
        return int(self._changes.sum()) + len(np.unique(self.subject)) > pairs

    @property
    def alternates(self) -> bool:
        return self.returns and 2 * int(self._changes.sum()) >= self._others

    @property
    def shares_times(self) -> bool:
        shared = np.count_nonzero(self._changes & (np.diff(self.time) == 0))
        return bool(shared > 1 and 4 * shared >= self._others)

    @property
    def is_one_series(self) -> bool:
        return not self.shares_times and _usual(np.diff(self.time)[self._follows])[1] >= 0.9

    @property
    def stand_apart(self) -> bool:
        """Whether the largest group is a regular series, and the other rows are no part of it."""
        is_own = self.group == np.bincount(self.group).argmax()
        step, share = _usual(np.diff(self.time[is_own])[np.diff(self.subject[is_own]) == 0])
        is_step = self._follows & (np.abs(np.diff(self.time) - step) <= JITTER * step)
        is_linked = np.append(is_step, False) | np.append(False, is_step)
        return bool(is_own.sum() >= 10 and share >= _REGULAR and is_linked[~is_own].mean() < 0.5)

    @property
    def intrudes(self) -> bool:
        """Whether the largest group is a regular series by itself, with other rows amid it."""
        own = np.flatnonzero(self.group == np.bincount(self.group).argmax())
        follows, distances = np.diff(self.subject[own]) == 0, np.diff(self.time[own])
        step, share = _usual(distances[follows])
        between = (np.diff(own) - 1) * follows
        amid = between[distances <= (1 + JITTER) * step].sum()
        return bool(len(own) >= 10 and share >= _REGULAR and amid and 2 * amid >= between.sum())


def _usual(distances: Integers) -> tuple[float, float]:
    """The median distance, and the share of those near it."""
    if not len(distances := distances[distances > 0]):
        return 0.0, 0.0
    step = float(np.median(distances))
    return step, float(np.mean(np.abs(distances - step) <= JITTER * step))
