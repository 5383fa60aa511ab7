"""Finding several quantities, units or kinds of record in the one column of y."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sar_spark.errors import InputError
from sar_spark.io import arrays, columns, meanings
from sar_spark.io.request import Layout
from sar_spark.io.survey.spacing import Interleaving
from sar_spark.io.table import Table
from sar_spark.io.values import dates
from sar_spark.io.values.convert import Converter, Reading, mixed_rows
from sar_spark.io.values.labels import LIKE_A_NUMBER
from sar_spark.model.arrays import Floats, Integers

_MOST_COLUMNS = 12  # are looked into
_MOST_KINDS = 200
_FAR = 0.5  # between distributions, since those of steps and heart rate overlap in range


class Grouped(NamedTuple):
    """The first rows that have a value, in the groups that a column makes of them."""

    kinds: list[str]  # the commonest first
    group: Integers
    value: Floats
    subject: Integers
    time: Integers


def suspects(table: Table, binding: columns.Binding) -> list[int]:
    """The columns that have no part in the run, and that may tell kinds of row apart."""
    used = {*binding.measured, *binding.time, *binding.subject, *binding.series, binding.mode}
    free = [n for n in columns.visible(table) if n not in used and not table.is_nested(n)]
    free = [n for n in free if n not in table.minutes and n not in table.records]
    named = [n for n in free if _names_a_kind(table.names[n])]
    return [*named, *(n for n in free if n not in named and table.may_hold_text(n))][:_MOST_COLUMNS]


def unmixed(table: Table, reading: Reading) -> Layout:
    """The layout, with what every task must go on checking; or an error that names --where."""
    layout, binding = reading.layout, columns.bind(table, reading.layout, reading.request)
    named = [*layout.subject, layout.series, layout.mode, *(extra.name for extra in layout.extras)]
    alternatives = Counter(test.column for test, _ in binding.tests if test.operator == "=")
    together = [column for column, count in alternatives.items() if count > 1]
    own = [(n, place) for n, place in enumerate(binding.values) if place is not None]
    if not own or any(map(_names_a_kind, filter(None, [*named, *together]))):
        return layout
    (position, place), uniform = own[0], []
    is_generic = bool(meanings.GENERIC.fullmatch(columns.without_unit(table.names[place])))
    found = suspects(table, binding)
    glimpse, waived = (
        table.glimpse() if found else table,
        {n for test, n in binding.tests if test.column in together},
    )
    for suspect in sorted(found, key=lambda n: (n not in waived, _names_a_unit(table.names[n]))):
        name = table.names[suspect]
        if not (rows := _grouped(glimpse, reading, name, position)):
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
    """A label of one series, such as the activity, also splits y. But its groups take turns."""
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
    """Months, weekdays and times of day split a seasonal signal."""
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
    """Kolmogorov's, between sorted samples."""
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
    """None if the column cannot be read, which is no fault in one that nobody asked for."""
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
