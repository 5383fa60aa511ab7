"""A run's line in the history: how far the coefficients moved."""

from __future__ import annotations

from datetime import datetime, timezone
from itertools import permutations

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.results.model import ModelRecord
from sar_spark.results.run import PastRun


def next_line(
    history: list[PastRun], model: ModelRecord, files: int, rows: int, rebuilt: str | None
) -> PastRun:
    """Returns this run's line, with the largest change of a coefficient since the last one."""
    now, names = model.parameters.coefficients, model.spec.coefficient_names
    change = None
    if history and history[-1].names == names and len(history[-1].coefficients) == len(now):
        before = np.array(history[-1].coefficients)
        order = matching(before, now) if model.modes[0].label is None else list(range(len(now)))
        change = float(np.abs(now[order] - before).max())
    return PastRun(
        run=len(history) + 1,
        time=datetime.now(timezone.utc).isoformat(timespec="seconds"),
        files_read=files,
        rows_read=rows,
        windows=model.data.windows,
        rebuilt=rebuilt,
        verdict=model.verdict.status,
        largest_change=change,
        names=names,
        coefficients=now.tolist(),
        noise_variance=model.noise.variance,
    )


def matching(before: Floats, now: Floats) -> list[int]:
    """Returns, for each earlier mode, the present one that it has become."""
    distance = np.abs(before[:, None] - now).sum(axis=2)
    orders = np.array(list(permutations(range(len(now)))))
    return list(orders[distance[np.arange(len(now)), orders].sum(axis=1).argmin()])
