"""Algorithm 2: the line search for the noise's standard deviation."""

from typing import Any, NamedTuple

import numpy as np

from sar_spark.algebra.least_squares import find_root
from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats
from sar_spark.model.estimate import Finding, Noise
from sar_spark.results import advice
from sar_spark.results.advice import advised

GRID = 61
SINGULAR = 1e-14  # an eigenvalue this small beside the largest is rounding


class NoiseSearch(NamedTuple):
    std: float  # in standard units
    findings: list[Finding]
    trace: dict[str, Any]  # in the units of y


class MatrixCurve(NamedTuple):
    """M̂ as a polynomial in the noise's standard deviation."""

    terms: Floats  # (powers, size, size)

    def at(self, std: float | Floats) -> Floats:
        powers = np.power.outer(std, np.arange(len(self.terms)))
        flat = powers @ self.terms.reshape(len(self.terms), -1)
        return flat.reshape(np.shape(std) + self.terms.shape[1:])

    def lowest(self, variance: float) -> float:
        """The smallest eigenvalue. It is nearly linear in the variance, which suits the secant."""
        return float(np.linalg.eigvalsh(self.at(max(variance, 0) ** 0.5))[0])

    def slope(self, std: float) -> float:
        """The derivative of the smallest eigenvalue."""
        vector = np.linalg.eigh(self.at(std))[1][:, 0]
        orders = np.arange(1, len(self.terms))
        return float(orders * std ** (orders - 1) @ (self.terms[1:] @ vector @ vector))


def search_limits(noise: Noise, output_std: float, windows: int) -> Noise:
    """The noise with s_max and ε filled in. No noise can vary more than y does."""
    for flag, value in ("--max-noise-std", noise.max_std), ("--threshold", noise.threshold):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{flag} must be greater than zero, not {value}.")
    return noise._replace(
        max_std=min(noise.max_std or np.inf, output_std),
        threshold=noise.threshold or max(windows, 1) ** -0.5,
    )


def search_noise(curve: MatrixCurve, limits: Noise, scale: float) -> NoiseSearch:
    """The first s at which M̂ is singular; failing that, the paper's first minimum below ε.

    M̂ is positive definite up to the true s, so the later zeros of its smallest singular value are
    false. `scale` is the standard unit of y, and `limits` comes from `search_limits`.
    """
    assert limits.max_std is not None and limits.threshold is not None
    grid = np.linspace(0, limits.max_std / scale, GRID)
    spectra = np.linalg.eigvalsh(curve.at(grid)).astype(float)
    crossed = np.flatnonzero(spectra[:, 0] <= SINGULAR * spectra[:, -1])
    findings: list[Finding] = []
    if not len(crossed):
        std, findings = _first_minimum(curve, grid, spectra[:, 0], limits.threshold)
    elif crossed[0] == 0:
        std = 0.0
    else:
        low, high = grid[crossed[0] - 1 : crossed[0] + 1] ** 2
        std = max(find_root(curve.lowest, low, high), 0) ** 0.5
    trace = {
        "std": (grid * scale).tolist(),
        "smallest_singular_value": np.abs(spectra).min(axis=1).tolist(),
        "chosen": float(std * scale),
        "max_std": float(limits.max_std),
        "threshold": float(limits.threshold),
    }
    return NoiseSearch(float(std), findings, trace)


AT_BOUND = Finding(
    "unreliable",
    advised(
        "The search for the noise ended at its upper bound.",
        advice.WIDER_SEARCH,
        advice.OTHER_NOISE,
        advice.LIKELIHOOD,
    ),
)
NEVER_SINGULAR = Finding(
    "unreliable",
    advised(
        "No noise level brings the moment matrix's smallest singular value under the threshold, "
        "so the model does not hold.",
        *advice.OTHER_STRUCTURE,
        advice.OWN_PAST,
        advice.LIKELIHOOD,
    ),
)


def _first_minimum(
    curve: MatrixCurve, grid: Floats, lowest: Floats, threshold: float
) -> tuple[float, list[Finding]]:
    rises_next = np.append(lowest[:-1] < lowest[1:], True)
    accepted = np.flatnonzero(rises_next & (lowest <= threshold))
    best = accepted[0] if len(accepted) else lowest.argmin()
    if best == len(grid) - 1:
        return grid[-1], [AT_BOUND]
    std = find_root(curve.slope, grid[best - 1], grid[best + 1]) if best else 0.0
    return std, [] if len(accepted) else [NEVER_SINGULAR]
