"""The switching Kalman filter GPB2, for lags of y that carry measurement noise.

For each mode i the filter keeps its probability p[i], and the mean m[i] and covariance P[i] of the
hidden lags. A step updates every pair (mode before i, mode now j) as Kalman's filter does:

    error    e = y − offset[j] − a[j]·m[i]
    variance S = a[j]ᵀ P[i] a[j] + process[j] + noise
    gain     g = (−noise, P[i] a[j])            the covariance of e with (−η, the lags)
    mean     m[i, j] = (y, m[i]) + g e / S      the oldest lag is dropped, here and below
    spread   P[i, j] = diag(noise, P[i]) − g gᵀ / S
    joint    w[i, j] = p[i] T[i, j] N(e; 0, S) / density,  where the density makes Σ w = 1

It then merges the pairs that end in one mode into a Gaussian with their mean and covariance:

    p'[j] = Σ_i w[i, j]         m'[j] = Σ_i w[i, j] m[i, j] / p'[j]
    P'[j] = Σ_i w[i, j] (P[i, j] + d dᵀ) / p'[j],  where d = m[i, j] − m'[j]

Where y is absent, the pair keeps its prediction: the first entry of its mean is y − e, the first
row of its spread is (S − noise, P[i] a[j]), and w[i, j] = p[i] T[i, j]. Where the noises are a
mixture, each of its components makes a pair of its own with each (i, j).

With known modes there is one state, and this is Kalman's filter. The backward step is the chain
rule through these lines, last first: `by_x` is the derivative of the log-likelihood by x.
"""

from typing import Any, NamedTuple

import numpy as np

from sar_spark.jit.compiled import compiled, inlined, pasted
from sar_spark.jit.lanes import decay, log, minimum, splat, sqrt
from sar_spark.jit.memory import empty_lanes, zero_lanes
from sar_spark.switching.filters import mixture
from sar_spark.switching.filters.hurdle import normal_below
from sar_spark.switching.filters.layout import (
    AFTER,
    BEFORE,
    BELOW,
    BY_OFFSET,
    BY_VARIANCE,
    COEFFICIENTS,
    DOUBT,
    HALF_LOG_2PI,
    INITIAL,
    OFFSET,
    RESTART,
    WEIGHT,
    FilterJob,
    RowTerms,
    Y,
)
from sar_spark.switching.filters.sweep import sweep, with_sizes
from sar_spark.switching.filters.terms import absence, first_transition, regressor

_ERROR, _VARIANCE, _PRECISION, _GAIN = range(4)  # columns of `_Pairs.pair`


class _Pairs(NamedTuple):
    """Arrays of lanes. A *source* s is a mode before and a component: s = c × states + i."""

    joint: Any  # (steps, sources, states), w
    pair: Any  # (sources, states, _GAIN + hidden + 1): e, S, 1 / S (0 if y is absent) and g
    updated: Any  # (sources, states, hidden), m[i, j]
    scratch: Any  # (2, hidden + 1)
    terms: Any  # the `RowTerms`, or None


@inlined
def _predict(work: Any, own: Any, design: Any, row: int, step: int) -> None:
    """Each pair's error, variance, gain and mean."""
    table, state, pair, y = work.table, work.state, own.pair, work.rows[row, Y]
    n, states, absent = design.hidden, len(work.table), absence(work, design, row)
    for j in range(states):
        unexplained = y - work.term[OFFSET, j]
        for c in range(mixture.components(own.terms)):
            process, noise = mixture.variances(work, own.terms, j, c)
            if design.doubted:
                process += work.term[DOUBT, j]
            for i in range(states):
                s, error, variance = c * states + i, unexplained, process + noise
                pair[s, j, _GAIN] = 0.0 - noise
                for a in range(n):
                    gain = splat(0.0)
                    for b in range(n):
                        gain += state[step, i, 1 + n + a * n + b] * table[j, COEFFICIENTS + b]
                    pair[s, j, _GAIN + 1 + a] = gain
                    error -= table[j, COEFFICIENTS + a] * state[step, i, 1 + a]
                    variance += table[j, COEFFICIENTS + a] * gain
                precision = (1.0 - absent) / variance
                pair[s, j, _VARIANCE] = variance
                pair[s, j, _ERROR], pair[s, j, _PRECISION] = error, precision
                for a in range(n):
                    base = state[step, i, a] if a else (y - absent * error if design.absent else y)
                    own.updated[s, j, a] = base + pair[s, j, _GAIN + a] * error * precision


