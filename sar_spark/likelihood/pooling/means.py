"""The mean person of a cohort or of a group in it, and how sure that mean is.

A *profile* is a person's traits, then their expected mode counts and switches per window
(`Sums.flows`). Any figure of a group is a function of its mean profile. Errors come from each
person's influence on that mean, so they hold whatever the population's true shape, and do not take
people who were shrunk together to agree.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.pooling.evidence import Evidence
from sar_spark.likelihood.pooling.population import Posterior, times
from sar_spark.model.arrays import Floats

Figures = Callable[[Floats], Floats]  # of a profile

_NUDGE = 1e-6


class Contrast(NamedTuple):
    """Some figures of a group, or their difference between two groups, with standard errors."""

    estimate: Floats
    stderr: Floats
    freedom: float  # the degrees of its t distribution


@dataclass(frozen=True, eq=False)
class Means:
    """The regression of people's profiles on their terms, such as the group that they are in."""

    posterior: Posterior
    evidence: Evidence
    design: Floats  # (people, terms): a constant, then columns whose mean is 0

    @cached_property
    def profiles(self) -> Floats:
        """Each person's profile (people, profile), at their posterior traits."""
        evidence, traits = self.evidence, self.posterior.traits
        flows = evidence.flows + times(evidence.flows_slope, traits - evidence.centre)
        return np.hstack([traits, flows / evidence.windows[:, None]])

    def at(self, terms: Floats) -> Floats:
        """Return the mean profile of people with these terms."""
        return terms @ self._effects

    def covariance(self, terms: Floats) -> Floats:
        """Return the covariance of the traits in `at(terms)`."""
        size = self.posterior.traits.shape[1]
        return self._covariance(terms[None, :, None] * np.eye(size, len(self._effects.T))[:, None])

    def mean(self, figures: Figures, terms: Floats) -> Contrast:
        """Return the figures of the mean person with these terms."""
        return self._combined(figures, [(1.0, terms)])

    def difference(self, figures: Figures, terms: Floats, base: Floats, unit: float) -> Contrast:
        """Return the figures at `terms` less those at `base`, divided by `unit`."""
        return self._combined(figures, [(1 / unit, terms), (-1 / unit, base)])

    def _combined(self, figures: Figures, parts: list[tuple[float, Floats]]) -> Contrast:
        """Return a weighted sum of the figures at several terms, with delta-method errors."""
        estimate = sum(weight * figures(self.at(terms)) for weight, terms in parts)
        slopes = sum(
            weight * terms[:, None] * slopes_of(figures, self.at(terms))[:, None]
            for weight, terms in parts
        )
        # The Welch–Satterthwaite degrees of freedom, for any design.
        shares = (sum(weight * terms for weight, terms in parts) @ self._fitting) ** 2
        freedom = shares.sum() ** 2 / (shares**2 / self._unexplained).sum()
        variances = self._covariance(np.asarray(slopes)).diagonal()
        return Contrast(np.asarray(estimate), np.sqrt(variances), float(freedom))

    def _covariance(self, slopes: Floats) -> Floats:
        """Return the covariance of figures with these slopes (figures, terms, profile).

        No variance is below the model's own: people who tell nothing have no influence either.
        """
        effects = slopes.reshape(len(slopes), -1) @ self._influence.T
        by_traits = slopes[..., : self.posterior.traits.shape[1]].reshape(len(slopes), -1)
        least = ((by_traits @ self.posterior.uncertainty) * by_traits).sum(axis=1)
        covariance = effects @ effects.T
        return covariance + np.diag(np.maximum(least - covariance.diagonal(), 0.0))

    @cached_property
    def _fitting(self) -> Floats:
        """The matrix (terms, people) of least squares on the design."""
        return np.asarray(np.linalg.pinv(self.design), np.float64)

    @cached_property
    def _unexplained(self) -> Floats:
        """One less each person's leverage: the share of their variance left in the residual."""
        return np.maximum(1 - (self.design * self._fitting.T).sum(axis=1), 1e-6)

    @cached_property
    def _effects(self) -> Floats:
        return self._fitting @ self.profiles

    @cached_property
    def _influence(self) -> Floats:
        """Each person's influence (people, terms × profile) on the effects."""
        posterior, design = self.posterior, self.design
        (people, terms), size = design.shape, posterior.traits.shape[1]
        scores = (design[:, :, None] * posterior.pull[:, None]).reshape(people, -1)
        on_traits = (scores @ posterior.uncertainty).reshape(people, terms, size)
        residuals = (self.profiles - design @ self._effects)[:, size:]
        # Through the population, a person also moves how everyone else's windows are decoded.
        leaning = posterior.covariance @ np.linalg.inv(posterior.population.covariance)
        leaning = self.evidence.flows_slope @ leaning / self.evidence.windows[:, None, None]
        through = np.einsum("kn,nl,nfp->kflp", self._fitting, design, leaning, optimize=True)
        on_flows = self._fitting.T[:, :, None] * residuals[:, None]
        on_flows += np.einsum("kflp,nlp->nkf", through, on_traits, optimize=True)
        influence = np.concatenate([on_traits, on_flows], axis=2).reshape(people, -1)
        return influence / np.sqrt(self._unexplained)[:, None]


def slopes_of(figures: Figures, profile: Floats) -> Floats:
    """Return the derivatives (figures, profile) of the figures, by central differences."""
    steps = _NUDGE * np.eye(len(profile))
    return np.array([figures(profile + h) - figures(profile - h) for h in steps]).T / (2 * _NUDGE)
