"""Deals spans to the lanes of the compiled filter, and collects what it returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sar_spark.jit.compiled import compiled
from sar_spark.jit.vectors import LANES
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import Structure
from sar_spark.model.estimate import RegressorSpread
from sar_spark.model.spans import Spans
from sar_spark.switching.blocks import SAMPLE_WINDOWS
from sar_spark.switching.filters import gpb2 as kernel
from sar_spark.switching.filters.gpb2 import KNOWN, ONE, WEIGHT, Output, Wiring, Y
from sar_spark.switching.regression import Units, ranges, sources

_NO_MODES = np.zeros(0, dtype=np.int8)
_NOTHING = Output(*(np.zeros((0,) * axes + (LANES,)) for axes in (1, 1, 2, 2, 2, 3)))


@dataclass
class Sums:
    """Sums over windows, with a first axis of parameter sets."""

    log_density: Floats
    squared_error: Floats
    gradient: Floats  # (sets, parameters); no columns unless asked for
    outer: Floats  # (sets, parameters, parameters), Σ score scoreᵀ over stretches; likewise
    counts: Floats  # (sets, modes), expected windows; comes with the gradient
    exposure: Floats  # (sets, modes, width), Σ probability × regressor²; comes with `outer`

    def merge(self, other: Sums) -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class _Packed(NamedTuple):
    rows: Floats  # (rows, channels, LANES)
    bounds: Integers  # (groups + 1,)
    group: Integers  # (spans,)
    lane: Integers  # (spans,)


def wire(structure: Structure, spread: RegressorSpread | None, noisy: bool, known: bool) -> Wiring:
    column, lag = sources(structure)
    hidden = structure.na if noisy else 0
    mean, precision = np.zeros(len(lag)), np.zeros((hidden, len(lag)))
    if spread is not None and hidden:
        deviation = np.sqrt(spread.covariance.diagonal())
        deviation = np.where(deviation > 0, deviation, np.inf)  # a constant tells nothing
        scale = np.outer(deviation, deviation)
        inverse = np.linalg.inv(spread.covariance / scale + 1e-10 * np.eye(len(lag))) / scale
        mean, precision = np.array(spread.mean, dtype=np.float64), inverse[:hidden].copy()
    channel = column + Y
    if structure.intercept:
        channel, lag = np.append(channel, ONE), np.append(lag, 0)
    return Wiring(int(structure.lags), int(hidden), known, channel, lag, mean, precision)


def chunks(spans: Spans) -> Iterator[Spans]:
    """Consecutive spans in lots that are small enough to stay in the processor's cache."""
    lot = np.cumsum(spans.stop - spans.start) // (2 * SAMPLE_WINDOWS)
    edges = np.append(np.flatnonzero(np.diff(lot, prepend=-1)), len(lot))
    for begin, end in pairwise(edges):
        yield spans.select(slice(begin, end))


@compiled()
def _fill(rows: Floats, values: Floats, known: Integers, units: Floats, plan: Integers) -> None:
    """Copy each span into its lanes. A row of `plan` is start, first, stop, row, lane, stride."""
    for span in range(len(plan)):
        start, first, stop = plan[span, 0], plan[span, 1], plan[span, 2]
        for lane in range(plan[span, 4], LANES, plan[span, 5]):
            for k in range(start, stop):
                row = plan[span, 3] + k - start
                rows[row, ONE, lane] = 1.0
                rows[row, WEIGHT, lane] = k >= first
                if len(known):
                    rows[row, KNOWN, lane] = known[k]
                for column in range(len(values)):
                    value = (values[column, k] - units[0, column]) * units[1, column]
                    # Only an input that no window lags can be missing; padding may read it.
                    rows[row, Y + column, lane] = value if np.isfinite(value) else 0.0


def _frozen(array: np.ndarray, dtype: type) -> np.ndarray:
    """A read-only view, so that writable and Arrow-backed arrays share one compiled signature."""
    view: np.ndarray = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view


