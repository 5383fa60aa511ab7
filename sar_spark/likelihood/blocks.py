"""The likelihood's parameters as one vector, and the filter's table that a vector stands for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.likelihood.filters.layout import COEFFICIENTS
from sar_spark.likelihood.logits import LogitMap, switching_map, zero_map
from sar_spark.likelihood.observations import tabulate_observations
from sar_spark.likelihood.prior import tabulate_restart, tabulate_stationary
from sar_spark.likelihood.tails import START, parameters_of_tails, tabulate_tails, tails_at
from sar_spark.likelihood.transitions import (
    MAX_ODDS,
    MIN_ODDS,
    odds_of,
    tabulate_transitions,
    transition_of,
)
from sar_spark.model.arrays import Floats
from sar_spark.model.design import Structure
from sar_spark.model.parameters import RegressorSpread, Tails


class Parameters(NamedTuple):
    """None stands for a term that the model lacks, or that has no effect yet."""

    coefficients: Floats  # (modes, width)
    process: Floats  # (modes,)
    noise: float
    transition: Floats  # (modes, modes); under drivers, the chances at their means
    weights: Floats | None = None  # of the drivers, as in `Driving`
    zero_weights: Floats | None = None
    tails: Tails | None = None


class Places(NamedTuple):
    """Of each block in a point. Those before `process` are unbounded, and the rest positive."""

    coefficients: slice
    zero_weights: slice
    weights: slice
    process: slice
    noise: slice
    tails: slice
    odds: slice


@dataclass(frozen=True, eq=False)
class ParameterBlocks:
    structure: Structure
    variances: int  # process variances: 1 if shared
    known: bool  # then nothing governs the switching
    spread: RegressorSpread | None = None  # of the regressors, which `hurdle` needs
    driver_spread: RegressorSpread | None = None
    sharing: Floats | None = None  # (modes × width, free), orthonormal: the coefficients by theirs

    @cached_property
    def modes(self) -> int:
        return int(self.structure.modes)

    @cached_property
    def width(self) -> int:
        return int(self.structure.width)

    @cached_property
    def switching(self) -> LogitMap | None:
        if not self.structure.is_driven:
            return None
        assert self.driver_spread is not None
        return switching_map(self.modes, self.structure.by_state, self.driver_spread)

    @cached_property
    def zeros(self) -> LogitMap | None:
        if self.structure.family != "hurdle":
            return None
        assert self.spread is not None
        return zero_map(self.modes, self.spread)

    @cached_property
    def places(self) -> Places:
        modes = self.modes
        sizes = (
            modes * self.width if self.sharing is None else self.sharing.shape[1],
            *(term.size if term else 0 for term in (self.zeros, self.switching)),
            self.variances,
            1,
            len(START) * (self.structure.family == "student"),
            0 if self.known or self.switching else modes * (modes - 1),
        )
        return Places(*(slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))))

    @property
    def first_variance(self) -> int:
        return self.places.process.start

    @property
    def noise(self) -> int:
        return self.places.noise.start

    @property
    def size(self) -> int:
        return self.places.odds.stop

    @cached_property
    def stiffness(self) -> Floats:
        """The penalty is half the sum of these times the squared parameters."""
        stiffness, places = np.zeros(self.size), self.places
        for term, place in (self.zeros, places.zero_weights), (self.switching, places.weights):
            stiffness[place] = term.stiffness if term else 0.0
        return stiffness

    def point(self, parameters: Parameters) -> Floats:
        point, places = np.zeros(self.size), self.places
        coefficients, process = parameters.coefficients.ravel(), parameters.process
        point[places.coefficients] = (
            coefficients if self.sharing is None else coefficients @ self.sharing
        )
        point[places.process] = process.mean() if self.variances < self.modes else process
        point[places.noise] = parameters.noise
        if self.zeros and parameters.zero_weights is not None:
            point[places.zero_weights] = self.zeros.parameters(parameters.zero_weights)
        if self.structure.family == "student":
            point[places.tails] = parameters_of_tails(parameters.tails or START)
        if self.switching:
            point[places.weights] = self.switching.parameters(self._weights_in(parameters))
        elif not self.known:
            point[places.odds] = odds_of(parameters.transition)
        return point

    def parameters(self, point: Floats) -> Parameters:
        places, core = self.places, self._core(point[None])[0][0]
        count = self.modes * self.width
        return Parameters(
            core[:count].reshape(self.modes, self.width),
            point[places.process] * np.ones(self.modes),
            float(point[self.noise]),
            transition_of(1.0 if self.known else core[count + self.variances + 1 :], self.modes),
            self.switching.weights(point[places.weights]) if self.switching else None,
            self.zeros.weights(point[places.zero_weights]) if self.zeros else None,
            tails_at(point[places.tails]) if self.structure.family == "student" else None,
        )

    def tabulate(self, points: Floats, limit: float) -> tuple[Floats, Floats]:
        """Tables (sets, modes, columns), and Jacobians (sets, modes × columns, parameters).

        A Jacobian takes the filter's gradient to the gradient by the point.
        """
        shape = self.modes, self.width, self.variances, self.known
        core, by_point = self._core(points)
        tables, jacobians = _tabulate_core(core, shape, limit)
        if by_point is None:
            return tables, jacobians
        jacobians = (jacobians @ by_point).reshape(*tables.shape, self.size)
        if self.switching:  # this T only gave the first mode; the weights give each row's
            jacobians[:, :, -self.modes :] = 0.0
        sets, linear = len(points), self._row_weights
        parts = [tables, np.moveaxis(linear @ points.T, -1, 0)]
        slopes = [jacobians, np.broadcast_to(linear, (sets, *linear.shape))]
        if self.structure.family == "student":
            mixture, by_tails = tabulate_tails(points[:, self.places.tails])
            parts.append(np.repeat(mixture[:, None], self.modes, axis=1))
            slopes.append(np.zeros((*parts[-1].shape, self.size)))
            slopes[-1][..., self.places.tails] = by_tails[:, None]
        jacobians = np.concatenate(slopes, axis=2)
        return np.concatenate(parts, axis=2), jacobians.reshape(sets, -1, self.size)

    def _weights_in(self, parameters: Parameters) -> Floats:
        """With none, those that give its constant transitions."""
        weights = parameters.weights
        if weights is None:
            weights = np.zeros((self.modes, self.modes, 1 + len(self.structure.design.drivers)))
            weights[..., 0] = np.log(np.maximum(parameters.transition, MIN_ODDS))
        return weights if self.structure.by_state else weights - weights.diagonal().T[:, None]

    @cached_property
    def _row_weights(self) -> Floats:
        """(modes, columns, parameters): the logistic terms' columns of a table, by the point."""
        parts, places = [np.zeros((self.modes, 0, self.size))], self.places
        if self.switching:
            by_source = self.switching.jacobian()[: 1 if self.structure.by_state else None]
            parts.append(self._placed(by_source.swapaxes(0, 1), places.weights))
        if self.zeros:
            parts.append(self._placed(self.zeros.jacobian()[:, None], places.zero_weights))
        return np.concatenate(parts, axis=1)

    def _placed(self, jacobian: Floats, place: slice) -> Floats:
        modes, sources, weights, _ = jacobian.shape
        whole = np.zeros((modes, sources, weights, self.size))
        whole[..., place] = jacobian
        return whole.reshape(modes, sources * weights, self.size)

    @cached_property
    def _core_map(self) -> Floats | None:
        """`_core` by the point, but with the log odds under drivers. None if they are the same."""
        places, identity = self.places, np.eye(self.size)
        if self.sharing is None and not self.switching and self.structure.family == "gaussian":
            return None
        coefficients, odds = identity[places.coefficients], identity[places.odds]
        if self.sharing is not None:
            coefficients = self.sharing @ coefficients
        if self.switching:
            assert self.driver_spread is not None
            usual = np.append(1.0, self.driver_spread.mean) @ self.switching.jacobian()
            leaving = (usual - usual.diagonal().T[:, None])[~np.eye(self.modes, dtype=bool)]
            odds = leaving @ identity[places.weights]
        return np.vstack([coefficients, identity[self.first_variance : self.noise + 1], odds])

    def _core(self, points: Floats) -> tuple[Floats, Floats | None]:
        """Each mode's coefficients, the variances and the odds; and their Jacobians, or None."""
        matrix = self._core_map
        if matrix is None:
            return points, None
        core, jacobians = points @ matrix.T, np.tile(matrix, (len(points), 1, 1))
        if self.switching:
            odds = slice(self.modes * self.width + self.variances + 1, None)
            bounded = np.clip(core[:, odds], np.log(MIN_ODDS), np.log(MAX_ODDS))
            jacobians[:, odds] *= ((bounded == core[:, odds]) * np.exp(bounded))[:, :, None]
            core[:, odds] = np.exp(bounded)
        return core, jacobians


def _tabulate_core(
    points: Floats, shape: tuple[int, int, int, bool], limit: float
) -> tuple[Floats, Floats]:
    (modes, width, variances, known), (sets, size) = shape, points.shape
    columns = COEFFICIENTS + width + modes
    tables, jacobians = np.ones((sets, modes, columns)), np.zeros((sets, modes, columns, size))
    room = np.empty((modes, modes))
    fill_tables(points, tables, jacobians, room, width, variances, known, limit)
    return tables, jacobians.reshape(sets, modes * columns, size)


@compiled(allocates=False)
def fill_tables(
    points: Floats,
    tables: Floats,
    jacobians: Floats,
    room: Floats,
    width: int,
    variances: int,
    known: bool,
    limit: float,
) -> None:
    noise_at = len(room) * width + variances
    for index in range(len(points)):
        point, table, jacobian = points[index], tables[index], jacobians[index]
        tabulate_observations(point, width, variances, table, jacobian)
        tabulate_restart(point, noise_at, limit, table, jacobian)
        if not known:
            tabulate_transitions(point, noise_at + 1, table, jacobian)
            tabulate_stationary(table, jacobian, room)
