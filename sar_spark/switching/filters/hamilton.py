"""Hamilton's filter, which is exact where the regressors carry no measurement noise.

With p[i] the probability of mode i given the rows before this one:

    predicted[j] = Σ_i p[i] T[i, j]
    joint[j]     = predicted[j] N(y; offset[j], process[j] + noise)
    density      = Σ_j joint[j]                 p'[j] = joint[j] / density

Backwards, with g'[j] the derivative of the later rows' log-likelihood by log p'[j], and a weight of
1 on a row that counts:

    smoothed[j]    = g'[j] + p'[j] (weight − Σ g')      the derivative by log joint[j]
    by log T[i, j] = smoothed[j] p[i] T[i, j] / predicted[j]        g[i] = Σ_j of that
"""

from typing import Any, NamedTuple

import numpy as np

from sar_spark.jit.compiled import compiled, inlined, pasted
from sar_spark.jit.lanes import decay, log, minimum, splat, sqrt
from sar_spark.jit.memory import empty_lanes
from sar_spark.switching.filters.layout import (
    HALF_LOG_2PI,
    INITIAL,
    NOISE,
    PROCESS,
    WEIGHT,
    FilterJob,
    Y,
)
from sar_spark.switching.filters.sweep import sweep, with_sizes
from sar_spark.switching.filters.terms import first_transition


class _Modes(NamedTuple):
    """Arrays (states,) of lanes, for the row in hand."""

    error: Any
    precision: Any
    predicted: Any


@inlined
def _predict(work: Any, own: Any, design: Any, row: int, step: int) -> None:
    states, first = len(work.table), first_transition(design)
    for j in range(states):
        predicted = splat(0.0)
        for i in range(states):
            predicted += work.state[step, i, 0] * work.table[i, first + j]
        own.predicted[j], own.error[j] = predicted, work.rows[row, Y] - work.offset[j]
        own.precision[j] = 1.0 / (work.table[j, PROCESS] + work.table[j, NOISE])


@inlined
def _forward(work: Any, own: Any, design: Any, row: int, step: int) -> Any:
    states = len(work.table)
    for i in range(states if step == 0 else 0):
        work.state[0, i, 0] = work.table[i, INITIAL]
    _predict(work, own, design, row, step)
    least = splat(np.inf)  # taken out of every exponent, so that an outlier underflows nothing
    for j in range(states):
        # Kept, since a second product might be fused with the subtraction and round otherwise.
        work.state[step + 1, j, 0] = 0.5 * own.error[j] * own.error[j] * own.precision[j]
        least = minimum(least, work.state[step + 1, j, 0])
    total = mean_error = square = splat(0.0)
    for j in range(states):
        error, precision, predicted = own.error[j], own.precision[j], own.predicted[j]
        joint = predicted * (decay(work.state[step + 1, j, 0] - least) * sqrt(precision))
        work.state[step + 1, j, 0] = joint
        total += joint
        mean_error += predicted * error
        square += predicted * (work.table[j, PROCESS] + work.table[j, NOISE] + error * error)
    scale = 1.0 / total
    for j in range(states):
        work.state[step + 1, j, 0] *= scale
    return log(total) - least - HALF_LOG_2PI, mean_error, square - mean_error * mean_error


@inlined
def _backward(work: Any, own: Any, design: Any, row: int, step: int) -> Any:
    states, first, now = len(work.table), first_transition(design), step & 1
    _predict(work, own, design, row, step)
    by_total, by_y = work.rows[row, WEIGHT], splat(0.0)
    for j in range(states):
        by_total -= work.adjoint[1 - now, j, 0]
        work.adjoint[now, j, 0] = splat(0.0)
    for j in range(states):
        smoothed = work.adjoint[1 - now, j, 0] + work.state[step + 1, j, 0] * by_total
        pull, scale = own.error[j] * own.precision[j], smoothed / own.predicted[j]
        by_variance = 0.5 * smoothed * (pull * pull - own.precision[j])
        work.smoothed[j], work.by_offset[j] = smoothed, smoothed * pull
        work.slope[j, PROCESS] += by_variance
        work.slope[j, NOISE] += by_variance
        by_y -= smoothed * pull
        for i in range(states):
            by_transition = scale * work.state[step, i, 0] * work.table[i, first + j]
            work.slope[i, first + j] += by_transition
            work.adjoint[now, i, 0] += by_transition
    for i in range(states if step == 0 else 0):
        work.slope[i, INITIAL] += work.adjoint[0, i, 0]
    return by_y


@pasted
def _filter(job: Any, per_row: Any, modes: int, known: bool) -> None:
    own = _Modes(empty_lanes((modes,)), empty_lanes((modes,)), empty_lanes((modes,)))
    sweep(job, per_row, with_sizes(job.design, 0, known), modes, own, _forward, _backward)


@compiled()
def _any_shape(job: FilterJob, per_row: Any) -> None:
    _filter(job, per_row, len(job.tables), job.design.known)


@compiled()
def _two_modes(job: FilterJob) -> None:
    _filter(job, None, 2, False)


def run(job: FilterJob, per_row: Any) -> None:
    if len(job.tables) == 2 and not job.design.known and per_row is None:
        _two_modes(job)
    else:
        _any_shape(job, per_row)
