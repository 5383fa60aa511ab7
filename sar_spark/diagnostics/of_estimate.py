"""Checks that read nothing but an estimate, whatever its method: empty, alike and vague modes."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.findings import Finding, Problem, unreliable, warning
from sar_spark.model.parameters import Estimate, Parameters

# A mode is empty with fewer windows than this for each of its coefficients, or a share this small.
WINDOWS_PER_COEFFICIENT = 5
SMALLEST_SHARE = 1e-4
# Modes are one if no coefficient differs by this many standard errors, nor the variances this much.
DISTINCT_ERRORS = 3.0
DISTINCT_VARIANCES = 1.5
# In standard deviations of y for one of the regressor: the 95% interval is then about 1 wide.
LARGEST_USEFUL_ERROR = 0.25


def findings_of(estimate: Estimate, windows: int) -> list[Finding]:
    """Return the estimator's own findings and these, once the modes have their final numbers."""
    return [*estimate.findings, *_examine(estimate, windows)]


def _examine(estimate: Estimate, windows: int) -> Iterator[Finding]:
    empty, modes_are_known = _empty_modes(estimate, windows), estimate.spec.is_known
    for mode in empty:
        yield unreliable(Problem.EMPTY_KNOWN_MODE if modes_are_known else Problem.EMPTY_MODE, mode)
    active = [mode for mode in range(estimate.spec.modes) if mode not in empty]
    errors = _standard_errors(estimate)
    for one, other in () if modes_are_known else combinations(active, 2):
        if _are_alike(estimate, errors, one, other):
            yield unreliable(Problem.ALIKE_MODES, one, other)
    if errors is not None and estimate.spread is not None:
        varying = estimate.spec.design.varying
        useful = errors.coefficients[:, varying] * _natural_scale(estimate) <= LARGEST_USEFUL_ERROR
        if vague := [mode for mode in active if not useful[mode].all()]:
            yield warning(Problem.VAGUE_MODES, *vague)


def _empty_modes(estimate: Estimate, windows: int) -> list[int]:
    if estimate.share is None or estimate.spec.modes == 1:
        return []
    needed = WINDOWS_PER_COEFFICIENT * estimate.spec.width / windows
    return np.flatnonzero(estimate.share < max(min(needed, 0.1), SMALLEST_SHARE)).tolist()


def _standard_errors(estimate: Estimate) -> Parameters | None:
    if estimate.covariance is None:
        return None
    return estimate.with_vector(np.sqrt(np.abs(estimate.covariance.diagonal())))


def _are_alike(estimate: Estimate, errors: Parameters | None, one: int, other: int) -> bool:
    these, those = estimate.coefficients[[one, other]]
    allowed = 1e-6 * np.maximum(np.abs(these), np.abs(those))
    if errors is not None:
        allowed += DISTINCT_ERRORS * np.nan_to_num(
            np.hypot(*errors.coefficients[[one, other]]), posinf=0
        )
    if (np.abs(these - those) > allowed).any():
        return False
    zeros = estimate.zero_weights
    if zeros is not None and errors is not None and errors.zero_weights is not None:
        apart = np.abs(zeros[one] - zeros[other])
        if (apart > DISTINCT_ERRORS * np.hypot(*errors.zero_weights[[one, other]])).any():
            return False
    if estimate.process_variance is None:
        return True
    variances = estimate.total_variance[[one, other]]
    return bool(variances.max() <= DISTINCT_VARIANCES * variances.min())


def _natural_scale(estimate: Estimate) -> Floats:
    """Return each regressor's standard deviation over that of y."""
    assert estimate.spread is not None
    design, covariance = estimate.spec.design, estimate.spread.covariance
    if len(of_y := np.diag(covariance)[design.own_lags]):
        variance = of_y[0]
    else:
        slopes = estimate.coefficients[:, design.varying]
        process = 0 if estimate.process_variance is None else estimate.process_variance
        explained = np.einsum("mi,ij,mj->m", slopes, covariance, slopes)
        variance = np.max(explained + process) + estimate.noise_variance
    return np.sqrt(np.abs(np.diag(covariance))) / np.sqrt(max(variance, np.finfo(float).tiny))
