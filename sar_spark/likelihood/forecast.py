"""Forecasts of y from the end of each span, with intervals.

With Gaussian noise and constant transitions, the forecast is a mixture with a Gaussian for each
pair of modes at the last two steps. Pairs are merged as in the filter, which keeps the mean and
the variance exact. Any other is simulated.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.likelihood.blocks import Parameters
from sar_spark.likelihood.decode import parameters_of
from sar_spark.likelihood.outlook import Forecast, Outlook, outlook_of
from sar_spark.likelihood.paths import SPANS_AT_ONCE, simulate_forecast
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import Design
from sar_spark.model.findings import Obstacle
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans
from sar_spark.report.advice import refusal

_LOT = 4096  # spans advanced together


class _Mixture(NamedTuple):
    """The regressors of the next step, without the intercept, given the mode of the last."""

    probability: Floats  # (spans, modes)
    mean: Floats  # (spans, modes, regressors)
    covariance: Floats  # (spans, modes, regressors, regressors)


def forecast(
    estimate: Estimate,
    spans: Spans,
    future: Floats,
    level: float = 0.9,
    future_modes: Integers | None = None,
) -> Forecast:
    """Forecast y after each span's last row.

    future[i, :, h] holds the columns after y, and future_modes[i, h] the mode, h + 1 steps after
    that row. A mode that is not known is negative. A value that is NaN is taken as independent,
    with the mean and variance that it had in the fit or, if the estimate does not hold those, in
    the span. Once an unstable model overflows, the mean is NaN and the interval is the whole line.
    """
    if not 0 < level < 1:
        raise refusal(Obstacle.IMPOSSIBLE_LEVEL, level)
    (count, _, steps), structure = future.shape, estimate.structure
    mean, std, lower, upper = np.zeros((4, count, steps))
    result = Forecast(mean, std, lower, upper, np.zeros((count, steps, structure.modes)))
    modes = np.full((count, steps), -1) if future_modes is None else future_modes
    is_simulated = structure.is_driven or structure.family != "gaussian"
    method, size = (simulate_forecast, SPANS_AT_ONCE) if is_simulated else (_in_closed_form, _LOT)
    for begin in range(0, count, size):
        lot = slice(begin, begin + size)
        with np.errstate(over="ignore", invalid="ignore"):
            outlook = outlook_of(estimate, spans.select(lot), future[lot], modes[lot])
            method(estimate, outlook, level, Forecast(*(part[lot] for part in result)))
    lost = ~np.isfinite(std)
    mean[lost], std[lost], lower[lost], upper[lost] = np.nan, np.inf, -np.inf, np.inf
    if structure.family == "hurdle":
        lower[lost] = 0.0
    return result


def _in_closed_form(estimate: Estimate, outlook: Outlook, level: float, into: Forecast) -> None:
    parameters, modes, design = parameters_of(estimate), outlook.modes, estimate.structure.design
    shape = *outlook.probability.shape, design.varying.stop
    mixture = _Mixture(outlook.probability, np.zeros(shape), np.zeros((*shape, shape[2])))
    _set_regressors(design, mixture, np.arange(shape[2]), outlook, 0)
    hidden = outlook.mean.shape[2]
    mixture.mean[:, :, :hidden] = outlook.mean
    mixture.covariance[:, :, :hidden, :hidden] = outlook.covariance
    for step in range(modes.shape[1]):
        _set_regressors(design, mixture, design.latest, outlook, step)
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


def _set_regressors(
    design: Design, mixture: _Mixture, places: Integers, outlook: Outlook, step: int
) -> None:
    """Put the timeline's values at these places, over whatever the shift of the lags left there."""
    columns = design.column[places]
    given = outlook.timeline[:, columns, design.lags + step - design.lag[places]]
    missing, (mean, variance) = np.isnan(given), outlook.usual
    mixture.mean[:, :, places] = np.where(missing, mean[:, columns], given)[:, None]
    mixture.covariance[:, :, places] = 0.0
    mixture.covariance[:, :, :, places] = 0.0
    mixture.covariance[:, :, places, places] = np.where(missing, variance[:, columns], 0.0)[:, None]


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
