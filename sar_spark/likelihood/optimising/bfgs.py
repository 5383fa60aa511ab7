"""BFGS ascent within bounds, for several starts in step with each other.

One run of the filter serves eight starts, which SciPy's optimisers would ask for one at a time.
Variances and odds move along log(value + offset). That is free of scale while they are large, and
linear near zero, so they can reach a bound and leave it again in one step.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sar_spark._jit.compiled import compiled, inlined
from sar_spark._jit.linalg import solve
from sar_spark.model.arrays import Floats, Integers

_LONGEST_STEP = 2.0  # in any coordinate
_SHORTEST_FRACTION = 1e-7
_ROUNDING = 1e-12  # of a log-likelihood, relative
_VECTORS = 4  # that a step works with


class Coordinates(NamedTuple):
    """The scale of the steps: parameters before `linear` as they are, then log(value + offset)."""

    linear: int
    offset: Floats  # (starts, parameters)
    lower: Floats  # (parameters,), as values; equal to `upper` where fixed
    upper: Floats

    def slopes(self, points: Floats) -> Floats:
        """Return the derivative of each value by its coordinate."""
        slopes = points + self.offset
        slopes[:, : self.linear] = 1.0
        return slopes


class Iteration(NamedTuple):
    """The state of each start, changed in place."""

    point: Floats  # (starts, parameters), the best so far
    value: Floats  # (starts,)
    gradient: Floats  # (starts, parameters), by the coordinates
    curvature: Floats  # (starts, parameters, parameters), positive definite
    trial: Floats  # (starts, parameters), to be evaluated next
    step: Floats  # (starts, parameters), from point to trial, in coordinates
    fraction: Floats  # (starts,), of the full Newton step; 0 once the start has stopped
    gain: Floats  # (starts,), that the full step promises


def begin(points: Floats, values: Floats, gradient: Floats, curvature: Floats) -> Iteration:
    """Return a new iteration. Its first `advance` must get these values and gradients again."""
    count = len(points)
    parts = points.copy(), values.copy(), gradient.copy(), curvature.copy(), points.copy()
    return Iteration(*parts, np.zeros_like(points), np.ones(count), np.full(count, np.inf))


def ascend(
    evaluate: Callable[[Floats], tuple[Floats, Floats]],
    state: Iteration,
    coordinates: Coordinates,
    tolerance: float,
    iterations: int,
) -> int:
    """Iterate until no start promises more than `tolerance`. Return the number of evaluations."""
    active = np.arange(len(state.point))
    values, gradient = state.value.copy(), state.gradient.copy()
    for iteration in range(iterations + 1):
        advance(state, coordinates, active, values, gradient, tolerance)
        active = state.fraction.nonzero()[0]
        if not len(active) or iteration == iterations:
            break
        values, gradient = evaluate(state.trial[active])
    return iteration


def advance(
    state: Iteration,
    coordinates: Coordinates,
    active: Integers,
    values: Floats,
    gradient: Floats,
    tolerance: float,
) -> None:
    """Take the value and gradient at each active start's trial, and set its next trial."""
    size = state.point.shape[1]
    room = np.empty((size, size)), np.empty((_VECTORS, size))
    advance_each(state, coordinates, active, values, gradient, tolerance, room)


@compiled(allocates=False)
def advance_each(
    state: Iteration,
    coordinates: Coordinates,
    active: Integers,
    values: Floats,
    gradient: Floats,
    tolerance: float,
    room: tuple[Floats, Floats],
) -> None:
    """Do the work of `advance`: accept each trial by Armijo's rule, or shorten its step."""
    size, vectors = state.point.shape[1], room[1]
    slope = vectors[0]
    for index in range(len(active)):
        s = active[index]
        promised = total = 0.0
        for p in range(size):
            scale = 1.0 if p < coordinates.linear else state.trial[s, p] + coordinates.offset[s, p]
            slope[p] = (
                gradient[index, p] * scale if coordinates.lower[p] < coordinates.upper[p] else 0.0
            )
            promised += state.gradient[s, p] * state.step[s, p]
            total += slope[p]
        gained = values[index] - state.value[s]
        slack = _ROUNDING * (100.0 + abs(state.value[s]))
        if math.isfinite(total + gained) and gained >= 1e-4 * max(promised, 0.0) - slack:
            _learn(state.curvature[s], state.step[s], state.gradient[s], slope, vectors)
            state.value[s], state.fraction[s] = values[index], min(1.0, 4.0 * state.fraction[s])
            for p in range(size):
                state.point[s, p], state.gradient[s, p] = state.trial[s, p], slope[p]
        else:  # go to the top of the parabola through what is known
            top = 0.5 * promised / (promised - gained)
            state.fraction[s] *= min(top, 0.5) if top > 0.1 else 0.1
        _propose(state, coordinates, s, room)
        if not (state.gain[s] > tolerance and state.fraction[s] > _SHORTEST_FRACTION):
            state.fraction[s] = 0.0


