"""A quadratic approximation of the log-likelihood of windows that are no longer at hand.

It lets a subject's fit take in new rows without reading the old ones again. For variances and odds
it is quadratic in log(value + offset), in which it holds much further out.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.filters.filtering import Sums
from sar_spark.model.arrays import Floats

# A quadratic's slope is off by about its displacement, and a standard error moves it by √windows.
_MOST_DISPLACEMENT = 0.4
_URGENT = 4.0  # times that, which does not wait


class QuadraticApproximation(NamedTuple):
    """The log-likelihood of some windows and their expected counts, expanded about a point.

    The derivatives are by the coordinates of `coordinates_of`. A state stores the fields in this
    order.
    """

    windows: int
    first_windows: int  # the windows when it was last made from all the rows
    usual_point: (
        Floats  # the mean of those about which its windows were expanded, as `coordinates_of`
    )
    scatter: float  # `displacement` there
    given_switches: Floats  # (modes, modes), between known modes
    point: Floats  # (parameters,), about which it is expanded
    offset: Floats  # NaN for a parameter that is taken as it is
    log_density: float
    gradient: Floats
    information: Floats
    outer: Floats
    flows: Floats  # as `Sums.flows`
    flows_slope: Floats  # (flows, parameters)

    def added_to(self, sums: Sums, points: Floats) -> Sums:
        """Return the sums of other windows at these points, with the approximated ones added."""
        moved = coordinates_of(points, self.offset) - coordinates_of(self.point, self.offset)
        bend, scale = moved @ self.information, coordinate_slopes(points, self.offset)
        flows, modes = sums.flows + self.flows + moved @ self.flows_slope.T, sums.counts.shape[1]
        outer = sums.outer
        if outer.size:
            outer = outer + self.outer / (scale[:, :, None] * scale[:, None])
        gained = ((self.gradient - 0.5 * bend) * moved).sum(axis=1)
        return replace(
            sums,
            log_density=sums.log_density + self.log_density + gained,
            gradient=sums.gradient + (self.gradient - bend) / scale,
            outer=outer,
            counts=flows[:, :modes],
            switches=flows[:, modes:].reshape(-1, modes, modes),
        )

    def displacement(self, coordinates: Floats) -> float:
        """Return how far these coordinates lie from where the windows were expanded.

        It is the squared distance, weighted by the information and summed over the windows.
        """
        moved = coordinates - self.usual_point
        return self.scatter + float(moved @ self.information @ moved)

    def is_stale(self, point: Floats, windows: int, has_findings: bool) -> bool:
        """Return whether the point has moved so far that the old rows must be read again.

        Unless it is urgent, that waits until the windows have doubled, which bounds what it costs.
        """
        expected = 2 * len(point)
        excess = self.displacement(coordinates_of(point, self.offset)) / (
            expected + _MOST_DISPLACEMENT * windows**0.5
        )
        has_doubled = windows >= 2 * self.first_windows
        return excess > _URGENT or (has_doubled and (has_findings or excess > 1))


def coordinates_of(points: Floats, offset: Floats) -> Floats:
    """Return log(value + offset), or the value itself where the offset is NaN."""
    return np.where(np.isnan(offset), points, np.log(coordinate_slopes(points, offset)))


def coordinate_slopes(points: Floats, offset: Floats) -> Floats:
    """Return the derivative of each parameter by its coordinate."""
    return np.where(np.isnan(offset), 1.0, points + offset)
