"""Runs the right filter over some spans, and collects what it returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sar_spark.jit.lanes import LANES
from sar_spark.jit.memory import aligned_zeros
from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.model.spans import Spans
from sar_spark.model.units import Units
from sar_spark.switching.filters import gpb2, hamilton
from sar_spark.switching.filters.layout import (
    COUNT,
    ERROR,
    LOG_DENSITY,
    PROBABILITY,
    FilterDesign,
    FilterJob,
    FilterOutput,
    RowTerms,
)
from sar_spark.switching.filters.packing import PackedSpans, pack

_NOTHING = FilterOutput(*(np.zeros((0,) * axes + (LANES,)) for axes in (1, 1, 2, 2, 2, 3)))
_AXES = RowTerms(offset=1, logits=2, process=1, noise=0)  # of modes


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


class Derivatives(NamedTuple):
    log_likelihood: float
    by_table: Floats  # (modes, columns)
    by_terms: RowTerms  # None where the term was; zero at rows that no span filters


class Filter:
    """The filter over some spans (at least one), for any parameters.

    The lanes hold different spans, or the same span under different parameters, whichever takes
    fewer steps: one short series is filtered under eight sets for the price of one.
    """

    def __init__(self, spans: Spans, design: FilterDesign, units: Units | None = None) -> None:
        self.spans, self.design = spans, design
        columns = len(spans.values)
        centre, scale = units or (np.zeros(columns), np.ones(columns))
        self._units = np.array([centre, 1 / scale])
        self._order = np.argsort(spans.start - spans.stop, kind="stable")
        lengths = (spans.stop - spans.start)[self._order]
        self._steps = {width: int(lengths[::width].sum()) for width in (8, 4, 2, 1)}
        self._packed: dict[int, PackedSpans] = {}
        self._dealt: dict[int, tuple[int, Integers]] = {}

    def sums(self, tables: Floats, gradient: bool = False, stretch: int = 0) -> Sums:
        """Sums for each of the tables (sets, modes, columns). A stretch asks for `outer`."""
        sets, modes, columns = tables.shape
        width, lanes = self._deal(sets)
        size, runs = modes * columns if gradient else 0, len(lanes)
        outer_size, exposed = (size, modes) if stretch else (0, 0)
        # One array for both, since on a short series each call to NumPy counts.
        totals = aligned_zeros((runs, 2 + size, LANES))
        outer = aligned_zeros((runs, outer_size, outer_size, LANES))
        exposure = np.zeros((runs, exposed, len(self.design.lag), LANES))
        for run, chosen in enumerate(lanes):
            parts = totals[run, :2], totals[run, 2:], outer[run], exposure[run]
            out = FilterOutput(*parts, _NOTHING.trace, _NOTHING.last)
            self._run(self._pack(width), tables[chosen], stretch, out)
        totals = _by_set(totals, width)[:sets]
        if stretch:
            outer, exposure = _by_set(outer, width)[:sets], _by_set(exposure, width)[:sets]
            outer = outer + np.tril(outer, -1).swapaxes(1, 2)
        counts = totals[:, 2 + COUNT :: columns]
        log_density, squared_error = totals[:, LOG_DENSITY], totals[:, ERROR]
        return Sums(log_density, squared_error, totals[:, 2:], outer, counts, exposure)

    def derivatives(self, table: Floats, terms: RowTerms) -> Derivatives:
        """The log-likelihood with terms that change from row to row, and its derivatives."""
        out = _NOTHING._replace(gradient=np.zeros((table.size, LANES)))
        totals, by_packed = self._run_one(table, out, terms)
        source, (rows, lanes) = self._filtered_rows()
        by_terms = RowTerms(*(None if term is None else np.zeros(term.shape) for term in terms))
        for by_term, packed in zip(by_terms, by_packed, strict=True):
            if by_term is not None:  # a row may be context to several spans
                np.add.at(by_term, source, packed[rows, ..., lanes])
        by_table = out.gradient.sum(axis=1).reshape(table.shape)
        return Derivatives(float(totals[LOG_DENSITY].sum()), by_table, by_terms)

    def trace(
        self, table: Floats, owned: Spans, smooth: bool, terms: RowTerms | None = None
    ) -> Floats:
        """The trace (windows, columns) at the windows of `owned`, which lie within the spans."""
        packed = self._pack(LANES)
        trace = np.zeros((len(packed.rows), PROBABILITY + len(table), LANES))
        gradient = np.zeros((table.size * smooth, LANES))
        self._run_one(table, _NOTHING._replace(gradient=gradient, trace=trace), terms)
        rows, lanes = packed.places(owned.first - owned.start, owned.stop - owned.first)
        return trace[rows, :, lanes]

    def states(self, table: Floats, terms: RowTerms | None = None) -> Floats:
        """(spans, states, size): the state after each span's window, where each has only one."""
        packed, hidden = self._pack(LANES), self.design.hidden
        states = 1 if self.design.known else len(table)
        last = np.zeros((len(packed.bounds) - 1, states, 1 + hidden + hidden**2, LANES))
        self._run_one(table, _NOTHING._replace(last=last), terms)
        return last[packed.group, :, :, packed.lane]

    def _deal(self, sets: int) -> tuple[int, Integers]:
        """The lanes that each set takes, and the set in each lane of each run (runs, LANES)."""
        if sets not in self._dealt:
            width = min(self._steps, key=lambda w: -(-sets * w // LANES) * (self._steps[w] + w))
            lanes = np.arange(-(-sets * width // LANES) * LANES) // width
            self._dealt[sets] = width, np.minimum(lanes, sets - 1).reshape(-1, LANES)
        return self._dealt[sets]

    def _run_one(
        self, table: Floats, out: FilterOutput, terms: RowTerms | None
    ) -> tuple[Floats, RowTerms]:
        """Returns the totals, and the packed derivatives by the terms."""
        tables, totals = np.broadcast_to(table, (LANES, *table.shape)), np.zeros((2, LANES))
        per_row, by_packed = None, RowTerms()
        if terms is not None:
            packed = self._pack_terms(terms, len(table))
            by_packed = RowTerms(*map(np.zeros_like, packed))
            per_row = packed, by_packed
        self._run(self._pack(LANES), tables, 0, out._replace(totals=totals), per_row)
        return totals, by_packed

    def _run(
        self,
        packed: PackedSpans,
        tables: Floats,
        stretch: int,
        out: FilterOutput,
        per_row: tuple[RowTerms, RowTerms] | None = None,
    ) -> None:
        by_lane = aligned_zeros((*tables.shape[1:], LANES))
        by_lane[:] = tables.transpose(1, 2, 0)
        job = FilterJob(packed.rows, packed.bounds, by_lane, self.design, stretch, out)
        (gpb2 if self.design.hidden else hamilton).run(job, per_row)

    def _pack(self, width: int) -> PackedSpans:
        if width not in self._packed:
            self._packed[width] = pack(self.spans, self._order, width, self._units)
        return self._packed[width]

    def _filtered_rows(self) -> tuple[Integers, tuple[Integers, Integers]]:
        """The rows of the values at which a span takes a step, and their packed places."""
        spans, lags = self.spans, self.design.lags
        counts = spans.stop - spans.start - lags
        places = self._pack(LANES).places(np.full(len(counts), lags), counts)
        return ranges(spans.start + lags, counts), places

    def _pack_terms(self, terms: RowTerms, modes: int) -> RowTerms:
        source, (rows, lanes) = self._filtered_rows()
        length, parts = len(self._pack(LANES).rows), []
        for name, term, axes in zip(RowTerms._fields, terms, _AXES, strict=True):
            shape = self.spans.values.shape[1], *[modes] * axes
            parts.append(np.zeros((0 if term is None else length, *shape[1:], LANES)))
            if term is not None:
                if term.shape != shape:
                    raise ValueError(f"the {name} has the shape {term.shape}, and not {shape}")
                parts[-1][rows, ..., lanes] = term[source]
        return RowTerms(*parts)


def _by_set(by_lane: Floats, width: int) -> Floats:
    """(runs, ..., LANES) to (sets, ...), adding the `width` neighbouring lanes of each set."""
    runs, *shape, _ = by_lane.shape
    size, lot = by_lane.size // (runs * LANES), LANES // width
    summed = by_lane.reshape(runs, size, lot, width)
    summed = summed.sum(axis=3) if width > 1 else summed[..., 0]
    return summed.swapaxes(1, 2).reshape(runs * lot, *shape)
