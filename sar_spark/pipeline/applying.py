"""What `decode`, `score` and `forecast` share: new data, read and prepared as a model's was."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark import readers
from sar_spark.engine.flow import Engine, Flow, Message, Step
from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.estimate import Estimate
from sar_spark.model.spans import Spans
from sar_spark.options.definition import (
    COLUMNS,
    ENGINE,
    FILES,
    RANGE,
    Options,
    names_in,
    refuse_unknown,
)
from sar_spark.outputs.labels import shown, with_subjects
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.moments import check_windows
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.estimation import data_summary
from sar_spark.pipeline.identification import announce, moment_pass
from sar_spark.pipeline.opening import check_rows, first_pass, open_dataset, request_for
from sar_spark.readers.base.request import Layout
from sar_spark.readers.base.source import Source
from sar_spark.results import wording
from sar_spark.results.model import Model
from sar_spark.results.modes import estimate_of
from sar_spark.results.subject_table import estimates_in
from sar_spark.series.clock import time_column, time_type
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import untransform
from sar_spark.series.sampling import Sampling
from sar_spark.series.series import Series

APPLY_GROUPS = (COLUMNS, RANGE, FILES, ENGINE)


def options_for(model: Model, given: Mapping[str, Any]) -> Options:
    """The model's own columns and preparation, with the given options on top."""
    given = {name: value for name, value in given.items() if value is not None}
    refuse_unknown(given, [*names_in(*APPLY_GROUPS), "per_subject"])
    forgotten = {"since", "until", "per_subject"}
    if {"subject", "subject_from_filename"} & set(given):
        forgotten |= {"subject", "subject_from_filename"}
    remembered = {name: value for name, value in model.settings.items() if name not in forgotten}
    options = Options.parse({**remembered, "u": model.inputs, **given})
    if len(options.u or ()) != len(model.inputs):
        raise InputError(
            f"The model has {wording.counted(len(model.inputs), 'input')} "
            f"({', '.join(model.inputs)}), so --u must name as many columns, in that order."
        )
    # The rules of --aggregate follow their columns to the new names.
    old = [model.settings.get("y", "y"), *model.inputs]
    renamed = dict(zip(old, [options.y, *(options.u or ())], strict=True))
    rules = (rule.rpartition("=") for rule in options.aggregate)
    return replace(options, aggregate=tuple(f"{renamed.get(c, c)}={how}" for c, _, how in rules))


@dataclass(frozen=True)
class Application:
    """All that a task needs to apply a model."""

    pooled: Estimate
    own: dict[str, Estimate] | None  # with --per-subject
    preparation: Preparation
    layout: Layout

    def by_model(self, series: Series, spans: Spans) -> Iterator[tuple[Estimate, Spans, bool]]:
        """The spans, which are in row order, with their model and whether it is their own."""
        if self.own is None:
            if spans.windows:
                yield self.pooled, spans, False
            return
        bounds = np.searchsorted(spans.first, series.offsets).tolist()
        labels = shown(series.subjects).to_pylist()
        for label, (low, high) in zip(labels, pairwise(bounds), strict=True):
            if high > low:
                part = spans.select(slice(low, high))
                yield self.own.get(label, self.pooled), part, label in self.own

    def batch(
        self, subjects: pa.StringArray, time: Integers, columns: dict[str, Any], own: bool
    ) -> pa.RecordBatch:
        sampling = self.preparation.sampling
        kind = time_type(sampling.axis, sampling.step)
        columns = {
            "time": time_column(self.preparation.written(time), sampling.axis, kind),
            **columns,
        }
        if self.own is not None:
            columns["own_model"] = np.full(len(time), own)
        return with_subjects(subjects, self.layout, columns)

    def original(self, **columns: Floats) -> dict[str, Floats]:
        """The columns again in the units of the data, where y was transformed."""
        transform = self.preparation.transform
        if not transform:
            return {}
        return {f"{name}_original": untransform(y, transform) for name, y in columns.items()}


def open_application(
    model: Model, data: Any, options: Options, engine: Engine, **request: Any
) -> tuple[Application, Dataset, Totals]:
    """One pass checks the rows and learns how they lie, so that a lazy result cannot fail."""
    pooled = estimate_of(model)
    own = _own_models(model, pooled) if options.per_subject else None
    source = data
    if not isinstance(source, Source):  # as arrays are already
        source = readers.open_source(data, request_for(options, **request), engine.spark)
    announce(source)
    levels = tuple(mode.label for mode in model.modes if mode.label is not None)
    sampling = _remembered_sampling(model, options, source.layout)
    dataset = open_dataset(engine, source, options, sampling, levels)
    totals = first_pass(dataset, options, lambda: moment_pass(dataset, pooled.structure, 0))
    check_rows(totals.tally, dataset.preparation)
    check_windows(totals.work, totals.tally, 1)
    summary = data_summary(totals.tally, dataset.preparation, totals.work.windows)
    omitted = "".join(f"; left out {count:,} {text}" for count, text in wording.left_out(summary))
    log.info("%s rows give %s windows%s.", f"{summary.rows:,}", f"{summary.windows:,}", omitted)
    if model.verdict.status != "ok":
        log.warning("The model's verdict is %s: %s", model.verdict.status, model.verdict.reasons[0])
    return Application(pooled, own, dataset.preparation, source.layout), dataset, totals


def _own_models(model: Model, pooled: Estimate) -> dict[str, Estimate]:
    if model._attached.subjects is None:
        raise InputError(
            "--per-subject needs the subjects.parquet that `identify --per-subject` writes beside "
            "model.json, and this model has none."
        )
    return estimates_in(model._attached.subjects, pooled.structure, model.inputs)


def _remembered_sampling(model: Model, options: Options, layout: Layout) -> Sampling | None:
    """Coefficients hold for one period only, so new data must have the model's."""
    axis, form = layout.axis, model.timing.form
    comparable = form == "index" if axis.form == "index" else form not in ("row", "index")
    if options.step or options.epoch or axis.form == "row" or not comparable:
        return None
    return Sampling(axis, model.timing.step, stated=True)


def only_batches(flow: Flow) -> Flow:
    """The flow without the totals that its last stage sends."""
    last = flow.stages[-1]
    return flow._replace(stages=[*flow.stages[:-1], last._replace(apply=_keep_batches(last.apply))])


def _keep_batches(apply: Step) -> Step:
    def kept(payloads: Iterator[Any]) -> Iterator[Message]:
        return (sent for sent in apply(payloads) if isinstance(sent[1], pa.RecordBatch))

    return kept
