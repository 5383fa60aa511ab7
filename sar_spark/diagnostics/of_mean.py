"""Tests for a term that the modes' equations lack."""

from __future__ import annotations

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.residuals import Residuals, centred, standardised
from sar_spark.diagnostics.score_tests import Misfit, Scorer
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.model.arrays import Floats
from sar_spark.model.design import OUTPUT
from sar_spark.model.findings import Finding, Problem, misspecified
from sar_spark.model.spec import MAX_LAGS

_MORE_LAGS = 6  # of y, beyond the model's
_ENOUGH = 0.5  # of what all of those promise
_MASKED = 3.0  # times the gain that the mean promises, from which the size names the lag
_LEADS = 1, 2
_BENT = 4  # regressors whose squares and cubes are tested


def intercept(residuals: Residuals) -> Finding | None:
    """Test whether the forecasts are off by a constant."""
    misfit, forecasts = (
        residuals.of_mean.of(np.ones((1, residuals.windows))).of(),
        residuals.forecasts,
    )
    if not misfit.rejects:
        return None
    picture = pictures.by_tenth(forecasts.score, residuals.y - forecasts.error)
    return misspecified(Problem.INTERCEPT, misfit.gain / residuals.windows, picture)


def output_lags(residuals: Residuals) -> Finding | None:
    """Test whether errors follow earlier ones, as they do with too few lags or coloured noise."""
    na, scores = residuals.spec.na, residuals.forecasts.score
    lags = range(na + 1, min(na + _MORE_LAGS, MAX_LAGS) + 1)
    own = residuals.of_mean.of(residuals.lagged(residuals.spans.values[OUTPUT], lags))
    earlier = residuals.lagged(residuals.by_row(scores), range(1, _MORE_LAGS + 1))
    nested = [own.of(slice(count)) for count in range(1, len(lags) + 1)]
    misfit = max(*nested, residuals.of_mean.of(earlier).of(), Misfit(), key=lambda found: found.z)
    if not misfit.rejects:
        return None
    most = max((found.gain for found in nested if found.rejects), default=0.0)
    more = next((n for n, found in enumerate(nested, 1) if found.gain >= _ENOUGH * most), 1)
    picture = pictures.correlations(scores, earlier, range(1, _MORE_LAGS + 1))
    return misspecified(Problem.OUTPUT_LAGS, misfit.gain / residuals.windows, picture, na + more)


def input_lags(residuals: Residuals, reach: int = MAX_LAGS) -> Finding | None:
    """Test each input at the lags that the model leaves out, up to `reach` beyond its own."""
    spec, found = residuals.spec, []
    for column, delay in enumerate(spec.first_lags, 1):
        fitted = range(delay, delay + dict(spec.memories).get(spec.names[column], spec.nc))
        lags = [lag for lag in range(min(fitted[-1] + reach, MAX_LAGS) + 1) if lag not in fitted]
        terms = residuals.lagged(residuals.spans.values[column], lags)
        (place, misfit), scores = residuals.of_mean.strongest(terms), residuals.forecasts.score
        if masked := _masked(residuals, terms, misfit):
            (place, misfit), scores, terms = masked, scores**2, terms**2
        if misfit.rejects:
            picture = pictures.correlations(scores, terms, lags)
            gain = misfit.gain / residuals.windows
            found.append(misspecified(Problem.INPUT_LAGS, gain, picture, column, lags[place]))
    return max(found, key=lambda finding: finding.gain, default=None)


def input_leads(residuals: Residuals, sample: ValidationSample) -> Finding | None:
    """Test whether the errors foretell an input that seems to act in the same sample.

    One that is noisy, or that follows y, passes for such an input.
    """
    later = np.minimum(residuals.rows + np.array(_LEADS)[:, None], len(sample.age) - 1)
    follows = sample.age[later] - sample.age[residuals.rows] == np.array(_LEADS)[:, None]
    for column in (column for column, lag in enumerate(residuals.spec.first_lags, 1) if not lag):
        values = residuals.spans.values[column]
        now = values[residuals.rows]
        terms = centred(np.where(follows & np.isfinite(values[later]), values[later], now))
        if (misfit := residuals.of_mean.of(terms).of()).rejects:
            picture = pictures.correlations(residuals.forecasts.score, terms, _LEADS)
            return misspecified(Problem.INPUT_LEADS, misfit.gain / len(now), picture, column)
    return None


def _masked(residuals: Residuals, terms: Floats, plain: Misfit) -> tuple[int, Misfit] | None:
    """Find a term that shows only in the errors' size, since its sign differs between modes."""
    if not residuals.spec.has_hidden_modes:
        return None
    place, misfit = residuals.of_size.strongest(standardised(terms) ** 2)
    is_plainer = plain.rejects and misfit.gain < _MASKED * plain.gain
    return (place, misfit) if misfit.rejects and not is_plainer else None


def curve(residuals: Residuals) -> Finding | None:
    """Test the squares and the cubes of the first regressors."""
    bent = standardised(residuals.regressors[residuals.spec.design.varying][:_BENT])
    misfit = residuals.of_mean.of(centred(np.vstack([bent * bent, bent * bent * bent]))).of()
    if not (len(bent) and misfit.rejects):
        return None
    picture = pictures.by_tenth(residuals.forecasts.score, residuals.y - residuals.forecasts.error)
    return misspecified(Problem.CURVE, misfit.gain / residuals.windows, picture)


def people(residuals: Residuals, sample: ValidationSample) -> Finding | None:
    """Test whether each subject has a level of its own."""
    levels = sample.levels[:, residuals.rows]
    misfit = _beside(residuals, levels, np.ones((1, residuals.windows)))
    if not misfit.rejects:
        return None
    picture = pictures.by_tenth(residuals.forecasts.score, levels[0])
    return misspecified(Problem.PEOPLE, misfit.gain / residuals.windows, picture)


def trend(residuals: Residuals, sample: ValidationSample) -> Finding | None:
    """Test whether the level drifts, beyond any difference between subjects."""
    drift, given = sample.drift[:, residuals.rows], np.ones((1, residuals.windows))
    if sample.people > 1:
        given = np.vstack([given, centred(sample.levels[:, residuals.rows])])
    misfit = _beside(residuals, drift, given)
    if not misfit.rejects:
        return None
    picture = pictures.by_tenth(residuals.forecasts.score, drift[0])
    return misspecified(Problem.TREND, misfit.gain / residuals.windows, picture)


def personal_misfit(residuals: Residuals, sample: ValidationSample) -> Misfit:
    """Test whether each subject has coefficients and variances of its own."""
    person = sample.person[residuals.rows]
    spread = Scorer(residuals.forecasts.by_variance, np.ones((1, residuals.windows)))
    return residuals.of_mean.by_group(person).plus(spread.by_group(person))


def _beside(residuals: Residuals, terms: Floats, given: Floats) -> Misfit:
    """Return what the terms add to some that another test covers."""
    scores = residuals.of_mean.of(np.vstack([given, centred(terms)]))
    return scores.of().beyond(scores.of(slice(len(given))))
