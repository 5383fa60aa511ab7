"""A reader's batches, counted and put on the run's own time line."""

from collections.abc import Iterable, Iterator

import numpy as np

from sar_spark.errors import InputError
from sar_spark.model.arrays import Integers
from sar_spark.series.admitting.repeats import watched
from sar_spark.series.partners import leading
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import FILE_STRIDE, Rows, take_rows
from sar_spark.series.tally import Tally


def admit(batches: Iterable[Rows], preparation: Preparation, tally: Tally) -> Iterator[Rows]:
    """Count the rows, keep those in the time range, and number their known modes alike."""
    for rows in watched(batches, preparation.sampling.axis):
        tally.count_read(rows)
        if preparation.sampling.axis.form == "row" and preparation.file_stride != FILE_STRIDE:
            file, place = np.divmod(rows.time, FILE_STRIDE)
            rows = rows._replace(time=file * preparation.file_stride + place)
        if preparation.since is not None or preparation.until is not None:
            time = rows.time if preparation.sampling.workdays else preparation.written(rows.time)
            inside = np.flatnonzero(_inside(time, preparation))
            tally.counts["outside"] += len(rows.time) - len(inside)
            rows = take_rows(rows, inside)
        if preparation.sampling.workdays:
            rows = _on_workdays(rows, preparation, tally)
        if len(rows.time):
            yield with_known_modes(rows, preparation)


def _inside(time: Integers, preparation: Preparation) -> np.ndarray:
    inside = np.ones(len(time), np.bool_)
    if preparation.since is not None:
        inside &= time >= preparation.since
    if preparation.until is not None:
        inside &= time < preparation.until
    return inside


def _on_workdays(rows: Rows, preparation: Preparation, tally: Tally) -> Rows:
    """A row on a day off refutes the calendar, unless it is of a joined input."""
    workdays = preparation.sampling.workdays
    assert workdays is not None
    off = ~workdays.hold(rows.time)
    refuting = int(np.count_nonzero(off & leading(rows.values) if preparation.sides else off))
    tally.counts.update(days_off=refuting, unmatched_joined=int(off.sum()) - refuting)
    rows = take_rows(rows, np.flatnonzero(~off))
    return rows._replace(time=workdays.closed_up(rows.time))


def levels_in(rows: Rows) -> set[str]:
    """The labels that the mode column really holds."""
    modes = rows.values[-1]
    return {rows.levels[int(code)] for code in np.unique(modes[np.isfinite(modes)])}


def with_known_modes(rows: Rows, preparation: Preparation) -> Rows:
    """With any mode column numbered as the model's modes are."""
    if not preparation.has_mode_column:
        return rows
    known = preparation.levels
    if strangers := levels_in(rows) - set(known):
        raise InputError(
            f"Column {preparation.columns[-1]!r} holds the mode {min(strangers)!r}, but the model "
            f"knows only {', '.join(map(repr, known))}. Identify again with these rows."
        )
    numbers = np.array([known.index(level) if level in known else np.nan for level in rows.levels])
    values = rows.values.copy()
    present = np.isfinite(values[-1])
    values[-1, present] = numbers[values[-1, present].astype(np.int64)]
    return rows._replace(values=values, levels=known)
