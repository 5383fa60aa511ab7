"""Tests for a mode that is missing, for switching that follows something, and for the form."""

from __future__ import annotations

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.residuals import Residuals, centred, standardised
from sar_spark.diagnostics.score_tests import Misfit, Scorer
from sar_spark.model.arrays import Floats
from sar_spark.model.design import OUTPUT
from sar_spark.model.findings import Finding, Problem, misspecified

_MIXED = 4  # regressors whose coefficients are tested for varying
_MEMORY = 10  # windows over which a hidden mode shows itself
_SUSPECT = 3.0  # standard deviations: under ten series can hardly show more
_SLIGHT = 0.003  # log score: almost any real recording bends that much
_ROUNDS = 3  # of two means


def more_modes(residuals: Residuals) -> Finding | None:
    """Test whether coefficients or variances vary within a mode, as if it were two.

    If the two alternate fast, errors grow with the regressors. If they last, so do the errors.
    """
    forecasts, one = residuals.forecasts, np.ones((1, residuals.windows))
    mixed = standardised(residuals.regressors[residuals.spec.design.varying][:_MIXED])
    upper = np.triu_indices(len(mixed))
    sizes = residuals.recently(forecasts.score.clip(-3, 3) ** 2 - 1, _MEMORY)
    terms = np.vstack([sizes, mixed, mixed[upper[0]] * mixed[upper[1]]])
    misfits = [Scorer(forecasts.by_variance, one).of(terms).of()]
    lasting = Misfit(0.0, 0)
    for weights in residuals.of_mean.weights:
        scores = weights * np.vstack([one, mixed])
        earlier = residuals.recently(scores, _MEMORY) * np.vstack([one, mixed])
        lasting = lasting.plus(Scorer(weights[None], np.vstack([one, mixed])).of(earlier).of())
    misfits += [lasting, shape_of(residuals)]
    if not (misfit := max(misfits, key=lambda found: found.z)).rejects:
        return None
    picture = pictures.by_tenth(forecasts.score**2 - 1, sizes)
    if misfit is misfits[0] and len(mixed):
        picture = pictures.by_tenth(forecasts.score**2 - 1, sizes + (mixed**2).sum(axis=0))
    return misspecified(Problem.MORE_MODES, misfit.gain / residuals.windows, picture)


def shape_of(residuals: Residuals) -> Misfit:
    """Test the skewness and the kurtosis of the normal scores, as Jarque and Bera do."""
    z = residuals.forecasts.score
    z = centred(z) / (z.std() + 1e-300)
    square = z * z
    skew, excess = (square * z).mean(), (square * square).mean() - 3
    # The kurtosis of a short series is far from normal, so it is discounted.
    discount = residuals.windows / (residuals.windows + 500)
    return Misfit(float(discount * residuals.windows * (skew**2 / 6 + excess**2 / 24)), 2)


def of_switching(residuals: Residuals) -> Scorer:
    """Return the scorer of drivers: what y teaches of the mode must not be foreseeable."""
    forecasts = residuals.forecasts
    fitted = np.vstack([forecasts.before, standardised(residuals.drivers)])
    return Scorer((forecasts.after - forecasts.before)[1:], fitted)


def switching(residuals: Residuals) -> Finding | None:
    """Test whether the switching follows y or an input, and name up to three drivers."""
    spec = residuals.spec
    inputs = range(1, 1 + len(spec.inputs))
    present = {(driver.column, driver.lag) for driver in spec.design.drivers}
    sources = [(OUTPUT, 1), *((column, lag) for column in inputs for lag in (0, 1))]
    sources += [(r.column, r.lag) for r in spec.design.regressors if r.term in ("a", "c")]
    if not (sources := [source for source in dict.fromkeys(sources) if source not in present]):
        return None
    terms = centred(
        np.vstack([residuals.lagged(residuals.spans.values[c], [lag]) for c, lag in sources])
    )
    scores = of_switching(residuals).of(terms)
    chosen, misfit = scores.forward()
    if not chosen:
        return None
    surprises = residuals.forecasts.after - residuals.forecasts.before
    surprise = surprises[np.abs(surprises @ terms[chosen[0]]).argmax()]
    picture = pictures.by_tenth(surprise, terms[chosen[0]])
    details = tuple(sources[place] for place in chosen)
    return misspecified(Problem.SWITCHING, misfit.gain / residuals.windows, picture, *details)


def form(residuals: Residuals) -> Finding | None:
    """Test whether y returns to a level of its mode's, which the lags do not carry on.

    The errors then follow the mode before or, if the modes have missed the levels, the side of the
    range on which y was.
    """
    before = [residuals.lagged(residuals.by_row(own), [1]) for own in residuals.forecasts.after[1:]]
    last = residuals.regressors[0]
    terms = np.vstack([np.ones(len(last)), *before, last > _between_clusters(last)])
    scores = residuals.of_mean.of(terms)
    misfit = scores.of().beyond(scores.of(0))
    if not misfit.rejects or misfit.gain < _SLIGHT * residuals.windows:
        return None
    picture = pictures.by_tenth(residuals.forecasts.score, last)
    return misspecified(Problem.FORM, misfit.gain / residuals.windows, picture)


def _between_clusters(values: Floats) -> float:
    """Return the cut of two means."""
    cut = values.mean()
    for _ in range(_ROUNDS):
        if (is_high := values > cut).any() and not is_high.all():
            cut = (values.mean(where=is_high) + values.mean(where=~is_high)) / 2
    return float(cut)


def first_mode(residuals: Residuals) -> Finding | None:
    """Test whether the series start as the stationary probabilities say, by Wilks's G."""
    spans, forecasts = residuals.spans, residuals.forecasts
    opens = spans.opens & (spans.first == spans.start + residuals.spec.lags)
    if residuals.parameters.initial is not None or not opens.any():
        return None
    firsts = (np.cumsum(spans.sizes) - spans.sizes)[opens]
    seen, expected = (
        own[:, firsts].mean(axis=1) + 1e-300 for own in (forecasts.after, forecasts.before)
    )
    misfit = Misfit(float(2 * len(firsts) * seen @ np.log(seen / expected)), len(seen) - 1)
    if misfit.z < _SUSPECT:
        return None
    shares = [float(own[(seen - expected).argmax()]) for own in (seen, expected)]
    return misspecified(
        Problem.FIRST_MODE, misfit.gain / residuals.windows, pictures.pair(*shares), *shares
    )
