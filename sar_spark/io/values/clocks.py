"""Turns times as they are written into instants, with the offset of the wearer's clock.

It also gives days to times of day that have no date, by where the rows pass midnight.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError, UnsettledError
from sar_spark.io.arrays import Mask
from sar_spark.io.columns import Binding
from sar_spark.io.request import Layout, Request
from sar_spark.io.table import Batch, Table
from sar_spark.io.values import cells, labels
from sar_spark.io.values.labels import Codes, Labels
from sar_spark.io.values.times import Times, TimeValues, with_zeros_where_absent
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.clock import (
    DAY,
    HOUR,
    format_time,
    in_ticks,
    is_zone,
    offsets_at,
    offsets_when,
)
from sar_spark.series.labels import describe_label
from sar_spark.shell import option_text

ZONE_EXAMPLE = "--zone Europe/Berlin, --zone UTC, or --zone COL for a column of zones"
_HALF_DAY = DAY // 2
_ORDERLY = 0.9  # of the steps from row to row go one way, in a file that is in order


class Clocks:
    """Places the times of one table on the run's axis, by their offsets or the stated zone."""

    def __init__(
        self,
        table: Table,
        request: Request,
        layout: Layout,
        binding: Binding,
        subjects: Callable[[Batch], Labels],
        times: Times,
        ends: Times,
    ) -> None:
        self._table, self._request, self._binding = table, request, binding
        self._axis, self._of_day, self._zone = layout.axis, layout.of_day, binding.zone
        self._subjects, self._times, self._ends = subjects, times, ends

    def timed(self, batch: Batch) -> tuple[Any, Mask | None, Any, Any]:
        """Returns the times, a mask of the rows with none, and the others' offsets and lengths."""
        if not self._binding.time:
            return None, None, None, None
        start = self._times.ticks(batch, self._axis)
        time, offset = self._placed(start, batch)
        length = self._lengths(batch, start, time) if self._binding.end else None
        return time, start.absent, offset, length

    def _lengths(self, batch: Batch, start: TimeValues, time: Integers) -> Integers:
        """Returns how long each event lasts: 0 with no end. A time of day is the next such."""
        end = self._ends.moments(batch)
        timed = slice(None) if start.absent is None else ~start.absent
        if end.kind == "clock" and (self._axis.is_clock or self._of_day):
            length = (with_zeros_where_absent(end.values, end.absent)[timed] - start.values) % DAY
        else:
            end = self._ends.ticks(batch, self._axis)
            length = with_zeros_where_absent(self._placed(end, batch)[0], end.absent)[timed] - time
        length = length if end.absent is None else np.where(end.absent[timed], 0, length)
        if (length < 0).any():
            raise InputError(
                f"{self._table.name}: the event at "
                f"{format_time(start.values[length < 0][0], self._axis)} ends before it starts, by "
                f"column {self._table.names[self._binding.end[0]]!r}. Correct it, or name the "
                "column of the times at which events end with --end."
            )
        return length

    def _placed(self, moments: TimeValues, batch: Batch) -> tuple[Integers, Floats | None]:
        """Returns the times on the axis and any offsets, for the rows that have a time."""
        clock, written = moments.values, moments.offset
        if self._axis.clock == "written" or not len(clock):
            return clock, np.zeros(len(clock)) if self._axis.has_offsets else None
        if self._request.zone:
            return self._in_zones(moments, batch)
        if not self._axis.is_instant and (written is None or np.all(written != 0)):
            return clock, None  # beside times with no offset, the clock is all that is shared
        if not self._axis.is_instant or written is None or np.isnan(written).any():
            raise UnsettledError(
                f"{self._table.name}: the input has both times on a clock and times in UTC or with "
                f"an offset. Say where that clock is: {ZONE_EXAMPLE}. With --zone local every "
                "time is taken as it is written.",
                "zone",
            )
        if not isinstance(written, np.ndarray):
            return clock, np.zeros(len(clock)) if self._axis.has_offsets else None
        return clock - in_ticks(written), written if self._axis.has_offsets else None

    def shown(self, moments: TimeValues, batch: Batch) -> Integers:
        """Returns the times as the wearer's clock showed them."""
        if moments.offset is None or not self._request.zone:
            return moments.values
        instants, offset = self._in_zones(moments, batch)
        return instants + in_ticks(offset)

    def _in_zones(self, moments: TimeValues, batch: Batch) -> tuple[Integers, Floats]:
        clock, offset = moments.values, np.zeros(len(moments.values))
        written = np.broadcast_to(np.nan if moments.offset is None else moments.offset, clock.shape)
        is_known = ~np.isnan(written)
        instants = clock - in_ticks(np.nan_to_num(written))
        timed = slice(None) if moments.absent is None else ~moments.absent
        for zone, own in self._zones(batch, timed):
            if len(rows := np.flatnonzero(own & is_known)):
                offset[rows] = offsets_at(instants[rows], zone)
            if len(rows := np.flatnonzero(own & ~is_known)):
                first, second = offsets_when(clock[rows], zone)
                if np.isnan(first).any():
                    raise self._skipped(int(clock[rows][np.isnan(first)][0]), zone)
                if (is_twice := first != second).any():
                    subject = self._subjects(batch).codes[timed][rows]
                    first = np.where(_second_time(clock[rows], is_twice, subject), second, first)
                offset[rows], instants[rows] = first, clock[rows] - in_ticks(first)
        return instants, offset

    def _zones(self, batch: Batch, timed: slice | Mask) -> Iterator[tuple[str, Mask | bool]]:
        """Yields each zone, with a mask of the rows that are in it."""
        asked, lookup = str(self._request.zone), self._request.zones_of
        if self._zone is None and lookup is None:
            yield asked, True
            return
        subjects, subject, _ = self._subjects(batch)
        if self._zone is not None:
            names, codes, _ = labels.encode(batch[self._zone], cells.NO_LABEL)
        else:
            assert lookup is not None
            names, codes, _ = labels.encode(lookup(subjects), cells.NO_LABEL)
            codes = np.append(codes, -1)[subject]
        codes, subject = codes[timed], subject[timed]
        if (lacking := (codes < 0) & (subject >= 0)).any():
            whose = describe_label(subjects[int(subject[lacking][0])].as_py())
            raise InputError(
                f"{self._table.name}: a row{f' of {whose}' * bool(whose)} has no zone in column "
                f"{asked!r}. Fill it in, or name one zone for all: --zone Europe/Berlin."
            )
        yield from self._each(names, codes)

    def _each(self, names: pa.StringArray, codes: labels.Codes) -> Iterator[tuple[str, Mask]]:
        for code, zone in enumerate(names.to_pylist()):
            if (own := codes == code).any() and not is_zone(zone):
                raise InputError(
                    f"{self._table.name}: {option_text('--zone', self._request.zone)} holds "
                    f"{zone[:80]!r}, which is no time zone. Write Europe/Berlin or +01:00."
                )
            if own.any():
                yield zone, own

    def _skipped(self, clock: int, zone: str) -> InputError:
        return InputError(
            f"{self._table.name} has the time {format_time(clock, self._axis)}, which the clocks "
            f"of {zone} skipped. If the device does not follow daylight saving, give its offset "
            "instead, as in --zone +01:00."
        )


