"""Refusing an input that is a few rows over and over, before it fills the memory.

Such rows pack to almost nothing, so a file's size gives no warning of them.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from sar_spark.errors import InputError
from sar_spark.model.arrays import Keys
from sar_spark.series.chunks import Parcel, concat_rows
from sar_spark.series.keys import block_keys, subject_keys
from sar_spark.series.rows import Rows, TimeAxis

# So many rows fit in memory, however often they repeat.
FEW_ROWS = 2**23
# With no time column, identical rows are samples. This is over a week of them at 100 Hz.
LONGEST_RUN = 2**26
# One row in 256 is drawn. Rows that are drawn four times on average occur about 1,000 times.
_DRAWN_SHARE, _MOST_DRAWS = 1 / 256, 4
# A draw has a fixed cost, which for each of many small files would be a tenth of the run.
_SMALL_BATCH, _DRAWN_TOGETHER = 2**11, 64


def watched(batches: Iterable[Rows], axis: TimeAxis) -> Iterator[Rows]:
    """The same batches, until they prove to be mostly repeats."""
    watch = RunWatch() if axis.form == "row" else RepeatWatch()
    for rows in batches:
        watch.add(rows)
        yield rows


class RepeatWatch:
    """Looks for subjects and times that recur, in a random sample, each time the rows double."""

    def __init__(self) -> None:
        self._rows, self._next_look = 0, FEW_ROWS
        self._drawn: list[Keys] = []
        self._small: list[Rows | Parcel] = []
        self._random = np.random.default_rng(0)

    def add(self, rows: Rows | Parcel) -> None:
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

    def _draw(self, rows: Rows | Parcel) -> None:
        count = len(rows.time)
        chosen = self._random.choice(count, self._random.binomial(count, _DRAWN_SHARE), False)
        time = rows.time[chosen].astype(np.int64) + (rows.origin if isinstance(rows, Parcel) else 0)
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


class RunWatch:
    """Counts the rows of consecutive batches that hold one row and nothing else."""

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
    """The subject and values that all the rows share, if they do."""
    bits = rows.values.view(np.int64)  # so that NaN equals NaN
    columns = *bits, rows.subject
    if all(column[-1] == column[0] and (column == column[0]).all() for column in columns):
        return rows.subjects[int(rows.subject[0])].as_py(), bits[:, 0].tobytes()
    return None
