"""Takes the terms of a column out of a model, since their names and values point to people."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from sar_spark.model.names import indicator_names
from sar_spark.results.model import ModelRecord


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
    spec, variation = model.spec.without(columns), model._variation
    groups = model.groups and model.groups.copy()
    if groups:
        groups["levels"] = [
            {**level, "means": _others(level["means"], terms)} for level in groups["levels"]
        ]
    return replace(
        model,
        parameters=model.parameters.resized(spec),
        _variation=variation
        and variation._replace(
            between=variation.between.resized(spec),
            between_upper=variation.between_upper.resized(spec),
        ),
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
