"""Hamilton's filter, which is exact where the regressors carry no measurement noise.

With p[i] the probability of mode i given the rows before this one:

    predicted[j] = Σ_i p[i] T[i, j]
    joint[j]     = predicted[j] N(y; offset[j], process[j] + noise)     or as `hurdle.py` has it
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
from sar_spark.switching.filters import hurdle
from sar_spark.switching.filters.layout import (
    AFTER,
    BEFORE,
    BELOW,
    BY_OFFSET,
    BY_VARIANCE,
    DOUBT,
    HALF_LOG_2PI,
    INITIAL,
    NOISE,
    OFFSET,
    PROCESS,
    WEIGHT,
    FilterJob,
    RowTerms,
    Y,
)
from sar_spark.switching.filters.sweep import sweep, with_sizes
from sar_spark.switching.filters.terms import absence, first_transition


class _Modes(NamedTuple):
    """Arrays (states,) of lanes, for the row in hand."""

    error: Any
    variance: Any
    precision: Any
    predicted: Any
    terms: Any  # the `RowTerms`, or None


@inlined
def _predict(work: Any, own: Any, design: Any, row: int, step: int) -> None:
    states, first = len(work.table), first_transition(design)
    for j in range(states):
        predicted = splat(0.0)
        for i in range(states):
            predicted += work.state[step, i, 0] * work.table[i, first + j]
        own.predicted[j], own.error[j] = predicted, work.rows[row, Y] - work.term[OFFSET, j]
        own.variance[j] = work.table[j, PROCESS] + work.table[j, NOISE] + work.term[DOUBT, j]
        own.precision[j] = 1.0 / own.variance[j]


@inlined
def _forward(work: Any, own: Any, design: Any, row: int, step: int) -> Any:
    states, absent = len(work.table), absence(work, design, row)
    for i in range(states if step == 0 else 0):
        work.state[0, i, 0] = work.table[i, INITIAL]
    _predict(work, own, design, row, step)
    zero = hurdle.is_zero(work, own.terms, row) * (1.0 - absent)
    normal = 1.0 - absent - zero  # the lanes in which y has a density
    least = splat(np.inf)  # taken out of every exponent, so that an outlier underflows nothing
    for j in range(states):
        # Kept, since a second product might be fused with the subtraction and round otherwise.
        work.state[step + 1, j, 0] = 0.5 * own.error[j] * own.error[j] * own.precision[j] * normal
        least = minimum(least, work.state[step + 1, j, 0])
    total = mean_error = square = splat(0.0)
    for j in range(states):
        density = normal * decay(work.state[step + 1, j, 0] - least) * sqrt(own.precision[j])
        forecast = density, own.error[j], own.variance[j]
        density, error, variance = hurdle.forward(work, own.terms, j, zero, forecast)
        joint = own.predicted[j] * (density + absent)
        work.state[step + 1, j, 0] = joint
        total += joint
        mean_error += own.predicted[j] * error
        square += own.predicted[j] * (variance + error * error)
    scale = 1.0 / total
    for j in range(states):
        work.state[step + 1, j, 0] *= scale
    log_density = log(total) - least - HALF_LOG_2PI * normal + hurdle.bonus(own.terms) * zero
    return log_density, mean_error, square - mean_error * mean_error


@inlined
def _describe(work: Any, own: Any, design: Any, row: int, step: int, parts: Any) -> None:
    zero = hurdle.is_zero(work, own.terms, row)
    for j in range(len(work.table)):
        after, pull = work.state[step + 1, j, 0], own.error[j] * own.precision[j]
        below = hurdle.normal_below(own.error[j] * sqrt(own.precision[j]))
        slopes = pull, 0.5 * (pull * pull - own.precision[j]), own.precision[j]
        by_offset, by_variance = hurdle.backward(work, own.terms, j, zero, after, slopes)
        parts[row, j, BEFORE], parts[row, j, AFTER] = own.predicted[j], after
        parts[row, j, BELOW] = own.predicted[j] * hurdle.distribution(work, own.terms, j, below)
        parts[row, j, BY_OFFSET], parts[row, j, BY_VARIANCE] = by_offset, by_variance


@inlined
def _backward(work: Any, own: Any, design: Any, row: int, step: int) -> Any:
    states, first, now = len(work.table), first_transition(design), step & 1
    _predict(work, own, design, row, step)
    present = 1.0 - absence(work, design, row)
    zero = hurdle.is_zero(work, own.terms, row)
    by_total, by_y = work.rows[row, WEIGHT], splat(0.0)
    for j in range(states):
        by_total -= work.adjoint[1 - now, j, 0]
        work.adjoint[now, j, 0] = splat(0.0)
    for j in range(states):
        smoothed = work.adjoint[1 - now, j, 0] + work.state[step + 1, j, 0] * by_total
        pull, scale = own.error[j] * own.precision[j], smoothed / own.predicted[j]
        slopes = pull, 0.5 * (pull * pull - own.precision[j]), own.precision[j]
        by_offset, by_variance = hurdle.backward(
            work, own.terms, j, zero, smoothed * present, slopes
        )
        work.smoothed[j] = smoothed
        work.by_term[OFFSET, j], work.by_term[DOUBT, j] = by_offset, by_variance
        work.slope[j, PROCESS] += by_variance
        work.slope[j, NOISE] += by_variance
        by_y -= by_offset
        for i in range(states):
            by_transition = scale * work.state[step, i, 0] * work.table[i, first + j]
            work.slope[i, first + j] += by_transition
            work.adjoint[now, i, 0] += by_transition
    for i in range(states if step == 0 else 0):
        work.slope[i, INITIAL] += work.adjoint[0, i, 0]
    return work.table[0, NOISE] * by_y


@pasted
def _filter(job: Any, terms: Any, modes: int, known: bool, gaps: bool) -> None:
    shape = (modes,)
    own = _Modes(
        empty_lanes(shape), empty_lanes(shape), empty_lanes(shape), empty_lanes(shape), terms
    )
    design = with_sizes(job.design, 0, known, gaps)
    sweep(job, terms, design, modes, own, _forward, _describe, _backward)


@compiled()
def _any_shape(job: FilterJob, terms: RowTerms | None) -> None:
    _filter(job, terms, len(job.tables), job.design.known, True)


@compiled()
def _two_modes(job: FilterJob) -> None:
    _filter(job, None, 2, False, False)


def run(job: FilterJob, terms: RowTerms | None) -> None:
    if len(job.tables) == 2 and not (job.design.known or job.design.absent) and terms is None:
        _two_modes(job)
    else:
        _any_shape(job, terms)
