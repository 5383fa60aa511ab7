"""The pass of `forecast`, which goes on from each series' last window.

The map sends on the rows that may be a series' end. They meet in one task, which finds the last
window and takes future inputs from the rows after it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.engine.flow import Message, Stage
from sar_spark.errors import InputError
from sar_spark.likelihood.forecast import Forecast
from sar_spark.likelihood.forecast import forecast as forecast_spans
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.spans import Spans
from sar_spark.passes.application import Application
from sar_spark.passes.dataset import Dataset
from sar_spark.series.chunks import by_bucket
from sar_spark.series.clock import is_weekend, offsets_at
from sar_spark.series.edges import reach_of
from sar_spark.series.keys import subject_keys
from sar_spark.series.prepare import Samples
from sar_spark.series.series import Series, concat_series, expand, unite
from sar_spark.series.windows import Windows, find_windows
from sar_spark.shell import option_text

MAX_STEPS = 100_000
ROWS_PER_BATCH = 2**18


@dataclass(frozen=True)
class Horizon:
    """How many steps to forecast, and the probability that an interval covers."""

    steps: int
    level: float = 0.9

    def __post_init__(self) -> None:
        if not (isinstance(self.steps, int | np.integer) and 1 <= self.steps <= MAX_STEPS):
            raise InputError(f"--steps must be a whole number from 1 to {MAX_STEPS:,}.")
        if not 0 < self.level < 1:
            raise InputError("--level must lie between 0 and 1, as 0.9 does for a 90% interval.")


def forecast_pass(dataset: Dataset, application: Application, horizon: Horizon) -> Any:
    """Returns a table with a row for each subject and step, in the form that the engine gives."""
    reach = reach_of(dataset.preparation, application.pooled.spec.history + application.context)
    buckets = dataset.buckets()
    work = _Forecasting(application, horizon, buckets)
    scan = dataset.scan(reach, lambda: work)
    flow = dataset.flow("Forecasting", scan, [Stage(buckets, work.finish)])
    return dataset.engine.table(flow, work.schema())


def _last_of_each(windows: Windows) -> Spans:
    """Returns the last owned run of windows of each series that has one."""
    spans = windows.runs()
    return spans.select(np.diff(windows.samples.series.group_of(spans.first), append=-1) != 0)


@dataclass(frozen=True)
class _Forecasting:
    application: Application
    horizon: Horizon
    buckets: int

    def map(self, samples: Samples) -> Iterator[Message]:
        """Sends on what may be a series' end: its last window here, and the rows after it."""
        series, application = samples.series, self.application
        spec = application.pooled.spec
        last = _last_of_each(find_windows(samples, application.preparation, spec))
        begins = series.offsets[:-1].copy()
        begins[series.group_of(last.first)] = last.stop
        kept = samples.owned & (np.arange(len(series.time)) >= series.per_row(begins))
        earliest = last.stop - 1 - application.context - spec.history
        earliest = np.maximum(earliest, series.offsets[series.group_of(last.first)])
        kept[expand(earliest, last.stop)] = True
        ends = series.take_rows(np.flatnonzero(kept))
        for bucket, groups in by_bucket(subject_keys(ends.subjects), self.buckets):
            yield bucket, ends.take_groups(groups)

    def reduce(self, other: _Forecasting) -> None:
        """The rows have left already; nothing adds up."""

    def finish(self, payloads: Iterator[Any]) -> Iterator[Message]:
        """Joins the ends that one bucket was sent, and yields their forecasts."""
        parts = [payload for payload in payloads if isinstance(payload, Series)]
        if not parts:
            return
        windows = self.application.windows(Samples.whole(unite(concat_series(parts))))
        series, origins = windows.samples.series, self._origins(windows)
        size = max(1, ROWS_PER_BATCH // self.horizon.steps)
        for estimate, spans, own in self.application.by_model(series, origins):
            for low in range(0, len(spans.first), size):
                part = spans.select(slice(low, low + size))
                time, offset, future, modes = self._future(series, part.first)
                level, transform = self.horizon.level, self.application.preparation.transform
                result = forecast_spans(estimate, part, future, level, modes, transform)
                subjects = series.subjects.take(series.group_of(part.first).repeat(time.shape[1]))
                yield None, self._batch(subjects, time, offset, result, own)

    def schema(self) -> pa.Schema:
        none = np.empty((0, self.horizon.steps))
        chances = np.empty((*none.shape, self.application.pooled.spec.modes))
        result = Forecast(none, none, none, none, chances, none, none)
        return self._batch(
            pa.array([], pa.string()), none.astype(np.int64), none, result, False
        ).schema

    def _origins(self, windows: Windows) -> Spans:
        """Returns the last window of each series that has one, with its context."""
        spans, lags = _last_of_each(windows), windows.spec.lags
        first = spans.stop - 1
        earliest = np.maximum(spans.start + lags, first - self.application.context)
        return spans._replace(start=spans.rows(spans.ranks(earliest)) - lags, first=first)

    def _future(
        self, series: Series, origins: Integers
    ) -> tuple[Integers, Floats, Floats, Integers | None]:
        """Returns the times ahead (origins, steps), their offsets, regressors and known modes."""
        preparation, steps = self.application.preparation, self.horizon.steps
        if int(series.time[origins].max()) + steps * preparation.period >= 2**63:
            raise InputError(
                f"{option_text('--steps', steps)} goes past the last time that can be held, in "
                "2262."
            )
        time = series.time[origins, None] + preparation.period * np.arange(1, steps + 1)
        ends = series.offsets[series.group_of(origins) + 1]
        rows, origin = expand(origins, ends), np.arange(len(origins)).repeat(ends - origins)
        ahead = np.rint((series.time[rows] - series.time[origins][origin]) / preparation.period)
        near = ahead <= steps
        given = np.full((len(origins), len(series.values), steps + 1), np.nan)
        given[origin[near], :, ahead[near].astype(np.int64)] = series.values[:, rows[near]].T
        given[np.isinf(given)] = np.nan
        events = list(preparation.events)
        given[:, events] = np.nan_to_num(given[:, events])
        offset = self._offsets(time, given)
        clock, modes = preparation.written(time) + preparation.ahead(offset), None
        if preparation.has_mode_column:
            modes = np.nan_to_num(given[:, -1, 1:], nan=-1).astype(np.int64)
        elif preparation.levels:
            modes = is_weekend(clock).astype(np.int64)
        future = given[:, 1 : preparation.measured, 1:], preparation.waves(clock).swapaxes(0, 1)
        return time, offset, np.concatenate(future, axis=1), modes

    def _offsets(self, time: Integers, given: Floats) -> Floats:
        """Returns the clock's offsets ahead: by the zone if it has a name, else the last known."""
        preparation = self.application.preparation
        if not preparation.sampling.axis.has_offsets:
            return np.zeros(time.shape)
        stated = given[:, preparation.measured]
        last = np.maximum.accumulate(np.isfinite(stated) * np.arange(stated.shape[1]), axis=1)
        offset = np.take_along_axis(stated, last, axis=1)[:, 1:]
        if preparation.zone:
            instants = preparation.written(time) - preparation.shift(offset)
            return offsets_at(instants.ravel(), preparation.zone).reshape(time.shape)
        return offset

    def _batch(
        self, subjects: pa.StringArray, time: Integers, offset: Floats, result: Forecast, own: bool
    ) -> pa.RecordBatch:
        flat = {name: getattr(result, name).ravel() for name in ("mean", "std", "lower", "upper")}
        chances = np.moveaxis(result.probability, -1, 0)
        columns = {
            "step": np.tile(np.arange(1, self.horizon.steps + 1), len(time)),
            **flat,
            **{f"p{mode}": chance.flatten() for mode, chance in enumerate(chances)},
        }
        if self.application.preparation.transform:
            columns["mean" if self.application.undone else "mean_original"] = (
                result.mean_original.ravel()
            )
            columns["std"] = (
                result.std_original if self.application.undone else result.std
            ).ravel()
            columns |= self.application.original(lower=flat["lower"], upper=flat["upper"])
        return self.application.batch(subjects, time.ravel(), offset.ravel(), columns, own)
