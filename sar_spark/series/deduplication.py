"""Deduplication: the rows that share a subject and a time become one row."""

from __future__ import annotations

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.errors import UnsettledError
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.clock import format_time, repeats_somewhere
from sar_spark.series.labels import describe_label
from sar_spark.series.preparation import Preparation
from sar_spark.series.series import Mask, Series, expand, plain, repeated_times
from sar_spark.series.stats import ReadStats

# So many times in a row with readings that differ are two series, and no stray rows.
_MOST_CONFLICTS_IN_A_ROW = 30


def deduplicate(series: Series, preparation: Preparation, stats: ReadStats) -> Series:
    """Returns the series with one row for each time, and counts what was merged.

    Identical rows count once, and rows that fill different columns complete each other.

    Events add up. Other rows that differ follow `--repeats`. Without it they are an error, unless
    daylight saving explains them, which makes that time a gap, or an epoch averages them anyway.
    """
    files, place = None, preparation.measured + preparation.sampling.axis.has_offsets
    if len(series.values) > preparation.width:
        files = series.values[place]
        series = series._replace(values=np.delete(series.values, place, axis=0))
    repeated = repeated_times(series)
    if not repeated.any():
        return series
    kept = np.flatnonzero(~repeated)
    bounds = np.append(kept, len(repeated))
    series, are_added, are_copies = _with_shared_values(series, bounds, files, preparation)
    values, differs, is_copy = _coalesce(plain(series.values), repeated)
    merged = Series(
        series.subjects, np.searchsorted(kept, series.offsets), series.time[kept], values
    )
    is_combined = are_added & (preparation.repeats == "sum")
    if len(places := np.flatnonzero(differs)):
        rows = expand(bounds[places], bounds[places + 1])
        clashes = series.take_ranges(bounds[places], bounds[places + 1])
        is_copy[rows] = _copies(clashes)
        if preparation.repeats != "last":
            clashes = clashes.take_rows(np.flatnonzero(~is_copy[rows]))
        values[:, places] = _combined(clashes, values[:, places], preparation)
        is_combined[places] = True
        if preparation.repeats == "refuse":
            longest = _longest_run(differs[np.isfinite(values[0]) | differs])
            gaps = places[_in_repeated_hour(clashes, longest, preparation, stats)]
            stats.counts["repeated_hour"] += len(gaps)
            lost = np.r_[: preparation.measured, place : len(values)]
            values[lost[:, None], gaps] += np.inf if preparation.sides else np.nan
            is_combined[gaps] = False
    is_copy = np.where(are_added.repeat(np.diff(bounds)), are_copies, is_copy)
    stats.counts["combined"] += int(np.count_nonzero(is_combined))
    stats.counts["duplicates"] += int(np.count_nonzero(is_copy))
    return merged


def _with_shared_values(
    series: Series, bounds: Integers, files: Floats | None, preparation: Preparation
) -> tuple[Series, Mask, Mask]:
    """Gives all the rows of each time one offset, and the total of each column that adds up.

    It also returns masks of the times at which several rows were added, and of the rows there that
    were only copies.
    """
    starts, lengths, added = bounds[:-1], np.diff(bounds), preparation.added
    are_added, are_copies = np.zeros(len(starts), np.bool_), np.zeros(len(series.time), np.bool_)
    if not (added or preparation.sampling.axis.has_offsets):
        return series, are_added, are_copies
    values = series.values.copy()
    series = series._replace(values=values)
    if (offset := preparation.offsets(series)) is not None:
        rank = 2.0**20 * ~np.isnan(values[0])  # the clock is that of y
        best = np.maximum.reduceat(offset + rank, starts) - np.maximum.reduceat(rank, starts)
        offset[:] = best.repeat(lengths)
    present = np.isfinite(values[added])
    several = np.flatnonzero((np.add.reduceat(present, starts, 1, np.int64) > 1).any(axis=0))
    if len(several):
        rows = expand(bounds[several], bounds[several + 1])
        clashes = series.take_ranges(bounds[several], bounds[several + 1])
        are_copies[rows] = _copies(clashes, None if files is None else files[rows])
        counted, firsts = present[:, rows] & ~are_copies[rows], clashes.offsets[:-1]
        totals = np.add.reduceat(np.where(counted, clashes.values[added], 0), firsts, axis=1)
        are_added[several] = (np.add.reduceat(counted, firsts, 1, np.int64) > 1).any(axis=0)
        totals = totals.repeat(lengths[several], axis=1)
        values[np.array(added)[:, None], rows] = np.where(
            present[:, rows], totals, clashes.values[added]
        )
    return series, are_added, are_copies


@compiled()
def _coalesce(values: Floats, repeated: Mask) -> tuple[Floats, Mask, Mask]:
    """Merges the rows of each time by taking the first value in each column.

    It returns those values, a mask of the times at which a later value differs, and a mask of the
    rows that copy an earlier one at the other times.
    """
    count = len(repeated) - np.count_nonzero(repeated)
    merged, differs = np.empty((len(values), count)), np.zeros(count, np.bool_)
    is_copy, place, first = np.zeros(len(repeated), np.bool_), -1, 0
    for row in range(len(repeated)):
        if not repeated[row]:
            place, first = place + 1, row
        for column in range(len(values)):
            new, old = values[column, row], merged[column, place]
            if row == first or np.isnan(old) or (np.isfinite(new) and not np.isfinite(old)):
                merged[column, place] = new
            elif np.isfinite(new) and new != old:
                differs[place] = True
        earlier = row
        while earlier > first and not (differs[place] or is_copy[row]):
            earlier -= 1
            is_copy[row] = True
            for column in range(len(values)):
                new, old = values[column, row], values[column, earlier]
                if new != old and not (np.isnan(new) and np.isnan(old)):
                    is_copy[row] = False
    return merged, differs, is_copy


