"""The sampling period, or *step*: guesses it from the first rows, and puts durations in ticks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sar_spark.errors import InputError
from sar_spark.model.arrays import Integers
from sar_spark.series.clock import (
    DAY,
    JITTER,
    Workdays,
    format_duration,
    in_ticks,
    parse_duration,
    workdays_in,
)
from sar_spark.series.rows import NANOSECONDS, Rows, TimeAxis, take_rows
from sar_spark.series.series import sort_rows
from sar_spark.shell import option_text

# Keeps sums of a time and a few lengths within int64.
LONGEST = 2**60


@dataclass(frozen=True)
class Sampling:
    """How the rows lie in time: their axis, their step and any business calendar."""

    axis: TimeAxis
    step: int  # ticks
    stated: bool = False  # the user gave the step in ticks, so the data cannot overrule it
    step_seconds: Fraction | None = None  # what one step lasts, where time is only a count
    # Where columns come in rows of their own: the step of each, or 0 for `step`.
    steps: tuple[int, ...] = ()
    is_stacked: bool = False  # such rows are of one input, and `step` is that of them all
    workdays: Workdays | None = None
    may_jitter: bool = False  # some column has about one reading to an epoch

    def of_column(self, position: int) -> Sampling:
        """Returns the sampling of one column, which may have a step of its own."""
        own = self.steps[position] if position < len(self.steps) else 0
        return replace(self, step=own) if own else self

    @property
    def shortest(self) -> int:
        """The least distance of consecutive rows."""
        return self.step - int(self.step * JITTER)

    @property
    def longest(self) -> int:
        """The greatest distance of consecutive rows."""
        return self.step + int(self.step * JITTER)

    @property
    def tick_seconds(self) -> Fraction | None:
        """The length of a tick in seconds, or None where time is only a count."""
        if self.axis.counts_nanoseconds:
            return Fraction(1, NANOSECONDS)
        return None if self.step_seconds is None else self.step_seconds / self.step

    def ticks(self, text: str, flag: str) -> int:
        """Converts a duration to ticks.

        With no unit it is seconds, or a count where time is one.
        """
        amount, has_unit = parse_duration(text)
        if self.axis.counts_nanoseconds or has_unit or amount.denominator > 1:
            if self.tick_seconds is None and self.step == 1:
                raise InputError(
                    f"{option_text(flag, text)} is a length of time, but time here is a plain "
                    f"count. Write {flag} as a whole count, or say what a sample lasts, as in "
                    "--step 60s."
                )
            amount /= self.tick_seconds or 1  # whole numbers that advance by more are seconds
        if not 1 <= round(amount) <= LONGEST:
            raise InputError(f"{option_text(flag, text)} is out of range for this time column.")
        return round(amount)

    def with_step(self, step: int) -> Sampling:
        """Returns the sampling with this step as if stated. A tick lasts as long as before."""
        seconds = self.step_seconds and self.step_seconds * step / self.step
        return replace(self, step=step, stated=True, step_seconds=seconds)

    def describe(self, ticks: int) -> str:
        """Writes a number of ticks as a user would."""
        if self.tick_seconds is None:
            return str(ticks)
        return format_duration(float(ticks * self.tick_seconds))


def find_sampling(axis: TimeAxis, step: str | None, head: Callable[[], list[Rows]]) -> Sampling:
    """Returns the sampling that `--step` states or, failing that, the first rows suggest."""
    seconds = None
    if step is not None:
        amount, has_unit = parse_duration(step)
        is_count = axis.form == "index" and not has_unit and amount.denominator == 1
        if axis.counts_nanoseconds or is_count:
            return Sampling(axis, Sampling(axis, 1).ticks(step, "--step"), stated=True)
        seconds = amount
    if axis.form == "row":
        return Sampling(axis, 1, stated=True, step_seconds=seconds)
    return Sampling(axis, _guess_step(axis, head()), step_seconds=seconds)


def rows_with(head: Sequence[Rows], position: int) -> list[Rows]:
    """Returns those of the first rows in which the column at `position` is not NaN."""
    chosen = ((rows, np.flatnonzero(~np.isnan(rows.values[position]))) for rows in head)
    return [take_rows(rows, places) for rows, places in chosen if len(places)]


def with_sides(
    sampling: Sampling, head: Sequence[Rows], sides: Sequence[Sequence[int]]
) -> Sampling:
    """Adds the step of each input that is joined to the first."""
    steps = [0] * (1 + max(map(max, sides)))
    for side in sides[1:]:
        own = rows_with(head, side[0])  # a sum needs its step exactly, whatever that of y is
        step = _guess_step(sampling.axis, own) if len(distances_in(own)) else 0
        for position in side:
            steps[position] = step
    return replace(sampling, steps=tuple(steps))


def with_stacked(sampling: Sampling, head: Sequence[Rows]) -> Sampling:
    """Adds each column's step, if the table holds its columns in separate rows or rates."""
    if not head:
        return sampling
    present = np.concatenate([np.isfinite(rows.values) for rows in head], axis=1)
    complete = np.count_nonzero(present.all(axis=0))
    if 2 * complete >= present.shape[1] or not present.any(axis=1).all():
        return sampling
    steps = tuple(_own_step(sampling, rows_with(head, n)) for n in range(len(present)))
    return (
        replace(sampling, steps=steps, is_stacked=True) if any(steps) or not complete else sampling
    )


