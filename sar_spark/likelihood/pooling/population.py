"""The reduce step of pooling: the population that makes all the people's evidence likeliest.

    traits[i] ~ Normal(design[i] @ effects, covariance)

Given the evidence this is a linear mixed model, and the covariance is its restricted maximum
likelihood estimate, with two weak priors. That on each standard deviation is a gamma of shape 2:
at 0 everyone would be declared alike, and the personal intervals would vanish. The other draws the
correlations towards 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.pooling.evidence import Evidence
from sar_spark.likelihood.pooling.traits import Traits
from sar_spark.model.arrays import Floats

_VAGUE = 10.0  # usual spreads, by which the effects may be off the common model
_UNCORRELATED = 1.0  # people, for each trait, whom the prior of the correlations is worth
_ITERATIONS = 40


class Population(NamedTuple):
    """The normal distribution of the traits over people, whose mean follows their terms."""

    origin: Floats  # (traits,), those of the common model
    effects: Floats  # (terms, traits); the first term is a constant
    covariance: Floats

    @classmethod
    def around(cls, traits: Traits, origin: Floats) -> Population:
        """Return a first guess: the usual spread around the common model's traits."""
        return cls(origin, origin[None], np.diag(traits.usual_spread**2))

    def with_terms(self, terms: int) -> Population:
        """Return the population with so many terms. The new ones have no effect yet."""
        return self._replace(effects=np.pad(self.effects, ((0, terms - len(self.effects)), (0, 0))))


class Posterior(NamedTuple):
    """The posterior of the effects and of everyone's traits, given the population's covariance."""

    population: Population
    uncertainty: Floats  # (terms × traits, terms × traits), the covariance of the effects
    traits: Floats  # (people, traits)
    covariance: Floats  # (people, traits, traits), were the effects known
    weight: Floats  # (people, traits, traits), the information that each gives of its prior mean
    pull: Floats  # (people, traits), the score of that mean


def fit_population(
    traits: Traits, evidence: Evidence, design: Floats, start: Population
) -> Posterior:
    """Fit the population to everyone's evidence. `design` (people, terms) has their terms."""
    population = start
    for _ in range(_ITERATIONS):
        posterior = _posterior(traits, evidence, design, population)
        covariance = _better_covariance(traits, design, posterior)
        population = posterior.population._replace(covariance=covariance)
    return _posterior(traits, evidence, design, population)


def _posterior(
    traits: Traits, evidence: Evidence, design: Floats, population: Population
) -> Posterior:
    """Return the posterior under the population's covariance, with the best effects for it."""
    (people, terms), size = design.shape, traits.size
    precision = np.linalg.inv(population.covariance)
    covariance = np.linalg.inv(evidence.information + precision)
    kept = precision @ covariance
    weight = kept @ evidence.information
    weight = (weight + weight.swapaxes(1, 2)) / 2
    apart = evidence.centre - design @ population.effects
    pull = times(kept, evidence.gradient) + times(weight, apart)

    pairs = (design[:, :, None] * design[:, None]).reshape(people, -1)
    information = (pairs.T @ weight.reshape(people, -1)).reshape(terms, terms, size, size)
    vague = np.tile(1 / (_VAGUE * traits.usual_spread) ** 2, terms)
    uncertainty = np.linalg.inv(
        information.swapaxes(1, 2).reshape(terms * size, -1) + np.diag(vague)
    )
    strayed = population.effects - np.eye(terms, 1) * population.origin
    step = (uncertainty @ ((design.T @ pull).ravel() - vague * strayed.ravel())).reshape(terms, -1)
    pull -= times(weight, design @ step)
    population = population._replace(effects=population.effects + step)
    found = design @ population.effects + pull @ population.covariance
    return Posterior(population, uncertainty.astype(float), found, covariance, weight, pull)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Return each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def mean_uncertainty(posterior: Posterior, design: Floats) -> Floats:
    """Return the covariance (people, traits, traits) of each person's prior mean."""
    (people, terms), size = design.shape, posterior.traits.shape[1]
    blocks = posterior.uncertainty.reshape(terms, size, terms, size).swapaxes(1, 2)
    pairs = (design[:, :, None] * design[:, None]).reshape(people, -1)
    return (pairs @ blocks.reshape(terms**2, -1)).reshape(people, size, size)


def restricted_weight(posterior: Posterior, design: Floats) -> Floats:
    """Return the variance that each person's `pull` should have once the effects are fitted."""
    weight = posterior.weight
    return weight - weight @ mean_uncertainty(posterior, design) @ weight


def _better_covariance(traits: Traits, design: Floats, posterior: Posterior) -> Floats:
    """Take a step of EM for the correlations, and of Fisher's scoring for the log deviations."""
    covariance, weight = posterior.population.covariance, restricted_weight(posterior, design)
    people, deviation = max(len(design), 1), np.sqrt(covariance.diagonal())
    slope = posterior.pull.T @ posterior.pull - weight.sum(axis=0)
    expected = covariance + covariance @ slope @ covariance / people
    correlation = expected / np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    correlation *= people / (people + _UNCORRELATED * traits.size)
    np.fill_diagonal(correlation, 1.0)

    informed, relative = covariance @ weight, deviation / traits.usual_spread
    score = (covariance @ slope).diagonal() + 1 - relative
    information = (informed * informed.swapaxes(1, 2) + (informed @ covariance) * weight).sum(
        axis=0
    )
    step = np.linalg.solve(information + np.diag(2 + relative + np.abs(score)), score)
    deviation = deviation * np.exp(step.clip(-1, 1))
    return (correlation + correlation.T) / 2 * np.outer(deviation, deviation)
