"""Monomials of one degree in lexicographic order, and the index maps between them.

The last variable is always the constant 1, so "degree k in d + 1 variables" also means "degree at
most k in d variables". The maps are cached: callers must not write to them.
"""

from functools import cache
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.spec import Spec


class Division(NamedTuple):
    """The monomials that a power j of one variable divides."""

    monomial: Integers
    quotient: Integers  # with the constant in place of what was divided out
    binomial: Floats  # C(the variable's exponent, j)


def variable_count(spec: Spec) -> int:
    """Return the length of (y[k], its lags, the lags of each input, 1)."""
    return 2 + spec.design.varying.stop


def noisy_variables(spec: Spec) -> int:
    """Return how many of the first variables carry measurement noise: y[k] and its lags."""
    return 1 + spec.design.own_lags.stop


@cache
def factors(variables: int, degree: int) -> Integers:
    """Return the variables that each monomial multiplies (monomials, degree), ascending."""
    return np.array(list(combinations_with_replacement(range(variables), degree)), np.int64)


@cache
def exponents(variables: int, degree: int) -> Integers:
    """Return each monomial's power of each variable (monomials, variables)."""
    return (factors(variables, degree)[:, :, None] == np.arange(variables)).sum(axis=1)


def position(powers: Integers) -> Integers:
    """Return where each monomial, given by its exponents, stands among those of its degree."""
    variables = powers.shape[-1]
    later_degree = np.cumsum(powers[..., :0:-1], axis=-1)  # held by the last 1, 2, ... variables
    degrees = range(int(later_degree.max(initial=0)) + 1)
    ahead = np.array([[comb(k + v, v + 1) for k in degrees] for v in range(variables - 1)])
    return ahead[np.arange(variables - 1), later_degree].sum(axis=-1)


@cache
def products(variables: int, left: int, right: int) -> Integers:
    """Return the position of each monomial of degree `left` times each of degree `right`."""
    return position(exponents(variables, left)[:, None] + exponents(variables, right))


@cache
def linear_terms(variables: int, degree: int) -> Integers:
    """Return the position of each variable on its own, padded to `degree` by the constant."""
    return products(variables, degree - 1, 1)[-1]


@cache
def divisions(variables: int, degree: int, variable: int) -> list[Division]:
    """Return the divisions by the powers 1, 2, ..., degree of a variable."""
    powers = exponents(variables, degree)
    found = []
    for j in range(1, degree + 1):
        divisible = np.flatnonzero(powers[:, variable] >= j)
        quotient = powers[divisible]
        binomial = np.array([comb(h, j) for h in quotient[:, variable]], np.float64)
        quotient[:, variable] -= j
        quotient[:, -1] += j
        found.append(Division(divisible, position(quotient), binomial))
    return found


@cache
def veronese_terms(spec: Spec) -> Integers:
    """Return the monomials of degree n that make up the paper's Veronese vector."""
    constant = exponents(variable_count(spec), spec.modes)[:, -1]
    return np.flatnonzero((constant == 0) | spec.intercept)


@cache
def matrix_entries(spec: Spec) -> Integers:
    """Return the monomial of degree 2n at each entry of the paper's M."""
    terms = veronese_terms(spec)
    pairs = products(variable_count(spec), spec.modes, spec.modes)
    return pairs[np.ix_(terms, terms)]


def quadratic_form(vector: Floats, entries: Integers, moments: int) -> Floats:
    """Return the weight of each moment in vᵀ M v, where M is made of the moments at `entries`."""
    return np.bincount(entries.ravel(), np.outer(vector, vector).ravel(), moments).astype(float)


def substitute(sums: Floats, maps: list[Division], series: Floats) -> Floats:
    """Replace each z^h by Σ C(h, j) series[j] z^(h-j) in sums (monomials, columns).

    `maps` are the divisions by z, and series[0] is 1. Powers of a number shift z by that number;
    other series take noise out of it.
    """
    result = sums.copy()
    for weight, (monomial, quotient, binomial) in zip(series[1:], maps, strict=True):
        if weight:
            result[monomial] += (weight * binomial)[:, None] * sums[quotient]
    return result


def shift(sums: Floats, degree: int, offsets: Floats) -> Floats:
    """Turn sums (monomials, columns) in the variables z into the same sums in z + offsets."""
    for variable in np.flatnonzero(offsets):
        maps = divisions(len(offsets) + 1, degree, int(variable))
        sums = substitute(sums, maps, offsets[variable] ** np.arange(degree + 1))
    return sums