def _copies(clashes: Series, files: Floats | None = None) -> Mask:
    """Marks the rows that equal an earlier one of their group.

    Given their `files`, a row counts as often as the file that has it most often.
    """
    values = np.where(np.isfinite(clashes.values), clashes.values, np.inf)
    keys = np.vstack([values, clashes.per_row(np.arange(clashes.groups))])
    if files is not None:
        keys = np.vstack([_occurrences(np.vstack([files, keys])), keys])
    return _occurrences(keys) > 0


def _occurrences(keys: Floats) -> Integers:
    """Counts, for each column of keys, the equal ones that come before it."""
    order, places = np.lexsort(keys), np.arange(keys.shape[1])
    is_new = np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
    occurrences = np.empty_like(places)
    occurrences[order] = places - np.maximum.accumulate(places * is_new)
    return occurrences


def _combined(clashes: Series, first: Floats, preparation: Preparation) -> Floats:
    """Applies the `--repeats` rule to each group, and returns the values as (columns, groups).

    Columns that add up are alike in all rows by now, and labels are never averaged.
    """
    rule, starts, present = preparation.repeats, clashes.offsets[:-1], np.isfinite(clashes.values)
    if rule == "first":
        return first
    if rule == "last":
        rows = np.maximum.reduceat(present * np.arange(len(clashes.time)), starts, axis=1)
        combined = np.take_along_axis(clashes.values, rows, axis=1)
    else:
        combined = np.add.reduceat(np.where(present, clashes.values, 0), starts, axis=1)
        combined /= np.maximum(np.add.reduceat(present, starts, axis=1, dtype=np.int64), 1)
        same = [*preparation.added, *range(preparation.measured, len(first))]
        combined[same] = first[same]
    return np.where(np.isfinite(first), combined, first)


def _longest_run(marks: Mask) -> int:
    return int(np.diff(np.flatnonzero(np.r_[True, ~marks, True])).max()) - 1


def _in_repeated_hour(
    clashes: Series, run: int, preparation: Preparation, stats: ReadStats
) -> Mask:
    """Marks the groups of differing rows that the end of daylight saving explains.

    Any other group is an error, unless it is a stray reading that an epoch will average.
    """
    axis, clock = preparation.sampling.axis, preparation.clock(clashes, clashes.offsets[:-1])
    on_wall_clock = axis.form == "timestamp" and axis.clock not in ("utc", "offset")
    averaged = {
        n for n, summed in enumerate(preparation.summed) if preparation.epoch and not summed
    }
    explained = np.zeros(clashes.groups, np.bool_)
    for group, time in enumerate(clock.tolist()):
        values = clashes.values[:, clashes.offsets[group] : clashes.offsets[group + 1]]
        versions = [np.unique(line[np.isfinite(line)], return_index=True)[1] for line in values]
        if max(map(len, versions)) <= 2 and on_wall_clock and repeats_somewhere(time):
            explained[group] = True
            continue
        column = int(np.argmax([len(found) for found in versions]))
        pair = np.flatnonzero(np.isfinite(values[column]))[np.sort(versions[column])[:2]]
        error = _conflict(clashes.subjects[group].as_py(), time, values[:, pair].T, preparation)
        differing = {n for n, found in enumerate(versions) if len(found) > 1}
        if run > _MOST_CONFLICTS_IN_A_ROW or not differing <= averaged:
            raise error
        stats.conflicts = sorted([*stats.conflicts, str(error)])[:1]
    return explained


def _conflict(subject: str, time: int, rows: Floats, preparation: Preparation) -> UnsettledError:
    axis = preparation.sampling.axis

    def show(values: Floats) -> str:
        values = np.delete(values, [preparation.measured] * axis.has_offsets)
        shown = [repr(value) for value in values.tolist()]
        if preparation.has_mode_column and np.isfinite(values[-1]):
            shown[-1] = repr(preparation.levels[int(values[-1])])
        pairs = zip(preparation.columns, shown, np.isfinite(values), strict=True)
        return ", ".join(f"{name}={text}" for name, text, is_there in pairs if is_there)

    whose = f"{describe_label(subject)} and " if subject else ""
    when = format_time(time, axis) + " UTC" * (axis.clock == "utc")
    return UnsettledError(
        f"Two rows share {whose}time {when} but differ: "
        f"({show(rows[0])}) and ({show(rows[1])}). If they belong to different series, name every "
        "column that tells the series apart with --subject (or use --subject-from-filename), and "
        "that of a subject's visits with --series. If they are different quantities, keep one "
        "with --where; if amounts at moments, add --events. Otherwise say how to make them one: "
        "--repeats first, last, sum or mean.",
        "repeats",
    )
