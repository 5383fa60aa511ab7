"""Which regressors a mode has, and in which order. No other module works that out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers

OUTPUT = 0  # the column of y; each input follows
CONSTANT = -1  # in place of a column


@dataclass(frozen=True)
class Structure:
    """The shape of a model. `nc` is 0 exactly when `inputs` is 0."""

    modes: int
    na: int
    nc: int
    inputs: int
    intercept: bool

    @property
    def design(self) -> Design:
        return _design(self.na, self.nc, self.inputs, self.intercept)

    @property
    def lags(self) -> int:
        """Rows that a window needs before its own."""
        return self.design.lags

    @property
    def width(self) -> int:
        """Coefficients per mode."""
        return len(self.design.regressors)


@cache
def _design(na: int, nc: int, inputs: int, intercept: bool) -> Design:
    """The order: a[1..na], then c[1..nc] of each input in turn, then the intercept."""
    regressors = [Regressor("a", OUTPUT, lag) for lag in range(1, na + 1)]
    for column in range(1, inputs + 1):
        regressors += [Regressor("c", column, lag) for lag in range(1, nc + 1)]
    if intercept:
        regressors.append(Regressor("intercept", CONSTANT, 0))
    return Design(tuple(regressors), int(inputs))


class Regressor(NamedTuple):
    """What one coefficient multiplies: a column's value, `lag` samples before the window's own."""

    term: Literal["a", "c", "intercept"]
    column: int  # a row of `Spans.values`, or CONSTANT
    lag: int

    def name(self, inputs: Sequence[str]) -> str:
        """Of its coefficient, in tables."""
        if self.term == "intercept":
            return self.term
        return f"a{self.lag}" if self.term == "a" else f"c_{inputs[self.column - 1]}_{self.lag}"

    def variable(self, inputs: Sequence[str]) -> str:
        """As an equation shows it. The constant's is empty."""
        return "" if self.column == CONSTANT else f"{['x', *inputs][self.column]}[k-{self.lag}]"


class Terms(NamedTuple):
    """A value for each regressor, by term, as users see it."""

    a: Floats
    c: dict[str, Floats]
    intercept: float | None


@dataclass(frozen=True)
class Design:
    """The regressors, in the order of a mode's coefficients.

    The lags of y come first, since they alone carry measurement noise, and any constant comes
    last. A design is cached: callers must not write to its arrays.
    """

    regressors: tuple[Regressor, ...]
    inputs: int

    @cached_property
    def lags(self) -> int:
        return max((regressor.lag for regressor in self.regressors), default=0)

    @cached_property
    def own_lags(self) -> slice:
        """The places of the lags of y."""
        return slice(0, sum(regressor.column == OUTPUT for regressor in self.regressors))

    @cached_property
    def varying(self) -> slice:
        """The places of all but the constant."""
        return slice(0, sum(regressor.column != CONSTANT for regressor in self.regressors))

    @property
    def exogenous(self) -> slice:
        """The places of those that vary and are measured exactly."""
        return slice(self.own_lags.stop, self.varying.stop)

    @cached_property
    def column(self) -> Integers:
        """Of each regressor that varies."""
        return np.array([r.column for r in self.regressors[self.varying]], np.int64)

    @cached_property
    def lag(self) -> Integers:
        """Of each regressor that varies."""
        return np.array([r.lag for r in self.regressors[self.varying]], np.int64)

    @cached_property
    def latest(self) -> Integers:
        """The place of each input's nearest lag."""
        return np.array([self.of_input(index)[0] for index in range(self.inputs)], np.int64)

    @cached_property
    def reach(self) -> Integers:
        """(1 + inputs, 2): the nearest and farthest lag at which a window needs each column."""
        needed = [[0, *self.lag[self.own_lags]]]
        needed += [self.lag[self.of_input(index)].tolist() for index in range(self.inputs)]
        return np.array([(min(lags), max(lags)) for lags in needed], np.int64)

    def of_input(self, index: int) -> Integers:
        """The places of an input's lags, nearest first."""
        return np.flatnonzero(self.column == 1 + index)

    def names(self, inputs: Sequence[str]) -> list[str]:
        return [regressor.name(inputs) for regressor in self.regressors]

    def variables(self, inputs: Sequence[str]) -> list[str]:
        return [regressor.variable(inputs) for regressor in self.regressors]

    def matrix(self, values: Floats, rows: Integers) -> Floats:
        """The regressors (width, windows) of the windows at `rows` of `Spans.values`."""
        matrix = np.ones((len(self.regressors), len(rows)))
        for place, (_, column, lag) in enumerate(self.regressors[self.varying]):
            matrix[place] = values[column][rows - lag]
        return matrix

    def unpack(self, vector: Floats, inputs: Sequence[str]) -> Terms:
        c = {name: vector[self.of_input(index)] for index, name in enumerate(inputs)}
        constant = vector[self.varying.stop :]
        return Terms(vector[self.own_lags], c, float(constant[0]) if len(constant) else None)

    def pack(self, a: Floats, c: Iterable[Floats], intercept: float | None) -> Floats:
        """The inverse of `unpack`. An intercept that is wanted and absent is NaN."""
        vector = np.full(len(self.regressors), np.nan if intercept is None else float(intercept))
        vector[self.own_lags] = a
        for index, lags in enumerate(c):
            vector[self.of_input(index)] = lags
        return vector

    def adopt(self, coefficients: Floats, other: Design) -> Floats:
        """Another design's coefficients (modes, width), with 0 for a regressor that it lacks."""
        adopted = np.zeros((len(coefficients), len(self.regressors)))
        for place, regressor in enumerate(self.regressors):
            if regressor in other.regressors:
                adopted[:, place] = coefficients[:, other.regressors.index(regressor)]
        return adopted
