"""Runs a filter forwards over the rows and its derivative backwards, eight series at a time.

The derivative also smooths: that by a mode's log density is the mode's probability given all rows,
and E[x − y | all rows] is the noise variance × that by y.
"""

from typing import Any, Protocol

from sar_spark._jit.lanes import as_lanes, clear, each, empty_lanes, equal, only_if, zero_lanes
from sar_spark.likelihood.filters import terms
from sar_spark.likelihood.filters.layout import (
    COUNT,
    DENOISED,
    ERROR,
    KNOWN,
    LOG_DENSITY,
    PROBABILITY,
    VARIANCE,
    WEIGHT,
    FilterJob,
    FilterOutput,
    Variant,
    Y,
)
from sar_spark.likelihood.filters.workspace import Workspace


class Steps(Protocol):
    """What a filter must do at each row."""

    def forward(self, row: Any, step: Any) -> Any:
        """Set state[step + 1]. Return y's log density, and its forecast's error and variance."""

    def describe(self, row: Any, step: Any, parts: Any) -> None:
        """After `forward`, write each mode's part in that forecast."""

    def backward(self, row: Any, step: Any) -> Any:
        """Carry the adjoint back over that step. Return E[x − y | all rows].

        It adds to the workspace's `slope`, and sets its `by_…` and `smoothed`.
        """


def variant_of(job: FilterJob, states: int | None, hidden: int | None) -> Variant:
    """Return the variant of kernel that a job needs.

    Only a plain model has a kernel without gaps, which keeps the kernels few.
    """
    design, added = job.design, job.terms
    kinds = bool(added.sources), bool(added.zeros.size), bool(len(added.spikes))
    forms = added.is_rounded, design.levels
    gaps = bool(design.absent or design.known or any(kinds + forms))
    return Variant(1 if design.known else states, hidden, design.known, gaps, *kinds, *forms)


def sweep(job: Any, work: Workspace, steps: Steps) -> None:
    """Filter each group of the job forwards and then, if a gradient is wanted, backwards."""
    out = FilterOutput(*map(as_lanes, job.out))
    switches, window = zero_lanes(work.modes, work.modes), empty_lanes(work.width + 1)
    for group in each(job.bounds.shape[0] - 1):
        first = job.bounds[group] + work.design.lags
        count = job.bounds[group + 1] - first
        for step in each(count):
            terms.set_row(work, first + step)
            _record(work, first + step, steps.forward(first + step, step), out)
            for _ in _if_wanted(out.parts):
                steps.describe(first + step, step, out.parts[first + step])
            for _ in _if_wanted(out.last):
                _add_state(work, first + step, work.state[step + 1], out.last[group])
        clear(work.adjoint)
        for done in each(count * (out.gradient.shape[0] != 0)):
            step = count - 1 - done
            terms.set_row(work, first + step)
            _record_smoothed(work, first + step, steps.backward(first + step, step), out)
            for _ in _if_wanted(out.moments):
                _add_moments(work, first + step, window, out.moments)
            terms.backpropagate(work, first + step, switches)
            for _ in only_if(step % job.stretch == 0):
                _end_stretch(as_lanes(work.score, out.gradient.shape), out.gradient, out.outer)
        for _ in _if_wanted(out.running):
            for a in each(out.gradient.shape[0]):
                out.running[group, a] = out.gradient[a]
    for _ in _if_wanted(out.gradient):
        terms.add_switches(work, switches, out.gradient)


def _if_wanted(output: Any) -> Any:
    return only_if(output.shape[0])


def _record(work: Workspace, row: Any, forecast: Any, out: Any) -> None:
    log_density, error, variance = forecast
    out.totals[LOG_DENSITY] += work.rows[row, WEIGHT] * log_density
    out.totals[ERROR] += work.rows[row, WEIGHT] * error * error
    for _ in _if_wanted(out.trace):
        out.trace[row, LOG_DENSITY], out.trace[row, ERROR] = log_density, error
        out.trace[row, VARIANCE] = variance


def _record_smoothed(work: Workspace, row: Any, correction: Any, out: Any) -> None:
    for j in each(work.states):
        work.slope[j, COUNT] += work.smoothed[j]
    for _ in _if_wanted(out.trace):
        out.trace[row, DENOISED] = work.rows[row, Y] + correction
        for j in each(work.states):
            out.trace[row, PROBABILITY + j] = work.smoothed[j]


def _add_moments(work: Workspace, row: Any, window: Any, moments: Any) -> None:
    for w in each(work.width):
        window[w] = work.regressor(row, w)
    window[work.width], weight = work.rows[row, Y], work.rows[row, WEIGHT]
    moments = as_lanes(moments, (*moments.shape[:2], work.modes))
    for band in each(moments.shape[0]):
        for a in each(band, work.width + 1):
            product = weight * window[a] * window[a - band]
            for j in each(work.modes):
                moments[band, a, j] += _probability(work, row, j) * product


def _probability(work: Workspace, row: Any, mode: Any) -> Any:
    if work.variant.known:
        return work.smoothed[0] * equal(work.rows[row, KNOWN], mode)
    return work.smoothed[mode]


def _add_state(work: Workspace, row: Any, state: Any, last: Any) -> None:
    for i in each(last.shape[0]):
        for at in each(last.shape[1]):
            last[i, at] += work.rows[row, WEIGHT] * state[i, at]


def _end_stretch(score: Any, gradient: Any, outer: Any) -> None:
    """Add a stretch's score to the gradient and to the lower triangle of `outer`."""
    for a in each(outer.shape[0]):
        line, factor = outer[a], score[a]
        for b in each(a + 1):
            line[b] += factor * score[b]
    for a in each(score.shape[0]):
        gradient[a] += score[a]
        score[a] = 0.0
