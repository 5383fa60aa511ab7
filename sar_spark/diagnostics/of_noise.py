"""Tests for noise that is not of the model's family."""

from __future__ import annotations

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.residuals import Residuals, normal_below
from sar_spark.diagnostics.score_tests import REJECTS
from sar_spark.model.design import OUTPUT
from sar_spark.model.findings import Finding, Problem, misspecified

_FAR = 3.0, 4.0, 5.0, 6.0  # normal scores beyond which the windows are counted
_MANY = 0.02  # of the windows, for one value
_HANDFUL = 3  # windows for each coefficient
_NEAR = 5  # values beside an end of the range
# The share of a mode of spikes, and its probability of lasting
_RARE, _VERY_RARE, _BRIEF = 0.15, 0.05, 0.6


def tails(residuals: Residuals) -> Finding | None:
    """Test whether too many errors are far out, or a mode is there only to hold them."""
    scores = residuals.forecasts.score
    gain = max(_excess(np.abs(scores), limit) for limit in _FAR)
    if 2 * gain < REJECTS**2 and not holds_outliers(residuals):
        return None
    return misspecified(Problem.TAILS, gain / residuals.windows, pictures.histogram(scores))


def _excess(sizes: np.ndarray, limit: float) -> float:
    """Return the Poisson log-likelihood ratio of the count beyond the limit."""
    count, expected = np.count_nonzero(sizes > limit), 2 * normal_below(-limit) * len(sizes)
    return float(count * np.log(count / expected) - count + expected) if count > expected else 0.0


def holds_outliers(residuals: Residuals) -> bool:
    """Whether some mode is next to empty, or is brief and rare or a wider copy of another."""
    estimate = residuals.parameters
    transition = estimate.transition
    if (
        not residuals.spec.has_hidden_modes
        or estimate.process_variance is None
        or transition is None
    ):
        return False
    variances, share = estimate.total_variance, residuals.forecasts.after.mean(axis=1)
    if (
        share.min() * residuals.windows < _HANDFUL * residuals.spec.width
    ):  # which it may fit exactly
        return True
    if ((share < _VERY_RARE) & (transition.diagonal() < _BRIEF)).any():  # of one size and sign
        return True
    wide = int(variances.argmax())
    if variances[wide] < 1.5 * variances.min() or transition[wide, wide] > share[wide] + _BRIEF:
        return False
    coefficients = estimate.steady_coefficients
    apart = (((coefficients - coefficients[wide]) @ residuals.regressors) ** 2).mean(1)
    return bool(share[wide] < _RARE or np.delete(apart, wide).min() < 0.1 * variances[wide])


def zeros(residuals: Residuals) -> Finding | None:
    """Test whether exact zeros are far commoner than any other value, or are a count's floor."""
    share = float(np.mean(residuals.y == 0))
    if share < _MANY or share * residuals.windows < 10:
        return None
    next_most = (
        np.unique(residuals.y[residuals.y != 0], return_counts=True)[1].max(initial=0)
        / residuals.windows
    )
    if residuals.y.min() < 0 and share < 3 * next_most:
        return None
    # These windows are the beginnings of blocks, so the share to tell is that of all sampled rows.
    sampled = residuals.spans.values[OUTPUT]
    told = float(np.mean(sampled[np.isfinite(sampled)] == 0))
    return misspecified(Problem.ZEROS, share, pictures.pair(told, next_most), told)


def saturation(residuals: Residuals) -> Finding | None:
    """Test whether y piles up at its highest or its lowest value, other than 0."""
    values, counts = np.unique(residuals.y, return_counts=True)
    for end, near in (-1, counts[-_NEAR - 1 : -1]), (0, counts[1 : _NEAR + 1]):
        share = float(counts[end] / residuals.windows)
        is_common = share >= _MANY and counts[end] > max(10, 3 * near.max(initial=0))
        if values[end] and len(near) == _NEAR and is_common:
            picture = pictures.pair(share, near.max() / residuals.windows)
            return misspecified(Problem.SATURATION, share, picture, share, float(values[end]))
    return None
