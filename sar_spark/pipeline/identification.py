"""`identify`, from an input to a model."""

from __future__ import annotations

import platform
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sar_spark.diagnostics.assessment import Assessment
from sar_spark.diagnostics.of_estimate import findings_of
from sar_spark.diagnostics.selection import SELECTION_WINDOWS, refiner, select
from sar_spark.engine.flow import Engine
from sar_spark.engine.progress import log, progress
from sar_spark.io.joins.opening import open_input, sides_of
from sar_spark.io.joins.sides import Side
from sar_spark.io.layout import checked
from sar_spark.io.request import Extra, Layout, Request, Source
from sar_spark.io.skipped import SkippedFiles, skipped_in
from sar_spark.likelihood.fitting.full_data import OverAll
from sar_spark.model.diagnostics import Candidate
from sar_spark.model.parameters import Estimate
from sar_spark.model.rounding import rounding_of
from sar_spark.model.spans import SAMPLE_WINDOWS, context_for
from sar_spark.model.spec import Spec
from sar_spark.options.definition import Options
from sar_spark.options.spec import as_chosen
from sar_spark.outputs.model import Model
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.files import audit_pass
from sar_spark.passes.likelihood import likelihood_pass
from sar_spark.passes.moments import MomentSums, moment_pass, starting_tables
from sar_spark.passes.people.gathering import FullPass
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.bad_files import BadFiles, Faults
from sar_spark.pipeline.checking import refined, validation_sample
from sar_spark.pipeline.engines import paths_in
from sar_spark.pipeline.estimation import estimate_from, model_from, ordered
from sar_spark.pipeline.people.grouping import Reopen, grouping_of
from sar_spark.pipeline.people.per_subject import check_subjects, with_own_fits
from sar_spark.pipeline.people.pooling import Pooling, starting_point
from sar_spark.pipeline.reading.checks import check_weekends
from sar_spark.pipeline.reading.extras import open_for_audit
from sar_spark.pipeline.reading.opening import cycles_of, first_pass, open_dataset
from sar_spark.pipeline.reading.requests import joins_for, request_for
from sar_spark.pipeline.reading.settling import check_later_rows, settled, with_columns
from sar_spark.pipeline.requirements import check_sums, spec_for
from sar_spark.pipeline.screening import check_terms, rule_to_apply
from sar_spark.pipeline.usual_effects import with_effects
from sar_spark.results.run import ColumnRoles, RunRecord
from sar_spark.series.sample import SampledWindows
from sar_spark.version import __version__

if TYPE_CHECKING:
    from sar_spark.incremental.increment import Increment

Read = TypeVar("Read", Totals, "Increment")

# The moment methods need a sample only for the switching and the report.
MOMENT_SAMPLE_WINDOWS = 2**14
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
    spec, selection = choose_spec(dataset, options)
    totals, sample, estimate = _fit(dataset, spec, options)
    steps, begun = None, None
    if options.refine:
        findings = findings_of(estimate, totals.work.windows)
        begun = Assessment(refiner(validation_sample(totals, sample), spec), estimate, findings)
        options, spec, steps = refined(begun, as_chosen(options, spec))
    if steps:  # the model is then that of the plain command which the summary prints
        cycles = cycles_of(spec.cycles, dataset.preparation.sampling)
        dataset.preparation = replace(dataset.preparation, cycles=cycles)
        (totals, sample, estimate), begun = _fit(dataset, spec, options), None
    estimate.add_diagnostics(selection=selection)
    model = replace(model_from(estimate, totals, sample, options, None, begun), refinement=steps)
    people = FullPass(dataset, spec)
    if spec.pooled:
        model = Pooling(model, people, *starting_point(model, sample.spans), grouping).result()
    elif options.per_subject:
        model = with_own_fits(model, people)
    return with_effects(model)


def _fit(dataset: Dataset, spec: Spec, options: Options) -> tuple[Totals, SampledWindows, Estimate]:
    """Read all the data, and estimate the spec on it."""
    by_moments = spec.method != "likelihood"
    capacity = MOMENT_SAMPLE_WINDOWS if by_moments else SAMPLE_WINDOWS
    totals = sound_pass(dataset, options, partial(moment_pass, dataset, spec, capacity, by_moments))
    sample = checked_sample(totals, options, dataset)
    if not by_moments:
        totals.work.tables = starting_tables(dataset.preparation, spec, sample.series)
    estimate = estimate_from(totals.work, sample.spans, _over_all(dataset, sample, spec))
    return totals, sample, ordered(estimate)


def choose_spec(dataset: Dataset, options: Options) -> tuple[Spec, list[Candidate] | None]:
    """Return the spec that the options give or, with --select, the best one within it."""
    bounds = spec_for(options, dataset)
    if not options.select:
        return bounds, None
    totals = sound_pass(dataset, options, partial(moment_pass, dataset, bounds, SAMPLE_WINDOWS))
    sample = validation_sample(totals, checked_sample(totals, options, dataset), SELECTION_WINDOWS)
    with np.errstate(all="ignore"), progress("Choosing the structure"):
        return select(sample, totals.work.spec)


def sound_pass(dataset: Dataset, options: Options, run: Callable[[], Read]) -> Read:
    """Run the first pass, and one more if it shows that a sensor may be stuck."""
    read = first_pass(dataset, options, run)
    check_weekends(read.stats, dataset.preparation)
    check_later_rows(dataset, options, read.stats)
    if rule := rule_to_apply(read if isinstance(read, Totals) else read.totals, options):
        log.info("Looking for runs of one value that last %s samples or more.", rule.samples)
        dataset.preparation = replace(dataset.preparation, stuck=rule)
        return run()
    return read


def checked_sample(
    totals: Totals, options: Options, dataset: Dataset, is_all: bool = True
) -> SampledWindows:
    """Draw the sample, once the data are seen to bear the spec. It settles the spec's rounding.

    The dataset learns where its series open. Unless it `is_all`, it has only the latest rows.
    """
    sums: MomentSums = totals.work
    check_sums(totals, sums.spec, options)
    sums.preparation = dataset.preparation = sums.with_openings(dataset.preparation)
    sample = sums.sample.draw(sums.preparation, sums.spec, context_for(sums.preparation.bridge))
    sums.spec = spec = replace(sums.spec, rounding=rounding_of(sample.spans, options.transform))

    over_all = _over_all(dataset, sample, spec) if is_all else None
    check_terms(spec, sample.spans, over_all)
    return sample


def _over_all(dataset: Dataset, sample: SampledWindows, spec: Spec) -> OverAll | None:
    return None if sample.is_everything else partial(likelihood_pass, dataset, spec)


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
