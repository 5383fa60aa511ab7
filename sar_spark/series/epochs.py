"""Resamples rows to one sample for each epoch: readings are averaged, and amounts are summed."""

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.clock import JITTER
from sar_spark.series.matching import epoch_starts
from sar_spark.series.preparation import JITTER_EPOCHS, Preparation
from sar_spark.series.rows import NANOSECONDS
from sar_spark.series.series import Mask, Series, offsets_of
from sar_spark.series.stats import ReadStats


def in_epochs(
    series: Series, owned: Mask, preparation: Preparation, stats: ReadStats
) -> tuple[Series, Mask]:
    """Returns the resampled series and its owned mask. An epoch is owned if its first row is."""
    epoch = preparation.period
    if preparation.sampling.may_jitter:
        series, owned = _one_to_an_epoch(series, owned, preparation)
    starts = epoch_starts(series, epoch)
    values = series.values.take(starts, axis=1)  # a known mode is that of the epoch's first row
    if preparation.has_mode_column and preparation.sampling.steps:
        values[-1] = _first_with(series.values[-1], series.values[-1], starts)
    change: Floats | float = 0.0  # of the clock, which makes a day 23 or 25 hours long
    if (offset := preparation.offsets(series)) is not None:
        of_y = _first_with(series.values[0], offset, starts)
        values[preparation.measured] = np.where(np.isnan(of_y), offset[starts], of_y)
        if preparation.epochs_follow_clock:
            change = np.maximum.reduceat(offset, starts) - np.minimum.reduceat(offset, starts)
    partial = np.zeros(len(starts), np.bool_)
    for position, summed in enumerate(preparation.summed):
        present = np.isfinite(series.values[position])
        count = np.add.reduceat(present, starts, dtype=np.int64)
        total = np.add.reduceat(np.where(present, series.values[position], 0.0), starts)
        if position in preparation.events:
            values[position] = total
        elif summed:
            step = preparation.sampling.of_column(position).step
            is_whole = np.abs(count - round(epoch / step)) == np.rint(change * NANOSECONDS / step)
            partial |= (count > 0) & ~is_whole
            values[position] = np.where(is_whole & (count > 0), total, np.nan)
        else:
            values[position] = np.where(count > 0, total / np.maximum(count, 1), np.nan)
    stats.counts["partial_epochs"] += int(np.count_nonzero(partial & owned[starts]))
    offsets, time = np.searchsorted(starts, series.offsets), series.time[starts] // epoch * epoch
    found = Series(series.subjects, offsets, time, values), owned[starts]
    return _with_silent_epochs(*found, preparation, stats) if preparation.longest_silence else found


def _first_with(column: Floats, values: Floats, starts: Integers) -> Floats:
    """Returns `values` at each epoch's first row in which `column` is present, or NaN."""
    rows = np.where(np.isfinite(column), np.arange(len(column)), len(column))
    return np.append(values, np.nan)[np.minimum.reduceat(rows, starts)]


def _with_silent_epochs(
    series: Series, owned: Mask, preparation: Preparation, stats: ReadStats
) -> tuple[Series, Mask]:
    """Inserts the empty epochs between events of y. They are owned if the next event is."""
    epoch, distance = preparation.period, np.diff(series.time, prepend=series.time[0])
    distance[series.offsets[:-1]] = 0
    stats.counts["silences"] += int(
        np.count_nonzero(owned & (distance > preparation.longest_silence))
    )
    counts = np.where(distance <= preparation.longest_silence, distance // epoch, 1).clip(min=1)
    ends = offsets_of(counts)
    source = np.repeat(np.arange(len(counts)), counts)
    before = ends[source + 1] - 1 - np.arange(ends[-1])
    values = series.values.take(source, axis=1)
    values[:, before > 0] = series.values[:, source[before > 0] - 1]  # the offset and a known mode
    values[: preparation.measured, before > 0] = preparation.without_a_row[:, None]
    time = series.time[source] - before * epoch
    return Series(series.subjects, ends[series.offsets], time, values), owned[source]


def _one_to_an_epoch(series: Series, owned: Mask, preparation: Preparation) -> tuple[Series, Mask]:
    """Moves readings that come just before an epoch's start to that start, in rows of their own.

    Readings that jitter around the starts would otherwise fall two in one epoch and none in the
    next.
    """
    epoch, values, sources, moved = preparation.period, series.values, [], []
    for position in (n for n in range(preparation.measured) if n not in preparation.events):
        if len(rows := _early(series, position, epoch)):
            values = values.copy() if values is series.values else values
            alone = series.values[:, rows]
            alone[: preparation.measured] = np.nan
            alone[position], values[position, rows] = values[position, rows], np.nan
            sources.append(rows)
            moved.append(alone)
    if not moved:
        return series, owned
    source = np.concatenate([np.arange(len(owned)), *sources])
    number, group = series.time[source] // epoch, series.group_of(source)
    number[len(owned) :] += 1
    order = np.lexsort((number, group))
    values = np.hstack([values, *moved]).take(order, axis=1)
    offsets = offsets_of(np.bincount(group))
    return Series(series.subjects, offsets, number[order] * epoch, values), owned[source[order]]


def _early(series: Series, position: int, epoch: int) -> Integers:
    """Finds the rows late in an epoch, near a place where the column's readings cross a start."""
    rows = np.flatnonzero(np.isfinite(series.values[position]))
    time, group = series.time[rows], series.group_of(rows)
    distance = np.where(np.diff(group) == 0, np.diff(time) / epoch, np.inf)
    is_step, is_apart = np.abs(distance - 1) <= JITTER, distance >= 1 - JITTER
    is_alone = np.append(True, is_apart) & np.append(is_apart, True)
    crosses = is_step & (np.diff(time // epoch) != 1) & is_alone[1:] & is_alone[:-1]
    if not len(crossings := np.flatnonzero(crosses)):
        return crossings
    is_regular = is_alone & (np.append(False, is_step) | np.append(is_step, False))
    late = np.flatnonzero(is_regular & (time % epoch >= (1 - JITTER) * epoch))
    after = np.searchsorted(crossings, late)
    near = crossings[np.clip([after - 1, after], 0, len(crossings) - 1)]
    is_near = (group[near] == group[late]) & (
        np.abs(time[near] - time[late]) <= JITTER_EPOCHS * epoch
    )
    return rows[late[is_near.any(axis=0)]]
