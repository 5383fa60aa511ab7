"""How an estimate compares with simpler models, and what autocorrelation its residuals keep."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sar_spark.likelihood.decode import Score, prepare, score
from sar_spark.likelihood.filters import layout
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.fitting.checks import gain_findings
from sar_spark.likelihood.fitting.estimate import log_likelihood_at
from sar_spark.likelihood.likelihood import Likelihood, likelihood_of
from sar_spark.likelihood.optimising.optimiser import Optimiser, Optimum
from sar_spark.likelihood.optimising.starts import own_starts, regress, without_each_mode
from sar_spark.likelihood.regression import Regression
from sar_spark.model.arrays import Floats
from sar_spark.model.design import OUTPUT
from sar_spark.model.diagnostics import Diagnostics, LinearComparison
from sar_spark.model.findings import Finding
from sar_spark.model.parameters import Parameters
from sar_spark.model.spans import Spans, scattered
from sar_spark.model.spec import Noise, Spec

_SUBSAMPLE = 2**12  # windows
_LOOSE = 0.1  # log-likelihood left to gain, for a rival on the subsample
_AMPLY = 2.0  # times the gain that is needed
_LAGS = 24
_ENOUGH = 0.02  # log-likelihood left to gain, for a rival


def against_simpler(
    optimiser: Optimiser, optimum: Optimum, few: Regression, y: Floats
) -> tuple[LinearComparison, list[Finding]]:
    """Compare a maximum with white noise, one linear model and one mode fewer, on its own windows.

    `few` are some of those windows, in standard units, and `y` is the output at all of them.
    """
    likelihood, spans = optimiser.likelihood, optimiser.filter.spans
    windows, sums = optimiser.windows, optimum.sums
    log_density = log_likelihood_at(likelihood, optimum, windows)
    linear = linear_score(likelihood, spans, few)
    own = Score(windows, float(sums.squared_error[0] * likelihood.units.scale[0] ** 2), log_density)
    white = white_score(likelihood, spans, y)

    def gains(modes: int, needed: float) -> bool:
        if modes == 1:
            return log_density - linear.log_density >= needed
        return _gains_over_fewer(optimiser, optimum, likelihood.with_modes(modes), needed)

    findings = gain_findings(likelihood, windows, log_density - white, gains)
    return compare(own, linear, spans), findings


def _gains_over_fewer(
    optimiser: Optimiser, optimum: Optimum, smaller: Likelihood, needed: float
) -> bool:
    """Return whether the maximum beats the best model of one mode fewer by `needed`.

    A mode that amply gains that much on a subsample needs no more of the windows.
    """
    likelihood, spans = optimiser.likelihood, optimiser.filter.spans
    points = without_each_mode(smaller, likelihood.blocks.parameters(optimum.point))
    if optimiser.windows > 2 * _SUBSAMPLE:
        part = scattered(spans, _SUBSAMPLE, likelihood.spec.lags)
        own = Optimiser(likelihood, part).evaluate(optimum.point[None].copy())[0][0]
        if own - Optimiser(smaller, part).race(points, 2, _LOOSE)[1][0] >= _AMPLY * needed:
            return True
    rival = Optimiser(smaller, spans)
    best = rival.race(rival.finalists(points)[:1], rounds=2)[1][0]
    return bool(optimum.sums.log_density[0] - best >= needed)


def linear_score(likelihood: Likelihood, spans: Spans, windows: Regression) -> Score:
    """Return the score of the best one-mode model, which starts from these standard windows."""
    single = likelihood.with_modes(1)
    is_exact = single.spec.family.is_gaussian and not single.spec.rounding.is_coarse
    if is_exact and single.fixed_noise == 0 and len(windows.y) == spans.windows:
        found = _least_squares_score(single, windows)
        found.log_density += _log_slope(single.spec, spans.values[OUTPUT, spans.owned_rows()])
        return found
    optimiser = Optimiser(single, spans)
    start = own_starts(single, windows._replace(known=None), 1)
    sums = optimiser.filter.sums(single.tables(optimiser.race(start, tolerance=_ENOUGH)[0])[0])
    log_density = likelihood.log_score(sums.log_density[0], optimiser.windows) * optimiser.windows
    squared_error = float(sums.squared_error[0] * likelihood.units.scale[0] ** 2)
    return Score(optimiser.windows, squared_error, log_density)


def _least_squares_score(likelihood: Likelihood, windows: Regression) -> Score:
    """Return the score of least squares, which is the best one-mode model if y has no noise."""
    count = len(windows.y)
    residuals = windows.y - regress(windows, np.ones((1, count)))[0][0] @ windows.regressors
    squares = float(residuals @ residuals)
    variance = max(squares / count, likelihood.floor)
    log_density = -0.5 * (count * np.log(2 * np.pi * variance) + squares / variance)
    log_density = likelihood.log_score(log_density, count) * count
    return Score(count, float(squares * likelihood.units.scale[0] ** 2), log_density)


def white_score(likelihood: Likelihood, spans: Spans, y: Floats) -> float:
    """Return the log-likelihood of y, at every window, as independent draws from the family."""
    spec = likelihood.spec
    if spec.family.is_gaussian:
        return float(-0.5 * len(y) * np.log(2 * np.pi * np.e * y.var())) + _log_slope(spec, y)
    alone = spans._replace(values=spans.values[:1], start=spans.first, known=None)
    white, windows = likelihood_of(
        alone, Spec(1, 0, 0, (), True, family=spec.family, rounding=spec.rounding)
    )
    return linear_score(white, alone, white.standard_regression(windows)).log_density


def _log_slope(spec: Spec, y: Floats) -> float:
    """Return what takes a Gaussian log-likelihood to y's own units, as the filter's is."""
    return float(spec.rounding.log_slope(y, has_zeros=False).sum())


def compare(own: Score, linear: Score, spans: Spans) -> LinearComparison:
    """Return the comparison of a model's score on the spans with that of the linear model."""
    return LinearComparison(
        log_score=own.log_density / own.windows,
        linear_log_score=linear.log_density / linear.windows,
        rmse=(own.squared_error / own.windows) ** 0.5,
        linear_rmse=(linear.squared_error / linear.windows) ** 0.5,
        windows=own.windows,
        last_value_rmse=_last_value_rmse(spans),
    )


