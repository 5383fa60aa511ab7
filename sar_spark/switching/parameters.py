"""The likelihood's parameters as one vector, and the filter's table that a vector stands for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.jit.compiled import compiled
from sar_spark.model.arrays import Floats
from sar_spark.switching.filters.layout import COEFFICIENTS
from sar_spark.switching.observations import tabulate_observations
from sar_spark.switching.prior import tabulate_restart, tabulate_stationary
from sar_spark.switching.transitions import odds_of, tabulate_transitions, transition_of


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
        parts = coefficients.ravel(), process, np.array([noise]), odds_of(transition)
        return np.concatenate(parts)[: self.size]

    def parameters(self, point: Floats) -> Parameters:
        odds = 1.0 if self.known else point[self.noise + 1 :]
        return Parameters(
            point[: self.first_variance].reshape(self.modes, self.width),
            point[self.first_variance : self.noise] * np.ones(self.modes),
            float(point[self.noise]),
            transition_of(odds, self.modes),
        )


@compiled()
def tabulate(points: Floats, blocks: ParameterBlocks, limit: float) -> tuple[Floats, Floats]:
    """Tables (sets, modes, columns), and Jacobians (sets, modes × columns, parameters).

    A Jacobian takes the filter's gradient to the gradient by the point.
    """
    modes, width, variances, known = blocks
    sets, size = points.shape
    columns, noise_at = COEFFICIENTS + width + modes, modes * width + variances
    tables, jacobians = np.ones((sets, modes, columns)), np.zeros((sets, modes, columns, size))
    for index in range(sets):
        point, table, jacobian = points[index], tables[index], jacobians[index]
        tabulate_observations(point, width, variances, table, jacobian)
        tabulate_restart(point, noise_at, limit, table, jacobian)
        if not known:
            tabulate_transitions(point, noise_at + 1, table, jacobian)
            tabulate_stationary(table, jacobian)
    return tables, jacobians.reshape(sets, modes * columns, size)
