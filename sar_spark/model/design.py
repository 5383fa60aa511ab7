"""Which regressors a mode has, and in which order. No other module works that out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers

OUTPUT = 0  # the column of the first output
CONSTANT = -1  # in place of a column


class Regressor(NamedTuple):
    """What one coefficient multiplies: a column's value, `lag` samples before the window's own."""

    term: Literal["a", "c", "memory", "b", "cycle", "intercept", "driver"]
    column: int  # a place in `Spec.names` and a row of `Spans.values`, or CONSTANT
    lag: int


INTERCEPT = Regressor("intercept", CONSTANT, 0)


@dataclass(frozen=True)
class Design:
    """The regressors, in the order of a mode's coefficients, and the drivers of the switching.

    The lags of the outputs come first, since they alone carry measurement noise, and any constant
    comes last. A design is cached: callers must not write to its arrays.
    """

    regressors: tuple[Regressor, ...]
    drivers: tuple[Regressor, ...]
    outputs: int

    @cached_property
    def lags(self) -> int:
        """The number of rows before its own at which a window's regressors lie."""
        return max((regressor.lag for regressor in self.regressors + self.drivers), default=0)

    @cached_property
    def own_lags(self) -> slice:
        """The places of the outputs' lags."""
        return slice(0, sum(regressor.term == "a" for regressor in self.regressors))

    @cached_property
    def varying(self) -> slice:
        """The places of all regressors but the constant."""
        return slice(0, sum(regressor.column != CONSTANT for regressor in self.regressors))

    @property
    def exogenous(self) -> slice:
        """The places of the regressors that vary and are measured exactly."""
        return slice(self.own_lags.stop, self.varying.stop)

    @cached_property
    def column(self) -> Integers:
        """The column of each regressor that varies."""
        return np.array([r.column for r in self.regressors[self.varying]], np.int64)

    @cached_property
    def lag(self) -> Integers:
        """The lag of each regressor that varies."""
        return np.array([r.lag for r in self.regressors[self.varying]], np.int64)

    @cached_property
    def latest(self) -> Integers:
        """The place of the nearest lag of each column that has a regressor, but for the outputs."""
        columns, places = np.unique(self.column, return_index=True)
        return places[columns >= self.outputs]

    @cached_property
    def reach(self) -> Integers:
        """The nearest and the farthest lag (columns, 2) at which a window needs each column."""
        needed = {output: [0] for output in range(self.outputs)}
        for _, column, lag in self.regressors[self.varying] + self.drivers:
            needed.setdefault(column, []).append(lag)
        each = (needed.get(column, [0]) for column in range(max(needed) + 1))
        return np.array([(min(lags), max(lags)) for lags in each], np.int64)

    def of_input(self, index: int) -> Integers:
        """Return the places of one input's lags, the nearest first."""
        return np.flatnonzero(self.column == self.outputs + index)

    def matrix(self, values: Floats, rows: Integers) -> Floats:
        """Return the regressors (width, windows) of the windows at `rows` of `Spans.values`."""
        return values_of(self.regressors, values, rows)


def values_of(regressors: Sequence[Regressor], values: Floats, rows: Integers) -> Floats:
    """Return any regressors (regressors, windows) for the windows at `rows` of `Spans.values`."""
    matrix = np.ones((len(regressors), len(rows)))
    for place, (_, column, lag) in enumerate(regressors):
        if column != CONSTANT:
            matrix[place] = values[column][rows - lag]
    return matrix