@inlined
def _weigh(work: Any, own: Any, design: Any, row: int, step: int) -> Any:
    """Set w and p'. Returns the log density, and the error and variance of the forecast."""
    states, pair, joint, first = len(work.table), own.pair, own.joint, first_transition(design)
    components, absent = mixture.components(own.terms), absence(work, design, row)
    least = splat(np.inf)  # taken out of every exponent, so that an outlier underflows nothing
    for j in range(states):
        for s in range(components * states):
            exponent = 0.5 * pair[s, j, _ERROR] * pair[s, j, _ERROR] * pair[s, j, _PRECISION]
            joint[step, s, j] = exponent
            least = minimum(least, exponent)
    total = error = square = splat(0.0)
    for j in range(states):
        for c in range(components):
            for i in range(states):
                s = c * states + i
                # `decay` has a floor, which keeps every mode's probability above zero.
                density = decay(joint[step, s, j] - least) * sqrt(pair[s, j, _PRECISION]) + absent
                prior = work.state[step, i, 0] * work.table[i, first + j]
                joint[step, s, j] = mixture.weighed(work, own.terms, j, c, prior * density)
                total += joint[step, s, j]
                if not c:  # the usual noise stands for the forecast's
                    error += prior * pair[s, j, _ERROR]
                    square += prior * (
                        pair[s, j, _VARIANCE] + pair[s, j, _ERROR] * pair[s, j, _ERROR]
                    )
    scale = 1.0 / total
    for j in range(states):
        probability = splat(0.0)
        for s in range(components * states):
            joint[step, s, j] *= scale
            probability += joint[step, s, j]
        work.state[step + 1, j, 0] = probability
    return log(total) - least - HALF_LOG_2PI * (1.0 - absent), error, square - error * error


@inlined
def _pair_scatter(work: Any, own: Any, design: Any, at: Any, pair: Any, entry: Any) -> Any:
    """An entry of P[i, j] + d dᵀ."""
    (row, step), (s, i, j), (a, b) = at, pair, entry
    gains = own.pair[s, j, _GAIN + a] * own.pair[s, j, _GAIN + b]
    first = own.updated[s, j, a] - work.state[step + 1, j, 1 + a]
    second = own.updated[s, j, b] - work.state[step + 1, j, 1 + b]
    scatter = first * second - gains * own.pair[s, j, _PRECISION]
    if a and b:
        return scatter + work.state[step, i, a * design.hidden + b]
    if design.absent:
        predicted = own.pair[s, j, _GAIN + a + b]
        if not (a or b):
            predicted = 2.0 * predicted + own.pair[s, j, _VARIANCE]
        scatter += absence(work, design, row) * predicted
    return scatter if a or b else scatter - own.pair[s, j, _GAIN]


@inlined
def _merge(work: Any, own: Any, design: Any, row: int, step: int) -> None:
    """Set m' and P'."""
    n, states, state = design.hidden, len(work.table), work.state
    components = mixture.components(own.terms)
    for j in range(states):
        scale = 1.0 / state[step + 1, j, 0]
        for a in range(n):
            total = splat(0.0)
            for s in range(components * states):
                total += own.joint[step, s, j] * own.updated[s, j, a]
            state[step + 1, j, 1 + a] = total * scale
            for b in range(a + 1):
                total = splat(0.0)
                for c in range(components):
                    for i in range(states):
                        s = c * states + i
                        scatter = _pair_scatter(work, own, design, (row, step), (s, i, j), (a, b))
                        total += own.joint[step, s, j] * scatter
                state[step + 1, j, 1 + n + a * n + b] = total * scale
                state[step + 1, j, 1 + n + b * n + a] = total * scale


