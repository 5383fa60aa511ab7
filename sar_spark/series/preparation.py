"""The settings by which raw rows become the samples that the model sees. `prepare` applies them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.clock import DAY, HOUR, Bound, in_ticks
from sar_spark.series.openings import Openings
from sar_spark.series.rows import FILE_STRIDE, Rows
from sar_spark.series.sampling import LONGEST, Sampling
from sar_spark.series.series import Series

WEEKEND_LEVELS = ("weekday", "weekend")
BRIDGE = 10  # samples, unless --bridge is given
JITTER_EPOCHS = 32  # so far from a place where readings cross an epoch's start, they may too
_SILENT_EPOCHS, _SILENT_DAYS = 1000, 7  # with no event for longer than both, nothing was recorded
STUCK_LINK = 4  # a run of one value goes on where the next is at most so many samples later


class Cycle(NamedTuple):
    """A periodic term, such as the time of day, with so many pairs of cosine and sine."""

    period: int  # ticks
    harmonics: int


class StuckRule(NamedTuple):
    """Says when a run of one value counts as a stuck sensor."""

    samples: int  # a run of one value is stuck from this length on
    zeros: bool  # also one of zeros


class TextColumn(NamedTuple):
    """A categorical column, and where it lies among a row's values.

    Rows hold an indicator for each level but the first or, for known modes, the level's number.
    """

    name: str
    position: int
    levels: int
    is_numbered: bool = False

    def key(self, level: int) -> str:
        return f"{self.position}:{level}"

    def holds(self, level: int, values: Floats) -> np.ndarray:
        """Marks the rows that have this level."""
        if self.is_numbered:
            return values[-1] == level
        indicators = values[self.position : self.position + self.levels - 1]
        return indicators[level - 1] == 1 if level else (indicators == 0).all(axis=0)


@dataclass(frozen=True)
class Preparation:
    """All that a task must know to turn rows into samples. Lengths and times are in ticks.

    Lengths and times are in ticks.

    A series' values are the measured columns, the clock's offset if the axis has one, and then any
    known mode. Its times are instants, moved by `shift` so that epochs start with the clock's.
    """

    sampling: Sampling
    columns: tuple[str, ...]  # y, each input, the extras, then the mode column if there is one
    inputs: int
    since: Bound | None = None
    until: Bound | None = None
    non_wear: int | None = None
    epoch: int | None = None
    summed: tuple[bool, ...] = ()  # for each measured column: an epoch takes the sum, not the mean
    transform: str | None = None
    levels: tuple[str, ...] = ()  # the known modes' labels
    extras: int = 0  # covariates, then columns that only drive the switching
    cycles: tuple[Cycle, ...] = ()
    bridge: int = BRIDGE  # the longest gap, in samples, through which the filter carries on
    stuck: StuckRule | None = None
    has_series: bool = False  # a subject may have several
    repeats: str = "refuse"  # what becomes of rows that share a time but differ
    sides: tuple[tuple[int, ...], ...] = ()  # the columns of each joined input, that of y first
    texts: tuple[TextColumn, ...] = ()
    events: tuple[int, ...] = ()  # the columns that hold amounts at moments or over intervals
    zone: str | None = None  # of all the rows, if it is known by name
    openings: Openings | None = field(default=None, compare=False)  # once a pass has found them

    @property
    def measured(self) -> int:
        """The number of measured columns: y, the inputs and the extras."""
        return 1 + self.inputs + self.extras

    @property
    def has_mode_column(self) -> bool:
        return len(self.columns) > self.measured

    @property
    def width(self) -> int:
        """The number of columns in a series' values, before they are prepared."""
        return len(self.columns) + self.sampling.axis.has_offsets

    @property
    def added(self) -> list[int]:
        """The columns in which the rows of one time add up."""
        return sorted({*self.events, *range((1 + self.inputs) * (self.repeats == "sum"))})

    @property
    def without_a_row(self) -> Floats:
        """The measured values of an epoch that has no row: 0 for events, and else NaN."""
        return np.where(np.isin(np.arange(self.measured), self.events), 0.0, np.nan)

    @property
    def longest_silence(self) -> int:
        """The longest time between events of y that is filled with zeros; else 0."""
        if not (self.epoch and 0 in self.events):
            return 0
        days = _SILENT_DAYS * DAY * self.sampling.axis.is_clock
        return min(max(_SILENT_EPOCHS * self.epoch, days), LONGEST // 4)

    @property
    def epochs_follow_clock(self) -> bool:
        """Whether epochs are so long that they must start by the wearer's clock."""
        return self.sampling.axis.has_offsets and (self.epoch or 0) > HOUR

    @property
    def period(self) -> int:
        """The time from one prepared sample to the next."""
        return self.epoch or self.sampling.step

    @property
    def consecutive(self) -> tuple[int, int]:
        """The least and greatest distance of consecutive prepared samples."""
        if self.epoch:
            return self.epoch, self.epoch
        return self.sampling.shortest, self.sampling.longest

    @property
    def file_stride(self) -> int:
        """The time between files that have no time column. It is a whole number of epochs."""
        return -(-FILE_STRIDE // self.period) * self.period

    def written(self, time: Any) -> Any:
        """Returns times as the input has them.

        That undoes the business calendar, and the file numbers that keep files apart where there is
        no time column.
        """
        if self.sampling.workdays:
            return self.sampling.workdays.to_calendar(time)
        return time % self.file_stride if self.sampling.axis.form == "row" else time

    def offsets(self, series: Series | Rows) -> Floats | None:
        """Returns the column of the clock's offsets in seconds, or None if the axis has none."""
        return series.values[self.measured] if self.sampling.axis.has_offsets else None

    def with_offsets(self, series: Series, width: int) -> Series:
        """Adds offsets of 0 to rows that were stored on the clock, without any."""
        if len(series.values) >= width:
            return series
        return series._replace(values=np.insert(series.values, self.measured, 0.0, axis=0))

    def shift(self, offset: Floats | None) -> Any:
        """Returns the ticks to add to an instant to get the time of its row.

        The shift makes epochs start with the clock's hours and days, even in a zone such as
        India's.
        """
        if offset is None or not self.sampling.axis.has_offsets:
            return 0
        if self.epochs_follow_clock or self.sampling.workdays:
            return in_ticks(offset)
        return in_ticks(offset) % self.epoch if self.epoch and not HOUR % self.epoch else 0

    def ahead(self, offset: Floats | None) -> Any:
        """Returns the ticks to add to the time of a row to get the wearer's clock."""
        return 0 if offset is None else in_ticks(offset) - self.shift(offset)

    def clock(self, series: Series, rows: Any = slice(None)) -> Integers:
        """Returns the times of some rows as the wearer's clock showed them."""
        if (offset := self.offsets(series)) is None:
            return self.written(series.time[rows])  # type: ignore[no-any-return]
        return self.written(series.time[rows]) + self.ahead(offset[rows])  # type: ignore[no-any-return]

    def start_of(self, time: Integers, period: int) -> Integers:
        """Returns the start of each time's period, or its first workday. Offsets play no part."""
        written, workdays = self.written(time), self.sampling.workdays
        return (
            workdays.from_calendar(written - written % period)
            if workdays
            else time - written % period
        )

    def waves(self, clock: Integers) -> Floats:
        """Returns the cosine and sine of each harmonic of each cycle, as (waves, *clock.shape)."""
        waves = []
        for period, harmonics in self.cycles:
            first = turn = np.exp(2j * np.pi / period * (clock % period))
            for _ in range(harmonics):
                waves += [turn.real, turn.imag]
                turn = turn * first
        return np.array(waves).reshape(len(waves), *clock.shape)
