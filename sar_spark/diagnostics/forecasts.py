"""A model's forecasts one step ahead, in the forms that the checks test.

Under a right model each form is independent of all that was known before its sample.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.decode import prepare
from sar_spark.likelihood.filters import layout
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans

FARTHEST_SCORE = 7.0  # beyond it, a chance near 1 has no digits left


class OneStep(NamedTuple):
    rows: Integers  # (windows,) of `Spans.values`
    log_density: Floats
    error: Floats
    below: Floats  # P(Y ≤ y)
    score: Floats  # the same as a standard normal quantile
    before: Floats  # (modes, windows), each mode's chance before y is seen
    after: Floats
    by_offset: Floats  # (modes, windows), the log density's derivative by each mode's prediction
    by_variance: Floats


def one_step(estimate: Estimate, spans: Spans) -> OneStep:
    from scipy.special import ndtri

    plan, table = prepare(estimate, spans)
    trace, parts = Filter(spans, plan).parts(table)
    rows, parts = spans.owned_rows(), np.ascontiguousarray(parts.T)
    if spans.known is not None:
        parts = parts * (spans.known[rows] == np.arange(len(table))[:, None])
    below = spread = parts[layout.BELOW].sum(axis=0)
    if estimate.structure.family == "hurdle":  # a zero stands for all the chances below its own
        draws = np.random.default_rng(0).random(len(rows))
        spread = np.where(spans.values[OUTPUT][rows] == 0, draws * below, below)
    return OneStep(
        rows,
        trace[:, layout.LOG_DENSITY],
        trace[:, layout.ERROR],
        below,
        ndtri(spread.clip(0, 1)).clip(-FARTHEST_SCORE, FARTHEST_SCORE),
        *(
            parts[part]
            for part in (layout.BEFORE, layout.AFTER, layout.BY_OFFSET, layout.BY_VARIANCE)
        ),
    )


def normal_below(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))