def with_workdays(sampling: Sampling, head: Sequence[Rows]) -> Sampling:
    """Adds a business calendar, if the first rows are daily and skip the weekends."""
    if not (sampling.axis.is_clock and sampling.step == DAY and head):
        return sampling
    clock = [rows.time + in_ticks(rows.offset) for rows in head]
    return replace(sampling, workdays=workdays_in(np.concatenate(clock)))


def _own_step(sampling: Sampling, head: Sequence[Rows]) -> int:
    """Guesses the step of these rows. It is 0 if it is the sampling's, or they cannot tell."""
    if not len(distances_in(head)):
        return 0
    step = _guess_step(sampling.axis, head)
    return 0 if sampling.shortest <= step <= sampling.longest else step


def _guess_step(axis: TimeAxis, head: Sequence[Rows]) -> int:
    if not len(distances := distances_in(head)):
        # Too long a step is seen and corrected by the first pass; too short a one is not.
        return 32 * 86400 * NANOSECONDS if axis.counts_nanoseconds else 1024
    candidates = np.quantile(distances, [0.05, 0.25, 0.5], method="lower")
    clusters = [distances[np.abs(distances - guess) <= guess * JITTER] for guess in candidates]
    cluster = max(clusters, key=len)
    divisor = int(np.gcd.reduce(distances))
    if 2 * len(cluster) < len(distances) and divisor == distances.min():
        return divisor  # scattered rows of a regular grid
    usual = np.median(cluster)
    is_exact = not axis.counts_nanoseconds or (axis.is_instant and usual == DAY)  # or 23 hours
    if is_exact and 2 * np.count_nonzero(cluster == usual) > len(cluster):
        return int(usual)
    return round_step(distances[np.abs(distances - usual) <= usual * 2 * JITTER].mean())


def distances_in(head: Sequence[Rows]) -> Integers:
    """Returns the positive distances in time between each subject's neighbouring rows."""
    return np.concatenate([np.empty(0, np.int64), *(_distances(r) for r in head if len(r.time))])


def _distances(rows: Rows) -> Integers:
    series, _ = sort_rows(rows)
    distances = np.diff(series.time)
    distances[series.offsets[1:-1] - 1] = 0
    return distances[distances > 0]


def round_step(mean: float) -> int:
    """Returns the plainest period within 0.2% of a mean distance, which removes jitter."""
    seconds = mean / NANOSECONDS
    plain: list[float] = [round(seconds / unit) * unit * NANOSECONDS for unit in (3600, 60, 1)]
    plain += [float(f"{mean:.1e}"), NANOSECONDS / max(round(1 / seconds), 1), float(f"{mean:.3e}")]
    return max(1, round(next(step for step in plain if abs(step - mean) <= 0.002 * mean)))
