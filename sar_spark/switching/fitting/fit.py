"""Maximum likelihood: converge on a bounded sample, then finish over all the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sar_spark.model.design import Structure
from sar_spark.model.estimate import Estimate
from sar_spark.model.spans import Spans
from sar_spark.switching.blocks import SAMPLE_WINDOWS
from sar_spark.switching.fitting.comparison import describe, residual_autocorrelation
from sar_spark.switching.fitting.completion import complete
from sar_spark.switching.fitting.conclusion import (
    against_simpler,
    conclude,
    reordered,
    require_windows,
    tally,
)
from sar_spark.switching.fitting.finish import OverAll, finish
from sar_spark.switching.fitting.optimiser import Search
from sar_spark.switching.fitting.starts import from_estimate, own_starts
from sar_spark.switching.likelihood import Settings, pose
from sar_spark.switching.regression import windows_of

__all__ = ["SAMPLE_WINDOWS", "Settings", "complete", "describe", "fit_likelihood"]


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
    problem, windows = pose(sample, structure, settings)
    require_windows(problem, sample.windows, per_parameter=2)
    search = Search(problem, sample)
    few_windows = problem.standard_windows(windows_of(search.few, structure))
    points = np.array([from_estimate(problem, few_windows, start) for start in starts])
    if warm and len(points):
        point = search.race(points[:1])[0][0]
    else:
        own = own_starts(problem, few_windows, 8 * (structure.modes - 1))
        point = search.best(np.vstack([*points, own]))
    summit = search.converge(point)
    against_linear, doubts = against_simpler(search, summit, few_windows, windows.y)

    counted, passes = tally(sample, structure.modes), 0
    if over_all is not None:
        summit, counted, passes = finish(search, summit, over_all)
    estimate = conclude(problem, summit, counted)
    estimate.findings += doubts
    estimate.diagnostics |= {
        "likelihood": search.report(passes, summit.converged),
        "against_linear": against_linear,
        "residual_autocorrelation": residual_autocorrelation(estimate, sample),
    }
    if warm or problem.known or not structure.width:
        return estimate
    return reordered(estimate, np.argsort(-estimate.coefficients[:, 0], kind="stable"))
