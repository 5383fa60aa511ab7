"""Standard errors that hold when the noise is not Gaussian."""

from __future__ import annotations

import numpy as np

from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.likelihood.logits import LogitMap, standardising
from sar_spark.likelihood.searching.optimiser import Optimum, positive
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Estimate, Tails, Weights
from sar_spark.model.units import Units


def covariance_at(optimum: Optimum) -> Floats:
    """The sandwich H⁻¹ (Σ score scoreᵀ) H⁻¹ of the point; parameters at a bound count as fixed.

    No variance is below that of H⁻¹: scores vanish at the fit where few windows inform a
    parameter, as with a rare input, and the sandwich alone would then claim certainty. With
    enough subjects the scores are theirs, and no variance is below what the stretches give either.
    """
    point, coordinates = optimum.point, optimum.coordinates
    inside = np.flatnonzero((point > coordinates.lower) & (point < coordinates.upper))
    block, scale = np.ix_(inside, inside), coordinates.stretch(point[None])[0, inside]
    information = positive(optimum.information[block])
    size = np.sqrt(information.diagonal())
    inverse = np.linalg.inv(information / np.outer(size, size)) * np.outer(
        scale / size, scale / size
    )
    sandwich = inverse @ optimum.sums.outer[0][block] @ inverse
    least = inverse.diagonal()
    if (subjects := optimum.sums.subjects).are_enough:
        least = np.maximum(least, sandwich.diagonal())
        sandwich = inverse @ subjects.outer()[block] @ inverse
    sandwich += np.diag(np.maximum(least - sandwich.diagonal(), 0.0))
    covariance = np.zeros((len(point), len(point)))
    covariance[block] = (sandwich + sandwich.T) / 2
    return covariance


def with_errors(estimate: Estimate, likelihood: Likelihood, covariance: Floats) -> Estimate:
    """The estimate with the errors, in the data's units, that the point's covariance gives it."""
    blocks, places = likelihood.blocks, likelihood.blocks.places

    def weights(old: Weights, term: LogitMap, place: slice, units: Units) -> Weights:
        jacobian = term.jacobian(standardising(units))
        variances = ((jacobian @ covariance[place, place]) * jacobian).sum(axis=-1)
        return Weights(old.value, np.sqrt(np.abs(variances)))

    own = covariance[places.coefficients, places.coefficients]
    if blocks.sharing is not None:
        own = blocks.sharing @ own @ blocks.sharing.T
    matrix = likelihood.coefficient_map.matrix
    mode = np.arange(len(own)).reshape(blocks.modes, blocks.width)
    estimate.covariance = matrix @ own[mode[:, :, None], mode[:, None]] @ matrix.T
    # A parameter that is fixed, or at its bound, has no error.
    errors = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.nan))
    if errors[blocks.noise] > 0:
        estimate.noise_stderr = float(errors[blocks.noise] * likelihood.units.scale[0] ** 2)
    if (driving := estimate.driving) and blocks.switching:
        found = weights(driving.weights, blocks.switching, places.weights, likelihood.driver_units)
        estimate.driving = driving._replace(weights=found)
    if (zeros := estimate.zero_weights) and blocks.zeros:
        units = likelihood.regressor_units
        estimate.zero_weights = weights(zeros, blocks.zeros, places.zero_weights, units)
    if estimate.tails:
        inverse, *spikes = errors[places.tails].tolist()
        estimate.tails_stderr = Tails(inverse * estimate.tails.degrees_of_freedom**2, *spikes)
    return estimate
