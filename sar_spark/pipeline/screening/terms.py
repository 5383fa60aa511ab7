"""The terms that a run's options name, as places among its columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.io.request import Layout
from sar_spark.model.design import CONSTANT, OUTPUT, Structure
from sar_spark.model.names import wave_names
from sar_spark.options.definition import Options
from sar_spark.series.preparation import Preparation


def column_names(options: Options, preparation: Preparation) -> list[str]:
    """Of the columns after y."""
    return [*preparation.columns[1 : preparation.measured], *wave_names(options.cycles)]


def with_terms(basic: Structure, options: Options, layout: Layout) -> Structure:
    places = {name: [column] for column, name in enumerate(layout.u, 1)}
    column = 1 + len(layout.u)
    for extra in layout.extras:
        places[extra.name] = list(range(column, column := column + len(extra.names)))
    waves = wave_names(options.cycles)
    _require_distinct([layout.y, *layout.measured_after_y, *waves])
    covariates = sum(len(places[name]) for name in options.covariate)
    structure = replace(
        basic,
        delays=_delays(options.delay, layout.u),
        covariates=covariates,
        others=column - 1 - len(layout.u) - covariates,
        waves=len(waves),
        by_state="state" in options.switch_by,
        family=options.family,
    )
    drivers = [
        (place, lag)
        for name, lag in options.driver_columns
        for place in ([OUTPUT] if options.is_output(name) else places[name])
    ]
    cycle = range(structure.measured, structure.columns)
    drivers += [(wave, 0) for wave in cycle if "cycle" in options.switch_by]
    terms = {name: places[name] for name in (*layout.u, *options.covariate)} | {
        "a": [OUTPUT] * bool(basic.na),
        "c": list(range(1, 1 + basic.inputs)),
        "intercept": [CONSTANT] * basic.intercept,
        "cycle": list(cycle),
    }
    present = [name for name, columns in terms.items() if columns]
    common = {c for word in options.common for c in terms[_among(word, present, "--common")]}
    return replace(structure, drivers=tuple(dict.fromkeys(drivers)), common=tuple(sorted(common)))


def warn_of_spellings(column: str, levels: Sequence[str]) -> None:
    for one, other in combinations(levels, 2):
        if one.casefold() == other.casefold():
            log.warning("%r and %r count as different values of %s.", one, other, column)


def _delays(rules: Sequence[str], inputs: Sequence[str]) -> tuple[int, ...]:
    if rules and not inputs:
        raise InputError(
            "--delay is the first lag of an input, and there is none. Name one with --u."
        )
    given: dict[str, int] = {}
    for name, _, lag in (rule.rpartition("=") for rule in rules):
        name = name and _among(name, inputs, "--delay")
        if given.setdefault(name, int(lag)) != int(lag):
            raise InputError(
                f"--delay gives {repr(name) if name else 'the inputs'} two first lags."
            )
    delays = tuple(given.get(name, given.get("", 1)) for name in inputs)
    return () if set(delays) <= {1} else delays


def _among(word: str, names: Sequence[str], flag: str) -> str:
    alike = [word] if word in names else [n for n in names if n.casefold() == word.casefold()]
    if len(alike) != 1:
        raise InputError(
            f"{flag} names {word!r}, which this model does not have. It has: {', '.join(names)}."
        )
    return alike[0]


def _require_distinct(names: Sequence[str]) -> None:
    for name, count in Counter(names[1:]).items():
        if count > 1:
            raise InputError(f"Two of the model's terms would be called {name!r}. Rename a column.")
