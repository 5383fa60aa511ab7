"""What counts show with no fit: many zeros, a skewed scale, and runs of 0 too long to be rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sar_spark.diagnostics.freedom import Freedom
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.model.arrays import Floats
from sar_spark.model.design import OUTPUT
from sar_spark.model.families import HURDLE
from sar_spark.model.spec import Spec
from sar_spark.model.transforms import untransform

MANY_ZEROS = 0.2
_SKEWED, _VARIED, _LARGE = 1.5, 0.75, 20  # the skew, the deviation over the mean, and a high count
_SLOW = 128  # samples
_EXCESS = 1.25  # times the long runs that the shorter ones lead one to expect


def laws_of(sample: ValidationSample, freedom: Freedom) -> list[Spec]:
    """Return the given spec with the family that y plainly has, on each scale that it may need."""
    spec, y = freedom.given, _values(sample)
    if sample.lowest < 0 or not np.ptp(y):
        return [spec]
    hurdle = replace(spec, family=HURDLE, intercept=True)
    if np.mean(y == 0) >= MANY_ZEROS and hurdle.is_feasible and freedom.allows(hurdle):
        spec = hurdle
    y = y.clip(max=np.quantile(y, 0.995))  # a spike is no skew
    is_skewed = np.mean((y - y.mean()) ** 3) > _SKEWED * y.std() ** 3
    logged = replace(spec.with_transform("log1p"), intercept=True)
    is_count = is_skewed and y.std() > _VARIED * y.mean() and y.max() >= _LARGE
    return [spec, logged] if is_count and freedom.allows(logged) else [spec]


def hides_rest(spec: Spec, sample: ValidationSample) -> bool:
    """Whether it has a cycle so slow that it would stand in for the modes of rest and activity."""
    periods = (sample.calendar.ticks(period) for period, _ in spec.cycles)
    return spec.family.has_zeros and any(ticks > _SLOW * sample.period for ticks in periods)


def with_shared_lags(spec: Spec) -> Spec:
    """Give the modes of a cohort's counts one rule for the lags, and other counts none.

    Rest has few values that are not 0, so each person's own rule for it would be all but a guess.
    """
    if not spec.family.has_zeros:
        return spec
    return replace(spec, common=(OUTPUT,) * bool(spec.pooled and spec.has_hidden_modes and spec.na))


def has_non_wear(sample: ValidationSample, samples: int) -> bool:
    """Whether runs of 0 of this length are far commoner than the tail of the shorter ones.

    That tail is taken as a power law, which dry spells and days with no sale stay below.
    """
    y = sample.spans.values[OUTPUT]
    if sample.lowest != 0 or np.mean(_values(sample) == 0) < MANY_ZEROS:
        return False
    is_zero = y == 0
    begins = is_zero & (~np.roll(is_zero, 1) | (sample.age == 0))
    lengths = np.bincount(np.cumsum(begins)[is_zero])
    (shorter, short, long), _ = np.histogram(lengths, [samples / 4, samples / 2, samples, np.inf])
    decay = (short + 1) / (shorter + 3)  # of their number, as their length doubles
    expected = (short + 1) * decay / (1 - decay) if decay < 1 else np.inf
    return bool(long > _EXCESS * expected + np.sqrt(expected))


def _values(sample: ValidationSample) -> Floats:
    return untransform(sample.spans.values[OUTPUT, sample.spans.owned_rows()], sample.transform)
