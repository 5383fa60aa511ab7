"""Maximum likelihood: converge on a bounded sample, then finish over all the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sar_spark.likelihood.fitting.comparison import describe, residual_autocorrelation
from sar_spark.likelihood.fitting.completion import complete
from sar_spark.likelihood.fitting.conclusion import (
    conclude,
    count_switches,
    require_windows,
)
from sar_spark.likelihood.fitting.finish import OverAll, finish
from sar_spark.likelihood.fitting.maximum import MaximumSearch
from sar_spark.likelihood.likelihood import Settings, likelihood_of
from sar_spark.likelihood.regression import regression_of
from sar_spark.likelihood.searching.optimiser import Optimiser
from sar_spark.likelihood.searching.starts import from_estimate
from sar_spark.likelihood.sizes import SAMPLE_WINDOWS
from sar_spark.model.design import Structure
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans

__all__ = ["SAMPLE_WINDOWS", "Settings", "complete", "describe", "fit_likelihood"]

_REARRANGEMENTS = 3


def fit_likelihood(
    sample: Spans,
    structure: Structure,
    settings: Settings,
    starts: Sequence[Estimate] = (),
    over_all: OverAll | None = None,
    warm: bool = False,
) -> Estimate:
    """Fit the Markov-switching model with measurement and process noise.

    `over_all(f)` merges f over all the data; without it the sample is all there is. With `warm`,
    the fit continues from starts[0] alone and keeps its order of modes.
    """
    likelihood, windows = likelihood_of(sample, structure, settings)
    require_windows(likelihood, sample.windows, per_parameter=2)
    optimiser = Optimiser(likelihood, sample)
    few_windows = likelihood.standard_regression(regression_of(optimiser.few, structure))
    points = np.array([from_estimate(likelihood, few_windows, start) for start in starts])
    search = MaximumSearch(optimiser, few_windows, windows.y)
    if warm and len(points):
        found = search.near(optimiser.race(points[:1])[0][0])
    else:
        rounds = _REARRANGEMENTS * (structure.by_state and structure.modes > 1)
        given = points.reshape(len(starts), likelihood.blocks.size)
        found = search.highest(given, 8 * (structure.modes - 1), rounds)
    optimum, against_linear, doubts = found

    counted, passes = count_switches(sample, structure.modes), 0
    if over_all is not None:
        optimum, counted, passes = finish(optimiser, optimum, over_all)
    else:
        optimum = optimiser.with_subjects(optimum)
    estimate = conclude(likelihood, optimum, counted)
    estimate.findings += doubts
    estimate.add_diagnostics(
        likelihood=optimiser.report(passes, optimum),
        against_linear=against_linear,
        residual_autocorrelation=residual_autocorrelation(estimate, sample),
    )
    if warm or likelihood.known or not structure.width:
        return estimate
    return estimate.reordered(np.argsort(-estimate.coefficients[:, 0], kind="stable"))
