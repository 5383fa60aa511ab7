"""Reads a dataset, settles its structure, and fits that to all of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from sar_spark.diagnostics.validation import WIDE_WINDOWS
from sar_spark.engine.progress import log
from sar_spark.likelihood.fitting.full_data import OverAll
from sar_spark.model.parameters import Estimate
from sar_spark.model.rounding import rounding_of
from sar_spark.model.spans import SAMPLE_WINDOWS, context_for
from sar_spark.model.spec import Spec
from sar_spark.options.definition import Options
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.likelihood import likelihood_pass
from sar_spark.passes.moments import MomentSums, moment_pass, starting_tables
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.checking import validation_sample
from sar_spark.pipeline.choosing import Choice, Chooser, non_wear_in, set_beyond
from sar_spark.pipeline.estimation import estimate_from, ordered
from sar_spark.pipeline.reading.checks import check_weekends
from sar_spark.pipeline.reading.opening import first_pass, prepare_anew
from sar_spark.pipeline.reading.settling import check_later_rows
from sar_spark.pipeline.requirements import check_sums, spec_for
from sar_spark.pipeline.screening import check_terms, rule_to_apply
from sar_spark.series.sample import SampledWindows

if TYPE_CHECKING:
    from sar_spark.incremental.increment import Increment

Read = TypeVar("Read", Totals, "Increment")

# The moment methods need a sample only for the switching and the report.
MOMENT_SAMPLE_WINDOWS = 2**14


class Fitted(NamedTuple):
    """An estimate on all the data, with the choice of its structure and what was read for it."""

    choice: Choice
    totals: Totals
    sample: SampledWindows
    estimate: Estimate


def fit_dataset(dataset: Dataset, given: Options) -> Fitted:
    """Choose what the options leave open, and fit it. The dataset gets its preparation."""
    choice, totals, fitted = (
        _settle(dataset, given) if given.chooses else (Choice(given), None, None)
    )
    return fitted or _fit(dataset, choice, totals)


def choose_structure(dataset: Dataset, given: Options) -> Choice:
    """Choose what the options leave open. The dataset gets its preparation."""
    return _settle(dataset, given)[0] if given.chooses else Choice(given)


def _settle(dataset: Dataset, given: Options) -> tuple[Choice, Totals | None, Fitted | None]:
    """Return the first choice that stands, any totals of its preparation, and any fit of it."""
    options, (chooser, totals) = given, _chooser(dataset, given)
    if length := non_wear_in(chooser.wide, dataset.preparation, given):
        log.info("Runs of 0 of %s or more are taken for non-wear; --non-wear 0 keeps them.", length)
        prepare_anew(dataset, options := given.changed({"non_wear": length}))
        chooser, totals = _chooser(dataset, options)
    choices = chooser.choices()
    while True:
        choice = next(choices)
        choice = choice._replace(chosen=set_beyond(choice.options, given))
        read = None if prepare_anew(dataset, choice.options) else totals
        if choice.bears is None:
            return choice, read, None
        fitted = _fit(dataset, choice, read)
        if choice.bears(fitted.estimate, fitted.totals.work.windows):
            return choice, None, fitted
        totals = fitted.totals


def chooser_on(totals: Totals, sample: SampledWindows, given: Options, spec: Spec) -> Chooser:
    """Return the search on a sample, from the given options and their spec."""
    samples = validation_sample(totals, sample), validation_sample(totals, sample, WIDE_WINDOWS)
    rounding = totals.work.spec.rounding._replace(transform=spec.transform)
    return Chooser(*samples, given, replace(spec, rounding=rounding))


def _chooser(dataset: Dataset, given: Options) -> tuple[Chooser, Totals]:
    spec = spec_for(given, dataset)
    totals = sound_pass(dataset, given, partial(moment_pass, dataset, spec, SAMPLE_WINDOWS))
    sample = checked_sample(totals, given, dataset)
    return chooser_on(totals, sample, given, spec_for(given, dataset)), totals


def _fit(dataset: Dataset, choice: Choice, totals: Totals | None) -> Fitted:
    """It reads the data, unless there are totals of the same windows."""
    options = choice.options
    spec = spec_for(options, dataset)
    by_moments = spec.method != "likelihood"
    if totals is None or by_moments or not has_same_windows(totals.work.spec, spec):
        capacity = MOMENT_SAMPLE_WINDOWS if by_moments else SAMPLE_WINDOWS
        read = partial(moment_pass, dataset, spec, capacity, by_moments)
        dataset.preparation = replace(dataset.preparation, stuck=None)
        totals = sound_pass(dataset, options, read)
    totals.work.spec, totals.work.tables = spec, totals.work.tables * by_moments
    sample = checked_sample(totals, options, dataset)
    if not by_moments:
        totals.work.tables = starting_tables(dataset.preparation, spec, sample.series)
    estimate = estimate_from(totals.work, sample.spans, _over_all(dataset, sample, spec))
    return Fitted(choice, totals, sample, ordered(estimate))


def has_same_windows(one: Spec, other: Spec) -> bool:
    """Whether a pass counts the same for both. Zeros are no stuck sensor to a family with them."""
    return np.array_equal(one.reach, other.reach) and one.family.has_zeros == other.family.has_zeros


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
