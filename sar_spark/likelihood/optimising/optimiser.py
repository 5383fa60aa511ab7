"""Finds the maximum of a likelihood: race the starts by BFGS, then converge with the true Hessian.

In a *race* all the starts ascend together, and those that fall far behind stop early.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sar_spark._jit.lanes import LANES
from sar_spark.likelihood.blocks import ParameterBlocks
from sar_spark.likelihood.filters.filtering import Sums
from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.likelihood.observations import hides_lags
from sar_spark.likelihood.optimising.bfgs import Coordinates, Iteration, ascend, begin
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.clusters import FEWEST_CLUSTERS
from sar_spark.model.diagnostics import Convergence
from sar_spark.model.spans import BLOCK, BURN_IN, Spans, pieces, restarted, thinned

ROUGH = 1e-3  # log-likelihood left to gain where starts are compared
TIE = 20 * ROUGH
TIGHT = 1e-11
_CONVERGED = 1e-3
_RACE_WINDOWS = 2**13
_FINALISTS = 3
_SHORTEST_PIECE = 4 * BURN_IN
_LONG_RUN = 64  # windows between gaps, on average, from which restarts hardly move a maximum
_NEAR_TIE = 10.0  # log-likelihood that a maximum may make up once gaps are bridged
_CLOSE = 0.02  # log score by which a maximum may trail in the race and still win on the sample
_ROUND = 25  # iterations before the coordinates and the curvature are set afresh
_DAMPING = 1e-3
RIDGE = 1e-4  # the information that a parameter has when the data give it none


class Optimum(NamedTuple):
    """A maximum, with what is known of the likelihood around it."""

    point: Floats  # (parameters,)
    sums: Sums  # at the point, with `outer`
    coordinates: Coordinates
    information: Floats  # (parameters, parameters), the negative Hessian by the coordinates
    converged: bool


def stretch_for(windows: int) -> int:
    """Return the length of a *stretch*: the consecutive windows whose scores are summed as one.

    The stretches' scores are taken as independent, for the sandwich. So one must outlast the
    filter's memory, and yet there must be many.
    """
    return int(np.clip(np.sqrt(windows) / 2, 4, 256))


def offsets_at(blocks: ParameterBlocks, points: Floats, windows: int) -> Floats:
    """Return the offsets of `Coordinates` at these points.

    A variance moves linearly below a part of the quietest mode's, and odds do so below 1 / windows.
    """
    variances = points[:, blocks.first_variance : blocks.noise + 1]
    quietest = variances[:, :-1].min(axis=1) + variances[:, -1]
    offset = np.full(points.shape, 1.0 / windows)
    offset[:, blocks.first_variance : blocks.noise + 1] = 0.3 * quietest[:, None]
    for place, parameter in enumerate(blocks.spec.family.shape, blocks.places.shape.start):
        offset[:, place] = parameter.linear_below or 1.0 / windows
    return offset


def in_lanes(spans: Spans, lags: int) -> Spans:
    """Cut long spans into pieces, so that they fill the filter's lanes even with one start."""
    if spans.windows <= BLOCK:
        return spans
    return pieces(spans, max(-(-spans.windows // LANES), _SHORTEST_PIECE), lags, BURN_IN)


def distinct(values: Floats, tie: float) -> Integers:
    """Return the places of the maxima that differ, best first. In a tie, the earliest counts."""
    kept, remaining, values = [], np.arange(len(values)), np.fmax(values, -np.inf)  # NaN is last
    while len(remaining):
        tied = values[remaining] >= values[remaining].max() - tie
        kept.append(remaining[tied][0])
        remaining = remaining[~tied]
    return np.array(kept)


def positive_definite(matrix: Floats) -> Floats:
    """Return the symmetric matrix with its eigenvalues, at unit diagonal, made positive."""
    scale = np.sqrt(np.abs(matrix.diagonal()) + RIDGE)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    vectors = vectors * scale[:, None]
    return (vectors * np.maximum(np.abs(values), 1e-11)) @ vectors.T + RIDGE * np.eye(len(scale))


class Optimiser:
    """Maximises the likelihood of some spans, and counts the iterations."""

    def __init__(self, likelihood: Likelihood, spans: Spans) -> None:
        self.likelihood, self.filter = likelihood, likelihood.filter(spans)
        self.windows = spans.windows
        self.iterations = 0

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the penalised log-likelihood and its gradient at each point."""
        sums = self.likelihood.sums(self.filter, points)
        return np.ascontiguousarray(sums.log_density), np.ascontiguousarray(sums.gradient)

    @cached_property
    def few(self) -> Spans:
        """A subsample of the spans that is large enough to tell the good starts from the bad."""
        spec, spans = self.likelihood.spec, self.filter.spans
        windows = _RACE_WINDOWS * max(spec.modes - 1, 1)
        return thinned(spans, windows, spec.lags) if self.windows > 2 * windows else spans

    def best(self, points: Floats) -> Floats:
        """Return the highest maximum that the starts lead to, roughly converged."""
        return self._maxima(points)[0][0]

    def _maxima(self, points: Floats) -> tuple[Floats, Floats]:
        """Return what `race` does, after thinning out the starts on a cheaper likelihood."""
        if (quicker := self._without_bridges()) is not None:
            points, values = quicker._maxima(points)
            points = points[values >= values[0] - _NEAR_TIE][:_FINALISTS]
            self.iterations += quicker.iterations
        elif self.few is not self.filter.spans:
            points = self.finalists(points)
        return self.race(points)

    def finalists(self, points: Floats) -> Floats:
        """Return the best maxima on `few`, best first, that may yet win on all the spans."""
        points, values = Optimiser(self.likelihood, self.few).race(points)
        return points[values >= values[0] - _CLOSE * self.few.windows][:_FINALISTS]

    def race(
        self, points: Floats, rounds: int = 8, tolerance: float = ROUGH
    ) -> tuple[Floats, Floats]:
        """Return the distinct maxima that the starts reach, best first, and their log-likelihoods.

        Of starts that tie, the earlier one is kept. Those far behind stop early.
        """
        points, values = points.copy(), np.full(len(points), -np.inf)
        active = np.arange(len(points))
        for _ in range(rounds):
            iteration = self._round(points[active], tolerance)
            gained = iteration.value - values[active]
            points[active], values[active] = iteration.point, iteration.value
            hopeful = iteration.value + 3 * gained + 2 > values.max()
            active = active[(iteration.gain > tolerance) & (gained > 10 * tolerance) & hopeful]
            if not len(active):
                break
        kept = distinct(values, TIE)
        return points[kept], values[kept]

    def converge(self, point: Floats, tolerance: float = TIGHT, rounds: int = 6) -> Optimum:
        """Return the maximum near a point, by Newton's method."""
        points, stretch = point[None].copy(), stretch_for(self.windows)
        sums = self.likelihood.sums(self.filter, points, stretch)
        for _ in range(rounds):
            coordinates = self._coordinates(points)
            information = self._information(points, sums, coordinates)
            iteration = begin(
                points, sums.log_density, sums.gradient, positive_definite(information)[None]
            )
            self.iterations += ascend(self.evaluate, iteration, coordinates, tolerance, _ROUND)
            gained = iteration.value[0] - sums.log_density[0]
            points, sums = (
                iteration.point,
                self.likelihood.sums(self.filter, iteration.point, stretch),
            )
            if gained < 10 * ROUGH:  # so the Hessian was taken close enough to the top
                break
        return Optimum(
            points[0], sums, coordinates, information, bool(iteration.gain[0] < _CONVERGED)
        )

    def curvature_at(self, point: Floats) -> Optimum:
        """Take a point as the maximum, and return it with what its standard errors need."""
        points = point[None].copy()
        sums = self.likelihood.sums(self.filter, points, stretch_for(self.windows))
        coordinates = self._coordinates(points)
        return Optimum(point, sums, coordinates, self._information(points, sums, coordinates), True)

    def with_subjects(self, optimum: Optimum) -> Optimum:
        """Return the optimum with each subject's score, if there are enough subjects."""
        person = self.filter.spans.person
        if person is None or len(np.unique(person)) < FEWEST_CLUSTERS:
            return optimum
        found = self.likelihood.data_sums(self.filter, optimum.point[None].copy(), by_subject=True)
        return optimum._replace(sums=replace(optimum.sums, subjects=found.subjects))

    def report(self, passes: int, optimum: Optimum) -> Convergence:
        """Return the diagnostics of the search that ended at this optimum."""
        subjects = optimum.sums.subjects
        clusters = len(subjects.keys) * subjects.are_enough
        return Convergence(self.windows, passes, self.iterations, optimum.converged, None, clusters)

    def _without_bridges(self) -> Optimiser | None:
        """Return a quicker optimiser that restarts at each gap, or None if that is no use.

        It serves where a few gaps alone call for Kalman updates, which take four times as long.
        """
        likelihood, spec = self.likelihood, self.likelihood.spec
        is_exact = spec.family.is_gaussian and not hides_lags(spec, likelihood.fixed_noise != 0)
        # Drivers give maxima so close that restarts change their order.
        if spec.is_driven or not (is_exact and self.filter.design.hidden):
            return None
        runs = restarted(self.filter.spans, spec.lags)
        return Optimiser(likelihood, runs) if self.windows >= _LONG_RUN * len(runs.first) else None

    def _coordinates(self, points: Floats) -> Coordinates:
        blocks, earlier = self.likelihood.blocks, self.likelihood.earlier
        offset = offsets_at(blocks, points, self.windows + (earlier.windows if earlier else 0))
        return Coordinates(blocks.first_variance, offset, *self.likelihood.bounds)

    @cached_property
    def _damping(self) -> Floats:
        """A factor on the curvature's diagonal. It must not swamp what tells smooth lags apart."""
        blocks, covariance = self.likelihood.blocks, self.likelihood.spread.covariance
        varying = np.flatnonzero(covariance.diagonal() > 0)
        size = np.sqrt(covariance.diagonal()[varying])
        correlation = covariance[np.ix_(varying, varying)] / np.outer(size, size)
        damping = np.full(blocks.size, _DAMPING)
        least = np.linalg.eigvalsh(correlation).min(initial=1.0)
        damping[blocks.places.coefficients] = np.clip(0.1 * least, 1e-10, _DAMPING)
        return 1 + damping

    def _round(self, points: Floats, tolerance: float) -> Iteration:
        """Run one round of BFGS, which starts from the scores' covariance as its curvature."""
        stretch = int(np.clip(self.windows // (20 * points.shape[1]), 1, 16))
        sums = self.likelihood.sums(self.filter, points, stretch)
        coordinates = self._coordinates(points)
        scale = coordinates.slopes(points)
        mean_part = sums.gradient[:, :, None] * sums.gradient[:, None] * (stretch / self.windows)
        curvature = (sums.outer - 0.5 * mean_part) * scale[:, :, None] * scale[:, None]
        diagonal = np.arange(points.shape[1])
        curvature[:, diagonal, diagonal] = (
            np.abs(curvature[:, diagonal, diagonal]) * self._damping + 0.1
        )
        values = np.where(np.isfinite(sums.log_density), sums.log_density, -1e300)
        iteration = begin(points, values, sums.gradient, curvature)
        self.iterations += ascend(self.evaluate, iteration, coordinates, tolerance, _ROUND)
        return iteration

    def _information(self, points: Floats, sums: Sums, coordinates: Coordinates) -> Floats:
        """Return the observed information, by small differences of the analytic gradient."""
        scale = coordinates.slopes(points)[0]
        free = np.flatnonzero(coordinates.lower < coordinates.upper)
        quietest = coordinates.offset[0, coordinates.linear]
        coefficients = self.likelihood.blocks.places.coefficients
        steps = np.where(free < coefficients.stop, 1e-5 * np.sqrt(quietest), 1e-6)
        moved = np.repeat(points, len(free), axis=0)
        moved[np.arange(len(free)), free] += steps * scale[free]
        change = (sums.gradient - self.evaluate(moved)[1]) * scale / steps[:, None]
        information = np.zeros((len(scale), len(scale)))
        information[np.ix_(free, free)] = (change[:, free] + change[:, free].T) / 2
        return np.nan_to_num(information, posinf=0.0, neginf=0.0)
