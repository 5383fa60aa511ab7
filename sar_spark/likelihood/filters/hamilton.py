"""Hamilton's filter, which is exact where the regressors carry no measurement noise.

With p[i] the probability of mode i given the rows before this one:

    predicted[j] = Σ_i p[i] T[i, j]
    joint[j]     = predicted[j] N(y; offset[j], process[j] + noise)     see `intervals`, `hurdle`
    density      = Σ_j joint[j]                 p'[j] = joint[j] / density

Backwards, with g'[j] the derivative of the later rows' log-likelihood by log p'[j], and a weight of
1 on a row that counts:

    smoothed[j]    = g'[j] + p'[j] (weight − Σ g')      the derivative by log joint[j]
    by log T[i, j] = smoothed[j] p[i] T[i, j] / predicted[j]        g[i] = Σ_j of that
"""

import math
from typing import Any

from sar_spark._jit.lanes import decay, each, empty_lanes, log, minimum, only_if, running, sqrt
from sar_spark._jit.traced import traced
from sar_spark.likelihood.filters import hurdle, intervals
from sar_spark.likelihood.filters.layout import (
    AFTER,
    BEFORE,
    BELOW,
    BY_OFFSET,
    BY_VARIANCE,
    HALF_LOG_2PI,
    NOISE,
    PROCESS,
    WEIGHT,
    FilterJob,
    Variant,
    Y,
)
from sar_spark.likelihood.filters.sweep import sweep, variant_of
from sar_spark.likelihood.filters.workspace import Workspace

_MOST_UNROLLED = 4  # modes


