"""A reader's batches, counted and put on the run's own time line."""

from collections.abc import Iterable, Iterator

import numpy as np

from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.intervals import spread
from sar_spark.series.matching import leading
from sar_spark.series.preparation import Preparation
from sar_spark.series.repeats import watched
from sar_spark.series.rows import FILE_STRIDE, Rows, take_rows
from sar_spark.series.stats import Tally
from sar_spark.series.zones import in_ticks


def admit(batches: Iterable[Rows], preparation: Preparation, tally: Tally) -> Iterator[Rows]:
    """Count the rows, keep those in the time range, and number their known modes alike."""
    for rows in watched(batches, preparation.sampling.axis):
        tally.count_read(rows)
        rows = in_columns(rows, preparation)
        if preparation.since or preparation.until:
            inside = np.flatnonzero(in_range(rows.time, preparation.offsets(rows), preparation))
            tally.counts["outside"] += len(rows.time) - len(inside)
            rows = take_rows(rows, inside)
        if preparation.sampling.axis.form == "row" and preparation.file_stride != FILE_STRIDE:
            file, place = np.divmod(rows.time, FILE_STRIDE)
            rows = rows._replace(time=file * preparation.file_stride + place)
        if (offset := preparation.offsets(rows)) is not None:
            # A few nanoseconds keep the two passes of a repeated hour apart.
            apart = (offset // 900 + 200).astype(np.int64) * preparation.epochs_follow_clock
            rows = rows._replace(time=rows.time + preparation.shift(offset) + apart)
        if preparation.sampling.workdays:
            rows = _on_workdays(rows, preparation, tally)
        if len(rows.time):
            yield with_known_modes(rows, preparation)


def in_columns(rows: Rows, preparation: Preparation) -> Rows:
    """With all that is known of a row among its values, and so safe to shuffle or to store.

    After the offset comes the file, where rows add up. `merge_repeats` takes that out again.
    """
    if rows.length is not None and preparation.epoch:
        rows = spread(rows, preparation)
    hidden = [0.0 if rows.offset is None else rows.offset] * preparation.sampling.axis.has_offsets
    hidden += [float(rows.file)] * bool(preparation.added)
    if not (lacking := hidden[: len(preparation.columns) + len(hidden) - len(rows.values)]):
        return rows
    measured, rest = np.split(rows.values, [preparation.measured])
    lines = [np.broadcast_to(line, len(rows.time)) for line in lacking]
    return rows._replace(values=np.vstack([measured, *lines, rest]), offset=None)


def in_range(time: Integers, offset: Floats | None, preparation: Preparation) -> np.ndarray:
    """Of the times as a reader gives them."""
    time = time % FILE_STRIDE if preparation.sampling.axis.form == "row" else time
    clock, inside = time + in_ticks(offset), np.ones(len(time), np.bool_)
    if since := preparation.since:
        inside &= (time if since.is_instant else clock) >= since.tick
    if until := preparation.until:
        inside &= (time if until.is_instant else clock) < until.tick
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
