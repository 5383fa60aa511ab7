"""Finds the highest maximum: quickly where that is safe, and thoroughly elsewhere.

The quick search is trusted if its starts agree, and the model then looks right. A wrong model has
many maxima, whose order on a few windows says little. All the starts then race on the likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.fitting.comparison import against_simpler
from sar_spark.likelihood.fitting.estimate import require_windows
from sar_spark.likelihood.likelihood import likelihood_of
from sar_spark.likelihood.optimising.em import search_by_em
from sar_spark.likelihood.optimising.optimiser import (
    TIE,
    TIGHT,
    Optimiser,
    Optimum,
    distinct,
    positive_definite,
)
from sar_spark.likelihood.optimising.starts import from_labels, own_starts, rearranged
from sar_spark.likelihood.regression import Regression, regression_of
from sar_spark.model.arrays import Floats
from sar_spark.model.diagnostics import LinearComparison
from sar_spark.model.findings import Finding
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.model.switching import GRADUAL

STARTS_PER_MODE = 8  # beyond the first
# The ratio of a score's variance to its information.
# Right models have about 1, and real recordings 3 to 15.
_LEAST_RATIO, _MOST_RATIO = 0.25, 2.5
_VAGUE = 1.0  # the standard error of a slope, in logits for a standard deviation of its variable


class Maximum(NamedTuple):
    """A maximum, with how it compares with simpler models."""

    optimum: Optimum
    against_linear: LinearComparison
    findings: list[Finding]  # from its gains over simpler models


@dataclass(frozen=True)
class Multistart:
    """The search for the highest maximum of one optimiser's likelihood."""

    optimiser: Optimiser
    few: Regression  # some of its windows, in standard units
    y: Floats  # at all of them
    tolerance: float = TIGHT

    @classmethod
    def of(cls, sample: Spans, spec: Spec) -> Multistart:
        """Set up the search on a sample. Raises InfeasibleError if its windows are too few."""
        likelihood, windows = likelihood_of(sample, spec)
        require_windows(likelihood, sample.windows, per_parameter=2)
        optimiser = Optimiser(likelihood, sample)
        few = likelihood.standard_regression(regression_of(optimiser.few, spec))
        return cls(optimiser, few, windows.y)

    def near(self, point: Floats) -> Maximum:
        """Return the local maximum near a point."""
        optimum = self._off_plateaus(self.optimiser.converge(point, self.tolerance))
        rivals = against_simpler(self.optimiser, optimum, self.few, self.y)
        return Maximum(optimum, *rivals)

    def highest(self, given: Floats, count: int, rearrangements: int = 0) -> Maximum:
        """Return the highest maximum that the given starts, and `count` of its own, lead to."""
        optimiser, likelihood = self.optimiser, self.optimiser.likelihood
        leading, are_agreed = search_by_em(likelihood, optimiser.filter.spans, given, count)
        rivals = [optimiser.best(leading if are_agreed else leading[:1])] if len(leading) else []
        quick = self.near(rivals[0]) if are_agreed else None
        if quick and not quick.findings and looks_right(quick.optimum):
            return quick
        # The rival stays out of this race, where its lead would stop slower starts early.
        point = optimiser.best(np.vstack([given, own_starts(likelihood, self.few, count)]))
        points = np.array([*rivals, self._with_best_regions(point, rearrangements)])
        best = distinct(optimiser.evaluate(points)[0], TIE)[0] if rivals else 0
        return quick if quick and best == 0 else self.near(points[best])

    def _off_plateaus(self, optimum: Optimum) -> Optimum:
        """Start the vague slopes of gradual logistic terms again from 0, and keep what is higher.

        Where a few windows show no switch after a rare event, its odds run off to a plateau. The
        other windows may show some, but no gradient leads back from there.
        """
        optimiser, blocks = self.optimiser, self.optimiser.likelihood.blocks
        is_slope = np.zeros(blocks.size, np.bool_)
        terms = (
            (blocks.zeros, blocks.places.zero_weights),
            (blocks.switching, blocks.places.weights),
        )
        for term, place in terms:
            if term and term.steepness == GRADUAL:
                is_slope[place] = np.arange(term.size) % len(term.basis) > 0
        if not is_slope.any():
            return optimum
        variances = np.linalg.inv(positive_definite(optimum.information)).diagonal()
        if not (are_vague := is_slope & (variances > _VAGUE**2)).any():
            return optimum
        points, values = optimiser.race(np.where(are_vague, 0.0, optimum.point)[None])
        is_higher = values[0] > optimum.sums.log_density[0] + TIE
        return optimiser.converge(points[0], self.tolerance) if is_higher else optimum

    def _with_best_regions(self, point: Floats, rounds: int) -> Floats:
        """Move whole modes for as long as that gains: sharp borders make many local maxima."""
        optimiser, likelihood = self.optimiser, self.optimiser.likelihood
        for _ in range(rounds):
            labels = rearranged(self.few, likelihood.blocks.parameters(point))
            found = optimiser.best(np.vstack([point, from_labels(likelihood, self.few, labels)]))
            (before, after), point = optimiser.evaluate(np.array([point, found]))[0], found
            if after < before + 1:
                break
        return point


def looks_right(optimum: Optimum) -> bool:
    """Apply the information equality: under a right model, scores vary as the information says."""
    point, coordinates = optimum.point, optimum.coordinates
    variances = optimum.sums.outer[0].diagonal() * coordinates.slopes(point[None])[0] ** 2
    ratios = (variances + 1) / (np.abs(optimum.information.diagonal()) + 1)
    ratios = ratios[(point > coordinates.lower) & (point < coordinates.upper)]
    return optimum.converged and bool(((ratios > _LEAST_RATIO) & (ratios < _MOST_RATIO)).all())
