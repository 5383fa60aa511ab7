"""Finds the columns that a request names, forgiving differences of case, accents and units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from sar_spark.errors import InputError, UnsettledError
from sar_spark.io.request import Extra, Layout, Request
from sar_spark.io.table import Role, Table
from sar_spark.options.conditions import Condition
from sar_spark.series.clock import is_zone
from sar_spark.shell import option_text

_MOST_LISTED = 40
_JOINABLE = "--u", "--covariate", "--switch-by", "--mode-by", "--compare"
_DATE_NAMES = ("date", "datum", "fecha")
# What such columns are often called, in the form that `without_unit` gives.
TIME_NAMES = re.compile(
    r"t|k|.*time.*|date|datum|zeit|tijd|temps|epoch|sample|seconds?|minute|hour"
)
SUBJECT_NAMES = re.compile(
    r"(subject|participant|patient|person|user|device|series)(full)?(id|no|nr|code)?|[ps]?id|seqn|subj"
)


@lru_cache(maxsize=4096)
def bare(name: str) -> str:
    """Reduces a name to letters and digits with no case or accents. `T+` and `u'` keep signs."""
    plain = unicodedata.normalize("NFKD", name.casefold()).strip()
    return "".join(re.findall(r"[^\W_]|(?<=\d)\.(?=\d)|[-+'′]+$", plain)) or name


def without_unit(name: str) -> str:
    """Like `bare`, after dropping a unit in brackets at the end."""
    return bare(re.sub(r"(?<=\S)\s*[(\[][^()\[\]]*[)\]]\s*$", "", name))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


# From the strictest to the loosest: how a column's name is reduced, and how the name asked for.
_MATCHES: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
    (str, str),
    (_folded, _folded),
    (bare, bare),
    (without_unit, bare),
]


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """Returns the places of the names that match, by the strictest rule that any does."""
    for reduce_column, reduce_name in _MATCHES:
        key = reduce_name(name)
        if places := [place for place, known in enumerate(names) if reduce_column(known) == key]:
            return places
    return []


def places_in(table: Table, name: str) -> list[int]:
    """Returns the places of the columns that match by their names or, failing that, aliases."""
    if places := places_of(name, table.names):
        return places
    others = list(table.aliases.values())
    return sorted({others[n] for n in places_of(name, list(table.aliases))})


def has(table: Table, name: str) -> bool:
    return bool(places_in(table, name))


def named_like(table: Table, pattern: str) -> set[int]:
    """Returns the places of all the columns whose reduced names match the pattern."""
    return {n for n, name in enumerate(table.names) if re.fullmatch(pattern, without_unit(name))}


def date_column(table: Table) -> str | None:
    """Returns the name of the column that would give the date to a time of day."""
    return next((name for name in table.names if bare(name) in _DATE_NAMES), None)


def find(table: Table, name: str, flag: str) -> int:
    """Returns the place of the one column that `name` means, or raises an error about `flag`."""
    places = places_in(table, name)
    places = [place for place in places if place not in table.constants] or places[-1:]
    if len(places) == 1:
        return places[0]
    if places:
        raise InputError(
            f"{table.name} has {len(places)} columns that {name!r} could mean: "
            f"{', '.join(repr(table.names[place]) for place in places)}. Spell it exactly with "
            f"{flag}, or give the columns different names."
        )
    joining = " If other files have it, add those with --join." * (flag in _JOINABLE)
    raise UnsettledError(
        f"{table.name} has no column {name!r}. Its columns are {listed(table)}. Name one of them "
        f"with {flag}.{joining}",
        flag.removeprefix("--"),
    )


def listed(table: Table) -> str:
    """Lists the table's columns for a message."""
    present = [repr(table.names[place]) for place in visible(table)]
    more = f" and {len(present) - _MOST_LISTED} more" if len(present) > _MOST_LISTED else ""
    return ", ".join(present[:_MOST_LISTED]) + more


def visible(table: Table) -> list[int]:
    """Returns the places of the columns that users know: `Steps`, not `Steps00` to `Steps59`."""
    hidden = {place for places in table.minutes.values() for place in places}
    return [place for place, name in enumerate(table.names) if name and place not in hidden]


