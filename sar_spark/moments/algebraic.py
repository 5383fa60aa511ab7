"""The paper's estimator: Algorithm 1 for known noise, and Algorithm 2 for noise of unknown size."""

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.diagnostics import Diagnostics, JTest
from sar_spark.model.parameters import Estimate
from sar_spark.model.spec import Noise
from sar_spark.moments import checks, monomials
from sar_spark.moments.conditions import Corrected, conditions_at, j_test, solve_errors
from sar_spark.moments.matrix import CorrectedMatrix
from sar_spark.moments.noise import (
    correction_slopes,
    family_cumulants,
    rescale,
    stated_cumulants,
)
from sar_spark.moments.noise_search import NoiseSearch, search_limits, search_noise
from sar_spark.moments.polynomial import (
    LARGEST,
    change_variables,
    factorise,
    pad,
    polynomial_of,
    product_and_slopes,
)
from sar_spark.moments.standard import ROUNDING, Basis, StandardTable


class Solution(NamedTuple):
    """The null vector of M̂ and its factors, in standard units and the basis's coordinates."""

    basis: Basis
    cumulants: Floats  # of the noise that was taken out
    spectrum: Floats  # singular values, descending
    null_vector: Floats
    modes: Floats  # (modes, width)
    product: Floats  # of the modes
    search: NoiseSearch | None = None

    @property
    def is_exact(self) -> bool:
        """Whether the modes fit the data to rounding, with no noise."""
        return not self.cumulants[2] and bool(self.spectrum[-1] <= ROUNDING * self.spectrum[0])


def algorithm_1(matrix: CorrectedMatrix, cumulants: Floats) -> Solution:
    """Return the modes, for a noise that is known."""
    spec, basis = matrix.table.spec, matrix.basis
    # Step 1: M̂.
    values, vectors = np.linalg.eigh(basis.project(matrix.at(cumulants)))
    # Step 2: c_n belongs to its smallest singular value.
    null = np.abs(values).argmin()
    polynomial = basis.vectors @ vectors[:, null]
    # Step 3: the modes are the factors of c_n. Distance from c_n is measured by M̂ itself, so that
    # what the data leave open counts little.
    metric = (vectors * np.sqrt(np.abs(values - values[null]))).T @ basis.dual
    modes = factorise(pad(polynomial, spec), pad(metric, spec), spec)
    product = basis.dual @ polynomial_of(modes, spec)
    spectrum = np.sort(np.abs(values))[::-1]
    return Solution(basis, cumulants, spectrum, vectors[:, null], modes, product)


def algorithm_2(matrix: CorrectedMatrix, noise: Noise) -> Solution:
    """Return the modes and the noise's size, where only its family is known."""
    table, scale = matrix.table, matrix.table.output_scale
    # Step 1: M̂ as a function of the standard deviation s.
    curve = matrix.curve(noise.family)
    # Step 2: the s* that makes it singular.
    limits = search_limits(noise, table.output_std * scale, table.windows)
    search = search_noise(curve, limits, scale)
    # Steps 3 and 4 are those of Algorithm 1, at s*.
    cumulants, _ = family_cumulants(noise.family, 2 * table.spec.modes, search.std**2)
    return algorithm_1(matrix, cumulants)._replace(search=search)


def fit_algebraic(matrix: CorrectedMatrix, noise: Noise) -> Estimate:
    """Return the paper's estimate, with standard errors.

    It assumes independent measurement noise and no process noise. `findings` says where the data
    contradict this or cannot identify the model.
    """
    table, scale = matrix.table, matrix.table.output_scale
    stated = stated_cumulants(noise, 2 * table.spec.modes)
    if stated is None:
        solution = algorithm_2(matrix, noise)
        return _assessed(matrix, solution, noise, solution.cumulants[2] * scale**2)
    table.check_noise(stated)
    return _assessed(matrix, algorithm_1(matrix, rescale(stated, 1 / scale)), noise, stated[2])


