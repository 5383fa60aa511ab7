"""Chooses rows: those that `--where` keeps, and those of one device where two count the same.

A phone and a watch may both count the steps of one interval, which must not be added up.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.errors import InputError
from sar_spark.io import arrays
from sar_spark.io.arrays import Mask
from sar_spark.io.request import Request
from sar_spark.io.table import Batch, Table, count_rows
from sar_spark.io.values import cells, dates, labels
from sar_spark.io.values.date_order import Neighbours
from sar_spark.io.values.numbers import Numbers, is_numeric
from sar_spark.io.values.times import Times, TimeValues, with_zeros_where_absent
from sar_spark.model.arrays import Floats, Integers
from sar_spark.options.conditions import COUNT_PREFIX, Condition
from sar_spark.series.clock import DAY
from sar_spark.series.rows import (
    MOST_LISTED,
    Remarks,
    Rows,
    TimeAxis,
    are_sas_zeros,
    first_and_last,
    take_rows,
)
from sar_spark.shell import option_text

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# With no padding zero, since 007 is not the subject 7.
_NUMBER = r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?"
_ANY_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.A)


class Selection:
    """Applies the conditions of `--where` to the batches of one table."""

    def __init__(
        self,
        table: Table,
        tests: Sequence[tuple[Condition, int]],
        request: Request,
        neighbours: Neighbours,
        naming: Sequence[int],
        shown: Callable[[TimeValues, Batch], Integers] = lambda moments, _: moments.values,
    ) -> None:
        """`naming` are the subject's columns, whose text is never taken for a number.

        `shown` puts times on the wearer's clock.
        """
        self._table, self._naming, self._shown = table, naming, shown
        self._batch: Batch = {}
        self._no_label = cells.NO_LABEL + request.missing
        self._matches = [test for test in tests if not test[0].is_ordering]
        self._orderings = [test for test in tests if test[0].is_ordering]
        self._numbers = Numbers(table, request, [place for _, place in self._orderings])
        self._times = {n: Times(table, [n], request, neighbours) for _, n in tests}

    def chosen(self, batch: Batch, remarks: Remarks) -> Mask:
        """Marks the rows to keep, and counts each condition's matches in `remarks`.

        Orderings come last, so that they need not read the values of other kinds of row.
        """
        self._batch = batch
        kept, alternatives = np.ones(count_rows(batch), np.bool_), dict[int, Mask]()
        for condition, place in self._matches:
            equal = self._equal(condition.value, batch[place], place)
            remarks.counts[condition.count_name] += int(np.count_nonzero(equal))
            if not equal.any():
                names = labels.encode(batch[place], self._no_label).names.to_pylist()
                remarks.values[condition.column] = set(first_and_last(names))
            if condition.operator == "=":
                alternatives[place] = alternatives.get(place, equal) | equal
            else:
                kept &= ~equal
        for equal in alternatives.values():
            kept &= equal
        candidates = kept.copy()
        for condition, place in self._orderings:
            column = arrays.only(batch[place], candidates)
            values, absent, bound = self._comparable(condition, column, place)
            meets = _ORDERINGS[condition.operator](values, bound) & ~absent
            remarks.counts[condition.count_name] += int(np.count_nonzero(meets))
            if not meets.any() and len(present := np.flatnonzero(~absent)):
                ends = present[[values[present].argmin(), values[present].argmax()]]
                remarks.values[condition.column] = {cells.as_text(column[n].as_py()) for n in ends}
            kept &= meets
        return kept

    def _equal(self, value: str, column: pa.Array, place: int) -> Mask:
        if is_numeric(column.type) and _ANY_NUMBER.fullmatch(value):
            numbers, missing = self._as_numbers(column, place)
            return np.asarray((numbers == _as_stored(Decimal(value), column.type)) & ~missing)
        moment = None if place in self._naming else _moment(value)
        if moment and not _ANY_NUMBER.fullmatch(value) and _holds_times(column):
            ticks, absent = self._ticks(column, place, moment[0])
            return np.asarray((ticks == moment[1]) & ~absent)
        names, codes, _ = labels.encode(column, self._no_label)
        if not value or value.lower() in self._no_label:
            return np.asarray(codes < 0)
        wanted = labels.encode(arrays.strings([value]), ()).names
        if value.lower() in ("true", "false"):
            names, wanted = pc.utf8_lower(names), pc.utf8_lower(wanted)
        same = arrays.mask(pc.is_in(names, value_set=wanted))
        if self._numbers.mark == ",":
            names, value = pc.replace_substring(names, ",", "."), value.replace(",", ".")
        if place not in self._naming and len(value) < 16 and re.fullmatch(_NUMBER, value, re.A):
            is_number = arrays.mask(pc.match_substring_regex(names, f"^{_NUMBER}$"))
            numbers = np.empty(len(names))
            Numbers(self._table, Request(decimal="."), []).fill(
                numbers, arrays.only(names, is_number), place
            )
            same = same | (np.where(are_sas_zeros(numbers), 0.0, numbers) == float(value))
        return np.append(same, False)[codes]

    def _as_numbers(self, column: pa.Array, place: int) -> tuple[np.ndarray, Mask]:
        if pa.types.is_int64(column.type):  # long identifiers and times keep every digit
            return arrays.view(column, np.int64), arrays.mask(pc.is_null(column))
        values = np.empty(len(column))
        self._numbers.fill(values, column, place)
        return np.where(are_sas_zeros(values), 0.0, values), np.isnan(values)

    def _comparable(
        self, condition: Condition, column: pa.Array, place: int
    ) -> tuple[np.ndarray, Mask, Any]:
        moment, is_number = _moment(condition.value), _ANY_NUMBER.fullmatch(condition.value)
        try:
            if is_number:
                bound = _as_stored(Decimal(condition.value), column.type)
                return *self._as_numbers(column, place), bound
            if moment:
                return *self._ticks(column, place, moment[0]), moment[1]
        except InputError as error:
            kind = "numbers" if is_number else "times"
            raise InputError(
                f"{option_text('--where', condition)} compares {kind}. {error}"
            ) from error
        raise InputError(
            f"{option_text('--where', condition)} needs a number, a date such as 2024-03-01 or a "
            "time such as 08:30. Text can be compared with = and != only."
        )

    def _ticks(self, column: pa.Array, place: int, is_dated: bool) -> tuple[np.ndarray, Mask]:
        """Returns ticks to compare. Against a time of day, a dated time counts from midnight."""
        times = self._times[place]
        if is_dated or not _holds_times(column):
            found = times.ticks({place: column}, TimeAxis("timestamp"))
        else:
            found = times.moments({place: column})
        is_clock, absent = found.kind in ("clock", "empty"), found.absent
        ticks = found.values if is_clock else self._shown(found, self._batch)
        ticks = ticks if is_dated or is_clock else ticks % DAY
        return with_zeros_where_absent(ticks, absent), np.zeros(
            len(column), np.bool_
        ) if absent is None else absent


def _as_stored(number: Decimal, kind: pa.DataType) -> Any:
    if pa.types.is_int64(kind) and number == number.to_integral_value() and abs(number) < 2**63:
        return int(number)
    with np.errstate(over="ignore"):
        return float(np.float32(number) if pa.types.is_float32(kind) else number)


def _moment(value: str) -> tuple[bool, int] | None:
    """Returns whether a value has a date, and its ticks; or None unless it is plainly a time."""
    kind, days, clock, _ = dates.parse(arrays.strings([value]))
    if kind[0] == dates.CLOCK:
        return False, int(clock[0])
    return (True, int(days[0, 0]) * DAY + int(clock[0])) if kind[0] == dates.DATED else None


def _holds_times(column: pa.Array) -> bool:
    if pa.types.is_temporal(column.type):
        return True
    first = labels.encode(column[:1000], cells.NO_VALUE).names
    if not len(first):
        return False
    return bool(dates.parse(first).are_times.mean() > 0.9)


def unmet(counts: Mapping[str, int], values: Mapping[str, set[str]]) -> list[str]:
    """Returns a note on each condition that no row meets. One that leaves no row is an error."""
    names = (name for name in counts if name.startswith(COUNT_PREFIX))
    hits = {Condition.parse(name.removeprefix(COUNT_PREFIX)): counts[name] for name in names}
    matched = {c.column for c, count in hits.items() if count and c.operator == "="}
    notes = []
    for condition in (condition for condition, count in hits.items() if not count):
        found = _listed(condition, first_and_last(values.get(condition.column, ())))
        if condition.operator == "!=":
            notes.append(f"{option_text('--where', condition)} leaves no row out.{found}")
        elif condition.operator == "=" and condition.column in matched:
            notes.append(f"{option_text('--where', condition)} matches no row.{found}")
        elif found or not condition.is_ordering:
            raise InputError(f"{option_text('--where', condition)} matches no row.{found}")
    return notes


def _listed(condition: Condition, values: list[str]) -> str:
    shown = [repr(value[:80]) for value in values]
    if not shown:
        return ""
    if condition.is_ordering:
        return f" In the rows at hand, {condition.column!r} goes from {shown[0]} to {shown[-1]}."
    more = f" and others, up to {shown[-1]}" * (len(shown) > MOST_LISTED)
    return f" Column {condition.column!r} holds {', '.join(shown[:MOST_LISTED])}{more}."


class Sources:
    """Notes which device counted each row of a file, and then drops the double counts."""

    def __init__(self, events: Sequence[int]) -> None:
        self._events, self._numbers = events, dict[str, int]()
        self._noted: list[Integers] = []

    def note(self, names: Sequence[str], codes: np.ndarray) -> None:
        numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in (*names, "")]
        self._noted.append(np.array(numbers)[codes])

    def best_of(self, batches: Iterable[Rows]) -> list[Rows]:
        self._noted.clear()
        return _from_one_source(list(batches), self._noted, self._events)


def _from_one_source(
    batches: Sequence[Rows], sources: Sequence[Integers], events: Sequence[int]
) -> list[Rows]:
    """Drops the events that overlap one from a source with a larger total."""
    if not batches:
        return []
    names: dict[str, int] = {}
    codes = [[names.setdefault(n, len(names)) for n in b.subjects.to_pylist()] for b in batches]
    subject = np.concatenate([np.array(c)[b.subject] for c, b in zip(codes, batches, strict=True)])
    start = np.concatenate([rows.time for rows in batches])
    stop = start + np.concatenate([np.asarray(rows.length) for rows in batches]).clip(min=1)
    source, dropped = np.concatenate(sources), np.zeros(len(start), np.bool_)
    for position in events:
        amount = np.concatenate([rows.values[position] for rows in batches])
        for code in range(len(names)):
            own = np.flatnonzero((subject == code) & np.isfinite(amount))
            dropped[own] |= _outranked(start[own], stop[own], amount[own], source[own])
    kept, bounds = [], np.cumsum([len(rows.time) for rows in batches])
    for rows, lost in zip(batches, np.split(dropped, bounds[:-1]), strict=True):
        remarks = rows.remarks or Remarks()
        remarks.counts["other_sources"] += int(lost.sum())
        left = take_rows(rows, np.flatnonzero(~lost))
        kept.append(left._replace(unplaced=rows.unplaced, remarks=remarks))
    return kept


def _outranked(start: Integers, stop: Integers, amount: Floats, source: Integers) -> np.ndarray:
    kept = np.zeros(len(start), np.bool_)
    for number in np.argsort(-np.bincount(source, amount), kind="stable"):
        better = np.flatnonzero(kept)[np.argsort(start[kept])]
        reached = np.append(np.iinfo(np.int64).min, np.maximum.accumulate(stop[better]))
        own = np.flatnonzero(source == number)
        kept[own] = reached[np.searchsorted(start[better], stop[own])] <= start[own]
    return ~kept
