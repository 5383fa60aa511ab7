"""`identify`, from an input to a model."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any

from sar_spark.engine.flow import Engine
from sar_spark.engine.progress import log
from sar_spark.io.joins.opening import open_input, sides_of
from sar_spark.io.joins.sides import Side
from sar_spark.io.layout import checked
from sar_spark.io.request import Extra, Layout, Request, Source
from sar_spark.io.skipped import SkippedFiles, skipped_in
from sar_spark.options.definition import Options
from sar_spark.outputs.model import Model
from sar_spark.passes.files import audit_pass
from sar_spark.passes.people.gathering import FullPass
from sar_spark.pipeline.bad_files import BadFiles, Faults
from sar_spark.pipeline.concluding import Conclusion
from sar_spark.pipeline.engines import paths_in
from sar_spark.pipeline.estimation import model_from
from sar_spark.pipeline.fitting import fit_dataset
from sar_spark.pipeline.people.grouping import Reopen, grouping_of
from sar_spark.pipeline.people.per_subject import check_subjects, with_own_fits
from sar_spark.pipeline.people.pooling import Pooling, starting_point
from sar_spark.pipeline.reading.extras import open_for_audit
from sar_spark.pipeline.reading.opening import open_dataset
from sar_spark.pipeline.reading.requests import joins_for, request_for
from sar_spark.pipeline.reading.settling import settled, with_columns
from sar_spark.pipeline.requirements import spec_for
from sar_spark.results.run import ColumnRoles, RunRecord
from sar_spark.version import __version__

LISTED_AT_MOST = 50


def identify(data: Any, options: Options, engine: Engine) -> Model:
    """Settle how the input is read, and identify its model. Bad files are named all at once."""
    bad = BadFiles(options.skip_bad_files)

    def sides(request: Request) -> list[Side]:
        return sides_of(data, joins_for(options), checked(bad.left_out_of(request)), engine.spark)

    def opener(request: Request) -> Source:
        return open_input(data, joins_for(options), bad.left_out_of(request), engine.spark)

    def run() -> Model:
        def reopen(mode: str | None, extras: tuple[Extra, ...]) -> Source:
            return opener(request_for(read, mode=mode, mode_flag="--compare", extras=extras))

        read, source = settled(options, sides, opener, engine)
        announce(source.notes)
        model = identify_source(source, read, engine, reopen)
        notes = [*source.notes, *bad.notes]
        model._attached.run = run_record(data, source.layout, notes, engine)
        return with_skipped_files(model, notes)

    def audit() -> Faults:
        return audit_pass(engine, open_for_audit(opener, with_columns(options, sides))).faults

    model = bad.run_without(run, audit)
    bad.warn()
    return model


def identify_source(
    source: Source, options: Options, engine: Engine, reopen: Reopen | None = None
) -> Model:
    """Choose the spec, fit it, check it, and go on to the subjects.

    `reopen` opens the source with other columns, which --compare needs.
    """
    check_subjects(source.layout, options)
    dataset = open_dataset(engine, source, options)
    grouping = grouping_of(dataset, reopen, options) if reopen else None
    choice, totals, sample, estimate = fit_dataset(dataset, options)
    spec = spec_for(options := choice.options, dataset)
    model = model_from(estimate, totals, sample, choice)
    conclusion = Conclusion(totals, sample, options)
    people = FullPass(dataset, spec)
    if spec.pooled:
        pooling = Pooling(model, people, *starting_point(model, sample.spans), grouping)
        return pooling.result(conclusion)
    model = conclusion.of(model)
    return with_own_fits(model, people) if options.per_subject else model


def announce(notes: Sequence[str]) -> None:
    for note in dict.fromkeys(notes):
        (log.warning if isinstance(note, SkippedFiles) else log.info)("%s", note)


def with_skipped_files(model: Model, notes: Sequence[str]) -> Model:
    return replace(model, data=replace(model.data, files_skipped=len(skipped_in(notes))))


def run_record(data: Any, layout: Layout, notes: Sequence[str], engine: Engine) -> RunRecord:
    """Return what reproduces the run, beside the model's settings."""
    inputs = paths_in(data) or [f"a {type(data).__module__.split('.')[0]} {type(data).__name__}"]
    versions = {"sar-spark": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "pyarrow", "numba")}
    if engine.spark is not None:
        versions["spark"] = engine.spark.version
    return RunRecord(
        inputs=inputs[:LISTED_AT_MOST],
        input_count=len(inputs),
        columns=ColumnRoles(layout.y, layout.u, layout.time, layout.subject),
        notes=list(map(str, dict.fromkeys(notes)))[:LISTED_AT_MOST],
        engine=engine.name,
        versions=versions,
    )
