"""The specification of a model: all that is settled before its parameters are estimated.

Options become a `Spec` at the front, in `options/spec.py`. The estimators, the checks and the
search know a model only by it.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import CONSTANT, INTERCEPT, Design, Regressor
from sar_spark.model.families import GAUSSIAN, Family
from sar_spark.model.memory import MAX_MEMORY, Memory, Smoother, basis
from sar_spark.model.names import driver_name, indicator_names, wave_names
from sar_spark.model.rounding import Rounding
from sar_spark.model.switching import ByState, Driven, Known, Markov, Source, Switching

MAX_MODES, MAX_LAGS, MAX_COEFFICIENTS = 8, 48, 400


class Noise(NamedTuple):
    """What the user states about the measurement noise, in the units of y."""

    family: str = "gaussian"  # gaussian, laplace, uniform, exponential or free
    variance: float | None = None
    moments: tuple[float, ...] | None = None  # m1, m2, ...
    max_std: float | None = None  # the paper's s_max
    threshold: float | None = None  # the paper's ε

    @property
    def known_variance(self) -> float | None:
        """The variance as it is stated, or as the stated moments give it."""
        return self.moments[1] - self.moments[0] ** 2 if self.moments else self.variance


@dataclass(frozen=True)
class Spec:
    """The columns, the terms, the switching and the noise of a model, and how it is estimated.

    In mode s, with w the process noise and η the sensor's:

        x[k] = a[s] · (x[k-1], ..., x[k-na]) + Σ c[s] · (u[k-delay], ...) + b[s] · covariates[k]
               + cycles[s] · waves[k] + intercept[s] + w[k]
        y[k] = x[k] + η[k]

    In the mean form the constant is a level, which the lags do not carry on:

        y[k] = level[s] + z[k] + η[k],  where z follows the equation of x with no intercept

    The columns are numbered in the order of `names`. `nc` is 0 exactly when there is no input.
    """

    modes: int = 2
    na: int = 1
    nc: int = 1
    inputs: tuple[str, ...] = ("u",)
    intercept: bool = False
    outputs: tuple[str, ...] = ("y",)
    delays: tuple[int, ...] = ()  # each input's first lag; empty if all are 1
    covariates: tuple[str, ...] = ()
    others: tuple[str, ...] = ()  # columns that only drive the switching
    levels: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each column of text, with its values
    cycles: tuple[tuple[str, int], ...] = ()  # each period, as it was written, and its harmonics
    memories: tuple[Memory, ...] = ()
    form: str = "intercept"  # or "mean", which has `intercept` too
    probes: tuple[str, ...] = ()  # regressors that a check computes, and that no option gives
    common: tuple[int, ...] = ()  # columns, or CONSTANT, whose coefficients all modes share
    switching: Switching = Markov()  # noqa: RUF009 (it is frozen)
    family: Family = GAUSSIAN
    noise: Noise = Noise()  # noqa: RUF009
    shared_variance: bool = False  # all modes have one process variance
    method: str = "likelihood"  # or algebraic or weighted; "given" for a model written by hand
    pooled: bool = False  # each subject has parameters of its own, drawn from a population
    transform: str | None = None  # that y has been through
    rounding: Rounding = Rounding()  # noqa: RUF009 (the sample settles it)
    zeros_follow_lags: bool = True  # else only the modes make zeros last; the fit settles it

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of all the columns: those that are read, then those that are computed."""
        read = *self.outputs, *self.inputs, *self.covariates, *self.others
        means = (name for memory in self.memories for name in memory.names)
        return (*read, *means, *wave_names(self.cycles), *self.probes)

    @property
    def measured(self) -> int:
        """The number of columns that are read."""
        return len(self.outputs) + len(self.inputs) + len(self.covariates) + len(self.others)

    @property
    def columns(self) -> int:
        return len(self.names)

    @property
    def waves(self) -> range:
        """The columns of the cycles' cosines and sines."""
        return range(self.means.stop, self.columns - len(self.probes))

    @property
    def means(self) -> range:
        """The columns of the memories' weighted means."""
        return range(self.measured, self.measured + sum(m.means for m in self.memories))

    @cached_property
    def smoothers(self) -> dict[int, Smoother]:
        """How those are made, by the column that each remembers."""
        found, first = {}, self.measured
        for memory in self.memories:
            column, near = self.names.index(memory.column, 1), self._near_lags(memory)
            means = range(first, first := first + memory.means)
            weights = basis(memory.means, max(memory.samples - near, memory.means))
            found[column] = Smoother(column, means, near, weights)
        return found

    def _near_lags(self, memory: Memory) -> int:
        return self.nc if memory.column in self.inputs else 1

    def means_of(self, measured: Floats) -> Floats:
        """Return the memories' means (..., means, rows) of the measured (..., columns, rows)."""
        means = [own.of(measured[..., column, :]) for column, own in self.smoothers.items()]
        return np.concatenate([measured[..., :0, :], *means], axis=-2)

    def places_of(self, index: int) -> Integers:
        """Return the places of all of an input's coefficients: its lags', then its memory's."""
        own = self.smoothers.get(len(self.outputs) + index)
        means = np.flatnonzero(np.isin(self.design.column, own.means if own else ()))
        return np.append(self.design.of_input(index), means)

    @property
    def first_lags(self) -> tuple[int, ...]:
        """Each input's delay."""
        return self.delays or (1,) * len(self.inputs)

    @cached_property
    def design(self) -> Design:
        return _design(self)

    @property
    def lags(self) -> int:
        """The number of rows before its own at which a window's regressors lie."""
        return self.design.lags

    @cached_property
    def reach(self) -> Integers:
        """The nearest and the farthest lag (measured, 2) at which a window needs each column."""
        reach = self.design.reach[: self.measured].copy()
        for column, own in self.smoothers.items():
            farthest = self.design.reach[own.means.start, 1] + own.weights.shape[1] - 1
            reach[column, 1] = max(reach[column, 1], farthest)
        return reach

    @cached_property
    def history(self) -> int:
        """The number of rows that a window needs before its own: the lags, and any memory."""
        return int(self.reach.max())

    @property
    def has_levels(self) -> bool:
        """Whether the constant is kept out of the lags. With none, the two forms are one."""
        return self.form == "mean" and self.na > 0

    @property
    def width(self) -> int:
        """The number of coefficients in one equation."""
        return len(self.design.regressors)

    @property
    def is_known(self) -> bool:
        """Whether the data give the modes."""
        return not self.switching.is_hidden

    @property
    def is_driven(self) -> bool:
        return self.switching.is_driven

    @property
    def by_state(self) -> bool:
        return isinstance(self.switching, ByState)

    @property
    def has_hidden_modes(self) -> bool:
        return self.switching.is_hidden and self.modes > 1

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of known modes."""
        return self.switching.labels if isinstance(self.switching, Known) else ()

    @property
    def sources(self) -> tuple[Source, ...]:
        """The drivers that were named, without those that `ByState` adds by itself."""
        return self.switching.sources if isinstance(self.switching, Driven) else ()

    @property
    def is_basic(self) -> bool:
        """Whether it has only lags from 1, an intercept, no drivers and Gaussian noise."""
        has_terms = self.delays or self.common or self.columns > len(self.outputs + self.inputs)
        return self.family.is_gaussian and not (has_terms or self.is_driven or self.has_levels)

    @property
    def coefficient_count(self) -> int:
        """The number of coefficients and logistic weights, which `MAX_COEFFICIENTS` limits."""
        modes, design = self.modes, self.design
        zeros = (1 + design.varying.stop) * self.family.has_zeros
        switching = (modes - 1) * self.switching.origins(modes) * len(design.drivers)
        return modes * len(self.outputs) * (self.width + zeros) + switching

    @property
    def is_feasible(self) -> bool:
        """Whether its parts go together and lie within the limits. A search skips any other."""
        design, lags = self.design, (self.na, self.nc, *self.delays)
        acting = {r.column for r in design.regressors + design.drivers}
        return (
            1 <= self.modes <= MAX_MODES
            and all(0 <= lag <= MAX_LAGS for lag in lags)
            and bool(self.nc) == bool(self.inputs)
            and 0 < self.coefficient_count <= MAX_COEFFICIENTS
            and (bool(design.varying.stop) or not self.by_state)
            and not (self.family.has_zeros and self.noise.variance)
            and not (self.form == "mean" and (self.family.has_zeros or not self.intercept))
            and all(self.shortest(m) <= m.samples <= MAX_MEMORY for m in self.memories)
            and acting.issuperset(self.means)
            and {regressor.column for regressor in design.regressors}.issuperset(self.common)
            and len(set(self.names[1:])) == self.columns - 1
        )

    def shortest(self, memory: Memory) -> int:
        """Return the samples that a memory needs for its near lags and its basis functions."""
        return self._near_lags(memory) + max(memory.means, 1)

    def coefficient_name(self, regressor: Regressor) -> str:
        """Return the name of a coefficient in tables, such as `a1` or `c_steps_2`."""
        if regressor.column == CONSTANT:
            return "level" if self.form == "mean" else regressor.term
        name, lag = self.names[regressor.column], regressor.lag
        own = f"a{lag}" if len(self.outputs) == 1 else f"a_{name}_{lag}"
        named = {"a": own, "c": f"c_{name}_{lag}", "memory": f"c_{name}", "b": f"b_{name}"}
        return named.get(regressor.term, name)

    @property
    def coefficient_names(self) -> list[str]:
        return list(map(self.coefficient_name, self.design.regressors))

    @property
    def driver_names(self) -> list[str]:
        return [driver_name(self.names[column], lag) for _, column, lag in self.design.drivers]

    def variable(self, regressor: Regressor, output: str = "x") -> str:
        """Return a regressor as an equation shows it, such as `x[k-1]`; the constant is empty."""
        if regressor.column == CONSTANT:
            return ""
        name = self.names[regressor.column] if regressor.column else output
        return f"{name}[k{f'-{regressor.lag}' if regressor.lag else ''}]"

    @property
    def variables(self) -> list[str]:
        return [self.variable(regressor, self.state) for regressor in self.design.regressors]

    @property
    def state(self) -> str:
        """The letter of what follows the lags."""
        return "z" if self.form == "mean" else "x"

    def source_of(self, name: str) -> str:
        """Return the input's column that a model's comes from: `arm` for `arm=b`."""
        texts = (
            column for column, levels in self.levels if name in indicator_names(column, levels)
        )
        return next(texts, name)

    @property
    def extras(self) -> dict[str, tuple[str, ...]]:
        """The input's columns behind the covariates and `others`, with the values of any text."""
        columns, levels = map(self.source_of, self.covariates + self.others), dict(self.levels)
        return {column: levels.get(column, ()) for column in columns}

    def with_modes(self, modes: int) -> Spec:
        """Return the spec with so many modes. A single one is neither known nor driven."""
        return replace(self.with_switching(self.switching if modes > 1 else Markov()), modes=modes)

    def with_switching(self, switching: Switching) -> Spec:
        """Return the spec with other switching, less any memory that then acts nowhere."""
        spec = replace(self, switching=switching)
        acting = {*self.inputs, *(self.names[r.column] for r in spec.design.drivers)}
        return spec.with_memories(memory for memory in self.memories if memory.column in acting)

    def with_memories(self, memories: Iterable[Memory]) -> Spec:
        """Return the spec with other memories, which are common where their columns are."""
        if (memories := tuple(memories)) == self.memories:
            return self
        spec = self._renumbered(replace(self, memories=memories))
        means = (own.means for column, own in spec.smoothers.items() if column in spec.common)
        acting = {regressor.column for regressor in spec.design.regressors}
        common = {*spec.common, *(column for own in means for column in own if column in acting)}
        return replace(spec, common=tuple(sorted(common)))

    def with_transform(self, transform: str | None) -> Spec:
        rounding = self.rounding._replace(transform=transform)
        return replace(self, transform=transform, rounding=rounding)

    def with_delays(self, delays: Iterable[int]) -> Spec:
        delays = tuple(delays)
        return replace(self, delays=() if set(delays) <= {1} else delays)

    def with_drivers(self, more: Iterable[Source]) -> Spec:
        """Return the spec with these drivers too. Those of the cycles stay last."""
        ordered = sorted(dict.fromkeys((*self.sources, *more)), key=lambda s: s[0] in self.waves)
        return replace(self, switching=(ByState if self.by_state else Driven)(tuple(ordered)))

    def with_cycles(self, cycles: Iterable[tuple[str, int]]) -> Spec:
        """Return the spec with other cycles, which are common or drive it if the old ones were."""
        old, cycles = self.waves, tuple(cycles)
        spec = replace(self, cycles=cycles, intercept=self.intercept or bool(cycles))
        if set(old) & set(self.common):
            spec = replace(spec, common=(*(c for c in self.common if c not in old), *spec.waves))
        if self.is_driven_by_cycles:
            spec = spec._driven_by(source for source in self.sources if source[0] not in old)
            spec = spec.with_drivers((wave, 0) for wave in spec.waves)
        return spec

    def without(self, columns: Collection[str]) -> Spec:
        """Return the spec without the terms that come from these covariates or drivers."""

        def kept(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name for name in names if self.source_of(name) not in columns)

        levels = tuple(text for text in self.levels if text[0] not in columns)
        return self._renumbered(
            replace(self, covariates=kept(self.covariates), others=kept(self.others), levels=levels)
        )

    def _renumbered(self, spec: Spec) -> Spec:
        """Give a spec of other columns those of the common terms and drivers that it has."""
        places = {old: spec.names.index(n) for old, n in enumerate(self.names) if n in spec.names}
        places[CONSTANT] = CONSTANT
        common = tuple(places[old] for old in self.common if old in places)
        spec = replace(spec, common=common, switching=self.switching)
        return spec._driven_by((places[c], lag) for c, lag in self.sources if c in places)

    def _driven_by(self, sources: Iterable[Source]) -> Spec:
        """Return the spec with other drivers, if its kind of switching has any."""
        if not isinstance(self.switching, Driven):
            return self
        return replace(self, switching=replace(self.switching, sources=tuple(sources)))

    @property
    def is_driven_by_cycles(self) -> bool:
        return any(column in self.waves for column, _ in self.sources)

    def by_likelihood(self) -> Spec:
        """Return the spec under the likelihood, which knows a noise only by its variance."""
        noise = self.noise._replace(
            family="gaussian", variance=self.noise.known_variance, moments=None
        )
        return replace(self, method="likelihood", noise=noise)

    def __getstate__(self) -> dict[str, object]:
        return vars(replace(self))  # without the design, which a task has cached


