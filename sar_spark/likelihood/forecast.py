"""Forecasts of y from the end of each span, with intervals.

With Gaussian noise and constant transitions, the forecast is a mixture with a Gaussian for each
pair of modes at the last two steps. Pairs are merged as in the filter, which keeps the mean and
the variance exact. Any other is simulated. So is the mean in the data's units under a transform,
if modes switch: merging keeps two moments, and the mean of an exponential needs them all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled
from sar_spark.likelihood.decode import with_defaults
from sar_spark.likelihood.futures import Futures, Origins, origins_of
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT, Design
from sar_spark.model.parameters import Parameters
from sar_spark.model.simulator import Paths
from sar_spark.model.spans import Spans
from sar_spark.model.transforms import untransform

_LOT, _SIMULATED_LOT = 4096, 64  # spans that are advanced together
_NODES = 40  # of Gauss-Hermite quadrature


class Forecast(NamedTuple):
    """The distribution of y, and the probability of each mode, at each step after each span."""

    mean: Floats  # (spans, steps)
    std: Floats
    lower: Floats
    upper: Floats
    probability: Floats  # (spans, steps, modes)
    mean_original: Floats  # the mean in the data's units, with any transform undone
    std_original: Floats


class _Mixture(NamedTuple):
    """The distribution of the next step's varying regressors, given the mode of the last step."""

    probability: Floats  # (spans, modes)
    mean: Floats  # (spans, modes, regressors)
    covariance: Floats  # (spans, modes, regressors, regressors)


def forecast(
    parameters: Parameters,
    spans: Spans,
    future: Floats,
    level: float = 0.9,
    future_modes: Integers | None = None,
    transform: str | None = None,
) -> Forecast:
    """Forecast y after each span's last row.

    future[i, :, h] holds the measured columns after y and the waves, and future_modes[i, h] the
    mode, h + 1 steps after that row. A mode that is not known is negative. A value that is NaN is
    taken as independent, with the mean and variance that it had in the fit or, if the estimate does
    not hold those, in the span. Once an unstable model overflows, the mean is NaN and the interval
    is the whole line.
    """
    (count, _, steps), spec = future.shape, parameters.spec
    mean, std, lower, upper, original, spread = np.zeros((6, count, steps))
    probability = np.zeros((count, steps, spec.modes))
    result = Forecast(mean, std, lower, upper, probability, original, spread)
    modes = np.full((count, steps), -1) if future_modes is None else future_modes
    is_simulated = spec.is_driven or not spec.family.is_gaussian
    # Heavy tails are cut for that mean alone.
    has_own_paths = transform and (spec.family.is_mixture if is_simulated else spec.modes > 1)
    size = _SIMULATED_LOT if is_simulated or has_own_paths else _LOT
    for begin in range(0, count, size):
        lot = slice(begin, begin + size)
        into = Forecast(*(part[lot] for part in result))
        with np.errstate(over="ignore", invalid="ignore"):
            origins = origins_of(parameters, spans.select(lot), future[lot], modes[lot])
            method = _by_simulation if is_simulated else _in_closed_form
            method(parameters, origins, level, None if has_own_paths else transform, into)
            if spec.memories and not is_simulated:
                _redraw_unknown_inputs(parameters, origins, level, transform, into)
            if has_own_paths:
                for n, some, paths in Futures(parameters, origins, transform).paths():
                    _set_original(into, n, some, paths, transform)
    lost = ~np.isfinite(std)
    mean[lost], std[lost], lower[lost], upper[lost] = np.nan, np.inf, -np.inf, np.inf
    original[lost], spread[lost] = np.nan, np.inf
    if spec.family.has_zeros:
        lower[lost] = 0.0
    return result


def _by_simulation(
    parameters: Parameters, origins: Origins, level: float, transform: str | None, into: Forecast
) -> None:
    """Fill in a forecast from simulated paths."""
    for n, steps, paths in Futures(parameters, origins, transform).paths():
        y = paths.y[:, OUTPUT].T.copy()
        into.probability[n, steps] = paths.probability.mean(axis=0)
        into.mean[n, steps], into.std[n, steps] = paths.expected[:, OUTPUT].mean(0), y.std(axis=1)
        _set_original(into, n, steps, paths, transform)
        ends = np.quantile(y, [(1 - level) / 2, (1 + level) / 2], axis=1)
        into.lower[n, steps], into.upper[n, steps] = ends


def _set_original(
    into: Forecast, n: int, steps: slice, paths: Paths, transform: str | None
) -> None:
    into.mean_original[n, steps] = paths.original[:, OUTPUT].mean(axis=0)
    into.std_original[n, steps] = untransform(paths.y[:, OUTPUT], transform).std(axis=0)


