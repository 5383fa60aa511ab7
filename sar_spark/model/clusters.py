"""Each subject's score, for cluster-robust standard errors that allow for people who differ."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sar_spark.model.arrays import Floats, Keys

FEWEST_CLUSTERS = 10  # with fewer, the spread of their scores is too rough a guide
MOST_CLUSTERS = 2**12  # more subjects share so many clusters, by their keys


@dataclass(frozen=True)
class SubjectScores:
    """The gradient of each subject's log-likelihood. These add over any split of the data."""

    keys: Keys = field(default_factory=lambda: np.empty(0, np.uint64))
    windows: Floats = field(default_factory=lambda: np.empty(0))
    scores: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (clusters, parameters)
    folded: bool = False

    @classmethod
    def of(
        cls, keys: Keys, windows: np.ndarray, scores: Floats, folded: bool = False
    ) -> SubjectScores:
        """Sum the scores of parts, such as spans, by the key of each part's subject."""
        distinct, cluster = np.unique(keys, return_inverse=True)
        if folded := folded or len(distinct) > MOST_CLUSTERS:
            distinct, cluster = np.unique(keys % np.uint64(MOST_CLUSTERS), return_inverse=True)
        sums = np.zeros((len(distinct), scores.shape[1]))
        np.add.at(sums, cluster, scores)
        return cls(distinct, np.bincount(cluster, windows).astype(np.float64), sums, folded)

    def __add__(self, other: SubjectScores) -> SubjectScores:
        if not (len(self.keys) and len(other.keys)):
            return self if len(self.keys) else other
        return SubjectScores.of(
            np.append(self.keys, other.keys),
            np.append(self.windows, other.windows),
            np.vstack([self.scores, other.scores]),
            self.folded or other.folded,
        )

    @property
    def are_enough(self) -> bool:
        return len(self.keys) >= FEWEST_CLUSTERS

    def with_total(self, gradient: Floats) -> SubjectScores:
        """Return the scores at a nearby point, where they add up to this gradient.

        Each subject takes a share of the change in proportion to its windows.
        """
        if not len(self.keys):
            return self
        change = np.outer(self.windows / self.windows.sum(), gradient - self.scores.sum(axis=0))
        return SubjectScores(self.keys, self.windows, self.scores + change, self.folded)

    def outer(self) -> Floats:
        """Return Σ score scoreᵀ at the maximum, with each score as if its subject were left out.

        A fit leans towards its larger subjects, whose scores would otherwise look too small.
        """
        scores = self.with_total(np.zeros(self.scores.shape[1])).scores
        apart = scores / (1 - self.windows / self.windows.sum())[:, None]
        return apart.T @ apart
