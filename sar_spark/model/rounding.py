"""A recorded y stands for an interval: all that rounds to it, on the model's scale too.

A score is that interval's probability, divided by its width in y's own units. For whole numbers
that is the probability itself, and as the step shrinks it becomes the density. So scores of any
family and transform can be compared, and a value that repeats earns no more than certainty.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.spans import Spans
from sar_spark.model.transforms import TRANSFORMS, log_derivative, retransform, untransform

_LOOKED_AT = 2**13  # windows
_USUAL = 0.9  # of the values, which set the step; the rest may be interpolated
_COARSE = 0.03  # of the windows, which repeat the value before or are 0
_ALIKE = 2e-7  # of a value, and of the spread: means of the same readings differ in the last digits
_EXACTLY_WHOLE = 1e6  # beyond it, a transform and its inverse blur the digits that tell
_NARROW = 1e-4  # a step, relative to the value, over which a transform is straight


class Rounding(NamedTuple):
    """How y was recorded. With the defaults, a score is a density on the model's scale."""

    step: float = 0.0  # between neighbouring values, in y's own units; 0 if it is not seen
    is_coarse: bool = False  # a mode may be narrower than a step, so its density will not do
    transform: str | None = None
    ceiling: float = 0.0  # a round value that y all but never reaches; 0 if it is not known

    @property
    def variance(self) -> float:
        """The part of the measurement's variance that rounding makes, where that is constant."""
        return 0.0 if self.transform else self.step**2 / 12

    @property
    def zero_cut(self) -> float:
        """The value, on the model's scale, below which y is recorded as 0."""
        return float(self.ends(np.zeros(1))[1][0]) if self.is_coarse else 0.0

    @property
    def top(self) -> float:
        """The ceiling on the model's scale. A mode that is seldom left could else grow for ever."""
        return float(retransform(np.array(self.ceiling or np.inf), None, self.transform))

    def ends(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the ends of each value's interval less the value, on the model's scale."""
        half = self.step / 2
        if not self.transform:
            return np.full(y.shape, -half), np.full(y.shape, half)
        forward, own = TRANSFORMS[self.transform], untransform(y, self.transform)
        with np.errstate(all="ignore"):
            above = np.fmax(forward(own + half) - y, 0.0)
            # The lowest value's interval may reach beyond the transform's range.
            return np.fmax(forward(own - half) - y, -3 * above), above

    def log_slope(self, y: Floats, has_zeros: bool) -> Floats:
        """Return what takes each score from the model's scale to y's own units.

        With `has_zeros` a zero's score is a probability, which has yet to be divided by the step.
        """
        slope = log_derivative(y, self.transform)
        if self.transform and self.is_coarse:
            below, above = self.ends(y)
            is_wide = self.step > _NARROW * np.abs(untransform(y, self.transform))
            slope[is_wide] = np.log((above - below)[is_wide] / self.step)
        return np.where(y == 0, -np.log(self.step or 1.0), slope) if has_zeros else slope


def rounding_of(sample: Spans, transform: str | None) -> Rounding:
    """Find the step of y, and whether it is coarse. The family plays no part."""
    rows = sample.owned_rows()
    rows = rows[:: -(-len(rows) // _LOOKED_AT)]
    y, before = sample.values[OUTPUT, rows], sample.values[OUTPUT, np.maximum(rows - 1, 0)]
    others = untransform(y[y != 0], transform)
    if not len(others) or 2 * len(distinct := _counted(others)[0]) > len(others):
        step = _whole_step(others)
    else:
        step = spacing_of(others) if len(distinct) > 1 else abs(distinct[0])
    repeats = np.abs(untransform(y, transform) - untransform(before, transform)) < _NARROW * step
    is_coarse = step > 0 and np.mean(repeats | (y == 0)) >= _COARSE
    return Rounding(float(f"{step:.9g}"), bool(is_coarse), transform, _ceiling(others))


def _ceiling(y: Floats) -> float:
    """Return twice the 99.9th percentile, to one digit, so that it is no one person's value."""
    return float(f"{max(2 * np.quantile(y, 0.999), 0.0):.1g}") if len(y) else 0.0


def _whole_step(y: Floats) -> float:
    """Return the step of whole numbers, which shows though few of them repeat; else 0."""
    y = y[np.abs(y) < _EXACTLY_WHOLE]
    if (np.abs(y - y.round()) > _ALIKE).any():
        return 0.0
    return float(np.gcd.reduce(np.diff(y.round()).astype(np.int64)))


def spacing_of(y: Floats) -> float:
    """Return the spacing of the usual values around the most repeated one, or 0 if none repeats.

    That is where a mode can collapse onto one value, and after a transform such as log1p the
    spacing there is far from the smallest one.
    """
    values, counts = _counted(y)
    if len(values) < 2 or counts.max() < 3:
        return 0.0
    others = np.sort(counts)[-2::-1]
    is_usual = counts >= others[np.searchsorted(others.cumsum(), _USUAL * others.sum())]
    values, peak = values[is_usual], int(counts[is_usual].argmax())
    return float(np.diff(values[max(peak - 2, 0) : peak + 3]).min())


def _counted(y: Floats) -> tuple[Floats, Integers]:
    """Return the distinct values, and how often each comes."""
    if not len(y := np.sort(y)):
        return y, np.zeros(0, np.int64)
    spread = y[-1] - y[0]
    least = _ALIKE * np.clip(np.abs(y), _ALIKE * (y[-1 - len(y) // 10] - y[len(y) // 10]), spread)
    firsts = np.flatnonzero(np.diff(y, prepend=-np.inf) > least)
    return y[firsts], np.diff(firsts, append=len(y))
