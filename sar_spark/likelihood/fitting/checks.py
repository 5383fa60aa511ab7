"""The checks of every likelihood fit: of the maximum, and of its gain over simpler models."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.likelihood.optimising.optimiser import RIDGE, Optimum
from sar_spark.likelihood.regression import EXACT
from sar_spark.model.findings import Finding, Problem, unreliable, warning

NOT_CONVERGED = warning(Problem.NOT_CONVERGED)
AT_FLOOR = warning(Problem.AT_FLOOR)
COLLAPSED = unreliable(Problem.COLLAPSED)
COLLINEAR = unreliable(Problem.COLLINEAR)
UNINFORMED = warning(Problem.UNINFORMED)
NO_DYNAMICS = unreliable(Problem.NO_DYNAMICS)
NO_SWITCHING = unreliable(Problem.NO_SWITCHING)
SPARE_MODE = warning(Problem.SPARE_MODE)
SAME_KNOWN_MODES = warning(Problem.SAME_KNOWN_MODES)


def fit_findings(likelihood: Likelihood, optimum: Optimum) -> list[Finding]:
    """Return what is wrong with the maximum itself, such as a collapsed mode."""
    findings = [] if optimum.converged else [NOT_CONVERGED]
    counts = optimum.sums.counts[0]
    floored = likelihood.floored_modes(optimum.point) & (counts > 0.5)
    if (floored & (counts < 3 * likelihood.spec.width)).any():
        findings.append(COLLAPSED)
    elif floored.any() and likelihood.rounding > EXACT:
        findings.append(AT_FLOOR)
    linear = likelihood.blocks.places.coefficients.stop
    if is_collinear(likelihood):
        findings.append(COLLINEAR)
    elif linear and _singular(optimum.information[:linear, :linear]):
        findings.append(UNINFORMED)
    return findings


def gain_findings(
    likelihood: Likelihood, windows: int, over_white: float, gains: Callable[[int, float], bool]
) -> list[Finding]:
    """Check by BIC that the gains in log-likelihood over simpler models pay for the parameters.

    `over_white` is the gain over white noise. `gains(modes, needed)` tells whether the model gains
    that much over the best one with so many modes.
    """
    modes, price = likelihood.spec.modes, 0.5 * max(np.log(windows), 6.0)

    def pays(fewer: int) -> bool:
        extra = likelihood.free_parameters - likelihood.with_modes(fewer).free_parameters
        return gains(fewer, price * extra)

    family = likelihood.spec.family
    of_white = 1 + likelihood.spec.intercept + len(family.shape) + family.has_zeros
    dynamic = likelihood.free_parameters - of_white
    if over_white < price * max(dynamic, 1):
        return [NO_DYNAMICS]
    if modes > 1 and not pays(1):
        return [SAME_KNOWN_MODES if likelihood.spec.is_known else NO_SWITCHING]
    if modes > 2 and not likelihood.spec.is_known and not pays(modes - 1):
        return [SPARE_MODE]
    return []


def only_gain_findings(findings: Sequence[Finding]) -> list[Finding]:
    """Return those of the findings that `gain_findings` makes."""
    return [f for f in findings if f in (NO_DYNAMICS, NO_SWITCHING, SAME_KNOWN_MODES, SPARE_MODE)]


def is_collinear(likelihood: Likelihood) -> bool:
    """Return whether the regressors are collinear.

    Constant ones are left out, since a rare input may be constant in the sample alone.
    """
    _, scale = likelihood.regressor_units
    covariance = likelihood.spread.covariance / np.outer(scale, scale)
    varying = np.flatnonzero(covariance.diagonal() > 1e-20)
    return bool(len(varying)) and _singular(covariance[np.ix_(varying, varying)], least=0.0)


def _singular(matrix: np.ndarray, least: float = RIDGE) -> bool:
    diagonal = np.abs(matrix.diagonal())
    if diagonal.min() < least:
        return True
    correlation = matrix / np.sqrt(np.outer(diagonal, diagonal))
    return bool(np.abs(np.linalg.eigvalsh(correlation)).min() < 1e-11)
