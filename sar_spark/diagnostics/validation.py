"""The validation sample: a bounded set of windows on which models are checked and compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from sar_spark.likelihood.recorded import origins_among
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.findings import Problem
from sar_spark.model.spans import Spans, pieces, thinned
from sar_spark.model.spec import Spec
from sar_spark.model.transforms import retransform

VALIDATION_WINDOWS, WIDE_WINDOWS = 20_000, 2**16
_LONGEST_PIECE, _FEWEST_PIECES, _CONTEXT = 512, 16, 64
_BLOCKS = 8  # of the windows in order of subject and time, dealt in turn to two halves
_ORIGINS = 2048
_RECENT = 256  # samples over which a drifting level is taken

# The regressors that stand for what no option gives a model.
PROBES = {Problem.PEOPLE: ("(subject's level)",), Problem.TREND: ("(recent level)", "(time)")}
# In a search, the level is the mean of all the subject's y. The earlier y alone are a rough guide
# at first, and modes would be spent on that.
_MEAN = "(subject's mean)"


class Calendar(Protocol):
    """What the checks need to know of the sample's time, which is counted in ticks."""

    @property
    def usual_periods(self) -> Sequence[int]:
        """The periods that are always tested, such as a day and a week."""

    def ticks(self, period: str) -> int:
        """Return the length of a period as `Spec.cycles` has it."""

    def name(self, ticks: int) -> str:
        """Return such a period for a length."""

    def waves(self, cycles: Sequence[tuple[str, int]]) -> Floats:
        """Return the waves (waves, rows). Raise InputError if the samples cannot show them."""