def _last_value_rmse(spans: Spans) -> float:
    """Return the RMSE of forecasting that y stays as it is, where the last value is known."""
    rows = spans._replace(first=np.maximum(spans.first, spans.start + 1)).owned_rows()
    changes = spans.values[OUTPUT, rows] - spans.values[OUTPUT, rows - 1]
    changes = changes[np.isfinite(changes)]
    return float(np.sqrt(np.mean(changes**2))) if len(changes) else np.nan


def residual_autocorrelation(parameters: Parameters, spans: Spans) -> list[float]:
    """Return the autocorrelation of the standardised one-step residuals, from lag 1.

    It has as many lags as the spans are long enough for, up to `_LAGS`.
    """
    plan, table = prepare(parameters, spans)
    trace = Filter(spans, plan).trace(table, spans, smooth=False)
    residuals = trace[:, layout.ERROR] / np.sqrt(np.maximum(trace[:, layout.VARIANCE], 1e-300))
    lengths = spans.stop - spans.first
    lags = int(min(_LAGS, lengths.max() - 1))
    # Zeros between the spans keep any product from crossing a gap.
    spaced: Floats = np.zeros((lengths + lags).sum())
    shift = np.cumsum(lengths + lags) - lags - spans.stop
    positions = spans.owned_rows() + np.repeat(shift, spans.sizes)
    spaced[positions] = residuals - residuals.mean()
    total = spaced @ spaced
    if not 0 < total < np.inf:
        return [0.0] * lags
    return [float(spaced[lag:] @ spaced[:-lag] / total) for lag in range(1, lags + 1)]


def describe(parameters: Parameters, sample: Spans) -> Diagnostics:
    """Return the `against_linear` and `residual_autocorrelation` diagnostics of any model."""
    likelihood, windows = likelihood_of(sample, replace(parameters.spec, noise=Noise()))
    linear = linear_score(likelihood, sample, likelihood.standard_regression(windows))
    return Diagnostics(
        against_linear=compare(score(parameters, sample), linear, sample),
        residual_autocorrelation=residual_autocorrelation(parameters, sample),
    )
