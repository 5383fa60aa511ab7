"""Tests for a term that the modes' equations lack."""

from __future__ import annotations

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.residuals import Residuals, centred, standardised
from sar_spark.diagnostics.score_tests import Misfit, Scorer
from sar_spark.diagnostics.validation import Bench
from sar_spark.model.arrays import Floats
from sar_spark.model.design import MAX_LAGS, OUTPUT
from sar_spark.model.symptoms import Ailment, Symptom

_MORE_LAGS = 6  # of y, beyond the model's
_ENOUGH = 0.5  # of what all of those promise
_MASKED = 3.0  # times the gain that the mean promises, from which the size names the lag
_BENT = 4  # regressors whose squares and cubes are tested


def intercept(left: Residuals) -> Symptom | None:
    if left.structure.intercept:
        return None
    misfit, forecasts = left.of_mean.of(np.ones((1, left.windows))).of(), left.forecasts
    if not misfit.rejects:
        return None
    picture = pictures.by_tenth(forecasts.score, left.y - forecasts.error)
    return Symptom(Ailment.INTERCEPT, misfit.gain / left.windows, picture)


def output_lags(left: Residuals) -> Symptom | None:
    """Too few lags, and coloured noise of either kind, leave errors that follow earlier ones."""
    na, scores = left.structure.na, left.forecasts.score
    lags = range(na + 1, min(na + _MORE_LAGS, MAX_LAGS) + 1)
    own = left.of_mean.of(left.lagged(left.spans.values[OUTPUT], lags))
    earlier = left.lagged(left.by_row(scores), range(1, _MORE_LAGS + 1))
    nested = [own.of(slice(count)) for count in range(1, len(lags) + 1)]
    misfit = max(*nested, left.of_mean.of(earlier).of(), Misfit(), key=lambda found: found.z)
    if not misfit.rejects:
        return None
    most = max((found.gain for found in nested if found.rejects), default=0.0)
    more = next((n for n, found in enumerate(nested, 1) if found.gain >= _ENOUGH * most), 1)
    picture = pictures.correlations(scores, earlier, range(1, _MORE_LAGS + 1))
    return Symptom(Ailment.OUTPUT_LAGS, misfit.gain / left.windows, picture, (na + more,))


def input_lags(left: Residuals, reach: int = MAX_LAGS) -> Symptom | None:
    """`reach` is the number of lags that are tested beyond the model's."""
    design, found = left.structure.design, []
    for column in range(1, 1 + design.inputs):
        fitted = design.lag[design.of_input(column - 1)].tolist()
        lags = [lag for lag in range(min(fitted[-1] + reach, MAX_LAGS) + 1) if lag not in fitted]
        terms = left.lagged(left.spans.values[column], lags)
        (place, misfit), scores = left.of_mean.strongest(terms), left.forecasts.score
        if masked := _masked(left, terms, misfit):
            (place, misfit), scores, terms = masked, scores**2, terms**2
        if misfit.rejects:
            picture = pictures.correlations(scores, terms, lags)
            gain = misfit.gain / left.windows
            found.append(Symptom(Ailment.INPUT_LAGS, gain, picture, (column, lags[place])))
    return max(found, key=lambda symptom: symptom.gain, default=None)


def _masked(left: Residuals, terms: Floats, plain: Misfit) -> tuple[int, Misfit] | None:
    """A term whose sign differs between modes that switch fast shows only in the errors' size."""
    if not left.has_hidden_modes:
        return None
    place, misfit = left.of_size.strongest(standardised(terms) ** 2)
    is_plainer = plain.rejects and misfit.gain < _MASKED * plain.gain
    return (place, misfit) if misfit.rejects and not is_plainer else None


def curve(left: Residuals) -> Symptom | None:
    bent = standardised(left.regressors[left.structure.design.varying][:_BENT])
    misfit = left.of_mean.of(centred(np.vstack([bent * bent, bent * bent * bent]))).of()
    if not (len(bent) and misfit.rejects):
        return None
    picture = pictures.by_tenth(left.forecasts.score, left.y - left.forecasts.error)
    return Symptom(Ailment.CURVE, misfit.gain / left.windows, picture)


def people(left: Residuals, bench: Bench) -> Symptom | None:
    if bench.people < 2:
        return None
    levels = bench.levels[:, left.rows]
    misfit = _beside(left, levels, np.ones((1, left.windows)))
    if not misfit.rejects:
        return None
    picture = pictures.by_tenth(left.forecasts.score, levels[0])
    return Symptom(Ailment.PEOPLE, misfit.gain / left.windows, picture)


def trend(left: Residuals, bench: Bench) -> Symptom | None:
    drift, given = bench.drift[:, left.rows], np.ones((1, left.windows))
    if bench.people > 1:
        given = np.vstack([given, centred(bench.levels[:, left.rows])])
    misfit = _beside(left, drift, given)
    if not misfit.rejects:
        return None
    picture = pictures.by_tenth(left.forecasts.score, drift[0])
    return Symptom(Ailment.TREND, misfit.gain / left.windows, picture)


def personal_gain(left: Residuals, bench: Bench) -> float:
    """The log score that each subject's own coefficients and variances promise."""
    person, spread = (
        bench.person[left.rows],
        Scorer(left.forecasts.by_variance, np.ones((1, left.windows))),
    )
    return left.of_mean.by_group(person).plus(spread.by_group(person)).gain / left.windows


def _beside(left: Residuals, terms: Floats, given: Floats) -> Misfit:
    """What the terms add to some that another test covers."""
    scores = left.of_mean.of(np.vstack([given, centred(terms)]))
    return scores.of().beyond(scores.of(slice(len(given))))
