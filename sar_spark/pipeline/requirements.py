"""The structure that a run asks for, and whether the data can bear it."""

from sar_spark.errors import InputError
from sar_spark.io.request import Layout
from sar_spark.likelihood.likelihood import Settings
from sar_spark.likelihood.sizes import BLOCK
from sar_spark.model.design import Structure
from sar_spark.model.findings import Obstacle
from sar_spark.options.definition import Options
from sar_spark.passes.moments import MomentSums
from sar_spark.passes.scan import Totals
from sar_spark.pipeline.reading.checks import check_rows
from sar_spark.pipeline.screening.terms import with_terms
from sar_spark.report import advice
from sar_spark.report.advice import refusal, refused
from sar_spark.series.preparation import Preparation
from sar_spark.series.stats import ReadStats
from sar_spark.shell import option_text

MAX_COEFFICIENTS = 400
_UNMATCHED = (
    "rows found no partner in --join, which needs the subjects spelled alike, and the same times "
    "or else --epoch"
)


def structure_for(options: Options, layout: Layout, preparation: Preparation) -> Structure:
    known, inputs = len(preparation.levels), preparation.inputs
    if known and options.modes not in (None, known) and not options.select:
        raise InputError(
            f"{option_text('--mode-by', options.mode_by)} gives {known} modes, not "
            f"{options.modes}. Drop --modes."
        )
    nc = options.nc if inputs else 0
    structure = Structure(known or options.modes or 2, options.na, nc, inputs, options.intercept)
    structure = with_terms(structure, options, layout)
    moments = len(options.noise_moments or ())
    if 0 < moments < (needed := 2 if known else 2 * structure.modes) and not options.select:
        raise refusal(Obstacle.TOO_FEW_MOMENTS, needed, moments)
    if not structure.width:
        raise InputError(
            "With --na 0 and no input there is nothing to fit. Raise --na, or add --intercept to "
            "fit a level for each mode."
        )
    if structure.by_state and not structure.design.varying.stop:
        raise InputError("--switch-by state needs a regressor to go by. Raise --na, or add --u.")
    if (count := _coefficients(structure)) > MAX_COEFFICIENTS:
        cause = f"This structure has {count} coefficients, and the limit is {MAX_COEFFICIENTS}."
        raise refused(cause, (*advice.SMALLER, advice.FEWER_INPUTS), structure, bool(known))
    return structure


def likelihood_settings(options: Options) -> Settings:
    return Settings(options.known_variance, options.shared_variance)


def _coefficients(structure: Structure) -> int:
    modes, design = structure.modes, structure.design
    outcomes = (modes - 1) * (1 if structure.by_state else modes)
    zeros = (1 + design.varying.stop) * (structure.family == "hurdle")
    return modes * (structure.width + zeros) + outcomes * len(design.drivers)


def check_sums(totals: Totals, structure: Structure, options: Options) -> None:
    preparation = totals.work.preparation
    check_rows(totals.stats, preparation)
    check_windows(totals.work, totals.stats, structure.modes * (structure.width + 1) + 2)
    _check_signals(totals.stats, preparation)
    check_family(totals.stats, preparation, structure)
    _check_bridge(options, preparation)


def check_family(stats: ReadStats, preparation: Preparation, structure: Structure) -> None:
    if structure.family == "hurdle" and stats.ranges["0"][0] < 0:
        raise InputError(
            f"--family hurdle is for values of 0 or more, and column {preparation.columns[0]!r} "
            "has negative ones. If those mark a missing value, name it with --missing."
        )


def _check_bridge(options: Options, preparation: Preparation) -> None:
    if options.bridge not in (None, "0") and not 1 <= preparation.bridge <= BLOCK:
        period = preparation.sampling.describe(preparation.period)
        raise InputError(
            f"{option_text('--bridge', options.bridge)} must be 0, or from 1 to {BLOCK:,} samples "
            f"of {period}."
        )


def check_windows(sums: MomentSums, stats: ReadStats, needed: int) -> None:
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
        f"{''.join('; ' + cause for cause in causes)}. A window is {sums.structure.lags + 1} "
        f"samples in a row, {preparation.sampling.describe(preparation.period)} apart. Check "
        "--time, --subject and --step."
    )
    # A model that is being applied needs only one window, and its structure is fixed.
    remedies = advice.SMALLER if needed > 1 else ()
    raise refused(cause, remedies, sums.structure, bool(preparation.levels))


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