@inlined
def _reverse_pair(
    work: Any, own: Any, design: Any, at: Any, pair: Any, by_total: Any, part: Any
) -> Any:
    """Carry the derivative back through one pair.

    `part` is w[i, j] / p'[j], and `by_total` the derivative by the log density. Returns those by
    the pair's log weight, its error, y, and its process and noise variances.
    """
    (row, step), (s, i, j), n = at, pair, design.hidden
    now, after = step & 1, 1 - (step & 1)
    state, adjoint, slope, scratch = work.state, work.adjoint, work.slope, own.scratch
    precision = own.pair[s, j, _PRECISION]
    pull = own.pair[s, j, _ERROR] * precision
    by_part = adjoint[after, j, 0]
    by_pull = by_precision = by_y = by_noise = splat(0.0)
    for a in range(n):
        by_mean, along_gain = adjoint[after, j, 1 + a], splat(0.0)
        by_part += by_mean * (own.updated[s, j, a] - state[step + 1, j, 1 + a])
        for b in range(n):
            entry = 1 + n + a * n + b
            by_entry = adjoint[after, j, entry]
            scatter = _pair_scatter(work, own, design, at, pair, (a, b))
            by_part += by_entry * (scatter - state[step + 1, j, entry])
            by_mean += 2.0 * by_entry * (own.updated[s, j, b] - state[step + 1, j, 1 + b])
            along_gain += by_entry * own.pair[s, j, _GAIN + b]
            if a and b:
                adjoint[now, i, a * n + b] += part * by_entry
        by_mean, along_gain = part * by_mean, part * along_gain
        by_pull += by_mean * own.pair[s, j, _GAIN + a]
        by_precision -= along_gain * own.pair[s, j, _GAIN + a]
        scratch[0, a] = by_mean * pull - 2.0 * along_gain * precision  # by the gain
        if a:
            adjoint[now, i, a] += by_mean
        else:
            by_y, by_noise = by_mean, part * adjoint[after, j, 1 + n]
    by_weight = part * by_part + own.joint[step, s, j] * by_total
    by_error = by_pull * precision - by_weight * pull
    by_variance = 0.5 * by_weight * (pull * pull - precision)
    by_variance -= (by_pull * pull + by_precision * precision) * precision
    if design.absent and n:
        absent = absence(work, design, row)
        by_error -= absent * by_y
        by_variance += absent * by_noise
        for a in range(n):
            scratch[0, a] += 2.0 * absent * part * adjoint[after, j, 1 + n + a]
    for a in range(n):  # scratch[0, n] stays 0: the oldest lag leaves the state
        scratch[1, a] = scratch[0, a + 1] + by_variance * work.table[j, COEFFICIENTS + a]
    for a in range(n):
        coefficient = work.table[j, COEFFICIENTS + a]
        total = by_variance * own.pair[s, j, _GAIN + 1 + a] - by_error * state[step, i, 1 + a]
        adjoint[now, i, 1 + a] -= by_error * coefficient
        for b in range(n):
            total += state[step, i, 1 + n + a * n + b] * scratch[1, b]
            both = scratch[1, a] * work.table[j, COEFFICIENTS + b] + scratch[1, b] * coefficient
            adjoint[now, i, 1 + n + a * n + b] += 0.5 * both
        slope[j, COEFFICIENTS + a] += total
    return by_weight, by_error, by_y + by_error, by_variance, by_variance + by_noise - scratch[0, 0]


@inlined
def _surprise(work: Any, design: Any, row: int, a: int) -> Any:
    """Entry a of C⁻¹(z − mean): how far the regressors z at `row` are from the usual ones."""
    total = splat(0.0)
    for w in range(len(design.mean)):
        total += design.precision[a, w] * (regressor(work, design, row, w) - design.mean[w])
    return total


@inlined
def _restart(work: Any, design: Any, row: int) -> None:
    """Start from the best linear estimate of the noise-free lags, given the observed ones.

    m = lags of y − noise C⁻¹(z − mean) and P = noise (I − noise C⁻¹), where C is z's covariance.
    """
    n = design.hidden
    for i in range(len(work.table)):
        noise = work.table[i, RESTART]
        work.state[0, i, 0] = work.table[i, INITIAL]
        for a in range(n):
            shift = noise * _surprise(work, design, row, a)
            work.state[0, i, 1 + a] = work.rows[row - 1 - a, Y] - shift
            for b in range(n):
                entry = noise * ((a == b) * 1.0 - noise * design.precision[a, b])
                work.state[0, i, 1 + n + a * n + b] = entry


@inlined
def _reverse_restart(work: Any, design: Any, row: int) -> None:
    n = design.hidden
    for i in range(len(work.table)):
        work.slope[i, INITIAL] += work.adjoint[0, i, 0]
        for a in range(n):
            work.slope[i, RESTART] -= work.adjoint[0, i, 1 + a] * _surprise(work, design, row, a)
            for b in range(n):
                entry = (a == b) * 1.0 - 2.0 * work.table[i, RESTART] * design.precision[a, b]
                work.slope[i, RESTART] += work.adjoint[0, i, 1 + n + a * n + b] * entry


