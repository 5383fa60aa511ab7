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
from sar_spark.model.spec import Spec

LAGS = 24  # of each column, unless the model has more or the data bear fewer
_MOST_CONTROLS, _ORIGINS_EACH, _FEWEST_ORIGINS = 200, 20, 40
_FITTED, _ALL_UP_TO = 36, 4096  # origins: so many times the root of all, or all of so few
_RIDGE = 1e-10
_LEAST_INNOVATION = 1e-3  # of an input's variance; with less, a dose is far beyond the evidence
_ROUNDING = 1e-10  # of a column's size
_MOST_FOLLOWED = 8  # columns, since the sums grow with their square
_LAGS_AT_ONCE = 64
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


@dataclass(frozen=True, eq=False)
class Controls:
    """Some origins of the sample with their controls, weighted so that they stand for all."""

    recording: Recording
    followed: Integers
    steady: Integers
    lags: int
    rows: Integers
    ends: Integers  # of their spans
    levels: Floats  # (origins, followed)
    present: Floats  # (origins, steady), centred
    roots: Floats  # of the weights
    spread: Floats  # (followed,), standard deviations around the levels
    transform: str | None
    extent: Extent

    def projection(self, horizon: int) -> Projection:
        """Return what the tasks need. A lag's forecasts are the same whatever the horizon."""
        lots = range(0, horizon + 1, _LAGS_AT_ONCE)
        parts = [self._forecasts(first, min(_LAGS_AT_ONCE, horizon + 1 - first)) for first in lots]
        forecasts = np.vstack(parts).reshape(horizon + 1, len(self.followed), -1)
        sizes = stretch_length(self.extent.windows), self.extent.people > MOST_PEOPLE
        columns = self.followed, self.steady, self.inputs
        return Projection(*columns, self.lags, forecasts, self.transform, *sizes)

    @cached_property
    def inputs(self) -> Integers:
        """The places, among the followed, of all but y and what its past or the others foretell."""
        places = np.arange(1, len(self.followed))
        now, left = self._now[:, places], self._innovations[:, places]
        size = np.sqrt(np.square(now).sum(axis=0))
        varies = size > self.resolution[places] * np.linalg.norm(self.roots)
        products = (left.T @ left)[np.ix_(varies, varies)] / np.outer(size[varies], size[varies])
        own = 1 / np.linalg.inv(products + _RIDGE * np.eye(len(products))).diagonal()
        # One that is constant here may be a rare event, and the sums will tell.
        return np.setdiff1d(places, places[varies][own < _LEAST_INNOVATION])

    @cached_property
    def resolution(self) -> Floats:
        """For each followed column, the change that is no more than rounding."""
        return _ROUNDING * np.abs(self.levels).max(axis=0)

    def foretelling(self, column: int) -> Foretelling:
        """Measure it for one of the followed columns."""
        place = self.followed.tolist().index(column)
        width, matrix = len(self.followed), self._matrix
        of_y = np.arange(self.lags) * width + OUTPUT
        others = np.setdiff1d(np.arange(matrix.shape[1]), of_y)
        now, left = self._now[:, place], self._innovations[:, place]
        both = np.column_stack([now, matrix[:, of_y[-_RECENT:]].mean(axis=1)])
        weights = np.zeros((matrix.shape[1], 2))
        weights[others] = _solved(self._gram[np.ix_(others, others)], (matrix.T @ both)[others])
        dose, recent = (both - matrix @ weights).T
        products = dose * recent
        share = 1 - (left @ left) / (dose @ dose) / (1 - self.lags / len(now))
        return Foretelling(
            share, products.sum() / (dose @ dose), products.sum() / np.linalg.norm(products)
        )

    @cached_property
    def _filled(self) -> Floats:
        """The rows (rows, followed), with the last complete one in place of any other."""
        values, complete = self.recording.values, self.recording.complete
        if not complete.all():
            values = values.take(np.maximum.accumulate(complete * np.arange(len(complete))), axis=1)
        return np.column_stack(list(values - self.levels[0, :, None]))

    def _window(self, first: int, count: int) -> Floats:
        """Return so many rows from each origin on, less the first level. A span's last goes on."""
        filled, rows = self._filled, self.rows + first
        is_short = rows + count > self.ends
        window = np.empty((len(rows), count * filled.shape[1]))
        if not is_short.all():
            runs = sliding_window_view(filled.ravel(), window.shape[1])[:: filled.shape[1]]
            window = runs[rows * ~is_short]
        rows = np.minimum(rows[is_short, None] + np.arange(count), self.ends[is_short, None] - 1)
        window[is_short] = filled.take(rows, axis=0).reshape(len(rows), window.shape[1])
        return window

    def _centred(self, first: int, count: int) -> Floats:
        """Return that window less each origin's own level, and weighted."""
        window = self._window(first, count)
        window -= np.tile(self.levels - self.levels[0], count)
        window *= self.roots[:, None]
        return window

    @cached_property
    def _now(self) -> Floats:
        return self._centred(0, 1)

    @cached_property
    def _innovations(self) -> Floats:
        return self._now - self._matrix @ self._forecasts(0, 1).T

    @cached_property
    def _matrix(self) -> Floats:
        past = self._centred(-self.lags, self.lags)
        matrix = np.hstack([past, self.present * self.roots[:, None]]) if len(self.steady) else past
        matrix[:, np.flatnonzero(np.tile(self.spread <= self.resolution, self.lags))] = 0.0
        return matrix

    @cached_property
    def _gram(self) -> Floats:
        return self._matrix.T @ self._matrix

    @cached_property
    def _weighted(self) -> tuple[Floats, Floats]:
        """The controls with their whole weights, and their products with the levels."""
        weighted = self._matrix * self.roots[:, None]
        return weighted, weighted.T @ (self.levels - self.levels[0])

    def _forecasts(self, first: int, count: int) -> Floats:
        """Return the weights (rows × followed, controls) that forecast those rows of the future."""
        weighted, of_levels = self._weighted
        products = weighted.T @ self._window(first, count) - np.tile(of_levels, count)
        return _solved(self._gram, products).T


