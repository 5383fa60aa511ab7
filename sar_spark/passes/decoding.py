"""The passes of `decode` and `score`, which run the filter over every window."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.engine.flow import Flow, Message, Stage, Step
from sar_spark.likelihood import decode as kernels
from sar_spark.likelihood.ahead import squared_error_undone
from sar_spark.likelihood.filters.packing import chunks
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.spans import BLOCK, Spans
from sar_spark.passes.application import Application
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.scan import Scan, Sent, SubjectStitcher, Work
from sar_spark.series.edges import Reach, reach_of
from sar_spark.series.prepare import Samples
from sar_spark.series.series import Series
from sar_spark.series.stats import Recount

# In short series nearly all rows are edges, and a bucket of them is decoded at once.
DECODED_BUCKET_BYTES = 2**24


def decode_pass(dataset: Dataset, application: Application) -> Any:
    """Returns a table with a row for each window, in the form that the engine gives tables."""
    engine, schema = dataset.engine, _Decoding(application).schema()
    reach = decoding_reach(application)
    stitcher = SubjectStitcher(dataset.preparation, reach, dataset.buckets(DECODED_BUCKET_BYTES))

    def scan_of(new_work: Callable[[], Work]) -> Scan:
        return dataset.scan(reach, new_work, Recount, stitcher)

    scan = scan_of(partial(_Decoding, application))
    flow, stitch = dataset.flow("Decoding", scan), Stage(stitcher.buckets, _batches_of(scan.stitch))
    if engine.spark is None or dataset.needs_shuffle or dataset.source.frames:
        return engine.table(flow._replace(stages=[*flow.stages[:-1], stitch]), schema)
    # Files are read twice sooner than all the results pass through the stitch's shuffle.
    interiors = Flow(flow.label, dataset.input(_batches_of(scan.read)))
    edges = Flow(flow.label, dataset.input(scan_of(_Idle).read), [stitch], dataset.partitions)
    return engine.table(interiors, schema).union(engine.table(edges, schema))


def decoding_reach(application: Application) -> Reach:
    """Returns how many rows a block of windows needs around it, for the filter to settle."""
    lags, context = application.pooled.spec.history, application.context
    return reach_of(application.preparation, lags + context, context, BLOCK)


def decoded(
    application: Application, samples: Samples
) -> Iterator[tuple[Series, Spans, kernels.Decoded, bool]]:
    """Decodes the owned windows.

    It yields the series, some of its spans, their result, and whether a subject's own model served.
    """
    windows = application.windows(samples)
    series = windows.samples.series
    spans = windows.spans(BLOCK, application.context, application.context)
    for estimate, part, own in application.by_model(series, spans):
        for chunk in chunks(part):
            yield series, chunk, kernels.decode(estimate, chunk), own


def score_pass(dataset: Dataset, application: Application) -> dict[str, Any]:
    """Returns the number of windows, and the errors and log score of their one-step forecasts."""
    before = application.pooled.spec.history + application.context
    reach = reach_of(dataset.preparation, before, block=BLOCK)
    sums = dataset.total("Scoring", reach, partial(_Scoring, application)).work
    scores = {
        "windows": sums.windows,
        "rmse": math.sqrt(sums.squared_error / sums.windows),
        "log_score": sums.log_density / sums.windows,
    }
    return scores if application.own is None else scores | {"own_model_windows": sums.own_windows}


def _batches_of(apply: Step) -> Step:
    """Wraps a step so that it yields only its record batches, without totals and edges."""

    def kept(payloads: Iterator[Any]) -> Iterator[Message]:
        for _, payload in apply(payloads):
            payload = payload.payload if isinstance(payload, Sent) else payload
            if isinstance(payload, pa.RecordBatch):
                yield None, payload

    return kept


class _Idle:
    """Work that does nothing, for a reading that is only after the edges."""

    def map(self, samples: Samples) -> Iterable[Message]:
        return ()

    def reduce(self, other: Any) -> None:
        """Nothing adds up."""


@dataclass
class _Decoding:
    application: Application

    def map(self, samples: Samples) -> Iterator[Message]:
        for series, part, found, own in decoded(self.application, samples):
            subjects = series.subjects.take(np.repeat(series.group_of(part.first), part.sizes))
            rows, offset = part.owned_rows(), self.application.preparation.offsets(series)
            when = series.time[rows], None if offset is None else offset[rows]
            yield None, self._batch(subjects, when, found.probability, found.x, own)

    def reduce(self, other: _Decoding) -> None:
        """The rows have left already; nothing adds up."""

    def schema(self) -> pa.Schema:
        modes = self.application.pooled.spec.modes
        nobody, never = pa.array([], pa.string()), (np.empty(0, np.int64), None)
        return self._batch(nobody, never, np.empty((0, modes)), np.empty(0), False).schema

    def _batch(
        self,
        subjects: pa.StringArray,
        when: tuple[Integers, Floats | None],
        probability: Floats,
        x: Floats,
        own: bool,
    ) -> pa.RecordBatch:
        chances = {f"p{mode}": column.copy() for mode, column in enumerate(probability.T)}
        columns = {"mode": probability.argmax(axis=1), **chances, "x": x}
        return self.application.batch(
            subjects, *when, columns | self.application.original(x=x), own
        )


@dataclass
class _Scoring:
    application: Application
    windows: int = 0
    own_windows: int = 0
    squared_error: float = 0.0
    log_density: float = 0.0

    def map(self, samples: Samples) -> Iterable[Message]:
        application, windows = self.application, self.application.windows(samples)
        spans = windows.spans(BLOCK, application.context)
        for estimate, part, own in application.by_model(windows.samples.series, spans):
            sums = kernels.score(estimate, part)
            count = int(sums.windows)
            if application.undone:
                sums.squared_error = sum(
                    squared_error_undone(estimate, own) for own in chunks(part)
                )
            self.reduce(
                _Scoring(application, count, own * count, sums.squared_error, sums.log_density)
            )
        return ()

    def reduce(self, other: _Scoring) -> None:
        self.windows += other.windows
        self.own_windows += other.own_windows
        self.squared_error += float(other.squared_error)
        self.log_density += float(other.log_density)
