"""Bridging: runs of windows that only short gaps part become one, with a row for each sample."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.series import Mask, Series, offsets_of


class Bridges(NamedTuple):
    rank: Integers  # as in `Spans`
    first: Integers  # (runs,) the rows that each run shares with those joined to it
    stop: Integers


def bridge(
    samples: Samples, first: Integers, stop: Integers, preparation: Preparation
) -> tuple[Samples, Integers, Integers, Bridges] | None:
    """The samples with a row of NaN for each that a bridged gap lacks, and the runs among them.

    None if no gap is short enough.
    """
    series = samples.series
    apart = np.diff(series.group_of(first)) != 0
    if not preparation.bridge or apart.all():
        return None
    spacing = preparation.period, *preparation.consecutive
    known = bool(preparation.levels)
    joined, lacking = _short_gaps(
        series.time, series.values, first, stop, apart, spacing, preparation.bridge, known
    )
    if not joined.any():
        return None
    if lacking.any():
        place = np.arange(len(lacking)) + np.cumsum(lacking)
        samples = _on_grid(samples, lacking, place, preparation)
        first, stop = place[first], place[stop - 1] + 1
    is_window = np.zeros(len(samples.owned), np.int64)
    is_window[ranges(first, stop - first)] = 1
    begins = np.flatnonzero(np.append(True, ~joined))
    counts = np.diff(begins, append=len(first))
    extents = first[begins].repeat(counts), stop[begins + counts - 1].repeat(counts)
    return samples, first, stop, Bridges(offsets_of(is_window), *extents)


def _on_grid(
    samples: Samples, lacking: Integers, place: Integers, preparation: Preparation
) -> Samples:
    series = samples.series
    source = np.repeat(np.arange(len(place)), np.append(lacking[1:], 0) + 1)  # the row before
    since = np.arange(len(source)) - place[source]
    values = series.values.take(source, axis=1)
    # The offset and a known mode carry on.
    values[: preparation.measured, since > 0] = preparation.without_a_row[:, None]
    time = series.time[source] + since * preparation.period
    offsets = np.append(place[series.offsets[:-1]], len(source))
    return Samples(Series(series.subjects, offsets, time, values), samples.owned[source])


@compiled()
def _short_gaps(
    time: Integers,
    values: Floats,
    first: Integers,
    stop: Integers,
    apart: Mask,
    spacing: tuple[int, int, int],
    limit: int,
    known: bool,
) -> tuple[Mask, Integers]:
    """Whether each run is joined to the next, and the samples that then lack before each row.

    A gap is samples in a row that are absent or lack a value. Where modes are known, so must be
    that of each sample in it: an absent one has the mode that both its neighbours have.
    """
    period, shortest, longest = spacing
    joined, lacking = np.zeros(len(apart), np.bool_), np.zeros(len(time), np.int64)
    for run in range(len(apart)):
        if apart[run]:
            continue
        gap, row = 0, stop[run]
        while row <= first[run + 1]:
            distance = time[row] - time[row - 1]
            if not shortest <= distance <= longest:
                lacking[row] = (distance + period // 2) // period - 1
                if lacking[row] < 1 or (known and values[-1, row] != values[-1, row - 1]):
                    break
            is_whole = True
            for column in range(len(values)):
                is_whole &= np.isfinite(values[column, row])
            gap += lacking[row] + (not is_whole and row < first[run + 1])
            if gap > limit or (known and not np.isfinite(values[-1, row])):
                break
            gap *= not is_whole
            row += 1
        joined[run] = row > first[run + 1]
        if not joined[run]:
            lacking[stop[run] : row + 1] = 0
    return joined, lacking
