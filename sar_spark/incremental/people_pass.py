"""A night's pass over the people, in which each one's new rows meet those that the state kept.

Windows that no later row can change are *closed*: the work adds them to the `PersonSums`, and their
rows are dropped. A series' *mark* is the time before which its windows are closed. For a row that
comes behind its mark, or a fit that has moved far, the person's old files are read again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.flow import Message
from sar_spark.engine.progress import log
from sar_spark.incremental.commits import Draft
from sar_spark.incremental.edge_files import EdgeFiles, WrittenEdges, accept, kept_source, receive
from sar_spark.incremental.people import StoredPeople, rows_folder
from sar_spark.io.request import Source
from sar_spark.model.arrays import Integers
from sar_spark.model.spans import context_for
from sar_spark.model.spec import Spec
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.people.buckets import EarlierRows, people_flow
from sar_spark.passes.people.gathering import (
    PeopleBatch,
    PersonContext,
    PersonData,
    PersonSums,
    PersonWork,
    in_batches,
    packed_results,
)
from sar_spark.report.phrases import counted
from sar_spark.series.chunks import PackedRows, concat_rows
from sar_spark.series.deduplication import deduplicate
from sar_spark.series.edges import Reach, reach_of
from sar_spark.series.labels import persons_of
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import Rows, take_rows
from sar_spark.series.series import Mask, Series, sort_rows
from sar_spark.series.stats import ReadStats
from sar_spark.store.state_schema import EARLIEST, LATEST, Block

# Of a person with more series, a night with rows for some closes the others for good.
OPEN_SERIES = 8
OPEN, SEALED = EARLIEST, LATEST  # marks of a series that has no closed window, or no other


@dataclass
class NightlyPass:
    """A `PeoplePass` over a night's rows. Each run starts from the state, and the last counts."""

    dataset: Dataset  # the new rows
    spec: Spec
    everything: Callable[[], Dataset] | None  # opens all the rows; None once files are gone
    draft: Draft
    edge_files: EdgeFiles
    stored: StoredPeople
    person_sums: dict[str, PersonSums] = field(init=False)
    from_sums: int = field(init=False)  # subjects whose old files would have been read
    _written: list[WrittenEdges] = field(init=False)

    def run(self, label: str, work: PersonWork, hints: Mapping[str, Any]) -> list[Any]:
        preparation, folder = self.dataset.preparation, rows_folder(self.draft.data)
        task = _Task(preparation, self.spec, work, self.edge_files, folder, bool(self.everything))
        self.person_sums, self._written = dict(self.stored.person_sums), []
        contexts = {
            p: PersonContext(self.person_sums.get(p), hints.get(p))
            for p in {**hints, **self.person_sums}
        }
        to_rows = partial(_with_offsets, preparation)
        kept = kept_source(
            self.dataset, self.draft.state, self.stored.rows, self.edge_files, to_rows
        )
        results, again = self._run_flow(self.dataset, label, task, contexts, kept)
        self.from_sums = 0 if self.everything else len(again)
        if again and self.everything:
            log.info(
                "The old files are read for %s, with late rows or a fit that has moved on.",
                counted(len(again), "subject"),
            )
            for person in again:
                del self.person_sums[person]
            contexts = {person: PersonContext(None, hints.get(person)) for person in again}
            wanted = partial(_rows_of, pa.array(again, pa.string()))
            results += self._run_flow(self.everything(), label, task, contexts, None, wanted)[0]
        return results

    def kept_rows(self) -> Block:
        """Returns the files of the rows that the last run left open, and removes all others."""
        return accept(self.draft.state, Block(folder=rows_folder(self.draft.data)), self._written)

    def _run_flow(
        self,
        dataset: Dataset,
        label: str,
        task: _Task,
        contexts: dict[str, PersonContext],
        kept: Source | None,
        wanted: Callable[[Rows], Rows] | None = None,
    ) -> tuple[list[Any], list[str]]:
        """Runs one flow, and returns the work's messages and the people who need all their rows."""
        results, again = [], []
        flow = people_flow(dataset, label, task.map, contexts, kept, wanted)
        for payload in dataset.engine.stream(flow):
            if isinstance(payload, WrittenEdges):
                self._written.append(receive(self.draft.state, payload))
            elif isinstance(payload, _Report):
                self.person_sums |= payload.person_sums
                again += payload.again
            else:
                results.append(payload)
        return results, again


class _Report(NamedTuple):
    """What a task tells the driver of a batch of people, beside their results."""

    person_sums: dict[str, PersonSums]  # those that changed
    again: list[str]  # who needs all their rows; they have a result only if those cannot be read


