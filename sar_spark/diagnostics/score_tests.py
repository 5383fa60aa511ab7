"""Score tests: would the likelihood gain from a term that the model lacks? None needs a refit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers

# In standard deviations. A right model meets some hundred tests, and one in 1,000 is then refitted.
REJECTS = 4.2
_SINGULAR = 1e-9


class Misfit(NamedTuple):
    """A chi-square statistic: about twice the log-likelihood that the terms would gain."""

    statistic: float = 0.0
    freedom: int = 1

    @property
    def z(self) -> float:
        """The statistic as a normal deviate, by Wilson and Hilferty's cube root."""
        spread = 2 / (9 * max(self.freedom, 1))
        return float((np.cbrt(self.statistic / max(self.freedom, 1)) - 1 + spread) / spread**0.5)

    @property
    def rejects(self) -> bool:
        return self.z > REJECTS

    @property
    def gain(self) -> float:
        """The log-likelihood that the terms promise, beyond what chance gives."""
        return max(self.statistic - self.freedom, 0.0) / 2

    @property
    def worth(self) -> float:
        """The statistic less a price on each term, so that the fewest that will do are chosen."""
        return 0.9 * self.statistic - 5 * self.freedom

    def plus(self, other: Misfit) -> Misfit:
        return Misfit(self.statistic + other.statistic, self.freedom + other.freedom)

    def beyond(self, part: Misfit) -> Misfit:
        """Return what the other terms add to a part of them."""
        if self.freedom <= part.freedom:
            return Misfit()
        return Misfit(max(self.statistic - part.statistic, 0.0), self.freedom - part.freedom)


class Scores(NamedTuple):
    """The sums of some terms' scores and their covariance, given the terms that the model has."""

    total: Floats  # (terms, weights)
    covariance: Floats  # (terms, weights, terms, weights)

    def of(self, chosen: int | slice | list[int] = slice(None)) -> Misfit:
        """Test some of the terms together."""
        terms = np.atleast_1d(np.arange(len(self.total))[chosen])
        total = self.total[terms].ravel()
        covariance = self.covariance[terms][:, :, terms].reshape(len(total), len(total))
        return _misfit(total, covariance)

    def forward(self) -> tuple[list[int], Misfit]:
        """Choose up to three terms by forward selection, for as long as each adds much."""
        chosen: list[int] = []
        misfit = Misfit(0.0, 0)
        while len(chosen) < min(3, len(self.total)):
            others = (term for term in range(len(self.total)) if term not in chosen)
            term, both = max(((t, self.of([*chosen, t])) for t in others), key=lambda p: p[1][0])
            if not both.beyond(misfit).rejects or both.statistic < 1.1 * misfit.statistic:
                break
            chosen, misfit = [*chosen, term], both
        return chosen, misfit


class Scorer:
    """A term's score at a window is its value there times each of the `weights`.

    The weights (weights, windows) have a mean of zero given the past. The variances come from the
    scores themselves, so neither heavy tails nor unequal variances raise a false alarm.
    """

    def __init__(self, weights: Floats, fitted: Floats) -> None:
        """`fitted` (terms, windows) are the terms that the model has."""
        self.weights = weights / (np.abs(weights).max(axis=1, keepdims=True, initial=0) + 1e-300)
        own = self._scores(fitted)
        self._own = _whitening(own @ own.T) @ own
        self._own_total = self._own.sum(axis=1)

    @property
    def own(self) -> Misfit:
        """Whether the model's own terms are at their best on these windows."""
        return Misfit(float(self._own_total @ self._own_total), len(self._own))

    def by_group(self, group: Integers) -> Misfit:
        """Whether the model's own terms differ between groups of the windows."""
        counts = np.bincount(group)
        shares = np.maximum(counts, 1) / len(group)
        statistic = sum(np.bincount(group, scores) ** 2 @ (1 / shares) for scores in self._own)
        return Misfit(float(statistic), len(self._own) * int(np.count_nonzero(counts))).beyond(
            self.own
        )

    def of(self, terms: Floats) -> Scores:
        """Return the scores of new terms (terms, windows), given the model's own."""
        scores, shape = self._scores(terms), (len(terms), len(self.weights))
        shared = scores @ self._own.T
        total = scores.sum(axis=1) - shared @ self._own_total
        return Scores(
            total.reshape(shape), (scores @ scores.T - shared @ shared.T).reshape(*shape, *shape)
        )

    def strongest(self, terms: Floats) -> tuple[int, Misfit]:
        """Return the single term that is missed most, without the terms' covariances."""
        weights, squares = self.weights, terms * terms
        inner = np.stack([squares @ (weights * weight).T for weight in weights], axis=1)
        shared = np.stack([terms @ (self._own * weight).T for weight in weights], axis=1)
        lengths = np.sqrt(inner.diagonal(0, 1, 2)) + 1e-300
        totals = (terms @ weights.T - shared @ self._own_total) / lengths
        covariances = (
            (inner - shared @ shared.swapaxes(1, 2)) / lengths[:, None] / lengths[..., None]
        )
        misfits = map(_misfit, totals, covariances)
        return max(enumerate(misfits), key=lambda pair: pair[1].z, default=(0, Misfit()))

    def _scores(self, terms: Floats) -> Floats:
        """Return the scores (terms × weights, windows), each of length 1."""
        scores = (terms[:, None] * self.weights).reshape(-1, self.weights.shape[1])
        scores /= np.sqrt(np.einsum("ij,ij->i", scores, scores))[:, None] + 1e-300
        return scores


def _misfit(total: Floats, covariance: Floats) -> Misfit:
    whitened = _whitening(covariance) @ total
    return Misfit(float(whitened @ whitened), len(whitened))


def _whitening(covariance: Floats) -> Floats:
    """Return a matrix with a row for each direction in which scores of length 1 vary."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _SINGULAR
    return (vectors[:, kept] / np.sqrt(values[kept])).T
