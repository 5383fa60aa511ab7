"""The switching Kalman filter (GPB2) and its reverse-mode derivative, eight series at a time.

For each mode the filter keeps its probability, and the mean and covariance of the `hidden`
noise-free lags. A step updates every pair (mode before i, mode now j) and merges the pairs that
end in one mode. With no hidden lags this is Hamilton's filter; with known modes it keeps a single
state and is Kalman's. The derivative also smooths: that of the log-likelihood by a mode's log
density is the mode's probability given all rows, and x = y + noise variance × that by y.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from sar_spark.jit.compiled import compiled
from sar_spark.jit.vectors import LANES, as_lanes, equal, exp, log, minimum, splat, sqrt
from sar_spark.model.arrays import Floats, Integers

# Columns of a table, which has a row per mode; the row of the transition matrix comes last.
# A gradient has the same layout, but is by the logarithm of INITIAL and of the transitions, and
# holds the expected number of windows under COUNT.
PROCESS, NOISE, RESTART, INITIAL, COUNT, COEFFICIENTS = range(6)
# Channels of the packed rows; the inputs follow Y. WEIGHT is 1 on the windows that count.
ONE, WEIGHT, KNOWN, Y = range(4)
# Columns of a trace, with a PROBABILITY per mode. Totals have the first two, the error squared.
LOG_DENSITY, ERROR, VARIANCE, DENOISED, PROBABILITY = range(5)

_HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)
_MAX_EXPONENT = 300.0  # keeps every mode's probability above zero
_ERROR, _VARIANCE, _PRECISION, _GAIN = range(4)  # columns of Work.pair

_step = register_jitable(_nrt=False, forceinline=True, error_model="numpy")


class Wiring(NamedTuple):
    """What the filter needs to know besides the parameters."""

    lags: int
    hidden: int  # lags of y that the state holds: na, or 0 without measurement noise
    known: bool
    channel: Integers  # (width,) where each regressor is found
    lag: Integers  # (width,)
    mean: Floats  # (regressors,)
    precision: Floats  # (hidden, regressors), the first rows of the inverse covariance


class Output(NamedTuple):
    """Zeroed arrays to fill, each with a last axis of lanes. An empty one is not computed."""

    totals: Floats  # (2,)
    gradient: Floats  # (modes × columns,)
    outer: Floats  # (modes × columns, modes × columns), Σ score scoreᵀ over stretches
    exposure: Floats  # (modes, width), Σ probability × regressor²
    trace: Floats  # (rows, PROBABILITY + modes)
    last: Floats  # (groups, states, 1 + hidden + hidden²), summed over the windows that count


class _Work(NamedTuple):
    """Arrays of lanes. A state is a probability, then a mean, then a flattened covariance."""

    rows: Any  # (rows, channels)
    table: Any  # (states, columns), the parameters in force
    slope: Any  # (states, columns), the derivative by them
    state: Any  # (steps + 1, states, size), before each step
    joint: Any  # (steps, states, states), each pair's probability after the step
    pair: Any  # (states, states, _GAIN + hidden + 1)
    updated: Any  # (states, states, hidden), each pair's updated mean
    adjoint: Any  # (2, states, size), by the state before even and odd steps
    scratch: Any  # (2, hidden + 1)
    smoothed: Any  # (states,), each mode's probability at the step just reversed


@_step
def _predict(work: Any, wiring: Any, row: int, step: int) -> None:
    """Each pair's error, its precision, its covariance with (−η, the lags), and the new mean."""
    n, table, state, pair = wiring.hidden, work.table, work.state, work.pair
    y = work.rows[row, Y]
    for j in range(len(table)):
        unexplained, precision = y, splat(0.0)
        for w in range(n, len(wiring.lag)):
            regressor = work.rows[row - wiring.lag[w], wiring.channel[w]]
            unexplained -= table[j, COEFFICIENTS + w] * regressor
        for i in range(len(table)):
            error, variance = unexplained, table[j, PROCESS] + table[j, NOISE]
            pair[i, j, _GAIN] = 0.0 - table[j, NOISE]
            for a in range(n):
                gain = splat(0.0)
                for b in range(n):
                    gain += state[step, i, 1 + n + a * n + b] * table[j, COEFFICIENTS + b]
                pair[i, j, _GAIN + 1 + a] = gain
                error -= table[j, COEFFICIENTS + a] * state[step, i, 1 + a]
                variance += table[j, COEFFICIENTS + a] * gain
            if n or i == 0:  # divisions set the filter's pace
                precision = 1.0 / variance
            pair[i, j, _VARIANCE] = variance
            pair[i, j, _ERROR], pair[i, j, _PRECISION] = error, precision
            for a in range(n):
                base = state[step, i, a] if a else y
                work.updated[i, j, a] = base + pair[i, j, _GAIN + a] * error * precision


