"""Maximum likelihood: converge on a bounded sample, then finish over all the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sar_spark.records import Estimate, Floats, Spans, Structure
from sar_spark.switching.ascent import advance, begin
from sar_spark.switching.blocks import SAMPLE_WINDOWS
from sar_spark.switching.completion import complete
from sar_spark.switching.conclusion import (
    Tally,
    against_simpler,
    conclude,
    reordered,
    require_windows,
    tally,
)
from sar_spark.switching.diagnostics import describe, linear_score, residual_autocorrelation
from sar_spark.switching.filtering import Sums
from sar_spark.switching.problem import Problem, Settings, pose
from sar_spark.switching.search import Search, Summit, positive, stretch_for
from sar_spark.switching.starts import from_estimate, own_starts
from sar_spark.switching.windows import thinned, windows_of

__all__ = ["SAMPLE_WINDOWS", "Settings", "complete", "describe", "fit_likelihood"]

OverAll = Callable[[Callable[[Spans], Any]], Any]

_RACE_WINDOWS = 2**13
_FINALISTS = 3
_CLOSE = 0.02  # log score by which a maximum may trail in the race and still win on the sample
_MAX_PASSES = 8


@dataclass
class _Pass:
    sums: Sums
    counted: Tally

    def merge(self, other: _Pass) -> None:
        self.sums.merge(other.sums)
        self.counted.merge(other.counted)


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
    few = thinned(sample, _RACE_WINDOWS * max(structure.modes - 1, 1), structure.lags)
    few_windows = problem.standard_windows(windows_of(few, structure))
    search = Search(problem, sample)
    points = np.array([from_estimate(problem, few_windows, start) for start in starts])
    if warm and len(points):
        points = points[:1]
    else:
        own = own_starts(problem, few_windows, 8 * (structure.modes - 1))
        points = np.vstack([*points, own])
        if few is not sample:
            points = _finalists(Search(problem, few), points)
    summit = search.converge(search.race(points)[0][0])
    linear = linear_score(problem, sample, few_windows)
    against_linear, doubts = against_simpler(problem, summit, linear, windows.y)

    counted, passes = tally(sample, structure.modes), 0
    if over_all is not None:
        summit, counted, passes = _finish(problem, summit, sample.windows, over_all)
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


def _finalists(search: Search, points: Floats) -> Floats:
    points, values = search.race(points)
    return points[values > values[0] - _CLOSE * search.windows][:_FINALISTS]


def _one_pass(problem: Problem, point: Floats, stretch: int, spans: Spans) -> _Pass:
    return _Pass(problem.sums_over(point, stretch, spans), tally(spans, problem.structure.modes))


def _finish(
    problem: Problem, summit: Summit, sample_windows: int, over_all: OverAll
) -> tuple[Summit, Tally, int]:
    """Newton steps over all the data, with the sample's Hessian scaled up and improved by BFGS.

    The last step is too small to be worth a pass: it is taken on trust, with its promised gain.
    """
    stretch, only = stretch_for(sample_windows), np.zeros(1, dtype=np.int64)
    best = latest = over_all(partial(_one_pass, problem, summit.point, stretch))
    information = summit.information * best.counted.windows / sample_windows
    tolerance = max(0.5, 1e-6 * best.counted.windows)
    sums = best.sums
    climb = begin(summit.point[None], sums.log_density, sums.gradient, positive(information)[None])
    for passes in range(1, _MAX_PASSES + 1):
        advance(climb, summit.chart, only, latest.sums.log_density, latest.sums.gradient, 0.0)
        if climb.value[0] == latest.sums.log_density[0]:
            best = latest
        converged = bool(climb.gain[0] <= tolerance)
        if converged or passes == _MAX_PASSES:
            break
        latest = over_all(partial(_one_pass, problem, climb.trial[0].copy(), stretch))
    point = climb.point[0]
    if converged and best is latest:
        point, step = climb.trial[0], climb.step[0]
        best.sums.log_density += step @ (climb.gradient[0] - 0.5 * climb.curvature[0] @ step)
    return Summit(point, best.sums, summit.chart, information, converged), best.counted, passes