def followed_for(spec: Spec, question: Question) -> Integers:
    """Return y, the question's columns, and the other columns of numbers that fit."""
    numeric = (c for c in range(spec.measured) if spec.source_of(spec.names[c]) == spec.names[c])
    return np.sort(list(dict.fromkeys([OUTPUT, *question.changes, *numeric]))[:_MOST_FOLLOWED])


def controls_of(
    spans: Spans, followed: Integers, model_lags: int, transform: str | None, extent: Extent
) -> Controls | None:
    """Choose the lags and the origins to fit, or return None if there are too few.

    Every column of the spans that is not followed counts at the origin alone.
    """
    steady = np.setdiff1d(np.arange(len(spans.values)), followed)
    recording = Recording.of(spans, followed, transform)
    if not (lags := _bearable_lags(recording.history, max(LAGS, model_lags), len(followed))):
        return None
    origins = Origins.of(spans, recording, lags, steady)
    if len(origins.rows) < max(_FEWEST_ORIGINS, _ORIGINS_EACH // 4 * len(steady)):
        return None
    now = recording.values.take(origins.rows, axis=1)
    levels = origins.means(now).repeat(np.diff(origins.groups), axis=1)
    squares = np.square(now - levels)
    chances = _chances(squares[1:], max(_ALL_UP_TO, _FITTED * math.sqrt(extent.windows)))
    chosen = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
    present = origins.centred(origins.present)[:, chosen]
    present[np.abs(present) <= _ROUNDING] = 0.0
    where = origins.rows[chosen], spans.end[origins.span[chosen]]
    values = levels[:, chosen].T, present.T, chances[chosen] ** -0.5, np.sqrt(squares.mean(axis=1))
    return Controls(recording, followed, steady, lags, *where, *values, transform, extent)


def _bearable_lags(history: Integers, wanted: int, columns: int) -> int:
    """Return the most lags that leave half of the windows, and enough for each control; or 0."""
    having = np.bincount(history.clip(0, wanted), minlength=wanted + 1)[::-1].cumsum()[::-1]
    controls = np.arange(wanted + 1) * columns
    bears = (2 * having >= having[1]) & (having >= _ORIGINS_EACH * controls)
    return int(np.count_nonzero((bears & (controls <= _MOST_CONTROLS))[1:]))


def _chances(squares: Floats, wanted: float) -> Floats:
    """Return each origin's probability of being fitted. Rare doses are all but sure to be."""
    if squares.shape[1] <= wanted:
        return np.ones(squares.shape[1])
    size = 1 + (squares / np.maximum(squares.mean(axis=1, keepdims=True), 1e-300)).mean(axis=0) / 4
    return np.minimum(size * (wanted / size.sum()), 1.0)


def _solved(gram: Floats, products: Floats) -> Floats:
    """Solve normal equations, also where some controls are constant or repeat others."""
    size = np.sqrt(gram.diagonal())
    size = np.where(size > 0, size, 1.0)[:, None]
    return (
        np.linalg.solve(gram / size / size.T + _RIDGE * np.eye(len(gram)), products / size) / size
    )
