"""Small nonlinear least squares, converged to rounding, and the root of a function of one number.

scipy.optimize stops when the cost no longer falls, some 1e-8 short of the minimum, and is slower
on problems this small. docs/performance.md has the measurement.
"""

from collections.abc import Callable

import numpy as np

from sar_spark.model.arrays import Floats

Residuals = Callable[[Floats], tuple[Floats, Floats]]  # the residuals and their Jacobian

GAUSS_NEWTON_STEPS = 20
MAX_STEPS = 100
LEAST_DAMPING = 1e-12
TOLERANCE = 1e-12
NEAR = 1e-7  # rounding hides what steps below this do to the cost, so the gradient alone decides


def minimise(residuals: Residuals, start: Floats) -> tuple[Floats, bool]:
    """Minimise the sum of squares by Levenberg–Marquardt. Return the point, and if it converged.

    Gauss–Newton crawls where the residuals are large, so later steps use the full Hessian.
    """
    point, damping, last_size = start, LEAST_DAMPING, np.inf
    errors, jacobian = residuals(point)
    for attempt in range(MAX_STEPS):
        gradient, hessian = errors @ jacobian, jacobian.T @ jacobian
        ridge = np.eye(len(point)) * (hessian.trace() / max(len(point), 1) or 1)
        if attempt >= GAUSS_NEWTON_STEPS:
            hessian = _absolute_hessian(residuals, point, gradient)
        step = np.linalg.solve(hessian + damping * ridge, gradient)
        size = np.abs(step).max(initial=0) / (1 + np.abs(point).max(initial=0))
        if size <= TOLERANCE or last_size <= size <= NEAR:
            return point, bool(damping < 1)
        if not size < 1e6:
            break
        trial = residuals(point - step)
        if size <= NEAR or trial[0] @ trial[0] <= errors @ errors:
            point, (errors, jacobian), last_size = point - step, trial, size
            damping = max(damping / 10, LEAST_DAMPING)
        else:
            damping = max(damping * 10, 1e-6)
    return point, False


def _absolute_hessian(residuals: Residuals, point: Floats, gradient: Floats) -> Floats:
    """Return the Hessian by differences, with negative curvature reversed so that steps descend."""
    nudge = 1e-7 * (1 + np.abs(point).max())
    nudged = (residuals(point + nudge * unit) for unit in np.eye(len(point)))
    hessian = np.array([errors @ jacobian - gradient for errors, jacobian in nudged]) / nudge
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return (vectors * np.abs(values)) @ vectors.T


def find_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Return a zero between two points at which the signs differ, by the Anderson–Björck rule."""
    kept, latest = low, high
    at_kept, at_latest = function(kept), function(latest)
    if at_kept * at_latest >= 0:  # rounding has moved the zero to an end
        return kept if abs(at_kept) < abs(at_latest) else latest
    for _ in range(MAX_STEPS):
        point = latest - at_latest * (latest - kept) / (at_latest - at_kept)
        if abs(point - latest) <= 1e-15 * high:
            return point
        value = function(point)
        if value * at_latest < 0:
            kept, at_kept = latest, at_latest
        else:
            shrink = 1 - value / at_latest
            at_kept *= shrink if shrink > 0 else 0.5
        latest, at_latest = point, value
    return latest
