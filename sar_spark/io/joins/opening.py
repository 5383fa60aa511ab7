"""Opens an input and those joined to it as one source.

Every side's rows have all the columns, with NaN in those that another side gives. The shuffle by
subject and time then makes one row of them, as it does of rows that one table holds.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sar_spark.errors import InputError, UnsettledError
from sar_spark.io import columns
from sar_spark.io.archives import unpacked
from sar_spark.io.files import check_append_only
from sar_spark.io.input_file import InputFile
from sar_spark.io.joins import quantities
from sar_spark.io.joins.lookups import Lookup, read_lookup
from sar_spark.io.joins.sides import JoinKeys, Side, changed, keys_of, together
from sar_spark.io.layout import checked, named_layout
from sar_spark.io.listing import Listing, as_paths
from sar_spark.io.request import Layout, Request, Source
from sar_spark.io.skipped import some, without_files
from sar_spark.io.values.clocks import ZONE_EXAMPLE
from sar_spark.options.conditions import Condition
from sar_spark.options.parsers import data_of, is_lost
from sar_spark.series.clock import is_zone
from sar_spark.series.rows import Rows
from sar_spark.shell import option_text


@dataclass(frozen=True)
class Joins:
    """The inputs that `--join` names, and how strictly they are needed."""

    inputs: tuple[str, ...] = ()
    also_read: tuple[str, ...] = ()  # columns that the run asks for when it opens them again
    optional: bool = False  # one that gives no column is no fault
    remembered: bool = False  # a model's, so data that has every column needs none of them


def open_input(data: Any, joins: Joins, request: Request, spark: Any = None) -> Source:
    """Returns the source of the data with everything that is joined to it."""
    request = checked(request)
    return _joined(sides_of(data, joins, request, spark), joins, request, None)


def sides_of(data: Any, joins: Joins, request: Request, spark: Any) -> list[Side]:
    """Lists the files of each input, and returns the sides with the main one first."""
    paths = as_paths(data)
    main = Side.of(some(paths) if paths else "the input", data, request, spark)
    if not joins.inputs or (joins.remembered and _has_all(main, request)):
        return [main]
    others = [_side_of(given, joins, request, spark) for given in joins.inputs]
    taken = {file.uri for side in others for file in side.files}
    if taken & {file.uri for file in main.files}:  # a folder may hold its own table of subjects
        if not (rest := [file for file in main.files if file.uri not in taken]):
            raise InputError(
                "--join names the input itself. Name the files that have more columns."
            )
        main = main.with_files(rest, main.data.notes)
    if main.files:
        main = main.with_files(main.files, without_files(main.data.notes, taken))
    return [main, *others]


def open_remembered(
    files: Sequence[InputFile],
    among: Sequence[InputFile],
    joins: Joins,
    request: Request,
    spark: Any = None,
    layout: Layout | None = None,
) -> Source:
    """Returns the source of some files `among` all that a state knows. A lost one has size 0."""
    check_append_only(files)
    request = checked(request)
    return _joined(sides_among(files, among, joins, request, spark), joins, request, layout)


def has_no_time(
    number: int, among: Sequence[InputFile], joins: Joins, request: Request, layout: Layout
) -> bool:
    """Whether this side is joined by subject alone."""
    side = sides_among([], among, joins, checked(request), None)[number]
    return not keys_of(side, layout, checked(request)).is_timed


def sides_among(
    files: Sequence[InputFile],
    among: Sequence[InputFile],
    joins: Joins,
    request: Request,
    spark: Any,
) -> list[Side]:
    """Returns the sides of a state's files, each set to read only its share of `files`."""
    wanted, sides = frozenset(file.location.uri for file in files), []
    for number, name in enumerate(("the input", *joins.inputs)):
        own = [file for file in among if file.side == number]
        if not own:
            raise InputError(f"{name} has no file, or each is named by another --join too.")
        others = [file for file in own if file.location.uri not in wanted]
        listing = unpacked(Listing([f for f in own if f.location.uri in wanted]), request, others)
        # The others are opened only where the wanted ones cannot tell the columns or the dates.
        listing.files += [file for file in others if file.size and not file.is_archive]
        shown = {quantities.quantity_of(file.name) for file in listing.files}
        spare = {quantities.quantity_of(file.name): file for file in others}
        examples = [file for quantity, file in spare.items() if quantity not in shown]
        listing.files += unpacked(Listing(examples), request).files
        sides.append(Side(name, listing, request, spark, wanted))
    return sides


def _side_of(given: str, joins: Joins, request: Request, spark: Any) -> Side:
    try:
        if is_lost(given):
            raise InputError("It is not stored.")
        return Side.of(given, data_of(given), request, spark)
    except InputError as error:
        if not joins.remembered:
            raise
        raise InputError(
            f"The model was fitted with {option_text('--join', given)}, and this input lacks its "
            f"columns. {error} Name this input's with --join."
        ) from error


