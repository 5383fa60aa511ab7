"""Where a forecast starts from, and what it returns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.decode import prepare
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.filters.packing import chunks
from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans


class Forecast(NamedTuple):
    mean: Floats  # (spans, steps)
    std: Floats
    lower: Floats
    upper: Floats
    probability: Floats  # (spans, steps, modes)


class Outlook(NamedTuple):
    """The filter's belief after each span's last row, and the columns around that row."""

    probability: Floats  # (spans, modes)
    mean: Floats  # (spans, modes, hidden), of the latest x; none where y shows them
    covariance: Floats  # (spans, modes, hidden, hidden)
    timeline: Floats  # (spans, columns, lags + steps), with NaN for what is not known
    usual: tuple[Floats, Floats]  # (spans, columns): the mean and variance of such a value
    modes: Integers  # (spans, steps), negative where not known


def outlook_of(estimate: Estimate, spans: Spans, future: Floats, modes: Integers) -> Outlook:
    structure, (plan, table) = estimate.structure, prepare(estimate, spans)
    last, hidden = spans.stop - 1, plan.design.hidden
    parts = chunks(spans._replace(first=last))
    states = np.concatenate([Filter(part, plan).states(table) for part in parts])
    states = np.broadcast_to(states, (len(last), structure.modes, states.shape[2]))
    probability = states[:, :, 0]
    if spans.known is not None:
        probability = np.eye(structure.modes)[spans.known[last]]
    # With no noise, the last window's lags are exact, whether or not a gap came before.
    kept = hidden if estimate.noise_variance > 0 or estimate.tails else 0
    covariance = states[:, :, 1 + hidden :].reshape(*probability.shape, hidden, hidden)
    past = spans.values[:, spans.stop[:, None] + np.arange(-structure.lags, 0)].swapaxes(0, 1)
    ahead = np.concatenate([np.full_like(modes[:, None], np.nan, float), future], axis=1)
    timeline = np.concatenate([past, ahead], axis=2)
    timeline[np.isinf(timeline)] = np.nan
    belief = probability, states[:, :, 1 : 1 + kept], covariance[:, :, :kept, :kept]
    return Outlook(*belief, timeline, _usual_values(estimate, spans), modes)


def _usual_values(estimate: Estimate, spans: Spans) -> tuple[Floats, Floats]:
    """Those of the fit or, where the estimate does not hold them, of each span."""
    mean, variance = (np.tile(part, (len(spans.first), 1)) for part in estimate.usual_values())
    structure = estimate.structure
    for column in 1 + np.flatnonzero(np.isnan(mean[0, 1:])):
        counts = spans.stop - spans.start - structure.lags
        nearest = structure.design.reach[column, 0]
        past = spans.values[column, ranges(spans.start + structure.lags - nearest, counts)]
        begins, present = np.cumsum(counts) - counts, np.isfinite(past)
        seen = np.add.reduceat(present, begins, dtype=np.int64)
        mean[:, column] = np.add.reduceat(np.where(present, past, 0.0), begins) / seen
        squares = np.where(present, past - mean[:, column].repeat(counts), 0.0) ** 2
        variance[:, column] = np.add.reduceat(squares, begins) / seen
    return mean, variance