@inlined
def _forward(work: Any, own: Any, design: Any, row: int, step: int) -> Any:
    if step == 0:
        _restart(work, design, row)
    _predict(work, own, design, row, step)
    forecast = _weigh(work, own, design, row, step)
    _merge(work, own, design, row, step)
    return forecast


@inlined
def _describe(work: Any, own: Any, design: Any, row: int, step: int, parts: Any) -> None:
    states, first = len(work.table), first_transition(design)
    for j in range(states):
        parts[row, j, AFTER] = work.state[step + 1, j, 0]
        for s in range(mixture.components(own.terms) * states):
            i, error, precision = s % states, own.pair[s, j, _ERROR], own.pair[s, j, _PRECISION]
            before = work.state[step, i, 0] * work.table[i, first + j]
            before = mixture.weighed(work, own.terms, j, s // states, before)
            after, pull = own.joint[step, s, j], error * precision
            parts[row, j, BEFORE] += before
            parts[row, j, BELOW] += before * normal_below(error * sqrt(precision))
            parts[row, j, BY_OFFSET] += after * pull
            parts[row, j, BY_VARIANCE] += after * 0.5 * (pull * pull - precision)


@inlined
def _backward(work: Any, own: Any, design: Any, row: int, step: int) -> Any:
    states, first, now = len(work.table), first_transition(design), step & 1
    _predict(work, own, design, row, step)
    by_total, correction = work.rows[row, WEIGHT], splat(0.0)
    for j in range(states):
        by_total -= work.adjoint[1 - now, j, 0]
        for at in range(work.adjoint.shape[2]):
            work.adjoint[now, j, at] = splat(0.0)
    for j in range(states):
        work.smoothed[j] = work.by_term[OFFSET, j] = work.by_term[DOUBT, j] = splat(0.0)
        scale = 1.0 / work.state[step + 1, j, 0]
        for c in range(mixture.components(own.terms)):
            smoothed = by_offset = by_process = by_noise = splat(0.0)
            for i in range(states):
                s = c * states + i
                part = own.joint[step, s, j] * scale
                by = _reverse_pair(work, own, design, (row, step), (s, i, j), by_total, part)
                work.adjoint[now, i, 0] += by[0]
                work.slope[i, first + j] += by[0]
                smoothed, by_offset = smoothed + by[0], by_offset - by[1]
                by_process, by_noise = by_process + by[3], by_noise + by[4]
                correction -= own.pair[s, j, _GAIN] * by[2]
            work.smoothed[j] += smoothed
            work.by_term[OFFSET, j] += by_offset
            if design.doubted:
                work.by_term[DOUBT, j] += by_process
            mixture.credit(work, own.terms, j, c, (smoothed, by_process, by_noise))
    if step == 0:
        _reverse_restart(work, design, row)
    return correction


@pasted
def _filter(job: Any, terms: Any, modes: int, n: int, known: bool, gaps: bool) -> None:
    states = 1 if known else modes
    sources = states * mixture.components(terms)
    own = _Pairs(
        empty_lanes((job.bounds[1] - job.bounds[0], sources, states)),
        empty_lanes((sources, states, _GAIN + n + 1)),
        empty_lanes((sources, states, n)),
        zero_lanes((2, n + 1)),
        terms,
    )
    design = with_sizes(job.design, n, known, gaps)
    sweep(job, terms, design, modes, own, _forward, _describe, _backward)


@compiled()
def _any_shape(job: FilterJob, terms: RowTerms | None) -> None:
    _filter(job, terms, len(job.tables), job.design.hidden, job.design.known, True)


@compiled()
def _two_modes_one_lag(job: FilterJob) -> None:
    """With constant sizes the loops unroll, which saves a third."""
    _filter(job, None, 2, 1, False, False)


@compiled()
def _two_modes_one_lag_with_gaps(job: FilterJob) -> None:
    _filter(job, None, 2, 1, False, True)


def run(job: FilterJob, terms: RowTerms | None) -> None:
    if (len(job.tables), job.design.hidden, job.design.known) == (2, 1, False) and terms is None:
        (_two_modes_one_lag_with_gaps if job.design.absent else _two_modes_one_lag)(job)
    else:
        _any_shape(job, terms)