def _has_all(main: Side, request: Request) -> bool:
    names = [*_names(request, None), *(condition.column for condition in request.where)]
    parts = quantities.readable(quantities.by_quantity(main)).values() or [main.table]
    return all(any(columns.has(table, name) for table in parts) for name in names)


def _names(request: Request, layout: Layout | None) -> list[str]:
    asked = layout or request
    extras = (extra.name for extra in asked.extras)
    return [asked.y, *(asked.u or ()), *extras, *filter(None, [asked.mode])]


def _joined(given: list[Side], joins: Joins, request: Request, layout: Layout | None) -> Source:
    names = [*_names(request, layout), *joins.also_read]
    sides = quantities.split(given[0], names, request, is_main=len(given) == 1)
    sides += [part for side in given[1:] for part in quantities.split(side, names, request, False)]
    if len(sides) == 1:
        return sides[0].open(request, layout)
    if request.subject_from_filename:
        sides = [
            s.with_files(quantities.named_alike(s.files), s.data.notes) if s.files else s
            for s in sides
        ]
    return _Join(sides, joins, request, layout).open()


class _Join:
    """Works out which side gives each column, and opens all the sides as one source."""

    def __init__(
        self, sides: list[Side], joins: Joins, request: Request, layout: Layout | None
    ) -> None:
        self.sides, self.joins, self.stored = sides, joins, layout
        self.layout = layout or named_layout(sides[0].table, request)
        if request.u is None and not (layout or self.layout.u or request.y == "u"):
            self.layout = replace(self.layout, u=("u",) * (self._holder("u") is not None))
        asked = self.layout
        self.request = replace(request, u=asked.u, mode=asked.mode, extras=asked.extras)
        # The column behind each row of `Rows.values`.
        self.columns = [asked.y, *asked.u]
        self.columns += [extra.name for extra in asked.extras for _ in extra.names]
        self.columns += filter(None, [asked.mode])
        self.owners = [self._owner(name, position) for position, name in enumerate(self.columns)]

    def open(self) -> Source:
        zones = self._zones()
        timed, lookups, notes = {0: self._open_side(0, self.request)}, [], list[str]()
        for number, side in enumerate(self.sides[1:], 1):
            keys = keys_of(side, timed[0].layout, self.request)
            self._check_used(number, keys)
            if not keys.is_timed:
                lookups.append(replace(self._lookup(number, keys), zones=zones.get(number)))
                notes += side.data.notes if side.files else []
            elif number in self.owners:
                timed[number] = self._open_side(number, keys.request)
                _check_clocks(timed[0].layout, timed[number].layout, side.name)
            notes += self._note(number, keys)
        if self.request.end and not any(
            columns.has(self.sides[n].table, self.request.end) for n in timed
        ):
            columns.find(self.sides[max(timed)].table, self.request.end, "--end")
        leader = self.owners[0]
        if leader not in timed or (leader and 0 not in self.owners):
            raise InputError(
                f"{option_text('--y', self.layout.y)} is a column of "
                f"{option_text('--join', self.sides[leader].name)}. Name the recordings as the "
                "input, and join the other columns to them."
            )
        order = sorted(timed, key=lambda number: number != leader)
        sides = tuple(tuple(self._positions(number)) for number in order) if len(order) > 1 else ()
        sources = []
        for number, source in timed.items():
            if sides:
                source = changed(source, partial(_marked, self._positions(number)))
            for lookup in lookups:
                source = changed(source, replace(lookup, counts=number == leader))
            sources.append(source)
        source = together(sources)
        orders = [
            timed[n].layout.date_order if n in timed else None for n in range(len(self.sides))
        ]
        layout = replace(source.layout, side_orders=tuple(order or "" for order in orders))
        notes = source.notes + notes
        return replace(source, layout=layout, notes=notes, sides=sides, lookups=lookups)

    def _zones(self) -> dict[int, Lookup]:
        """Returns the table of subjects that has the column of `--zone`, keyed by its side."""
        name = self.request.zone
        if not name or is_zone(name) or not (number := self._holder(name)):
            return {}
        if (keys := keys_of(self.sides[number], self.layout, self.request)).is_timed:
            return {}
        only: dict[str, Any] = {
            "u": (),
            "extras": (),
            "where": (),
            "zone": None,
            "end": None,
            "events": (),
        }
        asked = replace(
            keys.request, mode=name, mode_flag="--zone", elsewhere=(self.layout.y,), **only
        )
        lookup = read_lookup(self.sides[number], asked, keys.parts, {1: name}, True)
        self.request = replace(self.request, zones_of=lookup.labels_of)
        return {number: lookup}

    def _holder(self, name: str) -> int | None:
        """Returns the first side that spells this column exactly, or else the first that has it."""
        tables = [side.table for side in self.sides]
        exact = (n for n, table in enumerate(tables) if name in (*table.names, *table.aliases))
        return next(exact, next((n for n, t in enumerate(tables) if columns.has(t, name)), None))

    def _owner(self, name: str, position: int) -> int:
        holder = self._holder(name)
        if holder is None and not (position == 0 and self.request.y_optional):
            found = "; ".join(
                f"{side.name} has {columns.listed(side.table)}" for side in self.sides
            )
            # Among many files, the first may be a stray one.
            is_first = position == 0 and len(files := self.sides[0].files) > 1
            with files[0].blamed() if is_first else nullcontext():
                first = f" The input's are those of {files[0].uri}." if is_first else ""
                raise InputError(f"No input has a column {name!r}: {found}.{first}")
        return holder or 0

    def _positions(self, number: int) -> list[int]:
        return [position for position, owner in enumerate(self.owners) if owner == number]

    def _conditions(self, number: int, keys: JoinKeys | None = None) -> tuple[Condition, ...]:
        """Returns the conditions of `--where` that apply to one side.

        One applies wherever its column is, but a column of the model only on the side that gives
        it.
        """

        def applies(name: str) -> bool:
            holder = self._holder(name)
            if holder is None or name in self.columns or (keys and not keys.is_timed):
                return number == (holder or 0)
            return columns.has(self.sides[number].table, name)

        return tuple(condition for condition in self.request.where if applies(condition.column))

    def _asked_of(self, number: int, request: Request, keys: JoinKeys | None = None) -> Request:
        pairs = zip(self.columns, self.owners, strict=True)
        elsewhere = tuple(name for name, owner in pairs if owner != number)
        has_end = request.end and columns.has(self.sides[number].table, request.end)
        request = replace(request, end=request.end if has_end else None)
        return replace(request, elsewhere=elsewhere, where=self._conditions(number, keys))

    def _open_side(self, number: int, request: Request) -> Source:
        layout, orders = None if number else self.stored, self.stored and self.stored.side_orders
        if number and orders and len(orders) == len(self.sides):
            request = replace(request, earlier_order=orders[number])
        return self.sides[number].open(self._asked_of(number, request), layout)

    def _lookup(self, number: int, keys: JoinKeys) -> Lookup:
        side, names = self.sides[number], {n: self.columns[n] for n in self._positions(number)}
        has_mode = self.layout.mode is not None and self.owners[-1] == number
        for name in set(names.values()) & set(self.request.events):
            raise InputError(
                f"{option_text('--events', name)} needs a time, and {side.name} has none."
            )
        request = replace(self._asked_of(number, keys.request, keys), zone=None, end=None)
        return read_lookup(side, request, keys.parts, names, has_mode)

    def _check_used(self, number: int, keys: JoinKeys) -> None:
        side = self.sides[number]
        if number in self.owners or self.joins.optional:
            return
        selects = [c for c in self.request.where if self._holder(c.column) == number]
        if number in map(self._holder, self.joins.also_read) or (selects and not keys.is_timed):
            return
        cause = (
            f"{option_text('--where', selects[0])} would only choose among its own rows"
            if selects
            else ""
        )
        events = ", or with --events if it holds amounts such as meals or doses" * keys.is_timed
        raise InputError(
            f"{option_text('--join', side.name)} gives no column that this run "
            f"reads{cause and f', and {cause}'}. Name one of {columns.listed(side.table)} with "
            f"--u, --covariate, --switch-by, --mode-by or --compare{events}. A name that the input "
            "has too means the input's column."
        )

    def _note(self, number: int, keys: JoinKeys) -> list[str]:
        names = [
            name for name in (*self.columns, *self.joins.also_read) if self._holder(name) == number
        ]
        by = [*(keys.request.subject or ()), *(keys.request.time or ())]
        by = ["the file's name"] * keys.request.subject_from_filename + by
        given = ", ".join(dict.fromkeys(names)) or "no column"
        return [f"{self.sides[number].name} gives {given}, matched by {' and '.join(by)}."]


