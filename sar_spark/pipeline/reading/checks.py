"""Checks that the rows, as a first pass has counted them, suit the way they were read."""

from __future__ import annotations

from sar_spark.errors import InputError, UnsettledError
from sar_spark.io.values.clocks import ZONE_EXAMPLE
from sar_spark.io.values.selection import unmet
from sar_spark.series.clock import JITTER
from sar_spark.series.preparation import (
    Preparation,
)
from sar_spark.series.sampling import (
    Sampling,
)
from sar_spark.series.stats import ReadStats
from sar_spark.shell import option_text

# Sampling is irregular if more of the distances than this fit no whole number of steps,
IRREGULAR_SHARE = 0.05
# or if the step is a guess that fewer than this bear out.
LINKED_SHARE = 0.25
# An epoch averages readings that differ at this share of the times. More may be two series.
CONFLICT_SHARE = 0.01
# With no --epoch, a joined input must have a row for this share of the steps.
SPARSEST_JOIN = 0.4


def check_not_empty(stats: ReadStats) -> None:
    """Raises an InputError that says where the rows went, if none is left."""
    counts = stats.counts
    if not counts["rows"]:
        raise InputError("The input has no rows.")
    unmet(counts, stats.values)
    if not counts["distinct"]:
        causes = {
            "excluded": "fail a condition of --where",
            "other_records": "are of another record type",
            "days_off": "are on a day that the model does not count",
            "unmatched_joined": "are of --join",
        }
        more = "".join(
            f"{counts[name]:,} {text}, " for name, text in causes.items() if counts[name]
        )
        raise InputError(
            f"None of the {counts['rows']:,} rows is left: {more}{counts['outside']:,} lie outside "
            f"--since and --until, and {counts['unplaced']:,} have no time or no subject."
        )


def check_rows(stats: ReadStats, preparation: Preparation) -> None:
    """Raises an InputError if the rows are absent, conflicting, or off the step or the calendar."""
    check_not_empty(stats)
    if (workdays := preparation.sampling.workdays) and (count := stats.counts["days_off"]):
        raise InputError(
            f"The model counts in business days, but {count:,} rows fall on a {workdays.days_off}. "
            "Remove them, or add --step 1d to count every day."
        )
    check_conflicts(stats, preparation)
    if stats.counts["distinct"] > stats.counts["subjects"]:
        _check_lengths(preparation)
        if not preparation.epoch and is_irregular(stats, preparation.sampling):
            raise _irregular(stats, preparation.sampling)


def check_conflicts(stats: ReadStats, preparation: Preparation) -> None:
    """Refuses an input in which more than a few times have readings that differ."""
    counts = stats.counts
    if preparation.repeats == "refuse" and counts["combined"] > CONFLICT_SHARE * counts["distinct"]:
        raise UnsettledError(
            f"{counts['combined']:,} times have readings that differ. "
            f"{''.join(stats.conflicts) or 'Say how to make them one with --repeats.'}",
            "repeats",
        )


def is_irregular(stats: ReadStats, sampling: Sampling) -> bool:
    """Whether too many distances between rows fit no whole number of steps, or too few fit one."""
    counts = stats.counts
    distances = counts["distinct"] - counts["subjects"]
    unconfirmed = not sampling.stated and counts["linked"] < LINKED_SHARE * distances
    return unconfirmed or counts["close"] + counts["between"] > IRREGULAR_SHARE * distances


def _irregular(stats: ReadStats, sampling: Sampling) -> InputError:
    counts = stats.counts
    return InputError(
        f"The sampling is irregular: of the {counts['distinct'] - counts['subjects']:,} distances "
        f"between rows, {counts['linked']:,} are the step of {sampling.describe(sampling.step)}, "
        f"{counts['close']:,} are shorter and {counts['between']:,} lie between one step and two. "
        "Put the rows on a regular grid with --epoch, or give the true period with --step."
    )


def check_weekends(stats: ReadStats, preparation: Preparation) -> None:
    """Refuses `--mode-by weekend` where the wearer's clock is not known."""
    is_by_clock = preparation.levels and not preparation.has_mode_column
    if is_by_clock and stats.is_in_utc(preparation.sampling.axis):
        raise InputError(
            "--mode-by weekend goes by the wearer's clock, and these times are in UTC. Say where "
            f"that clock is: {ZONE_EXAMPLE}."
        )


def check_cycles(preparation: Preparation) -> None:
    """Refuses a cycle with more harmonics than the samples can show."""
    describe = preparation.sampling.describe
    for period, harmonics in preparation.cycles:
        if harmonics > (most := (period - 1) // (2 * preparation.period)):
            fewer = option_text("--cycle", f"{describe(period)}:{most}")
            remedy = f"Write {fewer}" if most else "Choose a longer one"
            raise InputError(
                f"Samples {describe(preparation.period)} apart cannot show {harmonics} harmonic(s) "
                f"of {option_text('--cycle', describe(period))}: they would be collinear. {remedy}."
            )


def _check_lengths(preparation: Preparation) -> None:
    """Checks the lengths of non-wear, epochs and cycles against the step of each column."""
    sampling, epoch, non_wear = preparation.sampling, preparation.epoch, preparation.non_wear
    step = sampling.describe(sampling.step)
    hint = " A number with no unit is seconds; write 60min for an hour." * sampling.axis.is_clock
    if non_wear and non_wear <= (of_y := sampling.of_column(0)).longest:
        raise InputError(
            f"{option_text('--non-wear', sampling.describe(non_wear))} is no longer than the step "
            f"of {sampling.describe(of_y.step)}, so every zero would be non-wear.{hint}"
        )
    if epoch and epoch < sampling.shortest:
        raise InputError(
            f"{option_text('--epoch', sampling.describe(epoch))} is shorter than the step of "
            f"{step}.{hint}"
        )
    check_cycles(preparation)
    for position, summed in enumerate(preparation.summed):
        if position in preparation.events:
            continue
        own = sampling.of_column(position)
        steps, step = preparation.period / own.step, sampling.describe(own.step)
        if preparation.sides and steps < (1 - JITTER if epoch else SPARSEST_JOIN):
            raise InputError(
                f"{preparation.columns[position]!r} has a row every {step}, so most samples of "
                f"{sampling.describe(preparation.period)} would lack it. Give "
                f"{option_text('--epoch', step)} or, for amounts at moments, "
                f"{option_text('--events', preparation.columns[position])}."
            )
        if summed and abs(steps - round(steps)) > 0.01 * steps:
            raise InputError(
                f"{option_text('--epoch', sampling.describe(preparation.period))} is not a whole "
                f"number of steps of {step}, so its sums would differ in length. Choose a "
                "multiple, or aggregate by the mean."
            )
