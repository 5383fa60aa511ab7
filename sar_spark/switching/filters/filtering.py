"""Runs the right filter over some spans, and collects what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sar_spark.jit.lanes import LANES
from sar_spark.jit.memory import aligned_zeros
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.clusters import SubjectScores
from sar_spark.model.spans import Spans
from sar_spark.model.units import Units
from sar_spark.switching.filters import gpb2, hamilton
from sar_spark.switching.filters.layout import (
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
from sar_spark.switching.filters.packing import PackedSpans, pack

_NOTHING = FilterOutput(*(np.zeros((0,) * axes + (LANES,)) for axes in (1, 1, 2, 2, 2, 3, 2, 3)))


@dataclass
class Sums:
    """Sums over windows, with a first axis of parameter sets."""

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
        """(sets, modes + modes²): the counts, then the switches."""
        return np.hstack([self.counts, self.switches.reshape(len(self.counts), -1)])

    def merge(self, other: Sums) -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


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
        """Sums for each of the tables (sets, modes, columns). A stretch asks for `outer`."""
        sets, modes, columns = tables.shape
        width, lanes = self._deal(sets)
        size, runs = modes * columns if gradient else 0, len(lanes)
        outer_size, exposed = (size, modes) if stretch else (0, 0)
        # One array for both, since on a short series each call to NumPy counts.
        totals = aligned_zeros((runs, 2 + size, LANES))
        outer = aligned_zeros((runs, outer_size, outer_size, LANES))
        exposure = np.zeros((runs, exposed, len(self.design.lag), LANES))
        packed, running = self._pack(width), _NOTHING.running
        if by_subject:
            running = aligned_zeros((len(packed.bounds) - 1, size, LANES))
        for run, chosen in enumerate(lanes if len(packed.rows) else ()):
            parts = totals[run, :2], totals[run, 2:], outer[run], exposure[run]
            out = FilterOutput(*parts, *_NOTHING[4:])
            out = out if run else out._replace(running=running)
            self._run(packed, tables[chosen], stretch, out)
        totals = _by_set(totals, width)[:sets]
        if stretch:
            outer, exposure = _by_set(outer, width)[:sets], _by_set(exposure, width)[:sets]
            outer = outer + np.tril(outer, -1).swapaxes(1, 2)
        counts = totals[:, 2 + COUNT :: columns]
        log_density, squared_error = totals[:, LOG_DENSITY], totals[:, ERROR]
        first = COEFFICIENTS + len(self.design.lag)
        switches = totals[:, 2:].reshape(sets, modes, size // modes)[:, :, first : first + modes]
        sums = Sums(log_density, squared_error, totals[:, 2:], outer, counts, exposure, switches)
        if by_subject and self.spans.person is not None:
            scores = np.diff(running, axis=0, prepend=0.0)[packed.group, :, packed.lane]
            sums.subjects = SubjectScores.of(self.spans.person, self.spans.sizes, scores)
        return sums

    def trace(self, table: Floats, owned: Spans, smooth: bool) -> Floats:
        """The trace (windows, columns) at the windows of `owned`, which lie within the spans."""
        packed = self._pack(LANES)
        trace = np.zeros((len(packed.rows), PROBABILITY + len(table), LANES))
        gradient = np.zeros((table.size * smooth, LANES))
        self._run_one(table, _NOTHING._replace(gradient=gradient, trace=trace))
        rows, lanes = packed.places(owned)
        return trace[rows, :, lanes]

    def parts(self, table: Floats) -> tuple[Floats, Floats]:
        """At each window: the trace, and the states' parts in it (windows, states, columns)."""
        packed, states = self._pack(LANES), 1 if self.design.known else len(table)
        trace = np.zeros((len(packed.rows), PROBABILITY, LANES))
        parts = np.zeros((len(packed.rows), states, BY_VARIANCE + 1, LANES))
        self._run_one(table, _NOTHING._replace(trace=trace, parts=parts))
        rows, lanes = packed.places(self.spans)
        return trace[rows, :, lanes], parts[rows, :, :, lanes]

    def states(self, table: Floats) -> Floats:
        """(spans, states, size): the state after each span's window, where each has only one."""
        packed, hidden = self._pack(LANES), self.design.hidden
        states = 1 if self.design.known else len(table)
        last = np.zeros((len(packed.bounds) - 1, states, 1 + hidden + hidden**2, LANES))
        self._run_one(table, _NOTHING._replace(last=last))
        return last[packed.group, :, :, packed.lane]

    def _deal(self, sets: int) -> tuple[int, Integers]:
        """The lanes that each set takes, and the set in each lane of each run (runs, LANES)."""
        if sets not in self._dealt:
            width = min(self._steps, key=lambda w: -(-sets * w // LANES) * (self._steps[w] + w))
            lanes = np.arange(-(-sets * width // LANES) * LANES) // width
            self._dealt[sets] = width, np.minimum(lanes, sets - 1).reshape(-1, LANES)
        return self._dealt[sets]

    def _run_one(self, table: Floats, out: FilterOutput) -> None:
        tables, totals = np.broadcast_to(table, (LANES, *table.shape)), np.zeros((2, LANES))
        self._run(self._pack(LANES), tables, 0, out._replace(totals=totals))

    def _run(self, packed: PackedSpans, tables: Floats, stretch: int, out: FilterOutput) -> None:
        by_lane = aligned_zeros((*tables.shape[1:], LANES))
        by_lane[:] = tables.transpose(1, 2, 0)
        job = FilterJob(packed.rows, packed.bounds, by_lane, self.design, stretch, out)
        terms = self.plan.terms
        is_mixed = terms is not None and len(terms.spikes)
        (gpb2 if self.design.hidden or is_mixed else hamilton).run(job, terms)

    def _pack(self, width: int) -> PackedSpans:
        if width not in self._packed:
            filling = self._units, self.plan.stand_ins, self.design.absent
            self._packed[width] = pack(self.spans, self._order, width, *filling)
        return self._packed[width]


def _by_set(by_lane: Floats, width: int) -> Floats:
    """(runs, ..., LANES) to (sets, ...), adding the `width` neighbouring lanes of each set."""
    runs, *shape, _ = by_lane.shape
    size, lot = by_lane.size // (runs * LANES), LANES // width
    summed = by_lane.reshape(runs, size, lot, width)
    summed = summed.sum(axis=3) if width > 1 else summed[..., 0]
    return summed.swapaxes(1, 2).reshape(runs * lot, *shape)
