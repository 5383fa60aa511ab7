"""Refits on the validation sample, and the one scorer of their held-out forecasts.

Every comparison of two specs goes through `Comparison`: those of the checks, and of the search.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sar_spark.diagnostics.horizons import NEAR, Lead, lead_of, squared_errors
from sar_spark.diagnostics.residuals import Residuals
from sar_spark.diagnostics.validation import PROBES, VALIDATION_WINDOWS, ValidationSample
from sar_spark.errors import InputError
from sar_spark.likelihood.decode import with_defaults
from sar_spark.likelihood.fitting.checks import is_collinear
from sar_spark.likelihood.fitting.estimate import covariance_at, require_windows
from sar_spark.likelihood.likelihood import Likelihood, likelihood_of
from sar_spark.likelihood.observations import hides_lags
from sar_spark.likelihood.optimising.optimiser import Optimiser
from sar_spark.likelihood.optimising.starts import starting_points
from sar_spark.likelihood.regression import regression_of
from sar_spark.model.arrays import Floats
from sar_spark.model.findings import Problem
from sar_spark.model.parameters import Estimate, Parameters
from sar_spark.model.spans import Spans, thinned
from sar_spark.model.spec import Spec

_RACE_WINDOWS = 2**12
_FINALISTS = 3
_TOLERANCE = 0.05  # of log-likelihood: a third of a standard error
_WINDOWS_PER_PARAMETER = 6  # so that each half has three
_PRICE, _ENTRY = 2.0, 4.0  # log-likelihood that each added parameter must gain, and any addition
GROSS = 0.1  # a gain in log score
_WORSE_RMSE = 1.01  # a change that forecasts this much worse does not help, whatever its density
_FAR_BETTER_RMSE = 0.85
# The log-likelihood that a smaller model may lose, beside its standard errors. Specs that differ by
# one needless lag have tiny gaps, and tiny standard errors too.
_MARGIN = 2.0


class Forecasts(NamedTuple):
    """Forecasts one step ahead for each row of the sample, with NaN where it is no window."""

    log_density: Floats
    error: Floats
    # With the probability of a zero in place of its density. None for a family that counts so, and
    # for every family where y has a step.
    with_zeros: Floats | None
    transform: str | None = None  # the errors are on its scale

    @property
    def log_score(self) -> float:
        return float(np.nanmean(self.log_density))


def forecasts_of(sample: ValidationSample, *parts: Residuals) -> Forecasts:
    log_density, error, with_zeros = np.full((3, len(sample.tick)), np.nan)
    for part in parts:
        log_density[part.rows], error[part.rows] = part.forecasts.log_density, part.forecasts.error
        with_zeros[part.rows] = _with_zeros(
            part, sample.on_scale(part.spec.transform).gap_above_zero
        )
    counts_so = any(part.spec.family.has_zeros or part.spec.rounding.step for part in parts)
    transform = parts[0].spec.transform if parts else None
    return Forecasts(log_density, error, None if counts_so else with_zeros, transform)


def _with_zeros(residuals: Residuals, gap: float) -> Floats:
    """Let a zero stand for all that rounds to it, or for all that is cut off there."""
    forecasts, parameters = residuals.forecasts, with_defaults(residuals.parameters)
    # A mode that is narrower than the gap has no more than its whole probability to give.
    widths = np.minimum(gap, np.sqrt(2 * np.pi * parameters.total_variance))
    rounded = np.exp(forecasts.log_density) * (widths @ forecasts.after)
    probability = np.maximum(rounded, forecasts.below).clip(1e-300, 1)
    return np.where(residuals.y == 0, np.log(probability), forecasts.log_density)


class Gain(NamedTuple):
    """How much better one model forecasts than another, on the windows that both have."""

    log_score: float  # for each window
    stderr: float  # paired, from the spread between the sample's pieces
    rmse_ratio: float
    windows: int

    @property
    def total(self) -> float:
        return self.log_score * self.windows

    def is_within(self, standard_errors: float) -> bool:
        """Whether any loss is as small as so many standard errors allow."""
        return self.total + standard_errors * self.stderr * self.windows + _MARGIN > 0


def gain_over(sample: ValidationSample, changed: Forecasts, plain: Forecasts) -> Gain:
    rows = np.flatnonzero(np.isfinite(changed.log_density) & ~np.isnan(plain.log_density))
    if not len(rows):
        return Gain(0.0, 0.0, 1.0, 0)
    are_alike = (changed.with_zeros is None) == (plain.with_zeros is None)
    ours, theirs = (
        own.log_density if are_alike or own.with_zeros is None else own.with_zeros
        for own in (changed, plain)
    )
    gains = ours[rows] - theirs[rows]
    by_piece = np.bincount(sample.piece[rows], gains - gains.mean())
    ratio = float(np.linalg.norm(changed.error[rows]) / np.linalg.norm(plain.error[rows]))
    ratio = ratio if changed.transform == plain.transform else 1.0
    stderr = np.linalg.norm(by_piece) / len(rows)
    return Gain(float(gains.mean()), float(stderr), ratio, len(rows))


@dataclass(frozen=True, eq=False)
class Refit:
    """A maximum of the likelihood on the validation sample."""

    sample: ValidationSample
    likelihood: Likelihood
    spans: Spans
    point: Floats

    @property
    def spec(self) -> Spec:
        return self.likelihood.spec

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.likelihood.estimate(self.point), self.spans)

    @cached_property
    def estimate(self) -> Estimate:
        """The parameters with their covariance, which costs as much as the fit."""
        optimum = Optimiser(self.likelihood, self.spans).curvature_at(self.point)
        return self.likelihood.estimate(self.point, covariance_at(optimum))

    @cached_property
    def thin_modes(self) -> NDArray[np.bool_]:
        """For each mode, whether it holds only a handful of windows."""
        counts = self.residuals.forecasts.after.sum(axis=1)
        return counts < _WINDOWS_PER_PARAMETER * (self.spec.width + 1)

    @property
    def degenerate_modes(self) -> int:
        """The number that are thin or hold one value, and so gain without bound."""
        return int(np.count_nonzero(self.thin_modes | self.likelihood.floored_modes(self.point)))

    @cached_property
    def fitted(self) -> Forecasts:
        return forecasts_of(self.sample, self.residuals)

    @cached_property
    def held_out(self) -> Forecasts:
        return forecasts_of(self.sample, *self._halves)

    def ahead(self, steps: tuple[int, ...]) -> Floats:
        """Return the held-out squared errors (origins, steps) of forecasts so far ahead."""
        if steps not in self._ahead:
            self._ahead[steps] = squared_errors(self.sample, self._halves, steps)
        return self._ahead[steps]

    def lead_over(self, other: Refit, steps: tuple[int, ...] = NEAR) -> Lead:
        return lead_of(self.sample, self.ahead(steps), other.ahead(steps))

    @cached_property
    def _ahead(self) -> dict[tuple[int, ...], Floats]:
        return {}

    @cached_property
    def _halves(self) -> list[Residuals]:
        """Each half of the sample, under the fit of the other half."""
        half, found = self.sample.half[self.spans.first], []
        for own in (0, 1) if half.min() < half.max() else ():
            optimiser = Optimiser(self.likelihood, self.spans.select(half != own))
            point = optimiser.race(self.point[None], 1, _TOLERANCE)[0][0]
            found.append(Residuals(self.likelihood.estimate(point), self.spans.select(half == own)))
        return found


class Change(NamedTuple):
    """Another spec that is worth a try."""

    spec: Spec
    probe: Problem | None = None  # its refit also gets the regressors of `PROBES`
    afresh: bool = True  # it may bring other modes to light, so it needs starts of its own


@dataclass(frozen=True, eq=False)
class Comparison:
    """The refit of a change, beside that of the model that it would replace."""

    change: Change
    refit: Refit
    plain: Refit

    @property
    def added(self) -> int:
        """The number of parameters that the change adds."""
        return self.refit.likelihood.free_parameters - self.plain.likelihood.free_parameters

    @cached_property
    def fitted(self) -> Gain:
        return gain_over(self.refit.sample, self.refit.fitted, self.plain.fitted)

    @cached_property
    def held_out(self) -> Gain:
        return gain_over(self.refit.sample, self.refit.held_out, self.plain.held_out)

    @property
    def worth(self) -> float:
        """The gain on the fitted windows, less the price of the parameters."""
        return self.fitted.total - _PRICE * self.added

    @property
    def covers_its_price(self) -> bool:
        """Whether it gains enough for its parameters, and not by fitting a handful of windows."""
        return self.worth > _ENTRY and self.refit.thin_modes.sum() <= self.plain.thin_modes.sum()

    @property
    def pays(self) -> bool:
        """Whether it gains enough on the fitted windows to be scored on held-out ones."""
        return self.worth > _ENTRY and self.refit.degenerate_modes <= self.plain.degenerate_modes

    @cached_property
    def helps(self) -> bool:
        """Whether it forecasts held-out windows clearly better."""
        if not self.pays:
            return False
        gain = self.held_out
        if gain.rmse_ratio < _FAR_BETTER_RMSE:  # a few odd windows may then hide the density's gain
            return gain.log_score > -gain.stderr
        is_clear = gain.log_score > min(2 * gain.stderr, 0.5 * self.fitted.log_score)
        return is_clear and gain.log_score > 0 and gain.rmse_ratio < _WORSE_RMSE

    @property
    def is_sharper(self) -> bool:
        """Whether it helps, or gains so much that only forecasts further ahead should stop it."""
        return self.helps or (self.pays and self.held_out.log_score >= GROSS)

    @cached_property
    def does_as_well(self) -> bool:
        """Whether a smaller model forecasts held-out windows no worse."""
        if self.worth < -_ENTRY:
            return False
        gain = self.held_out
        return bool(gain.windows) and gain.is_within(1.0) and gain.rmse_ratio < _WORSE_RMSE


@dataclass
class Refitter:
    """Fits specs on a validation sample by the likelihood, whatever their method, and counts."""

    sample: ValidationSample
    allows: Callable[[Spec], bool] = lambda _: True
    adapt: Callable[[Spec], Spec] = lambda spec: spec  # what else a change entails
    count: int = 0
    work: float = 0.0  # of all the fits so far, as `work_of` counts it on a full sample
    _refits: dict[tuple[Spec, Refit | None], Refit | None] = field(default_factory=dict)

    def nearest(self, parameters: Parameters) -> Refit | None:
        """Return the maximum that is nearest to a model, or None if it cannot be fitted."""
        try:
            likelihood, spans = self._likelihood(parameters.spec)
            windows = likelihood.standard_regression(regression_of(spans, likelihood.spec))
            start = starting_points(likelihood, windows, [parameters])
            point = Optimiser(likelihood, spans).race(start, 4, _TOLERANCE)[0][0]
        except (InputError, np.linalg.LinAlgError):
            return None
        return Refit(self.sample, likelihood, spans, point)

    def compare(
        self, change: Change, plain: Refit, given: Problem | None = None
    ) -> Comparison | None:
        """Return None if the change cannot be fitted. `given` is a probe that `plain` has too."""
        spec = self.adapt(change.spec)
        if not (spec.is_feasible and self.allows(spec)):
            return None
        if probes := dict.fromkeys(filter(None, (given, change.probe))):
            names = tuple(name for probe in probes for name in PROBES[probe])
            spec = replace(spec, probes=names, intercept=True)
        refit = self.fit(spec, plain, change.afresh)
        return Comparison(change, refit, plain) if refit else None

    def fit(self, spec: Spec, parent: Refit | None, afresh: bool = True) -> Refit | None:
        """Fit a spec from what a related refit hands down and, if `afresh`, from other starts."""
        key = spec.by_likelihood(), parent
        if key not in self._refits:
            try:
                self._refits[key] = self._fit(spec, parent, afresh)
            except (InputError, np.linalg.LinAlgError):  # too few windows, or collinear terms
                self._refits[key] = None
        return self._refits[key]

    def refits(self) -> list[Refit]:
        return list(filter(None, self._refits.values()))

    def _fit(self, spec: Spec, parent: Refit | None, afresh: bool) -> Refit:
        self.count += 1
        likelihood, spans = self._likelihood(spec)
        if not spec.is_basic and is_collinear(likelihood):  # a run would refuse these terms
            raise InputError("The terms are collinear.")
        self.work += work_of(spec) * max(spans.windows, _RACE_WINDOWS) / VALIDATION_WINDOWS
        few = thinned(spans, _RACE_WINDOWS, spec.lags)
        points = _starts(likelihood, few, parent.residuals if parent else None, afresh)
        if len(points) > 1:
            racing = Optimiser(likelihood, few)
            finalists = racing.race(points, 1, _TOLERANCE)[0][:_FINALISTS]
            points = racing.race(finalists, 2, _TOLERANCE)[0]
        point = Optimiser(likelihood, spans).race(points[:1], 3, _TOLERANCE)[0][0]
        return Refit(self.sample, likelihood, spans, point)

    def _likelihood(self, spec: Spec) -> tuple[Likelihood, Spans]:
        spans = self.sample.spans_for(spec)
        likelihood, _ = likelihood_of(spans, spec.by_likelihood())
        require_windows(likelihood, spans.windows, _WINDOWS_PER_PARAMETER)
        return likelihood, spans


def _starts(likelihood: Likelihood, few: Spans, parent: Residuals | None, afresh: bool) -> Floats:
    spec = likelihood.spec
    windows = likelihood.standard_regression(regression_of(few, spec))
    if parent is None:
        return starting_points(likelihood, windows, count=8)
    modes, before = spec.modes, parent.spec
    relatives = [parent.parameters] * (
        (spec.transform, spec.has_levels) == (before.transform, before.has_levels)
    )
    is_new = modes > before.modes or spec.by_state > before.by_state or spec.form != before.form
    is_alike = modes == before.modes and spec.family == before.family and relatives
    if is_alike and not (is_new or afresh):
        return starting_points(likelihood, windows, relatives)
    labels = None
    if modes >= before.modes and spec.has_hidden_modes:
        rows, forecasts = few.owned_rows(), parent.forecasts
        labels = np.nan_to_num(parent.by_row(forecasts.after.argmax(axis=0)))[None, rows].astype(
            int
        )
        if modes > before.modes:  # the new mode takes the windows that one old mode forecasts worst
            is_poor = np.abs(parent.by_row(forecasts.score)[rows]) > 1
            labels = np.where(
                is_poor & (labels == np.arange(modes - 1)[:, None]), modes - 1, labels
            )
    return starting_points(likelihood, windows, relatives, labels, 8 if is_new else 6)


def work_of(spec: Spec) -> float:
    """Return the cost of fitting a spec, in fits of two modes with one lag and one input."""
    modes, family = spec.modes, spec.family
    is_exact = not hides_lags(spec, spec.noise.known_variance != 0 and not family.has_zeros)
    of_filter = modes**2 * max(len(family.spikes), 1) * (1 if is_exact else (1 + spec.na) ** 2)
    weights = modes * (spec.width + modes * len(spec.design.drivers))
    if family.has_zeros:
        of_filter, weights = of_filter + 20 * modes, weights + modes * spec.width
    return float((of_filter + weights) / 20 * np.sqrt((weights + modes**2) / 8))
