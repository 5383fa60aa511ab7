"""A person's *traits*: the free parameters, on an unbounded scale where they can be normal.

A variance or odds is close to its logarithm there, and a coefficient is in standard units.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.model.arrays import Floats, Integers

# How far people may well differ in a coefficient, and in any other trait. The data overrules both.
_COEFFICIENT_SPREAD, _OTHER_SPREAD = 0.3, 1.0
# A population cannot start from a bound, which is infinitely far. These are its least distances.
_VARIANCE_ROOM = 0.05  # of the quietest mode's
_ODDS_ROOM, _SHAPE_ROOM = 1e-4, 2e-3
_FARTHEST = 60.0  # at which a bound is met to the last digit


@dataclass(frozen=True, eq=False)
class Traits:
    """The map between a person's traits and a point of the likelihood."""

    likelihood: Likelihood  # of the cohort, whose units all its people share

    @cached_property
    def free(self) -> Integers:
        """The places, in a point, of the parameters that are not fixed."""
        lower, upper = self.likelihood.bounds
        return np.flatnonzero(lower < upper)

    @property
    def size(self) -> int:
        return len(self.free)

    @cached_property
    def usual_spread(self) -> Floats:
        """A prior guess at each trait's standard deviation between people."""
        is_coefficient = self.free < self.likelihood.blocks.places.coefficients.stop
        return np.where(is_coefficient, _COEFFICIENT_SPREAD, _OTHER_SPREAD)

    def points(self, traits: Floats) -> tuple[Floats, Floats]:
        """Return points (sets, parameters), and each free parameter's derivative by its trait."""
        from scipy.special import expit

        (lower, upper), linear = self.likelihood.bounds, self.likelihood.blocks.first_variance
        bounded = self.free[linear:]
        share, room = (
            expit(traits[:, linear:].clip(-_FARTHEST, _FARTHEST)),
            (upper - lower)[bounded],
        )
        points, slopes = np.tile(lower, (len(traits), 1)), np.ones_like(traits)
        points[:, :linear] = traits[:, :linear]
        points[:, bounded] += room * share
        slopes[:, linear:] = room * share * (1 - share)
        return points, slopes

    def near(self, point: Floats) -> Floats:
        """Return the traits of a point, which is first moved off any bound."""
        (lower, upper), blocks = self.likelihood.bounds, self.likelihood.blocks
        linear, places, margin = blocks.first_variance, blocks.places, np.zeros(len(point))
        quietest = point[places.process].min() + point[blocks.noise]
        margin[linear : blocks.noise + 1] = _VARIANCE_ROOM * quietest
        margin[places.odds], margin[places.shape] = _ODDS_ROOM, _SHAPE_ROOM
        bounded = self.free[linear:]
        share = np.maximum(point - lower, margin)[bounded] / (upper - lower)[bounded]
        share = np.minimum(share, 0.95)
        return np.append(point[:linear], np.log(share / (1 - share)))

    def point(self, traits: Floats) -> Floats:
        return self.points(traits[None])[0][0]

    def raised(self, traits: Floats, rise: float) -> Floats:
        """Return the traits of the same dynamics around a level `rise` standard units higher."""
        blocks, design = self.likelihood.blocks, self.likelihood.spec.design
        parameters = blocks.parameters(self.point(traits))
        coefficients, weights = parameters.coefficients.copy(), parameters.weights
        carried = coefficients[:, design.own_lags].sum(axis=1) * (not blocks.spec.has_levels)
        coefficients[:, -1] += rise * (1 - carried)
        if weights is not None:
            of_y = [1 + place for place, driver in enumerate(design.drivers) if not driver.column]
            weights[..., 0] -= rise * weights[..., of_y].sum(axis=-1)
        point = blocks.point(replace(parameters, equations=coefficients[:, None], weights=weights))
        return np.append(point[: blocks.first_variance], traits[blocks.first_variance :])
