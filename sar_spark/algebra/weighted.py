"""The weighted estimator: the generalised method of moments, over the modes' own coefficients."""

from typing import NamedTuple

import numpy as np

from sar_spark.algebra import checks, monomials
from sar_spark.algebra.conditions import (
    MIN_FOLDS,
    Corrected,
    JTest,
    conditions_at,
    j_test,
    solve_errors,
    whitener,
)
from sar_spark.algebra.least_squares import minimise
from sar_spark.algebra.noise import correct, family_cumulants, moments_of, rescale, stated_cumulants
from sar_spark.algebra.polynomial import polynomial_of
from sar_spark.algebra.search import AT_BOUND
from sar_spark.algebra.standard import ROUNDING, StandardTable
from sar_spark.algebra.table import MomentTable
from sar_spark.records import Estimate, Finding, Floats, Noise

ROUNDS = 3  # of new weights, so that little is left of the start's error in them
FOLDS_PER_CONDITION = 2

PLAIN_WEIGHTS = Finding(
    "warning",
    "The data span too few time blocks to estimate the best weights, so plainer ones were used: "
    "give more data, lower --modes, --na or --nc, or try --method likelihood.",
)
NO_CONVERGENCE = Finding(
    "unreliable",
    "The weighted fit did not converge: lower --modes, --na or --nc, or try --method likelihood.",
)
UNDETERMINED = Finding(
    "unreliable",
    "The moment conditions do not determine all the unknowns: lower --modes, --na or --nc, or "
    "name a --noise family.",
)
NEGATIVE_VARIANCE = Finding(
    "unreliable",
    "The moments call for a negative noise variance, so the model does not hold: try another "
    "--noise, or --method likelihood.",
)


class Inference(NamedTuple):
    errors: Floats | None  # (unknowns, folds)
    test: JTest | None


