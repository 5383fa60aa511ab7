"""A pass that brings each person's rows into one task, and does some work on them there.

On a night of a schedule, a person's rows are the new ones and those that the state kept. Windows
that no later row can change are *closed*: the work sums them up, and their rows are dropped.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.flow import Message
from sar_spark.incremental.edge_files import EdgeFiles
from sar_spark.incremental.people import Memory
from sar_spark.likelihood.sizes import context_for
from sar_spark.model.arrays import Integers
from sar_spark.model.design import Structure
from sar_spark.model.spans import Spans
from sar_spark.series.chunks import Parcel, concat_rows
from sar_spark.series.deduplication import merge_repeats
from sar_spark.series.edges import Reach, reach_of
from sar_spark.series.labels import persons_of
from sar_spark.series.matching import are_led
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples, prepare
from sar_spark.series.rows import Rows
from sar_spark.series.series import Mask, Series, sort_rows
from sar_spark.series.stats import ReadStats
from sar_spark.series.windows import find_windows
from sar_spark.store.state_schema import EARLIEST, LATEST

PEOPLE_PER_BATCH = 1024
# Of a person with more series, a night with rows for some closes the others for good.
OPEN_SERIES = 8
OPEN, SEALED = EARLIEST, LATEST  # marks of a series that has no closed window, or no other


class Brief(NamedTuple):
    """What the driver tells a task of one person."""

    memory: Memory | None = None
    hint: Any = None  # the work's own


class Held(NamedTuple):
    brief: Brief
    spans: Spans  # the windows that are not closed
    closing: Spans | None  # those of them that may be closed tonight

    @property
    def has_provisional(self) -> bool:
        """Such windows may be the first zeros of non-wear, and must not sway what is stored."""
        return self.closing is not None and self.closing.windows < self.spans.windows


class Done(NamedTuple):
    result: Any
    memory: Memory | None = None  # if it closed the windows; the pass fills in the marks
    wants_rows: bool = False  # the memory serves poorly, so the old rows would be better


class PersonWork(Protocol):
    @property
    def skips_idle(self) -> bool:
        """Whether the result of a person with no new rows stands."""

    def map(self, person: Held) -> Done: ...

    def pack(self, labels: pa.StringArray, results: list[Any]) -> Any: ...


class StoredRows(NamedTuple):
    parcel: Parcel


class Closed(NamedTuple):
    memories: dict[str, Memory]


class Again(NamedTuple):
    """People who need all their rows. They have a result only if those cannot be read."""

    labels: list[str]


@dataclass(frozen=True)
class Gathering:
    preparation: Preparation
    structure: Structure
    work: PersonWork
    keeping: tuple[EdgeFiles, str] | None = None  # and the folder for the rows that stay open
    may_reread: bool = True

    @property
    def _reach(self) -> Reach:
        preparation = self.preparation
        return reach_of(preparation, self.structure.lags + context_for(preparation.bridge))

    def map(self, payloads: Iterator[Parcel | StoredRows | dict[str, Brief]]) -> Iterator[Message]:
        new, stored, briefs = list[Parcel](), list[Parcel](), dict[str, Brief]()
        for payload in payloads:
            if isinstance(payload, dict):
                briefs |= payload
            elif isinstance(payload, StoredRows):
                stored.append(payload.parcel)
            else:
                new.append(payload)
        if not (new or stored):
            return
        arrived = _times_of(new) if self.keeping else None
        parts: list[Rows | Parcel] = [*new]
        if new and stored and self.preparation.added:  # stored rows no longer tell their files
            tonight = sort_rows(concat_rows(new))[0]
            parts = [merge_repeats(tonight, self.preparation, ReadStats()).to_rows()]
        series, _ = sort_rows(concat_rows([*parts, *stored]))
        del new, stored, parts
        series = merge_repeats(series, self.preparation, ReadStats())
        order = pc.sort_indices(series.subjects).to_numpy()
        bounds = _person_bounds(series.subjects.take(order))
        for first in range(0, len(bounds) - 1, PEOPLE_PER_BATCH):
            last = min(first + PEOPLE_PER_BATCH, len(bounds) - 1)
            batch = series.take_groups(order[bounds[first] : bounds[last]].astype(np.int64))
            yield from ((None, payload) for payload in self._work_on(batch, briefs, arrived))

    def _work_on(
        self, rows: Series, briefs: Mapping[str, Brief], arrived: Mapping[str, Integers] | None
    ) -> Iterator[Any]:
        """`arrived` has the new times of each series that has some."""
        labels, persons = rows.subjects.to_pylist(), persons_of(rows.subjects).to_pylist()
        bounds, reach = _person_bounds(rows.subjects), self._reach
        memories = [briefs.get(person, Brief()).memory for person in persons]
        pairs = zip(labels, memories, strict=True)
        marks = np.array([m.marks.get(label, OPEN) if m else OPEN for label, m in pairs], np.int64)
        later = np.maximum(reach.interior(rows.first_times, rows.last_times)[1], marks)
        samples = prepare(*Samples.whole(rows), self.preparation, ReadStats()).series
        is_open = samples.time >= samples.per_row(marks)
        if arrived and not self.may_reread:
            is_open |= self._are_new(samples, arrived)
        spans, closing = partial(self._spans_of_each, samples, bounds, is_open), None
        if arrived is not None:
            is_idle = np.array([label not in arrived for label in labels])
            idle, counts = np.add.reduceat(is_idle, bounds[:-1], dtype=np.int64), np.diff(bounds)
            later[is_idle & np.repeat((counts > OPEN_SERIES) & (idle < counts), counts)] = SEALED
            closing = spans(later)

        results, closed, again = {}, {}, []
        led = are_led(rows) if self.preparation.sides else np.ones(rows.groups, np.bool_)
        for (low, high), own in zip(pairwise(bounds.tolist()), spans(None), strict=True):
            person, names, memory = persons[low], labels[low:high], memories[low]
            held = Held(briefs.get(person, Brief()), own, next(closing) if closing else None)
            firsts = [(n, arrived[n][0]) for n in names if n in arrived] if arrived else []
            stands = arrived is not None and not firsts and self.work.skips_idle
            if stands or not (memory or led[low:high].any()):
                continue
            old = memory.marks if memory else {}
            is_late = any(time - reach.after < old.get(name, OPEN) for name, time in firsts)
            done = None if is_late and self.may_reread else self.work.map(held)
            if done is None or is_late or done.wants_rows:
                again.append(person)
            if done is None or (done.wants_rows and self.may_reread):
                marks[low:high] = SEALED
                continue
            results[person] = done.result
            if done.memory:
                new = dict(zip(names, later[low:high].tolist(), strict=True))
                closed[person] = done.memory._replace(marks=old | new)
                marks[low:high] = later[low:high]
        if results:
            yield self.work.pack(pa.array(list(results), pa.string()), list(results.values()))
        if self.keeping:
            yield from (Closed(closed), Again(again))
            wanted = marks - reach.before * ((marks != OPEN) & (marks != SEALED))
            if len(kept := np.flatnonzero(rows.time >= rows.per_row(wanted))):
                edge_files, folder = self.keeping
                yield edge_files.write(folder, rows.take_rows(kept))

    def _are_new(self, samples: Series, arrived: Mapping[str, Integers]) -> Mask:
        """Late rows give the windows that they hold whole. Those across their ends are lost."""
        are_new, unit = np.zeros(len(samples.time), np.bool_), self.preparation.epoch or 1
        for label, (low, high) in zip(
            samples.subjects.to_pylist(), pairwise(samples.offsets), strict=True
        ):
            if label in arrived:
                are_new[low:high] = np.isin(samples.time[low:high], arrived[label] // unit * unit)
        return are_new

    def _spans_of_each(
        self, series: Series, bounds: Integers, owned: Mask, until: Integers | None
    ) -> Iterator[Spans]:
        """Each person's windows among these samples, before a time of each series."""
        if until is not None:
            owned = owned & (series.time < series.per_row(until))
        windows = find_windows(Samples(series, owned), self.preparation, self.structure).bridged()
        offsets, spans = windows.samples.series.offsets[bounds], windows.runs()
        limits = np.searchsorted(spans.first, offsets)
        return (
            spans.select(slice(*limits[n : n + 2])).within(*offsets[n : n + 2])
            for n in range(len(bounds) - 1)
        )


def _person_bounds(labels: pa.StringArray) -> Integers:
    """Where each person's series begin, among sorted labels, and their end."""
    persons = persons_of(labels)
    changes = pc.not_equal(persons[1:], persons[:-1]).to_numpy(zero_copy_only=False)
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(labels)]])


def _times_of(parcels: Sequence[Parcel]) -> dict[str, Integers]:
    if not parcels:
        return {}
    series, _ = sort_rows(concat_rows(parcels))
    times = np.split(series.time, series.offsets[1:-1])
    return dict(zip(series.subjects.to_pylist(), times, strict=True))
