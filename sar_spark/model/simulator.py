"""The generative model: the one place that turns parameters and random numbers into a series.

The simulator draws nothing itself. Two runs on the same `Draws`, such as two futures that differ in
an input, therefore differ by that input's effect alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled, inlined
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import CONSTANT, INTERCEPT, Regressor
from sar_spark.model.parameters import Parameters, stationary
from sar_spark.model.switching import Driven
from sar_spark.model.transforms import LOG1P, PLAIN, code_of, mean_in_units, mean_of_counts

_LARGEST_LOGIT = 100.0


class State(NamedTuple):
    """All of the past that the samples to come depend on."""

    mode: Integers  # (series,) the last mode, or the number of modes before the first sample
    x: Floats  # (series, outputs, lags), the oldest first; z in the mean form
    y: Floats


class Draws(NamedTuple):
    """The random numbers of a run. All but `mode` are (series, outputs, samples)."""

    mode: Floats  # (series, samples), uniform
    process: Floats  # from `Family.draw_process`
    noise: Floats  # of variance 1
    spike: Floats  # in units of the standard deviation of both noises
    zero: Floats  # uniform; unused unless the family has zeros


class Paths(NamedTuple):
    """Simulated series. The last three are empty unless they were asked for."""

    mode: Integers  # (series, samples)
    x: Floats  # (series, outputs, samples)
    y: Floats
    end: State
    drive: float  # the largest term, of any sample, that did not come from the lags of x
    expected: Floats  # as y: its mean, given the path up to the sample before
    probability: Floats  # (series, samples, modes), likewise
    original: Floats  # as `expected`, with the transform undone


class _Law(NamedTuple):
    """The parameters as the kernel takes them. Variables are (2, count): columns, then lags."""

    equations: Floats  # (series or 1, modes, outputs, width)
    regressors: Integers
    own_lags: int
    cumulative: Floats  # (modes + 1, modes), of constant transitions; the last row starts a series
    weights: Floats  # (modes + 1, modes, 1 + drivers), or with no columns
    drivers: Integers
    zero_weights: Floats  # (modes, outputs, 1 + varying regressors), or with no columns
    zeros: Integers
    process: Floats  # (modes, outputs, outputs), a root of the covariance
    noise: Floats  # (outputs,), standard deviations
    deviation: Floats  # (modes, outputs), of the process noise
    transform: int
    is_gaussian: bool  # the process noise is, so that a mean over it has a closed form
    has_levels: bool
    zero_cut: float  # below which a family with zeros gives one
    top: float  # above which it gives none, or infinite


def simulate(
    parameters: Parameters,
    start: State,
    columns: Floats,
    draws: Draws,
    given: Integers | None = None,
    equations: Floats | None = None,
    with_expectations: bool = False,
    transform: str | None = None,
) -> Paths:
    """Run a model forward from a state.

    Args:
        parameters: The model. With no transition matrix, each mode is drawn anew by its share.
        start: Where each series stands.
        columns: The columns after the outputs, (series, columns, lags + samples).
        draws: The random numbers.
        given: The modes (series, samples), negative where they are to be drawn.
        equations: Each series' own coefficients, in place of the model's.
        with_expectations: Whether to fill in `expected` and `probability`. Their means over many
            paths vary far less than those of y and of the modes.
        transform: That of the outputs, for `original`.
    """
    spec, (series, samples) = parameters.spec, draws.mode.shape
    lags, outputs = spec.lags, len(spec.outputs)
    modes = np.full((series, 1 + samples), -1)
    modes[:, 0] = start.mode
    if given is not None:
        modes[:, 1:] = given
    # The equations take the lags of x, and the drivers those of y, as in the fit.
    true, seen = np.zeros((2, series, spec.columns, lags + samples))
    true[:, :outputs, :lags], seen[:, :outputs, :lags] = start.x, start.y
    true[:, outputs:] = seen[:, outputs:] = columns
    expected = np.zeros((series * with_expectations, outputs, samples))
    probability = np.zeros((series * with_expectations, samples, spec.modes))
    original = np.zeros((len(expected) * bool(transform), outputs, samples))
    draws = Draws(*map(np.ascontiguousarray, draws))
    law, room = _law(parameters, equations, transform), np.empty(spec.modes)
    drive = _run(law, draws, true, seen, modes, expected, probability, original, room)
    x, y = true[:, :outputs], seen[:, :outputs]
    end = State(modes[:, -1].copy(), x[..., samples:].copy(), y[..., samples:].copy())
    means, x = (expected, probability, original if transform else expected), x[..., lags:]
    if law.has_levels:
        own = np.arange(series)[:, None] % len(law.equations)
        x = x + law.equations[own, modes[:, 1:], :, -1].swapaxes(1, 2)
    return Paths(modes[:, 1:], x, y[..., lags:], end, drive, *means)


def first_modes(parameters: Parameters, uniform: Floats) -> Integers:
    """Draw the modes in which series begin under constant transitions."""
    return np.searchsorted(_cumulative(parameters)[-1, :-1], uniform, "right")


def _cumulative(parameters: Parameters) -> Floats:
    """Return a row for leaving each mode, and then one for the first mode, each summed up."""
    modes, transition, share = parameters.spec.modes, parameters.transition, parameters.share
    if transition is None:
        rows = np.tile(np.ones(modes) if share is None else share, (modes + 1, 1))
    else:
        rows = np.vstack([transition, stationary(transition)])
    if parameters.initial is not None:
        rows[-1] = parameters.initial
    cumulative = rows.cumsum(1)
    return cumulative / cumulative[:, -1:]


def _law(parameters: Parameters, equations: Floats | None, transform: str | None) -> _Law:
    spec, design = parameters.spec, parameters.spec.design
    modes, outputs = spec.modes, len(spec.outputs)
    weights, zeros, process = parameters.weights, parameters.zero_weights, parameters.process
    if weights is not None and isinstance(spec.switching, Driven):
        first = spec.switching.first_weights(weights, parameters.initial)
        weights = np.concatenate([weights, first[None]])
    process = np.zeros((modes, outputs, outputs)) if process is None else process

    def floats(values: Floats | None, *empty: int) -> Floats:
        return np.zeros((*empty, 0)) if values is None else np.array(values, float, order="C")

    def variables(regressors: Sequence[Regressor]) -> Integers:
        return np.array([[r.column for r in regressors], [r.lag for r in regressors]], np.int64)

    return _Law(
        floats(parameters.equations[None] if equations is None else equations),
        variables(design.regressors),
        design.own_lags.stop,
        _cumulative(parameters) if weights is None else np.zeros((0, 0)),
        floats(weights, modes + 1, modes),
        variables([INTERCEPT, *design.drivers]),
        floats(zeros, modes, outputs),
        variables([INTERCEPT, *design.regressors[design.varying]]),
        floats(matrix_root(process)),
        np.sqrt(floats(parameters.noise)),
        np.sqrt(floats(process.diagonal(0, 1, 2))),
        code_of(transform),
        not spec.family.is_mixture,
        spec.has_levels,
        spec.rounding.zero_cut,
        spec.rounding.top if spec.family.has_zeros else math.inf,
    )


def matrix_root(covariance: Floats) -> Floats:
    """Return the symmetric root of each covariance matrix, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.swapaxes(-1, -2)


