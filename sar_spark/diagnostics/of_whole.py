"""Tests of a model as a whole: does it explode, beat least squares, and suit these windows?"""

from __future__ import annotations

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.residuals import Residuals
from sar_spark.diagnostics.score_tests import Misfit, Scorer
from sar_spark.model.findings import Finding, Picture, Problem, misspecified
from sar_spark.model.response import poles

_GROWTH = 1.02  # in a sample. An integrator has 1, and its estimate a little more or less
_WORSE, _FAR_WORSE = 1.03, 1.25  # RMSE over that of least squares: if it is clear, and in any case


def stability(residuals: Residuals) -> Finding | None:
    """Whether a long forecast grows without bound. One unstable mode need not make it."""
    estimate, spec = residuals.parameters, residuals.spec
    if not spec.na:
        return None
    a = estimate.coefficients[:, spec.design.own_lags]
    radii = np.array([np.abs(poles(own)).max() for own in a])
    growth = radii.min()
    is_chain = not (spec.is_driven or spec.family.has_zeros)
    if is_chain and estimate.transition is not None and radii.max() > _GROWTH:
        companions = np.tile(np.eye(spec.na, k=-1), (len(a), 1, 1))
        companions[:, 0] = a
        step = np.einsum("ij,jab->jaib", estimate.transition, companions).reshape(a.size, a.size)
        growth = np.abs(np.linalg.eigvals(step)).max()
    if growth <= _GROWTH:
        return None
    picture = Picture(list(range(len(a))), radii.tolist(), [0.0] * len(a), 1.0)
    return misspecified(Problem.STABILITY, 0.0, picture, float(growth))


def forecasts(residuals: Residuals) -> Finding | None:
    """Test whether least squares on the same regressors has a clearly lower RMSE."""
    regressors = residuals.regressors / (
        np.abs(residuals.regressors).max(axis=1, keepdims=True) + 1e-300
    )
    linear = residuals.y - np.linalg.lstsq(regressors.T, residuals.y, rcond=None)[0] @ regressors
    own, theirs = np.nan_to_num(residuals.forecasts.error**2, nan=np.inf), linear**2
    excess, ratio = own - theirs, np.sqrt(own.mean() / theirs.mean())
    is_clear = excess.sum() > 3 * np.linalg.norm(excess)
    if ratio <= (_WORSE if is_clear else _FAR_WORSE) or residuals.windows < 20 * len(regressors):
        return None
    errors = float(np.sqrt(own.mean())), float(np.sqrt(theirs.mean()))
    return misspecified(Problem.FORECASTS, 0.0, pictures.pair(*errors), *errors)


def agreement(residuals: Residuals, problem: Problem) -> Finding | None:
    """Whether the likelihood of these windows has its maximum elsewhere."""
    misfit = disagreement(residuals, of_noises=problem is not Problem.WHOLE_DATA)
    if not misfit.rejects:
        return None
    return misspecified(
        problem, misfit.gain / residuals.windows, pictures.histogram(residuals.forecasts.score)
    )


def disagreement(residuals: Residuals, of_noises: bool) -> Misfit:
    """Return the largest misfit of the model's own coefficients and variances.

    With `of_noises` it also tests the split between the two noises, which shows in the error
    before.
    """
    forecasts, one = residuals.forecasts, np.ones((1, residuals.windows))
    misfits = [residuals.of_mean.own, Scorer(forecasts.by_variance, one).own]
    if of_noises:
        misfits.append(
            residuals.of_mean.of(residuals.lagged(residuals.by_row(forecasts.score), [1])).of()
        )
    return max(misfits, key=lambda found: found.z)
