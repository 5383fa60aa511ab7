"""Step 2 of Algorithm 2: the line search for the noise's standard deviation."""

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.diagnostics import NoiseTrace
from sar_spark.model.findings import Finding, Problem, unreliable
from sar_spark.model.spec import Noise
from sar_spark.moments.least_squares import find_root
from sar_spark.moments.matrix import MatrixCurve

GRID = 61
SINGULAR = 1e-14  # an eigenvalue this small beside the largest is rounding

AT_BOUND = unreliable(Problem.SEARCH_AT_BOUND)
NEVER_SINGULAR = unreliable(Problem.NEVER_SINGULAR)


class NoiseSearch(NamedTuple):
    """The standard deviation that the search chose, and how it got there."""

    std: float  # in standard units
    findings: list[Finding]
    trace: NoiseTrace


def search_limits(noise: Noise, output_std: float, windows: int) -> Noise:
    """Return the noise with s_max and ε filled in. No noise can vary more than y does."""
    return noise._replace(
        max_std=min(noise.max_std or np.inf, output_std),
        threshold=noise.threshold or max(windows, 1) ** -0.5,
    )


def search_noise(curve: MatrixCurve, limits: Noise, scale: float) -> NoiseSearch:
    """Find the first s at which M̂ is singular or, failing that, the paper's first minimum below ε.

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
    trace = NoiseTrace(
        std=(grid * scale).tolist(),
        smallest_singular_value=np.abs(spectra).min(axis=1).tolist(),
        chosen=float(std * scale),
        max_std=float(limits.max_std),
        threshold=float(limits.threshold),
    )
    return NoiseSearch(float(std), findings, trace)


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
