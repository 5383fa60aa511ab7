"""Turns a maximum of the likelihood into an estimate with its errors and findings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sar_spark.likelihood.fitting.checks import fit_findings
from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.likelihood.optimising.optimiser import Optimum, positive_definite
from sar_spark.likelihood.optimising.starts import transition_counts
from sar_spark.likelihood.quadratic import QuadraticApproximation
from sar_spark.model.arrays import Floats
from sar_spark.model.findings import InfeasibleError, Obstacle
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import NO_MODE, Spans


@dataclass
class SwitchCounts:
    """The number of windows and of switches between known modes. Neither needs a filter."""

    windows: int
    switches: Floats  # (modes, modes), between known modes; zero where they are hidden

    def merge(self, other: SwitchCounts) -> None:
        self.windows += other.windows
        self.switches = self.switches + other.switches

    @property
    def frequencies(self) -> Floats:
        """The transition matrix. A mode that is never left, or never seen, stays as it is."""
        counts = self.switches + np.diag(self.switches.sum(axis=1) == 0)
        return counts / counts.sum(axis=1, keepdims=True)


def count_switches(
    spans: Spans, modes: int, earlier: QuadraticApproximation | None = None
) -> SwitchCounts:
    """Count the windows and the known switches of the spans, and of any earlier windows."""
    if earlier:
        counted = count_switches(spans, modes)
        counted.merge(SwitchCounts(earlier.windows, earlier.given_switches))
        return counted
    if spans.known is None:
        return SwitchCounts(spans.windows, np.zeros((modes, modes)))
    rows = spans._replace(first=np.maximum(spans.first, spans.start + 1)).owned_rows()
    before, after = (spans.known[rows - lag].astype(np.int64) for lag in (1, 0))
    labelled = before != NO_MODE
    return SwitchCounts(spans.windows, transition_counts(before[labelled], after[labelled], modes))


def require_windows(likelihood: Likelihood, windows: int, per_parameter: int) -> None:
    """Raise InfeasibleError unless there are so many windows for each free parameter."""
    needed = per_parameter * likelihood.free_parameters
    if windows < needed:
        details = windows, likelihood.free_parameters, needed
        raise InfeasibleError(Obstacle.TOO_LITTLE_DATA, *details, spec=likelihood.spec)


def estimate_at(likelihood: Likelihood, optimum: Optimum, counted: SwitchCounts) -> Estimate:
    """Return the estimate at a maximum, in the data's units, with its covariance and findings."""
    estimate = likelihood.estimate(optimum.point, covariance_at(optimum))
    counts = np.maximum(optimum.sums.counts[0], 0.0)
    estimate.share = counts / counts.sum()
    estimate.log_likelihood = log_likelihood_at(likelihood, optimum, counted.windows)
    if not likelihood.spec.is_known:
        counted = SwitchCounts(counted.windows, np.maximum(optimum.sums.switches[0], 0.0))
    if likelihood.spec.is_known or likelihood.spec.is_driven:
        estimate.transition = counted.frequencies
    estimate.exits = counted.switches.sum(axis=1) - counted.switches.diagonal()
    estimate.findings = fit_findings(likelihood, optimum)
    return estimate


def covariance_at(optimum: Optimum) -> Floats:
    """Return the point's sandwich covariance H⁻¹ (Σ score scoreᵀ) H⁻¹, with 0 at the bounds.

    No variance is below that of H⁻¹: scores vanish at the fit where few windows inform a
    parameter, as with a rare input, and the sandwich alone would then claim certainty. With
    enough subjects the scores are theirs, and no variance is below what the stretches give either.
    """
    point, coordinates = optimum.point, optimum.coordinates
    inside = np.flatnonzero((point > coordinates.lower) & (point < coordinates.upper))
    block, scale = np.ix_(inside, inside), coordinates.slopes(point[None])[0, inside]
    information = positive_definite(optimum.information[block])
    size = np.sqrt(information.diagonal())
    inverse = np.linalg.inv(information / np.outer(size, size)) * np.outer(
        scale / size, scale / size
    )
    sandwich = inverse @ optimum.sums.outer[0][block] @ inverse
    least = inverse.diagonal()
    if (subjects := optimum.sums.subjects).are_enough:
        least = np.maximum(least, sandwich.diagonal())
        sandwich = inverse @ subjects.outer()[block] @ inverse
    # With the correlations of H⁻¹, or a vague slope would blur a level that the data do tell.
    lacking = np.sqrt(np.maximum(least - sandwich.diagonal(), 0.0) / inverse.diagonal())
    sandwich += inverse * np.outer(lacking, lacking)
    covariance = np.zeros((len(point), len(point)))
    covariance[block] = (sandwich + sandwich.T) / 2
    return covariance


def log_likelihood_at(likelihood: Likelihood, optimum: Optimum, windows: int) -> float:
    """Return the log-likelihood at a maximum, in the data's units and without the penalty."""
    log_density = optimum.sums.log_density[0] + likelihood.penalty(optimum.point)
    return likelihood.log_score(log_density, windows) * windows
