"""The spec that a run asks for, and whether the data can bear it."""

from sar_spark.diagnostics.remedies import SMALLER
from sar_spark.errors import InputError
from sar_spark.model.findings import InfeasibleError, Obstacle
from sar_spark.model.memory import Memory
from sar_spark.model.spans import BLOCK
from sar_spark.model.spec import MAX_COEFFICIENTS, Spec
from sar_spark.options.definition import Options
from sar_spark.options.spec import spec_of
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.moments import MomentSums
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.reading.checks import check_rows
from sar_spark.report.advice import refused
from sar_spark.series.preparation import Preparation
from sar_spark.series.stats import ReadStats
from sar_spark.shell import option_text

_UNMATCHED = (
    "rows found no partner in --join, which needs the subjects spelled alike, and the same times "
    "or else --epoch"
)


def spec_for(options: Options, dataset: Dataset) -> Spec:
    """Return the spec of the options on these columns. Under --select it holds the bounds."""
    layout = dataset.source.layout
    extras = [(extra.name, extra.levels) for extra in layout.extras]
    preparation = dataset.preparation
    memories = [Memory(name, _samples(preparation, length)) for name, length in options.memories]
    spec = spec_of(options, layout.y, layout.u, extras, preparation.levels, memories)
    moments = len(spec.noise.moments or ())
    if 0 < moments < (needed := 2 if spec.is_known else 2 * spec.modes) and not options.select:
        raise InfeasibleError(Obstacle.TOO_FEW_MOMENTS, needed, moments)
    if not spec.width:
        raise InfeasibleError(Obstacle.NO_REGRESSOR)
    if spec.by_state and not spec.design.varying.stop:
        raise InfeasibleError(Obstacle.NO_STATE)
    if (count := spec.coefficient_count) > MAX_COEFFICIENTS:
        raise InfeasibleError(Obstacle.TOO_MANY_COEFFICIENTS, count, MAX_COEFFICIENTS, spec=spec)
    return spec


def _samples(preparation: Preparation, length: str) -> int:
    """Return the whole number of samples that is nearest to a length of --memory."""
    return round(preparation.sampling.ticks(length, "--memory") / preparation.period)


def check_sums(totals: Totals, spec: Spec, options: Options) -> None:
    """Raise InputError if what the first pass found cannot bear the spec."""
    preparation = totals.work.preparation
    check_rows(totals.stats, preparation)
    check_windows(totals.work, totals.stats, spec.modes * (spec.width + 1) + 2)
    _check_signals(totals.stats, preparation)
    check_family(totals.stats, preparation, spec)
    _check_bridge(options, preparation)


def check_family(stats: ReadStats, preparation: Preparation, spec: Spec) -> None:
    if spec.family.has_zeros and stats.ranges["0"][0] < 0:
        raise InputError(
            f"{option_text('--family', spec.family.name)} is for values of 0 or more, and column "
            f"{preparation.columns[0]!r} has negative ones. If those mark a missing value, name it "
            "with --missing."
        )


def _check_bridge(options: Options, preparation: Preparation) -> None:
    if options.bridge not in (None, "0") and not 1 <= preparation.bridge <= BLOCK:
        period = preparation.sampling.describe(preparation.period)
        raise InputError(
            f"{option_text('--bridge', options.bridge)} must be 0, or from 1 to {BLOCK:,} samples "
            f"of {period}."
        )


def check_windows(sums: MomentSums, stats: ReadStats, needed: int) -> None:
    """Raise InputError if the windows are too few, and say where the rows went."""
    if sums.windows >= needed:
        return
    counts, preparation = stats.counts, sums.preparation
    causes = [
        f"{counts[name]:,} {text}"
        for name, text in [
            ("missing", "rows have a missing value"),
            ("unmatched", _UNMATCHED),
            ("non_wear", "rows are non-wear"),
            ("partial_epochs", "epochs are only partly filled"),
        ]
        if counts[name]
    ]
    if counts["missing"] and preparation.inputs:
        causes.append("--events reads a blank input as no meal or dose")
    cause = (
        f"The data is too short: its {counts['distinct']:,} rows in {counts['subjects']:,} series "
        f"give {sums.windows} windows, fewer than the {needed} needed"
        f"{''.join('; ' + cause for cause in causes)}. A window is {sums.spec.history + 1} "
        f"samples in a row, {preparation.sampling.describe(preparation.period)} apart. Check "
        "--time, --subject and --step."
    )
    # A model that is being applied needs only one window, and its structure is fixed.
    raise refused(cause, SMALLER if needed > 1 else (), sums.spec)


def _check_signals(stats: ReadStats, preparation: Preparation) -> None:
    for position, name in enumerate(preparation.columns[: preparation.measured]):
        low, high = stats.ranges[str(position)]
        if low == high:
            remedy = "Leave it out (--nc 0 uses no input)" if position else "Check --y"
            remedy = "Leave it out" if position > preparation.inputs else remedy
            raise InputError(
                f"Column {name!r} is constant (always {low:g}), so nothing can be learnt from "
                f"it. {remedy}."
            )
