"""The moment conditions E[P(r) m(r)] = 0, for the modes' product P and monomials m of degree ≤ n.

The spread of the conditions over the folds gives weights, standard errors and the J test.
"""

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.diagnostics import JTest
from sar_spark.moments import monomials
from sar_spark.moments.noise import correct, correction_slopes
from sar_spark.moments.polynomial import product_and_slopes
from sar_spark.moments.standard import ROUNDING, StandardTable

MIN_FOLDS = 10  # their spread says too little below this


class Conditions(NamedTuple):
    """The values of the conditions at one model, and their derivatives, in standard units."""

    values: Floats  # (monomials,)
    by_modes: Floats  # (monomials, modes × width) derivatives
    by_cumulants: Floats  # (monomials, 2n + 1) derivatives
    operator: Floats  # (monomials, moments): from corrected moments to the conditions


def conditions_at(table: StandardTable, modes: Floats, corrected: Floats) -> Conditions:
    """Evaluate the conditions at these modes, given the means of the noise-corrected moments."""
    spec = table.spec
    pairs = monomials.products(len(table.scale) + 1, spec.modes, spec.modes)
    product, slopes = product_and_slopes(modes, spec)
    operator = np.zeros((len(pairs), len(corrected)))
    operator[np.arange(len(pairs))[:, None], pairs] = product
    matrix = corrected[pairs]
    by_cumulants = operator @ correction_slopes(corrected, spec)
    return Conditions(matrix @ product, matrix @ slopes, by_cumulants, operator)


class Corrected(NamedTuple):
    """A table's moments with the noise taken out."""

    means: Floats  # (moments,)
    errors: Floats  # (moments, folds), as `StandardTable.fold_errors` gives them

    @classmethod
    def of(cls, table: StandardTable, cumulants: Floats) -> "Corrected":
        folds = correct(table.folds, table.spec, cumulants)
        return cls(folds.sum(axis=1) / max(table.windows, 1), table.fold_errors(folds))


def whitener(errors: Floats) -> Floats:
    """Return W with Wᵀ W the inverse of E Eᵀ. Directions known to rounding get a finite weight.

    E has no more rows than columns. Forming E Eᵀ would lose digits where one fold is far off.
    """
    vectors, values, _ = np.linalg.svd(errors, full_matrices=False)
    floor = ROUNDING * values.max(initial=0) ** 2 + ROUNDING**2
    return vectors.T / np.sqrt(values**2 + floor)[:, None]


def solve_errors(jacobian: Floats, errors: Floats) -> Floats | None:
    """Return the errors (unknowns, folds) of a least-squares solution, from those of its equations.

    It returns None if the folds are too few to tell, or if the equations leave an unknown open.
    """
    if errors.shape[1] < MIN_FOLDS or len(jacobian) < jacobian.shape[1]:
        return None
    left, values, right = np.linalg.svd(jacobian, full_matrices=False)
    if values.min(initial=np.inf) <= ROUNDING * values.max(initial=0):
        return None
    return -(right.T / values) @ left.T @ errors


def j_test(values: Floats, jacobian: Floats, errors: Floats) -> JTest | None:
    """Test the conditions that no change of the unknowns can meet, unless the folds are too few.

    The covariance is estimated from the folds, so J follows Hotelling's law. The statistic is
    scaled to be near χ², and the p-value comes from the F distribution.
    """
    from scipy.special import fdtrc

    spare = np.linalg.svd(jacobian)[0][:, jacobian.shape[1] :].T
    dof, folds = len(spare), errors.shape[1]
    if folds < dof + MIN_FOLDS:
        return None
    if not dof:
        return JTest(0.0, 0, 1.0)
    whitened = whitener(spare @ errors) @ (spare @ values)
    statistic = float(whitened @ whitened) * (folds - dof) / (folds - 1)
    return JTest(statistic, dof, float(fdtrc(dof, folds - dof, statistic / dof)))
