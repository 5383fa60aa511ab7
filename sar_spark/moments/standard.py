"""A moment table in standard units, so that no estimate depends on the units of the data."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.findings import InfeasibleError, Obstacle
from sar_spark.model.spec import Spec
from sar_spark.model.units import CoefficientMap, Units, coefficient_map
from sar_spark.moments import monomials
from sar_spark.moments.table import MomentTable

ROUNDING = 1e-12  # a second moment this small beside its neighbours is zero
DECADES = 250  # of a float's 308 each way; the rest is room for sums and for outliers
LARGEST_NOISE = 1e6  # in standard units
# A moment's concentration is the sum of the folds' squared shares of its variance. These make the
# intervals of simulated systems cover.
_HARMLESS, _WIDENING = 0.15, 3.0


class Basis(NamedTuple):
    """A basis of polynomials of about unit size on the data, less those that the inputs make zero.

    An input of two values satisfies a quadratic (u² = u), which would be a false null vector of M̂.
    """

    vectors: Floats  # (monomials, kept)
    dual: Floats  # (kept, monomials): a polynomial's coordinates

    @property
    def is_complete(self) -> bool:
        return len(self.dual) == len(self.vectors)

    def project(self, matrix: Floats) -> Floats:
        """Return a quadratic form (..., monomials, monomials) in these coordinates."""
        return self.vectors.T @ matrix @ self.vectors


class StandardTable:
    """A table's folds in the variables (z - centre) / scale. All lags of y share one scale."""

    def __init__(self, table: MomentTable) -> None:
        self.spec = spec = table.spec
        self.windows = table.windows
        with np.errstate(all="ignore"):
            self._standardise(table)
        limit = 10 ** (DECADES / max(2 * spec.modes, 4))  # an error squares a second moment
        sizes = np.concatenate([self.scale, 1 / self.scale, np.abs(self.centre)])
        if not (np.isfinite(self.folds).all() and (sizes < limit).all()):
            raise InfeasibleError(Obstacle.POWERS_OVERFLOW, 2 * spec.modes, spec=spec)
        self.counts: Floats = self.folds[-1]
        self.means: Floats = self.folds.sum(axis=1) / max(self.windows, 1)

    def _standardise(self, table: MomentTable) -> None:
        intercept, degree = self.spec.intercept, 2 * self.spec.modes
        second = table.second_moments()
        mean, square = second[-1, :-1], second.diagonal()[:-1]
        variance = square - mean**2
        self.constant = variance <= ROUNDING * square + (ROUNDING * table.centre) ** 2
        variance[self.constant] = 0
        size = (variance if intercept else square).copy()
        noisy = monomials.noisy_variables(self.spec)
        size[:noisy] = size[:noisy].mean()
        offset = mean * intercept

        self.centre: Floats = table.centre + offset
        self.scale: Floats = np.sqrt(np.where(size > 0, size, 1))
        self.output_std = float(np.sqrt(variance[0]) / self.scale[0])
        factor = np.where(self.constant & intercept, 0, 1 / self.scale)  # leaves no rounding behind
        powers = monomials.exponents(len(mean) + 1, degree)[:, :-1]
        folds = np.ascontiguousarray(table.sums[table.sums[:, -1] > 0].T)
        self.folds: Floats = monomials.shift(folds, degree, -offset)  # (moments, folds in use)
        self.folds *= np.prod(factor**powers, axis=1)[:, None]

    @property
    def output_scale(self) -> float:
        return float(self.scale[0])

    def check_noise(self, cumulants: Floats) -> None:
        """Refuse a stated noise, in the units of y, whose powers would overflow."""
        size = (np.abs(cumulants[1:]) ** (1 / np.arange(1, len(cumulants)))).max()
        if size > LARGEST_NOISE * self.output_scale:
            raise InfeasibleError(Obstacle.NOISE_OUT_OF_SCALE, size, self.output_scale)

    def output_variances(self) -> Floats:
        """Return the variance of y within each fold."""
        variables, degree = len(self.scale) + 1, self.spec.modes
        output = monomials.linear_terms(variables, degree)[0]
        total, squares = self.folds[
            monomials.products(variables, degree, degree)[output, [-1, output]]
        ]
        return squares / self.counts - (total / self.counts) ** 2

    def basis(self, terms: Integers) -> Basis:
        """Return a basis for the polynomials in some of the monomials of degree n."""
        chosen = terms[:, None], terms
        input_entries, same_outputs = _input_entries(self.spec)
        gram = self.means[input_entries[chosen]] * same_outputs[chosen]
        input_size = _root_or_one(gram.diagonal())
        values, vectors = np.linalg.eigh(gram / np.outer(input_size, input_size))
        vanishing = vectors[:, values <= ROUNDING * values[-1]] / input_size[:, None]

        variables, degree = len(self.scale) + 1, self.spec.modes
        size = _root_or_one(self.means[monomials.products(variables, degree, degree)[terms, terms]])
        kept = np.eye(len(terms))
        if 0 < vanishing.shape[1] < len(terms):
            complete = np.linalg.qr(vanishing * size[:, None], mode="complete")[0]
            kept = complete[:, vanishing.shape[1] :]
        return Basis(kept / size[:, None], kept.T * size)

    def fold_errors(self, sums: Floats) -> Floats:
        """Turn sums (quantities, folds) into E, such that E Eᵀ is the covariance of their means."""
        windows, folds = max(self.windows, 1), len(self.counts)
        deviations = sums - np.outer(sums.sum(axis=1) / windows, self.counts)
        return deviations * ((folds / max(folds - 1, 1)) ** 0.5 / windows)

    def coefficient_map(self) -> CoefficientMap:
        output, regressors = (
            Units(self.centre[0], self.scale[0]),
            Units(self.centre[1:], self.scale[1:]),
        )
        return coefficient_map(self.spec.design, output, regressors)

    def to_data_units(
        self, coefficients: Floats, errors: Floats | None
    ) -> tuple[Floats, Floats | None]:
        """Convert modes (modes, width) and a root (modes × width, folds) of their covariance."""
        change = self.coefficient_map()
        if errors is not None:
            by_mode = change.matrix @ errors.reshape(*coefficients.shape, errors.shape[-1])
            errors = self._widening() * by_mode.reshape(errors.shape)
        return change.to_data(coefficients), errors

    def _widening(self) -> float:
        """Return a factor on the standard errors, which is above 1 where the data have heavy tails.

        Where a few folds hold most of a high power's variance, the rest understate it.
        """
        if self.spec.modes == 1:
            return 1.0
        errors = self.fold_errors(self.folds)
        shares = (errors / (np.abs(errors).max(axis=1, keepdims=True) + 1e-300)) ** 2
        shares /= shares.sum(axis=1, keepdims=True) + 1e-300
        concentration = np.quantile((shares**2).sum(axis=1), 0.9)
        return float(1 + _WIDENING * max(concentration**2 - _HARMLESS**2, 0.0))


def _root_or_one(squares: Floats) -> Floats:
    return np.sqrt(np.where(squares > 0, squares, 1))


@cache
def _input_entries(spec: Spec) -> tuple[Integers, np.ndarray]:
    """Return for each pair of monomials the moment of their inputs, and if their y parts agree."""
    variables, degree = monomials.variable_count(spec), spec.modes
    inputs_only = monomials.exponents(variables, degree).copy()
    noisy = monomials.noisy_variables(spec)
    outputs = inputs_only[:, :noisy].copy()
    inputs_only[:, :noisy] = 0
    inputs_only[:, -1] += outputs.sum(axis=1)
    part = monomials.position(inputs_only)
    entries = monomials.products(variables, degree, degree)[part[:, None], part]
    return entries, (outputs[:, None] == outputs).all(axis=-1)
