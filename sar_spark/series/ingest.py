"""The first step after a reader: counts its batches and puts them on the run's time line.

It also refuses an input that is a few rows over and over, before that fills the memory. Such rows
compress to almost nothing, so a file's size gives no warning of them.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats, Integers, Keys
from sar_spark.series.chunks import PackedRows, concat_rows
from sar_spark.series.clock import describe_time, in_ticks
from sar_spark.series.keys import block_keys, subject_keys
from sar_spark.series.matching import has_output_row
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import FILE_STRIDE, Rows, TimeAxis, take_rows
from sar_spark.series.series import expand
from sar_spark.series.stats import ReadStats

MOST_EPOCHS = 100_000  # of one event
# So many rows fit in memory, however often they repeat.
FEW_ROWS = 2**23
# With no time column, identical rows are samples. This is over a week of them at 100 Hz.
LONGEST_RUN = 2**26
# One row in 256 is drawn. Rows that are drawn four times on average occur about 1,000 times.
_DRAWN_SHARE, _MOST_DRAWS = 1 / 256, 4
# A draw has a fixed cost, which for each of many small files would be a tenth of the run.
_SMALL_BATCH, _DRAWN_TOGETHER = 2**11, 64


def ingest(batches: Iterable[Rows], preparation: Preparation, stats: ReadStats) -> Iterator[Rows]:
    """Counts the rows, keeps those in the time range, and numbers their known modes alike."""
    for rows in refusing_repeats(batches, preparation.sampling.axis):
        stats.count_read(rows)
        rows = with_hidden_columns(rows, preparation)
        if preparation.since or preparation.until:
            inside = np.flatnonzero(in_range(rows.time, preparation.offsets(rows), preparation))
            stats.counts["outside"] += len(rows.time) - len(inside)
            rows = take_rows(rows, inside)
        if preparation.sampling.axis.form == "row" and preparation.file_stride != FILE_STRIDE:
            file, place = np.divmod(rows.time, FILE_STRIDE)
            rows = rows._replace(time=file * preparation.file_stride + place)
        if (offset := preparation.offsets(rows)) is not None:
            # A few nanoseconds keep the two passes of a repeated hour apart.
            apart = (offset // 900 + 200).astype(np.int64) * preparation.epochs_follow_clock
            rows = rows._replace(time=rows.time + preparation.shift(offset) + apart)
        if preparation.sampling.workdays:
            rows = _on_workdays(rows, preparation, stats)
        if len(rows.time):
            yield with_known_modes(rows, preparation)


def with_hidden_columns(rows: Rows, preparation: Preparation) -> Rows:
    """Moves all that is known of a row into its values, so that it can be shuffled or stored.

    The clock's offset follows the measured columns. Where rows add up, the file's number follows
    that, until `deduplicate` takes it out again.
    """
    if rows.length is not None and preparation.epoch:
        rows = spread_events(rows, preparation)
    hidden = [0.0 if rows.offset is None else rows.offset] * preparation.sampling.axis.has_offsets
    hidden += [float(rows.file)] * bool(preparation.added)
    if not (lacking := hidden[: len(preparation.columns) + len(hidden) - len(rows.values)]):
        return rows
    measured, rest = np.split(rows.values, [preparation.measured])
    lines = [np.broadcast_to(line, len(rows.time)) for line in lacking]
    return rows._replace(values=np.vstack([measured, *lines, rest]), offset=None)


def in_range(time: Integers, offset: Floats | None, preparation: Preparation) -> np.ndarray:
    """Marks the times, as a reader gives them, that lie between `--since` and `--until`."""
    time = time % FILE_STRIDE if preparation.sampling.axis.form == "row" else time
    clock, inside = time + in_ticks(offset), np.ones(len(time), np.bool_)
    if since := preparation.since:
        inside &= (time if since.is_instant else clock) >= since.tick
    if until := preparation.until:
        inside &= (time if until.is_instant else clock) < until.tick
    return inside


def _on_workdays(rows: Rows, preparation: Preparation, stats: ReadStats) -> Rows:
    """Drops and counts the rows on days off, and moves the rest to the business calendar.

    Such a row shows that the calendar is wrong, unless it belongs to a joined input.
    """
    workdays = preparation.sampling.workdays
    assert workdays is not None
    off = ~workdays.contains(rows.time)
    refuting = int(
        np.count_nonzero(off & has_output_row(rows.values) if preparation.sides else off)
    )
    stats.counts.update(days_off=refuting, unmatched_joined=int(off.sum()) - refuting)
    rows = take_rows(rows, np.flatnonzero(~off))
    return rows._replace(time=workdays.from_calendar(rows.time))


def levels_in(rows: Rows) -> set[str]:
    """Returns the labels that the mode column really holds."""
    modes = rows.values[-1]
    return {rows.levels[int(code)] for code in np.unique(modes[np.isfinite(modes)])}


def with_known_modes(rows: Rows, preparation: Preparation) -> Rows:
    """Renumbers the mode column, if there is one, as the model's modes are numbered."""
    if not preparation.has_mode_column:
        return rows
    known = preparation.levels
    if unknown := levels_in(rows) - set(known):
        raise InputError(
            f"Column {preparation.columns[-1]!r} holds the mode {min(unknown)!r}, but the model "
            f"knows only {', '.join(map(repr, known))}. Identify again with these rows."
        )
    numbers = np.array([known.index(level) if level in known else np.nan for level in rows.levels])
    values = rows.values.copy()
    present = np.isfinite(values[-1])
    values[-1, present] = numbers[values[-1, present].astype(np.int64)]
    return rows._replace(values=values, levels=known)


