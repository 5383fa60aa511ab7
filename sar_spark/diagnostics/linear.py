"""The terms of one linear mode, chosen in closed form.

Every candidate's regressors are mixes of one wide table of lags and waves. So the table's sums of
products, block by block, give each candidate's held-out error with no look at the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from sar_spark.diagnostics.freedom import Freedom
from sar_spark.diagnostics.of_time import MOST_HARMONICS, periods_in
from sar_spark.diagnostics.score_tests import REJECTS
from sar_spark.diagnostics.validation import ValidationSample, with_levels
from sar_spark.likelihood.regression import fence_of
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.memory import Memory
from sar_spark.model.spec import MAX_LAGS, Spec

_LAGS = 1, 2, 3, 4, 6, 8  # a longer response to an input is a memory
_MEMORIES = 12, 24, 36, 48
_BLOCKS, _ROUNDS = 8, 4
_PRICE, _ENTRY = 2.0, 4.0  # held-out log-likelihood, for each coefficient and for any change
_KEPT = 0.8  # of the windows, which a lag must leave
_MOST_LAGS = 200  # of all the inputs
_RIDGE = 1e-11
_EXACT = 1e-9  # of the sum of squares, below which the sums have no digits left

Move = Callable[[Spec], Iterator[Spec]]


class LinearTerms:
    """Chooses among the terms that `freedom` leaves open, for y on the scale of the given spec."""

    def __init__(self, sample: ValidationSample, freedom: Freedom) -> None:
        # A memory that was given may be too long for the table, so its start stands for it.
        self._long = {m.column: m for m in freedom.given.memories if m.samples > MAX_LAGS}
        short = (Memory(name, min(samples, MAX_LAGS)) for name, samples in freedom.given.memories)
        self.sample, self.given = sample, freedom.given.with_memories(short)
        self.freedom = replace(freedom, given=self.given)
        self.values = sample.on_scale(self.given.transform).spans.values
        self._costs: dict[Spec, float] = {}
        self._sums: dict[bool, tuple[Floats, Floats]] = {}
        self._seen: list[int] = []

    def ladder(self) -> list[Spec]:
        """Return the best terms for ever more lags, up to all that pay. Only the last has cycles.

        Noise and modes pass for lags here, and rest and activity for a cycle.
        """
        start = self.given
        if "na" not in self.freedom.held:
            start = replace(start, na=min(start.na, 1))
        if "nc" not in self.freedom.held:
            start = replace(start, nc=min(start.nc, 1))
        if len(self._rows) < 4 * _BLOCKS:
            return [self._whole(start)]
        rungs = [self._descend(start, 1)]
        for most in 2, 3:
            anew, onward = self._descend(start, most), self._descend(rungs[-1], most)
            rungs.append(onward if self._cost(onward) + _ENTRY < self._cost(anew) else anew)
        rich = self._descend(rungs[-1], MAX_LAGS)
        if "cycles" not in self.freedom.held and (seen := self._periods_left_by(rich)):
            self._seen, self._costs = seen, {}
            self._sums = {}
            del self._table
            rich = self._descend(rich, MAX_LAGS)
        return list(
            map(self._whole, dict.fromkeys([*map(self._with_unsigned_delays, rungs), rich]))
        )

    def _whole(self, spec: Spec) -> Spec:
        return spec.with_memories(self._long.get(m.column, m) for m in spec.memories)

    def _descend(self, spec: Spec, most: int) -> Spec:
        """Take the best of each kind of change in turn, with at most so many lags."""
        moves: list[Move] = [self._constants, lambda spec: self._lags(spec, most), self._delays]
        moves += [self._memories, self._cycles] * (most == MAX_LAGS)
        for _ in range(_ROUNDS):
            before = spec
            for move in moves:
                for _ in range(max(len(spec.inputs), 2)):
                    open_ones = filter(self._is_open, move(spec))
                    best = min(open_ones, key=self._cost, default=spec)
                    if self._cost(best) + _ENTRY * (best.width >= spec.width) >= self._cost(spec):
                        break
                    spec = best
            if spec == before:
                break
        return spec

    def _is_open(self, spec: Spec) -> bool:
        is_within = spec.is_feasible and (spec.reach[:, 1] <= self._reach).all()
        return bool(is_within) and self.freedom.allows(spec)

    def _constants(self, spec: Spec) -> Iterator[Spec]:
        if not (spec.cycles or spec.probes or spec.by_state or spec.form == "mean"):
            yield replace(spec, intercept=not spec.intercept or spec.family.has_zeros)
        if self.sample.people > 1 and not spec.probes:
            yield with_levels(spec)

    def _lags(self, spec: Spec, most: int) -> Iterator[Spec]:
        for count in (count for count in _LAGS if count <= most):
            yield replace(spec, na=count)
            yield replace(spec, nc=count)
            if (more := count - spec.nc) > 0:  # the new lags may be the earlier ones
                yield replace(spec, nc=count).with_delays(max(d - more, 0) for d in spec.first_lags)

    def _delays(self, spec: Spec) -> Iterator[Spec]:
        for index in range(len(spec.inputs)):
            for lag in range(self._reach[1 + index] + 1):
                yield _delayed(spec, index, lag)

    def _memories(self, spec: Spec) -> Iterator[Spec]:
        for index, name in enumerate(spec.inputs):
            others = [memory for memory in spec.memories if memory.column != name]
            yield spec.with_memories(others)
            for samples in _MEMORIES:
                memories = [*others, Memory(name, samples)]
                changed = spec.with_memories(sorted(memories, key=lambda m: spec.names.index(m[0])))
                yield from (changed, replace(changed, nc=1))
                if spec.first_lags[index] > 1:  # one lag may have stood at the response's peak
                    yield _delayed(replace(changed, nc=1), index, 1)

    def _cycles(self, spec: Spec) -> Iterator[Spec]:
        calendar = self.sample.calendar
        for period, most in self._periods.items():
            others = [cycle for cycle in spec.cycles if calendar.ticks(cycle[0]) != period]
            yield spec.with_cycles(others)
            for harmonics in range(1, most + 1):
                if not any(_overlap(calendar.ticks(d), n, period, harmonics) for d, n in others):
                    yield spec.with_cycles([*others, (calendar.name(period), harmonics)])

    def _with_unsigned_delays(self, spec: Spec) -> Spec:
        """Move an input to a lag that shows far more in the errors' size, as opposite modes do."""
        errors = self._errors(spec)
        sizes = np.abs(errors) / (errors.std() + 1e-300)
        for index in range(len(spec.inputs)):
            lags = np.abs(
                self._table[self._places[1 + index]] - self.values[1 + index, self._rows].mean()
            )
            terms = (lags - lags.mean(axis=1, keepdims=True)) * (sizes - sizes.mean())
            z = terms.sum(axis=1) / (np.linalg.norm(terms, axis=1) + 1e-300)
            moved, own = _delayed(spec, index, int(z.argmax())), spec.first_lags[index]
            stands_out = z.max() > max(REJECTS, 2 * z[own : own + spec.nc].max(initial=0))
            loss = self._cost(moved) - self._cost(spec) if self._is_open(moved) else np.inf
            if stands_out and z.max() ** 2 / 2 > loss:
                spec = moved
        return spec

    def _periods_left_by(self, spec: Spec) -> list[int]:
        ticks = self.sample.tick[self._rows]
        seen = periods_in(self._errors(spec)[None], ticks, self.sample.period)
        return [] if spec.cycles else [period for period in seen if self._harmonics(period)]

    @property
    def _periods(self) -> dict[int, int]:
        """The most harmonics of each period in the table."""
        calendar = self.sample.calendar
        if "cycles" in self.freedom.held:
            return {calendar.ticks(period): count for period, count in self.given.cycles}
        periods = [*calendar.usual_periods, *self._seen]
        return {period: count for period in periods if (count := self._harmonics(period))}

    def _harmonics(self, period: int) -> int:
        ticks = self.sample.tick[self._rows]
        if 3 * period > int(ticks.max()) - int(ticks.min()):
            return 0
        return min(MOST_HARMONICS, (period - 1) // (2 * self.sample.period))

    @cached_property
    def _histories(self) -> Integers:
        """For each column and window, how many values come before it with no gap."""
        rows, found = self.sample.spans_for(self.given).owned_rows(), []
        for values in self.values:
            absent = ~np.isfinite(values) * (1 + np.arange(len(values)))
            since = np.arange(len(values)) - np.maximum.accumulate(absent)
            found.append(np.minimum(since, self.sample.age)[rows])
        return np.array([rows, *found])

    @cached_property
    def _reach(self) -> Integers:
        """The farthest lag of each measured column that is worth the windows that it costs."""
        given, histories = self.given, self._histories[1:]
        most = np.zeros(given.measured, np.int64)
        most[1 : 1 + len(given.inputs)] = min(MAX_LAGS, _MOST_LAGS // max(len(given.inputs), 1))
        most[OUTPUT] = _LAGS[-1]
        if histories.shape[1]:
            bearable = np.quantile(histories, 1 - _KEPT, axis=1, method="lower")
            most = np.minimum(most, np.minimum(bearable, histories.shape[1] // 20))
        return np.maximum(most, given.reach[:, 1])

    @cached_property
    def _rows(self) -> Integers:
        rows, histories = self._histories[0], self._histories[1:]
        return np.sort(rows[(histories >= self._reach[:, None]).all(axis=0)])

    @cached_property
    def _places(self) -> list[slice]:
        """Those of each column's lags in the table. The constant and the waves follow."""
        ends = np.cumsum(self._reach + 1).tolist()
        return list(map(slice, [0, *ends], ends))

    @cached_property
    def _table(self) -> Floats:
        values, rows, calendar = self.values.copy(), self._rows, self.sample.calendar
        values[OUTPUT] = values[OUTPUT].clip(*fence_of(values[OUTPUT, rows]))
        lags = [
            own[rows - np.arange(n + 1)[:, None]]
            for own, n in zip(values, self._reach, strict=True)
        ]
        cycles = [(calendar.name(period), count) for period, count in self._periods.items()]
        waves = [calendar.waves([cycle])[:, rows] for cycle in cycles]
        return np.vstack([*lags, np.ones(len(rows)), *waves])

    def _centred(self, by_subject: bool) -> Floats:
        """Return the table less its means, or less each subject's. The constant stays."""
        person = self.sample.person[self._rows] * by_subject
        firsts = np.flatnonzero(np.diff(person, prepend=-1))
        counts = np.diff(firsts, append=len(person))
        means = np.add.reduceat(self._table, firsts, axis=1) / counts
        means[self._places[-1].stop] = 0.0
        return self._table - (means.repeat(counts, axis=1) if by_subject else means)

    def _sums_for(self, spec: Spec) -> tuple[Floats, Floats]:
        """Return each block's sums of products of the centred table, and the table's means."""
        if (by_subject := bool(spec.probes)) not in self._sums:
            blocks = np.array_split(self._centred(by_subject), _BLOCKS, axis=1)
            sums = np.array([block @ block.T for block in blocks])
            self._sums[by_subject] = sums, self._table.mean(axis=1)
        return self._sums[by_subject]

    def _mixes(self, spec: Spec) -> Floats:
        """Return y and then the spec's regressors, as weights on the table."""
        constant, mixes = self._places[-1].stop, np.zeros((1 + spec.width, len(self._table)))
        mixes[0, OUTPUT] = 1.0
        firsts = constant + 1 + np.cumsum([0, *(2 * n for n in self._periods.values())])
        first_of = dict(zip(self._periods, firsts.tolist(), strict=False))
        ticks = self.sample.calendar.ticks
        later = [first_of[ticks(d)] + wave for d, n in spec.cycles for wave in range(2 * n)]
        means = {m: (own, n) for own in spec.smoothers.values() for n, m in enumerate(own.means)}
        for mix, (term, column, lag) in zip(mixes[1:], spec.design.regressors, strict=True):
            if term == "memory":
                own, number = means[column]
                first = self._places[own.column].start + lag
                mix[first : first + own.weights.shape[1]] = own.weights[number]
            elif term == "cycle":  # or the subject's level, which centring has taken out
                mix[later[column - spec.means.stop :][:1]] = 1.0
            else:
                mix[constant if term == "intercept" else self._places[column].start + lag] = 1.0
        return mixes

    def _products(self, spec: Spec) -> Floats:
        (sums, means), mixes = self._sums_for(spec), self._mixes(spec)
        if not spec.intercept:  # which would take up the means
            mixes[:, self._places[-1].stop] = mixes @ means
        used = np.flatnonzero(mixes.any(axis=0))
        return mixes[:, used] @ sums[:, used[:, None], used] @ mixes[:, used].T

    def _cost(self, spec: Spec) -> float:
        """Return the held-out log-likelihood, negated, with the price of the coefficients."""
        if spec not in self._costs:
            blocks = self._products(spec)
            weights = least_squares(blocks.sum(axis=0) - blocks)
            squares = np.einsum("ba,bac,bc->", weights, blocks, weights)
            squares = max(
                squares, _EXACT * self._sums_for(spec)[0][:, OUTPUT, OUTPUT].sum(), 1e-300
            )
            cost = len(self._rows) / 2 * np.log(squares) + _PRICE * spec.width
            cost += _PRICE * self.sample.people * bool(spec.probes)
            self._costs[spec] = float(np.nan_to_num(cost, nan=np.inf))
        return self._costs[spec]

    def _errors(self, spec: Spec) -> Floats:
        (weights,) = least_squares(self._products(spec).sum(axis=0, keepdims=True))
        table = self._centred(True) if spec.probes else self._table
        errors = weights @ self._mixes(spec) @ table
        return errors - errors.mean()


def least_squares(products: Floats) -> Floats:
    """Return the weights (sets, 1 + regressors) that leave the first variable's error."""
    sizes = np.sqrt(products.diagonal(0, 1, 2)[:, 1:, None])
    sizes = np.where(sizes > 0, sizes, 1.0)
    moments = products[:, 1:, 1:] / sizes / sizes.swapaxes(1, 2) + _RIDGE * np.eye(sizes.shape[1])
    slopes = np.linalg.solve(moments, products[:, 1:, :1] / sizes) / sizes
    return np.hstack([np.ones((len(products), 1)), -slopes[..., 0]])


def _delayed(spec: Spec, index: int, lag: int) -> Spec:
    return spec.with_delays(lag if n == index else d for n, d in enumerate(spec.first_lags))


def _overlap(period: int, harmonics: int, other: int, others: int) -> bool:
    """Return whether two cycles share a frequency."""
    ours, theirs = range(1, harmonics + 1), range(1, others + 1)
    return any(m * other == n * period for m in ours for n in theirs)