@inlined
def _linear(
    weights: Floats, variables: Integers, values: Floats, at: int, first: int, stop: int
) -> float:
    total = 0.0
    for place in range(first, stop):
        column = variables[0, place]
        value = 1.0 if column == CONSTANT else values[column, at - variables[1, place]]
        total += weights[place] * value
    return total


@inlined
def _next_mode(law: _Law, before: int, seen: Floats, at: int, cumulative: Floats) -> None:
    """Fill in the cumulative probabilities of the next mode."""
    modes, count = len(cumulative), law.weights.shape[2]
    if not count:
        for j in range(modes):
            cumulative[j] = law.cumulative[before, j]
        return
    top, total = -np.inf, 0.0
    for j in range(modes):
        cumulative[j] = _linear(law.weights[before, j], law.drivers, seen, at, 0, count)
        top = max(top, cumulative[j])
    for j in range(modes):
        total += math.exp(cumulative[j] - top) if cumulative[j] < top else 1.0
        cumulative[j] = total
    for j in range(modes):
        cumulative[j] /= total


@inlined
def _not_zero(law: _Law, mode: int, output: int, seen: Floats, at: int) -> float:
    """Return the probability that an output passes the hurdle."""
    weights = law.zero_weights[mode, output]
    logit = _linear(weights, law.zeros, seen, at, 0, len(weights))
    return 1.0 / (1.0 + math.exp(min(logit, _LARGEST_LOGIT)))


