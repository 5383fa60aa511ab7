"""Tells the day from the month, by the dates that exist, their spacing and the other files.

Where none of that decides, the input is refused: a wrong guess would go unnoticed.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.errors import InputError
from sar_spark.io.arrays import distinct, first_value
from sar_spark.io.values import dates
from sar_spark.model.arrays import Integers
from sar_spark.series.clock import DAY

NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NEAR = 7  # days; swapping day and month moves a date by 27 or more


@dataclass(frozen=True)
class Neighbours:
    """What the other files of the input show about its dates."""

    order: str | None = None  # the one that all of them use
    days: tuple[int, int] | None = None  # the first and last that they are known to cover
    lack_offsets: bool = False  # some have times with no offset


class OrderEvidence:
    """The dates of a column, as each order that is still possible would read them."""

    def __init__(self) -> None:
        self.days = {order: np.empty(0, np.int64) for order in dates.ORDERS}  # of OPEN dates
        self.certain = np.empty(0, np.int64)  # the days of the other dates
        self.against: dict[str, str] = {}  # a value that rules each other order out
        self.is_count = False  # the column holds no dates, but an index
        self.example = ""
        self.has_clock = self.lacks_offsets = False

    def gather(self, columns: Iterable[pa.Array]) -> OrderEvidence:
        """Reads columns until only one order is left."""
        for column in columns:
            if pa.types.is_string(column.type) and not str(first_value(column)).isdigit():
                self.add(pc.utf8_trim_whitespace(column))
            if len(self.days) <= 1:
                break
        return self

    def add(self, text: pa.StringArray) -> None:
        written = dates.parse(text)
        self.has_clock |= bool(written.clock.any())
        self.lacks_offsets |= bool((np.isnan(written.offset) & (written.clock > 0)).any())
        self.certain = distinct(self.certain, written.days[0, written.kind == dates.DATED])
        rows = np.flatnonzero(written.kind == dates.OPEN)
        if not len(rows):
            return
        self.example = self.example or text[int(rows[0])].as_py()
        for order in list(self.days):
            days = written.days_in(order)[rows]
            if len(wrong := rows[days == dates.NO_DAY]):
                self.against[order] = text[int(wrong[0])].as_py()
                del self.days[order]
            else:
                self.days[order] = distinct(self.days[order], days)

    def likely(self) -> list[str]:
        """Returns the orders that space the dates best. The rare year first must win outright."""
        scores = {
            order: _evenness(distinct(days, self.certain), self.has_clock)
            for order, days in self.days.items()
        }
        best = [order for order, score in scores.items() if score == max(scores.values())]
        return [order for order in best if order != "ymd"] or best


def _evenness(days: Integers, has_clock: bool) -> int:
    """Counts the sorted days that follow the one before at the usual distance."""
    gaps = np.diff(days)
    if has_clock or len(gaps) < 2:
        return int(np.count_nonzero(gaps == 1))
    months = dates.months_of(days)
    if np.ptp(days - dates.first_days(months)) == 0:
        gaps = np.diff(months)
    return int(np.unique(gaps, return_counts=True)[1].max())


def settle(evidence: OrderEvidence, usual: str | None, neighbours: Neighbours, where: str) -> str:
    """Returns the order of a file's dates, or raises. `usual` is the habit of its device."""
    likely = evidence.likely()
    if not likely:
        raise mixed_orders(where, evidence.against["mdy"], evidence.against["dmy"])
    readings = [evidence.days[order] for order in likely]
    if evidence.example and all(np.array_equal(readings[0], days) for days in readings):
        return likely[0]
    near = [order for order in evidence.days if _is_near(evidence.days[order], neighbours.days)]
    habit = neighbours.order or usual
    if habit in evidence.days and (habit in near or not near):
        return habit
    if len(near) == 1 and habit not in evidence.days:
        return near[0]
    raise InputError(
        f"{where} has dates such as {evidence.example or '01/02/2024'!r}, and neither they nor "
        "their spacing tell the day from the month. Add --date-order dmy or --date-order mdy."
    )


def _is_near(days: Integers, known: tuple[int, int] | None) -> bool:
    if known is None or not len(days):
        return False
    return bool(known[0] - _NEAR <= days[0] and days[-1] <= known[1] + _NEAR)


def pool(files: Sequence[OrderEvidence]) -> Neighbours:
    """Combines the evidence of several files."""
    known = [evidence.certain for evidence in files]
    orders, undecided = set(), []
    for evidence in (evidence for evidence in files if evidence.example):
        if len(likely := evidence.likely()) == 1:
            orders.add(likely[0])
            known.append(evidence.days[likely[0]])
        else:
            undecided.append(evidence)
    days = distinct(*known)
    if undecided and not orders:
        together = OrderEvidence()
        together.certain, together.has_clock = days, any(file.has_clock for file in undecided)
        together.days = {
            order: np.concatenate([file.days[order] for file in undecided])
            for order in dates.ORDERS
            if all(order in file.days for file in undecided)
        }
        orders = set(together.likely())
    return Neighbours(
        orders.pop() if len(orders) == 1 else None,
        (int(days[0]), int(days[-1])) if len(days) else None,
        any(file.lacks_offsets for file in files),
    )


def mixed_orders(where: str, one: str, other: str) -> InputError:
    return InputError(
        f"{where} mixes dates that put the day first with dates that put the month first, such as "
        f"{one!r} and {other!r}. A spreadsheet may have swapped day and month in some of them. "
        "Export the file again from its source."
    )


class SwapDetector:
    """Looks for the harm that a spreadsheet does when it swaps day and month wherever it can.

    The dates up to the 12th are then scattered over the year, and swapping them back joins them to
    the others.
    """

    _MOST_DAYS = 100_000

    def __init__(self) -> None:
        self._days = np.empty(0, np.int64)  # in the order of the rows, once for each run

    def add(self, ticks: Integers) -> None:
        if len(ticks) and len(self._days) < self._MOST_DAYS:
            low, high = ticks.min() // DAY, ticks.max() // DAY
            days = ticks // DAY if high - low > 1 else np.array([low, high])
            self._days = np.concatenate([self._days, days[:1], days[1:][days[1:] != days[:-1]]])

    def check(self, where: str) -> None:
        if not len(self._days) or np.ptp(self._days) < 20:
            return
        months = dates.months_of(self._days)
        day = self._days - dates.first_days(months)  # from 0
        swapped = dates.first_days(months - months % 12 + day) + months % 12
        mended = np.where(day < 12, swapped, self._days)
        fixed = mended[day >= 12]
        seams = (mended != self._days) & np.isin(mended, [fixed - 1, fixed + 1])
        scattered = _stretches(distinct(self._days)) >= 2 * _stretches(distinct(mended))
        if seams.any() and (scattered or _stretches(self._days) >= 3 * _stretches(mended)):
            place = int(np.argmax(seams))
            raise InputError(
                f"{where} seems to have day and month swapped in the dates up to the 12th, as a "
                f"spreadsheet does: {dates.show_day(self._days[place])} would continue the other "
                f"rows as {dates.show_day(mended[place])}. Export the file again from its source. "
                "If the dates are right, confirm their order with --date-order."
            )


def _stretches(days: Integers) -> int:
    return 1 + int(np.count_nonzero(np.abs(np.diff(days)) > 1))
