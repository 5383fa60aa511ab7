"""The likelihood's parameters as one vector, and the filter's table that a vector stands for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.jit.compiled import compiled
from sar_spark.model.arrays import Floats
from sar_spark.switching.filters.gpb2 import (
    COEFFICIENTS,
    INITIAL,
    NOISE,
    PROCESS,
    RESTART,
    Wiring,
)

MIN_ODDS, MAX_ODDS = 1e-10, 1e7  # of leaving for another mode, against staying
_SHARPNESS = 16.0  # of the smooth minimum in `tabulate`


class Parameters(NamedTuple):
    coefficients: Floats  # (modes, width)
    process: Floats  # (modes,)
    noise: float
    transition: Floats  # (modes, modes)


class ParameterBlocks(NamedTuple):
    """A point holds the coefficients, the process variances, the noise variance, then the odds."""

    modes: int
    width: int
    variances: int  # process variances: 1 if shared
    known: bool  # then there are no odds

    @property
    def first_variance(self) -> int:
        return self.modes * self.width

    @property
    def noise(self) -> int:
        return self.first_variance + self.variances

    @property
    def size(self) -> int:
        return self.noise + 1 + (0 if self.known else self.modes * (self.modes - 1))

    def point(self, parameters: Parameters) -> Floats:
        coefficients, process, noise, transition = parameters
        if self.variances < self.modes:
            process = process.mean(keepdims=True)
        odds = transition / np.maximum(transition.diagonal(), 1 / MAX_ODDS)[:, None]
        odds = np.maximum(odds[~np.eye(self.modes, dtype=bool)], MIN_ODDS)
        return np.concatenate([coefficients.ravel(), process, [noise], odds])[: self.size]

    def parameters(self, point: Floats) -> Parameters:
        odds = np.ones((self.modes, self.modes))
        if not self.known:
            odds[~np.eye(self.modes, dtype=bool)] = point[self.noise + 1 :]
        return Parameters(
            point[: self.first_variance].reshape(self.modes, self.width),
            point[self.first_variance : self.noise] * np.ones(self.modes),
            float(point[self.noise]),
            odds / odds.sum(axis=1, keepdims=True),
        )


def restart_limit(wiring: Wiring) -> float:
    """1 / the largest noise variance that the spread of the regressors leaves room for."""
    if not wiring.hidden:
        return 0.0
    return float(np.linalg.eigvalsh(wiring.precision[:, : wiring.hidden])[-1])


@compiled()
def tabulate(points: Floats, blocks: ParameterBlocks, limit: float) -> tuple[Floats, Floats]:
    """Tables (sets, modes, columns), and Jacobians (sets, modes × columns, parameters).

    A Jacobian takes the filter's gradient to the gradient by the point.
    """
    modes, width, variances, known = blocks
    columns, noise_at = COEFFICIENTS + width + modes, modes * width + variances
    tables = np.ones((len(points), modes, columns))
    jacobians = np.zeros((len(points), modes * columns, points.shape[1]))
    for index in range(len(points)):
        point, table, jacobian = points[index], tables[index], jacobians[index]
        # A smooth min(noise, 1 / limit) keeps the restart's covariance positive.
        excess = 1.0 + min(point[noise_at] * limit, 1e15) ** _SHARPNESS
        shrink = excess ** (-1.0 / _SHARPNESS)
        for j in range(modes):
            process_at = modes * width + j % variances
            table[j, PROCESS], table[j, NOISE] = point[process_at], point[noise_at]
            table[j, RESTART] = point[noise_at] * shrink
            jacobian[j * columns + PROCESS, process_at] = 1.0
            jacobian[j * columns + NOISE, noise_at] = 1.0
            jacobian[j * columns + RESTART, noise_at] = shrink / excess
            for w in range(width):
                table[j, COEFFICIENTS + w] = point[j * width + w]
                jacobian[j * columns + COEFFICIENTS + w, j * width + w] = 1.0
        if not known:
            _tabulate_chain(point, noise_at + 1, table, jacobian)
    return tables, jacobians


@compiled()
def _tabulate_chain(point: Floats, first: int, table: Floats, jacobian: Floats) -> None:
    """Fill in the transitions T and their stationary distribution π = 1ᵀ(I − T + 11ᵀ)⁻¹."""
    modes, columns = table.shape
    chain = columns - modes
    inverse = np.empty((modes, modes))
    for i in range(modes):
        total = 1.0
        for other in range(modes - 1):
            total += point[first + i * (modes - 1) + other]
        for j in range(modes):
            odds = 1.0 if i == j else point[first + i * (modes - 1) + j - (j > i)]
            table[i, chain + j] = odds / total
            inverse[i, j] = 1.0 + (i == j) - odds / total
    invert(inverse)
    for j in range(modes):
        total = 0.0
        for i in range(modes):
            total += inverse[i, j]
        table[j, INITIAL] = max(total, 1e-20)
    for i in range(modes):
        for other in range(modes - 1):
            at, target = first + i * (modes - 1) + other, other + (other >= i)
            for j in range(modes):
                change = ((j == target) - table[i, chain + j]) * table[i, chain + i]
                jacobian[i * columns + chain + j, at] = change / table[i, chain + j]
                for k in range(modes):
                    shift = table[i, INITIAL] * change * inverse[j, k]
                    jacobian[k * columns + INITIAL, at] += shift / table[k, INITIAL]


@compiled()
def invert(matrix: Floats) -> None:
    """Gauss-Jordan in place. No pivoting: for matrices whose leading minors are all positive."""
    size = len(matrix)
    for pivot in range(size):
        scale = 1.0 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]
