"""Which regressors a mode has, and in which order. No other module works that out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers

OUTPUT = 0  # the column of y
CONSTANT = -1  # in place of a column
MAX_LAGS = 48


@dataclass(frozen=True)
class Structure:
    """The shape of a model. `nc` is 0 exactly when `inputs` is 0.

    Its columns are y, the inputs, the covariates, the others, and the cycles' cosines and sines.
    """

    modes: int
    na: int
    nc: int
    inputs: int
    intercept: bool
    delays: tuple[int, ...] = ()  # each input's first lag; none if all are 1
    covariates: int = 0
    others: int = 0  # columns that only drive the switching
    waves: int = 0  # two for each harmonic
    common: tuple[int, ...] = ()  # columns, or CONSTANT, whose coefficients all modes share
    drivers: tuple[tuple[int, int], ...] = ()  # of the switching: a column and a lag each
    by_state: bool = False  # the regressors drive it too, and the mode before plays no part
    family: str = "gaussian"  # gaussian, student or hurdle

    @cached_property
    def design(self) -> Design:
        return _design(self)

    @property
    def lags(self) -> int:
        """Rows that a window needs before its own."""
        return self.design.lags

    @property
    def width(self) -> int:
        """Coefficients per mode."""
        return len(self.design.regressors)

    @property
    def measured(self) -> int:
        """The columns that are read. The waves follow, and come from the time."""
        return 1 + self.inputs + self.covariates + self.others

    @property
    def columns(self) -> int:
        return self.measured + self.waves

    @property
    def is_driven(self) -> bool:
        return bool(self.drivers) or self.by_state

    @property
    def is_basic(self) -> bool:
        """It has nothing but lags from 1, an intercept, constant transitions and Gaussian noise."""
        return self == Structure(self.modes, self.na, self.nc, self.inputs, self.intercept)

    def __getstate__(self) -> dict[str, object]:
        return vars(replace(self))  # without the design, which a task has cached


@cache
def _design(structure: Structure) -> Design:
    """The order: a, each input's c, the covariates, the waves, then the intercept."""
    regressors = [Regressor("a", OUTPUT, lag) for lag in range(1, structure.na + 1)]
    for column, delay in enumerate(structure.delays or (1,) * structure.inputs, 1):
        regressors += [Regressor("c", column, delay + lag) for lag in range(structure.nc)]
    first = 1 + structure.inputs
    regressors += [Regressor("b", first + index, 0) for index in range(structure.covariates)]
    regressors += [Regressor("cycle", c, 0) for c in range(structure.measured, structure.columns)]
    own = [(regressor.column, regressor.lag) for regressor in regressors] * structure.by_state
    drivers = [Regressor("driver", *source) for source in dict.fromkeys([*own, *structure.drivers])]
    if structure.intercept:
        regressors.append(Regressor("intercept", CONSTANT, 0))
    return Design(tuple(regressors), int(structure.inputs), tuple(drivers))


class Regressor(NamedTuple):
    """What one coefficient multiplies: a column's value, `lag` samples before the window's own.

    Here and below, `names` are those of the columns after y.
    """

    term: Literal["a", "c", "b", "cycle", "intercept", "driver"]
    column: int  # a row of `Spans.values`, or CONSTANT
    lag: int

    def name(self, names: Sequence[str]) -> str:
        """Of its coefficient, in tables."""
        if self.column in (OUTPUT, CONSTANT):
            return self.term if self.column == CONSTANT else f"a{self.lag}"
        name = names[self.column - 1]
        return {"c": f"c_{name}_{self.lag}", "b": f"b_{name}"}.get(self.term, name)

    def variable(self, names: Sequence[str], output: str = "x") -> str:
        """As an equation shows it. The constant's is empty."""
        if self.column == CONSTANT:
            return ""
        return f"{[output, *names][self.column]}[k{f'-{self.lag}' if self.lag else ''}]"


class Terms(NamedTuple):
    """A value for each regressor, by term, as users see it."""

    a: Floats
    c: dict[str, Floats]
    intercept: float | None
    covariates: dict[str, float]
    cycles: dict[str, float]


@dataclass(frozen=True)
class Design:
    """The regressors, in the order of a mode's coefficients, and the drivers of the switching.

    The lags of y come first, since they alone carry measurement noise, and any constant comes
    last. A design is cached: callers must not write to its arrays.
    """

    regressors: tuple[Regressor, ...]
    inputs: int
    drivers: tuple[Regressor, ...] = ()

    @cached_property
    def lags(self) -> int:
        return max((regressor.lag for regressor in self.regressors + self.drivers), default=0)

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
        """The place of the nearest lag of each column but y that has a regressor."""
        columns, places = np.unique(self.column, return_index=True)
        return places[columns != OUTPUT]

    @cached_property
    def reach(self) -> Integers:
        """(columns, 2): the nearest and farthest lag at which a window needs each column."""
        needed: dict[int, list[int]] = {OUTPUT: [0]}
        for _, column, lag in self.regressors[self.varying] + self.drivers:
            needed.setdefault(column, []).append(lag)
        return np.array([(min(lags), max(lags)) for _, lags in sorted(needed.items())], np.int64)

    def of_input(self, index: int) -> Integers:
        """The places of an input's lags, nearest first."""
        return np.flatnonzero(self.column == 1 + index)

    def names(self, names: Sequence[str]) -> list[str]:
        return [regressor.name(names) for regressor in self.regressors]

    def variables(self, names: Sequence[str]) -> list[str]:
        return [regressor.variable(names) for regressor in self.regressors]

    def matrix(self, values: Floats, rows: Integers) -> Floats:
        """The regressors (width, windows) of the windows at `rows` of `Spans.values`."""
        return values_of(self.regressors, values, rows)

    def unpack(self, vector: Floats, names: Sequence[str]) -> Terms:
        def named(term: str) -> dict[str, float]:
            pairs = zip(self.regressors, vector.tolist(), strict=True)
            return {names[r.column - 1]: value for r, value in pairs if r.term == term}

        c = {names[index]: vector[self.of_input(index)] for index in range(self.inputs)}
        constant = vector[self.varying.stop :]
        intercept = float(constant[0]) if len(constant) else None
        return Terms(vector[self.own_lags], c, intercept, named("b"), named("cycle"))

    def pack(self, terms: Terms) -> Floats:
        """The inverse of `unpack`. An intercept that is wanted and absent is NaN."""
        single = [*terms.covariates.values(), *terms.cycles.values(), terms.intercept]
        vector = np.concatenate([terms.a, *terms.c.values(), np.array(single, np.float64)])
        return vector[: len(self.regressors)]

    def adopt(self, coefficients: Floats, other: Design) -> Floats:
        """Another design's coefficients (modes, width), with 0 for a regressor that it lacks."""
        return adopted(coefficients, other.regressors, self.regressors)


def values_of(regressors: Sequence[Regressor], values: Floats, rows: Integers) -> Floats:
    """(regressors, windows), for the windows at `rows` of `Spans.values`."""
    matrix = np.ones((len(regressors), len(rows)))
    for place, (_, column, lag) in enumerate(regressors):
        if column != CONSTANT:
            matrix[place] = values[column][rows - lag]
    return matrix


def adopted(values: Floats, old: Sequence[Regressor], new: Sequence[Regressor]) -> Floats:
    """Values (..., old) as values (..., new), with 0 for a regressor that is new."""
    result = np.zeros((*values.shape[:-1], len(new)))
    for place, regressor in enumerate(new):
        if regressor in old:
            result[..., place] = values[..., old.index(regressor)]
    return result
