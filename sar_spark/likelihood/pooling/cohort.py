"""A pooled cohort in the data's units: its mean person, the spread around it, and each person."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sar_spark.likelihood.fitting.estimate import SwitchCounts
from sar_spark.likelihood.fitting.subject import WINDOWS_PER_PARAMETER
from sar_spark.likelihood.pooling.means import Means, slopes_of
from sar_spark.likelihood.pooling.population import mean_uncertainty, restricted_weight
from sar_spark.likelihood.pooling.traits import Traits
from sar_spark.model.arrays import Floats
from sar_spark.model.findings import Problem, warning
from sar_spark.model.parameters import Estimate
from sar_spark.model.response import gain_of

_OUTLYING = 4.5  # standard deviations, in any coefficient or variance
_DECIDED = 0.9  # of the variance of being in a mode, which lies between people


class Spread(NamedTuple):
    """The standard errors of the mean person, or the standard deviations between people."""

    estimate: Estimate  # the mean person, with them in place of its errors
    figures: Floats  # the same of `Cohort.figures`


class Person(NamedTuple):
    """One person's partially pooled model."""

    estimate: Estimate
    shrinkage: Floats  # (modes,): 0 where the person's data decide the coefficients, 1 where none


@dataclass(frozen=True, eq=False)
class Cohort:
    """Turns a fitted population into models and figures in the data's units."""

    traits: Traits
    means: Means

    @cached_property
    def everyone(self) -> Floats:
        """The terms of the mean person, as a row of `Means.design`."""
        return np.eye(self.means.design.shape[1])[0]

    def estimate(self, profile: Floats, covariance: Floats | None = None) -> Estimate:
        """Return the model of a profile. `covariance` is that of its point."""
        likelihood, size = self.traits.likelihood, self.traits.size
        estimate = likelihood.estimate(self.traits.point(profile[:size]), covariance)
        counts, switches = np.split(np.maximum(profile[size:], 0.0), [likelihood.blocks.modes])
        estimate.share = counts / counts.sum()
        if likelihood.spec.is_known or likelihood.spec.is_driven:
            estimate.transition = SwitchCounts(0, switches.reshape(len(counts), -1)).frequencies
        return estimate

    def figures(self, profile: Floats) -> Floats:
        """Return each mode's coefficients, gains, share, stay in samples and process variance."""
        estimate = self.estimate(profile)
        assert estimate.transition is not None
        design, leaving = estimate.spec.design, 1 - estimate.transition.diagonal()
        gains = [
            [
                gain_of(row[design.own_lags], row[estimate.spec.places_of(n)])
                for n in range(len(estimate.spec.inputs))
            ]
            for row in estimate.coefficients
        ]
        stays = 1 / np.where(leaving > 1e-9, leaving, np.nan)
        parts = estimate.coefficients, gains, estimate.share, stays, estimate.process_variance
        return np.column_stack([np.asarray(part) for part in parts]).ravel()

    def mean(self) -> Spread:
        """Return the mean person, with standard errors."""
        errors = self.means.mean(self.figures, self.everyone).stderr
        return Spread(self._with(self._profile, self.means.covariance(self.everyone)), errors)

    def between(self) -> tuple[Spread, Spread]:
        """Return the spread between all people, and the upper limit of its 95% interval."""
        posterior, design, size = self.means.posterior, self.means.design, self.traits.size
        _, effects, covariance = posterior.population
        # One more step of scoring, with no prior, takes back what that added to a variance near 0.
        towards, own = covariance / covariance.diagonal(), covariance.diagonal()
        expected = ((restricted_weight(posterior, design) @ towards) * towards).sum(axis=1)
        information = np.maximum((expected**2).sum(axis=0), 1e-300)
        step = ((posterior.pull @ towards) ** 2 - expected).sum(axis=0) / information
        total = np.maximum(expected.sum(axis=0), 1e-150) / information
        freedom = np.maximum(total**2 * information, 1.0)
        upper = own + total * (freedom / _low_chi_square(freedom) - 1)

        explained = design[:, 1:] @ effects[1:]
        slopes = slopes_of(self.figures, self._profile)
        # The flows are what each person did, so their spread needs no model.
        did = (self.means.profiles - self._profile)[:, size:] @ slopes[:, size:].T
        shown, slopes = (did**2).sum(axis=0) / (len(did) - 1), slopes[:, :size]
        most = (len(did) - 1) / _low_chi_square(len(did) - 1)

        def spread(variances: Floats, factor: float) -> Spread:
            scale = np.sqrt(variances / own)
            whole = covariance * np.outer(scale, scale) + explained.T @ explained / len(design)
            figures = np.sqrt(((slopes @ whole) * slopes).sum(axis=1) + factor * shown)
            return Spread(self._with(self._profile, whole), figures)

        return spread(own + step.clip(-own, 0.0), 1.0), spread(upper, most)

    @property
    def has_kinds_of_people(self) -> bool:
        """Whether knowing the person all but tells if some hidden mode is active."""
        likelihood, size = self.traits.likelihood, self.traits.size
        shares = self.means.profiles[:, size : size + likelihood.blocks.modes].clip(0, 1)
        mean = shares.mean(axis=0)
        is_decided = shares.var(axis=0) > _DECIDED * mean * (1 - mean)
        return not likelihood.spec.is_known and len(mean) > 1 and bool(is_decided.any())

    def people(self) -> Iterator[Person]:
        """Yield each person's model, with its errors and findings, in the order of the evidence."""
        posterior, evidence = self.means.posterior, self.means.evidence
        likelihood = self.traits.likelihood
        linear = likelihood.blocks.places.coefficients
        known, spread = posterior.covariance, posterior.population.covariance
        leaning = known @ np.linalg.inv(spread)
        robust = known @ evidence.outer @ known + leaning @ known
        excess = np.maximum(np.diagonal(robust - known, axis1=1, axis2=2), 0.0)
        borrowed = leaning @ mean_uncertainty(posterior, self.means.design) @ leaning.swapaxes(1, 2)
        widest = _variances(self._with(self._profile, spread))
        usual = np.diagonal(spread @ posterior.weight @ spread, axis1=1, axis2=2)
        watched = (self.traits.free < linear.stop) | np.isin(
            self.traits.free, np.r_[likelihood.blocks.places.process]
        )
        is_far = ((posterior.pull @ spread) ** 2 > _OUTLYING**2 * usual) & watched
        moved = posterior.traits - evidence.centre
        for n, profile in enumerate(self.means.profiles):
            windows = int(evidence.windows[n])
            estimate = self._with(
                self._steadied(profile, windows), known[n] + np.diag(excess[n]) + borrowed[n]
            )
            gained = (evidence.gradient[n] - 0.5 * evidence.information[n] @ moved[n]) @ moved[n]
            score = likelihood.log_score(evidence.log_density[n] + gained, windows)
            estimate.log_likelihood = windows * score
            is_thin = windows < WINDOWS_PER_PARAMETER * self.traits.size
            rules = {
                warning(Problem.NOT_CONVERGED): not evidence.converged[n],
                warning(Problem.BORROWED, windows): is_thin,
                warning(Problem.OUTLYING): is_far[n].any(),
            }
            estimate.findings = [finding for finding, applies in rules.items() if applies]
            left = _variances(self._with(profile, known[n])) / widest
            yield Person(estimate, left.mean(axis=1) if left.size else np.ones(len(left)))

    def stranger(self, terms: Floats) -> Person:
        """Return the model of a person of whom nothing is known but the terms."""
        covariance = self.means.posterior.population.covariance + self.means.covariance(terms)
        estimate = self._with(self.means.at(terms), covariance)
        estimate.findings = [warning(Problem.NO_EVIDENCE)]
        return Person(estimate, np.ones(estimate.spec.modes))

    @cached_property
    def _profile(self) -> Floats:
        return self.means.at(self.everyone)

    def _steadied(self, profile: Floats, windows: int) -> Floats:
        """Add one window of the mean person's switches, in case a mode was never seen."""
        first = self.traits.size + self.traits.likelihood.blocks.modes
        switches = np.maximum(profile[first:], 0.0) + self._profile[first:] / windows
        return np.append(profile[:first], switches)

    def _with(self, profile: Floats, covariance: Floats) -> Estimate:
        """Return a profile's model, with the errors that this covariance of its traits gives it."""
        points, slopes = self.traits.points(profile[None, : self.traits.size])
        of_point, free = np.zeros((points.size, points.size)), self.traits.free
        of_point[np.ix_(free, free)] = covariance * (slopes.T @ slopes)
        return self.estimate(profile, of_point)


def _variances(estimate: Estimate) -> Floats:
    assert estimate.covariance is not None
    return estimate.covariance.diagonal()[: estimate.equations.size].reshape(
        estimate.spec.modes, -1
    )


def _low_chi_square(freedom: Any) -> Any:
    """Return the 2.5th percentile of the χ² distribution."""
    from scipy.special import chdtri

    return chdtri(freedom, 0.975)
