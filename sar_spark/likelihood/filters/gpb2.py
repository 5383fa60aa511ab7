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

In the mean form y is taken less mode j's level. Where y is rounded, its interval's probability
stands for N(e; 0, S) in w; the update is the same, since the noise holds that of rounding.

With known modes there is one state, and this is Kalman's filter. The backward step is the chain
rule through these lines, last first: `by_x` is the derivative of the log-likelihood by x.
"""

import math
from collections.abc import Iterator
from typing import Any

from sar_spark._jit.lanes import (
    clear,
    decay,
    each,
    empty_lanes,
    equal,
    log,
    minimum,
    only_if,
    running,
    splat,
    sqrt,
    zero_lanes,
)
from sar_spark._jit.traced import traced
from sar_spark.likelihood.filters import intervals, mixture
from sar_spark.likelihood.filters.layout import (
    AFTER,
    BEFORE,
    BELOW,
    BY_OFFSET,
    BY_VARIANCE,
    COEFFICIENTS,
    HALF_LOG_2PI,
    KNOWN,
    RESTART,
    WEIGHT,
    FilterJob,
    Variant,
    Y,
)
from sar_spark.likelihood.filters.sweep import sweep, variant_of
from sar_spark.likelihood.filters.workspace import Workspace

_ERROR, _VARIANCE, _PRECISION, _GAIN = range(4)  # of a pair: e, S, 1 / S (0 if y is absent), g
_MOST_UNROLLED = 4  # hidden lags


class _Gpb2:
    """The steps of GPB2, as `sweep.Steps` describes them.

    A *source* s is a mode before and a component: s = c × states + i.
    """

    def __init__(self, work: Workspace) -> None:
        n, states = work.hidden, work.states
        self.work, self.n, self.components = work, n, mixture.components(work)
        self.sources = self.components * states
        self.has_lags = work.variant.hidden != 0
        self.first_mean = _GAIN + n + 1  # m[i, j] follows a pair's gain
        self.joint = empty_lanes(work.longest, states, self.sources)  # w
        self.pairs = empty_lanes(states, self.sources, self.first_mean + n)
        if work.variant.rounded:  # each pair's height, and its slopes by its mean and its variance
            self.heights = empty_lanes(states, self.sources)
            self.slopes = empty_lanes(work.longest, states, self.sources, 2)
        self.pair = empty_lanes(self.first_mean + n)
        self.mean, self.apart, self.scatter = empty_lanes(n), empty_lanes(n), empty_lanes(n, n)
        self.by_gain, self.by_product = zero_lanes(n + 1), empty_lanes(n)
        self.by_state = zero_lanes(states, work.size)  # before the step; P's lower triangle

    def forward(self, row: Any, step: Any) -> Any:
        work = self.work
        for _ in only_if(step == 0):
            self._restart(row)
        least = running(math.inf)  # taken out of each exponent: an outlier underflows nothing
        for j in each(work.states):
            for c in each(self.components):
                for i in each(work.states):
                    pair, s = self._predict(row, work.state[step, i], j, c), c * work.states + i
                    for at in each(pair.shape[0]):
                        self.pairs[j, s, at] = pair[at]
                    exponent = self._exponent(row, step, j, s)
                    self.joint[step, j, s], least[...] = exponent, minimum(least, exponent)
        forecast = self._weigh(row, step, least)
        for j in each(work.states if self.has_lags else 0):
            self._merge(row, step, j)
        return forecast

    def describe(self, row: Any, step: Any, parts: Any) -> None:
        work = self.work
        for j in each(work.states):
            parts[j, AFTER] = work.state[step + 1, j, 0]
            for c in each(self.components):
                for i in each(work.states):
                    s = c * work.states + i
                    error, precision = self.pairs[j, s, _ERROR], self.pairs[j, s, _PRECISION]
                    before = mixture.weighted(work, j, c, self._prior(row, step, i, j))
                    after = self.joint[step, j, s]
                    by_mean, by_variance = self._slopes(step, j, s, self.pairs[j, s])
                    parts[j, BEFORE] += before
                    parts[j, BELOW] += before * intervals.normal_below(error * sqrt(precision))
                    parts[j, BY_OFFSET] += after * by_mean
                    parts[j, BY_VARIANCE] += after * by_variance

    def backward(self, row: Any, step: Any) -> Any:
        work, n = self.work, self.n
        by_total, correction = running(work.rows[row, WEIGHT]), running(0.0)
        for j in each(work.states):
            by_total -= work.adjoint[j, 0]
        for j in each(work.states):
            self._reverse_mode(row, step, j, by_total, correction)
        for i in each(work.states):
            adjoint, found = work.adjoint[i], self.by_state[i]
            for at in each(1 + n):
                adjoint[at], found[at] = found[at], 0.0
            for a in each(n):
                for b in each(a + 1):
                    adjoint[self._at(a, b)] = adjoint[self._at(b, a)] = found[self._at(a, b)]
                    found[self._at(a, b)] = 0.0
        for _ in only_if(step == 0):
            self._reverse_restart(row)
        return correction

    def _at(self, a: Any, b: Any) -> Any:
        """Return the place of P[a, b] in a state."""
        return 1 + self.n + a * self.n + b

    def _prior(self, row: Any, step: Any, i: Any, j: Any) -> Any:
        work = self.work
        transition = work.table[i, work.first_transition + j]
        if not self.has_lags:
            is_first = work.is_first_sample(row, step)
            transition = (1.0 - is_first) * transition + is_first * splat(i == j)
        return work.state[step, i, 0] * transition

    def _exponent(self, row: Any, step: Any, j: Any, s: Any) -> Any:
        """Return that of the pair that was just predicted, and keep the rest of its density."""
        work, pair = self.work, self.pair
        if not work.variant.rounded:
            return 0.5 * pair[_ERROR] * pair[_ERROR] * pair[_PRECISION]
        (variance, by_rounded), present = (
            intervals.unrounded(work, pair[_VARIANCE]),
            1.0 - work.absence(row),
        )
        found = intervals.density(work, row, pair[_ERROR], 1.0 / sqrt(variance))
        self.heights[j, s] = present * found.height
        self.slopes[step, j, s, 0] = present * found.by_mean
        self.slopes[step, j, s, 1] = present * found.by_variance * by_rounded
        return present * found.exponent

    def _slopes(self, step: Any, j: Any, s: Any, pair: Any) -> Any:
        """Return the derivatives of a pair's log density by its mean and by its variance."""
        if self.work.variant.rounded:
            return self.slopes[step, j, s, 0], self.slopes[step, j, s, 1]
        pull = pair[_ERROR] * pair[_PRECISION]
        return pull, 0.5 * (pull * pull - pair[_PRECISION])

    def _predict(self, row: Any, state: Any, j: Any, c: Any) -> Any:
        """Return a pair's error, variance, gain and mean."""
        work, n, pair, table = self.work, self.n, self.pair, self.work.table[j]
        y, absent = work.rows[row, Y], work.absence(row)
        if work.variant.levels:
            y = y - table[COEFFICIENTS + work.carried]
        process, noise = mixture.variances(work, j, c)
        error, variance = running(y - work.offset[j]), running(process + noise)
        if work.variant.gaps:
            variance += work.imputed_variance[j]
        pair[_GAIN] = 0.0 - noise
        for a in each(n):
            gain = running(state[self._at(a, 0)] * table[COEFFICIENTS])
            for b in each(1, n):
                gain += state[self._at(a, b)] * table[COEFFICIENTS + b]
            pair[_GAIN + 1 + a] = gain
            error -= table[COEFFICIENTS + a] * state[1 + a]
            variance += table[COEFFICIENTS + a] * gain
        precision = (1.0 - absent) / variance
        pair[_ERROR], pair[_VARIANCE], pair[_PRECISION] = error, variance, precision
        pull = error * precision
        if self.has_lags:
            seen = y - absent * error if work.variant.gaps else y
            pair[self.first_mean] = seen + pair[_GAIN] * pull
        for a in each(1, n):
            pair[self.first_mean + a] = state[a] + pair[_GAIN + a] * pull
        return pair

    def _weigh(self, row: Any, step: Any, least: Any) -> Any:
        """Set w and p'. Return the log density, and the error and variance of the forecast."""
        work, joint, absent = self.work, self.joint[step], self.work.absence(row)
        total, error, square = running(0.0), running(0.0), running(0.0)
        for j in each(work.states):
            for c in each(self.components):
                for i in each(work.states):
                    s, prior = c * work.states + i, self._prior(row, step, i, j)
                    pair = self.pairs[j, s]
                    height = self.heights[j, s] if work.variant.rounded else sqrt(pair[_PRECISION])
                    # `decay` has a floor, which keeps every mode's probability above zero.
                    density = decay(joint[j, s] - least) * height + absent
                    joint[j, s] = mixture.weighted(work, j, c, prior * density)
                    total += joint[j, s]
                    for _ in only_if(c == 0):  # the usual noise stands for the forecast's
                        error += prior * pair[_ERROR]
                        square += prior * (pair[_VARIANCE] + pair[_ERROR] * pair[_ERROR])
        scale = 1.0 / total
        for j in each(work.states):
            probability = running(0.0)
            for s in each(self.sources):
                joint[j, s] *= scale
                probability += joint[j, s]
            work.state[step + 1, j, 0] = probability
        log_density = log(total) - least - HALF_LOG_2PI * (1.0 - absent)
        return log_density, error, square - error * error

    def _scatter(self, row: Any, pair: Any, before: Any, after: Any) -> Iterator[Any]:
        """Yield the lower triangle of P[i, j] + d dᵀ: each entry's place, copies and value.

        It leaves d in `apart`.
        """
        n, apart, absent = self.n, self.apart, self.work.absence(row)
        for a in each(n):
            apart[a] = pair[self.first_mean + a] - after[1 + a]

        def entry(a: Any, b: Any, base: Any) -> Any:
            shrunk = base - pair[_PRECISION] * pair[_GAIN + a] * pair[_GAIN + b]
            return shrunk + apart[a] * apart[b]

        def if_absent(predicted: Any) -> Any:
            return absent * predicted if self.work.variant.gaps else absent

        yield 0, 0, 1.0, entry(0, 0, if_absent(2.0 * pair[_GAIN] + pair[_VARIANCE]) - pair[_GAIN])
        for a in each(1, n):
            yield a, 0, 2.0, entry(a, 0, if_absent(pair[_GAIN + a]))
            for b in each(1, a):
                yield a, b, 2.0, entry(a, b, before[self._at(a - 1, b - 1)])
            yield a, a, 1.0, entry(a, a, before[self._at(a - 1, a - 1)])

    def _merge(self, row: Any, step: Any, j: Any) -> None:
        """Set m'[j] and P'[j]."""
        work, n, mean, scatter = self.work, self.n, self.mean, self.scatter
        after, joint = work.state[step + 1, j], self.joint[step, j]
        scale = 1.0 / after[0]
        clear(mean)
        for s in each(self.sources):
            for a in each(n):
                mean[a] += joint[s] * self.pairs[j, s, self.first_mean + a]
        for a in each(n):
            after[1 + a] = mean[a] * scale
        clear(scatter)
        for c in each(self.components):
            for i in each(work.states):
                s, before = c * work.states + i, work.state[step, i]
                for a, b, _, entry in self._scatter(row, self.pairs[j, s], before, after):
                    scatter[a, b] += joint[s] * entry
        for a in each(n):
            for b in each(a + 1):
                after[self._at(a, b)] = after[self._at(b, a)] = scatter[a, b] * scale

    def _reverse_mode(self, row: Any, step: Any, j: Any, by_total: Any, correction: Any) -> None:
        """Carry the derivative back through the pairs that end in mode j."""
        work = self.work
        after, by_after = work.state[step + 1, j], work.adjoint[j]
        scale = 1.0 / after[0]
        smoothed, by_offset, by_imputed_variance = running(0.0), running(0.0), running(0.0)
        for c in each(self.components):
            by_component, by_process, by_noise = running(0.0), running(0.0), running(0.0)
            for i in each(work.states):
                pair = self._predict(row, work.state[step, i], j, c)
                s = c * work.states + i
                weight = self.joint[step, j, s]
                known = weight * scale, weight * (by_total + scale * by_after[0])
                by = self._reverse_pair(row, step, i, j, *known, self._slopes(step, j, s, pair))
                self.by_state[i, 0] += by[0]
                moved = by[0] if self.has_lags else by[0] * (1.0 - work.is_first_sample(row, step))
                work.slope[i, work.first_transition + j] += moved
                if work.variant.levels:
                    work.slope[j, COEFFICIENTS + work.carried] -= by[2]
                by_component += by[0]
                by_offset -= by[1]
                correction -= pair[_GAIN] * by[2]
                by_process += by[3]
                by_noise += by[4]
            smoothed += by_component
            by_imputed_variance += by_process
            mixture.backpropagate(work, j, c, (by_component, by_process, by_noise))
        work.smoothed[j], work.by_offset[j], work.by_imputed_variance[j] = (
            smoothed,
            by_offset,
            by_imputed_variance,
        )

    def _reverse_pair(
        self, row: Any, step: Any, i: Any, j: Any, part: Any, by_weight: Any, slopes: Any
    ) -> Any:
        """Carry the derivative back through the pair that was just predicted.

        `part` is w[i, j] / p'[j], and `by_weight` is the derivative by the pair's log weight, but
        for its mean and spread. It returns the whole of that derivative, and those by the pair's
        error, y, and its process and noise variances.
        """
        work, n, pair, by_gain = self.work, self.n, self.pair, self.by_gain
        precision, by_after = pair[_PRECISION], work.adjoint[j]
        pull, by_noise, by_y = pair[_ERROR] * precision, splat(0.0), splat(0.0)
        by_pull, by_precision = running(0.0), running(0.0)
        if self.has_lags:
            by_part = self._reverse_merge(row, step, i, j, part, by_pull, by_precision)
            by_weight, by_y = by_weight + part * by_part, self.mean[0]
            by_noise = part * by_after[self._at(0, 0)]
        by_error = running(by_pull * precision - by_weight * slopes[0])
        by_variance = running(by_weight * slopes[1])
        by_variance -= (by_pull * pull + by_precision * precision) * precision
        if work.variant.gaps and self.has_lags:
            absent = work.absence(row)
            by_error -= absent * by_y
            by_variance += absent * by_noise
            for a in each(n):
                by_gain[a] += 2.0 * absent * part * by_after[self._at(0, a)]
        self._reverse_prediction(step, i, j, by_error, by_variance)
        return (
            by_weight,
            by_error,
            by_y + by_error,
            by_variance,
            by_variance + by_noise - by_gain[0],
        )

    def _reverse_merge(
        self, row: Any, step: Any, i: Any, j: Any, part: Any, by_pull: Any, by_precision: Any
    ) -> Any:
        """Return the derivative by `part`. Leave that by m[i, j] in `mean`, and set `by_gain`."""
        work, n, pair, apart = self.work, self.n, self.pair, self.apart
        before, by_before, by_after = work.state[step, i], self.by_state[i], work.adjoint[j]
        precision, pull = pair[_PRECISION], pair[_ERROR] * pair[_PRECISION]
        after, by_part = work.state[step + 1, j], running(0.0)
        # Entry by entry, so that a pair which is all of its mode gives 0, even after an outlier.
        for a, b, copies, entry in self._scatter(row, pair, before, after):
            by_part += by_after[self._at(a, b)] * copies * (entry - after[self._at(a, b)])
        for a in each(n):
            along_apart = running(by_after[self._at(a, 0)] * apart[0])
            along_gain = running(by_after[self._at(a, 0)] * pair[_GAIN])
            for b in each(1, n):
                along_apart += by_after[self._at(a, b)] * apart[b]
                along_gain += by_after[self._at(a, b)] * pair[_GAIN + b]
            by_part += by_after[1 + a] * apart[a]
            self.mean[a] = part * (by_after[1 + a] + 2.0 * along_apart)
            by_pull += self.mean[a] * pair[_GAIN + a]
            by_precision -= part * along_gain * pair[_GAIN + a]
            self.by_gain[a] = self.mean[a] * pull - 2.0 * part * precision * along_gain
        for a in each(1, n):
            by_before[a] += self.mean[a]
            for b in each(a):
                by_before[self._at(a - 1, b)] += part * by_after[self._at(a, b + 1)]
        return by_part

    def _reverse_prediction(
        self, step: Any, i: Any, j: Any, by_error: Any, by_variance: Any
    ) -> None:
        work, n, by_product = self.work, self.n, self.by_product  # by P[i] a[j]
        before, by_before, table = work.state[step, i], self.by_state[i], work.table[j]
        for a in each(n):  # by_gain[n] stays 0: the oldest lag leaves the state
            by_product[a] = self.by_gain[a + 1] + by_variance * table[COEFFICIENTS + a]
        for a in each(n):
            coefficient = table[COEFFICIENTS + a]
            total = running(by_variance * self.pair[_GAIN + 1 + a] - by_error * before[1 + a])
            for b in each(n):
                total += before[self._at(a, b)] * by_product[b]
            work.slope[j, COEFFICIENTS + a] += total
            by_before[1 + a] -= by_error * coefficient
            by_before[self._at(a, a)] += by_product[a] * coefficient
            for b in each(a):
                both = by_product[a] * table[COEFFICIENTS + b] + by_product[b] * coefficient
                by_before[self._at(a, b)] += 0.5 * both

    def _surprise(self, row: Any, a: Any) -> Any:
        """Return entry a of C⁻¹(z − mean): how far the regressors z are from the usual ones."""
        design, total = self.work.design, running(0.0)
        for w in each(design.mean.shape[0]):
            total += design.precision[a, w] * (self.work.regressor(row, w) - design.mean[w])
        return total

    def _first_levels(self, row: Any, i: Any) -> Iterator[Any]:
        """Yield each mode whose level a first lag may hold: its table, its slope, and 1 or 0.

        It is the lag's own mode where that is known, and else that of the state.
        """
        work = self.work
        if not work.variant.levels:
            return
        unknown = running(1.0)
        for j in each(work.modes if work.variant.known else 0):
            is_own = equal(work.rows[row, KNOWN], j)
            unknown -= is_own
            yield work.tables[j], work.score[j], is_own
        yield work.table[i], work.slope[i], unknown

    def _restart(self, row: Any) -> None:
        """Start from the best linear estimate of the noise-free lags, given the observed ones.

        m = lags of y − noise C⁻¹(z − mean) and P = noise (I − noise C⁻¹), with C z's covariance.
        """
        work, design = self.work, self.work.design
        for i in each(work.states):
            noise, state = work.table[i, RESTART], work.state[0, i]
            work.begin(row, i)
            for a in each(design.hidden):
                state[1 + a] = work.rows[row - 1 - a, Y] - noise * self._surprise(row, a)
                for table, _, share in self._first_levels(row - 1 - a, i):
                    state[1 + a] -= share * table[COEFFICIENTS + work.carried]
                for b in each(design.hidden):
                    state[self._at(a, b)] = noise * (splat(a == b) - noise * design.precision[a, b])

    def _reverse_restart(self, row: Any) -> None:
        work, design = self.work, self.work.design
        for i in each(work.states):
            adjoint, twice = work.adjoint[i], 2.0 * work.table[i, RESTART]
            work.reverse_begin(row, i)
            for a in each(design.hidden):
                work.slope[i, RESTART] -= adjoint[1 + a] * self._surprise(row, a)
                for _, slope, share in self._first_levels(row - 1 - a, i):
                    slope[COEFFICIENTS + work.carried] -= share * adjoint[1 + a]
                for b in each(design.hidden):
                    entry = splat(a == b) - twice * design.precision[a, b]
                    work.slope[i, RESTART] += adjoint[self._at(a, b)] * entry


@traced
def _filter(variant: Variant, job: Any) -> None:
    work = Workspace(variant, job)
    sweep(job, work, _Gpb2(work))


def run(job: FilterJob) -> None:
    """Run the job in the kernel that is compiled for its variant."""
    hidden = job.design.hidden
    variant = variant_of(job, None, hidden if hidden <= _MOST_UNROLLED else None)
    # Only pairs as few and as small as those of the default model gain from being unrolled.
    is_default = (len(job.tables), hidden) == (2, 1) and not variant.gaps
    _filter(variant._replace(states=2) if is_default else variant, job)
