"""Maximum likelihood: converge on a bounded sample, then correct the maximum to all the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sar_spark.likelihood.fitting.comparison import residual_autocorrelation
from sar_spark.likelihood.fitting.estimate import (
    count_switches,
    estimate_at,
)
from sar_spark.likelihood.fitting.full_data import OverAll, correct_to_full_data
from sar_spark.likelihood.fitting.multistart import STARTS_PER_MODE, Multistart
from sar_spark.likelihood.fitting.rest import with_rest_and_activity
from sar_spark.likelihood.optimising.starts import starting_points
from sar_spark.model.parameters import Estimate, Parameters
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec

_REARRANGEMENTS = 3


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
    search = Multistart.of(sample, spec)
    points = starting_points(search.optimiser.likelihood, search.few, starts)
    if warm:
        found = search.near(search.optimiser.race(points[:1])[0][0])
    else:
        rounds = _REARRANGEMENTS * (spec.by_state and spec.modes > 1)
        found = search.highest(points, STARTS_PER_MODE * (spec.modes - 1), rounds)
        search, found = with_rest_and_activity(search, found)
    optimiser = search.optimiser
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
