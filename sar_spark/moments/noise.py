"""Noise families, and Lemma 1: taking the noise out of the moments of y.

Noise is described by its cumulants, indexed by order (entry 0 is unused). Lemma 1's recursion has
the solution x^h = E Σ C(h, j) q[j] y^(h-j), where q are the moments that belong to the negated
cumulants. The lags of y have independent noise, so the rule applies to each of them in turn.
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import comb, factorial, prod

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.findings import InfeasibleError, Obstacle
from sar_spark.model.spec import Noise, Spec
from sar_spark.moments import monomials

# The moment of each order, for mean 0 and variance 1.
UNIT_MOMENTS: dict[str, Callable[[int], float]] = {
    "gaussian": lambda h: 0 if h % 2 else prod(range(1, h, 2)),
    "laplace": lambda h: 0 if h % 2 else factorial(h) / 2 ** (h // 2),
    "uniform": lambda h: 0 if h % 2 else 3 ** (h // 2) / (h + 1),
    "exponential": lambda h: sum((-1) ** j * (factorial(h) // factorial(j)) for j in range(h + 1)),
}


def cumulants_of(moments: Sequence[float] | Floats) -> Floats:
    """Return the cumulants of a noise with the raw moments m1, m2,"""
    raw, found = [1.0, *map(float, moments)], [0.0]
    for h in range(1, len(raw)):
        found.append(raw[h] - sum(comb(h - 1, j - 1) * found[j] * raw[h - j] for j in range(1, h)))
    return np.array(found)


def moments_of(cumulants: Floats) -> Floats:
    """Return the raw moments 1, m1, m2, ... of a noise with these cumulants."""
    given, raw = cumulants.tolist(), [1.0]
    for h in range(1, len(given)):
        raw.append(sum(comb(h - 1, j - 1) * given[j] * raw[h - j] for j in range(1, h + 1)))
    return np.array(raw)


def rescale(cumulants: Floats, factor: float) -> Floats:
    """Return the cumulants of the noise times a factor."""
    return cumulants * factor ** np.arange(len(cumulants))


@cache
def unit_cumulants(family: str, order: int) -> Floats:
    """Return the cumulants of a family at variance 1. Gaussian noise stands in for `free`."""
    moment = UNIT_MOMENTS["gaussian" if family == "free" else family]
    return cumulants_of([moment(h) for h in range(1, order + 1)])


def family_cumulants(family: str, order: int, variance: float) -> tuple[Floats, Floats]:
    """Return a family's cumulants at a variance, and their derivatives (cumulants, 1) by it.

    Both go on smoothly below zero, where an estimate of a small variance may stray.
    """
    half = np.arange(order + 1) / 2
    per_variance = unit_cumulants(family, order) * abs(variance) ** np.maximum(half - 1, 0)
    return per_variance * variance, (per_variance * half)[:, None]


def stated_cumulants(noise: Noise, order: int) -> Floats | None:
    """Return the stated noise's cumulants in the units of y, or None if it is to be estimated."""
    if noise.moments is not None:
        return _checked_cumulants(noise.moments, order)
    if noise.variance is None:
        return None
    return family_cumulants(noise.family, order, noise.variance)[0]


def _checked_cumulants(moments: Sequence[float], order: int) -> Floats:
    if len(moments) < order:
        raise InfeasibleError(Obstacle.TOO_FEW_MOMENTS, order, len(moments))
    cumulants = cumulants_of(moments[:order])
    if not np.isfinite(cumulants).all() or cumulants[2] < 0 or min(moments[1::2]) < 0:
        raise InfeasibleError(Obstacle.IMPOSSIBLE_MOMENTS)
    return cumulants


def correct(sums: Floats, spec: Spec, cumulants: Floats) -> Floats:
    """Turn sums (moments, columns) in the measured y into unbiased estimates of the same in x."""
    series = moments_of(-cumulants)
    for maps in _output_divisions(spec):
        sums = monomials.substitute(sums, maps, series)
    return sums


def correction_slopes(corrected: Floats, spec: Spec) -> Floats:
    """Return the derivatives (moments, cumulants) of corrected moments by each cumulant."""
    slopes = np.zeros((2 * spec.modes + 1, len(corrected)))
    for maps in _output_divisions(spec):
        for slope, (monomial, quotient, binomial) in zip(slopes[1:], maps, strict=True):
            slope[monomial] -= binomial * corrected[quotient]
    return slopes.T


def correction_series(means: Floats, spec: Spec, unit: Floats) -> Floats:
    """Return the corrected moments as polynomials (powers, moments) in the noise's deviation."""
    weights = moments_of(-unit)
    series = np.zeros((len(unit), len(means)))
    series[0] = means
    for maps in _output_divisions(spec):
        before = series.copy()
        for j, (monomial, quotient, binomial) in enumerate(maps, 1):
            if weights[j]:
                series[j:, monomial] += weights[j] * binomial * before[:-j, quotient]
    return series


def _output_divisions(spec: Spec) -> list[list[monomials.Division]]:
    variables, degree = monomials.variable_count(spec), 2 * spec.modes
    noisy = monomials.noisy_variables(spec)
    return [monomials.divisions(variables, degree, lag) for lag in range(noisy)]
