"""Exact zeros in Hamilton's filter. Without `RowTerms.zeros`, everything passes as it is.

y is 0 with the chance π of the row's logit. Otherwise it is the mode's Gaussian N(μ, σ²), raised to
0 where that is negative. With z = μ / σ:

    P(y = 0) = π + (1 − π) Φ(−z)            density of y > 0 = (1 − π) N(y; μ, σ²)
"""

import math
from typing import Any

from sar_spark.jit.compiled import inlined
from sar_spark.jit.lanes import decay, equal, erfc, exp, minimum, splat, sqrt
from sar_spark.switching.filters.layout import OFFSET, ZERO, Y

_LARGEST_LOGIT = 100.0  # no chance is ever quite 0
_ROOT_HALF, _PEAK = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)


@inlined
def is_zero(work: Any, terms: Any, row: int) -> Any:
    if terms is not None and terms.zeros.shape[1]:
        return equal(work.rows[row, Y], 0.0)
    return splat(0.0)


@inlined
def bonus(terms: Any) -> float:
    if terms is None:
        return 0.0
    return terms.zero_bonus


@inlined
def normal_below(z: Any) -> Any:
    """Φ(z)."""
    return 0.5 * erfc(z * -_ROOT_HALF)


@inlined
def _chances(work: Any, j: int, z: Any) -> Any:
    """π, 1 − π, Φ(−z) and φ(z)."""
    logit = minimum(work.term[ZERO, j], _LARGEST_LOGIT)
    odds = exp(0.0 - minimum(0.0 - logit, _LARGEST_LOGIT))
    rest = 1.0 / (1.0 + odds)
    return odds * rest, rest, normal_below(0.0 - z), _PEAK * decay(0.5 * z * z)


@inlined
def forward(work: Any, terms: Any, j: int, zero: Any, forecast: Any) -> Any:
    """Mode j's density, error and variance, from those of its Gaussian."""
    if terms is not None and terms.zeros.shape[1]:
        density, error, variance = forecast
        mean, deviation = work.term[OFFSET, j], sqrt(variance)
        chance, rest, below, height = _chances(work, j, mean / deviation)
        first = rest * (mean * (1.0 - below) + deviation * height)
        second = mean * first + rest * variance * (1.0 - below)
        density = rest * density + zero * (chance + rest * below)
        return density, error + mean - first, second - first * first
    return forecast


@inlined
def distribution(work: Any, terms: Any, j: int, gaussian: Any) -> Any:
    """Mode j's P(Y ≤ y), from that of its Gaussian."""
    if terms is not None and terms.zeros.shape[1]:
        chance, rest, _, _ = _chances(work, j, splat(0.0))
        return chance + rest * gaussian
    return gaussian


@inlined
def backward(work: Any, terms: Any, j: int, zero: Any, weight: Any, gaussian: Any) -> Any:
    """The derivatives of weight × log density by μ and by σ². It sets that by the logit.

    `gaussian` holds those of the Gaussian's log density, and 1 / σ².
    """
    by_mean, by_variance, precision = gaussian
    if terms is not None and terms.zeros.shape[1]:
        root, other = sqrt(precision), 1.0 - zero
        z = work.term[OFFSET, j] * root
        chance, rest, below, height = _chances(work, j, z)
        share = zero * rest / (chance + rest * below)
        work.by_term[ZERO, j] = weight * chance * (share * (1.0 - below) - other)
        by_mean = other * by_mean - share * height * root
        by_variance = other * by_variance + 0.5 * share * height * z * precision
    return weight * by_mean, weight * by_variance