@_step
def _weigh(work: Any, wiring: Any, step: int) -> Any:
    """Set the pairs' probabilities. Returns the log density, error and variance of the forecast."""
    states, pair, joint = len(work.table), work.pair, work.joint
    transitions = COEFFICIENTS + len(wiring.lag)
    sources = states if wiring.hidden else 1  # otherwise the mode before leaves no trace
    least = splat(np.inf)
    for j in range(states):
        for i in range(sources):
            exponent = 0.5 * pair[i, j, _ERROR] * pair[i, j, _ERROR] * pair[i, j, _PRECISION]
            joint[step, i, j] = exponent
            least = minimum(least, exponent)
    total = error = square = density = splat(0.0)
    for j in range(states):
        for i in range(states):
            if i < sources:
                excess = minimum(joint[step, i, j] - least, _MAX_EXPONENT)
                density = exp(0.0 - excess) * sqrt(pair[i, j, _PRECISION])
            prior = work.state[step, i, 0] * work.table[i, transitions + j]
            joint[step, i, j] = prior * density
            total += prior * density
            error += prior * pair[i, j, _ERROR]
            square += prior * (pair[i, j, _VARIANCE] + pair[i, j, _ERROR] * pair[i, j, _ERROR])
    scale = 1.0 / total
    for j in range(states):
        probability = splat(0.0)
        for i in range(states):
            joint[step, i, j] *= scale
            probability += joint[step, i, j]
        work.state[step + 1, j, 0] = probability
    return log(total) - least - _HALF_LOG_2PI, error, square - error * error


@_step
def _pair_scatter(work: Any, n: int, step: int, pair: Any, entry: Any) -> Any:
    """An entry of a pair's updated covariance, taken about the merged mean."""
    (i, j), (a, b) = pair, entry
    gains = work.pair[i, j, _GAIN + a] * work.pair[i, j, _GAIN + b]
    first = work.updated[i, j, a] - work.state[step + 1, j, 1 + a]
    second = work.updated[i, j, b] - work.state[step + 1, j, 1 + b]
    scatter = first * second - gains * work.pair[i, j, _PRECISION]
    if a and b:
        return scatter + work.state[step, i, a * n + b]
    return scatter if a or b else scatter + work.table[j, NOISE]


@_step
def _merge(work: Any, n: int, step: int) -> None:
    """Replace the pairs that end in each mode by one Gaussian with their mean and covariance."""
    states, state = len(work.table), work.state
    for j in range(states):
        scale = 1.0 / state[step + 1, j, 0]
        for a in range(n):
            total = splat(0.0)
            for i in range(states):
                total += work.joint[step, i, j] * work.updated[i, j, a]
            state[step + 1, j, 1 + a] = total * scale
            for b in range(a + 1):
                total = splat(0.0)
                for i in range(states):
                    total += work.joint[step, i, j] * _pair_scatter(work, n, step, (i, j), (a, b))
                state[step + 1, j, 1 + n + a * n + b] = total * scale
                state[step + 1, j, 1 + n + b * n + a] = total * scale


