"""What the command `effect` prints: the answer in a sentence, and both estimates at some lags."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sar_spark.effects.judging import LADDER
from sar_spark.report.effects import CURVED, after, curves_of, effect_sentence, with_bounds
from sar_spark.report.formatting import clipped
from sar_spark.report.text import aligned, wrapped
from sar_spark.results.effects import Effect, EffectEstimate
from sar_spark.results.model import ModelRecord

_MOST_SUBJECTS = 100
_AGREEMENT = {
    True: "The two agree, so the answer is the model's.",
    False: "The two differ enough to matter, so the answer is the direct one.",
    None: "The data cannot give a direct estimate, so nothing has checked the model's. That needs "
    "many doses that the past does not foretell, in series longer than the horizon.",
}


def effect_lines(model: ModelRecord, records: Sequence[Any]) -> Iterator[str]:
    """Yield the lines for the records of one question: that of all, or those of the subjects."""
    if "subject" not in records[0]:
        yield from _of_all(model, records[0])
        return
    for record in records[:_MOST_SUBJECTS]:
        borrowed = " It has no model of its own." * (not record["own_model"])
        sentence = effect_sentence(model, record)
        yield from wrapped(f"Subject {clipped(record['subject'])}: {sentence}{borrowed}")
    if len(records) > _MOST_SUBJECTS:
        yield f"These are {_MOST_SUBJECTS} of {len(records):,} subjects; --output has them all."


def _of_all(model: ModelRecord, effect: Effect) -> Iterator[str]:
    yield from wrapped(effect_sentence(model, effect))
    yield ""
    last, horizon = effect["duration"] - 1, effect["horizon"]
    lags = sorted({lag for lag in (0, *LADDER, last, horizon) if lag <= horizon})
    columns = [["After", *(after(model, lag) for lag in lags), "Total"]]
    for title, estimate in ("From the model", effect["model"]), ("Direct", effect["direct"]):
        columns += [[title, *_cells(estimate, lags)]] if estimate else []
    yield from aligned(list(zip(*columns, strict=True)), 1)
    yield ""
    curved = f"{CURVED} " * effect["curved"]
    yield from wrapped(f"The brackets hold 95% intervals. {curved}{_AGREEMENT[effect['agree']]}")


def _cells(estimate: EffectEstimate, lags: list[int]) -> Iterator[str]:
    total = estimate["total"], estimate["total_lower"], estimate["total_upper"]
    for numbers in *curves_of(estimate).T[lags].tolist(), np.array(total, np.float64).tolist():
        yield with_bounds(*numbers) if all(map(math.isfinite, numbers)) else "-"