def _marked(positions: list[int], rows: Rows) -> Rows:
    """Makes the side's own missing values infinite, so that they differ from an absent row."""
    values = rows.values
    if any(np.isnan(values[position]).any() for position in positions):
        values = values.copy()
        values[positions] = np.where(np.isnan(values[positions]), np.inf, values[positions])
    return rows._replace(values=values)


def _check_clocks(main: Layout, other: Layout, name: str) -> None:
    forms = {"index": "a count", "seconds": "seconds", "timestamp": "dates", "unix": "Unix time"}
    one, two = forms[main.axis.form], forms[other.axis.form]
    if main.axis.is_clock and other.axis.is_clock and main.axis.is_instant != other.axis.is_instant:
        kinds = {True: "in UTC or with an offset", False: "on a clock, with no offset"}
        raise UnsettledError(
            f"The input has times {kinds[main.axis.is_instant]}, and {option_text('--join', name)} "
            f"has them {kinds[other.axis.is_instant]}. Say where that clock is: {ZONE_EXAMPLE}.",
            "zone",
        )
    if one == two or (main.axis.is_clock and other.axis.is_clock):
        return
    raise InputError(
        f"The time of the input is {one}, but that of {option_text('--join', name)} is {two}, so "
        "no rows can be matched. Write them alike, or say what a number means with --time-unit."
    )