@_step
def _reverse_pair(work: Any, wiring: Any, step: int, pair: Any, by_total: Any, part: Any) -> Any:
    """Carry the derivative back through one pair. Returns those by its log weight, error and y.

    `part` is the pair's part of its mode's probability.
    """
    n, (i, j), now, after = wiring.hidden, pair, step & 1, 1 - (step & 1)
    state, adjoint, slope, scratch = work.state, work.adjoint, work.slope, work.scratch
    precision = work.pair[i, j, _PRECISION]
    pull = work.pair[i, j, _ERROR] * precision
    by_part = adjoint[after, j, 0]
    by_pull = by_precision = by_y = splat(0.0)
    for a in range(n):
        by_mean, along_gain = adjoint[after, j, 1 + a], splat(0.0)
        by_part += by_mean * (work.updated[i, j, a] - state[step + 1, j, 1 + a])
        for b in range(n):
            at = 1 + n + a * n + b
            by_entry = adjoint[after, j, at]
            scatter = _pair_scatter(work, n, step, pair, (a, b))
            by_part += by_entry * (scatter - state[step + 1, j, at])
            by_mean += 2.0 * by_entry * (work.updated[i, j, b] - state[step + 1, j, 1 + b])
            along_gain += by_entry * work.pair[i, j, _GAIN + b]
            if a and b:
                adjoint[now, i, a * n + b] += part * by_entry
        by_mean, along_gain = part * by_mean, part * along_gain
        by_pull += by_mean * work.pair[i, j, _GAIN + a]
        by_precision -= along_gain * work.pair[i, j, _GAIN + a]
        scratch[0, a] = by_mean * pull - 2.0 * along_gain * precision  # by the gain
        if a:
            adjoint[now, i, a] += by_mean
        else:
            by_y = by_mean
            slope[j, NOISE] += part * adjoint[after, j, 1 + n] - scratch[0, 0]
    by_weight = part * by_part + work.joint[step, i, j] * by_total
    by_error = by_pull * precision - by_weight * pull
    by_variance = 0.5 * by_weight * (pull * pull - precision)
    by_variance -= (by_pull * pull + by_precision * precision) * precision
    slope[j, PROCESS] += by_variance
    slope[j, NOISE] += by_variance
    for a in range(n):  # scratch[0, n] stays 0: the oldest lag leaves the state
        scratch[1, a] = scratch[0, a + 1] + by_variance * work.table[j, COEFFICIENTS + a]
    for a in range(n):
        coefficient = work.table[j, COEFFICIENTS + a]
        total = by_variance * work.pair[i, j, _GAIN + 1 + a] - by_error * state[step, i, 1 + a]
        adjoint[now, i, 1 + a] -= by_error * coefficient
        for b in range(n):
            total += state[step, i, 1 + n + a * n + b] * scratch[1, b]
            both = scratch[1, a] * work.table[j, COEFFICIENTS + b] + scratch[1, b] * coefficient
            adjoint[now, i, 1 + n + a * n + b] += 0.5 * both
        slope[j, COEFFICIENTS + a] += total
    return by_weight, by_error, by_y + by_error


@_step
def _reverse(work: Any, wiring: Any, row: int, step: int, trace: Any) -> None:
    """Carry the derivative back through one step."""
    states, width, now = len(work.table), len(wiring.lag), step & 1
    by_total, by_y = work.rows[row, WEIGHT], splat(0.0)
    for j in range(states):
        by_total -= work.adjoint[1 - now, j, 0]
        for at in range(work.adjoint.shape[2]):
            work.adjoint[now, j, at] = splat(0.0)
    for j in range(states):
        count = by_errors = splat(0.0)
        scale = 1.0 / work.state[step + 1, j, 0]
        for i in range(states):
            part = work.joint[step, i, j] * scale
            by_weight, by_error, by_row = _reverse_pair(work, wiring, step, (i, j), by_total, part)
            work.adjoint[now, i, 0] += by_weight
            work.slope[i, COEFFICIENTS + width + j] += by_weight
            count += by_weight
            by_errors += by_error
            by_y += by_row
        work.slope[j, COUNT] += count
        for w in range(wiring.hidden, width):
            regressor = work.rows[row - wiring.lag[w], wiring.channel[w]]
            work.slope[j, COEFFICIENTS + w] -= by_errors * regressor
        work.smoothed[j] = count
        if len(trace):
            trace[row, PROBABILITY + j] = count
    if len(trace):
        trace[row, DENOISED] = work.rows[row, Y] + work.table[0, NOISE] * by_y


