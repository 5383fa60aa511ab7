"""Tests of a model as a whole: does it explode, beat least squares, and suit these windows?"""

from __future__ import annotations

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.residuals import Residuals
from sar_spark.diagnostics.score_tests import Misfit, Scorer
from sar_spark.model.response import poles
from sar_spark.model.symptoms import Ailment, Symptom

_GROWTH = 1.02  # in a sample. An integrator has 1, and its estimate a little more or less
_WORSE, _FAR_WORSE = 1.03, 1.25  # RMSE over that of least squares: if it is clear, and in any case


def stability(left: Residuals) -> Symptom | None:
    """Whether a long forecast grows without bound. One unstable mode need not make it."""
    estimate, structure = left.estimate, left.structure
    if not structure.na:
        return None
    a = estimate.coefficients[:, structure.design.own_lags]
    radii = np.array([np.abs(poles(own)).max() for own in a])
    growth = radii.min()
    is_chain = not (structure.is_driven or structure.family == "hurdle")
    if is_chain and estimate.transition is not None and radii.max() > _GROWTH:
        companions = np.tile(np.eye(structure.na, k=-1), (len(a), 1, 1))
        companions[:, 0] = a
        step = np.einsum("ij,jab->jaib", estimate.transition, companions).reshape(a.size, a.size)
        growth = np.abs(np.linalg.eigvals(step)).max()
    if growth <= _GROWTH:
        return None
    picture = pictures.Picture(list(range(len(a))), radii.tolist(), [0.0] * len(a), 1.0)
    return Symptom(Ailment.STABILITY, 0.0, picture, (float(growth),))


def forecasts(left: Residuals) -> Symptom | None:
    regressors = left.regressors / (np.abs(left.regressors).max(axis=1, keepdims=True) + 1e-300)
    linear = left.y - np.linalg.lstsq(regressors.T, left.y, rcond=None)[0] @ regressors
    own, theirs = np.nan_to_num(left.forecasts.error**2, nan=np.inf), linear**2
    excess, ratio = own - theirs, np.sqrt(own.mean() / theirs.mean())
    is_clear = excess.sum() > 3 * np.linalg.norm(excess)
    if ratio <= (_WORSE if is_clear else _FAR_WORSE) or left.windows < 20 * len(regressors):
        return None
    errors = float(np.sqrt(own.mean())), float(np.sqrt(theirs.mean()))
    return Symptom(Ailment.FORECASTS, 0.0, pictures.pair(*errors), errors)


def agreement(left: Residuals, ailment: Ailment) -> Symptom | None:
    """Whether the likelihood of these windows has its maximum elsewhere."""
    misfit = disagreement(left, of_noises=ailment is not Ailment.WHOLE_DATA)
    if not misfit.rejects:
        return None
    return Symptom(ailment, misfit.gain / left.windows, pictures.histogram(left.forecasts.score))


def disagreement(left: Residuals, of_noises: bool) -> Misfit:
    """The split between the two noises, if it is tested too, shows in the error before."""
    forecasts, one = left.forecasts, np.ones((1, left.windows))
    misfits = [left.of_mean.own, Scorer(forecasts.by_variance, one).own]
    if of_noises:
        misfits.append(left.of_mean.of(left.lagged(left.by_row(forecasts.score), [1])).of())
    return max(misfits, key=lambda found: found.z)