@dataclass(frozen=True)
class _Task:
    preparation: Preparation
    spec: Spec
    work: PersonWork
    edge_files: EdgeFiles
    folder: str  # for the rows that stay open
    may_reread: bool

    @property
    def _reach(self) -> Reach:
        preparation = self.preparation
        return reach_of(preparation, self.spec.history + context_for(preparation.bridge))

    def map(
        self, payloads: Iterator[PackedRows | EarlierRows | dict[str, PersonContext]]
    ) -> Iterator[Message]:
        parts, stored, contexts = (
            list[Rows | PackedRows](),
            list[PackedRows](),
            dict[str, PersonContext](),
        )
        for payload in payloads:
            if isinstance(payload, dict):
                contexts |= payload
            elif isinstance(payload, EarlierRows):
                stored.append(payload.rows)
            else:
                parts.append(payload)
        arrived = _times_of(parts)
        if parts and stored and self.preparation.added:  # stored rows no longer tell their files
            tonight = sort_rows(concat_rows(parts))[0]
            parts = [deduplicate(tonight, self.preparation, ReadStats()).to_rows()]
        parts += stored
        del stored
        for batch in in_batches(parts, self.preparation, self.spec):
            yield from self._work_on(batch, contexts, arrived)

    def _work_on(
        self,
        batch: PeopleBatch,
        contexts: Mapping[str, PersonContext],
        arrived: Mapping[str, Integers],
    ) -> Iterator[Message]:
        """Works on each person, and keeps the open rows. `arrived` has each series' new times."""
        labels, after = batch.rows.subjects.to_pylist(), self._reach.after
        own_contexts = [contexts.get(person, PersonContext()) for person in batch.people]
        marks = _marks_of(batch, own_contexts)
        later = self._next_marks(batch, marks, arrived)
        samples = batch.samples
        is_open = samples.time >= samples.per_row(marks)
        if arrived and not self.may_reread:
            is_open |= self._are_new(samples, arrived)
        is_closing = is_open & (samples.time < samples.per_row(later))
        each = map(PersonData, own_contexts, batch.spans(is_open), batch.spans(is_closing))

        results, report = {}, _Report({}, [])
        for person, data, has_output, (low, high) in zip(
            batch.people, each, batch.have_output, pairwise(batch.bounds.tolist()), strict=True
        ):
            names, sums = labels[low:high], data.context.sums
            firsts = [(name, arrived[name][0]) for name in names if name in arrived]
            if (self.work.skips_idle and not firsts) or not (sums or has_output):
                continue
            old = sums.marks if sums else {}
            is_late = any(time - after < old.get(name, OPEN) for name, time in firsts)
            done = None if is_late and self.may_reread else self.work.map(data)
            if done is None or is_late or done.wants_rows:
                report.again.append(person)
            if done is None or (done.wants_rows and self.may_reread):
                marks[low:high] = SEALED
                continue
            results[person] = done.result
            if done.sums:
                new = dict(zip(names, later[low:high].tolist(), strict=True))
                report.person_sums[person] = done.sums._replace(marks=old | new)
                marks[low:high] = later[low:high]
        yield from packed_results(self.work, results)
        yield None, report
        yield from self._keep_open_rows(batch.rows, marks)

    def _next_marks(
        self, batch: PeopleBatch, marks: Integers, arrived: Mapping[str, Integers]
    ) -> Integers:
        """Returns each series' mark once all the windows that can be closed tonight are."""
        rows, bounds = batch.rows, batch.bounds
        later = np.maximum(self._reach.interior(rows.first_times, rows.last_times)[1], marks)
        is_idle = np.array([label not in arrived for label in rows.subjects.to_pylist()])
        idle, counts = np.add.reduceat(is_idle, bounds[:-1], dtype=np.int64), np.diff(bounds)
        later[is_idle & np.repeat((counts > OPEN_SERIES) & (idle < counts), counts)] = SEALED
        return later

    def _are_new(self, samples: Series, arrived: Mapping[str, Integers]) -> Mask:
        """Marks tonight's samples. So late rows give the windows that they hold whole."""
        are_new, unit = np.zeros(len(samples.time), np.bool_), self.preparation.epoch or 1
        for label, (low, high) in zip(
            samples.subjects.to_pylist(), pairwise(samples.offsets), strict=True
        ):
            if label in arrived:
                are_new[low:high] = np.isin(samples.time[low:high], arrived[label] // unit * unit)
        return are_new

    def _keep_open_rows(self, rows: Series, marks: Integers) -> Iterator[Message]:
        """Writes the rows from each mark on, with those before it that their windows need."""
        wanted = marks - self._reach.before * ((marks != OPEN) & (marks != SEALED))
        if len(kept := np.flatnonzero(rows.time >= rows.per_row(wanted))):
            yield None, self.edge_files.write(self.folder, rows.take_rows(kept))


def _marks_of(batch: PeopleBatch, contexts: Sequence[PersonContext]) -> Integers:
    """Returns each series' mark as the state has it."""
    known = {k: v for context in contexts if context.sums for k, v in context.sums.marks.items()}
    return np.array([known.get(label, OPEN) for label in batch.rows.subjects.to_pylist()], np.int64)


def _times_of(parts: Sequence[Rows | PackedRows]) -> dict[str, Integers]:
    """Returns the sorted times of each series in these rows."""
    if not parts:
        return {}
    series, _ = sort_rows(concat_rows(parts))
    times = np.split(series.time, series.offsets[1:-1])
    return dict(zip(series.subjects.to_pylist(), times, strict=True))


def _with_offsets(preparation: Preparation, stored: Series) -> Rows:
    return preparation.with_offsets(stored, preparation.width).to_rows()


def _rows_of(people: pa.StringArray, rows: Rows) -> Rows:
    wanted = pc.is_in(persons_of(rows.subjects), people).to_numpy(zero_copy_only=False)
    return take_rows(rows, np.flatnonzero(wanted[rows.subject]))
