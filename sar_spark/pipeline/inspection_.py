"""`inspect`: what an input holds, and a command to start from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sar_spark.engine.flow import Engine
from sar_spark.options.command_line import identify_command
from sar_spark.options.definition import (
    COLUMNS,
    ENGINE,
    FILES,
    PREPARATION,
    RANGE,
    Options,
    names_in,
)
from sar_spark.options.names import refuse_unknown
from sar_spark.pipeline.engines import paths_in
from sar_spark.pipeline.estimation import data_summary, timing_of
from sar_spark.pipeline.inspection.guessing import Look, Read, settle
from sar_spark.pipeline.inspection.suggesting import suggest
from sar_spark.pipeline.reading.checks import is_irregular
from sar_spark.pipeline.reading.requests import reading_notes
from sar_spark.results.model import READING_COUNTS

INSPECT_GROUPS = (COLUMNS, RANGE, PREPARATION, FILES, ENGINE)
_COUNTS = (
    *("rows", "subjects", "missing", "duplicates", "unplaced", "outside", "repeated_hour"),
    *("gaps", "irregular", "start", "end"),
)
_FIGURES = "period", "period_unit", "regular", "values", "sum", "min", "max", "zero_share"
_LATER_COUNTS = "non_wear", "partial_epochs", *READING_COUNTS


def inspect(data: Any, given: Mapping[str, Any], engine: Engine) -> dict[str, Any]:
    """What it returns and `--json` prints is public: the keys, and their order."""
    refuse_unknown(given, names_in(*INSPECT_GROUPS))
    look, read = settle(data, Options.parse(given), engine)
    suggested, notes = suggest(look.options, read) if read else (None, [])
    if read:
        notes = [*read.notes, *reading_notes(read.totals.tally, read.dataset.preparation), *notes]
    paths = paths_in(data)
    commands = dict.fromkeys(("command", "refine"))
    if paths and suggested:
        chosen = {"command": suggested, "refine": replace(suggested, refine=True)}
        commands = {key: identify_command(paths, chosen[key].settings(), "model") for key in chosen}
    figures = _figures(read) if read else {}
    return {
        **_columns(look, read),
        **{key: figures.get(key) for key in (*_COUNTS, *_FIGURES)},
        "notes": list(dict.fromkeys([*look.notes, *notes])),
        **commands,
        **{key: figures.get(key) for key in _LATER_COUNTS},
        "clock": figures.get("clock"),
    }


def _columns(look: Look, read: Read | None) -> dict[str, Any]:
    roles = read.dataset.source.layout if read else look.options
    has_y = read or any(column.name == roles.y for column in look.columns)
    return {
        "recognised": look.facts,
        "files": look.files,
        "columns": [{"name": column.name, "kind": column.kind} for column in look.columns],
        "y": roles.y if has_y else None,
        "u": list(roles.u or ()),
        "time": list(roles.time or ()),
        "subject": list(roles.subject or ()),
    }


def _figures(read: Read) -> dict[str, Any]:
    tally, preparation = read.totals.tally, read.dataset.preparation
    summary, timing = data_summary(tally, preparation, 0), timing_of(preparation, tally)
    low, high = tally.ranges.get("0", (None, None))
    return {
        **{name: getattr(summary, name) for name in (*_COUNTS, *_LATER_COUNTS)},
        "clock": timing.clock or None,
        "period": timing.period,
        "period_unit": timing.unit,
        "regular": bool(preparation.epoch) or not is_irregular(tally, preparation.sampling),
        "values": summary.samples,
        "sum": read.totals.work.y,
        "min": low,
        "max": high,
        "zero_share": read.totals.work.zeros / summary.samples if summary.samples else None,
    }
