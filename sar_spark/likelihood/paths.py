"""Forecasts that have no closed form: many paths, drawn with a fixed seed.

Every span takes the same random numbers, so its forecast does not depend on the spans beside it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from sar_spark.likelihood.decode import parameters_of
from sar_spark.likelihood.outlook import Forecast, Outlook
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import CONSTANT, OUTPUT, Regressor
from sar_spark.model.parameters import Estimate

PATHS = 4000
SPANS_AT_ONCE = 8


def simulate_forecast(estimate: Estimate, outlook: Outlook, level: float, into: Forecast) -> None:
    """Spikes are left out: they are faults of the sensor, and have no variance to speak of."""
    paths = _Paths(estimate, outlook)
    for step in range(into.mean.shape[1]):
        chances, expected, y = paths.advance(step)
        into.probability[:, step], into.mean[:, step] = (
            chances.mean(axis=2).T,
            expected.mean(axis=1),
        )
        into.std[:, step] = y.std(axis=1)
        ends = np.quantile(y, [(1 - level) / 2, (1 + level) / 2], axis=1)
        into.lower[:, step], into.upper[:, step] = ends


class _Paths:
    """Arrays are (spans, PATHS), or broadcast to that; any axis of modes comes first."""

    def __init__(self, estimate: Estimate, outlook: Outlook) -> None:
        self.structure, self.parameters = estimate.structure, parameters_of(estimate)
        self.outlook, self.generator = outlook, np.random.default_rng(0)
        lags, spans = self.structure.lags, np.arange(len(outlook.timeline))[:, None]
        self.mode = self._chosen(outlook.probability.T[:, :, None])
        # Each column's latest values, the newest first.
        self.recent = [
            [self._value(column, lags - 1 - lag) for lag in range(lags)]
            for column in range(self.structure.columns)
        ]
        self.x = self.recent[OUTPUT][: self.structure.na]
        if hidden := outlook.mean.shape[2]:
            values, vectors = np.linalg.eigh(np.nan_to_num(outlook.covariance))
            roots = (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.swapaxes(2, 3)
            draws = np.array([self._normal() for _ in range(hidden)])
            deviation = np.einsum("spab,bp->asp", roots[spans, self.mode], draws)
            self.x = list(np.moveaxis(outlook.mean[spans, self.mode], 2, 0) + deviation)

    def advance(self, step: int) -> tuple[Floats, Floats, Floats]:
        """Each mode's chance, the mean of y given the path so far, and y."""
        structure, parameters, design = self.structure, self.parameters, self.structure.design
        for column, recent in enumerate(self.recent):  # y's place is filled last
            recent.insert(0, self._value(column, structure.lags + step))
        chances = self._chances(step)
        self.mode = self._chosen(chances)
        regressors = [*self.x, *self._lagged(design.regressors[structure.na :])]
        means = self._linear(parameters.coefficients, regressors)
        deviation = np.sqrt(parameters.process)
        x = self._of_mode(means) + deviation[self.mode] * self._process_noise()
        if parameters.zero_weights is not None:
            varying = [np.ones(1), *regressors[design.varying]]
            rest = 1 / (1 + np.exp(self._linear(parameters.zero_weights, varying)))
            x = np.maximum(x, 0) * (self._uniform() < self._of_mode(rest))
            means = rest * _positive_part(means, deviation[:, None, None])
        y = x + np.sqrt(parameters.noise) * self._normal()
        self.x, self.recent[OUTPUT][0] = [x, *self.x][: structure.na], y
        for recent in self.recent:
            recent.pop()
        return chances, (chances * means).sum(axis=0), y

    def _chances(self, step: int) -> Floats:
        weights = self.parameters.weights
        if weights is None:
            chances = self.parameters.transition.T[:, self.mode]
        else:
            drivers = [np.ones(1), *self._lagged(self.structure.design.drivers)]
            logits = sum(
                weights[:, :, place].T[:, self.mode] * driver
                for place, driver in enumerate(drivers)
            )
            chances = np.exp(logits - np.max(logits, axis=0))
            chances /= chances.sum(axis=0)
        given = self.outlook.modes[:, step, None]
        return np.where(given < 0, chances, given == np.arange(len(chances))[:, None, None])

    def _linear(self, weights: Floats, variables: Sequence[Floats]) -> Floats:
        total = np.zeros((len(weights), *self.mode.shape))
        for weight, variable in zip(weights.T, variables, strict=True):
            total += weight[:, None, None] * variable
        return total

    def _lagged(self, regressors: Sequence[Regressor]) -> list[Floats]:
        return [
            np.ones(1) if column == CONSTANT else self.recent[column][lag]
            for _, column, lag in regressors
        ]

    def _value(self, column: int, place: int) -> Floats:
        """The timeline's, or a draw where it has none."""
        given, (mean, variance) = self.outlook.timeline[:, column, place, None], self.outlook.usual
        if column == OUTPUT or column >= self.structure.measured:
            return given
        draws = self._normal()  # also where none is needed, to keep the spans independent
        if not np.isnan(given).any():
            return given
        drawn = mean[:, column, None] + np.sqrt(variance[:, column, None]) * draws
        return np.where(np.isnan(given), drawn, given)

    def _of_mode(self, values: Floats) -> Floats:
        return np.take_along_axis(values, self.mode[None], axis=0)[0]

    def _chosen(self, chances: Floats) -> Integers:
        return (np.cumsum(chances[:-1], axis=0) < self._uniform()).sum(axis=0)

    def _process_noise(self) -> Floats:
        if self.parameters.tails is None:
            return self._normal()
        return _mirrored(self.generator.standard_t(self.parameters.tails[0], PATHS // 2))

    def _normal(self) -> Floats:
        return _mirrored(self.generator.standard_normal(PATHS // 2))

    def _uniform(self) -> Floats:
        return _evenly(self.generator)


def _mirrored(draws: Floats) -> Floats:
    """With their opposites, so that a linear step has its exact mean."""
    return np.concatenate([draws, -draws])


def _evenly(generator: Generator) -> Floats:
    return (generator.permutation(PATHS) + 0.5) / PATHS


def _positive_part(mean: Floats, deviation: Floats) -> Floats:
    """E max(0, N(mean, deviation²))."""
    from scipy.special import ndtr

    z = mean / deviation
    return np.maximum(mean * ndtr(z) + deviation * np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi), 0)
