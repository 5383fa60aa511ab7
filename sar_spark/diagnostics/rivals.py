"""A model's forecasts at several horizons, beside the last value and a regression for each one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from sar_spark.diagnostics.linear import least_squares
from sar_spark.likelihood.ahead import forecasts_ahead, observed
from sar_spark.likelihood.recorded import RecordedFutures, origins_among
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.parameters import Parameters
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.model.transforms import untransform

ORIGINS = 2**13
_FEWEST_ORIGINS, _FORECASTS = 256, 2**19  # a far horizon has fewer origins
_PATHS = 40
_LAGS, _MOST_REGRESSORS, _ORIGINS_EACH = 24, 150, 20
_BLOCKS = 8


class StepScore(TypedDict):
    """The forecasts so many steps ahead. The last two are the rivals' RMSEs."""

    step: int
    rmse: float
    coverage: float  # of the 90% interval
    last: float
    linear: float


class Models(NamedTuple):
    """The model of whoever has none of their own, and the others by the keys of `Spans.person`."""

    common: Parameters
    own: Mapping[int, Parameters]
    undone: str | None  # the transform that the errors must not show


def scores_ahead(
    models: Models, spans: Spans, steps: Sequence[int], most: int = ORIGINS
) -> list[StepScore]:
    """Score rising steps from at most so many origins, with the inputs known.

    The spans come in the order of their rows, and may have more columns than the model's.
    """
    spec, last = models.common.spec, steps[-1]
    rows, span = origins_among(spans, int(np.clip(_FORECASTS // last, _FEWEST_ORIGINS, most)))
    assert spans.person is not None
    own_columns = spans._replace(values=spans.values[: spec.columns])
    squares, covered = np.full((2, len(rows), last), np.nan)
    whose = np.where(np.isin(spans.person, np.array(list(models.own), np.uint64)), spans.person, 0)
    for key in np.unique(whose[span]):
        own = whose[span] == key
        model = models.own.get(int(key), models.common)
        futures = RecordedFutures(model, own_columns, rows[own], span[own])
        squares[own], covered[own] = forecasts_ahead(futures, last, _PATHS, models.undone, True)
    y = untransform(observed(spans, rows, span, last), models.undone)
    regression = _Regression(spans, spec, rows, span, models.undone)

    def score(step: int) -> StepScore:
        truth = y[:, step - 1]
        if not (known := np.isfinite(truth)).any():
            return StepScore(step=step, rmse=np.nan, coverage=np.nan, last=np.nan, linear=np.nan)
        return StepScore(
            step=step,
            rmse=float(np.sqrt(max(squares[known, step - 1].mean(), 0.0))),
            coverage=float(covered[known, step - 1].mean()),
            last=float(np.sqrt(np.mean((truth - regression.now)[known] ** 2))),
            linear=regression.rmse(step, truth),
        )

    return list(map(score, steps))


class _Regression:
    """Of y some steps ahead, on recent y, the inputs until then, waves and the subject's mean."""

    def __init__(
        self, spans: Spans, spec: Spec, rows: Integers, span: Integers, undone: str | None
    ):
        assert spans.person is not None
        values = spans.values.copy()
        values[OUTPUT] = untransform(values[OUTPUT], undone)
        latest = np.maximum.accumulate(np.isfinite(values) * np.arange(values.shape[1]), axis=1)
        values = np.nan_to_num(np.take_along_axis(values, latest, axis=1), posinf=0.0, neginf=0.0)
        regressors = min(_MOST_REGRESSORS, len(rows) // _ORIGINS_EACH)
        self._lags = int(np.clip(regressors // (2 * spec.measured), 1, _LAGS))
        self._rows, self._ends, self._inputs = rows, spans.end[span], values[1 : spec.measured]
        self._waves, self.now = values[spec.means.stop :], values[OUTPUT, rows]
        past = np.maximum(rows - np.arange(self._lags)[:, None], spans.start[span])
        person = np.unique(spans.person[span], return_inverse=True)[1]
        means = np.bincount(person, self.now) / np.bincount(person)
        self._past = np.vstack([*values[: spec.measured, past], means[person]])

    def rmse(self, step: int, truth: Floats) -> float:
        """Return the error of each block of origins under the fit to the others."""
        later = np.minimum(self._rows + np.arange(step, 0, -1)[: self._lags, None], self._ends - 1)
        table = np.vstack([truth, self._past, *self._inputs[:, later], self._waves[:, later[0]]])
        table = table[:, np.isfinite(truth)]
        table = np.vstack([table - table.mean(axis=1, keepdims=True), np.ones(table.shape[1])])
        if table.shape[1] < 2 * len(table) or not np.isfinite(table @ table[0]).all():
            return np.nan
        blocks = np.array([own @ own.T for own in np.array_split(table, _BLOCKS, axis=1)])
        weights = least_squares(blocks.sum(axis=0) - blocks)
        squares = np.einsum("ba,bac,bc->", weights, blocks, weights)
        return float(np.sqrt(max(squares, 0.0) / table.shape[1]))