@inlined
def _learn(curvature: Floats, step: Floats, before: Floats, after: Floats, room: Floats) -> None:
    """Apply the BFGS update, with Powell's damping to keep the curvature positive."""
    size = len(step)
    expected, seen = room[1], room[2]
    expected_along = seen_along = 0.0
    for p in range(size):
        expected[p] = 0.0
        for q in range(size):
            expected[p] += curvature[p, q] * step[q]
        expected_along += expected[p] * step[p]
        seen_along += (before[p] - after[p]) * step[p]
    if not expected_along > 0.0:
        return
    trust = 1.0
    if seen_along < 0.2 * expected_along:
        trust = 0.8 * expected_along / (expected_along - seen_along)
    seen_along = trust * seen_along + (1.0 - trust) * expected_along
    for p in range(size):
        seen[p] = trust * (before[p] - after[p]) + (1.0 - trust) * expected[p]
    for p in range(size):
        for q in range(size):
            added = seen[p] * seen[q] / seen_along
            curvature[p, q] += added - expected[p] * expected[q] / expected_along


@inlined
def _propose(
    state: Iteration, coordinates: Coordinates, s: int, room: tuple[Floats, Floats]
) -> None:
    """Set the trial along the Newton step, with parameters that would cross a bound held at it."""
    point, slope, step = state.point[s], state.gradient[s], state.step[s]
    curvature = state.curvature[s]
    size = len(point)
    below, above, held = room[1][0], room[1][1], room[1][2]
    for p in range(size):
        below[p], above[p], step[p] = -np.inf, np.inf, 0.0
        if p >= coordinates.linear:
            base = point[p] + coordinates.offset[s, p]
            below[p] = math.log((coordinates.lower[p] + coordinates.offset[s, p]) / base)
            above[p] = math.log((coordinates.upper[p] + coordinates.offset[s, p]) / base)
        held[p] = (below[p] >= 0.0 and slope[p] <= 0.0) or (above[p] <= 0.0 and slope[p] >= 0.0)
    _solve_within(curvature, slope, (below, above, held), step, room)
    gain = longest = 0.0
    for p in range(size):
        longest = max(longest, abs(step[p]))
        gain += step[p] * slope[p]
        for q in range(size):
            gain -= 0.5 * step[p] * curvature[p, q] * step[q]
    state.gain[s] = gain
    scale = state.fraction[s] * (_LONGEST_STEP / max(longest, _LONGEST_STEP))
    for p in range(size):
        step[p] *= scale
        if p < coordinates.linear:
            state.trial[s, p] = point[p] + step[p]
        elif step[p] <= below[p]:
            state.trial[s, p] = coordinates.lower[p]
        elif step[p] >= above[p]:
            state.trial[s, p] = coordinates.upper[p]
        else:
            moved = point[p] + (point[p] + coordinates.offset[s, p]) * math.expm1(step[p])
            state.trial[s, p] = min(max(moved, coordinates.lower[p]), coordinates.upper[p])


@inlined
def _solve_within(
    curvature: Floats, slope: Floats, limits: Any, step: Floats, room: tuple[Floats, Floats]
) -> None:
    """Move `step` towards the top of the quadratic, holding each parameter that meets a bound."""
    (below, above, held), size, matrix, move = limits, len(step), room[0], room[1][3]
    for _ in range(size):
        for p in range(size):
            move[p] = 0.0 if held[p] else slope[p]
            for q in range(size):
                matrix[p, q] = 1.0 * (p == q) if held[p] or held[q] else curvature[p, q]
                move[p] -= 0.0 if held[p] else curvature[p, q] * step[q]
        solve(matrix, move)
        reach, blocked = 1.0, -1
        for p in range(size):
            space = (below[p] if move[p] < 0.0 else above[p]) - step[p]
            if move[p] != 0.0 and space / move[p] < reach:
                reach, blocked = space / move[p], p
        for p in range(size):
            step[p] += reach * move[p]
        if blocked < 0:
            return
        held[blocked] = 1.0
        step[blocked] = below[blocked] if move[blocked] < 0.0 else above[blocked]
