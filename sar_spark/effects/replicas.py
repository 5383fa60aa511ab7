"""What the direct estimate would be if the model were true.

That estimate is linear in the dose, and a true effect need not be: ten messages in a row do not
start ten walks. So before it refutes a model, it is made on *replicas* of the sample, in which the
model has answered the recorded inputs.
"""

from __future__ import annotations

import numpy as np

from sar_spark.likelihood.decode import with_defaults
from sar_spark.likelihood.futures import Sampler
from sar_spark.model.design import OUTPUT
from sar_spark.model.parameters import Parameters
from sar_spark.model.simulator import Draws, State, simulate
from sar_spark.model.spans import Spans


def replica_of(spans: Spans, parameters: Parameters, transform: str | None, seed: int) -> Spans:
    """Return the spans with a simulated y wherever they have one.

    All the rows are simulated as one series, so a subject begins where the last one ended.
    """
    model, spec, values = with_defaults(parameters), parameters.spec, spans.values.copy()
    known, rows = np.isfinite(values[: spec.columns]), values.shape[1]
    means = np.where(known, values[: spec.columns], 0.0).sum(axis=1) / known.sum(axis=1)
    filled = np.where(known, values[: spec.columns], means[:, None])
    timeline = np.hstack([np.tile(means[:, None], spec.lags), filled])
    past = timeline[None, :1, : spec.lags]
    start = State(np.array([spec.modes]), 0 * past if spec.has_levels else past, past)
    # One step of so many paths is as good as so many steps of one.
    across = Sampler(np.random.default_rng(seed), rows + rows % 2).draws(model, 1, transform)
    draws = Draws(*(part[:rows].reshape(1, *part.shape[1:-1], rows) for part in across))
    given = None if spans.known is None else spans.known.astype(np.int64)
    y = simulate(model, start, timeline[1:], draws, given).y
    values[OUTPUT, known[OUTPUT]] = y[0, OUTPUT, known[OUTPUT]]
    return spans._replace(values=values)