class Binding(NamedTuple):
    """A layout's columns as places in one table.

    None stands for one that the table does not give.
    """

    values: list[int | None]  # y, then the inputs
    time: list[int]
    subject: list[int]
    mode: int | None
    extras: list[tuple[Extra, int | None]]
    series: list[int]  # one, or none
    tests: list[tuple[Condition, int]]
    uniform: list[tuple[int, str]]
    zone: int | None
    end: list[int]  # one, or none
    source: int | None

    @property
    def measured(self) -> list[int]:
        return [n for n in (*self.values, *(place for _, place in self.extras)) if n is not None]

    def wanted(self, table: Table) -> dict[int, Role]:
        """Returns the columns to fetch, each with the role in which it is read."""
        tested = (*(place for _, place in self.tests), *(place for place, _ in self.uniform))
        wanted: dict[int, Role] = dict.fromkeys(tested, "label")
        wanted |= {place: "label" for place in (self.zone, self.source) if place is not None}
        texts = [place for extra, place in self.extras if extra.levels and place is not None]
        for place in self.measured:
            wanted |= dict.fromkeys(table.minutes.get(place, [place]), "number")
        wanted |= dict.fromkeys([*self.time, *self.end], "time")
        modes = [] if self.mode is None else table.minutes.get(self.mode, [self.mode])
        return wanted | dict.fromkeys([*self.subject, *self.series, *modes, *texts], "label")


def bind(table: Table, layout: Layout, request: Request) -> Binding:
    """Finds each of the layout's columns in this table."""

    def find_all(names: Sequence[str], own: Sequence[str], flag: str) -> list[int]:
        if own and not all(has(table, name) for name in names):
            names = own  # another device, or the same one in another language
        return [find(table, name, flag) for name in names]

    def here(name: str, flag: str) -> int | None:
        return None if name in request.elsewhere else find(table, name, flag)

    time = layout.time
    if len(time) == 2 and bare(time[0]) in _DATE_NAMES and not has(table, time[0]):
        # Another file may have the date under another name, or within the time.
        time = (*filter(None, [date_column(table)]), time[1])
    absent = request.y_optional and not has(table, layout.y)
    has_events = any(name not in request.elsewhere for name in request.events)
    end = [find(table, request.end, "--end")] if request.end and has_events else []
    return Binding(
        [None if absent else here(layout.y, "--y"), *(here(name, "--u") for name in layout.u)],
        find_all(time, table.time, "--time"),
        find_all(layout.subject, table.subject, "--subject"),
        None if layout.mode is None else here(layout.mode, request.mode_flag),
        [(extra, here(extra.name, extra.flag)) for extra in layout.extras],
        [] if layout.series is None else [find(table, layout.series, "--series")],
        [(condition, _tested(table, condition)) for condition in conditions_on(table, request)],
        [(places_in(table, name)[0], value) for name, value in layout.uniform if has(table, name)],
        _zone(table, request),
        end,
        table.source if end else None,
    )


def _zone(table: Table, request: Request) -> int | None:
    if not request.zone or request.zones_of or is_zone(request.zone):
        return None
    if has(table, request.zone):
        return find(table, request.zone, "--zone")
    raise InputError(
        f"{option_text('--zone', request.zone)} is no time zone, such as Europe/Berlin or +01:00, "
        f"nor a column of {table.name}, which has {listed(table)}. A column of zones may also be "
        "in a table of subjects that --join adds."
    )


def is_tested(table: Table, place: int, request: Request) -> bool:
    """Whether `--where` names a column, and so takes the place of a device's own rule for it."""
    return any(places_in(table, condition.column) == [place] for condition in request.where)


def conditions_on(table: Table, request: Request) -> list[Condition]:
    """Returns the conditions to apply: all but a model's stored ones whose column is absent."""
    return [c for c in request.where if c not in request.remembered or has(table, c.column)]


def _tested(table: Table, condition: Condition) -> int:
    place = find(table, condition.column, "--where")
    if place in table.minutes:
        raise InputError(
            f"{option_text('--where', condition)} cannot choose among the 60 minutes that a row of "
            f"{table.name} holds. Use the narrow export, or --missing."
        )
    return place
