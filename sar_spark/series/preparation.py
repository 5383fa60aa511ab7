"""How raw rows become the samples that the model sees."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.rows import FILE_STRIDE
from sar_spark.series.sampling import Sampling

WEEKEND_LEVELS = ("weekday", "weekend")
BRIDGE = 10  # samples, unless --bridge is given
STUCK_LINK = 4  # a run of one value goes on where the next is at most so many samples later


class Cycle(NamedTuple):
    period: int  # ticks
    harmonics: int


class StuckRule(NamedTuple):
    samples: int  # a run of one value is stuck from this length on
    zeros: bool  # also one of zeros


class TextColumn(NamedTuple):
    """The rows hold an indicator of each value but the first or, of known modes, their numbers."""

    name: str
    position: int
    levels: int
    is_numbered: bool = False

    def key(self, level: int) -> str:
        return f"{self.position}:{level}"

    def holds(self, level: int, values: Floats) -> np.ndarray:
        if self.is_numbered:
            return values[self.position] == level
        indicators = values[self.position : self.position + self.levels - 1]
        return indicators[level - 1] == 1 if level else (indicators == 0).all(axis=0)


@dataclass(frozen=True)
class Preparation:
    """Lengths and times are in ticks."""

    sampling: Sampling
    columns: tuple[str, ...]  # y, each input, the extras, then the mode column if there is one
    inputs: int
    since: int | None = None
    until: int | None = None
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

    @property
    def measured(self) -> int:
        return 1 + self.inputs + self.extras

    @property
    def has_mode_column(self) -> bool:
        return len(self.columns) > self.measured

    @property
    def period(self) -> int:
        """The distance of the prepared samples."""
        return self.epoch or self.sampling.step

    @property
    def consecutive(self) -> tuple[int, int]:
        """The least and greatest distance of consecutive prepared samples."""
        if self.epoch:
            return self.epoch, self.epoch
        return self.sampling.shortest, self.sampling.longest

    @property
    def file_stride(self) -> int:
        """With no time column, the distance of files: whole epochs, so that each begins one."""
        return -(-FILE_STRIDE // self.period) * self.period

    def written(self, time: Any) -> Any:
        """Times as the input has them: on the calendar, and without the file numbers that keep
        files apart where there is no time column."""
        if self.sampling.workdays:
            return self.sampling.workdays.on_the_clock(time)
        return time % self.file_stride if self.sampling.axis.form == "row" else time

    def start_of(self, time: Integers, period: int) -> Integers:
        """Where the period of each time begins, or the first workday in it."""
        written, workdays = self.written(time), self.sampling.workdays
        return (
            workdays.closed_up(written - written % period) if workdays else time - written % period
        )

    def waves(self, time: Integers) -> Floats:
        """(waves, *time.shape): the cosine and the sine of each harmonic of each cycle."""
        waves = []
        for period, harmonics in self.cycles:
            first = turn = np.exp(2j * np.pi / period * (self.written(time) % period))
            for _ in range(harmonics):
                waves += [turn.real, turn.imag]
                turn = turn * first
        return np.array(waves).reshape(len(waves), *time.shape)
