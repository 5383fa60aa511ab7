"""Standard errors that hold when the noise is not Gaussian."""

from __future__ import annotations

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.switching.fitting.optimiser import Optimum, positive
from sar_spark.switching.likelihood import Likelihood


def covariance_at(optimum: Optimum) -> Floats:
    """The sandwich H⁻¹ (Σ score scoreᵀ) H⁻¹ of the point; parameters at a bound count as fixed.

    No variance is below that of H⁻¹: scores vanish at the fit where few windows inform a
    parameter, as with a rare input, and the sandwich alone would then claim certainty.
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
    sandwich += np.diag(np.maximum(inverse.diagonal() - sandwich.diagonal(), 0.0))
    covariance = np.zeros((len(point), len(point)))
    covariance[block] = (sandwich + sandwich.T) / 2
    return covariance


def coefficient_covariance(likelihood: Likelihood, covariance: Floats) -> Floats:
    """(modes, width, width) in the data's units."""
    modes, width = likelihood.blocks.modes, likelihood.blocks.width
    matrix = likelihood.coefficient_map.matrix
    own = np.arange(modes * width).reshape(modes, width)
    return matrix @ covariance[own[:, :, None], own[:, None]] @ matrix.T


def noise_stderr(likelihood: Likelihood, covariance: Floats) -> float | None:
    """None where the noise variance is fixed or at its bound."""
    variance = covariance[likelihood.blocks.noise, likelihood.blocks.noise]
    return float(np.sqrt(variance) * likelihood.units.scale[0] ** 2) if variance > 0 else None