def spread_events(rows: Rows, preparation: Preparation) -> Rows:
    """Shares out amounts over intervals among the epochs that they cover, with a row for each.

    An event's first row is at its start, and keeps the other columns.
    """
    assert rows.length is not None
    epoch, events = preparation.period, list(preparation.events)
    length = np.where(np.isfinite(rows.values[events]).any(axis=0), rows.length, 0)
    start = rows.time + preparation.shift(rows.offset)
    first, last = start // epoch, (start + (length - 1).clip(min=0)) // epoch
    if (last - first).max(initial=0) > MOST_EPOCHS:
        when = describe_time(int(start[np.argmax(last - first)]), preparation.sampling.axis)
        raise InputError(
            f"The event at {when} lasts over the limit of {MOST_EPOCHS:,} epochs. Correct its end "
            "or, if that stands for none, name it with --missing."
        )
    source, number = np.repeat(np.arange(len(start)), last - first + 1), expand(first, last + 1)
    start, length = start[source], length[source]
    low, high = np.maximum(number * epoch, start), np.minimum((number + 1) * epoch, start + length)
    pieces = take_rows(rows, source)
    amounts = pieces.values[events] * np.where(length > 0, (high - low) / length.clip(min=1), 1)
    pieces.values[: preparation.measured, low > start] = np.nan
    pieces.values[events] = amounts
    return pieces._replace(time=pieces.time + low - start, length=None)


def refusing_repeats(batches: Iterable[Rows], axis: TimeAxis) -> Iterator[Rows]:
    """Passes the batches on, and raises an InputError once they prove to be mostly repeats."""
    watch = ConstantRunDetector() if axis.form == "row" else RepeatDetector()
    for rows in batches:
        watch.add(rows)
        yield rows


class RepeatDetector:
    """Refuses an input whose subjects and times mostly recur.

    It keeps a random sample of the rows, and looks at it each time their number doubles.
    """

    def __init__(self) -> None:
        self._rows, self._next_look = 0, FEW_ROWS
        self._drawn: list[Keys] = []
        self._small: list[Rows | PackedRows] = []
        self._random = np.random.default_rng(0)

    def add(self, rows: Rows | PackedRows) -> None:
        self._rows += len(rows.time)
        if len(rows.time) < _SMALL_BATCH:
            self._small.append(rows)
        else:
            self._draw(rows)
        is_due = self._rows >= self._next_look
        if self._small and (is_due or len(self._small) == _DRAWN_TOGETHER):
            self._draw(concat_rows(self._small))
            self._small = []
        if is_due:
            self._look()

    def _draw(self, rows: Rows | PackedRows) -> None:
        count = len(rows.time)
        chosen = self._random.choice(count, self._random.binomial(count, _DRAWN_SHARE), False)
        time = rows.time[chosen].astype(np.int64) + (
            rows.origin if isinstance(rows, PackedRows) else 0
        )
        self._drawn.append(block_keys(subject_keys(rows.subjects)[rows.subject[chosen]], time))

    def _look(self) -> None:
        drawn = np.sort(np.concatenate(self._drawn))  # many times faster than np.unique
        self._drawn, self._next_look = [drawn], 2 * self._rows
        if len(drawn) > _MOST_DRAWS * (1 + np.count_nonzero(drawn[1:] != drawn[:-1])):
            raise InputError(
                f"Most of {self._rows:,} rows repeat the subject and time of others, past the "
                "limit of about 1,000 copies of a row. Remove the repeats, or check --time and "
                "--subject."
            )


class ConstantRunDetector:
    """Refuses an input with no time column that is one row repeated without end."""

    def __init__(self) -> None:
        self._row: tuple[str, bytes] | None = None
        self._run = 0

    def add(self, rows: Rows) -> None:
        if not len(rows.time):
            return
        row = _only_row(rows)
        self._run = len(rows.time) + (self._run if row == self._row else 0) if row else 0
        self._row = row
        if self._run > LONGEST_RUN:
            raise InputError(
                f"One row is repeated more than {LONGEST_RUN:,} times in a row, which is the limit "
                "where there is no time column. Remove the repeats or, if they are true samples, "
                "give them a time column."
            )


def _only_row(rows: Rows) -> tuple[str, bytes] | None:
    """Returns the subject and values that all the rows share, or None if they differ."""
    bits = rows.values.view(np.int64)  # so that NaN equals NaN
    columns = *bits, rows.subject
    if all(column[-1] == column[0] and (column == column[0]).all() for column in columns):
        return rows.subjects[int(rows.subject[0])].as_py(), bits[:, 0].tobytes()
    return None
