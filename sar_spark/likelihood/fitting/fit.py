"""Maximum likelihood: converge on a bounded sample, then correct the maximum to all the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from sar_spark.likelihood.fitting.comparison import residual_autocorrelation
from sar_spark.likelihood.fitting.estimate import (
    count_switches,
    estimate_at,
    require_windows,
)
from sar_spark.likelihood.fitting.full_data import OverAll, correct_to_full_data
from sar_spark.likelihood.fitting.mode_values import mode_values
from sar_spark.likelihood.fitting.multistart import Maximum, Multistart, looks_right
from sar_spark.likelihood.likelihood import likelihood_of
from sar_spark.likelihood.optimising.optimiser import Optimiser
from sar_spark.likelihood.optimising.starts import starting_points
from sar_spark.likelihood.regression import regression_of
from sar_spark.model.parameters import Estimate, Parameters
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec

_REARRANGEMENTS = 3
_SLIGHT_LOSS = 0.1  # of log score
_WELL_APART, _LARGE_SHARE = 2 / 3, 0.1


def fit_likelihood(
    sample: Spans,
    spec: Spec,
    starts: Sequence[Parameters] = (),
    over_all: OverAll | None = None,
    warm: bool = False,
) -> Estimate:
    """Fit the Markov-switching model with measurement and process noise.

    `over_all(f)` merges f over all the data; without it the sample is all there is. With `warm`,
    the fit continues from starts[0] alone and keeps its order of modes.
    """
    warm = warm and bool(starts)
    spec = replace(spec, zeros_follow_lags=not warm or starts[0].spec.zeros_follow_lags)
    optimiser, found = _search(sample, spec, starts, warm)
    competes = spec.family.has_zeros and spec.na and spec.has_hidden_modes and not spec.by_state
    if competes and not warm and not looks_right(found.optimum):
        optimiser, found = _with_zeros_in_modes(optimiser, found, starts)
    likelihood, (optimum, against_linear, findings) = optimiser.likelihood, found

    counted, passes = count_switches(sample, spec.modes), 0
    if over_all is not None:
        optimum, counted, passes = correct_to_full_data(optimiser, optimum, over_all)
    else:
        optimum = optimiser.with_subjects(optimum)
    estimate = estimate_at(likelihood, optimum, counted)
    estimate.findings += findings
    estimate.add_diagnostics(
        likelihood=optimiser.report(passes, optimum),
        against_linear=against_linear,
        residual_autocorrelation=residual_autocorrelation(estimate, sample),
    )
    if warm or likelihood.spec.is_known or not spec.width:
        return estimate
    return estimate.with_modes(np.argsort(-estimate.coefficients[:, 0], kind="stable"))


def _search(
    sample: Spans, spec: Spec, starts: Sequence[Parameters], warm: bool
) -> tuple[Optimiser, Maximum]:
    """Return the sample's optimiser, and the highest maximum or that near a warm start."""
    likelihood, windows = likelihood_of(sample, spec)
    require_windows(likelihood, sample.windows, per_parameter=2)
    optimiser = Optimiser(likelihood, sample)
    few_windows = likelihood.standard_regression(regression_of(optimiser.few, spec))
    points = starting_points(likelihood, few_windows, starts)
    search = Multistart(optimiser, few_windows, windows.y)
    if warm and len(points):
        return optimiser, search.near(optimiser.race(points[:1])[0][0])
    rounds = _REARRANGEMENTS * (spec.by_state and spec.modes > 1)
    return optimiser, search.highest(points, 8 * (spec.modes - 1), rounds)


def _with_zeros_in_modes(
    optimiser: Optimiser, found: Maximum, starts: Sequence[Parameters]
) -> tuple[Optimiser, Maximum]:
    """Keep the lags of y out of the odds of a zero, if they have taken the zeros from the modes.

    A lag of 0 can keep any mode at 0. A wrong model then spends its modes on the shape of the
    noise, and loses rest and activity for a slight gain.
    """
    if (apart := _zeros_apart(optimiser, found)) >= _WELL_APART:
        return optimiser, found
    spec = replace(optimiser.likelihood.spec, zeros_follow_lags=False)
    other, plainer = _search(optimiser.filter.spans, spec, starts, False)
    loss = found.against_linear.log_score - plainer.against_linear.log_score
    is_better = loss < _SLIGHT_LOSS and _zeros_apart(other, plainer) > apart
    return (other, plainer) if is_better else (optimiser, found)


def _zeros_apart(optimiser: Optimiser, found: Maximum) -> float:
    """Return by how much the share of zeros differs between the larger modes."""
    estimate = optimiser.likelihood.estimate(found.optimum.point)
    values = mode_values(estimate, optimiser.few, optimiser.few.windows)
    are_large = found.optimum.sums.counts[0] >= _LARGE_SHARE * optimiser.windows
    return float(np.ptp([own.zeros for own in compress(values, are_large) if own] or [0.0]))
