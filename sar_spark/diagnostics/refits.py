"""Refits on the bench, and how they forecast windows that they have not seen."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sar_spark.diagnostics.residuals import Residuals
from sar_spark.diagnostics.validation import Bench
from sar_spark.likelihood.decode import parameters_of
from sar_spark.likelihood.fitting.conclusion import require_windows
from sar_spark.likelihood.fitting.uncertainty import covariance_at, with_errors
from sar_spark.likelihood.likelihood import Likelihood, Settings, likelihood_of
from sar_spark.likelihood.regression import regression_of, thinned
from sar_spark.likelihood.searching.optimiser import Optimiser
from sar_spark.likelihood.searching.starts import (
    from_estimate,
    from_labels,
    own_starts,
    resized,
    without_each_mode,
)
from sar_spark.likelihood.tails import SPIKES
from sar_spark.model.arrays import Floats
from sar_spark.model.design import Structure
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans

_RACE_WINDOWS = 2**12
_FINALISTS = 3
_TOLERANCE = 0.05  # of log-likelihood: a third of a standard error
_WINDOWS_PER_PARAMETER = 6  # so that each half has three


class Specification(NamedTuple):
    structure: Structure
    settings: Settings
    added: Floats  # (waves, rows): the structure's last columns

    def with_terms(self, terms: Floats) -> Specification:
        """With regressors that no option gives. The design takes them as it does a cycle's."""
        structure = replace(self.structure, waves=self.structure.waves + len(terms), intercept=True)
        return Specification(structure, self.settings, np.vstack([self.added, terms]))


class Forecasts(NamedTuple):
    """For each row of the bench; NaN where it is no window."""

    log_density: Floats
    error: Floats
    # With the chance of a zero in place of its density, as `hurdle` counts. None for that family.
    with_chances: Floats | None


@dataclass(frozen=True, eq=False)
class Trial:
    bench: Bench
    specification: Specification
    likelihood: Likelihood
    spans: Spans
    point: Floats

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.likelihood.estimate(self.point), self.spans)

    @cached_property
    def estimate(self) -> Estimate:
        """With its standard errors, which cost as much as the fit."""
        optimum = Optimiser(self.likelihood, self.spans).curvature_at(self.point)
        estimate = self.likelihood.estimate(self.point)
        return with_errors(estimate, self.likelihood, covariance_at(optimum))

    @cached_property
    def degenerate_modes(self) -> int:
        """Those that hold a handful of windows, or one repeated value: they gain without bound."""
        parameters, likelihood = self.likelihood.blocks.parameters(self.point), self.likelihood
        counts = self.residuals.forecasts.after.sum(axis=1)
        is_floored = likelihood.is_at_floor(parameters.process + parameters.noise)
        is_few = counts < _WINDOWS_PER_PARAMETER * (likelihood.structure.width + 1)
        return int(np.count_nonzero(is_few | is_floored))

    @cached_property
    def fitted(self) -> Forecasts:
        return forecasts_of(self.bench, self.residuals)

    @cached_property
    def held_out(self) -> Forecasts:
        """Each half's, from the fit of the other."""
        half, found = self.bench.half[self.spans.first], []
        for own in (0, 1) if half.min() < half.max() else ():
            optimiser = Optimiser(self.likelihood, self.spans.select(half != own))
            point = optimiser.race(self.point[None], 1, _TOLERANCE)[0][0]
            found.append(Residuals(self.likelihood.estimate(point), self.spans.select(half == own)))
        return forecasts_of(self.bench, *found)


def forecasts_of(bench: Bench, *parts: Residuals) -> Forecasts:
    log_density, error, with_chances = np.full((3, len(bench.tick)), np.nan)
    for part in parts:
        log_density[part.rows], error[part.rows] = part.forecasts.log_density, part.forecasts.error
        with_chances[part.rows] = _with_chances(part, bench.gap_above_zero)
    is_hurdle = any(part.structure.family == "hurdle" for part in parts)
    return Forecasts(log_density, error, None if is_hurdle else with_chances)


def _with_chances(left: Residuals, gap: float) -> Floats:
    """A zero stands for all that rounds to it, or for all that is cut off there."""
    forecasts, parameters = left.forecasts, parameters_of(left.estimate)
    # A mode that is narrower than the gap has no more than its whole chance to give.
    widths = np.minimum(gap, np.sqrt(2 * np.pi * (parameters.process + parameters.noise)))
    rounded = np.exp(forecasts.log_density) * (widths @ forecasts.after)
    chance = np.maximum(rounded, forecasts.below).clip(1e-300, 1)
    return np.where(left.y == 0, np.log(chance), forecasts.log_density)


