"""Reasons to doubt a likelihood fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sar_spark.records import Finding
from sar_spark.switching.problem import Problem
from sar_spark.switching.search import RIDGE, Summit
from sar_spark.switching.windows import EXACT

NOT_CONVERGED = Finding(
    "warning",
    "The likelihood fit did not converge; try fewer --modes, lower --na and --nc, or --select.",
)
AT_FLOOR = Finding(
    "warning",
    "A mode's variance is at the floor set by the data's resolution, so it describes repeated "
    "values such as runs of zeros; try --non-wear, a longer --epoch or --shared-variance.",
)
COLLAPSED = Finding(
    "unreliable",
    "A mode fits a handful of windows exactly; try fewer --modes or --shared-variance.",
)
COLLINEAR = Finding(
    "unreliable",
    "Some lags of y or of the inputs are exact combinations of others, so their effects cannot be "
    "told apart; drop a --u or lower --na and --nc.",
)
UNINFORMED = Finding(
    "warning",
    "The data say nothing about some coefficients, as when an input never varies within a mode or "
    "a mode never occurs; ignore those with huge standard errors, or drop that --u.",
)
NO_DYNAMICS = Finding(
    "unreliable",
    "The model predicts y no better than white noise does; check --y, --u and --step.",
)
NO_SWITCHING = Finding(
    "unreliable",
    "The modes fit no better than a single linear model; try --modes 1 or --select.",
)
SPARE_MODE = Finding(
    "warning",
    "The data are fitted as well with one mode fewer; try fewer --modes or --select.",
)
SAME_KNOWN_MODES = Finding(
    "warning",
    "The given modes fit no better than a single linear model; try --modes 1 without --mode-by.",
)


def fit_findings(problem: Problem, summit: Summit) -> list[Finding]:
    """What the maximum itself shows."""
    findings = [] if summit.converged else [NOT_CONVERGED]
    parameters, counts = problem.layout.parameters(summit.point), summit.sums.counts[0]
    floored = (parameters.process + parameters.noise <= 1.01 * problem.floor) & (counts > 0.5)
    if (floored & (counts < 3 * problem.structure.width)).any():
        findings.append(COLLAPSED)
    elif floored.any() and problem.rounding > EXACT:
        findings.append(AT_FLOOR)
    linear = problem.layout.first_variance
    if _collinear(problem):
        findings.append(COLLINEAR)
    elif linear and _singular(summit.information[:linear, :linear]):
        findings.append(UNINFORMED)
    return findings


def gain_findings(
    problem: Problem, windows: int, over_white: float, over: Callable[[int], float]
) -> list[Finding]:
    """Whether the gains in log-likelihood over simpler models pay for the parameters, by BIC.

    `over(modes)` is the gain over the best model with that many modes.
    """
    modes, price = problem.structure.modes, 0.5 * max(np.log(windows), 6.0)

    def pays(fewer: int) -> bool:
        extra = problem.free_parameters - problem.with_modes(fewer).free_parameters
        return over(fewer) >= price * extra

    if over_white < price * max(problem.free_parameters - 1 - problem.structure.intercept, 1):
        return [NO_DYNAMICS]
    if modes > 1 and not pays(1):
        return [SAME_KNOWN_MODES if problem.known else NO_SWITCHING]
    if modes > 2 and not problem.known and not pays(modes - 1):
        return [SPARE_MODE]
    return []


def _collinear(problem: Problem) -> bool:
    """Among the regressors that vary: a rare input may be constant in the sample alone."""
    _, scale = problem.regressor_units
    covariance = problem.spread.covariance / np.outer(scale, scale)
    varying = np.flatnonzero(covariance.diagonal() > 1e-20)
    return bool(len(varying)) and _singular(covariance[np.ix_(varying, varying)], least=0.0)


def _singular(matrix: np.ndarray, least: float = RIDGE) -> bool:
    diagonal = np.abs(matrix.diagonal())
    if diagonal.min() < least:
        return True
    correlation = matrix / np.sqrt(np.outer(diagonal, diagonal))
    return bool(np.abs(np.linalg.eigvalsh(correlation)).min() < 1e-11)
