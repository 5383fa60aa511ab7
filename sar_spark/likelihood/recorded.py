"""Futures that begin at windows of a recording, in which the inputs go on as they were recorded."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sar_spark.likelihood.futures import Origins, origins_of
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.parameters import Parameters
from sar_spark.model.spans import Spans, narrowed

_CONTEXT = 64
_GOLDEN = (5**0.5 - 1) / 2


def origins_among(spans: Spans, most: int) -> tuple[Integers, Integers]:
    """Return the rows and the spans of some windows, evenly spread and in step with no cycle."""
    count = min(spans.windows, most)
    number = np.arange(count)
    ranks = ((number + number * _GOLDEN % 1) * (spans.windows / count)).astype(np.int64)
    ends = np.cumsum(spans.sizes)
    span = np.searchsorted(ends, ranks, "right")
    return spans.rows(spans.ranks(spans.stop[span]) - ends[span] + ranks), span


def values_ahead(spans: Spans, rows: Integers, span: Integers, steps: int) -> Floats:
    """Return the values (columns, origins, steps) after some rows, and NaN past a span's end."""
    later, ends = rows[:, None] + np.arange(1, steps + 1), spans.end[span, None]
    values = spans.values.take(np.minimum(later, ends - 1), axis=1)
    values[:, later >= ends] = np.nan
    return values


@dataclass(frozen=True, eq=False)
class RecordedFutures:
    """A model at some windows, each in its span."""

    model: Parameters
    spans: Spans
    rows: Integers
    span: Integers

    @cached_property
    def beliefs(self) -> Origins:
        spec, ranks = self.model.spec, self.spans.ranks(self.rows)
        spans = narrowed(self.spans.select(self.span), ranks, ranks + 1, spec.lags, _CONTEXT)
        no_future = np.zeros((len(ranks), spec.columns - len(spec.means) - 1, 0))
        return origins_of(self.model, spans, no_future, np.zeros((len(ranks), 0), np.int64))

    def origins(self, steps: int) -> Origins:
        """Return the beliefs with what followed. A lacking value is its column's mean there."""
        spans, beliefs, ends = self.spans, self.beliefs, self.spans.end[self.span, None]
        ahead = values_ahead(spans, self.rows, self.span, steps)
        if probes := len(self.model.spec.probes):  # their later values hold later y
            ahead[-probes:] = spans.values[-probes:, self.rows, None]
        timeline = np.concatenate([beliefs.timeline, ahead.swapaxes(0, 1)], axis=2)
        is_there = np.isfinite(timeline)
        if len(some := np.flatnonzero(~is_there.all(axis=(1, 2)))):
            known = np.where(is_there[some], timeline[some], 0.0)
            counts, usual = is_there[some].sum(axis=2), np.nan_to_num(beliefs.usual[0][some])
            means = np.where(counts > 0, known.sum(axis=2) / np.maximum(counts, 1), usual)
            timeline[some] = np.where(is_there[some], known, means[..., None])
        rows = self.rows[:, None] + np.arange(1, steps + 1)
        known_modes = -1 if spans.known is None else spans.known[np.minimum(rows, ends - 1)]
        modes = np.where(rows >= ends, -1, known_modes)
        return beliefs._replace(timeline=timeline, modes=modes.astype(np.int64))
