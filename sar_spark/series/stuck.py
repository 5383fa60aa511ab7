"""Detects a stuck sensor: a run of one value that is far longer than the data's usual runs.

The sample decides how long that is. Each task can then apply the rule to its own rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.preparation import STUCK_LINK, Preparation, StuckRule
from sar_spark.series.series import Mask, Series, expand
from sar_spark.series.stats import ReadStats, StuckRun

LENGTHS = (30, 60, 120, 240, 480, 960)  # samples; few, so that more data seldom changes the rule
_FEWEST_RUNS = 20
_LONGEST = ("longest run of another value", "longest run of zeros")  # keys of `ReadStats.ranges`


def watch_runs(series: Series, preparation: Preparation, stats: ReadStats) -> None:
    """Notes the longest runs in these rows, so that data with no long run needs no second pass."""
    link = STUCK_LINK * preparation.consecutive[1]
    # An epoch at a piece's end lacks rows, so its value need not end a run.
    extents = _longest_runs(
        series.offsets, series.time, series.values[0], link, not preparation.epoch
    )
    for name, extent in zip(_LONGEST, extents, strict=True):
        if (length := _samples_in(extent, preparation.period)) >= LENGTHS[0]:
            stats.widen(name, 0, length)


def has_long_runs(sample: Series, preparation: Preparation, stats: ReadStats) -> bool:
    """Whether the sample or the pass saw any long run. Most data has none, and needs no rule."""
    seen = ReadStats()
    watch_runs(sample, preparation, seen)
    return any(name in ranges for name in _LONGEST for ranges in (seen.ranges, stats.ranges))


def may_be_stuck(
    rule: StuckRule, sample: Series, preparation: Preparation, stats: ReadStats | None
) -> bool:
    """Whether the rule may apply to any run. Where `stats` is None, the sample is all the data."""
    seen = (
        [stats.ranges.get(name, (0, 0))[1] for name in _LONGEST[: 1 + rule.zeros]] if stats else []
    )
    if max(seen, default=0) >= rule.samples:
        return True
    return bool(len(_stuck_runs(sample, rule, preparation)[0]))


def stuck_rule(sample: Series, preparation: Preparation, zeros_are_rest: bool) -> StuckRule | None:
    """Chooses a rule from the sample's runs, or None where long runs are natural to the data."""
    first, _, lengths = _runs(sample, preparation)
    y = sample.values[0, first]
    zeros = not zeros_are_rest
    lengths = lengths if zeros else lengths[y != 0]
    if len(lengths) < _FEWEST_RUNS:
        return None
    usual = np.quantile(lengths, 0.9)
    for samples in LENGTHS:
        # Runs that the data makes by itself thin out gradually. Stuck ones stand apart.
        nearly = np.count_nonzero((lengths >= samples / 4) & (lengths < samples))
        if samples >= 10 * usual and nearly < max(3, int((lengths >= samples).sum())):
            return StuckRule(samples, zeros)
    return None


def rests_at_zero(y: Floats) -> bool:
    """Whether these values, in time order and as they were read, count something that can cease."""
    y = y[np.isfinite(y)]
    positive = y[y > 0]
    if not len(positive) or y.min() < 0:
        return False
    rests = np.count_nonzero((y[1:] == 0) & (y[:-1] != 0)) + (y[0] == 0)
    is_whole = np.allclose(positive, positive.round(), rtol=1e-9, atol=0)
    return bool(positive.min() < np.median(positive) / 3 or (is_whole and rests >= 3))


def without_stuck(
    series: Series, owned: Mask, preparation: Preparation, stats: ReadStats
) -> Series:
    """Sets y to NaN in the stuck runs, and counts them."""
    assert preparation.stuck is not None
    first, last = _stuck_runs(series, preparation.stuck, preparation)
    rows, begun = expand(first, last + 1), first[owned[first]]
    stats.counts["stuck"] += int(
        np.count_nonzero(owned[rows] & np.isfinite(series.values[0, rows]))
    )
    stats.counts["stuck_runs"] += len(begun)
    subjects = series.subjects.take(series.group_of(begun)).to_pylist()
    stats.note_stuck(map(StuckRun, subjects, preparation.clock(series, begun).tolist()))
    values = series.values.copy()
    values[0, rows] = np.nan
    return series._replace(values=values)


def _stuck_runs(
    series: Series, rule: StuckRule, preparation: Preparation
) -> tuple[Integers, Integers]:
    first, last, lengths = _runs(series, preparation)
    stuck = (lengths >= rule.samples) & (rule.zeros | (series.values[0, first] != 0))
    return first[stuck], last[stuck]


def _runs(series: Series, preparation: Preparation) -> tuple[Integers, Integers, Integers]:
    """Returns the first and last row of each run of one y, and its length in samples."""
    rows = np.flatnonzero(np.isfinite(series.values[0]))
    y, time = series.values[0, rows], series.time[rows]
    parted = (y[1:] != y[:-1]) | (np.diff(time) > STUCK_LINK * preparation.consecutive[1])
    parted |= np.diff(series.group_of(rows)) != 0
    first, last = (
        rows[np.append(True, parted)[: len(rows)]],
        rows[np.append(parted, True)[: len(rows)]],
    )
    return first, last, _samples_in(series.time[last] - series.time[first], preparation.period)


def _samples_in(extent: Any, period: int) -> Any:
    return (extent + period // 2) // period + 1


@compiled(allocates=False)
def _longest_runs(
    offsets: Integers, time: Integers, y: Floats, link: int, ends_are_sure: bool
) -> tuple[int, int]:
    """Returns upper bounds, in ticks, on the longest run of a value other than 0, and of 0.

    A run with no other value close by on one side may go on in another task, so it counts twice.
    """
    repeats, later = 0, y[1:]
    for row in range(len(later)):
        repeats += later[row] == y[row]
    of_others, of_zeros, unseen = 0, 0, link if ends_are_sure else 2 * link
    for group in range(len(offsets) - 1 if repeats else 0):
        value, since, before, has_start = np.nan, 0, 0, False
        for row in range(offsets[group], offsets[group + 1] + 1):
            is_past = row == offsets[group + 1]
            if not (is_past or np.isfinite(y[row])):
                continue
            is_near = not is_past and np.isfinite(value) and time[row] - before <= link
            if not (is_near and y[row] == value):
                is_whole = has_start and is_near and ends_are_sure
                extent = before - since if is_whole else 2 * (before - since) + unseen
                of_others = max(of_others, extent * (value != 0))
                of_zeros = max(of_zeros, extent * (value == 0))
                if is_past:
                    break
                value, since, has_start = y[row], time[row], is_near
            before = time[row]
    return of_others, of_zeros
