"""A first look at an input with a file for each quantity, or with others joined to it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from sar_spark.io import columns
from sar_spark.io.joins import quantities
from sar_spark.io.joins.opening import Joins, sides_of
from sar_spark.io.joins.sides import Side, keys_of
from sar_spark.io.layout import checked, named_layout
from sar_spark.io.previews import Column, Preview, preview
from sar_spark.io.request import Request
from sar_spark.io.survey import roles
from sar_spark.io.survey.samples import Survey
from sar_spark.shell import option_text

_LIKELIEST = "hr", "heartrate", "glucose", "steps", "stepcount"


class JoinedPreview(NamedTuple):
    """A preview of the main input, extended by the columns of the other sides."""

    preview: Preview
    joined: tuple[str, ...]  # the inputs that give a column
    has_u: bool  # a column `u`, which a run takes unless it is told not to
    main: Side  # the files that have y


def preview_joined(
    data: Any, joins: Joins, request: Request, spark: Any, y_is_given: bool
) -> JoinedPreview:
    """Guesses the columns' roles across all the sides."""
    request = checked(request)
    main, *others = sides_of(data, joins, request, spark)
    main, request, unread = _one_quantity(main, request, y_is_given)
    found = preview(main.data, request, spark, y_is_given or bool(unread))
    if unread:
        found.columns += [Column(quantity, "number") for quantity in unread]
        found.notes.append(
            f"Each of {', '.join(unread)} has files of its own, and can be --y or --u."
        )
        if request.u is None and not found.request.u:
            likely = roles.likely_inputs(request.y, list(unread))
            found.request = replace(found.request, u=tuple(likely))
        found.files += sum(len(side.files) for side in unread.values()) - len(main.files)
    pairs = zip(joins.inputs, others, strict=True)
    joined = tuple(given for given, side in pairs if _add_columns(found, main, side, request))
    has_u = columns.has(main.table, "u") and columns.bare(found.request.y) != "u"
    return JoinedPreview(found, joined, has_u, main)


def _one_quantity(
    main: Side, request: Request, y_is_given: bool
) -> tuple[Side, Request, dict[str, Side]]:
    """Returns the files that hold y, the request for it, and all the quantities if several."""
    groups = quantities.by_quantity(main)
    tables = quantities.readable(groups)
    outputs = {quantity: _output(quantity, groups[quantity]) for quantity in tables if quantity}
    names = {quantity: name for quantity, name in outputs.items() if name}
    if len(set(map(columns.bare, names.values()))) < 2:
        return main, request, {}
    if not y_is_given:
        ranks = {
            name: [*_LIKELIEST, columns.bare(name)].index(columns.bare(name))
            for name in names.values()
        }
        request = replace(request, y=min(ranks, key=ranks.__getitem__))
    chosen = quantities.split(main, [request.y], request, True)[0]
    return chosen, request, {name: groups[quantity] for quantity, name in names.items()}


def _output(quantity: str, side: Side) -> str | None:
    if columns.has(side.table, quantity):
        return quantity
    survey = Survey(side.table, side.request)
    return next(map(survey.name, roles.guess_outputs(survey, ())), None)


def _add_columns(found: Preview, main: Side, side: Side, request: Request) -> bool:
    """Adds a side's columns to the preview.

    Whether the side has a part in the run. With no --u, its likeliest column is an input.
    """
    settled = replace(found.request, u=())
    keys = keys_of(side, named_layout(main.table, settled), settled)
    table, survey = side.table, Survey(side.table, request)
    naming = (*(keys.request.time or ()), *(keys.request.subject or ()))
    taken = [place for name in naming for place in columns.places_in(table, name)]
    names = {n: _name_apart(n, main, side) for n in survey.places if n not in taken}
    own = {place: name for place, name in names.items() if name}
    found.columns += [Column(name, survey.kinds[place]) for place, name in own.items()]
    found.files += len(side.files)
    asked = [
        *(request.u or ()),
        *filter(None, [request.zone]),
        *(condition.column for condition in request.where),
    ]
    if any(columns.has(table, name) and not columns.has(main.table, name) for name in asked):
        return True
    inputs = [own[n] for n in roles.guess_outputs(survey, taken) if n in own]
    if keys.is_timed and request.u is None and inputs:
        found.request = replace(found.request, u=(*(found.request.u or ()), inputs[0]))
        return True
    if keys.is_timed and any(name in table.names for name in request.u or ()):
        return True
    found.notes.append(
        f"{option_text('--join', side.name)} is not in the command, which reads none of its "
        "columns. Add it with --u, --covariate or --compare and one of: "
        f"{', '.join(own.values()) or 'none'}."
    )
    return False


def _name_apart(place: int, main: Side, side: Side) -> str | None:
    """Returns a name for the column that does not also mean one of the main input."""
    table = side.table
    aliases = sorted((name for name, n in table.aliases.items() if n == place), key=len)
    return next((n for n in (table.names[place], *aliases) if n not in main.table.names), None)
