"""A time of day with no date. The order of the rows tells where it passes midnight."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from sar_spark.io.values.labels import Codes
from sar_spark.model.arrays import Integers
from sar_spark.series.clock import DAY, HOUR

_HALF_DAY = DAY // 2
_ORDERLY = 0.9  # of the steps from row to row go one way, in a file that is in order


class Midnights:
    """Counts the days of one file, batch after batch."""

    def __init__(self) -> None:
        self._direction: int | None = None  # 1, or -1 for the newest first; 0 for no order
        self._last: dict[str, tuple[int, int]] = {}  # each subject's time, as written and as meant
        self._latest = 0

    def passed(self, subjects: pa.StringArray, subject: Codes, time: Integers) -> Integers:
        self._latest = max(self._latest, int(time.max(initial=0)))
        if not len(time) or self._latest > DAY:  # a time since the start
            return time
        order = np.argsort(subject, kind="stable")
        codes, written = subject[order], time[order]
        firsts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
        lasts = np.append(firsts[1:], len(time)) - 1
        names = [subjects[code].as_py() for code in codes[firsts].tolist()]
        own = zip(names, written[firsts].tolist(), strict=True)
        before = np.array([self._last.get(name, (first, first)) for name, first in own], np.int64)
        previous = np.roll(written, 1)
        previous[firsts] = before[:, 0]
        turned = np.cumsum(self._turns(previous, written))
        earlier = np.append(0, turned)[firsts]
        meant = (
            written + turned + (before[:, 1] - before[:, 0] - earlier).repeat(lasts - firsts + 1)
        )
        ends = zip(written[lasts].tolist(), meant[lasts].tolist(), strict=True)
        self._last.update(zip(names, ends, strict=True))
        result = np.empty_like(time)
        result[order] = meant
        return result

    def _turns(self, previous: Integers, written: Integers) -> Integers:
        """What the clock has lost at each step."""
        # On a 12-hour clock with no AM or PM, 1:00 follows 12:59.
        is_one = (previous // HOUR == 12) & (written // HOUR == 1) & (self._latest < 13 * HOUR)
        steps = written - previous + is_one * _HALF_DAY
        if self._direction is None and steps.any():
            moves = steps[steps != 0] % DAY
            forward, back = np.mean(moves <= _HALF_DAY), np.mean(moves >= _HALF_DAY)
            self._direction = 1 if forward >= _ORDERLY else -1 if back >= _ORDERLY else 0
        direction = self._direction or 0
        turns = np.where(direction * steps <= -_HALF_DAY, direction * DAY, 0)
        return turns + (is_one & (direction > 0)) * _HALF_DAY


def stays_on_its_date(subject: Codes, time: Integers, is_first_batch: bool) -> int | None:
    """A row that follows midnight but keeps the date of the evening before, if there is one."""
    steps = np.diff(time)
    back = np.flatnonzero(steps < -_HALF_DAY)
    if not len(back) or np.count_nonzero(steps < 0) > (1 - _ORDERLY) * len(steps):
        return None
    day = time // DAY
    begins = np.flatnonzero(np.append(True, (np.diff(day) != 0) | (np.diff(subject) != 0)))
    start = begins[np.searchsorted(begins, back + 1, side="right") - 1]
    # A day that is there twice goes back no further than it began.
    is_new = (start <= back) & ((start > 0) | is_first_batch) & (time[back + 1] < time[start])
    follows = steps[back] + DAY <= 2 * np.median(steps[steps > 0]) if steps.max() > 0 else False
    rows = back[is_new & follows] + 1
    return int(rows[0]) if len(rows) else None
