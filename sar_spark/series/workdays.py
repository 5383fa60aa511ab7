"""Business days: a time line from which the days that never have a row are taken out."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sar_spark.model.arrays import Integers
from sar_spark.series.clock import DAY, weekday

DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MAY_BE_OFF = {4, 5, 6}
_FEWEST_DAYS = 12  # over two weekends


class Workdays(NamedTuple):
    days: tuple[int, ...]  # of the week; Monday is 0

    @property
    def _mask(self) -> list[bool]:
        return [day in self.days for day in range(7)]

    @property
    def days_off(self) -> str:
        return " or ".join(name for day, name in enumerate(DAY_NAMES) if day not in self.days)

    def hold(self, time: Integers) -> np.ndarray:
        return np.array(self._mask)[weekday(time)]

    def closed_up(self, time: Any) -> Any:
        """Clock times on the shortened line. A day off goes to the workday after it."""
        day, clock = np.divmod(time, DAY)
        weeks, rest = np.divmod(day, 7)
        return (weeks * len(self.days) + np.searchsorted(self._places, rest)) * DAY + clock

    def on_the_clock(self, time: Any) -> Any:
        day, clock = np.divmod(time, DAY)
        weeks, rest = np.divmod(day, len(self.days))
        return (weeks * 7 + self._places[rest]) * DAY + clock

    @property
    def _places(self) -> Integers:
        """In the weeks that begin with 1970."""
        return np.flatnonzero(self.hold(np.arange(7) * DAY))


def workdays_in(time: Integers) -> Workdays | None:
    """Of daily rows, if they show a weekend that is always absent."""
    days = np.unique(time // DAY) * DAY
    present = set(weekday(days).tolist())
    absent = set(range(7)) - present
    if len(days) < _FEWEST_DAYS or not 1 <= len(absent) <= 2 or not absent <= _MAY_BE_OFF:
        return None
    return Workdays(tuple(sorted(present)))
