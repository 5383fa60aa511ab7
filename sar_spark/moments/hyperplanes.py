"""From the null vector c_n to the modes, by polynomial differentiation."""

from functools import cache

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.spec import Spec
from sar_spark.moments import monomials
from sar_spark.moments.least_squares import minimise
from sar_spark.moments.polynomial import multiply, normals_of, product_and_slopes

LINES = 24
LARGEST = 1e6  # in standard units; a mode beyond this does not determine y[k]


def factorise(polynomial: Floats, metric: Floats, spec: Spec) -> Floats:
    """The modes (modes, width) whose product is nearest a polynomial, by descending first column.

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
    """Modes (LINES, modes, width): the polynomial's gradients where each line cuts its surface.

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
    """The values of y[k] (lines, degree) at which the polynomial is zero."""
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
    """Fixed points (LINES, variables) in general position, with 1 for y[k] and the constant."""
    origins = 2 * np.sin(np.arange(LINES * variables) ** 2.0).reshape(LINES, variables)
    origins[:, [0, -1]] = 1
    return origins
