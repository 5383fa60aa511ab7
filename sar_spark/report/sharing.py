"""What a shareable report keeps: nothing of any individual."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sar_spark.results.model import ModelRecord
from sar_spark.results.run import RunRecord

# An hour or a day to which fewer subjects contribute shows someone's routine.
FEWEST_IN_CELL = 5
# With fewer, the 10th and 90th percentiles depend on the two most extreme subjects.
FEWEST_IN_SPREAD = 11
WITHHELD = "withheld"


def is_shareable(model: ModelRecord, asked: bool = False) -> bool:
    """A run that was made shareable stays so."""
    return asked or model._attached.shareable


def shareable_views(views: dict[str, Any]) -> dict[str, Any]:
    kept: dict[str, Any] = {name: views[name] for name in ("fit", "checks") if name in views}
    if rhythm := views.get("rhythm"):
        cells = {name: _pooled_cells(rhythm[name]) for name in ("hour", "weekday")}
        kept["rhythm"] = {"windows": rhythm["windows"], **cells}
    if cohort := views.get("cohort"):
        spreads = {name: list(map(_pooled_spread, own)) for name, own in cohort["spreads"].items()}
        kept["cohort"] = {"of": cohort["of"], "spreads": spreads}
    return kept


def _pooled_cells(cells: dict[str, Any]) -> dict[str, Any]:
    counts = [count if count >= FEWEST_IN_CELL else 0 for count in cells["subjects"]]
    pairs = zip(cells["share"], counts, strict=True)
    return {
        "share": [row if count else [None] * len(row) for row, count in pairs],
        "subjects": counts,
    }


def _pooled_spread(spread: dict[str, Any] | None) -> dict[str, Any] | None:
    if spread is None or spread["subjects"] < FEWEST_IN_SPREAD:
        return None
    return {"subjects": spread["subjects"], "quantiles": spread["quantiles"]}


def shareable_run(run: RunRecord) -> RunRecord:
    """Without the files' names, the readers' notes and why a state was rebuilt: all name files."""
    history = run.history and [
        line._replace(rebuilt=line.rebuilt and WITHHELD) for line in run.history
    ]
    return RunRecord(
        input_count=run.input_count,
        columns=run.columns,
        engine=run.engine,
        versions=run.versions,
        history=history,
    )


def shareable_model(model: ModelRecord) -> ModelRecord:
    """Without the first and last time, the names that may be a person's, nor small groups."""
    settings, modes = dict(model.settings), model.modes
    if "sheet" in settings:
        settings["sheet"] = WITHHELD
    settings |= {name: [WITHHELD] for name in ("where", "join") if name in settings}
    columns = model._attached.run.columns
    subject = (columns and columns.subject) or settings.get("subject")
    if settings.get("mode_by") in (subject or ["subject"]):
        modes = [replace(mode, label=WITHHELD) for mode in modes]
    data = replace(model.data, start=None, end=None)
    model = replace(model, settings=settings, modes=modes, data=data)
    groups, population = model.groups, model.population
    sizes = [part["subjects"] for part in (groups, *groups["levels"])] if groups else []  # type: ignore[index]
    if min(sizes, default=0) < FEWEST_IN_CELL:
        model = replace(model, comparison=None, groups=None)
    is_small = population is not None and population.data.subjects < FEWEST_IN_CELL
    return replace(model, population=None) if is_small else model