class Problem:
    """The conditions as a function of the unknowns: the modes, then what is open of the noise."""

    def __init__(self, table: StandardTable, noise: Noise) -> None:
        structure = table.structure
        self.table, self.noise = table, noise
        self.order, self.coefficients = 2 * structure.modes, structure.modes * structure.width
        self.stated = stated_cumulants(noise, self.order)
        self.pairs = monomials.products(len(table.scale) + 1, structure.modes, structure.modes)
        self.instruments = table.basis(np.arange(len(self.pairs))).vectors.T
        needed = max(FOLDS_PER_CONDITION * len(self.instruments), 2 * MIN_FOLDS)
        self.has_enough_folds = len(table.counts) >= needed

    def unknowns_of(self, start: Estimate) -> Floats:
        modes = self.table.from_data_units(start.coefficients).ravel()
        if self.stated is not None:
            return modes
        higher = np.zeros(self.order - 2 if self.noise.family == "free" else 0)
        return np.concatenate([modes, [start.noise_variance / self.table.output_scale**2], higher])

    def cumulants(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The noise's cumulants, and their derivatives by its unknowns."""
        if self.stated is not None:
            return rescale(self.stated, 1 / self.table.output_scale), np.zeros((self.order + 1, 0))
        if self.noise.family == "free":
            slopes = np.eye(self.order + 1)[:, 2:]
            return slopes @ unknowns[self.coefficients :], slopes
        return family_cumulants(self.noise.family, self.order, unknowns[-1])

    def evaluate(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The conditions and their Jacobian."""
        cumulants, slopes = self.cumulants(unknowns)
        corrected = correct(self.table.means[:, None], self.table.structure, cumulants)[:, 0]
        found = conditions_at(self.table, unknowns[: self.coefficients], corrected)
        jacobian = np.hstack([found.by_modes, found.by_cumulants @ slopes])
        return self.instruments @ found.values, self.instruments @ jacobian

    def moments(self, unknowns: Floats) -> Corrected:
        return Corrected.of(self.table, self.cumulants(unknowns)[0])

    def errors(self, unknowns: Floats) -> Floats:
        """The sampling errors (conditions, folds)."""
        moments = self.moments(unknowns)
        found = conditions_at(self.table, unknowns[: self.coefficients], moments.means)
        return self.instruments @ found.operator @ moments.errors

    def weights(self, unknowns: Floats) -> Floats:
        """The root of the weight matrix. With few folds, that of two-stage least squares."""
        if self.has_enough_folds:
            errors = self.errors(unknowns)
            return whitener(errors @ errors.T)
        return whitener(self.instruments @ self.table.means[self.pairs] @ self.instruments.T)

    def improve(self, unknowns: Floats) -> tuple[Floats, bool]:
        """The minimum under the weights that hold at `unknowns`, and whether it was reached."""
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
            # Weights fitted to these same folds both add to the true error and hide some of it.
            freedom, spare = errors.shape[1] - 1, len(values) - len(unknowns)
            solved *= np.sqrt(freedom / (freedom - spare) * (freedom - 1) / (freedom - spare - 1))
        return Inference(solved, j_test(values, jacobian, errors))


def fit_weighted(table: MomentTable, noise: Noise, start: Estimate) -> Estimate:
    """Refine `fit_algebraic`'s estimate, weighting each condition by what the folds say of it.

    Under the family "free" the noise's moments m2 … m2n are unknowns, and its mean is zero.
    """
    structure, standard = table.structure, StandardTable(table)
    problem, scale = Problem(standard, noise), standard.output_scale
    unknowns, converged = problem.unknowns_of(start), True
    if not _is_exact(start):  # otherwise there is no error to weigh
        for _ in range(ROUNDS if problem.has_enough_folds else 1):
            unknowns, converged = problem.improve(unknowns)
    inference = problem.infer(unknowns)

    count, errors = problem.coefficients, inference.errors
    modes = unknowns[:count].reshape(start.coefficients.shape)
    coefficients, covariance = standard.to_data_units(
        modes, None if errors is None else errors[:count]
    )
    diagnostics = {key: value for key, value in start.diagnostics.items() if key != "j_test"}
    if inference.test:
        diagnostics["j_test"] = inference.test._asdict()
    cumulants, noise_moments = problem.stated, start.noise_moments
    if cumulants is None:
        cumulants = rescale(problem.cumulants(unknowns)[0], scale)
        cumulants[2] = max(cumulants[2], 0)
        if noise.family == "free":
            noise_moments = moments_of(cumulants)[1:]
        if errors is not None:
            diagnostics["noise_variance_stderr"] = float(np.linalg.norm(errors[count]) * scale**2)
    findings = _findings(problem, unknowns, inference, start)
    return Estimate(
        structure,
        coefficients,
        noise_variance=float(cumulants[2]),
        process_variance=np.zeros(structure.modes),
        covariance=covariance,
        noise_moments=noise_moments,
        polynomial=polynomial_of(coefficients, structure),
        spread=start.spread,
        findings=findings if converged else [*findings, NO_CONVERGENCE],
        diagnostics=diagnostics,
    )


def _is_exact(start: Estimate) -> bool:
    spectrum = start.diagnostics["spectrum"]
    return not start.noise_variance and spectrum[-1] <= ROUNDING * spectrum[0]


def _findings(
    problem: Problem, unknowns: Floats, inference: Inference, start: Estimate
) -> list[Finding]:
    """The start's checks are made anew, at this estimate's noise."""
    if _is_exact(start):
        return list(start.findings)
    table, count, errors = problem.table, problem.coefficients, inference.errors
    variance = problem.cumulants(unknowns)[0][2]
    negative = variance < 0 and (
        errors is None or -variance > checks.CLEAR_GAP * np.linalg.norm(errors[count])
    )
    rules = {
        AT_BOUND: AT_BOUND in start.findings,
        UNDETERMINED: errors is None and len(table.counts) >= MIN_FOLDS,
        NEGATIVE_VARIANCE: negative,
        PLAIN_WEIGHTS: not problem.has_enough_folds,
    }
    basis = table.basis(monomials.veronese_terms(table.structure))
    modes = unknowns[:count].reshape(start.coefficients.shape)
    fit = checks.Fitted(modes, None if errors is None else errors[:count], variance, exact=False)
    return checks.data_findings(table, fit) or [
        *checks.null_space_findings(table, basis, problem.moments(unknowns), exact=False),
        *checks.noise_findings(table, problem.noise, fit),
        *checks.holding(rules),
        *(checks.j_findings(inference.test) if inference.test else []),
    ]