def _redraw_unknown_inputs(
    parameters: Parameters, origins: Origins, level: float, transform: str | None, into: Forecast
) -> None:
    """Simulate the spans in which a memory holds values that are not known.

    Its means are then alike from step to step, which the closed form does not carry.
    """
    spec, timeline = parameters.spec, origins.timeline
    lacks = np.zeros(len(timeline), bool)
    for column, own in spec.smoothers.items():
        used = timeline.shape[2] - spec.design.reach[own.means.start, 0]
        lacks |= np.isnan(timeline[:, column, spec.lags : used]).any(axis=1)
    if lacks.any():
        drawn = Forecast(*(part[lacks] for part in into))
        _by_simulation(parameters, origins.select(lacks), level, transform, drawn)
        for whole, part in zip(into, drawn, strict=True):
            whole[lacks] = part


def _in_closed_form(
    parameters: Parameters, origins: Origins, level: float, transform: str | None, into: Forecast
) -> None:
    """Fill in a forecast by carrying a Gaussian mixture forward, step by step."""
    parameters, modes, design = with_defaults(parameters), origins.modes, parameters.spec.design
    assert parameters.transition is not None
    shape = *origins.probability.shape, design.varying.stop
    mixture = _Mixture(origins.probability, np.zeros(shape), np.zeros((*shape, shape[2])))
    _set_regressors(design, mixture, np.arange(shape[2]), origins, 0)
    hidden = origins.mean.shape[2]
    mixture.mean[:, :, :hidden] = origins.mean
    mixture.covariance[:, :, :hidden, :hidden] = origins.covariance
    for step in range(modes.shape[1]):
        _set_regressors(design, mixture, design.latest, origins, step)
        given = modes[:, step, None, None]
        chain = np.where(
            given < 0, parameters.transition, given == np.arange(parameters.spec.modes)
        )
        weight = mixture.probability[:, :, None] * chain
        mixture, mean, variance = _advance(parameters, mixture, weight)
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
    into.mean_original[:], into.std_original[:] = _untransformed(into.mean, into.std, transform)


def _untransformed(mean: Floats, std: Floats, transform: str | None) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each Gaussian once the transform is undone."""
    if transform is None:
        return mean, std
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    first, second = np.zeros((2, *mean.shape))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        y = untransform(mean + std * node, transform)
        first, second = first + weight * y, second + weight * y * y
    return first, np.sqrt(np.maximum(second - first**2, 0.0))


def _set_regressors(
    design: Design, mixture: _Mixture, places: Integers, origins: Origins, step: int
) -> None:
    """Put the timeline's values at these places, over whatever the shift of the lags left there."""
    columns = design.column[places]
    given = origins.timeline[:, columns, design.lags + step - design.lag[places]]
    missing, (mean, variance) = np.isnan(given), origins.usual
    mixture.mean[:, :, places] = np.where(missing, mean[:, columns], given)[:, None]
    mixture.covariance[:, :, places] = 0.0
    mixture.covariance[:, :, :, places] = 0.0
    mixture.covariance[:, :, places, places] = np.where(missing, variance[:, columns], 0.0)[:, None]


def _advance(
    parameters: Parameters, mixture: _Mixture, weight: Floats
) -> tuple[_Mixture, Floats, Floats]:
    """Return the next mixture, and x's mean and variance for each pair (spans, before, now)."""
    size = mixture.mean.shape[2]
    slopes = parameters.coefficients[:, :size]
    mean = mixture.mean @ slopes.T + parameters.coefficients[:, size:].sum(axis=1)
    carried = mean - parameters.coefficients[:, -1] if parameters.spec.has_levels else mean
    cross = slopes @ mixture.covariance
    variance = np.maximum((cross * slopes).sum(axis=3), 0.0) + parameters.process_variance

    # Every regressor moves one place on, and x takes the first.
    means = np.zeros((*weight.shape, size))
    covariances = np.zeros((*weight.shape, size, size))
    means[..., 1:] = mixture.mean[:, :, None, :-1]
    covariances[..., 1:, 1:] = mixture.covariance[:, :, None, :-1, :-1]
    if parameters.spec.na:
        means[..., 0], covariances[..., 0, 0] = carried, variance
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
def _quantiles(weight: Floats, mean: Floats, variance: Floats, probability: float) -> Floats:
    """Return a quantile of each row's Gaussian mixture, by Newton's method within a bracket."""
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
            excess, density = -probability, 0.0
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
