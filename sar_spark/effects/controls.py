"""Fits the forecasts that the local projection takes out, by least squares on the sample.

An error in an input's forecast biases the effect only times that in y's. So a few thousand origins
serve for any amount of data, and the tasks need no more than one product with each innovation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sar_spark.effects.curves import stretch_length
from sar_spark.effects.projection import MOST_PEOPLE, Origins, Projection, Recording
from sar_spark.effects.question import Question
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.spans import Spans
from sar_spark.model.spec import MAX_LAGS, Spec
from sar_spark.model.transforms import untransform

DAILY_HARMONICS = 4
LAGS = 24  # of each column, unless the model has more or the data bear fewer
_MOST_CONTROLS, _ORIGINS_EACH, _FEWEST_ORIGINS = 200, 20, 40
_FITTED, _ALL_UP_TO = 22, 4096  # origins: so many times the root of all, or all of so few
_RIDGE, _LARGEST = 1e-10, 1e100
_LEAST_INNOVATION = 1e-3  # of an input's variance; with less, a dose is far beyond the evidence
_ROUNDING = 1e-10  # of a column's size
_MOST_FOLLOWED = 8  # columns, since the sums grow with their square
_LAGS_AT_ONCE = 16
_RECENT = 6  # samples


class Extent(NamedTuple):
    """The size of the data that the sums will go over."""

    windows: int
    people: int


class Foretelling(NamedTuple):
    """How well y's past foretells an input, beyond the inputs' own past and the cycles."""

    share: float  # of the input's variance that it explains
    lead: float  # by which recent y is higher for each unit of the input
    z: float  # that, in standard errors
    is_on_or_off: bool


@dataclass(frozen=True, eq=False)
class Controls:
    """Some origins of the sample with their controls, weighted so that they stand for all."""

    recording: Recording
    followed: Integers
    steady: Integers
    centre: Floats
    lags: int
    rows: Integers
    ends: Integers  # of their spans
    present: Floats  # (origins, columns), as in `Origins`
    roots: Floats  # of the weights
    spread: Floats  # (followed,), standard deviations around the levels; 0 for a trait
    transform: str | None
    extent: Extent

    def projection(self, horizon: int) -> Projection:
        """Return what the tasks need. A lag's forecasts are the same whatever the horizon."""
        lots = range(0, horizon + 1, _LAGS_AT_ONCE)
        parts = [self._forecasts(first, min(_LAGS_AT_ONCE, horizon + 1 - first)) for first in lots]
        forecasts = np.vstack(parts).reshape(horizon + 1, len(self.followed), -1)
        sizes = stretch_length(self.extent.windows), self.extent.people > MOST_PEOPLE
        columns = self.followed, self.steady, self.centre, self.inputs
        return Projection(*columns, self.lags, forecasts, len(self.rows), self.transform, *sizes)

    @cached_property
    def inputs(self) -> Integers:
        """The places, among the followed, of all but y and what its past or the others foretell."""
        places = 1 + np.flatnonzero(self.spread[1:])
        left = self._innovations[:, places] / self.spread[places] / np.linalg.norm(self.roots)
        own = 1 / np.linalg.inv(left.T @ left + _RIDGE * np.eye(len(places))).diagonal()
        return places[own >= _LEAST_INNOVATION]

    def foretelling(self, column: int) -> Foretelling:
        """Measure it for one of the followed columns."""
        place = self.followed.tolist().index(column)
        width, matrix = len(self.followed), self._matrix
        of_y = np.arange(self.lags) * width + OUTPUT
        others = np.setdiff1d(np.arange(matrix.shape[1]), of_y)  # with y's level
        now, left = self._now[:, place], self._innovations[:, place]
        both = np.column_stack([now, matrix[:, of_y[-_RECENT:]].mean(axis=1)])
        weights = np.zeros((matrix.shape[1], 2))
        weights[others] = _solved(self._gram[np.ix_(others, others)], (matrix.T @ both)[others])
        dose, recent = (both - matrix @ weights).T
        products = dose * recent
        share = 1 - (left @ left) / (dose @ dose) / (1 - self.lags / len(now))
        lead, z = products.sum() / (dose @ dose), products.sum() / np.linalg.norm(products)
        return Foretelling(share, lead, z, len(np.unique(self._filled[self.rows, place])) == 2)

    @cached_property
    def _filled(self) -> Floats:
        """The rows (rows, followed), with the last complete one in place of any other."""
        values, complete = self.recording.values, self.recording.complete
        if not complete.all():
            values = values.take(np.maximum.accumulate(complete * np.arange(len(complete))), axis=1)
        return np.column_stack(list(values))

    def _window(self, first: int, count: int) -> Floats:
        """Return so many rows from each origin on, with 0 past the end of its span."""
        filled, rows = self._filled, self.rows + first
        is_short = rows + count > self.ends
        window = np.empty((len(rows), count * filled.shape[1]))
        if not is_short.all():
            runs = sliding_window_view(filled.ravel(), window.shape[1])[:: filled.shape[1]]
            window = runs[rows * ~is_short]
        rows, ends = rows[is_short, None] + np.arange(count), self.ends[is_short, None]
        short = filled.take(np.minimum(rows, ends - 1), axis=0) * (rows < ends)[..., None]
        window[is_short] = short.reshape(len(rows), window.shape[1])
        return window

    @cached_property
    def _now(self) -> Floats:
        return self._window(0, 1) * self.roots[:, None]

    @cached_property
    def _innovations(self) -> Floats:
        return self._now - self._matrix @ self._forecasts(0, 1).T

    @cached_property
    def _matrix(self) -> Floats:
        matrix = np.hstack([self._window(-self.lags, self.lags), self.present])
        matrix *= self.roots[:, None]
        return matrix

    @cached_property
    def _gram(self) -> Floats:
        return self._matrix.T @ self._matrix

    @cached_property
    def _weighted(self) -> Floats:
        return self._matrix * self.roots[:, None]

    def _forecasts(self, first: int, count: int) -> Floats:
        """Return the weights (rows × followed, controls) that forecast those rows of the future."""
        products = self._weighted.T @ self._window(first, count)
        if not (short := np.flatnonzero((reach := self.ends - self.rows - first) < count)).size:
            return _solved(self._gram, products).T
        # An origin counts only for the lags that its series reaches.
        lost, reach = np.zeros((count, *self._gram.shape)), reach[short].clip(0)
        for lag in np.unique(reach):
            own = self._matrix[short[reach == lag]]
            lost[lag] = own.T @ own
        by_lag = products.reshape(len(products), count, -1).swapaxes(0, 1)
        weights = _solved(self._gram, by_lag, lost.cumsum(axis=0))
        return weights.swapaxes(1, 2).reshape(-1, len(products))


