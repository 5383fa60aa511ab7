"""Carries the maximum of a sample's likelihood to that of all the data, in few passes.

A pass gives the gradient over all the data, and the sample gives the curvature. One pass is enough
if parts of the sample agree on where the step ends; otherwise BFGS goes on, a pass for each step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.spans import Spans
from sar_spark.switching.filters.filtering import Sums
from sar_spark.switching.fitting.ascent import Climb, advance, ascend, begin
from sar_spark.switching.fitting.conclusion import Tally, tally
from sar_spark.switching.fitting.optimiser import Search, Summit, positive, stretch_for
from sar_spark.switching.likelihood import Problem

OverAll = Callable[[Callable[[Spans], Any]], Any]

_MAX_PASSES = 12
_PARTS = 8
_MISS = 0.5  # standard errors, per parameter, by which a single step may be expected to miss
_UNSEEN = 1e-3  # exposure, in standard units, below which the sample has no curvature to scale
_SLIGHT = 5.0  # a loss of log-likelihood
_ONLY = np.zeros(1, dtype=np.int64)


@dataclass
class _Pass:
    sums: Sums
    counted: Tally

    def merge(self, other: _Pass) -> None:
        self.sums.merge(other.sums)
        self.counted.merge(other.counted)


def finish(search: Search, summit: Summit, over_all: OverAll) -> tuple[Summit, Tally, int]:
    """The maximum over all the data, what was counted there, and the passes made."""

    def pass_at(point: Floats) -> _Pass:
        stretch = stretch_for(search.windows)
        return over_all(partial(_one_pass, search.problem, point.copy(), stretch))

    summit = _without_strays(search, summit)
    first = pass_at(summit.point)
    ratio = first.counted.windows / search.windows
    information, typical = _scaled_up(search.problem, summit, first.sums, ratio)
    whole = summit._replace(sums=first.sums, information=information)
    if typical and (reached := _leap(search, summit, whole, ratio)) is not None:
        return reached, first.counted, 1

    # A last step this small is not worth a pass: it is taken on trust, with its promised gain.
    tolerance = max(0.5, 1e-6 * first.counted.windows)
    climb, best, latest = _begin(whole), first.sums, first.sums
    for passes in range(1, _MAX_PASSES + 1):
        advance(climb, whole.chart, _ONLY, latest.log_density, latest.gradient, 0.0)
        if climb.value[0] == latest.log_density[0]:
            best = latest
        converged = bool(climb.gain[0] <= tolerance)
        if converged or passes == _MAX_PASSES:
            break
        latest = pass_at(climb.trial[0]).sums
    point = climb.point[0]
    if converged and best is latest:
        point, step = climb.trial[0], climb.step[0]
        best.log_density += step @ (climb.gradient[0] - 0.5 * climb.curvature[0] @ step)
    return whole._replace(point=point, sums=best, converged=converged), first.counted, passes


def _one_pass(problem: Problem, point: Floats, stretch: int, spans: Spans) -> _Pass:
    return _Pass(problem.sums_over(point, stretch, spans), tally(spans, problem.structure.modes))


def _without_strays(search: Search, summit: Summit) -> Summit:
    """Reset each coefficient that the sample never exercises to that of the best informed mode.

    A few events of a rare input can send one mode's coefficient so far off that the mode is never
    thought active at such an event again, and then no amount of data would bring it back.
    """
    exposure, point = summit.sums.exposure[0], summit.point.copy()
    strays = (exposure <= _UNSEEN) & (exposure.max(axis=0) > _UNSEEN)
    if not strays.any():
        return summit
    coefficients = point[: exposure.size].reshape(exposure.shape)
    informed = coefficients[exposure.argmax(axis=0), np.arange(exposure.shape[1])]
    coefficients[:] = np.where(strays, informed, coefficients)
    reset = search.converge(point, tolerance=np.inf)
    return reset if reset.sums.log_density[0] > summit.sums.log_density[0] - _SLIGHT else summit


def _begin(summit: Summit) -> Climb:
    sums, curvature = summit.sums, positive(summit.information)[None]
    return begin(summit.point[None], sums.log_density, sums.gradient, curvature)


def _scaled_up(problem: Problem, sample: Summit, sums: Sums, ratio: float) -> tuple[Floats, bool]:
    """The information in all the data, and whether the sample holds its share of everything.

    Each parameter is scaled by its own exposure: a sample that has too few weekends, or too few of
    a rare input, would otherwise misjudge both the step and the standard errors.
    """
    layout = problem.layout

    def exposures(sums: Sums) -> Floats:
        counts = sums.counts[0]
        process = counts if layout.variances == layout.modes else [counts.sum()]
        parts = sums.exposure.ravel(), process, [counts.sum()], counts.repeat(layout.modes - 1)
        return np.maximum(np.concatenate(parts)[: layout.size], 0.0)

    few, many = exposures(sample.sums), exposures(sums)
    seen = few > _UNSEEN
    growth = np.where(seen, many / np.maximum(few, _UNSEEN), ratio)
    information = sample.information * np.sqrt(np.outer(growth, growth))
    parameters = layout.parameters(sample.point)
    variances = (parameters.process + parameters.noise).repeat(layout.width)
    unseen = np.flatnonzero(~seen[: layout.first_variance])
    information[unseen, unseen] += many[unseen] / variances[unseen]
    fair = np.where(seen, (growth > ratio / 2) & (growth < 2 * ratio), many <= _UNSEEN * ratio)
    return information, bool(fair.all())


def _leap(search: Search, sample: Summit, whole: Summit, ratio: float) -> Summit | None:
    """The maximum of the sample's likelihood, tilted to the slope and curvature of all the data.

    None if that cannot stand in for another pass.
    """
    problem, origin, chart = search.problem, sample.point, sample.chart
    climb = _begin(whole)
    advance(climb, chart, _ONLY, whole.sums.log_density, whole.sums.gradient, 0.0)
    if not _expected_miss(search, whole, climb, ratio) <= _MISS:
        return None
    scale = chart.stretch(origin[None])[0]
    bend = (whole.information - ratio * sample.information) / np.outer(scale, scale)
    tilt = whole.sums.gradient - ratio * sample.sums.gradient
    level = whole.sums.log_density - ratio * sample.sums.log_density

    def tilted(points: Floats) -> tuple[Floats, Floats]:
        values, gradient = search.evaluate(points)
        moved = points[0] - origin
        values = level + ratio * values + (tilt - 0.5 * bend @ moved) @ moved
        return values, ratio * gradient + tilt - bend @ moved

    climb, tolerance = _begin(whole), 1e-3
    ascend(tilted, climb, chart, tolerance, iterations=6)
    if not climb.gain[0] <= tolerance:
        return None
    shift = problem.sums(search.filter, climb.point).counts - sample.sums.counts
    sums = replace(whole.sums, log_density=climb.value, counts=whole.sums.counts + ratio * shift)
    return whole._replace(point=climb.point[0], sums=sums, converged=True)


def _expected_miss(search: Search, whole: Summit, climb: Climb, ratio: float) -> float:
    """In standard errors per parameter, from how the gradient's change differs between parts."""
    problem, spans, chart = search.problem, search.filter.spans, whole.chart
    if len(spans.first) < _PARTS:
        return np.inf
    parts = [spans.select(slice(index, None, _PARTS)) for index in range(_PARTS)]
    ends = np.vstack([whole.point, climb.trial])
    gradients = np.array([problem.sums(problem.filter(part), ends).gradient for part in parts])
    changes = (gradients[:, 1] - gradients[:, 0]) * chart.stretch(ends[:1])
    shares = np.array([part.windows for part in parts]) / spans.windows
    inside = np.flatnonzero((ends[1] > chart.lower) & (ends[1] < chart.upper))
    errors = (changes - np.outer(shares, changes.sum(axis=0)))[:, inside]
    squares = errors.T * np.linalg.solve(climb.curvature[0][np.ix_(inside, inside)], errors.T)
    inflation = abs(ratio * (ratio - 1)) * _PARTS / (_PARTS - 1)
    return float(np.sqrt(abs(squares.sum()) * inflation / max(len(inside), 1)))