def refitted(bench: Bench, specification: Specification, estimate: Estimate) -> Trial:
    """The maximum that is nearest to an estimate of the same structure."""
    likelihood, spans = _likelihood(bench, specification)
    windows = likelihood.standard_regression(regression_of(spans, likelihood.structure))
    start = from_estimate(likelihood, windows, estimate)[None]
    point = Optimiser(likelihood, spans).race(start, 4, _TOLERANCE)[0][0]
    return Trial(bench, specification, likelihood, spans, point)


def tried(specification: Specification, relative: Trial, afresh: bool) -> Trial:
    """From a related fit and, if `afresh`, from starts of its own too.

    Raises InputError on too few windows.
    """
    bench, structure = relative.bench, specification.structure
    likelihood, spans = _likelihood(bench, specification)
    few = thinned(spans, _RACE_WINDOWS, structure.lags)
    points = _starts(likelihood, few, relative.residuals, afresh)
    if len(points) > 1:
        racing = Optimiser(likelihood, few)
        points = racing.race(racing.race(points, 1, _TOLERANCE)[0][:_FINALISTS], 2, _TOLERANCE)[0]
    point = Optimiser(likelihood, spans).race(points[:1], 3, _TOLERANCE)[0][0]
    return Trial(bench, specification, likelihood, spans, point)


def work_of(structure: Structure, settings: Settings) -> float:
    """Of fitting it, in fits of two modes with one lag and one input."""
    modes, is_exact = structure.modes, settings.noise_variance == 0 or structure.family == "hurdle"
    is_student = structure.family == "student"
    pairs = modes**2 * (len(SPIKES) if is_student else 1)
    of_filter = pairs * (1 if is_exact and not is_student else (1 + structure.na) ** 2)
    weights = modes * (structure.width + modes * len(structure.design.drivers))
    if structure.family == "hurdle":
        of_filter, weights = of_filter + 20 * modes, weights + modes * structure.width
    parameters = weights + modes**2
    return float((of_filter + weights) / 20 * np.sqrt(parameters / 8))


def _likelihood(bench: Bench, specification: Specification) -> tuple[Likelihood, Spans]:
    structure, settings, added = specification
    spans = bench.spans_for(structure, added)
    likelihood, _ = likelihood_of(spans, structure, settings)
    require_windows(likelihood, spans.windows, _WINDOWS_PER_PARAMETER)
    return likelihood, spans


def _starts(likelihood: Likelihood, few: Spans, relative: Residuals, afresh: bool) -> Floats:
    structure, before = likelihood.structure, relative.structure
    windows = likelihood.standard_regression(regression_of(few, structure))
    modes, rows = structure.modes, few.owned_rows()
    is_new = modes > before.modes or structure.by_state > before.by_state
    alike = resized(relative.estimate, replace(structure, modes=before.modes))
    keeps_modes = modes == before.modes and not is_new and structure.family == before.family
    if keeps_modes and not afresh:
        return from_estimate(likelihood, windows, alike)[None]
    starts = [own_starts(likelihood, windows, 8 if is_new else 6)]
    if modes == before.modes:
        starts.insert(0, from_estimate(likelihood, windows, alike)[None])
    elif modes == before.modes - 1 > 1:
        parameters = likelihood.with_modes(before.modes).standard(alike)
        starts.insert(0, without_each_mode(likelihood, parameters))
    if modes >= before.modes and modes > 1 and not likelihood.known:
        forecasts = relative.forecasts
        labels = np.nan_to_num(relative.by_row(forecasts.after.argmax(axis=0)))[rows].astype(int)
        # A new mode takes the windows of one old mode that it forecasts worst.
        is_poor = np.abs(relative.by_row(forecasts.score)[rows]) > 1
        splits = [
            np.where(is_poor & (labels == old), modes - 1, labels) for old in range(modes - 1)
        ]
        chosen = splits if modes > before.modes else [labels]
        starts.insert(-1, from_labels(likelihood, windows, np.array(chosen)))
    return np.vstack(starts)


class Gain(NamedTuple):
    """Of one model's forecasts over another's, on the windows that both have."""

    log_score: float  # for each window
    stderr: float
    rmse_ratio: float
    windows: int

    @property
    def total(self) -> float:
        return self.log_score * self.windows


def gain_over(bench: Bench, mended: Forecasts, plain: Forecasts) -> Gain:
    rows = np.flatnonzero(np.isfinite(mended.log_density) & ~np.isnan(plain.log_density))
    if not len(rows):
        return Gain(0.0, 0.0, 1.0, 0)
    are_alike = (mended.with_chances is None) == (plain.with_chances is None)
    ours, theirs = (
        own.log_density if are_alike or own.with_chances is None else own.with_chances
        for own in (mended, plain)
    )
    gains = ours[rows] - theirs[rows]
    by_piece = np.bincount(bench.piece[rows], gains - gains.mean())
    ratio = np.linalg.norm(mended.error[rows]) / np.linalg.norm(plain.error[rows])
    stderr = np.linalg.norm(by_piece) / len(rows)
    return Gain(float(gains.mean()), float(stderr), float(ratio), len(rows))
