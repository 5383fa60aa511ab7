"""`inspect`: what an input holds, and a command to start from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sar_spark import readers
from sar_spark.engine.flow import Engine
from sar_spark.options.command_line import identify_command
from sar_spark.options.definition import COLUMNS, ENGINE, FILES, RANGE, Options, names_in
from sar_spark.options.names import refuse_unknown
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.inspection import inspection_pass
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.engines import paths_in
from sar_spark.pipeline.estimation import data_summary, timing_of
from sar_spark.pipeline.opening import (
    check_not_empty,
    first_pass,
    is_irregular,
    open_dataset,
    request_for,
)
from sar_spark.series.preparation import Preparation
from sar_spark.series.tally import Tally

INSPECT_GROUPS = (COLUMNS, RANGE, FILES, ENGINE)
# Up to this many steps, an epoch that is suggested for irregular rows would often be empty.
_STEPS_PER_EPOCH = 4
_PLAIN_SECONDS = (1, 5, 10, 15, 30, 60, 300, 900, 3600, 6 * 3600, 86400)


def inspect(data: Any, given: Mapping[str, Any], engine: Engine) -> dict[str, Any]:
    refuse_unknown(given, names_in(*INSPECT_GROUPS))
    options = Options.parse(given)
    seen = readers.preview(data, request_for(options), engine.spark)
    source = readers.open_source(data, seen.request, engine.spark)
    dataset = open_dataset(engine, source, options)
    totals = first_pass(dataset, options, lambda: inspection_pass(dataset))
    tally, preparation, layout = totals.tally, dataset.preparation, source.layout
    check_not_empty(tally)
    low = _range_of_y(tally)[0]
    suggested = replace(
        options,
        y=layout.y,
        u=layout.u or None,
        time=seen.request.time or None,
        subject=seen.request.subject or None,
        subject_from_filename=seen.request.subject_from_filename,
        epoch=_suggested_epoch(tally, preparation),
        # Counts are far from zero mean.
        intercept=bool(tally.counts["samples"] and low is not None and low >= 0),
    )
    paths = paths_in(data)
    commands = {
        key: identify_command(paths, chosen.settings(), "model") if paths else None
        for key, chosen in {"command": suggested, "refine": replace(suggested, refine=True)}.items()
    }
    return _document(seen, dataset, totals) | commands


def _document(seen: readers.Preview, dataset: Dataset, totals: Totals) -> dict[str, Any]:
    """What `inspect` returns and `--json` prints. Its keys and their order are public."""
    tally, preparation, layout = totals.tally, dataset.preparation, dataset.source.layout
    summary, timing = data_summary(tally, preparation, 0), timing_of(preparation)
    low, high = _range_of_y(tally)
    return {
        "recognised": seen.facts,
        "files": seen.files,
        "columns": [{"name": column.name, "kind": column.kind} for column in seen.columns],
        "y": layout.y,
        "u": list(layout.u),
        "time": list(layout.time),
        "subject": list(layout.subject),
        "rows": summary.rows,
        "subjects": summary.subjects,
        "missing": summary.missing,
        "duplicates": summary.duplicates,
        "unplaced": summary.unplaced,
        "outside": summary.outside,
        "repeated_hour": summary.repeated_hour,
        "gaps": summary.gaps,
        "irregular": summary.irregular,
        "start": summary.start,
        "end": summary.end,
        "period": timing.period,
        "period_unit": timing.unit,
        "regular": not is_irregular(tally, preparation.sampling),
        "values": summary.samples,
        "sum": totals.work.y,
        "min": low,
        "max": high,
        "zero_share": tally.counts["zeros"] / summary.samples if summary.samples else None,
        "notes": seen.notes,
    }


def _range_of_y(tally: Tally) -> tuple[float, float] | tuple[None, None]:
    return tally.ranges.get("0", (None, None))


def _suggested_epoch(tally: Tally, preparation: Preparation) -> str | None:
    sampling = preparation.sampling
    if not is_irregular(tally, sampling):
        return None
    ticks = _STEPS_PER_EPOCH * sampling.step
    if sampling.tick_seconds is None:
        return str(ticks)
    seconds = ticks * sampling.tick_seconds
    if 1 <= seconds <= _PLAIN_SECONDS[-1]:
        ticks = round(next(s for s in _PLAIN_SECONDS if s >= seconds) / sampling.tick_seconds)
    return sampling.describe(ticks)
