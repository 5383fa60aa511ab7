"""A model's free parameters as one vector, the *point*, and the filter's table for a point.

`filters/layout.py` describes the table.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.likelihood.filters.layout import COEFFICIENTS
from sar_spark.likelihood.initial_state import (
    tabulate_opening,
    tabulate_restart,
    tabulate_stationary,
)
from sar_spark.likelihood.logits import LogitMap, switching_map, zero_map
from sar_spark.likelihood.observations import tabulate_observations
from sar_spark.likelihood.transitions import (
    MAX_ODDS,
    MIN_ODDS,
    odds_of,
    tabulate_transitions,
    transition_of,
)
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Parameters, RegressorSpread
from sar_spark.model.spec import Spec
from sar_spark.model.switching import Driven, helmert

_INITIAL_PRIOR = 3.0  # logits: it keeps them finite where every series starts alike


class Places(NamedTuple):
    """Where each block lies in a point. Those before `process` are unbounded, the rest positive."""

    coefficients: slice
    zero_weights: slice
    weights: slice
    initial: slice
    process: slice
    noise: slice
    shape: slice
    odds: slice


@dataclass(frozen=True, eq=False)
class ParameterBlocks:
    """Turns `Parameters` of one output into a point and back. It knows no units."""

    spec: Spec
    spread: RegressorSpread | None = None  # of the regressors, which `hurdle` needs
    driver_spread: RegressorSpread | None = None
    sharing: Floats | None = None  # (modes × width, free), orthonormal: from `sharing_basis`
    fits_initial: bool = False
    initial: Floats | None = None  # the first mode's probabilities, where they are held

    @cached_property
    def modes(self) -> int:
        return int(self.spec.modes)

    @cached_property
    def width(self) -> int:
        return int(self.spec.width)

    @cached_property
    def variances(self) -> int:
        """The number of process variances."""
        return 1 if self.spec.shared_variance else self.modes

    @cached_property
    def switching(self) -> LogitMap | None:
        """The map of the drivers' weights, or None if the transitions are constant."""
        if not isinstance(self.spec.switching, Driven):
            return None
        assert self.driver_spread is not None
        return switching_map(self.modes, self.spec.switching, self.driver_spread)

    @cached_property
    def zeros(self) -> LogitMap | None:
        """The map of the weights of y being 0, or None if the family has no zeros."""
        if not self.spec.family.has_zeros:
            return None
        assert self.spread is not None
        is_held = self.modes > 1 and not self.spec.zeros_follow_lags
        return zero_map(self.modes, self.spread, self.spec.design.own_lags.stop * is_held)

    @cached_property
    def places(self) -> Places:
        modes = self.modes
        sizes = (
            modes * self.width if self.sharing is None else self.sharing.shape[1],
            *(term.size if term else 0 for term in (self.zeros, self.switching)),
            (modes - 1) * self.fits_initial,
            self.variances,
            1,
            len(self.spec.family.shape),
            0 if self.spec.is_known or self.switching else modes * (modes - 1),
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
        """The ridge on each parameter. The penalty is half the sum of these times its square."""
        stiffness, places = np.zeros(self.size), self.places
        for term, place in (self.zeros, places.zero_weights), (self.switching, places.weights):
            stiffness[place] = term.stiffness if term else 0.0
        stiffness[places.initial] = _INITIAL_PRIOR**-2
        return stiffness

    @cached_property
    def _contrasts(self) -> Floats:
        return helmert(self.modes)

    def first_mode(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the first mode's probabilities (sets, modes), and their Jacobians by the point."""
        place, jacobians = self.places.initial, np.zeros((len(points), self.modes, self.size))
        if self.initial is not None:
            return np.tile(self.initial, (len(points), 1)), jacobians
        logits = points[:, place] @ self._contrasts.T
        first = np.exp(logits - logits.max(axis=1, keepdims=True))
        first /= first.sum(axis=1, keepdims=True)
        by_logit = self._contrasts - (first @ self._contrasts)[:, None]
        jacobians[..., place] = first[..., None] * by_logit
        return first, jacobians

    @property
    def opens(self) -> bool:
        """Whether a series' first mode has other probabilities than the stationary ones."""
        return self.fits_initial or self.initial is not None

    def point(self, parameters: Parameters) -> Floats:
        """Return the point of some parameters."""
        point, places = np.zeros(self.size), self.places
        coefficients, process = parameters.coefficients.ravel(), parameters.process_variance
        assert process is not None and parameters.transition is not None
        point[places.coefficients] = (
            coefficients if self.sharing is None else coefficients @ self.sharing
        )
        point[places.process] = process.mean() if self.variances < self.modes else process
        point[places.noise] = parameters.noise_variance
        if self.zeros and parameters.zero_weights is not None:
            point[places.zero_weights] = self.zeros.parameters(parameters.zero_weights)
        point[places.shape] = self.spec.family.to_free(parameters.shape)
        if self.fits_initial and parameters.initial is not None:
            point[places.initial] = np.log(parameters.initial.clip(MIN_ODDS)) @ self._contrasts
        if self.switching:
            point[places.weights] = self.switching.parameters(self._weights_in(parameters))
        elif not self.spec.is_known:
            point[places.odds] = odds_of(parameters.transition)
        return point

    def parameters(self, point: Floats) -> Parameters:
        """Return the parameters of a point. Under drivers, `transition` holds at their means."""
        spec, places, core = self.spec, self.places, self._core(point[None])[0][0]
        count = self.modes * self.width
        odds = 1.0 if spec.is_known else core[count + self.variances + 1 :]
        return Parameters.of_one_output(
            spec,
            core[:count].reshape(self.modes, self.width),
            point[self.noise],
            point[places.process] * np.ones(self.modes),
            transition=transition_of(odds, self.modes),
            initial=self.first_mode(point[None])[0][0] if self.opens else None,
            weights=self.switching.weights(point[places.weights]) if self.switching else None,
            zero_weights=self.zeros.weights(point[places.zero_weights]) if self.zeros else None,
            shape=spec.family.from_free(point[places.shape])[0] if spec.family.shape else None,
        )

    def tabulate(self, points: Floats, limit: float) -> tuple[Floats, Floats]:
        """Return tables (sets, modes, columns) and Jacobians (sets, modes × columns, parameters).

        A Jacobian takes the filter's gradient to the gradient by the point. `limit` comes from
        `restart_limit`.
        """
        shape = self.modes, self.width, self.variances, self.spec.is_known
        core, by_point = self._core(points)
        tables, jacobians = _tabulate_core(core, shape, limit)
        if by_point is None and not self.opens:
            return tables, jacobians
        jacobians = jacobians if by_point is None else jacobians @ by_point
        jacobians = jacobians.reshape(*tables.shape, self.size)
        if self.opens:
            steps = max(self.spec.history - 1, 0)
            tabulate_opening(*self.first_mode(points), steps, tables, jacobians)
        if not self.switching and self.spec.family.is_gaussian:
            return tables, jacobians.reshape(len(points), -1, self.size)
        if self.switching:  # this T only gave the first mode; the weights give each row's
            jacobians[:, :, -self.modes :] = 0.0
        sets, linear = len(points), self._row_weights
        parts = [tables, np.moveaxis(linear @ points.T, -1, 0)]
        slopes = [jacobians, np.broadcast_to(linear, (sets, *linear.shape))]
        if self.spec.family.is_mixture:
            mixture, by_shape = self.spec.family.mixture(points[:, self.places.shape])
            parts.append(np.repeat(mixture.reshape(sets, 1, -1), self.modes, axis=1))
            slopes.append(np.zeros((*parts[-1].shape, self.size)))
            slopes[-1][..., self.places.shape] = by_shape.reshape(
                sets, 1, mixture[0].size, len(self.spec.family.shape)
            )
        jacobians = np.concatenate(slopes, axis=2)
        return np.concatenate(parts, axis=2), jacobians.reshape(sets, -1, self.size)

    def _weights_in(self, parameters: Parameters) -> Floats:
        """Return a model's switching weights or, without any, those that give its transitions."""
        weights, transition = parameters.weights, parameters.transition
        assert isinstance(self.spec.switching, Driven) and transition is not None
        if weights is None:
            weights = np.zeros((self.modes, self.modes, 1 + len(self.spec.design.drivers)))
            weights[..., 0] = np.log(np.maximum(transition, MIN_ODDS))
        return self.spec.switching.normalised(weights)

    @cached_property
    def _row_weights(self) -> Floats:
        """The derivatives (modes, columns, parameters) of a table's logistic weights."""
        parts, places = [np.zeros((self.modes, 0, self.size))], self.places
        if self.switching:
            by_source = self.switching.jacobian()[: self.spec.switching.origins(self.modes)]
            parts.append(self._placed(by_source.swapaxes(0, 1), places.weights))
        if self.zeros:
            parts.append(self._placed(self.zeros.jacobian(), places.zero_weights))
        return np.concatenate(parts, axis=1)

    def _placed(self, jacobian: Floats, place: slice) -> Floats:
        modes, sources, weights, _ = jacobian.shape
        whole = np.zeros((modes, sources, weights, self.size))
        whole[..., place] = jacobian
        return whole.reshape(modes, sources * weights, self.size)

    @cached_property
    def _core_map(self) -> Floats | None:
        """The matrix from a point to `_core`, with log odds under drivers; None if identical."""
        places, identity = self.places, np.eye(self.size)
        is_plain = self.sharing is None and self.spec.family.is_gaussian
        if is_plain and not (self.switching or self.fits_initial):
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
        """Return each mode's coefficients, the variances and the odds, and any Jacobians of them.

        These are the parameters of a plain Markov-switching model, which `fill_tables` takes.
        """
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
    """Fill in the table and its Jacobian for each point of a plain Markov-switching model."""
    noise_at = len(room) * width + variances
    for index in range(len(points)):
        point, table, jacobian = points[index], tables[index], jacobians[index]
        tabulate_observations(point, width, variances, table, jacobian)
        tabulate_restart(point, noise_at, limit, table, jacobian)
        if not known:
            tabulate_transitions(point, noise_at + 1, table, jacobian)
            tabulate_stationary(table, jacobian, room)