def followed_for(spec: Spec, question: Question) -> Integers:
    """Return y, the question's columns, and the other columns of numbers that fit."""
    numeric = (c for c in range(spec.measured) if spec.source_of(spec.names[c]) == spec.names[c])
    return np.sort(list(dict.fromkeys([OUTPUT, *question.changes, *numeric]))[:_MOST_FOLLOWED])


def controls_of(
    spans: Spans, followed: Integers, spec: Spec, transform: str | None, extent: Extent
) -> Controls | None:
    """Choose the lags and the origins to fit, or return None if there are too few.

    Every column of the spans that is not followed counts at the origin alone, but for a memory's
    means, which hold the dose.
    """
    steady = np.setdiff1d(np.arange(len(spans.values)), [*followed, *spec.means])
    wanted = max(LAGS, spec.lags, min(spec.history, MAX_LAGS))
    some = spans.values[:, spans.owned_rows()[:: max(spans.windows // _ALL_UP_TO, 1) | 1]]
    some[OUTPUT] = untransform(some[OUTPUT], transform)
    centre = np.ma.masked_invalid(some).mean(axis=1).filled(0.0)
    recording = Recording.of(spans, followed, centre, transform)
    if not (lags := _bearable_lags(recording.history, wanted, len(followed))):
        return None
    origins = Origins.of(spans, recording, lags, steady, centre)
    if len(origins.rows) < max(_FEWEST_ORIGINS, _ORIGINS_EACH // 4 * len(steady)):
        return None
    now = recording.values.take(origins.rows, axis=1)
    if np.abs(recording.values).max() > _LARGEST:  # as in an unstable model's replica
        return None
    squares = np.square(now - origins.present[len(steady) :])
    spread = np.sqrt(squares.mean(axis=1))
    spread *= spread > _ROUNDING * (np.abs(now).max(axis=1) + np.abs(centre[followed]))
    chances = _chances(squares[1:], max(_ALL_UP_TO, _FITTED * math.sqrt(extent.windows)))
    chosen = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
    where = origins.rows[chosen], spans.end[origins.span[chosen]]
    values = origins.present[:, chosen].T, chances[chosen] ** -0.5, spread
    return Controls(recording, followed, steady, centre, lags, *where, *values, transform, extent)


def _bearable_lags(history: Integers, wanted: int, columns: int) -> int:
    """Return the most lags that leave two thirds of the windows, and enough to fit; or 0."""
    having = np.bincount(history.clip(0, wanted), minlength=wanted + 1)[::-1].cumsum()[::-1]
    controls = np.arange(wanted + 1) * columns
    bears = (3 * having >= 2 * having[1]) & (having >= _ORIGINS_EACH * controls)
    return int(np.count_nonzero((bears & (controls <= _MOST_CONTROLS))[1:]))


def _chances(squares: Floats, wanted: float) -> Floats:
    """Return each origin's probability of being fitted. Rare doses are all but sure to be."""
    if squares.shape[1] <= wanted:
        return np.ones(squares.shape[1])
    size = 1 + (squares / np.maximum(squares.mean(axis=1, keepdims=True), 1e-300)).mean(axis=0) / 4
    return np.minimum(size * (wanted / size.sum()), 1.0)


def _solved(gram: Floats, products: Floats, lost: Floats | float = 0.0) -> Floats:
    """Solve normal equations less some `lost` rows, also where controls repeat each other."""
    size = np.sqrt(gram.diagonal())
    size = np.where(size > 0, size, 1.0)[:, None]
    scaled = (gram - lost) / (size * size.T) + _RIDGE * np.eye(len(gram))
    return np.linalg.solve(scaled, products / size) / size
