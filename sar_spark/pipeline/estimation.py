"""From the moment sums to a model: each estimator starts the next, and the verdict comes last."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sar_spark.diagnostics.assessment import Checkup
from sar_spark.engine.progress import log, progress
from sar_spark.io.request import Layout
from sar_spark.likelihood.fitting.finish import OverAll
from sar_spark.likelihood.fitting.fit import complete, fit_likelihood
from sar_spark.likelihood.fitting.typical import typical_values
from sar_spark.model.findings import Doubt, Finding, warning
from sar_spark.model.parameters import Estimate, Noise
from sar_spark.model.spans import Spans
from sar_spark.moments.polynomial import polynomial_of
from sar_spark.moments.table import MAX_TABLE_SIZE, table_size
from sar_spark.options.definition import Options
from sar_spark.outputs.model import Model
from sar_spark.passes.moments import MomentSums, estimate_from_moments
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.judging import as_chosen, workshop_of
from sar_spark.pipeline.reading.requests import reading_notes
from sar_spark.pipeline.requirements import likelihood_settings
from sar_spark.pipeline.screening.sticking import stuck_findings
from sar_spark.pipeline.screening.terms import column_names, warn_of_spellings
from sar_spark.report.verdict import checked
from sar_spark.results.checks import Check
from sar_spark.results.diagnostics import write_diagnostics
from sar_spark.results.model import READING_COUNTS, Attachments, DataSummary, NoiseModel, Timing
from sar_spark.results.modes import in_order, modes_of
from sar_spark.results.terms import family_of, switching_of
from sar_spark.results.verdict import findings_of
from sar_spark.series.clock import format_time
from sar_spark.series.preparation import Preparation
from sar_spark.series.sample import SampledWindows
from sar_spark.series.stats import ReadStats

# The verdict warns if gaps leave fewer windows than this for each sample.
USED_SHARE = 0.25
_DESCRIBED = 2**15  # windows that give the modes' typical values; fewer for the quick methods


def estimate_from(
    sums: MomentSums,
    sample: Spans,
    options: Options,
    over_all: OverAll | None,
    last: Estimate | None = None,
    trusted: bool = False,
) -> Estimate:
    """`over_all` makes a pass over all the data.

    `last` is an earlier model to start from: the only start if it is `trusted`.
    """
    noise = Noise(
        options.noise,
        options.noise_variance,
        options.noise_moments,
        options.max_noise_std,
        options.threshold,
    )
    if options.estimator != "likelihood":
        weighted = options.estimator == "weighted"
        return complete(estimate_from_moments(sums, noise, weighted), sample)
    moments = estimate_from_moments(sums, noise, weighted=False) if sums.tables else None
    starts = [start for start in (last, moments) if start]
    with progress("Fitting the likelihood"):
        settings = likelihood_settings(options)
        estimate = fit_likelihood(sample, sums.structure, settings, starts, over_all, trusted)
    if moments:  # the report shows the noise search, whichever method ran
        seen = moments.diagnostics
        estimate.add_diagnostics(spectrum=seen.spectrum, noise_search=seen.noise_search)
    return estimate


def model_from(
    estimate: Estimate,
    totals: Totals,
    sample: SampledWindows,
    layout: Layout,
    options: Options,
    earlier: Sequence[Check] | None = None,
    order: Sequence[int] | None = None,
) -> Model:
    """`earlier` are last night's checks, which spare the refits. `order` is that of the modes."""
    sums, stats = totals.work, totals.stats
    preparation, structure = sums.preparation, sums.structure
    known = preparation.levels
    if not known:
        estimate = in_order(estimate) if order is None else estimate.reordered(np.array(order))
    estimate = replace(estimate, findings=[*estimate.findings, *_examine_data(sums, stats)])
    windows = _DESCRIBED // (1 if options.estimator == "likelihood" else 8)
    estimate.add_diagnostics(typical=typical_values(estimate, sample.spans, windows))
    data = data_summary(stats, preparation, sums.windows)
    personal = [text.name for text in preparation.texts if stats.singles_out(text, data.subjects)]
    estimate.add_diagnostics(personal_columns=personal)
    findings = findings_of(estimate, sums.windows, options.settings())
    workshop = workshop_of(totals, sample, layout)
    checkup = Checkup(workshop, as_chosen(options, structure), estimate, options.select)
    verdict, pictures = checked(checkup, findings, earlier)
    polynomial = estimate.polynomial
    if polynomial is None and table_size(structure) <= 100 * MAX_TABLE_SIZE:
        polynomial = polynomial_of(estimate.coefficients, structure)
    names = column_names(options, preparation)
    model = Model(
        method=options.estimator,
        modes=modes_of(estimate, names, known),
        noise=NoiseModel(
            "given" if options.noise_moments else options.noise,
            float(estimate.noise_variance),
            estimate.noise_stderr,
            None if estimate.noise_moments is None else tuple(estimate.noise_moments.tolist()),
        ),
        polynomial=polynomial,
        transition=estimate.transition,
        log_likelihood=estimate.log_likelihood,
        data=data,
        verdict=verdict,
        timing=timing_of(preparation, stats),
        settings=options.settings(),
        diagnostics=write_diagnostics(estimate.diagnostics),
        _spread=estimate.spread,
        _attached=Attachments(sample=(sample, preparation), pictures=pictures),
        switching=switching_of(estimate, [layout.y, *names]),
        family=family_of(estimate),
        common=[r.name(names) for r in structure.design.regressors if r.column in structure.common],
        levels={extra.name: list(extra.levels) for extra in layout.extras if extra.levels},
        _stuck=preparation.stuck if stats.counts["stuck"] else None,
        _bridges=preparation.bridge > 0,
    )
    for note in reading_notes(stats, preparation):
        log.warning("%s", note)
    for column, levels in model.levels.items():
        warn_of_spellings(column, levels)
    return model


def _examine_data(sums: MomentSums, stats: ReadStats) -> Iterator[Finding]:
    if sums.windows < USED_SHARE * stats.counts["samples"]:
        yield warning(Doubt.MANY_GAPS, sums.windows, stats.counts["samples"])
    yield from stuck_findings(stats, sums.preparation)


def data_summary(stats: ReadStats, preparation: Preparation, windows: int) -> DataSummary:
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
    sampling, form = preparation.sampling, preparation.sampling.axis.form
    if sampling.tick_seconds is not None:
        seconds = float(preparation.period * sampling.tick_seconds)
        workdays = sampling.workdays.days if sampling.workdays else ()
        clock = "utc" if stats.is_in_utc(sampling.axis) else "local"
        is_known = sampling.axis.is_clock and sampling.axis.clock != "written"
        return Timing(form, sampling.step, seconds, "s", workdays, clock * is_known)
    unit = "samples" if sampling.step == 1 else "index"
    return Timing(form, sampling.step, float(preparation.period), unit)
