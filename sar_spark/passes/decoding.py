"""`decode` and `score`: the filter, run over every window."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.engine.flow import Engine, Message
from sar_spark.model.arrays import Floats, Integers
from sar_spark.options.definition import Options
from sar_spark.pipeline.applying import Application, only_batches, open_application
from sar_spark.results.model import Model
from sar_spark.series.edges import reach_of
from sar_spark.series.prepare import Samples
from sar_spark.series.series import expand
from sar_spark.series.windows import find_windows
from sar_spark.switching import decode as kernels
from sar_spark.switching.blocks import BLOCK, BURN_IN


def decode(model: Model, data: Any, options: Options, engine: Engine) -> Any:
    """A table of the engine's, with a row for each window."""
    application, dataset, _ = open_application(model, data, options, engine)
    lags = application.pooled.structure.lags
    reach = reach_of(dataset.preparation, lags + BURN_IN, BURN_IN, BLOCK)
    flow = dataset.flow("Decoding", dataset.scan(reach, partial(_Decoding, application)))
    return engine.table(only_batches(flow), _Decoding(application).schema())


def score(model: Model, data: Any, options: Options, engine: Engine) -> dict[str, Any]:
    application, dataset, _ = open_application(model, data, options, engine)
    reach = reach_of(dataset.preparation, application.pooled.structure.lags + BURN_IN, block=BLOCK)
    sums = dataset.total("Scoring", reach, partial(_Scoring, application)).work
    scores = {
        "windows": sums.windows,
        "rmse": math.sqrt(sums.squared_error / sums.windows),
        "log_score": sums.log_density / sums.windows,
    }
    return scores | {"own_model_windows": sums.own_windows} if options.per_subject else scores


@dataclass
class _Decoding:
    application: Application

    def map(self, samples: Samples) -> Iterator[Message]:
        application, series = self.application, samples.series
        windows = find_windows(samples, application.preparation, application.pooled.structure)
        spans = windows.spans(BLOCK, BURN_IN, BURN_IN)
        for estimate, part, own in application.by_model(series, spans):
            decoded = kernels.decode(estimate, part)
            subjects = series.subjects.take(
                np.repeat(series.group_of(part.first), part.stop - part.first)
            )
            time = series.time[expand(part.first, part.stop)]
            yield None, self._batch(subjects, time, decoded.probability, decoded.x, own)

    def reduce(self, other: _Decoding) -> None:
        """The rows have left already; nothing adds up."""

    def schema(self) -> pa.Schema:
        modes = self.application.pooled.structure.modes
        nobody, never = pa.array([], pa.string()), np.empty(0, np.int64)
        return self._batch(nobody, never, np.empty((0, modes)), np.empty(0), False).schema

    def _batch(
        self, subjects: pa.StringArray, time: Integers, probability: Floats, x: Floats, own: bool
    ) -> pa.RecordBatch:
        chances = {f"p{mode}": column.copy() for mode, column in enumerate(probability.T)}
        columns = {"mode": probability.argmax(axis=1), **chances, "x": x}
        return self.application.batch(subjects, time, columns | self.application.original(x=x), own)


@dataclass
class _Scoring:
    application: Application
    windows: int = 0
    own_windows: int = 0
    squared_error: float = 0.0
    log_density: float = 0.0

    def map(self, samples: Samples) -> Iterable[Message]:
        application = self.application
        windows = find_windows(samples, application.preparation, application.pooled.structure)
        spans = windows.spans(BLOCK, BURN_IN)
        for estimate, part, own in application.by_model(samples.series, spans):
            sums = kernels.score(estimate, part)
            count = int(sums.windows)
            self.reduce(
                _Scoring(application, count, own * count, sums.squared_error, sums.log_density)
            )
        return ()

    def reduce(self, other: _Scoring) -> None:
        self.windows += other.windows
        self.own_windows += other.own_windows
        self.squared_error += float(other.squared_error)
        self.log_density += float(other.log_density)