def _assessed(
    matrix: CorrectedMatrix, solution: Solution, noise: Noise, variance: float
) -> Estimate:
    """Return the solution in the data's units, with its errors and its findings."""
    table, search, exact = matrix.table, solution.search, solution.is_exact
    spec, order = table.spec, 2 * table.spec.modes
    by_variance = np.zeros((order + 1, 0))
    if search:
        _, by_variance = family_cumulants(noise.family, order, search.std**2)
    moments = Corrected.of(table, solution.cumulants)
    errors, test = _sampling_errors(table, solution, moments, by_variance)
    coefficients, root = table.to_data_units(solution.modes, errors)
    fit = checks.Fitted(solution.modes, errors, solution.cumulants[2], exact)
    if search:
        moments = _with_search_error(table, solution, moments, by_variance)
    findings = checks.data_findings(table, fit) or [
        *(search.findings if search else []),
        *checks.null_space_findings(table, matrix.basis, moments, exact),
        *checks.factor_findings(solution.null_vector, solution.product, exact),
        *checks.noise_findings(table, noise, fit),
        *([] if exact and test is None else checks.j_findings(test)),
    ]
    estimate = Estimate.of_one_output(
        spec,
        coefficients,
        noise_variance=float(variance),
        process_variance=np.zeros(spec.modes),
        noise_moments=None if noise.moments is None else np.array(noise.moments, np.float64),
        polynomial=_polynomial(table, solution, coefficients),
        spread=matrix.spread,
        findings=findings,
        diagnostics=Diagnostics(
            spectrum=solution.spectrum.tolist(),
            noise_search=search.trace if search else None,
            j_test=test,
        ),
    )
    return estimate if root is None else estimate.with_errors(equations=root)


def _sampling_errors(
    table: StandardTable, solution: Solution, moments: Corrected, by_variance: Floats
) -> tuple[Floats | None, JTest | None]:
    """Return the modes' errors, from the equations that this estimator solves, and the J test.

    `by_variance` (cumulants, 1 or 0) holds the derivatives of the cumulants if it was searched for.
    """
    spec, basis = table.spec, solution.basis
    terms, count = monomials.veronese_terms(spec), solution.modes.size
    conditions = conditions_at(table, solution.modes, moments.means)
    errors = conditions.operator @ moments.errors
    jacobian = np.hstack([conditions.by_modes, conditions.by_cumulants @ by_variance])

    # M̂ c = λ c holds along c and along the modes' own directions. The search makes λ zero.
    product, slopes = product_and_slopes(solution.modes, spec)
    directions = np.column_stack([slopes, product])[terms].T
    by_eigenvalue = -basis.dual.T @ solution.product
    unknowns = np.column_stack([jacobian[terms], by_eigenvalue])[:, : count + 1]
    solved = solve_errors(directions @ unknowns, directions @ errors[terms])

    tested = (basis if spec.intercept else table.basis(np.arange(len(errors)))).vectors.T
    test = j_test(tested @ conditions.values, tested @ jacobian, tested @ errors)
    return None if solved is None else solved[:count], test


def _with_search_error(
    table: StandardTable, solution: Solution, moments: Corrected, by_variance: Floats
) -> Corrected:
    """Add to the moments' errors what the error of the searched variance does to them.

    That error is counted twice. With more modes asked than there are, the smallest eigenvalue is
    quadratic in the variance, and a linear estimate finds half the distance to its minimum.
    """
    spec, polynomial = table.spec, solution.basis.vectors @ solution.null_vector
    slopes = correction_slopes(moments.means, spec) @ by_variance
    eigenvalue = monomials.quadratic_form(polynomial, monomials.matrix_entries(spec), len(slopes))
    descent = max(-float(eigenvalue @ slopes[:, 0]), ROUNDING)
    variance_errors = eigenvalue @ moments.errors / descent
    return moments._replace(errors=moments.errors + 2 * slopes * variance_errors)


def _polynomial(table: StandardTable, solution: Solution, coefficients: Floats) -> Floats:
    """Return c_n in the data's units, or the modes' product if the null vector leaves it open."""
    spec = table.spec
    if not solution.basis.is_complete or abs(solution.null_vector[0]) < 1 / LARGEST:
        return polynomial_of(coefficients, spec)
    standard = pad(solution.basis.vectors @ solution.null_vector, spec)
    polynomial = change_variables(standard, spec.modes, table.centre, table.scale)
    return polynomial[monomials.veronese_terms(spec)] / polynomial[0]