@_step
def _surprise(work: Any, wiring: Any, row: int, a: int) -> Any:
    """Entry a of S⁻¹(z − m): how far the regressors at `row` are from the usual ones."""
    total = splat(0.0)
    for w in range(len(wiring.mean)):
        regressor = work.rows[row - wiring.lag[w], wiring.channel[w]]
        total += wiring.precision[a, w] * (regressor - wiring.mean[w])
    return total


@_step
def _restart(work: Any, wiring: Any, row: int) -> None:
    """Start from the best linear estimate of the noise-free lags, given the observed ones."""
    n = wiring.hidden
    for i in range(len(work.table)):
        noise = work.table[i, RESTART]
        work.state[0, i, 0] = work.table[i, INITIAL]
        for a in range(n):
            shift = noise * _surprise(work, wiring, row, a)
            work.state[0, i, 1 + a] = work.rows[row - 1 - a, Y] - shift
            for b in range(n):
                entry = noise * ((a == b) * 1.0 - noise * wiring.precision[a, b])
                work.state[0, i, 1 + n + a * n + b] = entry


@_step
def _reverse_restart(work: Any, wiring: Any, row: int) -> None:
    n = wiring.hidden
    for i in range(len(work.table)):
        work.slope[i, INITIAL] += work.adjoint[0, i, 0]
        for a in range(n):
            work.slope[i, RESTART] -= work.adjoint[0, i, 1 + a] * _surprise(work, wiring, row, a)
            for b in range(n):
                entry = (a == b) * 1.0 - 2.0 * work.table[i, RESTART] * wiring.precision[a, b]
                work.slope[i, RESTART] += work.adjoint[0, i, 1 + n + a * n + b] * entry


@_step
def _choose_known(work: Any, table: Any, row: int) -> None:
    """Put the parameters of each lane's known mode in force."""
    for column in range(table.shape[1]):
        total = splat(0.0)
        for j in range(len(table)):
            total += equal(work.rows[row, KNOWN], j) * table[j, column]
        work.table[0, column] = total


@_step
def _credit_known(work: Any, score: Any, row: int) -> None:
    """Move a step's derivative to each lane's known mode."""
    for column in range(score.shape[1]):
        for j in range(len(score)):
            score[j, column] += equal(work.rows[row, KNOWN], j) * work.slope[0, column]
        work.slope[0, column] = splat(0.0)


@_step
def _expose(work: Any, wiring: Any, row: int, exposure: Any) -> None:
    for j in range(len(exposure)):
        if wiring.known:
            probability = work.smoothed[0] * equal(work.rows[row, KNOWN], j)
        else:
            probability = work.smoothed[j]
        probability *= work.rows[row, WEIGHT]
        for w in range(len(wiring.lag)):
            regressor = work.rows[row - wiring.lag[w], wiring.channel[w]]
            exposure[j, w] += probability * regressor * regressor


@_step
def _close_stretch(score: Any, gradient: Any, outer: Any) -> None:
    """Add a stretch's score to the gradient and to the lower triangle of `outer`."""
    for a in range(len(outer)):
        for b in range(a + 1):
            outer[a, b] += score[a] * score[b]
    for a in range(len(score)):
        gradient[a] += score[a]
        score[a] = splat(0.0)


@_step
def _forward(work: Any, wiring: Any, table: Any, extent: Any, into: Any) -> None:
    (first, steps), (totals, trace) = extent, into
    for step in range(steps):
        row = first + step
        if wiring.known:
            _choose_known(work, table, row)
        if step == 0:
            _restart(work, wiring, row)
        _predict(work, wiring, row, step)
        log_density, error, variance = _weigh(work, wiring, step)
        if wiring.hidden:
            _merge(work, wiring.hidden, step)
        totals[LOG_DENSITY] += work.rows[row, WEIGHT] * log_density
        totals[ERROR] += work.rows[row, WEIGHT] * error * error
        if len(trace):
            trace[row, LOG_DENSITY], trace[row, ERROR] = log_density, error
            trace[row, VARIANCE] = variance


