"""Exact zeros in Hamilton's filter. Without `RowTerms.zeros`, everything passes as it is.

y is 0 with the probability π of the row's logit. Otherwise it is the mode's Gaussian N(μ, σ²),
or 0 where that is below the cut: 0, or half a step if y is rounded. With z = (μ − cut) / σ:

    P(y = 0) = π + (1 − π) Φ(−z)            density of y > 0 = (1 − π) N(y; μ, σ²)
"""

from typing import Any

from sar_spark._jit.lanes import equal, exp, minimum, sqrt
from sar_spark.likelihood.filters.intervals import normal_tail
from sar_spark.likelihood.filters.layout import Y
from sar_spark.likelihood.filters.workspace import Workspace

_LARGEST_LOGIT = 100.0  # no probability is ever quite 0


def is_zero(work: Workspace, row: Any) -> Any:
    return equal(work.rows[row, Y], 0.0) if work.variant.zeros else 0.0


def bonus(work: Workspace) -> Any:
    """Return what is added to the log probability of a zero. See `RowTerms.zero_bonus`."""
    return work.terms.zero_bonus if work.variant.zeros else 0.0


def _probabilities(work: Workspace, j: Any) -> Any:
    """Return mode j's π and 1 − π."""
    logit = minimum(work.zero[j], _LARGEST_LOGIT)
    odds = exp(0.0 - minimum(0.0 - logit, _LARGEST_LOGIT))
    rest = 1.0 / (1.0 + odds)
    return odds * rest, rest


def forward(work: Workspace, j: Any, zero: Any, forecast: Any) -> Any:
    """Return mode j's density, error and variance, from those of its Gaussian."""
    if not work.variant.zeros:
        return forecast
    density, error, variance = forecast
    mean, deviation, cut = work.offset[j], sqrt(variance), work.terms.zero_cut
    (excess, rest), (below, height) = _probabilities(work, j), normal_tail((mean - cut) / deviation)
    first = rest * (mean * (1.0 - below) + deviation * height)
    second = mean * first + rest * (variance * (1.0 - below) + cut * deviation * height)
    density = rest * density + zero * (excess + rest * below)
    return density, error + mean - first, second - first * first


def distribution(work: Workspace, j: Any, gaussian: Any) -> Any:
    """Return mode j's P(Y ≤ y), from that of its Gaussian."""
    if not work.variant.zeros:
        return gaussian
    excess, rest = _probabilities(work, j)
    return excess + rest * gaussian


def backward(work: Workspace, j: Any, zero: Any, weight: Any, gaussian: Any) -> Any:
    """Return the derivatives of weight × log density by μ and by σ², and set that by the logit.

    `gaussian` holds those of the Gaussian's log density, and 1 / σ.
    """
    by_mean, by_variance, root = gaussian
    if work.variant.zeros:
        z, other = (work.offset[j] - work.terms.zero_cut) * root, 1.0 - zero
        (excess, rest), (below, height) = _probabilities(work, j), normal_tail(z)
        share = zero * rest / (excess + rest * below)
        work.by_zero[j] = weight * excess * (share * (1.0 - below) - other)
        by_mean = other * by_mean - share * height * root
        by_variance = other * by_variance + 0.5 * share * height * z * root * root
    return weight * by_mean, weight * by_variance
