"""`--per-subject`: a model for each subject, fitted where its rows are gathered."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.flow import Message
from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.model.estimate import Estimate
from sar_spark.model.spans import Spans
from sar_spark.outputs.labels import with_subjects
from sar_spark.passes.dataset import Dataset
from sar_spark.readers.base.request import Layout
from sar_spark.results.model import ModelRecord
from sar_spark.results.modes import columns_of, estimate_of
from sar_spark.results.subject_table import SubjectFit, SubjectTable
from sar_spark.results.verdict import judge
from sar_spark.series.chunks import Parcel, concat_rows, take_rows
from sar_spark.series.intake import drop_repeats
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples, prepare
from sar_spark.series.rows import Rows
from sar_spark.series.series import Series, sort_rows
from sar_spark.series.tally import Tally
from sar_spark.series.windowing.windows import find_windows
from sar_spark.switching.fitting.fit import Settings
from sar_spark.switching.fitting.subject import fit_subject

SUBJECTS_PER_BATCH = 1024


def subject_pass(
    dataset: Dataset, pooled: ModelRecord, settings: Settings, only: pa.StringArray | None = None
) -> list[pa.Table]:
    """The rows of `subjects.parquet`, for all the subjects or `only` some. Nothing adds up."""
    estimate, preparation = estimate_of(pooled), dataset.preparation
    table = SubjectTable(
        estimate.structure, columns_of(pooled), preparation.levels, pooled.timing.period
    )
    fitter = _Fitter(preparation, dataset.source.layout, estimate, settings, table, pooled.settings)
    log.info("Fitting each subject.")
    wanted = None if only is None else partial(_rows_of, only)
    flow = dataset.by_subject("Fitting each subject", fitter.map, wanted)
    return [pa.Table.from_batches([batch]) for batch in dataset.engine.stream(flow)]


def _rows_of(subjects: pa.StringArray, rows: Rows) -> Rows:
    wanted = pc.is_in(rows.subjects, subjects).to_numpy(zero_copy_only=False)
    return take_rows(rows, np.flatnonzero(wanted[rows.subject]))


@dataclass(frozen=True)
class _Fitter:
    preparation: Preparation
    layout: Layout
    pooled: Estimate
    settings: Settings
    table: SubjectTable
    given: dict[str, Any]  # the run's options, to which the advice is fitted

    def map(self, batches: Iterator[Parcel]) -> Iterator[Message]:
        series, _ = sort_rows(concat_rows(list(batches)))
        series = drop_repeats(series, self.preparation, Tally())
        series = prepare(*Samples.whole(series), self.preparation, Tally()).series
        for first in range(0, series.groups, SUBJECTS_PER_BATCH):
            groups = np.arange(first, min(first + SUBJECTS_PER_BATCH, series.groups))
            fits = [self._fit(spans) for spans in self._spans_of_each(series.take_groups(groups))]
            labels = series.subjects.take(np.repeat(groups, self.pooled.structure.modes))
            yield None, with_subjects(labels, self.layout, self.table.columns(fits))

    def _spans_of_each(self, series: Series) -> Iterator[Spans]:
        windows = find_windows(Samples.whole(series), self.preparation, self.pooled.structure)
        windows = windows.bridged()
        series, spans = windows.samples.series, windows.runs()
        bounds = np.searchsorted(spans.first, series.offsets)
        for group in range(series.groups):
            own = spans.select(slice(bounds[group], bounds[group + 1]))
            yield own.within(series.offsets[group], series.offsets[group + 1])

    def _fit(self, spans: Spans) -> SubjectFit:
        windows = spans.windows
        if not windows:
            reason = "There is no window: every sample is missing, or lacks one of its lags."
            return SubjectFit("too_little_data", 0, reason)
        try:
            estimate = fit_subject(spans, self.pooled, self.settings)
            verdict = judge(estimate, windows, self.given)
        except InputError as error:
            return SubjectFit("too_little_data", windows, str(error))
        except Exception as error:  # whatever befalls one subject, the others get their models
            return SubjectFit("failed", windows, f"{type(error).__name__}: {error}")
        fit = estimate.diagnostics.likelihood
        if not (fit and fit.converged):
            return SubjectFit("failed", windows, " ".join(verdict.reasons))
        return SubjectFit("ok", windows, None, estimate, verdict)
