"""Reasons to doubt a likelihood fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sar_spark.model.estimate import Finding
from sar_spark.results import advice
from sar_spark.results.advice import advised
from sar_spark.switching.fitting.optimiser import RIDGE, Optimum
from sar_spark.switching.likelihood import Likelihood
from sar_spark.switching.regression import EXACT

NOT_CONVERGED = Finding(
    "warning",
    advised(
        "The likelihood fit did not converge.", *advice.SMALLER, advice.SELECT, advice.MORE_DATA
    ),
)
AT_FLOOR = Finding(
    "warning",
    advised(
        "A mode's variance is at the floor set by the data's resolution, so it describes repeated "
        "values.",
        advice.NON_WEAR,
        advice.SHORTER_NON_WEAR,
        advice.LONGER_EPOCH,
        advice.SHARED_VARIANCE,
    ),
)
COLLAPSED = Finding(
    "unreliable",
    advised(
        "A mode fits a handful of windows exactly.",
        advice.FEWER_MODES,
        advice.SHARED_VARIANCE,
        advice.MORE_DATA,
    ),
)
COLLINEAR = Finding(
    "unreliable",
    advised(
        "Some lags of y or of the inputs are exact combinations of others, so their effects "
        "cannot be told apart.",
        advice.LOWER_NA,
        *advice.LESS_INPUT,
    ),
)
UNINFORMED = Finding(
    "warning",
    advised(
        "The data say nothing about some coefficients, as when an input never varies within a "
        "mode or a mode never occurs; ignore those with huge standard errors.",
        advice.MORE_DATA,
        advice.FEWER_INPUTS,
        advice.NO_INPUT,
    ),
)
NO_DYNAMICS = Finding(
    "unreliable",
    advised(
        "The model predicts y no better than white noise does; check --y and --step.",
        *advice.OTHER_REGRESSORS,
    ),
)
NO_SWITCHING = Finding(
    "unreliable",
    advised(
        "The modes fit no better than a single linear model.",
        advice.ONE_MODE,
        advice.SELECT,
        advice.OWN_PAST,
    ),
)
SPARE_MODE = Finding(
    "warning",
    advised("The data are fitted as well with one mode fewer.", advice.FEWER_MODES, advice.SELECT),
)
SAME_KNOWN_MODES = Finding(
    "warning",
    advised(
        "The given modes fit no better than a single linear model.",
        advice.NO_GIVEN_MODES,
        advice.OWN_PAST,
    ),
)


def fit_findings(likelihood: Likelihood, optimum: Optimum) -> list[Finding]:
    """What the maximum itself shows."""
    findings = [] if optimum.converged else [NOT_CONVERGED]
    parameters, counts = likelihood.blocks.parameters(optimum.point), optimum.sums.counts[0]
    floored = (parameters.process + parameters.noise <= 1.01 * likelihood.floor) & (counts > 0.5)
    if (floored & (counts < 3 * likelihood.structure.width)).any():
        findings.append(COLLAPSED)
    elif floored.any() and likelihood.rounding > EXACT:
        findings.append(AT_FLOOR)
    linear = likelihood.blocks.first_variance
    if _collinear(likelihood):
        findings.append(COLLINEAR)
    elif linear and _singular(optimum.information[:linear, :linear]):
        findings.append(UNINFORMED)
    return findings


def gain_findings(
    likelihood: Likelihood, windows: int, over_white: float, over: Callable[[int], float]
) -> list[Finding]:
    """Whether the gains in log-likelihood over simpler models pay for the parameters, by BIC.

    `over(modes)` is the gain over the best model with that many modes.
    """
    modes, price = likelihood.structure.modes, 0.5 * max(np.log(windows), 6.0)

    def pays(fewer: int) -> bool:
        extra = likelihood.free_parameters - likelihood.with_modes(fewer).free_parameters
        return over(fewer) >= price * extra

    if over_white < price * max(likelihood.free_parameters - 1 - likelihood.structure.intercept, 1):
        return [NO_DYNAMICS]
    if modes > 1 and not pays(1):
        return [SAME_KNOWN_MODES if likelihood.known else NO_SWITCHING]
    if modes > 2 and not likelihood.known and not pays(modes - 1):
        return [SPARE_MODE]
    return []


def _collinear(likelihood: Likelihood) -> bool:
    """Among the regressors that vary: a rare input may be constant in the sample alone."""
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
