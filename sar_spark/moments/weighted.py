"""The weighted estimator: the generalised method of moments, over the modes' own coefficients."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.diagnostics import JTest
from sar_spark.model.findings import Finding, Problem, unreliable, warning
from sar_spark.model.parameters import Estimate
from sar_spark.model.spec import Noise
from sar_spark.moments import checks, monomials
from sar_spark.moments.algebraic import fit_algebraic
from sar_spark.moments.conditions import (
    MIN_FOLDS,
    Corrected,
    conditions_at,
    j_test,
    solve_errors,
    whitener,
)
from sar_spark.moments.least_squares import minimise
from sar_spark.moments.matrix import CorrectedMatrix
from sar_spark.moments.noise import correct, family_cumulants, moments_of, rescale, stated_cumulants
from sar_spark.moments.noise_search import AT_BOUND
from sar_spark.moments.polynomial import polynomial_of
from sar_spark.moments.standard import ROUNDING, StandardTable

ROUNDS = 3  # of new weights, so that little is left of the start's error in them
FOLDS_PER_CONDITION = 2
OTHER_STARTS = ("laplace", "uniform", "exponential")  # for free noise

PLAIN_WEIGHTS = warning(Problem.PLAIN_WEIGHTS)
NO_CONVERGENCE = unreliable(Problem.WEIGHTED_NOT_CONVERGED)
UNDETERMINED = unreliable(Problem.UNDETERMINED)
NEGATIVE_VARIANCE = unreliable(Problem.NEGATIVE_VARIANCE)


class Inference(NamedTuple):
    """The sampling errors of a solution, and its J test. Either is None if it cannot be had."""

    errors: Floats | None  # (unknowns, folds)
    test: JTest | None


class Objective:
    """The conditions as a function of the unknowns: the modes, then what is open of the noise."""

    def __init__(self, table: StandardTable, noise: Noise) -> None:
        spec = table.spec
        self.table, self.noise = table, noise
        self.order, self.coefficients = 2 * spec.modes, spec.modes * spec.width
        self.stated = stated_cumulants(noise, self.order)
        self.pairs = monomials.products(len(table.scale) + 1, spec.modes, spec.modes)
        self.instruments = table.basis(np.arange(len(self.pairs))).vectors.T
        needed = max(FOLDS_PER_CONDITION * len(self.instruments), 2 * MIN_FOLDS)
        self.has_enough_folds = len(table.counts) >= needed

    def unknowns_of(self, start: Estimate, family: str) -> Floats:
        """Return the unknowns of a starting estimate, which assumed noise of this family."""
        modes = self.table.coefficient_map().to_standard(start.coefficients).ravel()
        if self.stated is not None:
            return modes
        variance = start.noise_variance / self.table.output_scale**2
        if self.noise.family == "free":
            return np.append(modes, family_cumulants(family, self.order, variance)[0][2:])
        return np.append(modes, variance)

    def cumulants(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Return the noise's cumulants, and their derivatives by its unknowns."""
        if self.stated is not None:
            return rescale(self.stated, 1 / self.table.output_scale), np.zeros((self.order + 1, 0))
        if self.noise.family == "free":
            slopes = np.eye(self.order + 1)[:, 2:]
            return slopes @ unknowns[self.coefficients :], slopes
        return family_cumulants(self.noise.family, self.order, unknowns[-1])

    def evaluate(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Return the conditions and their Jacobian."""
        cumulants, slopes = self.cumulants(unknowns)
        corrected = correct(self.table.means[:, None], self.table.spec, cumulants)[:, 0]
        found = conditions_at(self.table, unknowns[: self.coefficients], corrected)
        jacobian = np.hstack([found.by_modes, found.by_cumulants @ slopes])
        return self.instruments @ found.values, self.instruments @ jacobian

    def moments(self, unknowns: Floats) -> Corrected:
        return Corrected.of(self.table, self.cumulants(unknowns)[0])

    def errors(self, unknowns: Floats) -> Floats:
        """Return the sampling errors (conditions, folds) of the conditions."""
        moments = self.moments(unknowns)
        found = conditions_at(self.table, unknowns[: self.coefficients], moments.means)
        return self.instruments @ found.operator @ moments.errors

    def weights(self, unknowns: Floats) -> Floats:
        """Return a root of the weight matrix: with few folds, that of two-stage least squares."""
        if self.has_enough_folds:
            return whitener(self.errors(unknowns))
        gram = self.instruments @ self.table.means[self.pairs] @ self.instruments.T
        values, vectors = np.linalg.eigh(gram)
        return whitener(vectors * np.sqrt(np.abs(values)))

    def improve(self, unknowns: Floats) -> tuple[Floats, bool]:
        """Return the minimum under the weights at `unknowns`, and whether it was reached."""
        weights = self.weights(unknowns)

        def residuals(point: Floats) -> tuple[Floats, Floats]:
            values, jacobian = self.evaluate(point)
            return weights @ values, weights @ jacobian

        return minimise(residuals, unknowns)

    def infer(self, unknowns: Floats) -> Inference:
        values, jacobian = self.evaluate(unknowns)
        errors, weights = self.errors(unknowns), self.weights(unknowns)
        solved = solve_errors(weights @ jacobian, weights @ errors)
        if solved is not None and self.has_enough_folds:
            solved *= _jackknife_factors(weights @ values, weights @ jacobian, weights @ errors)
        return Inference(solved, j_test(values, jacobian, errors))


def _jackknife_factors(values: Floats, jacobian: Floats, errors: Floats) -> Floats:
    """Return how much more each fold moves the estimate when it is also left out of the weights.

    Weights fitted to these same folds hide their errors, most of all those of a fold with a rare
    large value. The arguments are whitened.
    """
    spare = np.linalg.svd(jacobian)[0][:, jacobian.shape[1] :].T
    own = spare @ errors
    return (1 - spare @ values @ own) / np.maximum(1 - np.square(own).sum(axis=0), ROUNDING)


def fit_weighted(matrix: CorrectedMatrix, noise: Noise, start: Estimate) -> Estimate:
    """Refine `fit_algebraic`'s estimate, weighting each condition by what the folds say of it.

    Under the family "free" the noise's moments m2 … m2n are unknowns, and its mean is zero. Strong
    noise that is far from Gaussian misleads the start, so a doubtful fit is tried from others.
    """
    objective = Objective(matrix.table, noise)
    best = _refine(objective, start, noise.family)
    if noise.family == "free" and objective.has_enough_folds:
        for family in OTHER_STARTS:
            if best.findings:
                other = fit_algebraic(matrix, noise._replace(family=family))
                best = min(best, _refine(objective, other, family), key=_rank)
    return best


def _rank(estimate: Estimate) -> tuple[bool, float]:
    """Return a key that sorts the better of two estimates first.

    J is rounded, so that of two starts that reach one minimum the first is always kept.
    """
    grave = any(finding.severity == "unreliable" for finding in estimate.findings)
    test = estimate.diagnostics.j_test
    return grave, round(test.statistic, 0) if test else np.inf


def _refine(objective: Objective, start: Estimate, family: str) -> Estimate:
    """Return the weighted estimate that one start leads to."""
    standard, noise = objective.table, objective.noise
    spec, scale = standard.spec, standard.output_scale
    unknowns, converged = objective.unknowns_of(start, family), True
    if not _is_exact(start):  # otherwise there is no error to weigh
        for _ in range(ROUNDS if objective.has_enough_folds else 1):
            unknowns, converged = objective.improve(unknowns)
    inference = objective.infer(unknowns)

    count, errors = objective.coefficients, inference.errors
    modes = unknowns[:count].reshape(start.coefficients.shape)
    coefficients, root = standard.to_data_units(modes, None if errors is None else errors[:count])
    cumulants, noise_moments = objective.stated, start.noise_moments
    roots = {} if root is None else {"equations": root}
    if cumulants is None:
        cumulants = rescale(objective.cumulants(unknowns)[0], scale)
        cumulants[2] = max(cumulants[2], 0)
        if noise.family == "free":
            noise_moments = moments_of(cumulants)[1:]
        if errors is not None:
            roots["noise"] = errors[count] * scale**2
    findings = _findings(objective, unknowns, inference, start)
    estimate = Estimate.of_one_output(
        spec,
        coefficients,
        noise_variance=float(cumulants[2]),
        process_variance=np.zeros(spec.modes),
        noise_moments=noise_moments,
        polynomial=polynomial_of(coefficients, spec),
        spread=start.spread,
        findings=findings if converged else [*findings, NO_CONVERGENCE],
        diagnostics=replace(start.diagnostics, j_test=inference.test),
    )
    return estimate.with_errors(**roots) if roots else estimate


def _is_exact(start: Estimate) -> bool:
    spectrum = start.diagnostics.spectrum
    assert spectrum is not None
    return not start.noise_variance and spectrum[-1] <= ROUNDING * spectrum[0]


def _findings(
    objective: Objective, unknowns: Floats, inference: Inference, start: Estimate
) -> list[Finding]:
    """Return the findings. The start's checks are made anew, at this estimate's noise."""
    if _is_exact(start):
        return list(start.findings)
    table, count, errors = objective.table, objective.coefficients, inference.errors
    variance = objective.cumulants(unknowns)[0][2]
    negative = variance < 0 and (
        errors is None or -variance > checks.CLEAR_GAP * np.linalg.norm(errors[count])
    )
    largest_std = (objective.noise.max_std or np.inf) / table.output_scale
    rules = {
        AT_BOUND: objective.stated is None and max(variance, 0) ** 0.5 >= largest_std,
        UNDETERMINED: errors is None and len(table.counts) >= MIN_FOLDS,
        NEGATIVE_VARIANCE: negative,
        PLAIN_WEIGHTS: not objective.has_enough_folds,
    }
    basis = table.basis(monomials.veronese_terms(table.spec))
    modes = unknowns[:count].reshape(start.coefficients.shape)
    fit = checks.Fitted(modes, None if errors is None else errors[:count], variance, exact=False)
    return checks.data_findings(table, fit) or [
        *checks.null_space_findings(table, basis, objective.moments(unknowns), exact=False),
        *checks.noise_findings(table, objective.noise, fit),
        *checks.findings_where(rules),
        *(checks.j_findings(inference.test) if inference.test else []),
    ]
