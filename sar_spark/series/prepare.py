"""Turns raw series into the model's samples: non-wear, epochs, the transform and stuck runs."""

from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.transforms import TRANSFORMS
from sar_spark.series.clock import is_weekend
from sar_spark.series.epochs import in_epochs
from sar_spark.series.matching import match_sides
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import SAS_ZERO, are_sas_zeros
from sar_spark.series.series import Mask, Series
from sar_spark.series.stats import ReadStats
from sar_spark.series.stuck import watch_runs, without_stuck
from sar_spark.shell import option_text


class Samples(NamedTuple):
    """Prepared rows: the measured columns, then any offset and any known mode."""

    series: Series
    owned: Mask  # (rows,) the others are context, which someone else answers for

    @classmethod
    def whole(cls, series: Series) -> "Samples":
        return cls(series, np.ones(len(series.time), np.bool_))


def prepare(series: Series, owned: Mask, preparation: Preparation, stats: ReadStats) -> Samples:
    """Applies the preparation to deduplicated series, and adds its counts to `stats`.

    Only the `owned` rows are counted. The others are context that another task counts.
    """
    if _holds_between(series.values, *SAS_ZERO):
        zeros = are_sas_zeros(series.values)
        stats.counts["sas_zeros"] += int(np.count_nonzero(zeros & owned))
        series = series._replace(values=np.where(zeros, 0.0, series.values))
    if preparation.sides:
        series, owned = match_sides(series, owned, preparation, stats)
    else:
        stats.count_raw(series, owned, preparation)
    stats.count_holders(series, preparation.texts)
    has_zeros = 0 not in preparation.events  # those of events come with the epochs
    if preparation.non_wear and has_zeros:
        series = _without_non_wear(series, owned, preparation, stats)
    if preparation.epoch:
        series, owned = in_epochs(series, owned, preparation, stats)
    if preparation.non_wear and not has_zeros:
        series = _without_non_wear(series, owned, preparation, stats)
    if preparation.transform:
        series = _transformed(series, owned, preparation)
    if preparation.stuck:
        series = without_stuck(series, owned, preparation, stats)
    else:
        watch_runs(series, preparation, stats)
    if preparation.levels and not preparation.has_mode_column:
        weekend = is_weekend(preparation.clock(series))
        series = series._replace(values=np.vstack([series.values, weekend]))
    stats.count_prepared(series, owned)
    return Samples(series, owned)


@compiled(allocates=False)
def _holds_between(values: Floats, low: float, high: float) -> bool:
    count = 0
    for column in range(len(values)):
        line = values[column]
        for row in range(len(line)):
            count += (line[row] > low) & (line[row] < high)
    return count > 0


def _without_non_wear(
    series: Series, owned: Mask, preparation: Preparation, stats: ReadStats
) -> Series:
    sampling = preparation.sampling.of_column(0)
    assert preparation.non_wear is not None
    # n samples last n steps, but only n - 1 steps lie between the first and the last.
    extent = preparation.non_wear - sampling.longest
    rows: slice | Integers = slice(None)
    own = series
    if preparation.sampling.steps:  # the rows of other columns lie among those of y
        rows = np.flatnonzero(np.isfinite(series.values[0]))
        own = series.take_rows(rows)
    unworn = np.zeros(len(owned), np.bool_)
    unworn[rows] = _long_zero_runs(own.offsets, own.time, own.values[0], sampling.longest, extent)
    stats.counts["non_wear"] += int(np.count_nonzero(unworn & owned))
    values = series.values.copy()
    values[0, unworn] = np.nan
    return series._replace(values=values)


@compiled()
def _long_zero_runs(offsets: Integers, time: Integers, y: Floats, link: int, extent: int) -> Mask:
    marked = np.zeros(len(y), np.bool_)
    for group in range(len(offsets) - 1):
        row, end = offsets[group], offsets[group + 1]
        while row < end:
            first = row
            row += 1
            if y[first] == 0:
                while row < end and y[row] == 0 and time[row] - time[row - 1] <= link:
                    row += 1
                if time[row - 1] - time[first] >= extent:
                    marked[first:row] = True
    return marked


def _transformed(series: Series, owned: Mask, preparation: Preparation) -> Series:
    values = series.values.copy()
    with np.errstate(invalid="ignore", divide="ignore"):
        values[0] = TRANSFORMS[str(preparation.transform)](values[0])
    refused = owned & np.isfinite(series.values[0]) & ~np.isfinite(values[0])
    if refused.any():
        raise InputError(
            f"{option_text('--transform', preparation.transform)} cannot take the value "
            f"{series.values[0, refused][0]:g} in column {preparation.columns[0]!r}. Drop the "
            "transform or, if that value marks a missing one, name it with --missing."
        )
    return series._replace(values=values)
