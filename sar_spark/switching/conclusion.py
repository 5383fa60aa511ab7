"""Turns a maximum of the likelihood into an estimate with its errors and findings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sar_spark.errors import InputError
from sar_spark.records import Estimate, Finding, Floats, Integers, Spans
from sar_spark.switching.decode import Score
from sar_spark.switching.diagnostics import compare
from sar_spark.switching.findings import fit_findings, gain_findings
from sar_spark.switching.problem import Problem
from sar_spark.switching.search import Summit
from sar_spark.switching.starts import transition_counts
from sar_spark.switching.uncertainty import coefficient_covariance, covariance_at, noise_stderr
from sar_spark.switching.windows import owned_rows


@dataclass
class Tally:
    """What can be counted without a filter."""

    windows: int
    switches: Floats  # (modes, modes), between known modes; zero where they are hidden

    def merge(self, other: Tally) -> None:
        self.windows += other.windows
        self.switches = self.switches + other.switches

    @property
    def frequencies(self) -> Floats:
        """The transition matrix. A mode that is never left, or never seen, stays as it is."""
        counts = self.switches + np.diag(self.switches.sum(axis=1) == 0)
        return counts / counts.sum(axis=1, keepdims=True)


def tally(spans: Spans, modes: int) -> Tally:
    if spans.known is None:
        return Tally(spans.windows, np.zeros((modes, modes)))
    rows = owned_rows(spans._replace(first=np.maximum(spans.first, spans.start + 1)))
    before, after = (spans.known[rows - lag].astype(np.int64) for lag in (1, 0))
    return Tally(spans.windows, transition_counts(before, after, modes))


def require_windows(problem: Problem, windows: int, per_parameter: int) -> None:
    needed = per_parameter * problem.free_parameters
    if windows < needed:
        raise InputError(
            f"Too little data: {windows} windows, where {problem.free_parameters} parameters need "
            f"at least {needed}; give more data or lower --modes, --na and --nc."
        )


def conclude(problem: Problem, summit: Summit, counted: Tally) -> Estimate:
    estimate, covariance = problem.estimate(summit.point), covariance_at(summit)
    counts = np.maximum(summit.sums.counts[0], 0.0)
    estimate.covariance = coefficient_covariance(problem, covariance)
    estimate.share = counts / counts.sum()
    log_score = problem.log_score(summit.sums.log_density[0], counted.windows)
    estimate.log_likelihood = log_score * counted.windows
    if problem.known:
        estimate.transition = counted.frequencies
    estimate.findings = fit_findings(problem, summit)
    estimate.diagnostics["noise_variance_stderr"] = noise_stderr(problem, covariance)
    return estimate


def against_simpler(
    problem: Problem, summit: Summit, linear: Score, y: Floats
) -> tuple[dict[str, Any], list[Finding]]:
    """Compare a maximum with one linear model and with white noise, on the same windows."""
    windows, sums = linear.windows, summit.sums
    log_density = problem.log_score(sums.log_density[0], windows) * windows
    own = Score(windows, float(sums.squared_error[0] * problem.units.scale[0] ** 2), log_density)
    white = -0.5 * windows * np.log(2 * np.pi * np.e * y.var())
    findings = gain_findings(
        problem, windows, log_density - linear.log_density, log_density - white
    )
    return compare(own, linear), findings


def reordered(estimate: Estimate, order: Integers) -> Estimate:
    """The estimate with its mode order[j] as mode j."""
    names = "coefficients", "process_variance", "covariance", "share"
    changes = {name: getattr(estimate, name)[order] for name in names}
    assert estimate.transition is not None
    return replace(estimate, transition=estimate.transition[np.ix_(order, order)], **changes)
