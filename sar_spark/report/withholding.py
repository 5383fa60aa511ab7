"""Takes the terms of a column out of a model, since their names and values point to people."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sar_spark.model.names import indicator_names, split_number
from sar_spark.results.model import Mode, ModelRecord, StandardErrors
from sar_spark.results.modes import design_of, names_of
from sar_spark.results.terms import Family, Switching

Coefficients = TypeVar("Coefficients", Mode, StandardErrors)


def terms_of(model: ModelRecord, columns: Collection[str]) -> list[str]:
    """The names of their indicators, such as `subject=anna`."""
    texts = ((column, levels) for column, levels in model.levels.items() if column in columns)
    return [name for column, levels in texts for name in indicator_names(column, levels)]


def is_of(name: str, terms: Collection[str]) -> bool:
    """Whether a figure's name in tables, such as `b_subject=anna`, is that of such a term."""
    return any(term in name for term in terms)


def without_columns(model: ModelRecord, columns: Collection[str]) -> ModelRecord:
    """What is left can be shown, but no longer applied."""
    if not (terms := terms_of(model, columns)):
        return model
    design, names = design_of(model), names_of(model)
    gone = [n for n, r in enumerate(design.regressors) if is_of(r.name(names), terms)]
    groups = model.groups and model.groups.copy()
    if groups:
        groups["levels"] = [
            {**level, "means": _others(level["means"], terms)} for level in groups["levels"]
        ]
    return replace(
        model,
        modes=[_mode(mode, terms, gone) for mode in model.modes],
        switching=model.switching and _switching(model.switching, terms),
        family=_family(model.family, [1 + place for place in gone]),
        common=[name for name in model.common if not is_of(name, terms)],
        levels={name: levels for name, levels in model.levels.items() if name not in columns},
        verdict=replace(
            model.verdict,
            reasons=_unnamed(model.verdict.reasons, terms),
            checks=_unnamed(model.verdict.checks, terms),
        ),
        refinement=_unnamed(model.refinement, terms),
        population=model.population and without_columns(model.population, columns),
        comparison=model.comparison and _others(model.comparison, terms),
        groups=groups,
    )


def _others(figures: Sequence[Any], terms: Collection[str]) -> list[Any]:
    return [figure for figure in figures if not is_of(figure["parameter"], terms)]


def _mode(mode: Mode, terms: Collection[str], places: list[int]) -> Mode:
    def kept(values: Coefficients) -> Coefficients:
        covariates = {name: v for name, v in values.covariates.items() if name not in terms}
        return replace(values, covariates=covariates)

    covariance = mode.covariance
    if covariance is not None:
        covariance = np.delete(np.delete(covariance, places, 0), places, 1)
    return replace(
        kept(mode),
        covariance=covariance,
        stderr=mode.stderr and kept(mode.stderr),
        between=mode.between and kept(mode.between),
        between_upper=mode.between_upper and kept(mode.between_upper),
    )


def _switching(switching: Switching, terms: Collection[str]) -> Switching:
    names = [split_number(driver, 0)[0] for driver in switching.drivers]
    gone = [place for place, name in enumerate(names) if name in terms]
    weights = [1 + place for place in gone]  # the constant's comes first
    return replace(
        switching,
        drivers=[name for place, name in enumerate(switching.drivers) if place not in gone],
        weights=_dropped(switching.weights, weights),
        stderr=_dropped(switching.stderr, weights),
        between=_dropped(switching.between, weights),
        mean=_dropped(switching.mean, gone),
        variance=_dropped(switching.variance, gone),
    )


def _family(family: Family, places: list[int]) -> Family:
    if family.zero_weights is None:
        return family
    stderr, between = (
        {name: _dropped(values, places) for name, values in part.items()}
        for part in (family.stderr, family.between)
    )
    weights = _dropped(family.zero_weights, places)
    return replace(family, zero_weights=weights, stderr=stderr, between=between)


def _dropped(values: Any, places: list[int]) -> Any:
    return values if np.ndim(values) == 0 else np.delete(values, places, -1)


def _unnamed(texts: Any, terms: Collection[str]) -> Any:
    """The checks' sentences, in lists and dicts."""
    if isinstance(texts, dict):
        return {key: _unnamed(part, terms) for key, part in texts.items()}
    if isinstance(texts, list):
        return [_unnamed(part, terms) for part in texts]
    if not isinstance(texts, str):
        return texts
    named = f"(b_)?({'|'.join(map(re.escape, sorted(terms, key=len, reverse=True)))})"
    texts = re.sub(
        rf"{named}( in mode \d+)? goes from \S+ to \S*\w", "a withheld term moves", texts
    )
    return re.sub(named, "a withheld term", texts)