@dataclass(frozen=True, eq=False)
class ValidationSample:
    """Short pieces of many series, in two halves. Models that are compared share its windows."""

    spans: Spans  # over the measured columns
    lags: int  # of the structure whose windows they are
    tick: Integers  # (rows,) the time
    period: int  # ticks
    person: Integers  # (rows,) numbered in the order of the rows
    calendar: Calendar
    lowest: float  # of y, in all the data
    transform: str | None = None  # that y has been through

    @cached_property
    def people(self) -> int:
        return len(np.unique(self.person[self.spans.first]))

    @cached_property
    def half(self) -> Integers:
        """The half, 0 or 1, of each row. With many subjects, most lie wholly in one."""
        sizes = self.spans.sizes[np.argsort(self.spans.first)]
        block = (np.cumsum(sizes) - sizes) * _BLOCKS // sizes.sum()
        return block[self.piece] % 2

    @cached_property
    def piece(self) -> Integers:
        """For each row, the number of the span that owns its window."""
        return np.searchsorted(np.sort(self.spans.first)[1:], np.arange(len(self.tick)), "right")

    @cached_property
    def origins(self) -> Integers:
        """The rows from which every model forecasts several steps ahead, as far as it has them."""
        return np.unique(origins_among(self.spans, _ORIGINS)[0])

    @cached_property
    def gap_above_zero(self) -> float:
        y = self.spans.values[OUTPUT]
        return float(y[y > 0].min()) if (y > 0).any() else 0.0

    @cached_property
    def age(self) -> Integers:
        """For each row, how many come before it with no gap in time."""
        parted = (np.diff(self.person) != 0) | (np.abs(np.diff(self.tick) / self.period - 1) >= 0.5)
        return np.arange(len(self.tick)) - self._starts(parted)

    def length(self, samples: int) -> str:
        """Write a number of samples as a length of time."""
        return self.calendar.name(samples * self.period)

    def on_scale(self, transform: str | None) -> ValidationSample:
        """Return the same windows, with y under another transform."""
        if transform != self.transform and transform not in self._scales:
            values = self.spans.values.copy()
            values[OUTPUT] = retransform(values[OUTPUT], self.transform, transform)
            spans = self.spans._replace(values=values)
            self._scales[transform] = replace(self, spans=spans, transform=transform)
        return self._scales.get(transform, self)

    @cached_property
    def _scales(self) -> dict[str | None, ValidationSample]:
        return {}

    def spans_for(self, spec: Spec) -> Spans:
        """Return those of the windows that a spec has too, with all of its columns."""
        if spec.transform != self.transform:
            return self.on_scale(spec.transform).spans_for(spec)
        spans, count, means = self.spans, len(self.tick), spec.means_of(self.spans.values)
        for own in spec.smoothers.values():
            means[np.array(own.means) - spec.measured] += np.where(
                self.age + 1 < own.weights.shape[1], np.nan, 0.0
            )
        added = [means, self.calendar.waves(spec.cycles), *map(self._probe, spec.probes)]
        is_window = np.ones(count, bool) if spans.rank is None else np.diff(spans.rank) > 0
        for values, (nearest, farthest) in zip(
            [*spans.values, *means], spec.design.reach, strict=False
        ):
            absent = np.flatnonzero(~np.isfinite(values))
            for lag in range(nearest, farthest + 1):
                is_window[absent[absent + lag < count] + lag] = False
        rank = np.append(0, np.cumsum(is_window))
        earliest = rank[np.minimum(spans.start + max(self.lags, spec.lags), spans.stop)]
        low, high = np.maximum(rank[spans.first], earliest), rank[spans.stop]
        kept = low < high
        spans = spans._replace(values=np.vstack([spans.values, *added]), rank=rank).select(kept)
        start, stop = spans.rows(earliest[kept]) - spec.lags, spans.rows(high[kept] - 1) + 1
        known = spans.known if spec.is_known else None
        spans = spans._replace(origin=np.where(spans.opens, start, -1), known=known)
        return spans._replace(start=start, first=spans.rows(low[kept]), stop=stop, end=stop)

    @cached_property
    def levels(self) -> Floats:
        """The mean (1, rows) of the subject's earlier y, which stands for its level."""
        return self._mean_since(self._starts(np.diff(self.person) != 0))[None]

    @cached_property
    def drift(self) -> Floats:
        """The mean of the recent y, and the time since the subject's first row (2, rows)."""
        is_new = np.diff(self.person) != 0
        run = self._starts(is_new | (np.diff(self.tick) > _RECENT * self.period))
        recent = self._mean_since(np.maximum(run, np.arange(len(run)) - _RECENT))
        return np.array([recent, (self.tick - self.tick[self._starts(is_new)]) / self.period])

    def _probe(self, name: str) -> Floats:
        if name == _MEAN:
            last = np.searchsorted(self.person, self.person, "right") - 1
            return self.levels[0, last]
        if name in PROBES[Problem.PEOPLE]:
            return self.levels[0]
        return self.drift[PROBES[Problem.TREND].index(name)]

    def _starts(self, parted: np.ndarray) -> Integers:
        """Return, for each row, the first row of its stretch."""
        return np.maximum.accumulate(np.append(False, parted) * np.arange(len(self.tick)))

    def _mean_since(self, first: Integers) -> Floats:
        y = self.spans.values[OUTPUT]
        present = np.isfinite(y)
        low, usual, high = np.quantile(y[present], [0.002, 0.5, 0.998])
        sums = np.append(0, np.cumsum(np.where(present, y.clip(low, high) - usual, 0)))
        counts = np.append(0, np.cumsum(present))
        return usual + (sums[:-1] - sums[first]) / np.maximum(counts[:-1] - counts[first], 1)


def with_levels(spec: Spec) -> Spec:
    """Return the spec pooled, with the regressor that stands for each subject's level."""
    return replace(spec, pooled=True, intercept=True, probes=(_MEAN,))


def validation_spans(sample: Spans, spec: Spec, windows: int = VALIDATION_WINDOWS) -> Spans:
    """Return about so many of a run's sampled windows in short pieces, with the read columns."""
    few = thinned(sample, windows, spec.lags)
    length = int(np.clip(few.windows // _FEWEST_PIECES, 1, _LONGEST_PIECE))
    cut = pieces(few, length, spec.lags, _CONTEXT)
    return cut._replace(values=cut.values[: spec.measured])
