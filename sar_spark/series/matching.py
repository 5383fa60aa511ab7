"""Matches the rows of joined inputs by time, after deduplication has merged those of one time.

Each input is a *side* of the join. A side's own missing values are infinite, so NaN says that it
has no row at that time. Only the rows of the side that holds y determine the subjects, the step and
the gaps.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.preparation import Preparation
from sar_spark.series.series import Mask, Series
from sar_spark.series.stats import ReadStats


def has_output_row(values: Floats) -> Mask:
    """Marks the rows that the side holding y has."""
    return ~np.isnan(values[0])


def groups_with_output(series: Series) -> Mask:
    """Marks the groups in which the side holding y has any row."""
    return np.logical_or.reduceat(has_output_row(series.values), series.offsets[:-1])


def subjects_with_output(series: Series) -> pa.StringArray:
    """Returns the labels of the groups in which the side holding y has any row."""
    return series.subjects.take(np.flatnonzero(groups_with_output(series)))


def epoch_starts(series: Series, epoch: int) -> Integers:
    """Returns the first row of each epoch in each group."""
    number = series.time // epoch
    begins = np.append(True, number[1:] != number[:-1])
    begins[series.offsets[:-1]] = True
    return np.flatnonzero(begins)


def match_sides(
    series: Series, owned: Mask, preparation: Preparation, stats: ReadStats
) -> tuple[Series, Mask]:
    """Counts matched and unmatched rows, and drops those that would fall between the samples.

    Every group keeps at least one row.
    """
    present = near = [~np.isnan(series.values[side[0]]) for side in preparation.sides]
    if preparation.epoch:
        starts = epoch_starts(series, preparation.epoch)
        lengths = np.diff(starts, append=len(owned))
        near = [np.logical_or.reduceat(rows, starts).repeat(lengths) for rows in present]
    pairs = zip(near[1:], preparation.sides[1:], strict=True)
    needed = [rows for rows, side in pairs if not set(side) <= set(preparation.events)]
    alone = present[0] & ~np.logical_and.reduce([present[0], *needed])
    stats.counts["unmatched"] += int(np.count_nonzero(alone & owned))
    for rows in present[1:]:
        stats.counts["unmatched_joined"] += int(np.count_nonzero(rows & owned & ~near[0]))

    led, counted = series, owned
    if not present[0].all():
        led, counted = series.take_rows(np.flatnonzero(present[0])), owned[present[0]]
    stated = np.where(np.isnan(led.values), 1.0, led.values)  # an absent row is counted above
    stats.count_raw(led._replace(values=stated), counted, preparation)

    finer = finer_sides(preparation)
    if preparation.epoch or not finer:
        return series, owned
    kept = np.logical_or.reduce([rows for n, rows in enumerate(present) if n not in finer])
    values = np.where(kept, series.values, np.nan)
    kept[series.offsets[:-1][~np.logical_or.reduceat(kept, series.offsets[:-1])]] = True
    return series._replace(values=values).take_rows(np.flatnonzero(kept)), owned[kept]


def finer_sides(preparation: Preparation) -> list[int]:
    """Returns the numbers of the sides that are sampled more often than y."""
    sampling = preparation.sampling
    steps = (sampling.of_column(side[0]).step for side in preparation.sides)
    return [number for number, step in enumerate(steps) if step < sampling.shortest]
