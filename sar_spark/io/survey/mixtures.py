"""Detects a long table that mixes several quantities, units or kinds of record in y's column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sar_spark.errors import InputError
from sar_spark.io import arrays, columns, meanings
from sar_spark.io.request import Layout
from sar_spark.io.table import Table
from sar_spark.io.values import dates
from sar_spark.io.values.convert import Converter, Reading, mixed_rows
from sar_spark.io.values.labels import LIKE_A_NUMBER
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.clock import JITTER

_MOST_COLUMNS = 12  # are looked into
_MOST_KINDS = 200
_FAR = 0.5  # between distributions, since those of steps and heart rate overlap in range
_REGULAR = 0.7  # of the distances are the usual one


class Grouped(NamedTuple):
    """The first rows that have a value, in the groups that a column makes of them."""

    kinds: list[str]  # the commonest first
    group: Integers
    value: Floats
    subject: Integers
    time: Integers


def candidate_columns(table: Table, binding: columns.Binding) -> list[int]:
    """Returns the columns that have no role in the run, and that may tell kinds of row apart."""
    used = {*binding.measured, *binding.time, *binding.subject, *binding.series, binding.mode}
    free = [n for n in columns.visible(table) if n not in used and not table.is_nested(n)]
    free = [n for n in free if n not in table.minutes and n not in table.records]
    named = [n for n in free if _names_a_kind(table.names[n])]
    return [*named, *(n for n in free if n not in named and table.may_hold_text(n))][:_MOST_COLUMNS]


def check_unmixed(table: Table, reading: Reading) -> Layout:
    """Raises an error that names `--where` if y mixes kinds of row.

    Otherwise it returns the layout, with the columns that every task must check stay uniform.
    """
    layout, binding = reading.layout, columns.bind(table, reading.layout, reading.request)
    named = [*layout.subject, layout.series, layout.mode, *(extra.name for extra in layout.extras)]
    alternatives = Counter(test.column for test, _ in binding.tests if test.operator == "=")
    together = [column for column, count in alternatives.items() if count > 1]
    own = [(n, place) for n, place in enumerate(binding.values) if place is not None]
    if not own or any(map(_names_a_kind, filter(None, [*named, *together]))):
        return layout
    (position, place), uniform = own[0], []
    is_generic = bool(meanings.GENERIC.fullmatch(columns.without_unit(table.names[place])))
    found = candidate_columns(table, binding)
    first_part, waived = (
        table.first_part() if found else table,
        {n for test, n in binding.tests if test.column in together},
    )
    for suspect in sorted(found, key=lambda n: (n not in waived, _names_a_unit(table.names[n]))):
        name = table.names[suspect]
        if not (rows := _grouped(first_part, reading, name, position)):
            continue
        if are_different(name, rows, is_generic):
            if suspect in waived:
                return layout
            raise mixed_rows(table, name, rows.kinds)
        is_telling = _names_a_unit(name) or meanings.NAMES_QUANTITY.fullmatch(columns.bare(name))
        if is_generic and is_telling and len(rows.kinds) == 1 and _are_words(rows.kinds):
            uniform.append((name, rows.kinds[0]))
    return replace(layout, uniform=tuple(uniform))


def are_different(name: str, rows: Grouped, is_generic: bool) -> bool:
    """Whether the groups that this column makes are different quantities.

    A label within one series, such as the activity, also splits y, but its groups take turns.
    """
    if not 2 <= len(rows.kinds) <= min(_MOST_KINDS, len(rows.value) // 2):
        return False
    is_text, bare = _are_words(rows.kinds), columns.bare(name)
    quantities = [meanings.QUANTITY_WORD.search(_spaced(kind)) for kind in rows.kinds]
    if is_generic and len({found[0].lower() for found in quantities if found}) > 1:
        return True
    are_apart = _are_apart(rows)
    are_quantities = all(meanings.QUANTITY_WORD.fullmatch(_spaced(kind)) for kind in rows.kinds)
    if _names_a_unit(name):
        return is_text and (is_generic or are_apart)
    names_a_kind = _names_a_kind(name)
    if not (names_a_kind or (is_text and are_apart)) or _is_of_calendar(name, rows.kinds):
        return False
    lying = Interleaving.of(rows.subject, rows.time, rows.group)
    if are_quantities and (lying.alternates or not lying.returns):
        return True
    # As a machine's strokes are. Two that alternate are likelier to be two quantities.
    is_cycle = lying.is_one_series and len(rows.kinds) > 2 and not (names_a_kind or is_generic)
    if lying.shares_times or (lying.intrudes and not is_cycle):
        return True
    if is_generic and is_text and names_a_kind and lying.stand_apart:
        return True
    if not (is_generic and are_apart):
        return False
    if meanings.NAMES_QUANTITY.fullmatch(bare) and not lying.returns:
        return True
    return lying.alternates and not lying.is_one_series


def _is_of_calendar(name: str, kinds: Sequence[str]) -> bool:
    """Whether the groups are months, weekdays or times of day, which split a seasonal signal."""
    dated = ([kind.strip() + year for kind in kinds] for year in ("", " 2000"))
    return (
        bool(meanings.PART_OF_CALENDAR.fullmatch(columns.bare(name)))
        or all(meanings.PART_OF_WEEK.fullmatch(columns.bare(kind)) for kind in kinds)
        or any(dates.parse(arrays.strings(texts)).are_times.all() for texts in dated)
    )


def _are_apart(rows: Grouped) -> bool:
    """Whether some group's values are unlike the largest one's in level, spread or shape."""
    sizes = np.bincount(rows.group)
    groups = [np.sort(rows.value[rows.group == n]) for n in np.flatnonzero(sizes >= 3)]
    if len(groups) < 2:
        return False
    if any(len(group) >= 20 and _distance(groups[0], group) >= _FAR for group in groups[1:]):
        return True
    ranges = np.array([np.quantile(group, [0.1, 0.9]) for group in groups])
    (low, high), spreads = ranges.T, np.ptp(ranges, axis=1)
    unlike = (spreads > 5 * spreads[0]) | (5 * spreads < spreads[0])
    return bool(((low > high[0]) | (high < low[0]) | unlike).any())


def _distance(one: Floats, other: Floats) -> float:
    """Returns the Kolmogorov-Smirnov distance of two sorted samples."""
    points = np.concatenate([one, other])
    below = [np.searchsorted(values, points, "right") / len(values) for values in (one, other)]
    return float(np.abs(below[0] - below[1]).max())


def _spaced(kind: str) -> str:
    return meanings.CAPITAL.sub(" ", kind)


def _are_words(kinds: Sequence[str]) -> bool:
    return not all(map(LIKE_A_NUMBER.fullmatch, kinds))


def _names_a_unit(name: str) -> bool:
    return bool(meanings.UNIT.fullmatch(columns.bare(name)))


def _names_a_kind(name: str) -> bool:
    return _names_a_unit(name) or bool(meanings.NAMES_KIND.fullmatch(columns.bare(name)))


def _grouped(table: Table, reading: Reading, name: str, position: int) -> Grouped | None:
    """Groups the first rows by a column, or returns None if that cannot be read."""
    layout = replace(reading.layout, mode=name, extras=())
    kinds, subjects, parts = dict[str, int](), dict[str, int](), []
    with suppress(InputError):
        for rows in Converter(table, replace(reading, layout=layout)).sample():
            if len(rows.levels) > 2 * _MOST_KINDS:
                return None
            kept = np.isfinite(rows.values[position]) & np.isfinite(rows.values[-1])
            group = _numbered(rows.levels, kinds)[rows.values[-1, kept].astype(np.int64)]
            subject = _numbered(rows.subjects.to_pylist(), subjects)[rows.subject[kept]]
            parts.append((group, rows.values[position, kept], subject, rows.time[kept]))
    if not parts:
        return None
    return grouped(list(kinds), *map(np.concatenate, zip(*parts, strict=True)))


def grouped(
    kinds: Sequence[str], group: Integers, value: Floats, subject: Integers, time: Integers
) -> Grouped:
    sizes = np.bincount(group, minlength=len(kinds))
    order = np.argsort(-sizes, kind="stable")
    present = [kinds[n] for n in order.tolist() if sizes[n]]
    return Grouped(present, np.argsort(order)[group], value, subject, time)


def _numbered(names: Sequence[str], numbers: dict[str, int]) -> Integers:
    return np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)


@dataclass(frozen=True)
class Interleaving:
    """How groups of rows lie in time: as one series, or as several among each other.

    The rows are sorted by subject and then by time.
    """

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
        """The number of rows that are not of the largest group."""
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
    """Returns the median distance, and the share of the distances near it."""
    if not len(distances := distances[distances > 0]):
        return 0.0, 0.0
    step = float(np.median(distances))
    return step, float(np.mean(np.abs(distances - step) <= JITTER * step))