@compiled(allocates=False)
def _run(
    law: _Law,
    draws: Draws,
    true: Floats,
    seen: Floats,
    modes: Integers,
    expected: Floats,
    probability: Floats,
    original: Floats,
    cumulative: Floats,
) -> float:
    """Fill in the outputs of `true` and `seen` after their lags, and any negative mode."""
    series, outputs, samples = draws.process.shape
    lags, width = true.shape[2] - samples, law.equations.shape[3]
    drive, has_zeros = 0.0, law.zero_weights.size > 0
    carried = width - law.has_levels  # the terms that enter the lags
    for n in range(series):
        x, y, equations = true[n], seen[n], law.equations[n % len(law.equations)]
        for k in range(samples):
            at, mode = lags + k, modes[n, k + 1]
            if mode < 0:
                _next_mode(law, modes[n, k], y, at, cumulative)
                mode = 0
                for j in range(len(cumulative) - 1):
                    mode += draws.mode[n, k] >= cumulative[j]
                modes[n, k + 1] = mode
            else:
                for j in range(len(cumulative)):
                    cumulative[j] = j >= mode
            for j in range(len(cumulative) if len(expected) else 0):
                probability[n, k, j] = cumulative[j] - (cumulative[j - 1] if j else 0.0)
                for o in range(outputs):
                    mean = _linear(equations[j, o], law.regressors, x, at, 0, width)
                    weight, spread = probability[n, k, j], law.deviation[j, o]
                    if has_zeros:
                        weight *= _not_zero(law, j, o, y, at)
                    expected[n, o, k] += weight * mean_in_units(PLAIN, mean, spread, has_zeros)
                    if len(original):
                        if not law.is_gaussian:
                            mean, spread = mean + spread * draws.process[n, o, k], 0.0
                        spread = math.sqrt(spread * spread + law.noise[o] * law.noise[o])
                        if law.top < math.inf and law.transform == LOG1P:
                            mean = mean_of_counts(mean, spread, law.top)
                        else:
                            mean = mean_in_units(law.transform, mean, spread, has_zeros)
                        original[n, o, k] += weight * mean
            for o in range(outputs):
                value = _linear(equations[mode, o], law.regressors, x, at, law.own_lags, carried)
                for other in range(outputs):
                    value += law.process[mode, o, other] * draws.process[n, other, k]
                drive = max(drive, abs(value))
                value += _linear(equations[mode, o], law.regressors, x, at, 0, law.own_lags)
                if has_zeros and (
                    value < law.zero_cut or draws.zero[n, o, k] >= _not_zero(law, mode, o, y, at)
                ):
                    value = 0.0
                value = min(value, law.top)
                x[o, at], y[o, at] = value, value + law.noise[o] * draws.noise[n, o, k]
                if law.has_levels:
                    y[o, at] += equations[mode, o, carried]
                if draws.spike[n, o, k]:
                    size = math.hypot(law.deviation[mode, o], law.noise[o])
                    y[o, at] += size * draws.spike[n, o, k]
    return drive
