"""The weights of a logistic term, such as the drivers of the switching, as free parameters.

The variables are whitened, so that the search and the penalty know neither their units nor their
correlation. The penalty is that of a wide normal prior: it keeps the weights finite where the
variables separate the outcomes perfectly, and is too weak to move them otherwise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import RegressorSpread
from sar_spark.model.switching import GRADUAL, Driven, Steepness
from sar_spark.model.units import Units


class LogitMap(NamedTuple):
    """The linear map from free parameters to the weights of a logistic term.

    weights[...] = contrasts[...] @ parameters (free, 1 + used variables) @ basis
    """

    contrasts: Floats  # (*outcomes, free)
    basis: Floats  # (1 + used variables, 1 + variables)
    steepness: Steepness

    @property
    def size(self) -> int:
        return self.contrasts.shape[-1] * len(self.basis)

    @property
    def stiffness(self) -> float:
        """The ridge. The penalty is half this times the sum of the parameters' squares."""
        return (self.steepness.unit / self.steepness.prior) ** 2

    def jacobian(self, change: Floats | None = None) -> Floats:
        """Return the derivatives (*outcomes, 1 + variables, size) of the weights times `change`."""
        basis = self.basis if change is None else self.basis @ change
        jacobian = np.einsum("...f,vw->...wfv", self.contrasts, basis)
        return jacobian.reshape(*jacobian.shape[:-2], self.size)

    def weights(self, parameters: Floats) -> Floats:
        return self.contrasts @ parameters.reshape(-1, len(self.basis)) @ self.basis

    def parameters(self, weights: Floats) -> Floats:
        """Return the parameters whose weights are nearest these, given orthogonal contrasts."""
        outcomes = self.contrasts.ndim - 1
        free = np.tensordot(self.contrasts, weights, (range(outcomes), range(outcomes)))
        free /= (self.contrasts**2).sum(axis=tuple(range(outcomes)))[:, None]
        used = self.basis.any(axis=0)
        solved = np.linalg.solve(self.basis[:, used].T, free[:, used].T)
        return np.asarray(solved.T, np.float64).ravel()


def switching_map(modes: int, switching: Driven, spread: RegressorSpread) -> LogitMap:
    """Return the map of the weights of driven switching, given the spread of the drivers."""
    steepness = switching.steepness
    return LogitMap(switching.contrasts(modes), _whitening(spread, steepness), steepness)


def zero_map(modes: int, spread: RegressorSpread, unused: int) -> LogitMap:
    """Return the map of each mode's weights of y being 0. The `unused` first regressors get 0."""
    used = RegressorSpread(spread.mean[unused:], spread.covariance[unused:, unused:])
    basis = np.insert(_whitening(used, GRADUAL), [1] * unused, 0.0, axis=1)
    return LogitMap(np.eye(modes)[:, None], basis, GRADUAL)


def standardising(units: Units) -> Floats:
    """Return the matrix that takes (1, variables) to (1, standard variables)."""
    matrix = np.diag(np.append(1.0, 1 / units.scale))
    matrix[1:, 0] = -units.centre / units.scale
    return matrix


def _whitening(spread: RegressorSpread, steepness: Steepness) -> Floats:
    """Return the matrix that takes (1, variables) to (1, whitened variables), times the unit."""
    deviation = np.sqrt(spread.covariance.diagonal())
    deviation = np.where(deviation > 0, deviation, 1.0)
    correlation = spread.covariance / np.outer(deviation, deviation)
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    matrix = np.eye(1 + len(values))
    matrix[1:, 1:] = vectors / np.sqrt(np.maximum(values, 1e-12)) @ vectors.T
    return steepness.unit * matrix @ standardising(Units(spread.mean, deviation))