class Filter:
    """The filter over some spans (at least one), for any parameters.

    The lanes hold different spans, or the same span under different parameters, whichever takes
    fewer steps: one short series is filtered under eight sets for the price of one.
    """

    def __init__(self, spans: Spans, wiring: Wiring, units: Units | None = None) -> None:
        self.spans, self.wiring = spans, wiring
        columns = len(spans.values)
        centre, scale = units or (np.zeros(columns), np.ones(columns))
        self._units = np.array([centre, 1 / scale])
        self._order = np.argsort(spans.start - spans.stop, kind="stable")
        self._lengths = (spans.stop - spans.start)[self._order]
        self._steps = {width: int(self._lengths[::width].sum()) for width in (8, 4, 2, 1)}
        self._packed: dict[int, _Packed] = {}
        self._dealt: dict[int, tuple[int, Integers]] = {}

    def sums(self, tables: Floats, gradient: bool = False, stretch: int = 0) -> Sums:
        """Sums for each of the tables (sets, modes, columns). A stretch asks for `outer`."""
        sets, modes, columns = tables.shape
        width, lanes = self._deal(sets)
        size, runs = modes * columns if gradient else 0, len(lanes)
        outer_size, exposed = (size, modes) if stretch else (0, 0)
        # One array for both, since on a short series each call to NumPy counts.
        totals = np.zeros((runs, 2 + size, LANES))
        outer = np.zeros((runs, outer_size, outer_size, LANES))
        exposure = np.zeros((runs, exposed, len(self.wiring.lag), LANES))
        for run, chosen in enumerate(lanes):
            parts = totals[run, :2], totals[run, 2:], outer[run], exposure[run]
            out = Output(*parts, _NOTHING.trace, _NOTHING.last)
            self._run(self._pack(width), tables[chosen], stretch, out)
        totals = _by_set(totals, width)[:sets]
        if stretch:
            outer, exposure = _by_set(outer, width)[:sets], _by_set(exposure, width)[:sets]
            outer = outer + np.tril(outer, -1).swapaxes(1, 2)
        counts = totals[:, 2 + kernel.COUNT :: columns]
        log_density, squared_error = totals[:, kernel.LOG_DENSITY], totals[:, kernel.ERROR]
        return Sums(log_density, squared_error, totals[:, 2:], outer, counts, exposure)

    def trace(self, table: Floats, owned: Spans, smooth: bool) -> Floats:
        """The trace (windows, columns) at the windows of `owned`, which lie within the spans."""
        packed = self._pack(LANES)
        trace = np.zeros((len(packed.rows), kernel.PROBABILITY + len(table), LANES))
        gradient = np.zeros((table.size * smooth, LANES))
        self._run_one(table, _NOTHING._replace(gradient=gradient, trace=trace))
        counts = owned.stop - owned.first
        rows = ranges(packed.bounds[packed.group] + owned.first - owned.start, counts)
        return trace[rows, :, np.repeat(packed.lane, counts)]

    def states(self, table: Floats) -> Floats:
        """(spans, states, size): the state after each span's window, where each has only one."""
        packed, hidden = self._pack(LANES), self.wiring.hidden
        states = 1 if self.wiring.known else len(table)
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

    def _run_one(self, table: Floats, out: Output) -> None:
        tables = np.broadcast_to(table, (LANES, *table.shape))
        self._run(self._pack(LANES), tables, 0, out._replace(totals=np.zeros((2, LANES))))

    def _run(self, packed: _Packed, tables: Floats, stretch: int, out: Output) -> None:
        by_lane = tables.transpose(1, 2, 0).copy()
        kernel.run_filter(packed.rows, packed.bounds, by_lane, self.wiring, stretch, out)

    def _pack(self, width: int) -> _Packed:
        """The spans in groups of `width` of like length, repeated to fill the lanes."""
        if width not in self._packed:
            spans = self.spans
            bounds = np.append(0, np.cumsum(self._lengths[::width]))
            group, lane = np.divmod(np.argsort(self._order), width)
            plan = np.empty((len(lane), 6), dtype=np.int64)
            plan.T[:5] = spans.start, spans.first, spans.stop, bounds[group], lane
            plan[:, 5] = width
            rows = np.zeros((bounds[-1], Y + len(spans.values), LANES))
            known = _frozen(_NO_MODES if spans.known is None else spans.known, np.int8)
            _fill(rows, _frozen(spans.values, np.float64), known, self._units, plan)
            self._packed[width] = _Packed(rows, bounds, group, lane)
        return self._packed[width]


def _by_set(by_lane: Floats, width: int) -> Floats:
    """(runs, ..., LANES) to (sets, ...), adding the `width` neighbouring lanes of each set."""
    runs, *shape, _ = by_lane.shape
    size, lot = by_lane.size // (runs * LANES), LANES // width
    summed = by_lane.reshape(runs, size, lot, width)
    summed = summed.sum(axis=3) if width > 1 else summed[..., 0]
    return summed.swapaxes(1, 2).reshape(runs * lot, *shape)