class _Hamilton:
    """The steps of Hamilton's filter, as `sweep.Steps` describes them."""

    def __init__(self, work: Workspace) -> None:
        self.work = work
        # For each state, at the row in hand. `root` is 1 / σ.
        self.error, self.variance, self.precision, self.root, self.predicted, self.joint = (
            empty_lanes(work.states) for _ in range(6)
        )
        # Where y is rounded, `variance` is that before the rounding, and this is its derivative.
        self.by_rounded, self.height = empty_lanes(work.states), empty_lanes(work.states)

    def forward(self, row: Any, step: Any) -> Any:
        work, states, absent = self.work, self.work.states, self.work.absence(row)
        for _ in only_if(step == 0):
            for i in each(states):
                work.begin(row, i)
        self._predict(row, step)
        zero = hurdle.is_zero(work, row) * (1.0 - absent)
        normal = 1.0 - absent - zero  # the lanes in which y has a density
        least = running(math.inf)  # taken out of each exponent: an outlier underflows nothing
        for j in each(states):
            exponent, self.height[j], *_ = self._density(row, j)
            self.joint[j] = exponent * normal
            least[...] = minimum(least, self.joint[j])
        total, mean_error, square = running(0.0), running(0.0), running(0.0)
        for j in each(states):
            density = decay(self.joint[j] - least) * (self.height[j] * normal)
            forecast = density, self.error[j], self.variance[j]
            density, error, variance = hurdle.forward(work, j, zero, forecast)
            self.joint[j] = self.predicted[j] * (density + absent)
            total += self.joint[j]
            mean_error += self.predicted[j] * error
            square += self.predicted[j] * (variance + error * error)
        scale = 1.0 / total
        for j in each(states):
            work.state[step + 1, j, 0] = self.joint[j] * scale
        log_density = log(total) - least + (hurdle.bonus(work) * zero - HALF_LOG_2PI * normal)
        return log_density, mean_error, square - mean_error * mean_error

    def describe(self, row: Any, step: Any, parts: Any) -> None:
        work, zero = self.work, hurdle.is_zero(self.work, row)
        for j in each(work.states):
            after, error = work.state[step + 1, j, 0], self.error[j]
            below = (error + zero * work.terms.zero_cut) / sqrt(self._variance(j))
            below = hurdle.distribution(work, j, intervals.normal_below(below))
            parts[j, BEFORE], parts[j, AFTER] = self.predicted[j], after
            parts[j, BELOW] = self.predicted[j] * below
            parts[j, BY_OFFSET], parts[j, BY_VARIANCE] = self._slopes(row, j, zero, after)

    def backward(self, row: Any, step: Any) -> Any:
        work, states, first = self.work, self.work.states, self.work.first_transition
        self._predict(row, step)
        present, zero = 1.0 - work.absence(row), hurdle.is_zero(work, row)
        by_total, by_y = running(work.rows[row, WEIGHT]), running(0.0)
        for j in each(states):
            by_total -= work.adjoint[j, 0]
        for j in each(states):
            work.smoothed[j] = work.adjoint[j, 0] + work.state[step + 1, j, 0] * by_total
            self.joint[j] = work.smoothed[j] / self.predicted[j]
            by_offset, by_variance = self._slopes(row, j, zero, work.smoothed[j] * present)
            work.by_offset[j], work.by_imputed_variance[j] = by_offset, by_variance
            work.slope[j, PROCESS] += by_variance
            work.slope[j, NOISE] += by_variance
            by_y -= by_offset
        for _ in only_if(step == 0):
            for j in each(states):
                self.joint[j] *= 1.0 - work.is_first_sample(row, step)
        for i in each(states):
            before, by_before = work.state[step, i, 0], running(0.0)
            for j in each(states):
                by_transition = self.joint[j] * (before * work.table[i, first + j])
                work.slope[i, first + j] += by_transition
                by_before += by_transition
            work.adjoint[i, 0] = by_before
        for _ in only_if(step == 0):
            for i in each(states):
                work.adjoint[i, 0] += work.is_first_sample(row, step) * work.smoothed[i]
                work.reverse_begin(row, i)
        return work.table[0, NOISE] * by_y

    def _predict(self, row: Any, step: Any) -> None:
        work, table = self.work, self.work.table
        for _ in only_if(work.variant.known or work.has_imputed | (step == 0)):
            for j in each(work.states):
                self.variance[j], self.by_rounded[j] = intervals.unrounded(work, self._variance(j))
                self.precision[j] = 1.0 / self.variance[j]
                self.root[j] = sqrt(self.precision[j])
        for j in each(work.states):
            predicted = running(0.0)
            for i in each(work.states):
                predicted += work.state[step, i, 0] * table[i, work.first_transition + j]
            self.predicted[j], self.error[j] = predicted, work.rows[row, Y] - work.offset[j]
        for _ in only_if(step == 0):
            is_first = work.is_first_sample(row, step)
            for j in each(work.states):
                moved = (1.0 - is_first) * self.predicted[j]
                self.predicted[j] = moved + is_first * work.state[0, j, 0]

    def _variance(self, j: Any) -> Any:
        table = self.work.table[j]
        return table[PROCESS] + table[NOISE] + self.work.imputed_variance[j]

    def _density(self, row: Any, j: Any) -> intervals.Density:
        error, precision, root = self.error[j], self.precision[j], self.root[j]
        if self.work.variant.rounded:
            return intervals.density(self.work, row, error, root)
        pull = error * precision
        return intervals.Density(0.5 * error * pull, root, pull, 0.5 * (pull * pull - precision))

    def _slopes(self, row: Any, j: Any, zero: Any, weight: Any) -> Any:
        """Return the derivatives of weight × mode j's log density by its offset and variance."""
        gaussian = *self._density(row, j)[2:], self.root[j]
        by_offset, by_variance = hurdle.backward(self.work, j, zero, weight, gaussian)
        if self.work.variant.rounded:
            by_variance = by_variance * self.by_rounded[j]
        return by_offset, by_variance


@traced
def _filter(variant: Variant, job: Any) -> None:
    work = Workspace(variant, job)
    sweep(job, work, _Hamilton(work))


def run(job: FilterJob) -> None:
    """Run the job in the kernel that is compiled for its variant."""
    variant, modes = variant_of(job, None, 0), len(job.tables)
    is_unrolled = not variant.gaps and 1 < modes <= _MOST_UNROLLED
    _filter(variant._replace(states=modes) if is_unrolled else variant, job)
