"""Tests for noise that is not of the model's family."""

from __future__ import annotations

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.forecasts import normal_below
from sar_spark.diagnostics.residuals import Residuals
from sar_spark.diagnostics.score_tests import REJECTS
from sar_spark.model.symptoms import Ailment, Symptom

_FAR = 3.0, 4.0, 5.0, 6.0  # normal scores beyond which the windows are counted
_MANY = 0.02  # of the windows, for one value
_HANDFUL = 3  # windows for each coefficient
_NEAR = 5  # values beside an end of the range
_RARE, _VERY_RARE, _BRIEF = (
    0.15,
    0.05,
    0.6,
)  # the share of a mode of spikes, and its chance of lasting


def tails(left: Residuals) -> Symptom | None:
    """Too many errors are far out, or a mode seems to be there only to hold them."""
    if left.structure.family != "gaussian":
        return None
    scores = left.forecasts.score
    gain = max(_excess(np.abs(scores), limit) for limit in _FAR)
    if 2 * gain < REJECTS**2 and not holds_outliers(left):
        return None
    return Symptom(Ailment.TAILS, gain / left.windows, pictures.histogram(scores))


def _excess(sizes: np.ndarray, limit: float) -> float:
    """The Poisson log-likelihood ratio of the count beyond the limit."""
    count, expected = np.count_nonzero(sizes > limit), 2 * normal_below(-limit) * len(sizes)
    return float(count * np.log(count / expected) - count + expected) if count > expected else 0.0


def holds_outliers(left: Residuals) -> bool:
    """Whether some mode is next to empty, or is brief and rare or a wider copy of another."""
    estimate = left.estimate
    process, transition = estimate.process_variance, estimate.transition
    if not left.has_hidden_modes or process is None or transition is None:
        return False
    variances, share = process + estimate.noise_variance, left.forecasts.after.mean(axis=1)
    if share.min() * left.windows < _HANDFUL * left.structure.width:  # which it may fit exactly
        return True
    if ((share < _VERY_RARE) & (transition.diagonal() < _BRIEF)).any():  # of one size and sign
        return True
    wide = int(variances.argmax())
    if variances[wide] < 1.5 * variances.min() or transition[wide, wide] > share[wide] + _BRIEF:
        return False
    apart = (((estimate.coefficients - estimate.coefficients[wide]) @ left.regressors) ** 2).mean(1)
    return bool(share[wide] < _RARE or np.delete(apart, wide).min() < 0.1 * variances[wide])


def zeros(left: Residuals) -> Symptom | None:
    """Exact zeros are far more than any other value, or are the floor of a count."""
    share = float(np.mean(left.y == 0))
    if left.structure.family == "hurdle" or share < _MANY or share * left.windows < 10:
        return None
    next_most = np.unique(left.y[left.y != 0], return_counts=True)[1].max(initial=0) / left.windows
    if left.y.min() < 0 and share < 3 * next_most:
        return None
    return Symptom(Ailment.ZEROS, share, pictures.pair(share, next_most), (share,))


def saturation(left: Residuals) -> Symptom | None:
    """The highest or the lowest value, if it is not 0, is far more common than those next to it."""
    values, counts = np.unique(left.y, return_counts=True)
    for end, near in (-1, counts[-_NEAR - 1 : -1]), (0, counts[1 : _NEAR + 1]):
        share = float(counts[end] / left.windows)
        is_common = share >= _MANY and counts[end] > max(10, 3 * near.max(initial=0))
        if values[end] and len(near) == _NEAR and is_common:
            picture = pictures.pair(share, near.max() / left.windows)
            return Symptom(Ailment.SATURATION, share, picture, (share, float(values[end])))
    return None
