"""Runs the work on each person: over all the rows, or over a night's and those of a state."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.flow import Input, Message
from sar_spark.engine.progress import log
from sar_spark.incremental.commits import Draft
from sar_spark.incremental.edge_files import EdgeFiles, StoredEdges, WrittenEdges, accept, receive
from sar_spark.incremental.people import Memory, StoredPeople, rows_folder
from sar_spark.model.design import Structure
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.people.gathering import (
    Again,
    Brief,
    Closed,
    Gathering,
    PersonWork,
    StoredRows,
)
from sar_spark.report.phrases import counted
from sar_spark.series.chunks import by_bucket, deal
from sar_spark.series.keys import person_keys
from sar_spark.series.labels import persons_of
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import Rows, take_rows
from sar_spark.store.state_schema import Block


@dataclass
class Visits:
    dataset: Dataset
    structure: Structure

    def run(self, label: str, work: PersonWork, hints: Mapping[str, Any]) -> list[Any]:
        """What the work packs."""
        gathering = Gathering(self.dataset.preparation, self.structure, work)
        briefs = {person: Brief(None, hint) for person, hint in hints.items()}
        return list(_stream(self.dataset, label, gathering, briefs))


@dataclass
class NightlyVisits(Visits):
    """`dataset` has the new rows. Each run starts from the state, and the last one counts."""

    everything: Callable[[], Dataset] | None  # None once files are gone
    draft: Draft
    edge_files: EdgeFiles
    stored: StoredPeople
    memories: dict[str, Memory] = field(init=False)
    from_sums: int = field(init=False)  # subjects whose old files would have been read
    _written: list[WrittenEdges] = field(init=False)

    def run(self, label: str, work: PersonWork, hints: Mapping[str, Any]) -> list[Any]:
        keeping, state = (self.edge_files, rows_folder(self.draft.data)), self.draft.state
        gathering = Gathering(
            self.dataset.preparation, self.structure, work, keeping, bool(self.everything)
        )
        self.memories, self._written = dict(self.stored.memories), []
        briefs = {p: Brief(self.memories.get(p), hints.get(p)) for p in {**hints, **self.memories}}
        spark = self.dataset.engine.spark
        rows = self.edge_files.reading(state, [self.stored.rows], iter, spark)
        results, again = self._sorted(_stream(self.dataset, label, gathering, briefs, rows))
        self.from_sums = 0 if self.everything else len(again)
        if again and self.everything:
            log.info(
                "The old files are read for %s, with late rows or a fit that has moved on.",
                counted(len(again), "subject"),
            )
            for person in again:
                del self.memories[person]
            briefs = {person: Brief(None, hints.get(person)) for person in again}
            wanted = partial(_rows_of, pa.array(again, pa.string()))
            results += self._sorted(
                _stream(self.everything(), label, gathering, briefs, None, wanted)
            )[0]
        return results

    def kept_rows(self) -> Block:
        return accept(self.draft.state, Block(folder=rows_folder(self.draft.data)), self._written)

    def _sorted(self, payloads: Iterator[Any]) -> tuple[list[Any], list[str]]:
        results, again = [], []
        for payload in payloads:
            if isinstance(payload, WrittenEdges):
                self._written.append(receive(self.draft.state, payload))
            elif isinstance(payload, Closed):
                self.memories |= payload.memories
            elif isinstance(payload, Again):
                again += payload.labels
            else:
                results.append(payload)
        return results, again


def _stream(
    dataset: Dataset,
    label: str,
    gathering: Gathering,
    briefs: Mapping[str, Brief],
    rows: Input | None = None,
    wanted: Callable[[Rows], Rows] | None = None,
) -> Iterator[Any]:
    flow = dataset.by_subject(label, gathering.map, wanted)
    (stage,) = flow.stages
    people, tasks = list(briefs), list(rows.tasks if rows else ())
    shares = [
        (bucket, {people[n]: briefs[people[n]] for n in chosen.tolist()})
        for bucket, chosen in by_bucket(person_keys(pa.array(people, pa.string())), stage.keys)
    ]
    tasks += [partial(iter, shares)] * bool(shares)
    joined = Input(
        tasks, rows.frames if rows else (), partial(_share_out, dataset.preparation, stage.keys)
    )
    stage = stage._replace(joined=joined if tasks or joined.frames else None)
    return dataset.engine.stream(flow._replace(stages=[stage]))


def _share_out(
    preparation: Preparation, buckets: int, items: Iterator[StoredEdges | Message]
) -> Iterator[Message]:
    for item in items:
        if isinstance(item, StoredEdges):
            pieces = preparation.with_offsets(item.pieces, preparation.width)
            for bucket, parcel in deal(pieces.to_rows(), buckets, 0):
                yield bucket, StoredRows(parcel)
        else:
            yield item


def _rows_of(people: pa.StringArray, rows: Rows) -> Rows:
    wanted = pc.is_in(persons_of(rows.subjects), people).to_numpy(zero_copy_only=False)
    return take_rows(rows, np.flatnonzero(wanted[rows.subject]))
