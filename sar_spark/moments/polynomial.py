"""Between the modes and the paper's c_n, the polynomial that is the product of their hyperplanes.

Multiplication leads from the modes to c_n, and polynomial differentiation leads back.
"""

from functools import cache

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.spec import Spec
from sar_spark.moments import monomials
from sar_spark.moments.least_squares import minimise

LINES = 24
LARGEST = 1e6  # in standard units; a mode beyond this does not determine y[k]


def polynomial_of(coefficients: Floats, spec: Spec) -> Floats:
    """Return c_n for modes (modes, width), in the paper's order and with a leading 1."""
    return multiply(normals_of(coefficients, spec))[monomials.veronese_terms(spec)]


def pad(values: Floats, spec: Spec) -> Floats:
    """Spread values (..., the paper's monomials) over all those of degree n, padding with 0."""
    size = len(monomials.factors(monomials.variable_count(spec), spec.modes))
    padded = np.zeros((*values.shape[:-1], size))
    padded[..., monomials.veronese_terms(spec)] = values
    return padded


def normals_of(coefficients: Floats, spec: Spec) -> Floats:
    """Return the hyperplanes (..., variables) of modes: 1, then the negated coefficients."""
    normals = np.zeros((*coefficients.shape[:-1], monomials.variable_count(spec)))
    normals[..., 0] = 1
    normals[..., 1 : 1 + spec.width] = -coefficients
    return normals


def multiply(forms: Floats) -> Floats:
    """Return the product (..., monomials) of linear forms (..., factors, variables)."""
    *batch, factors, variables = forms.shape
    product = forms[..., 0, :] if factors else np.ones((*batch, 1))
    for degree in range(1, factors):
        terms = product[..., :, None] * forms[..., degree, None, :]
        product = terms.reshape(*batch, -1) @ _collector(variables, degree)
    return product


def product_and_slopes(coefficients: Floats, spec: Spec) -> tuple[Floats, Floats]:
    """Return the modes' product, and its derivatives (monomials, coefficients).

    The product covers all monomials of degree n.
    """
    modes, variables = spec.modes, monomials.variable_count(spec)
    normals = normals_of(coefficients.reshape(modes, spec.width), spec)
    cofactors = multiply(normals[_others(modes)])
    slopes = cofactors @ _collector(variables, modes - 1).reshape(cofactors.shape[1], -1)
    slopes = slopes.reshape(modes, variables, -1)
    free = slopes[:, 1 : 1 + spec.width].reshape(-1, slopes.shape[-1])
    return normals[0] @ slopes[0], -free.T


def change_variables(polynomial: Floats, degree: int, centre: Floats, scale: Floats) -> Floats:
    """Return the coefficients in z of a polynomial that is given in (z - centre) / scale."""
    variables = len(centre) + 1
    polynomial = polynomial / np.prod(scale ** monomials.exponents(variables, degree)[:, :-1], 1)
    if not centre.any():
        return polynomial
    return polynomial @ monomials.shift(np.eye(len(polynomial)), degree, -centre)


@cache
def _collector(variables: int, degree: int) -> Floats:
    """Return the 0/1 matrix that takes each (monomial of a degree × variable) to its product."""
    targets = monomials.products(variables, degree, 1).ravel()
    return np.eye(targets.max() + 1)[targets]


@cache
def _others(modes: int) -> np.ndarray:
    return np.array([[j for j in range(modes) if j != i] for i in range(modes)], np.int64)


def factorise(polynomial: Floats, metric: Floats, spec: Spec) -> Floats:
    """Return the modes (modes, width) whose product is nearest a polynomial, by falling first term.

    Both arguments cover all monomials of degree n; `metric @ p` is the distance of p from the
    polynomial's multiples. An estimated polynomial is no exact product, so each line gives other
    modes: the best of them are moved to the nearest exact product.
    """

    def distance(flat: Floats) -> tuple[Floats, Floats]:
        product, slopes = product_and_slopes(flat, spec)
        return metric @ product, metric @ slopes

    candidates = differentiate(polynomial, spec)
    misfits = np.square(multiply(normals_of(candidates, spec)) @ metric.T).sum(axis=1)
    best = candidates[misfits.argmin()]
    modes = minimise(distance, best.ravel())[0].reshape(best.shape)
    return modes[np.argsort(-modes[:, :1].sum(axis=1), kind="stable")]


def differentiate(polynomial: Floats, spec: Spec) -> Floats:
    """Return candidate modes (LINES, modes, width), from the gradients where lines cut c_n = 0.

    The lines run along y[k], which every mode's hyperplane crosses.
    """
    variables, degree = monomials.variable_count(spec), spec.modes
    points = np.repeat(_line_origins(variables)[:, None], degree, axis=1)
    points[..., 0] = _crossings(polynomial, degree, points[:, 0])
    lower = monomials.exponents(variables, degree - 1)
    derivatives = polynomial[monomials.products(variables, degree - 1, 1)] * (lower + 1)
    gradients = _monomials_at(points, degree - 1) @ derivatives
    with np.errstate(all="ignore"):
        modes = -gradients[..., 1 : 1 + spec.width] / gradients[..., :1]
    return np.where(np.abs(modes) < LARGEST, modes, 0)


def _crossings(polynomial: Floats, degree: int, origins: Floats) -> Floats:
    """Return the values of y[k] (lines, degree) at which the polynomial is zero."""
    power = monomials.exponents(origins.shape[1], degree)[:, :1]
    along = (_monomials_at(origins, degree) * polynomial) @ (power == np.arange(degree)[::-1])
    companion = np.tile(np.eye(degree, k=-1), (len(origins), 1, 1))
    companion[:, 0] = -along / (polynomial[0] if abs(polynomial[0]) > 1e-12 else 1e-12)
    roots = np.linalg.eigvals(companion)
    return roots.real + roots.imag  # parts a complex pair into two real points


def _monomials_at(points: Floats, degree: int) -> Floats:
    return points[..., monomials.factors(points.shape[-1], degree)].prod(axis=-1)


@cache
def _line_origins(variables: int) -> Floats:
    """Return fixed, generic points (LINES, variables), with 1 for y[k] and the constant."""
    origins = 2 * np.sin(np.arange(LINES * variables) ** 2.0).reshape(LINES, variables)
    origins[:, [0, -1]] = 1
    return origins
