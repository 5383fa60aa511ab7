"""The paper's estimator: Algorithm 1 for known noise, and Algorithm 2 for noise of unknown size."""

from typing import NamedTuple

import numpy as np

from sar_spark.algebra import checks, monomials
from sar_spark.algebra.conditions import Corrected, JTest, conditions_at, j_test, solve_errors
from sar_spark.algebra.hyperplanes import LARGEST, factorise
from sar_spark.algebra.noise import (
    correction_series,
    correction_slopes,
    family_cumulants,
    rescale,
    stated_cumulants,
    unit_cumulants,
)
from sar_spark.algebra.polynomial import change_variables, pad, polynomial_of, product_and_slopes
from sar_spark.algebra.search import MatrixCurve, NoiseSearch, search_limits, search_noise
from sar_spark.algebra.standard import ROUNDING, Basis, StandardTable
from sar_spark.algebra.table import MomentTable
from sar_spark.model.arrays import Floats
from sar_spark.model.estimate import Estimate, Noise


class Solution(NamedTuple):
    """The null vector of M̂ and its factors, in standard units and the basis's coordinates."""

    basis: Basis
    spectrum: Floats  # singular values, descending
    null_vector: Floats
    modes: Floats  # (modes, width)
    product: Floats  # of the modes

    @property
    def is_exact(self) -> bool:
        return bool(self.spectrum[-1] <= ROUNDING * self.spectrum[0])


def fit_algebraic(table: MomentTable, noise: Noise) -> Estimate:
    """Identify the modes from the null vector of the noise-corrected moment matrix M̂.

    Assumes independent measurement noise and no process noise. `findings` says where the data
    contradict this or cannot identify the model.
    """
    structure, standard = table.structure, StandardTable(table)
    order, scale = 2 * structure.modes, standard.output_scale
    basis = standard.basis(monomials.veronese_terms(structure))
    stated = stated_cumulants(noise, order)
    search, by_variance = None, np.zeros((order + 1, 0))
    if stated is None:
        search = _search(standard, basis, noise)
        cumulants, by_variance = family_cumulants(noise.family, order, search.std**2)
    else:
        standard.check_noise(stated)
        cumulants = rescale(stated, 1 / scale)

    moments = Corrected.of(standard, cumulants)
    solution = _solve(standard, basis, moments.means)
    errors, test = _sampling_errors(standard, solution, moments, by_variance)
    exact = solution.is_exact and not cumulants[2]
    coefficients, covariance = standard.to_data_units(solution.modes, errors)
    fit = checks.Fitted(solution.modes, errors, cumulants[2], exact)
    if search:
        moments = _with_search_error(standard, solution, moments, by_variance)
    findings = checks.data_findings(standard, fit) or [
        *(search.findings if search else []),
        *checks.null_space_findings(standard, basis, moments, exact),
        *checks.factor_findings(solution.null_vector, solution.product, exact),
        *checks.noise_findings(standard, noise, fit),
        *([] if exact and test is None else checks.j_findings(test)),
    ]
    return Estimate(
        structure,
        coefficients,
        noise_variance=float(cumulants[2] * scale**2 if stated is None else stated[2]),
        process_variance=np.zeros(structure.modes),
        covariance=covariance,
        noise_moments=None if noise.moments is None else np.array(noise.moments, np.float64),
        polynomial=_polynomial(standard, solution, coefficients),
        spread=table.spread(),
        findings=findings,
        diagnostics={
            "spectrum": solution.spectrum.tolist(),
            **({"noise_search": search.trace} if search else {}),
            **({"j_test": test._asdict()} if test else {}),
        },
    )


def _search(table: StandardTable, basis: Basis, noise: Noise) -> NoiseSearch:
    structure, scale = table.structure, table.output_scale
    unit = unit_cumulants(noise.family, 2 * structure.modes)
    series = correction_series(table.means, structure, unit)
    terms = basis.vectors.T @ series[:, monomials.matrix_entries(structure)] @ basis.vectors
    limits = search_limits(noise, table.output_std * scale, table.windows)
    return search_noise(MatrixCurve(terms), limits, scale)


def _solve(table: StandardTable, basis: Basis, corrected: Floats) -> Solution:
    structure = table.structure
    matrix = basis.vectors.T @ corrected[monomials.matrix_entries(structure)] @ basis.vectors
    values, vectors = np.linalg.eigh(matrix)
    null = np.abs(values).argmin()
    # Distance from c_n is measured by M̂ itself, so that what the data leave open counts little.
    metric = (vectors * np.sqrt(np.abs(values - values[null]))).T @ basis.dual
    polynomial = basis.vectors @ vectors[:, null]
    modes = factorise(pad(polynomial, structure), pad(metric, structure), structure)
    product = basis.dual @ polynomial_of(modes, structure)
    return Solution(basis, np.sort(np.abs(values))[::-1], vectors[:, null], modes, product)


def _sampling_errors(
    table: StandardTable, solution: Solution, moments: Corrected, by_variance: Floats
) -> tuple[Floats | None, JTest | None]:
    """The modes' errors, from the equations that this estimator solves, and the J test.

    `by_variance` (cumulants, 1 or 0) holds the derivatives of the cumulants if it was searched for.
    """
    structure, basis = table.structure, solution.basis
    terms, count = monomials.veronese_terms(structure), solution.modes.size
    conditions = conditions_at(table, solution.modes, moments.means)
    errors = conditions.operator @ moments.errors
    jacobian = np.hstack([conditions.by_modes, conditions.by_cumulants @ by_variance])

    # M̂ c = λ c holds along c and along the modes' own directions. The search makes λ zero.
    product, slopes = product_and_slopes(solution.modes, structure)
    directions = np.column_stack([slopes, product])[terms].T
    by_eigenvalue = -basis.dual.T @ solution.product
    unknowns = np.column_stack([jacobian[terms], by_eigenvalue])[:, : count + 1]
    solved = solve_errors(directions @ unknowns, directions @ errors[terms])

    tested = (basis if structure.intercept else table.basis(np.arange(len(errors)))).vectors.T
    test = j_test(tested @ conditions.values, tested @ jacobian, tested @ errors)
    return None if solved is None else solved[:count], test


def _with_search_error(
    table: StandardTable, solution: Solution, moments: Corrected, by_variance: Floats
) -> Corrected:
    """Add to the moments' errors what the error of the searched variance does to them.

    That error is counted twice. With more modes asked than there are, the smallest eigenvalue is
    quadratic in the variance, and a linear estimate finds half the distance to its minimum.
    """
    structure, polynomial = table.structure, solution.basis.vectors @ solution.null_vector
    slopes = correction_slopes(moments.means, structure) @ by_variance
    eigenvalue = monomials.quadratic_form(
        polynomial, monomials.matrix_entries(structure), len(slopes)
    )
    descent = max(-float(eigenvalue @ slopes[:, 0]), ROUNDING)
    variance_errors = eigenvalue @ moments.errors / descent
    return moments._replace(errors=moments.errors + 2 * slopes * variance_errors)


def _polynomial(table: StandardTable, solution: Solution, coefficients: Floats) -> Floats:
    """c_n in the data's units; the modes' product where the null vector does not determine it."""
    structure = table.structure
    if not solution.basis.is_complete or abs(solution.null_vector[0]) < 1 / LARGEST:
        return polynomial_of(coefficients, structure)
    standard = pad(solution.basis.vectors @ solution.null_vector, structure)
    polynomial = change_variables(standard, structure.modes, table.centre, table.scale)
    return polynomial[monomials.veronese_terms(structure)] / polynomial[0]
