"""`identify`, from an input to a model."""

from __future__ import annotations

import platform
from collections.abc import Callable
from functools import partial
from importlib import metadata
from typing import Any

from sar_spark import readers
from sar_spark.engine.flow import Engine
from sar_spark.engine.progress import log, progress
from sar_spark.model.design import Structure
from sar_spark.model.diagnostics import Candidate
from sar_spark.options.definition import Options
from sar_spark.outputs.model import Model
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.likelihood import likelihood_pass
from sar_spark.passes.moments import moment_pass
from sar_spark.pipeline.admission import check_sums, structure_for
from sar_spark.pipeline.cohort import attach_subjects, check_subjects, fit_subjects
from sar_spark.pipeline.engines import paths_in
from sar_spark.pipeline.estimation import estimate_from, likelihood_settings, model_from
from sar_spark.pipeline.opening import first_pass, open_dataset, request_for
from sar_spark.readers.base.source import Source
from sar_spark.results.run import ColumnRoles, RunRecord
from sar_spark.switching.blocks import BURN_IN, SAMPLE_WINDOWS
from sar_spark.switching.fitting.select import select_structure
from sar_spark.version import __version__

# The moment methods need a sample only for the switching and the report.
MOMENT_SAMPLE_WINDOWS = 2**14
LISTED_AT_MOST = 50


def identify(data: Any, options: Options, engine: Engine) -> Model:
    source = readers.open_source(data, request_for(options), engine.spark)
    announce(source)
    model = identify_source(source, options, engine)
    model._attached.run = run_record(data, source, engine)
    return model


def identify_source(source: Source, options: Options, engine: Engine) -> Model:
    check_subjects(source.layout, options)
    dataset = open_dataset(engine, source, options)
    structure, selection = choose_structure(dataset, options)
    capacity = SAMPLE_WINDOWS if options.estimator == "likelihood" else MOMENT_SAMPLE_WINDOWS
    totals = first_pass(
        dataset, options, partial(moment_pass, dataset, structure, capacity, options.estimator)
    )
    check_sums(totals, structure)
    sums = totals.work
    sample = sums.sample.draw(dataset.preparation, structure, BURN_IN)
    over_all: Callable | None = None
    if not sample.is_everything:
        over_all = partial(likelihood_pass, dataset, structure)
    estimate = estimate_from(sums, sample.spans, options, over_all)
    estimate.add_diagnostics(selection=selection)
    model = model_from(estimate, sums, totals.tally, sample, options)
    if options.per_subject:
        attach_subjects(model, fit_subjects(dataset, model, options))
    return model


def choose_structure(
    dataset: Dataset, options: Options
) -> tuple[Structure, list[Candidate] | None]:
    """The structure that the options give or, with --select, the best one within it."""
    bounds = structure_for(options, dataset.preparation)
    if not options.select:
        return bounds, None
    totals = first_pass(dataset, options, partial(moment_pass, dataset, bounds, SAMPLE_WINDOWS))
    check_sums(totals, bounds)
    sample = totals.work.sample.draw(dataset.preparation, bounds, BURN_IN)
    with progress("Choosing the structure"):
        return select_structure(sample.spans, bounds, likelihood_settings(options))


def announce(source: Source) -> None:
    for note in source.notes:
        log.info("%s", note)


def run_record(data: Any, source: Source, engine: Engine) -> RunRecord:
    """What reproduces the run, beside the model's settings."""
    inputs = paths_in(data) or [f"a {type(data).__module__.split('.')[0]} {type(data).__name__}"]
    versions = {"sar-spark": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "pyarrow", "numba")}
    if engine.spark is not None:
        versions["spark"] = engine.spark.version
    layout = source.layout
    return RunRecord(
        inputs=inputs[:LISTED_AT_MOST],
        input_count=len(inputs),
        columns=ColumnRoles(layout.y, layout.u, layout.time, layout.subject),
        notes=source.notes[:LISTED_AT_MOST],
        engine=engine.name,
        versions=versions,
    )
