"""The families of noise. Each is one object, with its density, its draw and its words.

The filters know two departures from a Gaussian, and a family's density is made of those: a mixture
of Gaussians with different variances, and a mass at exactly zero. To add a family, write its class
and list it in `FAMILIES`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from sar_spark.model.arrays import Floats


class ShapeParameter(NamedTuple):
    """A number that all modes share, such as the degrees of freedom.

    The fit moves a free parameter between `lower` and `upper`: the value itself or, if
    `is_inverted`, its reciprocal. That moves on a logarithmic scale from `linear_below` up.
    """

    name: str  # as it is stored
    start: float
    lower: float
    upper: float
    is_inverted: bool = False
    linear_below: float | None = None  # None for 1 / windows


@dataclass(frozen=True)
class Family:
    """What all families have. The defaults are those of Gaussian noise."""

    name: ClassVar[str]
    purpose: ClassVar[str] = ""  # for the help, as in "for heavy tails"
    remark: ClassVar[str] = ""  # for the summary; it may name the shape parameters in braces
    shape: ClassVar[tuple[ShapeParameter, ...]] = ()
    # For each component of the mixture: the variance that it adds to the measurement, over the
    # mode's own. Empty for a single Gaussian.
    spikes: ClassVar[Floats] = np.zeros(0)
    # With zeros, y is exact and never negative, and each mode has a logit of y being 0.
    has_zeros: ClassVar[bool] = False

    @property
    def is_mixture(self) -> bool:
        return bool(len(self.spikes))

    @property
    def is_gaussian(self) -> bool:
        return not (self.is_mixture or self.has_zeros)

    @property
    def shape_names(self) -> list[str]:
        return [parameter.name for parameter in self.shape]

    def to_free(self, shape: Floats | None) -> Floats:
        """Return the free parameters for these values, or for the starting ones."""
        values = [parameter.start for parameter in self.shape] if shape is None else shape
        pairs = zip(self.shape, values, strict=True)
        return np.array([1 / v if p.is_inverted else max(v, p.lower) for p, v in pairs])

    def from_free(self, free: Floats) -> tuple[Floats, Floats]:
        """Return the values of the shape parameters, and the derivative of each by its free one."""
        power = np.array([-1.0 if parameter.is_inverted else 1.0 for parameter in self.shape])
        return free**power, power * free ** (power - 1)

    def mixture(self, free: Floats) -> tuple[Floats, Floats]:
        """Return the density as a mixture, for each set of free parameters (sets, shape).

        The first array (sets, components, 2) has each component's probability and its factor on
        the process variance. The second (sets, components, 2, shape) has the derivatives of the
        probability's logarithm and of the factor.
        """
        return np.ones((len(free), 0, 2)), np.zeros((len(free), 0, 2, len(self.shape)))

    def draw_process(self, generator: Generator, size: int, shape: Floats | None) -> Floats:
        """Draw process noise, in units of the root of a mode's process variance."""
        return generator.standard_normal(size)

    def spike_sizes(self, uniform: Floats, shape: Floats | None) -> Floats:
        """Turn uniform draws into the standard deviations of spikes, over that of both noises."""
        return np.zeros(uniform.shape)

    def check(self, shape: Floats) -> None:
        """Raise ValueError if a stored model has impossible shape parameters."""


@dataclass(frozen=True)
class Gaussian(Family):
    """Both noises are Gaussian."""

    name = "gaussian"


# In standard deviations of the log precision. The usual noise comes first.
_GRID = np.array([0.0, 1.5, -1.5, -3.0, -4.5, -6.0, -7.5])
# A spike's variance over the mode's own, and its share of each of the two probabilities. The last
# two are rare enough to cost nothing, and keep a value such as 65535 from pulling at the fit.
_SPIKE_SIZES = np.array([8.0, 200.0, 1e5, 1e9])
_SPIKE_SHARES = np.array([[0.0, 1 - 3e-4 - 3e-8, 3e-4, 3e-8], [1.0, 0.0, 0.0, 0.0]])