@lru_cache(maxsize=1024)
def _design(spec: Spec) -> Design:
    """Order the regressors: a, each input's c and memory, covariates, waves, the intercept."""
    outputs = len(spec.outputs)
    regressors = [Regressor("a", o, lag) for lag in range(1, spec.na + 1) for o in range(outputs)]
    for column, delay in enumerate(spec.first_lags, outputs):
        regressors += [Regressor("c", column, delay + lag) for lag in range(spec.nc)]
        if own := spec.smoothers.get(column):
            regressors += [Regressor("memory", mean, delay + own.near) for mean in own.means]
    first = outputs + len(spec.inputs)
    regressors += [Regressor("b", first + index, 0) for index in range(len(spec.covariates))]
    regressors += [Regressor("cycle", column, 0) for column in range(spec.means.stop, spec.columns)]
    drivers = _remembering(spec.switching.drivers(regressors), spec.smoothers)
    if spec.intercept:
        regressors.append(INTERCEPT)
    return Design(tuple(regressors), drivers, outputs)


def _remembering(
    drivers: tuple[Regressor, ...], smoothers: dict[int, Smoother]
) -> tuple[Regressor, ...]:
    """Add the memory of each driver that has one, from its nearest lag on."""
    near, means = [], []
    for column, own in smoothers.items():
        if lags := [driver.lag for driver in drivers if driver.column == column]:
            near += [Regressor("driver", column, min(lags) + lag) for lag in range(own.near)]
            means += [Regressor("driver", mean, min(lags) + own.near) for mean in own.means]
    return tuple(dict.fromkeys([*drivers, *near, *means]))
