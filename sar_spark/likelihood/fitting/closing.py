"""Sums up a person's windows as a `Quadratic`, so that later fits need only those that follow."""

from __future__ import annotations

import numpy as np

from sar_spark.likelihood.fitting.estimate import count_switches
from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.likelihood.optimising.optimiser import in_lanes, offsets_at, positive, stretch_for
from sar_spark.likelihood.quadratic import Quadratic, along, stretch_at
from sar_spark.model.arrays import Floats
from sar_spark.model.spans import Spans

# With fewer windows the likelihood is too far from a quadratic.
_WINDOWS_PER_PARAMETER = 80
_NUDGE = 1e-6


def are_enough(likelihood: Likelihood, windows: int) -> bool:
    return windows >= _WINDOWS_PER_PARAMETER * likelihood.free_parameters


def close(likelihood: Likelihood, spans: Spans, point: Floats) -> Quadratic:
    """The spans and the likelihood's own past, about a point near their maximum."""
    blocks, earlier, points = likelihood.blocks, likelihood.past, point[None].copy()
    counted = count_switches(spans, blocks.modes, earlier)
    offset = earlier.offset if earlier else offsets_at(blocks, points, spans.windows)[0]
    offset = np.where(np.arange(blocks.size) < blocks.first_variance, np.nan, offset)
    rows = likelihood.filter(in_lanes(spans, likelihood.spec.lags))
    sums = likelihood.data_sums(rows, points, stretch_for(spans.windows))

    stretch, free = stretch_at(point, offset), np.less(*likelihood.bounds)
    steps = np.full(blocks.size, _NUDGE)
    steps[blocks.places.coefficients] *= 10 * np.sqrt(offset[blocks.noise])
    moved = point + np.diag(steps * stretch)[free]
    around, gradient = likelihood.data_sums(rows, moved), sums.gradient[0] * stretch
    change = (gradient - around.gradient * stretch_at(moved, offset))[:, free] / steps[free, None]
    information, slope = np.zeros((blocks.size,) * 2), np.zeros((sums.flows.size, blocks.size))
    information[np.ix_(free, free)] = positive((change + change.T) / 2)
    slope[:, free] = (around.flows - sums.flows).T / steps[free]
    usual, scatter = along(point, offset), 0.0
    if earlier:
        new = spans.windows / counted.windows
        scatter = earlier.scatter + new * (earlier.strain(usual) - earlier.scatter)
        usual = earlier.usual_point + new * (usual - earlier.usual_point)
    return Quadratic(
        counted.windows,
        earlier.first_windows if earlier else counted.windows,
        usual,
        scatter,
        counted.switches,
        point,
        offset,
        float(sums.log_density[0]),
        gradient,
        information,
        sums.outer[0] * np.outer(stretch, stretch),
        sums.flows[0],
        slope,
    )
