"""Rows of one subject and time become one row."""

from __future__ import annotations

import numpy as np

from sar_spark.errors import UnsettledError
from sar_spark.jit.compiled import compiled
from sar_spark.model.arrays import Floats
from sar_spark.series.clock import format_time, repeats_somewhere
from sar_spark.series.labels import spoken
from sar_spark.series.preparation import Preparation
from sar_spark.series.series import Mask, Series, expand, plain, repeated_times
from sar_spark.series.tally import Tally


def merge_repeats(series: Series, preparation: Preparation, tally: Tally) -> Series:
    """Identical rows count once, and rows that fill different columns complete each other.

    Rows that differ follow `--repeats`. Without it they are an error, unless daylight saving
    explains them: then that time becomes a gap.
    """
    repeated = repeated_times(series)
    if not repeated.any():
        return series
    kept = np.flatnonzero(~repeated)
    values, differs, is_copy = _completed(plain(series.values), repeated)
    merged = Series(
        series.subjects, np.searchsorted(kept, series.offsets), series.time[kept], values
    )
    if len(places := np.flatnonzero(differs)):
        start, stop = kept[places], np.append(kept, len(repeated))[places + 1]
        rows = expand(start, stop)
        rivals = series.take_ranges(start, stop)
        is_copy[rows] = _copies(rivals)
        if preparation.repeats != "last":
            rivals = rivals.take_rows(np.flatnonzero(~is_copy[rows]))
        if preparation.repeats == "refuse":
            _refuse_unless_clocks_went_back(rivals, preparation)
            tally.counts["repeated_hour"] += len(places)
            values[:, places] += np.inf if preparation.sides else np.nan
        else:
            values[:, places] = _combined(rivals, values[:, places], preparation)
            tally.counts["combined"] += len(places)
    tally.counts["duplicates"] += int(np.count_nonzero(is_copy))
    return merged


@compiled()
def _completed(values: Floats, repeated: Mask) -> tuple[Floats, Mask, Mask]:
    """Each time's first value in each column, and whether a later one differs; the rows that copy
    an earlier one, at the times where none differs."""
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
                if new != old and (np.isfinite(new) or np.isfinite(old)):
                    is_copy[row] = False
    return merged, differs, is_copy


def _copies(rivals: Series) -> Mask:
    """The rows that equal an earlier one of their group."""
    values = np.where(np.isfinite(rivals.values), rivals.values, np.inf)
    keys = np.vstack([values, rivals.per_row(np.arange(rivals.groups))])
    order = np.lexsort(keys)
    copies = np.zeros(len(order), np.bool_)
    copies[order[1:]] = (keys[:, order[1:]] == keys[:, order[:-1]]).all(axis=0)
    return copies


def _combined(rivals: Series, first: Floats, preparation: Preparation) -> Floats:
    """(columns, groups). Only y and the inputs add up, and labels never do."""
    rule, starts, present = preparation.repeats, rivals.offsets[:-1], np.isfinite(rivals.values)
    if rule == "first":
        return first
    if rule == "last":
        rows = np.maximum.reduceat(present * np.arange(len(rivals.time)), starts, axis=1)
        combined = np.take_along_axis(rivals.values, rows, axis=1)
    else:
        combined = np.add.reduceat(np.where(present, rivals.values, 0), starts, axis=1)
        counts = np.add.reduceat(present, starts, axis=1, dtype=np.int64)
        averaged = slice(1 + preparation.inputs if rule == "sum" else 0, None)
        combined[averaged] /= np.maximum(counts[averaged], 1)
        combined[preparation.measured :] = first[preparation.measured :]
    return np.where(np.isfinite(first), combined, first)


def _refuse_unless_clocks_went_back(rivals: Series, preparation: Preparation) -> None:
    on_wall_clock = preparation.sampling.axis.form == "timestamp"
    for group in range(rivals.groups):
        values = rivals.values[:, rivals.offsets[group] : rivals.offsets[group + 1]]
        versions = [np.unique(line[np.isfinite(line)], return_index=True)[1] for line in values]
        time = int(preparation.written(rivals.first_times[group]))
        if max(map(len, versions)) > 2 or not (on_wall_clock and repeats_somewhere(time)):
            column = int(np.argmax([len(found) for found in versions]))
            pair = np.flatnonzero(np.isfinite(values[column]))[np.sort(versions[column])[:2]]
            raise _conflict(rivals.subjects[group].as_py(), time, values[:, pair].T, preparation)


def _conflict(subject: str, time: int, rows: Floats, preparation: Preparation) -> UnsettledError:
    def show(values: Floats) -> str:
        shown = [repr(value) for value in values.tolist()]
        if preparation.has_mode_column and np.isfinite(values[-1]):
            shown[-1] = repr(preparation.levels[int(values[-1])])
        pairs = zip(preparation.columns, shown, np.isfinite(values), strict=True)
        return ", ".join(f"{name}={text}" for name, text, is_there in pairs if is_there)

    whose = f"{spoken(subject)} and " if subject else ""
    return UnsettledError(
        f"Two rows share {whose}time {format_time(time, preparation.sampling.axis)} but differ: "
        f"({show(rows[0])}) and ({show(rows[1])}). If they belong to different series, name every "
        "column that tells the series apart with --subject (or use --subject-from-filename), and "
        "that of a subject's visits with --series. If they are different quantities, keep one "
        "with --where. Otherwise say how to make them one: --repeats first, last, sum or mean.",
        "repeats",
    )
