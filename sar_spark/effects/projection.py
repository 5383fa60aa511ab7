"""The sums of the local projection, which add up over any split of the data.

An *origin* is a window whose past is complete. An input's *innovation* there is what the past of y
and of the inputs, the cycles and the series' level do not foretell of it. Each origin adds the
outer product of its innovations with the future of every column, less that future's forecast.
`controls.py` fits the forecasts, and `direct.py` turns the sums into an effect.

A level is the mean so far in the block. The mean of the whole block would hold the dose's own
effect, which in series of 20 samples would take a third off the estimate.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sar_spark._jit.compiled import compiled, inlined
from sar_spark.effects.curves import stretches_of
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.clusters import SubjectScores
from sar_spark.model.design import OUTPUT
from sar_spark.model.spans import Spans
from sar_spark.model.transforms import untransform

MOST_PEOPLE = 256  # more share so many clusters
_SUMS_AT_ONCE, _TILE = 2**21, 1024


class Recording(NamedTuple):
    """The columns that are followed through time, centred, with y in its own units."""

    values: Floats  # (columns, rows), with 0 in a row that lacks any
    complete: NDArray[np.bool_]  # (rows,)
    rows: Integers  # of the windows
    span: Integers  # of each of those
    history: Integers  # and the number of complete rows before it, or -1 if it is not complete

    @classmethod
    def of(
        cls, spans: Spans, columns: Integers, centre: Floats, transform: str | None
    ) -> Recording:
        values = spans.values[columns]
        values[OUTPUT] = untransform(values[OUTPUT], transform)
        values -= centre[columns, None]
        complete = np.logical_and.reduce(np.isfinite(values))
        rows, span = spans.owned_rows(), np.repeat(np.arange(len(spans.first)), spans.sizes)
        earliest = spans.start[span]
        if not complete.all():
            values[:, ~complete] = 0.0
            after_gap = np.maximum.accumulate(~complete * np.arange(1, len(complete) + 1))
            earliest = np.maximum(earliest, after_gap[rows])
        return cls(values, complete, rows, span, rows - earliest)


class Origins(NamedTuple):
    """The windows that have enough of a past, in groups that each have their own level."""

    rows: Integers
    span: Integers
    groups: Integers  # (groups + 1,), the bounds of each block of one series
    present: Floats  # (columns, origins): the steady columns, and the level of each followed one

    @classmethod
    def of(
        cls, spans: Spans, recording: Recording, lags: int, steady: Integers, centre: Floats
    ) -> Origins:
        rows, span, usable = recording.rows, recording.span, recording.history >= lags
        values = spans.values[steady]
        if len(steady):
            usable &= np.logical_and.reduce(np.isfinite(values))[rows]
        rows, span = rows[usable], span[usable]
        firsts = np.flatnonzero(np.append(True, spans.key[1:] != spans.key[:-1]))
        groups = np.unique(np.append(np.searchsorted(span, firsts), len(rows)))
        _average_so_far(levels := recording.values.take(rows - 1, axis=1), groups)
        return cls(rows, span, groups, np.vstack([values[:, rows] - centre[steady, None], levels]))


@dataclass
class ProjectionSums:
    """The sums by fold of time and by person, each (inputs, lags, columns + inputs) laid flat.

    The last of those hold the innovations' own products, over the origins that reach each lag.
    """

    folds: SubjectScores = field(default_factory=SubjectScores)
    people: SubjectScores = field(default_factory=SubjectScores)

    def merge(self, other: ProjectionSums) -> None:
        self.folds, self.people = self.folds + other.folds, self.people + other.people


@dataclass(frozen=True, eq=False)
class Projection:
    """All that a task needs for the sums.

    The *controls* are the followed columns at each lag, oldest first, then `Origins.present`.
    """

    followed: Integers  # columns, y first
    steady: Integers  # columns that count at the origin alone, such as waves
    centre: Floats  # of every column
    inputs: Integers  # places among the followed, of those that have innovations
    lags: int
    forecasts: Floats  # (horizon + 1, followed, controls)
    fitted: int  # the origins from which those come
    transform: str | None
    stretch: int
    has_many_people: bool

    @property
    def horizon(self) -> int:
        return len(self.forecasts) - 1

    def sums(self, spans: Spans) -> ProjectionSums:
        """Sum over the spans' origins. They need `lags` rows of context, and `horizon` after."""
        recording, total = (
            Recording.of(spans, self.followed, self.centre, self.transform),
            ProjectionSums(),
        )
        origins = Origins.of(spans, recording, self.lags, self.steady, self.centre)
        if not len(origins.rows):
            return total
        own = np.vstack([origins.present, self._innovations(recording, origins)]).T.copy()
        stretches = stretches_of(spans, origins.rows, origins.span, self.stretch)
        ends, people = spans.end[stretches.span], stretches.person
        people = people % np.uint64(MOST_PEOPLE) if self.has_many_people else people
        weights, inputs = self._weights(), len(self.inputs)
        rows = recording.values, recording.complete, origins.rows, own
        size = max(_SUMS_AT_ONCE // (inputs * weights[..., 0].size), 1)
        for first in range(0, len(ends), size):
            lot, bounds = slice(first, first + size), stretches.bounds[first : first + size + 1]
            sums = self._of_stretches(rows, bounds, ends[lot], weights)
            folds, persons = (
                SubjectScores.of(keys[lot], np.diff(bounds), sums)
                for keys in (stretches.fold, people)
            )
            total.merge(ProjectionSums(folds, persons))
        return total

    def _innovations(self, recording: Recording, origins: Origins) -> Floats:
        weights, lagged = self.forecasts[0, self.inputs], self.lags * len(self.followed)
        left, foretold = -weights[:, lagged:] @ origins.present, np.empty(len(recording.complete))
        for place, own, line in zip(self.inputs, weights, left, strict=True):
            _foretell(recording.values, own[:lagged].reshape(self.lags, -1).copy(), foretold)
            line += recording.values[place].take(origins.rows) - foretold.take(origins.rows)
        _average_so_far(level := left.copy(), origins.groups)
        return left - level

    def _weights(self) -> Floats:
        """Return what to take from each sum, for the sums with the controls and the innovations."""
        (lags, followed, controls), inputs = self.forecasts.shape, len(self.inputs)
        weights = np.zeros((lags, followed + inputs, controls + inputs))
        weights[:, :followed, :controls] = self.forecasts
        weights[:, followed:, controls:] = -np.eye(inputs)
        return weights

    def _of_stretches(
        self,
        rows: tuple[Floats, NDArray[np.bool_], Integers, Floats],
        bounds: Integers,
        ends: Integers,
        weights: Floats,
    ) -> Floats:
        (lags, columns, controls), inputs = weights.shape, len(self.inputs)
        sums = np.zeros((len(ends), inputs, lags, columns))
        totals = np.zeros((len(ends), inputs, controls))
        length, width = self.lags + lags, len(self.followed)
        room = _Room(
            np.empty((self.stretch + length) * width),
            np.empty(self.stretch + length, np.int64),
            np.empty((inputs, length * width)),
            np.empty((lags, inputs, controls)),
        )
        _accumulate(*rows, bounds, ends, self.lags, weights, room, sums, totals)
        sums -= (totals.reshape(-1, controls) @ weights.reshape(-1, controls).T).reshape(sums.shape)
        return sums.reshape(len(ends), -1)


class _Room(NamedTuple):
    """The kernel's memory for one stretch."""

    values: Floats  # its rows with their context, row after row
    gaps: Integers  # those of the rows that are not complete
    products: Floats  # (inputs, rows of a window × columns)
    lost: Floats  # (lags, inputs, controls + inputs), of the origins whose future lacks that lag


@compiled(allocates=False)
def _average_so_far(values: Floats, groups: Integers) -> None:
    """Replace each value (columns, origins) by the mean of its group up to and including it."""
    for c in range(len(values)):
        for group in range(len(groups) - 1):
            total = 0.0
            for n in range(groups[group], groups[group + 1]):
                total += values[c, n]
                values[c, n] = total / (n + 1 - groups[group])


@compiled(allocates=False)
def _foretell(values: Floats, weights: Floats, foretold: Floats) -> None:
    """Apply weights (lags, columns) to each row's past, in tiles that stay in the cache."""
    lags = len(weights)
    for first in range(lags, len(foretold), _TILE):
        tile = foretold[first : first + _TILE]
        tile.fill(0.0)
        for lag in range(lags):
            for c in range(len(values)):
                weight, past = weights[lag, c], values[c, first - lags + lag :]
                for place in range(len(tile)):
                    tile[place] += weight * past[place]


@inlined
def _add_products(products: Floats, z: Floats, rows: Integers, values: Floats, width: int) -> None:
    """Add each z times the values from its row on, four at a time, as the stores set the pace."""
    last = len(z) - 1
    for n in range(0, last + 1, 4):
        n1, n2, n3 = min(n + 1, last), min(n + 2, last), min(n + 3, last)
        z0, z1, z2, z3 = z[n], z[n1] * (n1 > n), z[n2] * (n2 > n1), z[n3] * (n3 > n2)
        v0, v1 = values[(rows[n] - rows[0]) * width :], values[(rows[n1] - rows[0]) * width :]
        v2, v3 = values[(rows[n2] - rows[0]) * width :], values[(rows[n3] - rows[0]) * width :]
        for place in range(len(products)):
            products[place] += z0 * v0[place] + z1 * v1[place] + (z2 * v2[place] + z3 * v3[place])


@compiled(allocates=False)
def _accumulate(
    values: Floats,
    complete: NDArray[np.bool_],
    rows: Integers,
    own: Floats,
    bounds: Integers,
    ends: Integers,
    lags: int,
    weights: Floats,
    room: _Room,
    sums: Floats,
    totals: Floats,
) -> None:
    """Add the innovations' products with the future to `sums`, and with the controls to `totals`.

    The caller takes the forecast of all `totals` from `sums`, so that of a lacking row is put back.
    """
    width, inputs, horizon = len(values), sums.shape[1], len(weights) - 1
    past, extra = lags * width, own.shape[1]
    for s in range(len(ends)):
        top, gaps = rows[bounds[s]] - lags, 0
        for row in range(top, rows[bounds[s + 1] - 1] + horizon + 1):
            is_there = row < ends[s] and complete[row]
            for c in range(width):
                value = values[c, row] if is_there else 0.0
                room.values[(row - top) * width + c] = value
            room.gaps[gaps] = row
            gaps += not is_there
        room.products.fill(0.0)
        if gaps:
            room.lost.fill(0.0)
        ahead = 0
        for n in range(bounds[s], bounds[s + 1]):
            window, present = room.values[(rows[n] - lags - top) * width :], own[n]
            while ahead < gaps and room.gaps[ahead] <= rows[n]:
                ahead += 1
            for i in range(inputs):
                z = present[extra - inputs + i]
                for place in range(extra):
                    totals[s, i, past + place] += z * present[place]
                for gap in range(ahead, gaps):
                    if room.gaps[gap] > rows[n] + horizon:
                        break
                    lost = room.lost[room.gaps[gap] - rows[n], i]
                    for place in range(past):
                        lost[place] += z * window[place]
                    for place in range(extra):
                        lost[past + place] += z * present[place]
        for i in range(inputs):
            innovations = own[bounds[s] : bounds[s + 1], extra - inputs + i]
            _add_products(room.products[i], innovations, rows[bounds[s] :], room.values, width)
            for place in range(past):
                totals[s, i, place] = room.products[i, place]
            for lag in range(horizon + 1):
                for c in range(sums.shape[3]):
                    total = room.products[i, past + lag * width + c] if c < width else 0.0
                    for place in range(past + extra if gaps else 0):
                        total += weights[lag, c, place] * room.lost[lag, i, place]
                    sums[s, i, lag, c] = total
