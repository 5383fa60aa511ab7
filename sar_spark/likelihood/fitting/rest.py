"""Keeps rest and activity as the modes of counts, where the highest maximum would lose them.

A lag of 0 can keep any mode at 0, through the odds of a zero or through x[k] = x[k-1]. A wrong
model then spends its modes on the shape of the noise and on repeats, for a slight gain.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from sar_spark.likelihood.fitting.mode_values import mode_values
from sar_spark.likelihood.fitting.multistart import (
    STARTS_PER_MODE,
    Maximum,
    Multistart,
    looks_right,
)
from sar_spark.likelihood.optimising.optimiser import Optimiser
from sar_spark.likelihood.optimising.starts import own_starts
from sar_spark.model.arrays import Floats

_SLIGHT_LOSS = 0.1  # of log score
_WELL_APART, _LARGE_SHARE = 2 / 3, 0.1
# In standard deviations of y: the noise of a mode that only repeats, and the least in the race.
_NARROW, _WIDE = 0.1, 0.25
_NEAR_ONE = 0.1  # the distance of Σ a


def with_rest_and_activity(search: Multistart, found: Maximum) -> tuple[Multistart, Maximum]:
    """Return the search and its maximum, or a slightly lower one whose modes mean more.

    In that one the odds of a zero do not follow the lags of y, and the starts race with wide modes.
    """
    spec = search.optimiser.likelihood.spec
    competes = spec.family.has_zeros and spec.na and spec.has_hidden_modes and not spec.by_state
    if not competes or looks_right(found.optimum):
        return search, found
    repeats, apart = _has_repeats(search, found.optimum.point), _zeros_apart(search, found)
    if not repeats and apart >= _WELL_APART:
        return search, found
    other = Multistart.of(search.optimiser.filter.spans, replace(spec, zeros_follow_lags=False))
    for point in _wide_maxima(other):
        if _has_repeats(other, point):
            continue
        plainer = other.near(other.optimiser.race(point[None])[0][0])
        if found.against_linear.log_score - plainer.against_linear.log_score > _SLIGHT_LOSS:
            break
        if not _has_repeats(other, plainer.optimum.point):
            is_better = repeats or _zeros_apart(other, plainer) > apart
            return (other, plainer) if is_better else (search, found)
    return search, found


def _wide_maxima(search: Multistart) -> Iterator[Floats]:
    """Yield the maxima on a few windows, in the order that they have while all modes are wide."""
    likelihood, few = search.optimiser.likelihood, search.optimiser.few
    wide = replace(likelihood, rounding=max(likelihood.rounding, _WIDE**2 * search.few.y.var()))
    starts = own_starts(wide, search.few, STARTS_PER_MODE * (likelihood.spec.modes - 1))
    for point in Optimiser(wide, few).race(starts)[0]:
        yield Optimiser(likelihood, few).race(point[None])[0][0]


def _has_repeats(search: Multistart, point: Floats) -> bool:
    """Return whether a mode only says that the value repeats."""
    likelihood = search.optimiser.likelihood
    estimate = likelihood.estimate(point)
    carried = estimate.coefficients[:, estimate.spec.design.own_lags].sum(axis=1)
    is_narrow = likelihood.variances(point) < _NARROW**2 * search.few.y.var()
    return bool((is_narrow & (np.abs(carried - 1) < _NEAR_ONE)).any())


def _zeros_apart(search: Multistart, found: Maximum) -> float:
    """Return how far the larger modes' shares of zeros differ."""
    optimiser = search.optimiser
    estimate = optimiser.likelihood.estimate(found.optimum.point)
    values = mode_values(estimate, optimiser.few, optimiser.few.windows)
    are_large = found.optimum.sums.counts[0] >= _LARGE_SHARE * optimiser.windows
    return float(np.ptp([own.zeros for own in compress(values, are_large) if own] or [0.0]))
