"""From the moment sums to a model: each estimator starts the next, and the verdict comes last."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from sar_spark.algebra.algebraic import fit_algebraic
from sar_spark.algebra.known import fit_known_modes
from sar_spark.algebra.polynomial import polynomial_of
from sar_spark.algebra.table import MAX_TABLE_SIZE, table_size
from sar_spark.algebra.weighted import fit_weighted
from sar_spark.engine.flow import Message
from sar_spark.engine.progress import log, progress
from sar_spark.model.design import Structure
from sar_spark.model.estimate import Estimate, Finding, Noise
from sar_spark.model.spans import Spans
from sar_spark.options.definition import Options
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.moments import MomentSums
from sar_spark.results import advice
from sar_spark.results.advice import advised
from sar_spark.results.model import Attachments, DataSummary, Model, NoiseModel, Timing
from sar_spark.results.modes import in_order, modes_of
from sar_spark.results.unheeded import unheeded_options
from sar_spark.results.verdict import judge
from sar_spark.series.clock import format_time
from sar_spark.series.edges import reach_of
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.sample import SampledWindows
from sar_spark.series.tally import Tally
from sar_spark.series.windows import find_windows
from sar_spark.switching.blocks import BLOCK, BURN_IN
from sar_spark.switching.fitting.fit import Settings, complete, fit_likelihood

OverAll = Callable[[Callable[[Spans], Any]], Any]

# The verdict warns if gaps leave fewer windows than this for each sample.
USED_SHARE = 0.25


def likelihood_settings(options: Options) -> Settings:
    variance = options.noise_variance
    if options.noise_moments:
        variance = options.noise_moments[1] - options.noise_moments[0] ** 2
    return Settings(variance, options.shared_variance)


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
    if options.estimator != "likelihood":
        return complete(_from_moments(sums, options, options.estimator), sample)
    moments = _from_moments(sums, options, "algebraic") if sums.tables else None
    starts = [start for start in (last, moments) if start]
    with progress("Fitting the likelihood"):
        settings = likelihood_settings(options)
        estimate = fit_likelihood(sample, sums.structure, settings, starts, over_all, trusted)
    if moments:  # the report shows the noise search, whichever method ran
        kept = {k: v for k, v in moments.diagnostics.items() if k in ("noise_search", "spectrum")}
        estimate.diagnostics.update(kept)
    return estimate


def _from_moments(sums: MomentSums, options: Options, method: str) -> Estimate:
    family = "gaussian" if options.estimator == "likelihood" else options.noise
    noise = Noise(
        family,
        options.noise_variance,
        options.noise_moments,
        options.max_noise_std,
        options.threshold,
    )
    if sums.preparation.levels:
        return fit_known_modes(sums.tables, noise)
    estimate = fit_algebraic(sums.tables[0], noise)
    return estimate if method == "algebraic" else fit_weighted(sums.tables[0], noise, estimate)


@dataclass
class SpanSum:
    """The sum of a function of spans. Its results have `merge`."""

    preparation: Preparation
    structure: Structure
    function: Callable[[Spans], Any]
    total: Any = None

    def map(self, samples: Samples) -> Iterable[Message]:
        spans = find_windows(samples, self.preparation, self.structure).spans(BLOCK, BURN_IN)
        if spans.windows:
            self.reduce(replace(self, total=self.function(spans)))
        return ()

    def reduce(self, other: SpanSum) -> None:
        if self.total is None:
            self.total = other.total
        elif other.total is not None:
            self.total.merge(other.total)


def sum_over(dataset: Dataset, structure: Structure, function: Callable[[Spans], Any]) -> Any:
    preparation = dataset.preparation
    reach = reach_of(preparation, structure.lags + BURN_IN, block=BLOCK)
    log.info("A likelihood pass over all the data.")
    totals = dataset.total(
        "Likelihood pass", reach, lambda: SpanSum(preparation, structure, function)
    )
    return totals.work.total


def model_from(
    estimate: Estimate, sums: MomentSums, tally: Tally, sample: SampledWindows, options: Options
) -> Model:
    preparation, structure = sums.preparation, sums.structure
    known = preparation.levels
    if not known:
        estimate = in_order(estimate)
    estimate = replace(estimate, findings=[*estimate.findings, *_examine_data(sums, tally)])
    polynomial = estimate.polynomial
    if polynomial is None and table_size(structure) <= 100 * MAX_TABLE_SIZE:
        polynomial = polynomial_of(estimate.coefficients, structure)
    diagnostics = dict(estimate.diagnostics)
    inputs = preparation.columns[1 : 1 + preparation.inputs]
    family = "gaussian" if options.estimator == "likelihood" else options.noise
    model = Model(
        method=options.estimator,
        modes=modes_of(estimate, inputs, known),
        noise=NoiseModel(
            "given" if options.noise_moments else family,
            float(estimate.noise_variance),
            diagnostics.pop("noise_variance_stderr", None),
            None if estimate.noise_moments is None else tuple(estimate.noise_moments.tolist()),
        ),
        polynomial=polynomial,
        transition=estimate.transition,
        log_likelihood=estimate.log_likelihood,
        data=data_summary(tally, preparation, sums.windows),
        verdict=judge(estimate, sums.windows, options.settings()),
        timing=timing_of(preparation),
        settings=options.settings(),
        diagnostics=diagnostics,
        _spread=estimate.spread,
        _attached=Attachments(sample=(sample, preparation)),
    )
    for note in unheeded_options(model):
        log.warning("%s", note)
        diagnostics.setdefault("notes", []).append(note)
    return model


def _examine_data(sums: MomentSums, tally: Tally) -> Iterator[Finding]:
    if sums.windows < USED_SHARE * tally.counts["samples"]:
        cause = (
            f"Gaps leave only {sums.windows:,} windows from {tally.counts['samples']:,} samples, "
            "which may not be typical of them."
        )
        remedies = advice.LONGER_EPOCH, advice.LOWER_NA, advice.LOWER_NC
        yield Finding("warning", advised(cause, *remedies))


def data_summary(tally: Tally, preparation: Preparation, windows: int) -> DataSummary:
    counts, axis = tally.counts, preparation.sampling.axis
    irregular = counts["close"] + counts["between"]
    start = end = None
    if axis.form != "row":
        start, end = (format_time(int(tick), axis) for tick in tally.ranges["time"])
    plain = (
        *("rows", "subjects", "missing", "duplicates", "samples", "unplaced", "outside"),
        *("repeated_hour", "non_wear", "partial_epochs"),
    )
    return DataSummary(
        windows=windows,
        gaps=counts["distinct"] - counts["subjects"] - counts["linked"] - irregular,
        irregular=irregular,
        start=start,
        end=end,
        **{name: counts[name] for name in plain},
    )


def timing_of(preparation: Preparation) -> Timing:
    sampling, form = preparation.sampling, preparation.sampling.axis.form
    if sampling.tick_seconds is not None:
        return Timing(form, sampling.step, float(preparation.period * sampling.tick_seconds), "s")
    unit = "samples" if sampling.step == 1 else "index"
    return Timing(form, sampling.step, float(preparation.period), unit)