def _second_time(clock: Integers, is_twice: Mask, subject: labels.Codes) -> Mask:
    """Marks the rows in the second pass of a repeated hour, by the order of a subject's rows."""
    order = np.argsort(subject, kind="stable")
    if np.median(np.diff(clock[order], prepend=clock[0])) < 0:  # the newest first
        order = order[::-1]
    time, subject, places = clock[order], subject[order], np.flatnonzero(is_twice[order])
    is_apart = (np.diff(subject[places]) != 0) | (np.abs(np.diff(time[places])) > 2 * HOUR)
    second = np.zeros(len(clock), np.bool_)
    for run in filter(len, np.split(places, np.flatnonzero(is_apart) + 1)):
        is_again = np.append(False, time[run[1:]] <= np.maximum.accumulate(time[run[:-1]]))
        if len(back := np.flatnonzero(np.diff(time[run]) < 0)):
            is_again = np.arange(len(run)) > back[0]
        # A share of a file may begin within the second pass.
        begins = run[0] == 0 or subject[run[0] - 1] != subject[run[0]]
        goes_on = run[-1] + 1 < len(time) and subject[run[-1] + 1] == subject[run[0]]
        second[order[run]] = is_again | (begins and goes_on and not is_again.any())
    return second


class Midnights:
    """Counts the midnights that a file's times of day pass, batch after batch."""

    def __init__(self) -> None:
        self._direction: int | None = None  # 1, or -1 for the newest first; 0 for no order
        self._last: dict[str, tuple[int, int]] = {}  # each subject's time, as written and as meant
        self._latest = 0

    def passed(self, subjects: pa.StringArray, subject: Codes, time: Integers) -> Integers:
        """Returns the times with a day added for each midnight that their subject has passed."""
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
        """Returns the ticks that the clock has lost at each step by starting over."""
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
    """Finds a row that follows midnight but keeps the date of the evening before, if any."""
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
