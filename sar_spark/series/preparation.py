"""How raw rows become the samples that the model sees."""

from __future__ import annotations

from dataclasses import dataclass

from sar_spark.model.arrays import Integers
from sar_spark.series.rows import FILE_STRIDE
from sar_spark.series.sampling import Sampling

WEEKEND_LEVELS = ("weekday", "weekend")


@dataclass(frozen=True)
class Preparation:
    """Lengths and times are in ticks."""

    sampling: Sampling
    columns: tuple[str, ...]  # y, each input, then the mode column if there is one
    inputs: int
    since: int | None = None
    until: int | None = None
    non_wear: int | None = None
    epoch: int | None = None
    summed: tuple[bool, ...] = ()  # for y and each input: an epoch takes the sum, not the mean
    transform: str | None = None
    levels: tuple[str, ...] = ()  # the known modes' labels

    @property
    def has_mode_column(self) -> bool:
        return len(self.columns) > 1 + self.inputs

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

    def written(self, time: Integers) -> Integers:
        """Times without the file numbers that keep files apart where there is no time column."""
        return time % self.file_stride if self.sampling.axis.form == "row" else time
