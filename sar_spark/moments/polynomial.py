"""The product of the modes' hyperplanes: the paper's c_n, and its derivatives."""

from functools import cache

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.spec import Spec
from sar_spark.moments import monomials


def polynomial_of(coefficients: Floats, spec: Spec) -> Floats:
    """c_n for modes (modes, width), in the paper's order and with a leading 1."""
    return multiply(normals_of(coefficients, spec))[monomials.veronese_terms(spec)]


def pad(values: Floats, spec: Spec) -> Floats:
    """From (..., the paper's monomials) to all monomials of degree n, with zeros for the rest."""
    size = len(monomials.factors(monomials.variable_count(spec), spec.modes))
    padded = np.zeros((*values.shape[:-1], size))
    padded[..., monomials.veronese_terms(spec)] = values
    return padded


def normals_of(coefficients: Floats, spec: Spec) -> Floats:
    """The hyperplanes (..., variables) of modes (..., width): 1, then the negated coefficients."""
    normals = np.zeros((*coefficients.shape[:-1], monomials.variable_count(spec)))
    normals[..., 0] = 1
    normals[..., 1 : 1 + spec.width] = -coefficients
    return normals


def multiply(forms: Floats) -> Floats:
    """The product (..., monomials) of linear forms (..., factors, variables)."""
    *batch, factors, variables = forms.shape
    product = forms[..., 0, :] if factors else np.ones((*batch, 1))
    for degree in range(1, factors):
        terms = product[..., :, None] * forms[..., degree, None, :]
        product = terms.reshape(*batch, -1) @ _collector(variables, degree)
    return product


def product_and_slopes(coefficients: Floats, spec: Spec) -> tuple[Floats, Floats]:
    """The product over all monomials of degree n, and its derivatives (monomials, coefficients)."""
    modes, variables = spec.modes, monomials.variable_count(spec)
    normals = normals_of(coefficients.reshape(modes, spec.width), spec)
    cofactors = multiply(normals[_others(modes)])
    slopes = cofactors @ _collector(variables, modes - 1).reshape(cofactors.shape[1], -1)
    slopes = slopes.reshape(modes, variables, -1)
    free = slopes[:, 1 : 1 + spec.width].reshape(-1, slopes.shape[-1])
    return normals[0] @ slopes[0], -free.T


def change_variables(polynomial: Floats, degree: int, centre: Floats, scale: Floats) -> Floats:
    """The coefficients in z of a polynomial that is given in (z - centre) / scale."""
    variables = len(centre) + 1
    polynomial = polynomial / np.prod(scale ** monomials.exponents(variables, degree)[:, :-1], 1)
    if not centre.any():
        return polynomial
    return polynomial @ monomials.shift(np.eye(len(polynomial)), degree, -centre)


@cache
def _collector(variables: int, degree: int) -> Floats:
    """The 0/1 matrix that collects each (monomial of a degree × variable) into its product."""
    targets = monomials.products(variables, degree, 1).ravel()
    return np.eye(targets.max() + 1)[targets]


@cache
def _others(modes: int) -> np.ndarray:
    return np.array([[j for j in range(modes) if j != i] for i in range(modes)], np.int64)
