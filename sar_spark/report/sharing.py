"""Takes all that tells of an individual out of a model and its report, so they can be shared."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from sar_spark.model.names import indicator_names
from sar_spark.model.switching import Known
from sar_spark.results.model import ModelRecord
from sar_spark.results.run import WITHHELD, RunRecord
from sar_spark.series.stats import FEWEST_IN_CELL

# With fewer, the 10th and 90th percentiles depend on the two most extreme subjects.
FEWEST_IN_SPREAD = 11


def is_shareable(model: ModelRecord, asked: bool = False) -> bool:
    """Return whether a report must be shareable: it is asked for, or the run was made so."""
    return asked or model._attached.shareable


def personal_columns(model: ModelRecord) -> list[str]:
    """Return the columns of text that name people, or that set a few apart."""
    mode_by, roles = model.settings.get("mode_by"), model._attached.run.columns
    texts = [*model.levels, *([mode_by] if mode_by not in (None, "weekend") else [])]
    found = model.diagnostics.get("personal_columns")
    if found is None:  # the model does not say who has each value
        found = texts if model.data.subjects > 1 else []
    subject = (roles and roles.subject) or model.settings.get("subject") or ["subject"]
    return [column for column in texts if column in (*found, *subject)]


def shareable_views(views: dict[str, Any], model: ModelRecord) -> dict[str, Any]:
    """Return the views without the recording, single subjects, or figures of only a few."""
    terms = terms_of(model, personal_columns(model))
    kept: dict[str, Any] = {name: views[name] for name in ("fit", "ahead") if name in views}
    if pictures := views.get("checks"):
        kept["checks"] = {
            check: picture
            | {"shifts": [s for s in picture["shifts"] if not is_of(s["name"], terms)]}
            for check, picture in pictures.items()
        }
    if rhythm := views.get("rhythm"):
        cells = {name: _pooled_cells(rhythm[name]) for name in ("hour", "weekday")}
        kept["rhythm"] = {"windows": rhythm["windows"], **cells}
    if cohort := views.get("cohort"):
        figures = cohort["spreads"].items()
        spreads = {n: list(map(_pooled_spread, own)) for n, own in figures if not is_of(n, terms)}
        kept["cohort"] = {"of": cohort["of"], "spreads": spreads}
    return kept


def _pooled_cells(cells: dict[str, Any]) -> dict[str, Any]:
    """Blank the hours or days that have too few subjects."""
    counts = [count if count >= FEWEST_IN_CELL else 0 for count in cells["subjects"]]
    pairs = zip(cells["share"], counts, strict=True)
    return {
        "share": [row if count else [None] * len(row) for row, count in pairs],
        "subjects": counts,
    }


def _pooled_spread(spread: dict[str, Any] | None) -> dict[str, Any] | None:
    """Return only the quantiles of a spread, or None if it has too few subjects."""
    if spread is None or spread["subjects"] < FEWEST_IN_SPREAD:
        return None
    return {"subjects": spread["subjects"], "quantiles": spread["quantiles"]}


def shareable_run(model: ModelRecord) -> RunRecord:
    """Return the run's record without its inputs, notes and causes of rebuilds: all name files."""
    run, personal = model._attached.run, terms_of(model, personal_columns(model))
    # An earlier run may have had a term for each person, though this one has none.
    names = {name for name in model.spec.coefficient_names if not is_of(name, personal)}
    history = run.history and [line.anonymous(names) for line in run.history]
    return RunRecord(
        input_count=run.input_count,
        columns=run.columns,
        engine=run.engine,
        versions=run.versions,
        history=history,
    )


def shareable_model(model: ModelRecord) -> ModelRecord:
    """Return the model without its first and last time, personal names, or small groups."""
    settings = dict(model.settings)
    if "sheet" in settings:
        settings["sheet"] = WITHHELD
    settings |= {name: [WITHHELD] for name in ("where", "join") if name in settings}
    personal = personal_columns(model)
    data = replace(model.data, start=None, end=None)
    model = without_columns(replace(model, settings=settings, data=data), personal)
    if settings.get("mode_by") in personal:
        model = replace(
            _unlabelled(model), population=model.population and _unlabelled(model.population)
        )
    groups, population = model.groups, model.population
    sizes = [part["subjects"] for part in (groups, *groups["levels"])] if groups else []  # type: ignore[index]
    if min(sizes, default=0) < FEWEST_IN_CELL:
        model = replace(model, comparison=None, groups=None)
    is_small = population is not None and population.data.subjects < FEWEST_IN_CELL
    return replace(model, population=None) if is_small else model


def _unlabelled(model: ModelRecord) -> ModelRecord:
    spec = replace(model.spec, switching=Known((WITHHELD,) * model.spec.modes))
    return replace(model, parameters=replace(model.parameters, spec=spec))


def terms_of(model: ModelRecord, columns: Collection[str]) -> list[str]:
    """Return the names of these columns' indicators, such as `subject=anna`."""
    texts = ((column, levels) for column, levels in model.levels.items() if column in columns)
    return [name for column, levels in texts for name in indicator_names(column, levels)]


def is_of(name: str, terms: Collection[str]) -> bool:
    """Return whether a figure's name in tables, such as `b_subject=anna`, holds such a term."""
    return any(term in name for term in terms)


def without_columns(model: ModelRecord, columns: Collection[str]) -> ModelRecord:
    """Return the model without these columns' terms, whose names and values point to people.

    What is left can be shown, but no longer applied.
    """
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
    """Return the figures that are not of these terms."""
    return [figure for figure in figures if not is_of(figure["parameter"], terms)]


def _unnamed(texts: Any, terms: Collection[str]) -> Any:
    """Take the terms' names and values out of the checks' sentences, in any lists and dicts."""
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