@_step
def _backward(work: Any, wiring: Any, table: Any, extent: Any, into: Any) -> None:
    (first, steps, stretch), (score, flat_score, gradient, outer, exposure, trace) = extent, into
    for i in range(len(work.table)):
        for at in range(work.adjoint.shape[2]):
            work.adjoint[steps & 1, i, at] = splat(0.0)
    for step in range(steps - 1, -1, -1):
        row = first + step
        if wiring.known:
            _choose_known(work, table, row)
        _predict(work, wiring, row, step)
        _reverse(work, wiring, row, step, trace)
        _expose(work, wiring, row, exposure)
        if step == 0:
            _reverse_restart(work, wiring, row)
        if wiring.known:
            _credit_known(work, score, row)
        if step == 0 or (len(outer) and step % stretch == 0):
            _close_stretch(flat_score, gradient, outer)


@register_jitable(forceinline=True, error_model="numpy")
def _filter(job: Any, modes: int, hidden: int, known: bool) -> None:
    rows, bounds, tables, given, stretch, out = job
    wiring = Wiring(
        given.lags, hidden, known, given.channel, given.lag, given.mean, given.precision
    )
    n, columns = hidden, tables.shape[1]
    states, size, longest = 1 if wiring.known else modes, 1 + n + n * n, bounds[1] - bounds[0]
    table, scores = (
        as_lanes(tables.reshape(modes, columns, LANES)),
        np.zeros((modes, columns, LANES)),
    )
    score, flat_score = as_lanes(scores), as_lanes(scores.reshape(-1, LANES))
    work = _Work(
        as_lanes(rows),
        as_lanes(np.zeros((1, columns, LANES))) if wiring.known else table,
        as_lanes(np.zeros((1, columns, LANES))) if wiring.known else score,
        as_lanes(np.empty((longest + 1, states, size, LANES))),
        as_lanes(np.empty((longest, states, states, LANES))),
        as_lanes(np.empty((states, states, _GAIN + n + 1, LANES))),
        as_lanes(np.empty((states, states, n, LANES))),
        as_lanes(np.empty((2, states, size, LANES))),
        as_lanes(np.zeros((2, n + 1, LANES))),
        as_lanes(np.empty((states, LANES))),
    )
    totals, trace, last = as_lanes(out.totals), as_lanes(out.trace), as_lanes(out.last)
    gradient, outer, exposure = as_lanes(out.gradient), as_lanes(out.outer), as_lanes(out.exposure)
    into = score, flat_score, gradient, outer, exposure, trace
    for group in range(len(bounds) - 1):
        first = bounds[group] + wiring.lags
        steps = bounds[group + 1] - first
        _forward(work, wiring, table, (first, steps), (totals, trace))
        if len(out.gradient):
            _backward(work, wiring, table, (first, steps, stretch), into)
        for step in range(steps if len(last) else 0):
            for i in range(states):
                for at in range(size):
                    weight = work.rows[first + step, WEIGHT]
                    last[group, i, at] += weight * work.state[step + 1, i, at]


Job = tuple[Floats, Integers, Floats, Wiring, int, Output]


@compiled()
def _any_shape(job: Job) -> None:
    _filter(job, len(job[2]), job[3].hidden, job[3].known)


@compiled()
def _two_modes_no_lag(job: Job) -> None:
    _filter(job, 2, 0, False)


@compiled()
def _two_modes_one_lag(job: Job) -> None:
    _filter(job, 2, 1, False)


# With constant sizes the loops unroll, which saves a third. Each is compiled when first used.
_COMMON_SHAPES = {(2, 0, False): _two_modes_no_lag, (2, 1, False): _two_modes_one_lag}


def run_filter(
    rows: Floats, bounds: Integers, tables: Floats, wiring: Wiring, stretch: int, out: Output
) -> None:
    """Filter each group rows[bounds[g]:bounds[g + 1]], longest first, with a table per lane."""
    run = _COMMON_SHAPES.get((len(tables), wiring.hidden, wiring.known), _any_shape)
    run((rows, bounds, tables, wiring, stretch, out))
