"""Tests for a mode that is missing, and for switching that follows something."""

from __future__ import annotations

import numpy as np

from sar_spark.diagnostics import pictures
from sar_spark.diagnostics.residuals import Residuals, centred, standardised
from sar_spark.diagnostics.score_tests import Misfit, Scorer
from sar_spark.model.design import OUTPUT
from sar_spark.model.symptoms import Ailment, Symptom

_MIXED = 4  # regressors whose coefficients are tested for varying
_MEMORY = 10  # windows over which a hidden mode shows itself


def more_modes(left: Residuals) -> Symptom | None:
    """Within two modes that pass for one, the coefficients and the variance seem to vary.

    If the two alternate fast, errors grow with the regressors. If they last, so do the errors.
    """
    if left.spans.known is not None:
        return None
    forecasts, one = left.forecasts, np.ones((1, left.windows))
    mixed = standardised(left.regressors[left.structure.design.varying][:_MIXED])
    upper = np.triu_indices(len(mixed))
    sizes = left.recently(forecasts.score.clip(-3, 3) ** 2 - 1, _MEMORY)
    terms = np.vstack([sizes, mixed, mixed[upper[0]] * mixed[upper[1]]])
    misfits = [Scorer(forecasts.by_variance, one).of(terms).of()]
    lasting = Misfit(0.0, 0)
    for weights in left.of_mean.weights:
        scores = weights * np.vstack([one, mixed])
        earlier = left.recently(scores, _MEMORY) * np.vstack([one, mixed])
        lasting = lasting.plus(Scorer(weights[None], np.vstack([one, mixed])).of(earlier).of())
    misfits += [lasting, shape_of(left)]
    if not (misfit := max(misfits, key=lambda found: found.z)).rejects:
        return None
    picture = pictures.by_tenth(forecasts.score**2 - 1, sizes)
    if misfit is misfits[0] and len(mixed):
        picture = pictures.by_tenth(forecasts.score**2 - 1, sizes + (mixed**2).sum(axis=0))
    return Symptom(Ailment.MORE_MODES, misfit.gain / left.windows, picture)


def shape_of(left: Residuals) -> Misfit:
    """The skewness and the kurtosis of the normal scores, as in Jarque and Bera's test."""
    z = left.forecasts.score
    z = centred(z) / (z.std() + 1e-300)
    square = z * z
    skew, excess = (square * z).mean(), (square * square).mean() - 3
    # The kurtosis of a short series is far from normal, so it is discounted.
    discount = left.windows / (left.windows + 500)
    return Misfit(float(discount * left.windows * (skew**2 / 6 + excess**2 / 24)), 2)


def of_switching(left: Residuals) -> Scorer:
    """Tests a driver: what y teaches of the mode must not have been foreseeable."""
    forecasts = left.forecasts
    fitted = np.vstack([forecasts.before, standardised(left.drivers)])
    return Scorer((forecasts.after - forecasts.before)[1:], fitted)


def switching(left: Residuals) -> Symptom | None:
    structure = left.structure
    if not left.has_hidden_modes:
        return None
    inputs = range(1, 1 + structure.inputs)
    present = {(driver.column, driver.lag) for driver in structure.design.drivers}
    sources = [(OUTPUT, 1), *((column, lag) for column in inputs for lag in (0, 1))]
    sources += [(r.column, r.lag) for r in structure.design.regressors if r.term in ("a", "c")]
    if not (sources := [source for source in dict.fromkeys(sources) if source not in present]):
        return None
    terms = centred(np.vstack([left.lagged(left.spans.values[c], [lag]) for c, lag in sources]))
    scores = of_switching(left).of(terms)
    chosen, misfit = scores.forward()
    if not chosen:
        return None
    surprises = left.forecasts.after - left.forecasts.before
    surprise = surprises[np.abs(surprises @ terms[chosen[0]]).argmax()]
    picture = pictures.by_tenth(surprise, terms[chosen[0]])
    details = tuple(sources[place] for place in chosen)
    return Symptom(Ailment.SWITCHING, misfit.gain / left.windows, picture, details)
