"""Runs the right filter over some spans, and collects what it returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import accumulate, pairwise, product
from typing import NamedTuple

import numpy as np

from sar_spark._jit.cores import MOST_THREADS, in_parallel
from sar_spark._jit.lanes import LANES, aligned_zeros
from sar_spark.likelihood.filters import gpb2, hamilton
from sar_spark.likelihood.filters.layout import (
    BY_VARIANCE,
    COEFFICIENTS,
    COUNT,
    ERROR,
    LOG_DENSITY,
    PROBABILITY,
    FilterJob,
    FilterOutput,
    FilterPlan,
)
from sar_spark.likelihood.filters.packing import PackedSpans, pack
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.clusters import SubjectScores
from sar_spark.model.design import OUTPUT
from sar_spark.model.spans import Spans
from sar_spark.model.units import Units

_NOTHING = FilterOutput(*(np.zeros((0,) * axes + (LANES,)) for axes in (1, 1, 2, 3, 2, 3, 2, 3)))
_ENDLESS = 2**62  # a stretch
_LEAST_SHARE = 25_000  # of the work, for which it pays to wake a thread


@dataclass
class Sums:
    """What a filter adds up over the windows, with a first axis of parameter sets.

    A *stretch* is a number of consecutive windows, whose scores are summed before they enter
    `outer`.
    """

    log_density: Floats
    squared_error: Floats
    gradient: Floats  # (sets, parameters); no columns unless asked for
    outer: Floats  # (sets, parameters, parameters), Σ score scoreᵀ over stretches; likewise
    counts: Floats  # (sets, modes), expected windows; comes with the gradient
    exposure: Floats  # (sets, modes, width), Σ probability × regressor²; comes with `outer`
    switches: Floats  # (sets, modes, modes), expected between hidden modes; with the gradient
    subjects: SubjectScores = field(default_factory=SubjectScores)  # of the first set, if asked for

    @property
    def flows(self) -> Floats:
        """The expected counts of the modes, then of their switches: (sets, modes + modes²)."""
        return np.hstack([self.counts, self.switches.reshape(len(self.counts), -1)])

    def merge(self, other: Sums) -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class Expectations(NamedTuple):
    """What a step of EM needs, with a first axis of parameter sets."""

    log_density: Floats
    counts: Floats
    switches: Floats
    moments: Floats  # (sets, modes, width + 1, width + 1), Σ probability z zᵀ; z = (regressors, y)


class Filter:
    """The filter over some spans (at least one), for any parameters.

    The lanes hold different spans, or the same span under different parameters, whichever takes
    fewer steps: one short series is filtered under eight sets for the price of one.
    """

    def __init__(self, spans: Spans, plan: FilterPlan, units: Units | None = None) -> None:
        self.spans, self.plan, self.design = spans, plan, plan.design
        columns = len(spans.values)
        centre, scale = units or (np.zeros(columns), np.ones(columns))
        self._units = np.array([centre, 1 / scale])
        self._order = np.argsort(spans.start - spans.stop, kind="stable")
        lengths = (spans.stop - spans.start)[self._order]
        self._steps = {width: int(lengths[::width].sum()) for width in (8, 4, 2, 1)}
        self._packed: dict[int, PackedSpans] = {}
        self._dealt: dict[int, tuple[int, Integers]] = {}

    def sums(
        self, tables: Floats, gradient: bool = False, stretch: int = 0, by_subject: bool = False
    ) -> Sums:
        """Return the sums for each table (sets, modes, columns). A `stretch` asks for `outer`."""
        sets, modes, columns = tables.shape
        size, running = modes * columns * gradient, _NOTHING.running
        packed = self._pack(self._deal(sets)[0])
        if by_subject:
            running = aligned_zeros((len(packed.bounds) - 1, size, LANES))
        totals, outer, squares = self._totals(tables, size, stretch, min(stretch, 1), running)
        if stretch:
            outer = outer + np.tril(outer, -1).swapaxes(1, 2)
        exposure = squares[:, 0, :-1].swapaxes(1, 2) if stretch else np.zeros((sets, 0, 0))
        log_density = totals[:, LOG_DENSITY] + self._total_slope
        squared_error, slopes = totals[:, ERROR], totals[:, 2:]
        counts, switches = slopes[:, COUNT::columns], self._switches(slopes, modes)
        sums = Sums(log_density, squared_error, slopes, outer, counts, exposure, switches)
        if by_subject and self.spans.person is not None:
            scores = np.diff(running, axis=0, prepend=0.0)[packed.group, :, packed.lane]
            sums.subjects = SubjectScores.of(self.spans.person, self.spans.sizes, scores)
        return sums

    def expectations(self, tables: Floats) -> Expectations:
        """Return the E step of EM for each table."""
        _, modes, columns = tables.shape
        size = len(self.design.lag) + 1
        totals, _, bands = self._totals(tables, modes * columns, 0, size, _NOTHING.running)
        a, b = np.indices((size, size))
        moments = bands[:, np.abs(a - b), np.maximum(a, b)].transpose(0, 3, 1, 2)
        switches = self._switches(totals[:, 2:], modes)
        return Expectations(
            totals[:, LOG_DENSITY], totals[:, 2 + COUNT :: columns], switches, moments
        )

    def trace(self, table: Floats, owned: Spans, smooth: bool) -> Floats:
        """Return the trace (windows, columns) at the windows of `owned`, which lie in the spans."""
        packed = self._pack(LANES)
        trace = np.zeros((len(packed.rows), PROBABILITY + len(table), LANES))
        gradient = np.zeros((table.size * smooth, LANES))
        self._run_one(table, _NOTHING._replace(gradient=gradient, trace=trace))
        rows, lanes = packed.places(owned)
        return self._in_own_units(trace[rows, :, lanes], owned)

    def parts(self, table: Floats) -> tuple[Floats, Floats]:
        """Return each window's trace, and each state's part in it (windows, states, columns)."""
        packed, states = self._pack(LANES), 1 if self.design.known else len(table)
        trace = np.zeros((len(packed.rows), PROBABILITY, LANES))
        parts = np.zeros((len(packed.rows), states, BY_VARIANCE + 1, LANES))
        self._run_one(table, _NOTHING._replace(trace=trace, parts=parts))
        rows, lanes = packed.places(self.spans)
        return self._in_own_units(trace[rows, :, lanes], self.spans), parts[rows, :, :, lanes]

    def states(self, table: Floats) -> Floats:
        """Return the state (spans, states, size) after each span, which must own one window."""
        packed, hidden = self._pack(LANES), self.design.hidden
        states = 1 if self.design.known else len(table)
        last = np.zeros((len(packed.bounds) - 1, states, 1 + hidden + hidden**2, LANES))
        self._run_one(table, _NOTHING._replace(last=last))
        return last[packed.group, :, :, packed.lane]

    def _log_slopes(self, owned: Spans) -> Floats:
        """Return what a transform and rounding add to the log density of each window."""
        rounding, has_zeros = self.plan.rounding, bool(self.plan.terms.zeros.size)
        if not (rounding.transform or has_zeros):
            return np.zeros(1)
        return rounding.log_slope(owned.values[OUTPUT, owned.owned_rows()], has_zeros)

    @cached_property
    def _total_slope(self) -> float:
        return float(self._log_slopes(self.spans).sum())

    def _in_own_units(self, trace: Floats, owned: Spans) -> Floats:
        trace[:, LOG_DENSITY] += self._log_slopes(owned)
        return trace

    def _deal(self, sets: int) -> tuple[int, Integers]:
        """Return how many lanes each set takes, and the set in each lane (runs, LANES)."""
        if sets not in self._dealt:
            width = min(self._steps, key=lambda w: -(-sets * w // LANES) * (self._steps[w] + w))
            lanes = np.arange(-(-sets * width // LANES) * LANES) // width
            self._dealt[sets] = width, np.minimum(lanes, sets - 1).reshape(-1, LANES)
        return self._dealt[sets]

    def _switches(self, gradient: Floats, modes: int) -> Floats:
        first = COEFFICIENTS + len(self.design.lag)
        by_table = gradient.reshape(len(gradient), modes, gradient.shape[1] // modes)
        return by_table[:, :, first : first + modes]

    def _totals(
        self, tables: Floats, size: int, stretch: int, bands: int, running: Floats
    ) -> list[Floats]:
        """Return for each set its totals and a gradient of that size, `outer`, and `moments`."""
        sets, modes, _ = tables.shape
        width, lanes = self._deal(sets)
        packed, work = self._pack(width), self._step_work(modes) * self._steps[width]
        # The shares depend on the job alone, so the sums do not depend on the cores.
        wanted = min(work // _LEAST_SHARE, -(-MOST_THREADS // len(lanes)))
        shares = packed.shares(1 if len(running) else max(wanted, 1))
        outer = (size * bool(stretch),) * 2
        shapes = (2 + size,), outer, (bands, len(self.design.lag) + 1, modes)
        ends = list(accumulate(map(math.prod, shapes), initial=0))
        # One array for all, since on a short series each call to NumPy counts.
        found = aligned_zeros((len(shares), len(lanes), ends[-1], LANES))
        by_lane, tasks = _by_lane(tables[lanes]), []
        for (share, bounds), run in product(enumerate(shares), range(len(lanes))):
            totals, scatter, moments = (
                found[share, run, low:high].reshape(*shape, LANES)
                for (low, high), shape in zip(pairwise(ends), shapes, strict=True)
            )
            out = FilterOutput(totals[:2], totals[2:], scatter, moments, *_NOTHING[4:])
            out = out._replace(running=running) if len(running) and not run else out
            tasks.append(partial(self._run, packed.rows, bounds, by_lane[run], stretch, out))
        if work * len(lanes) >= 2 * _LEAST_SHARE:
            in_parallel(tasks)
        else:
            for task in tasks:
                task()
        by_set = _by_set(found.sum(axis=0), width)[:sets]
        parts = zip(pairwise(ends), shapes, strict=True)
        return [by_set[:, low:high].reshape(sets, *shape) for (low, high), shape in parts]

    def _step_work(self, modes: int) -> int:
        """Return a guess at the time of one step, in units of about 10 ns."""
        states = 1 if self.design.known else modes
        pairs = states**2 * max(len(self.plan.terms.spikes), 1)
        return 8 + pairs * (1 + self.design.hidden) ** 2

    def _run_one(self, table: Floats, out: FilterOutput) -> None:
        """Run one table for the outputs that go by row.

        Each share of the groups gets totals of its own, which go unused.
        """
        packed, tables = self._pack(LANES), _by_lane(np.tile(table, (1, LANES, 1, 1)))[0]
        wanted = min(self._step_work(len(table)) * len(packed.rows) // _LEAST_SHARE, MOST_THREADS)
        tasks = []
        for bounds in packed.shares(1 if len(out.last) else max(wanted, 1)):
            own = out._replace(totals=np.zeros((2, LANES)), gradient=np.zeros_like(out.gradient))
            tasks.append(partial(self._run, packed.rows, bounds, tables, 0, own))
        in_parallel(tasks)

    def _run(
        self, rows: Floats, bounds: Integers, tables: Floats, stretch: int, out: FilterOutput
    ) -> None:
        design, terms, *_ = self.plan
        job = FilterJob(rows, bounds, tables, design, terms, stretch or _ENDLESS, out)
        (gpb2 if design.hidden or len(terms.spikes) else hamilton).run(job)

    def _pack(self, width: int) -> PackedSpans:
        if width not in self._packed:
            self._packed[width] = pack(self.spans, self._order, width, self._units, self.plan)
        return self._packed[width]


def _by_lane(tables: Floats) -> Floats:
    """Turn tables (runs, LANES, modes, columns) into (runs, modes, columns, LANES)."""
    by_lane = aligned_zeros((len(tables), *tables.shape[2:], LANES))
    by_lane[:] = tables.transpose(0, 2, 3, 1)
    by_lane.flags.writeable = False  # threads share it
    return by_lane


def _by_set(by_lane: Floats, width: int) -> Floats:
    """Turn (runs, size, LANES) into (sets, size), adding the `width` lanes of each set."""
    runs, size, _ = by_lane.shape
    summed = by_lane.reshape(runs, size, LANES // width, width)
    summed = summed.sum(axis=3) if width > 1 else summed[..., 0]
    return summed.swapaxes(1, 2).reshape(-1, size)