@dataclass(frozen=True)
class Student(Family):
    """The process noise is Student's t, and now and then a measurement is a spike.

    Student's t is a Gaussian whose precision is Gamma(ν / 2, ν / 2), here summed on a grid of its
    logarithm that widens as ν falls. A spike has a far larger variance. It says little of x, so it
    hardly enters the lags that follow.
    """

    name = "student"
    purpose = "for heavy tails and spikes"
    remark = (
        "The process noise is Student's t, whose degrees of freedom are {degrees_of_freedom}; a "
        "process variance is the square of its scale. A measurement is a spike with the chance "
        "{spike_chance}, and a small one with {small_spike_chance}."
    )
    shape = (
        ShapeParameter("degrees_of_freedom", 10.0, 1 / 500, 1 / 2.1, True, 0.05),
        ShapeParameter("spike_chance", 0.003, 1e-6, 0.25),
        ShapeParameter("small_spike_chance", 0.01, 1e-6, 0.25),
    )
    spikes = np.append(np.zeros(len(_GRID)), _SPIKE_SIZES)

    def mixture(self, free: Floats) -> tuple[Floats, Floats]:
        inverse, spikes = free[:, :1], free[:, 1:] @ _SPIKE_SHARES
        logs, rest = np.sqrt(2 * inverse) * _GRID, 1 - spikes.sum(axis=1, keepdims=True)
        exponent = (logs - np.expm1(logs)) / (2 * inverse)
        by_inverse = -(np.expm1(logs) * logs / (4 * inverse) + exponent) / inverse
        share = np.exp(exponent) / np.exp(exponent).sum(axis=1, keepdims=True)

        table, usual = np.ones((len(free), len(self.spikes), 2)), len(_GRID)
        table[:, :usual, 0], table[:, usual:, 0] = rest * share, spikes
        table[:, :usual, 1] = np.exp(-logs)
        jacobian = np.zeros((*table.shape, len(self.shape)))
        jacobian[:, :usual, 0, 0] = by_inverse - (share * by_inverse).sum(axis=1, keepdims=True)
        jacobian[:, :usual, 1, 0] = -np.exp(-logs) * logs / (2 * inverse)
        jacobian[:, :usual, 0, 1:] = -1 / rest[:, :, None]
        jacobian[:, usual:, 0, 1:] = _SPIKE_SHARES.T / spikes[:, :, None]
        return table, jacobian

    def draw_process(self, generator: Generator, size: int, shape: Floats | None) -> Floats:
        assert shape is not None
        return generator.standard_t(shape[0], size)

    def spike_sizes(self, uniform: Floats, shape: Floats | None) -> Floats:
        assert shape is not None
        kind = np.searchsorted((shape[1:] @ _SPIKE_SHARES).cumsum(), uniform, "right")
        return np.sqrt(np.append(_SPIKE_SIZES, 0.0))[kind]

    def check(self, shape: Floats) -> None:
        freedom, wild, small = shape
        if not (2 < freedom < np.inf and min(wild, small) >= 0 and wild + small < 1):
            raise ValueError(
                "student needs over 2 degrees_of_freedom, and chances of spikes below 1"
            )


@dataclass(frozen=True)
class Hurdle(Family):
    """y is 0 with a probability that follows the regressors, and otherwise Gaussian, cut at 0."""

    name = "hurdle"
    purpose = "for counts and other values with many exact zeros"
    remark = (
        "The equations and responses are those of the output where it is not 0. It is taken as "
        "exact, so no measurement noise is estimated."
    )
    has_zeros = True


GAUSSIAN, STUDENT, HURDLE = Gaussian(), Student(), Hurdle()
FAMILIES = {family.name: family for family in (GAUSSIAN, STUDENT, HURDLE)}
