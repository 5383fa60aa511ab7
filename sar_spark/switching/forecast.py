"""Forecasts of y from the end of each span, with intervals.

The forecast is a mixture with a Gaussian for each pair of modes at the last two steps. Pairs are
merged as in the filter, which keeps the mean and the variance exact.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sar_spark.jit.compiled import compiled
from sar_spark.model.advice import refusal
from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.model.design import Structure
from sar_spark.model.estimate import Estimate
from sar_spark.model.findings import Obstacle
from sar_spark.model.spans import Spans
from sar_spark.switching.decode import parameters_of, prepare
from sar_spark.switching.filters.filtering import Filter
from sar_spark.switching.filters.packing import chunks
from sar_spark.switching.parameters import Parameters

_LOT = 4096  # spans advanced together


class Forecast(NamedTuple):
    mean: Floats  # (spans, steps)
    std: Floats
    lower: Floats
    upper: Floats
    probability: Floats  # (spans, steps, modes)


class _Mixture(NamedTuple):
    """The regressors of the next step, without the intercept, given the mode of the last."""

    probability: Floats  # (spans, modes)
    mean: Floats  # (spans, modes, regressors)
    covariance: Floats  # (spans, modes, regressors, regressors)


def forecast(
    estimate: Estimate,
    spans: Spans,
    future_inputs: Floats,
    level: float = 0.9,
    future_modes: Integers | None = None,
) -> Forecast:
    """Forecast y after each span's last row.

    future_inputs[i, :, h] is the input h steps after that row. Where it is NaN, the input is
    taken as independent, with the mean and variance that it had in the fit or, if the estimate
    does not hold those, in the span. future_modes[i, h] is the mode of step h + 1, or negative
    where it is not known. Once an unstable model overflows, the mean is NaN and the interval is
    the whole line.
    """
    if not 0 < level < 1:
        raise refusal(Obstacle.IMPOSSIBLE_LEVEL, level)
    count, _, steps = future_inputs.shape
    mean, std, lower, upper = np.zeros((4, count, steps))
    result = Forecast(mean, std, lower, upper, np.zeros((count, steps, estimate.structure.modes)))
    modes = np.full((count, steps), -1) if future_modes is None else future_modes
    for begin in range(0, count, _LOT):
        lot = slice(begin, begin + _LOT)
        into = Forecast(*(part[lot] for part in result))
        future = future_inputs[lot], modes[lot]
        with np.errstate(over="ignore", invalid="ignore"):
            _forecast_lot(estimate, spans.select(lot), future, level, into)
    lost = ~np.isfinite(std)
    mean[lost], std[lost], lower[lost], upper[lost] = np.nan, np.inf, -np.inf, np.inf
    return result


def _forecast_lot(
    estimate: Estimate, spans: Spans, future: tuple[Floats, Integers], level: float, into: Forecast
) -> None:
    parameters, (inputs, modes) = parameters_of(estimate), future
    mixture, usual = _after_last_row(estimate, spans), _usual_inputs(estimate, spans)
    for step in range(inputs.shape[2]):
        _set_latest_inputs(estimate.structure, mixture, inputs[:, :, step], usual)
        given = modes[:, step, None, None]
        chain = np.where(
            given < 0, parameters.transition, given == np.arange(len(parameters.process))
        )
        weight = mixture.probability[:, :, None] * chain
        mixture, mean, variance = _advance(estimate.structure.na, parameters, mixture, weight)
        weight, mean, variance = (
            part.reshape(len(weight), -1).copy()
            for part in (weight, mean, variance + parameters.noise)
        )
        centre = (weight * mean).sum(axis=1)
        into.mean[:, step], into.probability[:, step] = centre, mixture.probability
        into.std[:, step] = np.sqrt(
            (weight * (variance + (mean - centre[:, None]) ** 2)).sum(axis=1)
        )
        into.lower[:, step] = _quantiles(weight, mean, variance, (1 - level) / 2)
        into.upper[:, step] = _quantiles(weight, mean, variance, (1 + level) / 2)


def _after_last_row(estimate: Estimate, spans: Spans) -> _Mixture:
    """The filtered state, with the observed lags. The latest inputs are still to be set."""
    structure, (design, table) = estimate.structure, prepare(estimate, spans)
    last, hidden, size = spans.stop - 1, design.hidden, structure.design.varying.stop
    parts = chunks(spans._replace(first=last))
    states = np.concatenate([Filter(part, design).states(table) for part in parts])
    shape = len(last), structure.modes
    probability = states[:, :, 0]
    if spans.known is not None:
        probability = np.eye(structure.modes)[spans.known[last]]
    mean, covariance = np.zeros((*shape, size)), np.zeros((*shape, size, size))
    column, lag = structure.design.column, structure.design.lag
    mean[:] = spans.values[column, spans.stop[:, None] - lag][:, None]
    mean[:, :, :hidden] = states[:, :, 1 : 1 + hidden]
    covariance[:, :, :hidden, :hidden] = states[:, :, 1 + hidden :].reshape(
        *states.shape[:2], hidden, hidden
    )
    return _Mixture(probability, mean, covariance)


def _usual_inputs(estimate: Estimate, spans: Spans) -> tuple[Floats, Floats]:
    """The mean and the variance of each input, to broadcast against (spans, inputs)."""
    structure = estimate.structure
    if estimate.spread is not None:
        latest = structure.design.latest
        return estimate.spread.mean[latest], estimate.spread.covariance[latest, latest]
    counts = spans.stop - spans.start - structure.lags
    past = spans.values[1:, ranges(spans.start + structure.lags - 1, counts)]
    begins = np.cumsum(counts) - counts
    mean = np.add.reduceat(past, begins, axis=1) / counts
    squares = (past - mean.repeat(counts, axis=1)) ** 2
    return mean.T, (np.add.reduceat(squares, begins, axis=1) / counts).T


def _set_latest_inputs(
    structure: Structure, mixture: _Mixture, inputs: Floats, usual: tuple[Floats, Floats]
) -> None:
    """Put (spans, inputs) at lag 1, over whatever the shift of the regressors left there."""
    latest, missing = structure.design.latest, np.isnan(inputs)
    inputs, variance = np.where(missing, usual[0], inputs), missing * usual[1]
    mixture.mean[:, :, latest] = inputs[:, None]
    mixture.covariance[:, :, latest] = 0.0
    mixture.covariance[:, :, :, latest] = 0.0
    mixture.covariance[:, :, latest, latest] = variance[:, None]


def _advance(
    na: int, parameters: Parameters, mixture: _Mixture, weight: Floats
) -> tuple[_Mixture, Floats, Floats]:
    """The next mixture, and the mean and variance of x for each pair (spans, before, now)."""
    size = mixture.mean.shape[2]
    slopes = parameters.coefficients[:, :size]
    mean = mixture.mean @ slopes.T + parameters.coefficients[:, size:].sum(axis=1)
    cross = slopes @ mixture.covariance
    variance = np.maximum((cross * slopes).sum(axis=3), 0.0) + parameters.process

    # Every regressor moves one place on, and x takes the first.
    means = np.zeros((*weight.shape, size))
    covariances = np.zeros((*weight.shape, size, size))
    means[..., 1:] = mixture.mean[:, :, None, :-1]
    covariances[..., 1:, 1:] = mixture.covariance[:, :, None, :-1, :-1]
    if na:
        means[..., 0], covariances[..., 0, 0] = mean, variance
        covariances[..., 0, 1:] = covariances[..., 1:, 0] = cross[..., :-1]
    probability = weight.sum(axis=1)
    part = weight / np.maximum(probability, 1e-300)[:, None]
    merged = np.einsum("sij,sija->sja", part, means)
    offsets = means - merged[:, None]
    covariances += offsets[..., :, None] * offsets[..., None, :]
    return (
        _Mixture(probability, merged, np.einsum("sij,sijab->sjab", part, covariances)),
        mean,
        variance,
    )


@compiled()
def _quantiles(weight: Floats, mean: Floats, variance: Floats, chance: float) -> Floats:
    """A quantile of the Gaussian mixture in each row, by Newton's method within a bracket."""
    quantiles = np.empty(len(weight))
    for row in range(len(weight)):
        low, high, at, narrowest = np.inf, -np.inf, 0.0, np.inf
        for part in range(weight.shape[1]):
            if weight[row, part] > 0.0:
                deviation = math.sqrt(variance[row, part])
                low = min(low, mean[row, part] - 9.0 * deviation)
                high = max(high, mean[row, part] + 9.0 * deviation)
                at, narrowest = at + weight[row, part] * mean[row, part], min(narrowest, deviation)
        for _ in range(100):
            excess, density = -chance, 0.0
            for part in range(weight.shape[1]):
                scale = 1.0 / math.sqrt(2.0 * variance[row, part])
                z = (at - mean[row, part]) * scale
                excess += weight[row, part] * 0.5 * math.erfc(-z)
                density += weight[row, part] * scale * math.exp(-z * z) / math.sqrt(math.pi)
            low, high = (low, at) if excess > 0.0 else (at, high)
            before, at = at, at - excess / density
            if not low <= at <= high:
                at = 0.5 * (low + high)
            if abs(at - before) <= 1e-7 * narrowest:
                break
        quantiles[row] = at
    return quantiles
