"""Converts time columns to ticks, whether they hold timestamps, text or numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.errors import InputError, UnsettledError
from sar_spark.io import arrays
from sar_spark.io.columns import Binding, date_column
from sar_spark.io.request import Request
from sar_spark.io.table import Batch, Table
from sar_spark.io.values import cells, date_order, dates, numeric_time
from sar_spark.io.values.date_order import Neighbours, OrderEvidence, SwapDetector
from sar_spark.io.values.numbers import Numbers, is_numeric, without_missing
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.clock import DAY, in_ticks, is_zone, offsets_at
from sar_spark.series.rows import NANOSECONDS, TimeAxis
from sar_spark.shell import option_text

ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?)?", re.A)
INTEGER = re.compile(r"-?\d{1,19}", re.A)
_TICKS = {"s": NANOSECONDS, "ms": 10**6, "us": 10**3, "ns": 1}
_DOTTED_CLOCK = r"^(\d\d?)\.(\d\d)\.(\d\d)$"
_BELOW_ONE = r"0([.,]\d+)?"


class TimeValues(NamedTuple):
    """A column as numbers, as ticks since 1970 ("date"), or as ticks since some start ("clock")."""

    kind: Literal["number", "date", "clock", "empty"]
    values: numeric_time.Numeric  # (rows present,)
    absent: arrays.Mask | None  # (rows,)
    # The seconds that `values` are ahead of UTC: 0.0 if they are in it, else one for each, or NaN.
    offset: Floats | float | None = None


class Times:
    """Reads the time of one table."""

    def __init__(
        self, table: Table, columns: Sequence[int], request: Request, neighbours: Neighbours
    ) -> None:
        if columns and request.time_unit == numeric_time.BY_HEADER:
            request = replace(request, time_unit=numeric_time.unit_in_header(table, columns[-1]))
        self._table, self._columns = table, columns
        self._request, self._neighbours = request, neighbours
        self._numbers = Numbers(table, request, columns)
        self._watch = SwapDetector() if table.is_editable and not request.date_order else None
        self.order = request.date_order  # settled when a date first needs it

    def guess_axis(self, batches: Sequence[Batch]) -> TimeAxis | None:
        """Returns the axis that these batches suggest, or None if they hold no time at all."""
        found = [moments for moments in map(self.moments, batches) if len(moments.values)]
        if not found:
            return None
        values = np.concatenate([moments.values for moments in found])
        if found[0].kind == "clock":
            return numeric_time.AXES["seconds"]
        axis, offset = TimeAxis("timestamp"), found[0].offset
        if found[0].kind == "number":
            stated = self._request.time_unit
            axis = numeric_time.AXES[stated] if stated else numeric_time.guess_axis(values)
            offset = 0.0 if axis.form == "unix" else None
        if not axis.is_clock:
            return axis
        if self._request.drops_offsets:
            return replace(axis, clock="written")
        if self._request.zone or (offset is not None and self._table.is_zoned):
            return replace(axis, clock="zone")
        if offset is None or (self._neighbours.lack_offsets and np.all(offset != 0)):
            return axis
        return replace(axis, clock="utc" if isinstance(offset, float) else "offset")

    def ticks(self, batch: Batch, axis: TimeAxis) -> TimeValues:
        """Returns the ticks on this axis, as written, of the rows that have a time."""
        found = self.moments(batch)
        if not len(found.values):
            return TimeValues("empty", np.empty(0, np.int64), found.absent)
        if found.kind == "number":
            is_unix = axis.is_clock and self._is_unix(found.values)
            ticks = self._from_numbers(found.values, axis)
            return found._replace(values=ticks, offset=0.0 if is_unix else None)
        if not (axis.is_clock if found.kind == "date" else axis.form == "seconds"):
            raise self._unlike("dates" if found.kind == "date" else "times of day", axis)
        if found.kind == "date" and self._watch:
            self._watch.add(found.values)
        return found if axis.is_clock else found._replace(offset=None)

    def _is_unix(self, values: numeric_time.Numeric) -> bool:
        stated = self._request.time_unit
        return stated.startswith("unix") if stated else numeric_time.compact_dates(values) is None

    def finish(self) -> None:
        """Checks, after the last batch, that no spreadsheet has swapped day and month."""
        if self._watch:
            self._watch.check(self._where())

    def moments(self, batch: Batch) -> TimeValues:
        """Reads a batch's time, combining a date and a time of day. Numbers stay numbers."""
        try:
            parts = [self._moments(arrays.plain(batch[place]), place) for place in self._columns]
            if self._request.time_unit == "hhmm" and parts[-1].kind == "number":
                parts[-1] = self._from_hhmm(parts[-1])
            return parts[0] if len(parts) == 1 else self._combine(*parts)
        except OverflowError as error:
            raise self._out_of_range(error) from None

    def _from_hhmm(self, numbers: TimeValues) -> TimeValues:
        if not (fit := numeric_time.are_hhmm(numbers.values)).all():
            raise UnsettledError(
                f"{self._where(self._columns[-1])} holds {numbers.values[~fit][0]:g}, which is no "
                "time of day as --time-unit hhmm reads it: 935 is 09:35. Name its true unit.",
                "time",
            )
        return TimeValues("clock", numeric_time.from_hhmm(numbers.values), numbers.absent)

    def _combine(self, date: TimeValues, clock: TimeValues) -> TimeValues:
        if date.kind == "clock":
            date, clock = clock, date
        if "empty" in (date.kind, clock.kind):
            return date if date.kind == "empty" else clock
        if date.kind == "number" and (days := numeric_time.whole_days(date.values)) is not None:
            date = TimeValues("date", days, date.absent)
        if date.kind == "number" and self._request.time_unit == "excel":
            date = TimeValues("date", numeric_time.from_excel(date.values), date.absent)
        if clock.kind == "number" and self._request.time_unit == "excel":  # a share of the day
            ticks = np.rint(clock.values % 1 * 86_400_000).astype(np.int64) * 10**6
            clock = TimeValues("clock", ticks, clock.absent)
        stated = numeric_time.AXES[self._request.time_unit or "index"]
        if clock.kind == "number" and stated.form == "seconds":
            clock = TimeValues("clock", numeric_time.scale(clock.values, stated.unit), clock.absent)
        if date.kind != "date" or clock.kind == "number":
            raise UnsettledError(
                f"{self._where()} must be a date and a time of day. If the second counts hours or "
                "minutes, add --time-unit hours or minutes, or hhmm if 935 is 09:35; if the first "
                "only numbers the days, name it with --subject.",
                "time",
            )
        since_midnight = clock.values % DAY if clock.kind == "date" else clock.values
        ticks = with_zeros_where_absent(date.values // DAY * DAY, date.absent)
        ticks = ticks + with_zeros_where_absent(since_midnight, clock.absent)
        masks = [absent for absent in (date.absent, clock.absent) if absent is not None]
        absent = np.any(masks, axis=0) if masks else None
        timed, offset = slice(None) if absent is None else ~absent, clock.offset
        if isinstance(offset, np.ndarray):
            offset = with_zeros_where_absent(offset, clock.absent)[timed]
        return TimeValues("date", ticks[timed], absent, offset)

    def _moments(self, column: pa.Array, place: int) -> TimeValues:
        if pa.types.is_string(column.type):
            column = without_missing(column, cells.NO_VALUE + self._request.missing)
            if place in self._columns[1:] and re.match(
                _DOTTED_CLOCK, arrays.first_value(column) or ""
            ):
                column = pc.replace_substring_regex(column, _DOTTED_CLOCK, r"\1:\2:\3")
        elif (
            pa.types.is_floating(column.type)
            and (lost := pc.invert(pc.is_finite(column))).true_count
        ):
            column = arrays.blank_out(column, lost)
        absent = arrays.nulls(column)
        column = column.drop_null() if column.null_count else column
        if not len(column):
            return TimeValues("empty", np.empty(0, np.int64), absent)
        if pa.types.is_string(column.type):
            found = self._from_text(column, place)
        else:
            found = self._from_typed(column, place)
        zone = self._table.zones.get(place) if found.offset is None else None
        zone = getattr(column.type, "tz", zone) or zone
        if zone and found.kind == "date":
            found = self._in_zone(found, zone, place)
        return found._replace(absent=absent)

    def _from_typed(self, column: pa.Array, place: int) -> TimeValues:
        kind = column.type
        if pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
            try:
                return TimeValues("number", arrays.view(column.cast(pa.int64()), np.int64), None)
            except pa.ArrowInvalid:
                raise OverflowError(pc.max(column).as_py()) from None
        if is_numeric(kind):
            if kind != pa.float64():  # a float32 means its shortest decimal
                column = column.cast(pa.string()).cast(pa.float64())
            return TimeValues("number", arrays.view(column, np.float64), None)
        if not pa.types.is_temporal(kind) or pa.types.is_interval(kind):
            raise InputError(
                f"{self._where(place)} holds {kind}, not times. Name another with --time."
            )
        if pa.types.is_date(kind):
            column = column.cast(pa.timestamp("ms"))
        counts = arrays.view(column, f"i{column.type.bit_width // 8}").astype(np.int64, copy=False)
        try:
            ticks = numeric_time.scale(counts, _TICKS[column.type.unit])
        except OverflowError as error:
            if not pa.types.is_timestamp(column.type):
                raise
            raise self._placeholder(np.datetime64(error.args[0], column.type.unit), place) from None
        return TimeValues("date" if pa.types.is_timestamp(column.type) else "clock", ticks, None)

    def _in_zone(self, instants: TimeValues, zone: str, place: int) -> TimeValues:
        if zone == "UTC" and not self._table.is_zoned:
            return instants._replace(offset=0.0)
        if not is_zone(zone):
            raise InputError(
                f"{self._where(place)} is in the time zone {zone!r}, which this machine does not "
                "know. Install the system's tzdata package, or save the times with no zone."
            )
        offset = offsets_at(instants.values, zone)
        return instants._replace(values=instants.values + in_ticks(offset), offset=offset)

    def _from_text(self, text: pa.Array, place: int) -> TimeValues:
        first = text[0].as_py()
        if ISO.fullmatch(first) or INTEGER.fullmatch(first):
            with suppress(pa.ArrowInvalid):
                kind = iso_type(first) if ISO.fullmatch(first) else pa.int64()
                return self._from_typed(text.cast(kind), place)
        if cells.is_number(first) and dates.parse(text[:1]).kind[0] != dates.OPEN:
            values = arrays.view(self._numbers.as_doubles(text, place), np.float64)
            if not np.isfinite(values).all():
                raise self._unreadable(text, ~np.isfinite(values), place)
            return TimeValues("number", values, None)
        return self._from_dates(text, place)

    def _from_dates(self, text: pa.Array, place: int) -> TimeValues:
        kind, _, clock, offsets = written = dates.parse(text)
        offset = None if np.isnan(offsets).all() else offsets
        if (kind == dates.CLOCK).all():
            return TimeValues("clock", clock, None, offset)
        if (kind < dates.DATED).any():
            raise self._unreadable(
                text, kind == (dates.UNREADABLE if dates.UNREADABLE in kind else dates.CLOCK), place
            )
        if (kind == dates.OPEN).any():
            self.order = self.order or self._settle_order(place)
        days = written.days_in(self.order)
        if (days == dates.NO_DAY).any():
            raise self._no_such_date(text, days == dates.NO_DAY, place)
        return TimeValues("date", days * DAY + clock, None, offset)

    def _settle_order(self, place: int) -> str:
        evidence = OrderEvidence().gather(self._table.survey(place))
        evidence.has_clock |= len(self._columns) > 1
        usual = self._table.date_order
        return date_order.settle(evidence, usual, self._neighbours, self._where(place))

    def _from_numbers(self, values: numeric_time.Numeric, axis: TimeAxis) -> Integers:
        stated = self._request.time_unit
        if axis.form == "index" and values.dtype != np.int64 and (values % 1).any():
            raise InputError(
                f"{self._where()} holds the fraction {values[values % 1 != 0][0]}, but the times "
                "before it were whole numbers, taken as an index. Add --time-unit seconds."
            )
        try:
            if stated and axis.form == "seconds" == numeric_time.AXES[stated].form:
                axis = numeric_time.AXES[stated]  # which may differ from file to file
            if not axis.is_clock or (stated and axis.form == "unix"):
                return numeric_time.scale(values, axis.unit)
            return self._from_clock_numbers(values, axis)
        except OverflowError as error:
            raise self._out_of_range(error) from None

    def _from_clock_numbers(self, values: numeric_time.Numeric, axis: TimeAxis) -> Integers:
        stated = self._request.time_unit
        if stated == "excel":
            return numeric_time.from_excel(values)
        if stated and numeric_time.AXES[stated].form == "unix":
            return numeric_time.scale(values, numeric_time.AXES[stated].unit)
        if (ticks := numeric_time.compact_dates(values)) is not None:
            return ticks
        if unit := numeric_time.unix_unit(values):
            return numeric_time.scale(values, unit)
        raise self._unlike(f"numbers from {values.min()} to {values.max()}", axis)

    def _unlike(self, found: str, axis: TimeAxis) -> InputError:
        expected = {"index": "a count", "seconds": "seconds", "unix": "Unix time"}
        return InputError(
            f"{self._where()} holds {found}, but time was {expected.get(axis.form, 'a date')} in "
            "the rows read first. Write it alike in all files, or say what a number means with "
            "--time-unit (index, seconds, unix-s, unix-ms, excel)."
        )

    def _placeholder(self, moment: np.datetime64, place: int) -> InputError:
        """Returns the error for a date out of range, quoting it as the file has it."""
        written, day = str(moment.astype("datetime64[s]")).replace("T", " "), str(moment)[:10]
        remedy = "Correct or remove it."
        for column in self._table.survey(place):
            if pa.types.is_string(column.type) and (same := pc.starts_with(column, day)).true_count:
                written = arrays.first_value(column, arrays.mask(same))
                remedy = f"If it stands for no time, add {option_text('--missing', written)}."
                break
        return InputError(
            f"{self._where(place)} holds {written!r}, which is beyond the years "
            f"{dates.FIRST_YEAR} to {dates.LAST_YEAR}. {remedy}"
        )

    def _out_of_range(self, error: OverflowError) -> InputError:
        return InputError(
            f"{self._where()} holds a time ({error}) beyond the years {dates.FIRST_YEAR} to "
            f"{dates.LAST_YEAR}. Correct it, or say what a number means with --time-unit."
        )

    def _unreadable(self, text: pa.Array, wrong: arrays.Mask, place: int) -> InputError:
        value = arrays.first_value(text, wrong)[:80]
        return InputError(
            f"{self._where(place)} holds {value!r}, which cannot be read as a date and time. Write "
            "it as 2024-01-31 10:30:00 or, to leave such rows out, add "
            f"{option_text('--missing', value)}."
        )

    def _no_such_date(self, text: pa.Array, wrong: arrays.Mask, place: int) -> InputError:
        value = arrays.first_value(text, wrong)
        alone = OrderEvidence().gather([arrays.strings([value])])
        if not alone.against or not self.order:
            return self._unreadable(text, wrong, place)
        if self._request.date_order:
            return InputError(
                f"{self._where(place)} holds {value!r}, which is no date with the "
                f"{date_order.NAMES[self.order]}. Check --date-order."
            )
        proofs = OrderEvidence().gather(self._table.survey(place)).against
        other = next((proofs[order] for order in alone.days if order in proofs), text[0].as_py())
        return date_order.mixed_orders(self._where(place), other, value)

    def _where(self, place: int | None = None) -> str:
        places = self._columns if place is None else [place]
        names = " and ".join(repr(self._table.names[place]) for place in places)
        return f"{self._table.name}: column{'s' * (len(places) > 1)} {names}"


def iso_type(first: str) -> pa.DataType:
    """Chooses nanoseconds only where they are written: in those, PyArrow 19 wraps the year 1."""
    return pa.timestamp("ns" if len(first.partition(".")[2]) > 6 else "us")


def is_time_of_day(column: pa.Array) -> bool:
    """Whether a column's first value is a time with no date."""
    if not pa.types.is_string(column.type):
        return bool(pa.types.is_time(column.type) or pa.types.is_duration(column.type))
    first = arrays.first_value(without_missing(column[:1000], cells.NO_VALUE)) or ""
    return bool(dates.parse(arrays.strings([first])).kind[0] == dates.CLOCK)


def missing_date(table: Table, binding: Binding) -> str | None:
    """Returns the column that has the date, if the one time column is only a time of day."""
    date = date_column(table)
    if date is None or len(binding.time) != 1:
        return None
    if table.names.index(date) in (*binding.time, *binding.series):
        return None
    for batch in table.sample({binding.time[0]: "label"}):
        column = arrays.plain(batch[binding.time[0]])
        first = str(arrays.first_value(column))
        if re.fullmatch(_BELOW_ONE, first):
            return date if _are_serial(table, (table.names.index(date), *binding.time)) else None
        return date if re.match(_DOTTED_CLOCK, first) or is_time_of_day(column) else None
    return None


def _are_serial(table: Table, places: Sequence[int]) -> bool:
    batch = next(table.sample(dict.fromkeys(places, "label")))
    with suppress(InputError):  # which the reading tells of, if it needs the column
        return is_serial_pair(
            *(Times(table, [place], Request(), Neighbours()).moments(batch) for place in places)
        )
    return False


def is_serial_pair(date: TimeValues, clock: TimeValues) -> bool:
    """Whether these are a spreadsheet's days, and shares of a day."""
    are_days = date.kind == clock.kind == "number" and numeric_time.could_be_excel(date.values)
    return bool(are_days and 0 <= clock.values.min() <= clock.values.max() <= 1)


def with_zeros_where_absent(values: np.ndarray, absent: arrays.Mask | None) -> np.ndarray:
    """Returns one value for every row, with 0 where there is none."""
    if absent is None:
        return values
    with_zeros_where_absent = np.zeros(len(absent), values.dtype)
    with_zeros_where_absent[~absent] = values
    return with_zeros_where_absent
