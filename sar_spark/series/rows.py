"""`Rows`, the batch that every reader yields, and `TimeAxis`, which says what its times mean."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sar_spark.model.arrays import Floats, Integers

# Joins the parts of a subject that several columns name.
PART_SEPARATOR = "\x1f"
# In a label, what follows this is the series, and what comes before it the subject.
SERIES_SEPARATOR = "\x1e"

# With no time column, time is file number * FILE_STRIDE + the row's place in its series.
FILE_STRIDE = 2**40

NANOSECONDS = 10**9

# SAS transport files write 0 in a way that some programs read as 16**-65, and then round.
SAS_ZERO = 5.39e-79, 5.41e-79

MOST_LISTED = 20  # values of a column, in a message


@dataclass(frozen=True)
class TimeAxis:
    """What the int64 times in `Rows` mean, and how they were written.

    form       one tick is            written as
    row        one row                nothing: the order of each file
    index      1                      a whole number
    seconds    a nanosecond           a decimal number of seconds
    timestamp  a nanosecond           a date and time
    unix       since 1970             a number, of which one is `unit` ticks

    clock      dates are              and the wearer's clock is
    local      the clock's            that time; the instant is not known
    written    the same               that time, with any offset dropped
    utc        instants               not known
    offset     instants               ahead by the offset that is written, unless all are 0
    zone       instants               that of a zone which the user has stated
    """

    form: Literal["row", "index", "seconds", "timestamp", "unix"]
    unit: int = 1  # ticks in one unit of a numeric time column
    clock: Literal["local", "written", "utc", "offset", "zone"] = "local"

    @property
    def is_instant(self) -> bool:
        return self.clock not in ("local", "written")

    @property
    def has_offsets(self) -> bool:
        return self.clock in ("offset", "zone")

    @property
    def is_clock(self) -> bool:
        return self.form in ("timestamp", "unix")

    @property
    def counts_nanoseconds(self) -> bool:
        return self.form not in ("row", "index")


@dataclass
class Remarks:
    """What a reader reports about a batch beside its rows, such as those that it left out."""

    counts: Counter[str] = field(default_factory=Counter)  # as in `ReadStats.counts`
    # Some values of each column in which a condition found no match.
    values: dict[str, set[str]] = field(default_factory=dict)
    # The rows of each label that a table of subjects lacks, by the table's side and the label.
    unmatched_labels: Counter[tuple[int, str]] = field(default_factory=Counter)


def first_and_last(values: Iterable[str]) -> list[str]:
    """Returns the first few values and the last, sorted by value if all are numbers.

    Where there are more than a message lists, the result has one more, which shows that.
    """
    ordered = sorted(values)
    with suppress(ValueError):
        ordered = sorted(ordered, key=float)
    return ordered if len(ordered) <= MOST_LISTED else [*ordered[:MOST_LISTED], ordered[-1]]


def are_sas_zeros(values: Floats) -> NDArray[np.bool_]:
    return (values > SAS_ZERO[0]) & (values < SAS_ZERO[1])


class Rows(NamedTuple):
    """Rows in any order. A missing value is NaN or infinite; time and subject are never missing."""

    subjects: pa.StringArray  # distinct labels, some maybe unused; [""] with no subject column
    subject: NDArray[np.int32]  # (rows,) index into `subjects`
    time: Integers  # (rows,) ticks
    values: Floats  # (columns, rows), C order: y, the inputs, the extras, then any mode column
    levels: tuple[str, ...] = ()  # the mode column's labels, which its values index
    unplaced: int = 0  # further rows that were read but have no time or no subject
    remarks: Remarks | None = None
    offset: Floats | None = None  # (rows,) seconds that the wearer's clock is ahead of `time`
    length: Integers | None = None  # (rows,) ticks that each event lasts
    file: int = 0  # tells the rows of one file from those of another


def take_rows(rows: Rows, chosen: np.ndarray) -> Rows:
    """Returns the rows at the given indices, with only the labels that they use."""
    subject = rows.subject[chosen]
    used = np.zeros(len(rows.subjects), np.bool_)
    used[subject] = True
    codes = np.cumsum(used, dtype=np.int32) - 1
    return Rows(
        rows.subjects.take(np.flatnonzero(used)),
        codes[subject],
        rows.time[chosen],
        rows.values.take(chosen, axis=1),
        rows.levels,
        offset=None if rows.offset is None else rows.offset[chosen],
        length=None if rows.length is None else rows.length[chosen],
        file=rows.file,
    )
