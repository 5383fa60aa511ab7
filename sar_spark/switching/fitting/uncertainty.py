"""Standard errors that hold when the noise is not Gaussian."""

from __future__ import annotations

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.switching.fitting.optimiser import Summit, positive
from sar_spark.switching.likelihood import Problem


def covariance_at(summit: Summit) -> Floats:
    """The sandwich H⁻¹ (Σ score scoreᵀ) H⁻¹ of the point; parameters at a bound count as fixed.

    No variance is below that of H⁻¹: scores vanish at the fit where few windows inform a
    parameter, as with a rare input, and the sandwich alone would then claim certainty.
    """
    point, chart = summit.point, summit.chart
    inside = np.flatnonzero((point > chart.lower) & (point < chart.upper))
    block, scale = np.ix_(inside, inside), chart.stretch(point[None])[0, inside]
    information = positive(summit.information[block])
    size = np.sqrt(information.diagonal())
    inverse = np.linalg.inv(information / np.outer(size, size)) * np.outer(
        scale / size, scale / size
    )
    sandwich = inverse @ summit.sums.outer[0][block] @ inverse
    sandwich += np.diag(np.maximum(inverse.diagonal() - sandwich.diagonal(), 0.0))
    covariance = np.zeros((len(point), len(point)))
    covariance[block] = (sandwich + sandwich.T) / 2
    return covariance


def coefficient_covariance(problem: Problem, covariance: Floats) -> Floats:
    """(modes, width, width) in the data's units."""
    modes, width = problem.layout.modes, problem.layout.width
    matrix, _ = problem.coefficient_map
    own = np.arange(modes * width).reshape(modes, width)
    return matrix @ covariance[own[:, :, None], own[:, None]] @ matrix.T


def noise_stderr(problem: Problem, covariance: Floats) -> float | None:
    """None where the noise variance is fixed or at its bound."""
    variance = covariance[problem.layout.noise, problem.layout.noise]
    return float(np.sqrt(variance) * problem.units.scale[0] ** 2) if variance > 0 else None
