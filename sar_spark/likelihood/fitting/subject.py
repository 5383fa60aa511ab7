"""Fits one subject, starting from the pooled model and keeping the meaning of its modes.

A subject's windows can then be summed up as a quadratic approximation, so that later fits need only
the windows that follow.
"""

from __future__ import annotations

from itertools import permutations

import numpy as np

from sar_spark._jit.lanes import LANES
from sar_spark.likelihood.fitting.estimate import count_switches, estimate_at, require_windows
from sar_spark.likelihood.fitting.multistart import Multistart
from sar_spark.likelihood.initial_state import unusual_initial
from sar_spark.likelihood.likelihood import Likelihood, likelihood_of
from sar_spark.likelihood.optimising.optimiser import (
    Optimiser,
    Optimum,
    in_lanes,
    offsets_at,
    positive_definite,
    stretch_for,
)
from sar_spark.likelihood.optimising.starts import starting_points
from sar_spark.likelihood.quadratic import QuadraticApproximation, coordinate_slopes, coordinates_of
from sar_spark.likelihood.regression import Regression
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.diagnostics import Convergence
from sar_spark.model.parameters import Estimate, Parameters
from sar_spark.model.spans import Spans

WINDOWS_PER_PARAMETER = 5
_TOLERANCE = 1e-6  # of the log-likelihood: a thousandth of a standard error
_ENUMERABLE = 6  # modes whose every order is tried sooner than scipy.optimize is imported
# With fewer windows the likelihood is too far from a quadratic.
_QUADRATIC_WINDOWS = 80
_NUDGE = 1e-6


def fit_subject(spans: Spans, pooled: Parameters) -> Estimate:
    """Return the fit of all one subject's spans. Raises InfeasibleError if they are too few."""
    likelihood, windows = likelihood_of(spans, pooled.spec)
    likelihood = likelihood.holding(unusual_initial(pooled))
    require_windows(likelihood, spans.windows, WINDOWS_PER_PARAMETER)
    standard = likelihood.standard_regression(windows)
    given = starting_points(likelihood, standard, [] if pooled.spec.is_known else [pooled])
    spans = in_lanes(spans, likelihood.spec.lags)
    optimiser = Optimiser(likelihood, spans)
    search = Multistart(optimiser, standard, windows.y, _TOLERANCE)
    optimum, against_linear, findings = search.highest(given, LANES - 1)
    estimate = estimate_at(likelihood, optimum, count_switches(spans, pooled.spec.modes))
    estimate.findings += findings
    convergence = optimiser.report(0, optimum)
    estimate.add_diagnostics(likelihood=convergence, against_linear=against_linear)
    if likelihood.spec.is_known:
        return estimate
    return estimate.with_modes(_best_order(_distances(likelihood, standard, pooled, estimate)))


def update_subject(spans: Spans, likelihood: Likelihood) -> Estimate:
    """Return the fit of the likelihood's earlier windows and of these later spans together.

    It starts from the point about which the earlier ones were approximated.
    """
    earlier, spec = likelihood.earlier, likelihood.spec
    assert earlier is not None
    optimum = local_maximum(spans, likelihood, earlier.point)
    estimate = estimate_at(likelihood, optimum, count_switches(spans, spec.modes, earlier))
    estimate.add_diagnostics(likelihood=Convergence(spans.windows, 0, 0, optimum.converged))
    return estimate


def local_maximum(spans: Spans, likelihood: Likelihood, point: Floats) -> Optimum:
    """Return the maximum near a point, of the spans and any earlier windows."""
    optimiser = Optimiser(likelihood, in_lanes(spans, likelihood.spec.lags))
    return optimiser.converge(point, _TOLERANCE)


def _distances(
    likelihood: Likelihood, windows: Regression, pooled: Parameters, own: Parameters
) -> Floats:
    """Return Bhattacharyya's distance [i, j] between pooled mode i's forecasts and own j's."""
    theirs, ours = likelihood.standard(pooled), likelihood.standard(own)
    difference = theirs.steady_coefficients[:, None] - ours.steady_coefficients
    moments = windows.regressors @ windows.regressors.T / len(windows.y)
    squared = ((difference @ moments) * difference).sum(axis=2)
    first, second = (np.maximum(p.total_variance, likelihood.floor) for p in (theirs, ours))
    total = first[:, None] + second
    return squared / (4 * total) + 0.5 * np.log(total / (2 * np.sqrt(np.outer(first, second))))


def _best_order(distances: Floats) -> Integers:
    """Return the own mode for each pooled one, such that the total distance is least."""
    modes = len(distances)
    if modes > _ENUMERABLE:
        from scipy.optimize import linear_sum_assignment

        return linear_sum_assignment(distances)[1]
    orders = np.array(list(permutations(range(modes))))
    return orders[distances[np.arange(modes), orders].sum(axis=1).argmin()]


def can_approximate(likelihood: Likelihood, windows: int) -> bool:
    """Return whether so many windows make the log-likelihood near enough to a quadratic."""
    return windows >= _QUADRATIC_WINDOWS * likelihood.free_parameters


def quadratic_approximation(
    likelihood: Likelihood, spans: Spans, point: Floats
) -> QuadraticApproximation:
    """Approximate the log-likelihood of the spans and any earlier windows, near its maximum."""
    blocks, earlier, points = likelihood.blocks, likelihood.earlier, point[None].copy()
    counted = count_switches(spans, blocks.modes, earlier)
    offset = earlier.offset if earlier else offsets_at(blocks, points, spans.windows)[0]
    offset = np.where(np.arange(blocks.size) < blocks.first_variance, np.nan, offset)
    rows = likelihood.filter(in_lanes(spans, likelihood.spec.lags))
    sums = likelihood.data_sums(rows, points, stretch_for(spans.windows))

    scale, free = coordinate_slopes(point, offset), np.less(*likelihood.bounds)
    steps = np.full(blocks.size, _NUDGE)
    steps[blocks.places.coefficients] *= 10 * np.sqrt(offset[blocks.noise])
    moved = point + np.diag(steps * scale)[free]
    around, gradient = likelihood.data_sums(rows, moved), sums.gradient[0] * scale
    change = (gradient - around.gradient * coordinate_slopes(moved, offset))[:, free] / steps[
        free, None
    ]
    information, slope = np.zeros((blocks.size,) * 2), np.zeros((sums.flows.size, blocks.size))
    information[np.ix_(free, free)] = positive_definite((change + change.T) / 2)
    slope[:, free] = (around.flows - sums.flows).T / steps[free]
    usual, scatter = coordinates_of(point, offset), 0.0
    if earlier:
        new = spans.windows / counted.windows
        scatter = earlier.scatter + new * (earlier.displacement(usual) - earlier.scatter)
        usual = earlier.usual_point + new * (usual - earlier.usual_point)
    return QuadraticApproximation(
        counted.windows,
        earlier.first_windows if earlier else counted.windows,
        usual,
        scatter,
        counted.switches,
        point,
        offset,
        float(sums.log_density[0]),
        gradient,
        information,
        sums.outer[0] * np.outer(scale, scale),
        sums.flows[0],
        slope,
    )
