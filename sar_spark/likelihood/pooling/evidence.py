"""The map step of pooling: what one person's windows say of that person's traits.

The log-likelihood is expanded to second order at the posterior mode, where it and the population
agree best. The expansion is taken over a standard deviation each way, and not at a point. Its slope
then allows for skew, which would otherwise bias the population's mean by the same amount however
many people there are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.filters.filtering import Sums
from sar_spark.likelihood.fitting.estimate import count_switches
from sar_spark.likelihood.optimising.bfgs import Coordinates, ascend, begin
from sar_spark.likelihood.optimising.optimiser import in_lanes, stretch_for
from sar_spark.likelihood.pooling.traits import Traits
from sar_spark.likelihood.quadratic import QuadraticApproximation
from sar_spark.model.arrays import Floats
from sar_spark.model.spans import Spans

_TOLERANCE = 1e-6  # of the log density
_SETTLED = 0.05  # a gain after which the curvature that the round began with still holds
_ROUNDS, _STEPS = 8, 30
_NUDGE = 1e-6
_FARTHEST_TOP = 3.0  # of a person's own likelihood, in its own standard deviations


class Evidence(NamedTuple):
    """The quadratic approximation of one person's log-likelihood, by their traits.

    With a first axis on each field, it is that of many people.
    """

    windows: Floats
    converged: Floats
    centre: Floats  # (traits,), about which the rest is expanded
    log_density: Floats  # in standard units
    gradient: Floats
    information: Floats  # (traits, traits), positive semi-definite
    outer: Floats  # Σ score scoreᵀ over stretches
    flows: Floats  # as `Sums.flows`
    flows_slope: Floats  # (flows, traits)


Prior = tuple[Floats, Floats]  # the mean, and a root of the covariance, which is root @ root.T


def evidence_of(
    traits: Traits,
    spans: Spans,
    prior: Prior,
    start: Floats | None,
    earlier: QuadraticApproximation | None = None,
) -> Evidence:
    """Return the evidence of one person's spans, and of any earlier windows.

    The search for the posterior mode begins at `start`, where the person was found before.
    """
    person = _Person(traits, spans, prior, earlier)
    centre, axes, converged = person.mode(start)
    at = person.sums(centre[None], stretch_for(spans.windows))
    around = person.sums(centre + np.vstack([axes.T, -axes.T]))
    (above, below), across = np.split(around.gradient, 2), np.linalg.inv(axes)
    gradient = at.gradient[0] + ((above + below) / 2 - at.gradient).sum(axis=0)
    flows, modes = at.flows[0], traits.likelihood.blocks.modes
    if traits.likelihood.spec.is_known:
        flows[modes:] = count_switches(spans, modes, earlier).switches.ravel()
    more, fewer = np.split(around.flows, 2)
    return Evidence(
        np.array(spans.windows + (earlier.windows if earlier else 0.0)),
        np.array(float(converged)),
        centre,
        at.log_density[0],
        gradient,
        _with_a_top((below - above).T / 2 @ across, gradient, person.root),
        at.outer[0],
        flows,
        (more - fewer).T / 2 @ across * (not traits.likelihood.spec.is_known),
    )


def posterior_mode(
    traits: Traits,
    spans: Spans,
    prior: Prior,
    start: Floats | None,
    earlier: QuadraticApproximation | None,
) -> Floats:
    """Return the person's likeliest traits, given the population as a prior."""
    return _Person(traits, spans, prior, earlier).mode(start)[0]


def _with_a_top(information: Floats, gradient: Floats, root: Floats) -> Floats:
    """Return the information, raised so that the quadratic has its maximum within reach.

    A slope that never bends would call for a population of endless spread.
    """
    values, vectors = np.linalg.eigh(root.T @ (information + information.T) / 2 @ root)
    values = np.maximum(values, (gradient @ root @ vectors / _FARTHEST_TOP) ** 2)
    vectors = np.linalg.solve(root.T, vectors)
    return vectors * values @ vectors.T


class _Person:
    """The posterior of one person's traits."""

    def __init__(
        self, traits: Traits, spans: Spans, prior: Prior, earlier: QuadraticApproximation | None
    ) -> None:
        self.traits, self.spans, (self.mean, self.root) = traits, spans, prior
        self.likelihood = traits.likelihood.with_earlier(earlier)
        self.filter = self.likelihood.filter(in_lanes(spans, self.likelihood.spec.lags))
        self.whitening = np.linalg.inv(self.root)

    def sums(self, traits: Floats, stretch: int = 0) -> Sums:
        points, slopes = self.traits.points(traits)
        sums, free = self.likelihood.data_sums(self.filter, points, stretch), self.traits.free
        sums.gradient = sums.gradient[:, free] * slopes
        if stretch:
            sums.outer = sums.outer[:, free][:, :, free] * slopes[:, :, None] * slopes[:, None]
        return sums

    def posterior(self, traits: Floats) -> tuple[Floats, Floats]:
        """Return the log posterior density, up to a constant, and its gradient."""
        sums, apart = self.sums(traits), (traits - self.mean) @ self.whitening.T
        values = sums.log_density - 0.5 * (apart**2).sum(axis=1)
        return values, np.ascontiguousarray(sums.gradient - apart @ self.whitening)

    def _starts(self) -> Floats:
        """Return the population's mean, and the same moved to the person's level of y.

        From the wrong level, one mode may take all the windows.
        """
        spec, (centre, scale) = self.likelihood.spec, self.likelihood.units
        if not spec.intercept or spec.family.has_zeros or not self.spans.windows:
            return self.mean[None]
        level = (self.spans.values[0, self.spans.owned_rows()].mean() - centre[0]) / scale[0]
        return np.array([self.mean, self.traits.raised(self.mean, level)])

    def mode(self, start: Floats | None) -> tuple[Floats, Floats, bool]:
        """Return the posterior mode, its axes of one standard deviation, and if it converged."""
        found = [self._climb(one) for one in (self._starts() if start is None else [start])]
        best = max(value for value, *_ in found)
        return next(rest for value, rest in found if not value < best - _SETTLED)

    def _climb(self, start: Floats) -> tuple[float, tuple[Floats, Floats, bool]]:
        size, points = len(start), start[None].copy()
        endless = np.full(size, np.inf)
        coordinates = Coordinates(size, np.zeros((1, size)), -endless, endless)
        for _ in range(_ROUNDS):
            values, gradient = self.posterior(points)
            curvature, axes = self._curvature(points, gradient)
            iteration = begin(points, values, gradient, curvature[None])
            ascend(self.posterior, iteration, coordinates, _TOLERANCE, _STEPS)
            points, settled = iteration.point, bool(iteration.value[0] - values[0] < _SETTLED)
            if settled:
                break
        return iteration.value[0], (points[0], axes, settled)

    def _curvature(self, points: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Return the posterior's curvature, at least the prior's, and a root of its inverse.

        The root is one that varies smoothly with the curvature.
        """
        root = self.root
        change = (gradient - self.posterior(points + _NUDGE * root.T)[1]) @ root / _NUDGE
        values, vectors = np.linalg.eigh((change + change.T) / 2)
        values = 1 + np.abs(values - 1)
        inverse = self.whitening.T @ vectors
        return inverse * values @ inverse.T, root @ (vectors / np.sqrt(values)) @ vectors.T
