"""What the passes of `decode`, `score` and `forecast` share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.io.request import Layout
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.parameters import Parameters
from sar_spark.model.spans import Spans, context_for
from sar_spark.model.transforms import untransform
from sar_spark.outputs.labels import shown, with_series
from sar_spark.series.clock import time_column, time_type
from sar_spark.series.labels import persons_of
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples
from sar_spark.series.series import Series
from sar_spark.series.windows import Windows, find_windows


@dataclass(frozen=True)
class Application:
    """All that a task needs to apply a model."""

    pooled: Parameters
    own: dict[str, Parameters] | None  # the personal models, where they are used
    preparation: Preparation
    layout: Layout
    offset_changes: bool = False  # or may, so that the clock's times can repeat
    undone: str | None = None  # a transform that the tables and scores must not show

    @property
    def context(self) -> int:
        return context_for(self.preparation.bridge)

    def windows(self, samples: Samples) -> Windows:
        """Returns the samples' windows, with short gaps bridged."""
        return find_windows(samples, self.preparation, self.pooled.spec).bridged()

    def by_model(self, series: Series, spans: Spans) -> Iterator[tuple[Parameters, Spans, bool]]:
        """Yields the spans in parts, each with its model and whether that is the subject's own."""
        if self.own is None:
            if spans.windows:
                yield self.pooled, spans, False
            return
        bounds = np.searchsorted(spans.first, series.offsets).tolist()
        labels = shown(persons_of(series.subjects)).to_pylist()
        for label, (low, high) in zip(labels, pairwise(bounds), strict=True):
            if high > low:
                part = spans.select(slice(low, high))
                yield self.own.get(label, self.pooled), part, label in self.own

    def are_own(self, labels: pa.StringArray) -> list[bool]:
        """Returns whether each of these series has a model of its subject's own."""
        return [label in (self.own or ()) for label in shown(persons_of(labels)).to_pylist()]

    def batch(
        self,
        subjects: pa.StringArray,
        time: Integers,
        offset: Floats | None,
        columns: dict[str, Any],
        own: Any,
    ) -> pa.RecordBatch:
        """Returns rows of an output table: the subject and the time, and then these columns.

        `own` says whether a subject's own model served, for all the rows or for each.
        """
        preparation, sampling = self.preparation, self.preparation.sampling
        kind, is_unix = time_type(sampling.axis, sampling.step), sampling.axis.form == "unix"
        moved = -preparation.shift(offset) if is_unix else preparation.ahead(offset)
        shown = time_column(preparation.written(time) + moved, sampling.axis, kind)
        columns = {"time": shown, **columns}
        if self.offset_changes and not is_unix:
            columns["utc_offset"] = np.asarray([] if offset is None else offset).astype(np.int32)
        if self.own is not None:
            columns["own_model"] = np.full(len(time), own, np.bool_)
        return with_series(subjects, self.layout, columns)

    def original(self, **columns: Floats) -> dict[str, Floats]:
        """Returns the columns in the units of the data if y was transformed, and else nothing.

        Under a transform that the user did not ask for, they keep their names.
        """
        transform, ending = self.preparation.transform, "" if self.undone else "_original"
        if not transform:
            return {}
        return {f"{name}{ending}": untransform(y, transform) for name, y in columns.items()}
