"""From the moment sums to a model: each estimator starts the next."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sar_spark.engine.progress import log, progress
from sar_spark.likelihood.fitting.fit import fit_likelihood
from sar_spark.likelihood.fitting.full_data import OverAll
from sar_spark.likelihood.fitting.mode_values import with_mode_values
from sar_spark.likelihood.fitting.transition_estimate import with_transitions
from sar_spark.model.findings import Finding, Problem, warning
from sar_spark.model.parameters import Estimate, Parameters
from sar_spark.model.spans import Spans
from sar_spark.moments.polynomial import polynomial_of
from sar_spark.moments.table import MAX_TABLE_SIZE, table_size
from sar_spark.outputs.model import Model
from sar_spark.passes.moments import MomentSums, estimate_from_moments
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.choosing import Choice
from sar_spark.pipeline.reading.extras import warn_of_spellings
from sar_spark.pipeline.reading.requests import reading_notes
from sar_spark.pipeline.screening import stuck_findings
from sar_spark.results.model import READING_COUNTS, Attachments, DataSummary, Timing
from sar_spark.series.clock import format_time
from sar_spark.series.preparation import Preparation
from sar_spark.series.sample import SampledWindows
from sar_spark.series.stats import ReadStats
from sar_spark.store.model_schema import write_diagnostics

# The verdict warns if gaps leave fewer windows than this for each sample.
USED_SHARE = 0.25
_DESCRIBED = 2**15  # windows that give the modes' typical values; fewer for the quick methods


def estimate_from(
    sums: MomentSums,
    sample: Spans,
    over_all: OverAll | None,
    last: Parameters | None = None,
    trusted: bool = False,
) -> Estimate:
    """Run the spec's estimator.

    `over_all` makes a pass over all the data. `last` is an earlier model to start from, and the
    only start if it is `trusted`.
    """
    if sums.spec.method != "likelihood":
        return with_transitions(estimate_from_moments(sums), sample)
    moments = estimate_from_moments(sums) if sums.tables else None
    starts = [start for start in (last, moments) if start]
    with progress("Fitting the likelihood"):
        estimate = fit_likelihood(sample, sums.spec, starts, over_all, trusted)
    if moments:  # the report shows the noise search, whichever method ran
        seen = moments.diagnostics
        estimate.add_diagnostics(spectrum=seen.spectrum, noise_search=seen.noise_search)
    return estimate


def ordered(estimate: Estimate, order: Sequence[int] | None = None) -> Estimate:
    """Return the estimate with its hidden modes in this order, or else in the usual one."""
    if estimate.spec.is_known:
        return estimate
    return estimate.in_order() if order is None else estimate.with_modes(order)


def model_from(estimate: Estimate, totals: Totals, sample: SampledWindows, choice: Choice) -> Model:
    """Make a model of an estimate whose modes are in their order. It has no verdict yet."""
    sums, stats, spec = totals.work, totals.stats, estimate.spec
    preparation, settings = sums.preparation, choice.options.settings()
    estimate = replace(estimate, findings=[*estimate.findings, *_examine_data(sums, stats)])
    windows = _DESCRIBED // (1 if spec.method == "likelihood" else 8)
    estimate = with_mode_values(estimate, sample.spans, windows)
    data = data_summary(stats, preparation, sums.windows)
    personal = [text.name for text in preparation.texts if stats.singles_out(text, data.subjects)]
    estimate.add_diagnostics(personal_columns=personal, selection=choice.tried)

    polynomial, moments = estimate.polynomial, estimate.noise_moments
    if polynomial is None and table_size(spec) <= 100 * MAX_TABLE_SIZE:
        polynomial = polynomial_of(estimate.coefficients, spec)
    for note in reading_notes(stats, preparation):
        log.warning("%s", note)
    for column, levels in spec.levels:
        warn_of_spellings(column, levels)
    return Model(
        estimate,
        polynomial=polynomial,
        log_likelihood=estimate.log_likelihood,
        data=data,
        refinement=choice.steps,
        chosen=list(choice.chosen),
        timing=timing_of(preparation, stats),
        settings=settings,
        diagnostics=write_diagnostics(estimate.diagnostics),
        _noise_moments=None if moments is None else tuple(moments.tolist()),
        _stuck=preparation.stuck if stats.counts["stuck"] else None,
        _bridges=preparation.bridge > 0,
        _attached=Attachments(sample=(sample, preparation)),
    )


def _examine_data(sums: MomentSums, stats: ReadStats) -> Iterator[Finding]:
    if sums.windows < USED_SHARE * stats.counts["samples"]:
        yield warning(Problem.MANY_GAPS, sums.windows, stats.counts["samples"])
    yield from stuck_findings(stats, sums.preparation)


def data_summary(stats: ReadStats, preparation: Preparation, windows: int) -> DataSummary:
    """Return the counts of what was read, used and left out."""
    counts, axis = stats.counts, preparation.sampling.axis
    irregular = counts["close"] + counts["between"]
    gaps = counts["distinct"] - counts["subjects"] - counts["linked"] - irregular
    if preparation.longest_silence:  # events keep to no step
        gaps, irregular = counts["silences"], 0
    start = end = None
    if axis.form != "row":
        ends = stats.ranges.get("clock") or map(preparation.written, stats.ranges["time"])
        start, end = (format_time(int(time), axis) for time in ends)
    plain = (
        *("rows", "missing", "duplicates", "samples", "unplaced", "outside"),
        *("repeated_hour", "non_wear", "partial_epochs", "stuck", "stuck_runs"),
        *READING_COUNTS,
    )
    return DataSummary(
        windows=windows,
        subjects=counts["persons" if preparation.has_series else "subjects"],
        series=counts["subjects"] * preparation.has_series,
        gaps=gaps,
        irregular=irregular,
        start=start,
        end=end,
        **{name: counts[name] for name in plain},
    )


def timing_of(preparation: Preparation, stats: ReadStats) -> Timing:
    """Return the period of a sample, in seconds wherever those are known."""
    sampling, form = preparation.sampling, preparation.sampling.axis.form
    if sampling.tick_seconds is not None:
        seconds = float(preparation.period * sampling.tick_seconds)
        workdays = sampling.workdays.days if sampling.workdays else ()
        clock = "utc" if stats.is_in_utc(sampling.axis) else "local"
        is_known = sampling.axis.is_clock and sampling.axis.clock != "written"
        return Timing(form, sampling.step, seconds, "s", workdays, clock * is_known)
    unit = "samples" if sampling.step == 1 else "index"
    return Timing(form, sampling.step, float(preparation.period), unit)
