"""An effect at each lag with its errors, and the clusters from which those errors come."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers, Keys, ranges
from sar_spark.model.clusters import FEWEST_CLUSTERS
from sar_spark.model.spans import BLOCK, Spans

FOLDS = 128  # into which the stretches of time are dealt
LEAST_FREEDOM = 3.0
_FEWEST_STRETCHES, _SHORTEST_STRETCH = 48, 4
_DIFFERING = 0.05  # the level at which a few people are taken to differ


class Errors(NamedTuple):
    """A root (sources, lags) of a curve's covariance, and the degrees of freedom behind it."""

    root: Floats
    freedom: float = math.inf

    @classmethod
    def of_clusters(cls, influence: Floats, shares: Floats) -> Errors:
        """Make them from each cluster's influence on the curve, and its share of the evidence.

        An estimate leans towards its larger clusters, whose influence would look too small.
        """
        room = np.maximum(1 - shares, 1e-9)
        return cls(influence / np.sqrt(room)[:, None], 1 / float(shares @ shares) - 1)

    def plus(self, other: Errors) -> Errors:
        """Add independent errors, with Satterthwaite's degrees of freedom."""
        sizes = np.array([np.square(part.root).sum() for part in (self, other)])
        freedoms = np.maximum([self.freedom, other.freedom], LEAST_FREEDOM)
        vagueness = float((sizes / sizes.sum()) ** 2 @ (1 / freedoms)) if sizes.any() else 0.0
        return Errors(np.vstack([self.root, other.root]), 1 / vagueness if vagueness else math.inf)

    def of(self, weights: Floats) -> Floats:
        """Return the standard error of each weighted sum (sums, lags) of the curve."""
        return np.sqrt(np.square(self.root @ weights.T).sum(axis=0))

    def critical(self, level: float) -> float:
        """Return the standard errors that chance exceeds, either way, with this probability."""
        from scipy.special import stdtrit

        freedom = np.clip(np.nan_to_num(self.freedom), LEAST_FREEDOM, 1e9)
        return float(stdtrit(freedom, 1 - level / 2))

    def until(self, horizon: int) -> Errors:
        return self._replace(root=self.root[:, : horizon + 1])


@dataclass(frozen=True, eq=False)
class Curve:
    """An estimate of the effect at lags 0, 1, ..."""

    values: Floats
    within: Errors  # were the same people recorded again
    between: Errors  # were others drawn; it says nothing if there is one person
    people: int

    @property
    def horizon(self) -> int:
        return len(self.values) - 1

    @cached_property
    def people_differ(self) -> bool:
        """Whether the people's own effects vary more than the noise of each explains."""
        from scipy.special import fdtri

        if self.people < 2:
            return False
        shape, parts = self.values[None], (self.between, self.within)
        freedoms = np.clip([part.freedom for part in parts], 1.0, 1e9)
        between, within = (part.of(shape)[0] ** 2 for part in parts)
        return bool(between > fdtri(*freedoms, 1 - _DIFFERING) * within)

    @property
    def errors(self) -> Errors:
        """Those to report. The spread of a few people is too rough a guide unless it is clear."""
        return self.between if self.people >= FEWEST_CLUSTERS or self.people_differ else self.within

    @property
    def excess(self) -> Errors:
        """The part of the errors that comes from the differences between people."""
        between, within = (part.of(self.values[None])[0] for part in (self.between, self.within))
        return self.between._replace(
            root=self.between.root * math.sqrt(1 - (within / between) ** 2)
        )

    def until(self, horizon: int) -> Curve:
        parts = (errors.until(horizon) for errors in (self.within, self.between))
        return Curve(self.values[: horizon + 1], next(parts), next(parts), self.people)

    def plus(self, errors: Errors) -> Curve:
        """Return the curve with one more source of error."""
        return replace(self, within=self.within.plus(errors), between=self.between.plus(errors))


def bias_beside(chosen: Curve, direct: Curve) -> Errors:
    """Return the error that choosing a structure adds, which its own errors know nothing of.

    The direct estimate chose none. The square of their gap, less the variance of that gap, is an
    estimate of the chosen model's squared bias (Claeskens and Hjort, 2003).
    """
    gap, share = chosen.values - direct.values, 0.0
    for weights in np.eye(len(gap)), np.ones((1, len(gap))):
        ours, theirs = (np.square(own.within.of(weights)).sum() for own in (chosen, direct))
        square = float(np.square(weights @ gap).sum())
        share = max(share, 1 - max(theirs - ours, 0.0) / square if square else 0.0)
    return Errors(math.sqrt(share) * gap[None])


def mean_of(curves: Sequence[Curve]) -> Curve:
    """Return the mean of independent estimates, as if they were of one person."""
    root = np.vstack([curve.within.root for curve in curves]) / len(curves)
    errors = Errors(root, sum(curve.within.freedom for curve in curves))
    return Curve(np.mean([curve.values for curve in curves], axis=0), errors, errors, 1)


class Stretches(NamedTuple):
    """Some rows of spans, in runs of nearby ones. A run has a fold and a person to cluster by."""

    bounds: Integers  # (stretches + 1,), among those rows
    span: Integers  # (stretches,)
    fold: Keys
    person: Keys

    @property
    def sizes(self) -> Integers:
        return np.diff(self.bounds)


def stretch_length(windows: int) -> int:
    """Return the longest stretch that leaves enough of them. It divides a block."""
    return int(
        np.clip(2 ** (windows // _FEWEST_STRETCHES).bit_length() // 2, _SHORTEST_STRETCH, BLOCK)
    )


def stretches_of(spans: Spans, rows: Integers, span: Integers, length: int) -> Stretches:
    """Cut rising rows, each of the given span, into stretches. No partitioning moves a fold."""
    assert spans.person is not None
    counts = -(-(spans.stop - spans.first) // length)
    begins = spans.first.repeat(counts) + length * ranges(np.zeros_like(counts), counts)
    firsts = np.unique(np.searchsorted(rows, begins))
    firsts = firsts[firsts < len(rows)]
    own = span[firsts]
    key, places = spans.key[own], np.arange(len(firsts))
    places -= np.maximum.accumulate(places * np.append(True, key[1:] != key[:-1]))
    fold = (key + places.astype(np.uint64)) % np.uint64(FOLDS)
    return Stretches(np.append(firsts, len(rows)), own, fold, spans.person[own])
