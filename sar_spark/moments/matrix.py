"""Theorem 1's M̂: the mean of ν(r) ν(r)ᵀ over the windows, with the noise taken out."""

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import RegressorSpread
from sar_spark.moments import monomials
from sar_spark.moments.noise import correct, correction_series, unit_cumulants
from sar_spark.moments.standard import Basis, StandardTable
from sar_spark.moments.table import MomentTable


class MatrixCurve(NamedTuple):
    """M̂ as a polynomial in the noise's standard deviation."""

    terms: Floats  # (powers, size, size)

    def at(self, std: float | Floats) -> Floats:
        powers = np.power.outer(std, np.arange(len(self.terms)))
        flat = powers @ self.terms.reshape(len(self.terms), -1)
        return flat.reshape(np.shape(std) + self.terms.shape[1:])

    def lowest(self, variance: float) -> float:
        """Return the smallest eigenvalue. It is nearly linear in the variance, for a quick root."""
        return float(np.linalg.eigvalsh(self.at(max(variance, 0) ** 0.5))[0])

    def slope(self, std: float) -> float:
        """Return the derivative of the smallest eigenvalue by the standard deviation."""
        vector = np.linalg.eigh(self.at(std))[1][:, 0]
        orders = np.arange(1, len(self.terms))
        return float(orders * std ** (orders - 1) @ (self.terms[1:] @ vector @ vector))


class CorrectedMatrix(NamedTuple):
    """M̂ as a function of the noise, in standard units."""

    table: StandardTable
    basis: Basis  # of the polynomials among which c_n is sought
    spread: RegressorSpread

    def at(self, cumulants: Floats) -> Floats:
        """Return M̂ for one noise, with a row and a column for each monomial of ν."""
        spec = self.table.spec
        corrected = correct(self.table.means[:, None], spec, cumulants)
        return corrected[monomials.matrix_entries(spec), 0]

    def curve(self, family: str) -> MatrixCurve:
        """Return M̂ for every size of one family's noise, in the basis's coordinates."""
        spec = self.table.spec
        unit = unit_cumulants(family, 2 * spec.modes)
        series = correction_series(self.table.means, spec, unit)
        return MatrixCurve(self.basis.project(series[:, monomials.matrix_entries(spec)]))


def corrected_matrix(table: MomentTable) -> CorrectedMatrix:
    """Return the M̂ of a moment table."""
    standard = StandardTable(table)
    basis = standard.basis(monomials.veronese_terms(table.spec))
    return CorrectedMatrix(standard, basis, table.spread())
