"""The *extras*: the columns that `--covariate` and `--switch-by` add to y and the inputs.

An extra holds either amounts or categories. Categories are text, or a few whole numbers that serve
as codes, and finding their levels takes a pass over the data.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from sar_spark.engine.flow import Engine
from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.io.columns import places_of
from sar_spark.io.request import Extra, Layout, Request, Source
from sar_spark.io.values.labels import LIKE_A_NUMBER
from sar_spark.options.definition import Options
from sar_spark.pipeline.reading.opening import distinct_labels, numbers_in
from sar_spark.pipeline.reading.requests import request_for
from sar_spark.results.model import ModelRecord
from sar_spark.series.ingest import levels_in
from sar_spark.series.rows import Rows
from sar_spark.shell import option_text

Opener = Callable[[Request], Source]

MOST_LEVELS = 50
MOST_CODES = 12  # more whole values than this are amounts


def open_with_extras(opener: Opener, options: Options, engine: Engine) -> Source:
    """Opens the input with its extras, after finding the levels of those that are categorical."""
    request = request_for(options)
    source = opener(request)
    if not (named := extras_named(options, source.layout)):
        return source
    extras = tuple(
        _with_levels(extra, opener, request, engine, is_amount(extra.name, options))
        for extra in named
    )
    return opener(replace(request, extras=extras))


def open_for_audit(opener: Opener, options: Options) -> Source:
    """Opens the input with only its numeric extras, since finding levels needs sound files."""
    request = request_for(options)
    named = extras_named(options, opener(request).layout)
    numeric = tuple(extra for extra in named if _labelled(extra, opener, request) is None)
    return opener(replace(request, extras=numeric))


def extras_named(options: Options, layout: Layout) -> list[Extra]:
    """Returns the covariates, then the drivers that are not columns of the model already."""
    for name in options.covariate:
        if name in layout.u:
            undelayed = option_text("--delay", f"{name}=0")
            raise InputError(
                f"{name!r} is an input, so it cannot be a covariate too. With {undelayed} the "
                "input acts at the same sample."
            )
    drivers = [
        column
        for column, _ in options.driver_columns
        if column not in (*layout.u, *options.covariate) and not options.is_output(column)
    ]
    return [
        *(Extra(name, "--covariate") for name in options.covariate),
        *(Extra(name, "--switch-by") for name in dict.fromkeys(drivers)),
    ]


def extras_of(model: ModelRecord) -> tuple[Extra, ...]:
    """Return the columns beside y and the inputs that a model was fitted with."""
    return tuple(Extra(name, "the model", levels) for name, levels in model.spec.extras.items())


def has_new_level(opener: Callable[[Layout], Source], layout: Layout, engine: Engine) -> str | None:
    """Returns the name of the first categorical column with a level that the layout lacks."""
    for extra in filter(lambda extra: extra.levels, layout.extras):
        numbers = (Extra(extra.name, extra.flag),) * extra.is_coded
        labelled = opener(replace(layout, mode=None if numbers else extra.name, extras=numbers))
        if set(distinct_labels(engine, labelled, MOST_LEVELS)) - set(extra.levels):
            return extra.name
    return None


def _labelled(extra: Extra, opener: Opener, request: Request) -> Source | None:
    """Opens the input with this column's text as its labels, or returns None if it holds numbers.

    The first rows tell text from numbers. A stray word among numbers is a fault, as in y.
    """
    try:
        opener(replace(request, extras=(extra,))).head()
        return None
    except InputError as not_numbers:
        try:
            labelled = opener(replace(request, mode=extra.name))
            labels = set().union(*map(levels_in, labelled.head()))
        except InputError:
            raise not_numbers from None
        if 2 * sum(bool(LIKE_A_NUMBER.fullmatch(label)) for label in labels) >= len(labels):
            raise
    return labelled


def is_amount(name: str, options: Options) -> bool:
    """Whether an option says that the column holds no codes."""
    told = (*options.numeric, *options.events, *(r.rpartition("=")[0] for r in options.aggregate))
    return bool(places_of(name, told))


def are_codes(labels: Collection[str]) -> bool:
    """Whether these numbers are categories.

    Two are not: a slope between them is their difference.
    """
    return 2 < len(labels) <= MOST_CODES and Extra("", "", tuple(labels)).is_coded


def _with_levels(
    extra: Extra, opener: Opener, request: Request, engine: Engine, is_numeric: bool
) -> Extra:
    """Returns the extra with its levels, if it is categorical."""
    if is_numeric:
        return extra
    if (labelled := _labelled(extra, opener, request)) is None:
        numbers = opener(replace(request, extras=(extra,), mode=None))
        if extra.name not in numbers.kinds.labelled:
            return _with_codes(extra, numbers, engine)
        labelled = opener(replace(request, mode=extra.name))
    levels = distinct_labels(engine, labelled, MOST_LEVELS)
    if not 2 <= len(levels) <= MOST_LEVELS:
        found = f"only {levels[0]!r}" if len(levels) == 1 else "too many different values"
        raise InputError(
            f"Column {extra.name!r} holds {found}. As text for {extra.flag} it needs 2 to "
            f"{MOST_LEVELS}, since each but the first gets a coefficient."
        )
    return extra._replace(levels=levels)


def _with_codes(extra: Extra, numbers: Source, engine: Engine) -> Extra:
    """Returns a numeric extra with its levels, if its values prove to be codes."""
    first = set().union(*map(numbers_in, numbers.head()))
    is_counted = extra.name in (*numbers.kinds.amounts, *numbers.kinds.events)
    if (
        is_counted
        or (first and not Extra("", "", tuple(first)).is_coded)
        or len(first) > MOST_CODES
    ):
        return extra
    if not are_codes(levels := distinct_labels(engine, numbers, MOST_CODES)):
        return extra
    if _are_personal(numbers.head(), levels):
        return extra
    log.info("%s", codes_note(extra.name, levels))
    return extra._replace(levels=levels)


def _are_personal(head: Sequence[Rows], levels: Sequence[str]) -> bool:
    """Whether the values are few only because the people are, as with their ages."""
    pairs = {
        (rows.subjects[int(code)].as_py(), value)
        for rows in head
        for code, value in np.unique(np.c_[rows.subject, rows.values[-1]], axis=0).tolist()
        if np.isfinite(value)
    }
    subjects, values = ({pair[n] for pair in pairs} for n in (0, 1))
    is_large = max(map(float, levels)) > MOST_CODES
    return is_large and len(pairs) == len(subjects) < 2 * len(values) and len(values) > 1


def codes_note(name: str, levels: Sequence[str]) -> str:
    return (
        f"The values {', '.join(levels)} of {name!r} are read as codes. If they are amounts, add "
        f"{option_text('--numeric', name)}."
    )


def warn_of_spellings(column: str, levels: Sequence[str]) -> None:
    for one, other in combinations(levels, 2):
        if one.casefold() == other.casefold():
            log.warning("%r and %r count as different values of %s.", one, other, column)
