"""A pass that brings each person's rows into one task, and does some work on them there.

The work is a `PersonWork`, such as a fit. incremental/people_pass.py runs the same work on a
night's rows, where sums stand in for each person's earlier ones.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.flow import Message
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.findings import Finding
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.people.buckets import people_flow
from sar_spark.series.chunks import PackedRows, concat_rows
from sar_spark.series.deduplication import deduplicate
from sar_spark.series.labels import persons_of
from sar_spark.series.matching import groups_with_output
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples, prepare
from sar_spark.series.rows import Rows
from sar_spark.series.series import Mask, Series, sort_rows
from sar_spark.series.stats import ReadStats
from sar_spark.series.windows import find_windows

PEOPLE_PER_BATCH = 1024


class PersonSums(NamedTuple):
    """The sums that stand in for a person's *closed* windows, whose rows a state has dropped."""

    past: Floats
    frame: Floats  # of the person's own likelihood; empty where the cohort's serves
    findings: list[Finding]  # those that only rows can raise or settle
    marks: dict[str, int]  # for each series, the time before which its windows are in `past`


class PersonContext(NamedTuple):
    """What the driver tells a task of one person."""

    sums: PersonSums | None = None
    hint: Any = None  # the work's own, such as where to start


class PersonData(NamedTuple):
    """All that the work is given of one person."""

    context: PersonContext
    spans: Spans  # the windows that are not closed
    closing: Spans | None  # those of them that may be closed tonight; None with no state

    @property
    def has_provisional(self) -> bool:
        """Whether some windows stay open. They may be non-wear, and must not sway the sums."""
        return self.closing is not None and self.closing.windows < self.spans.windows


class PersonResult(NamedTuple):
    """What the work returns for one person."""

    result: Any
    sums: PersonSums | None = None  # if it closed the windows; the pass fills in the marks
    wants_rows: bool = False  # the sums serve poorly, so the old rows would be better


class PersonWork(Protocol):
    """Work that needs all of a person's windows at once."""

    @property
    def skips_idle(self) -> bool:
        """Whether the result of a person with no new rows stands."""

    def map(self, person: PersonData) -> PersonResult:
        """Works on one person."""

    def pack(self, labels: pa.StringArray, results: list[Any]) -> Any:
        """Makes one message for the driver of these people's results."""


class PeoplePass(Protocol):
    """A way to run work on every person: `FullPass`, or a night's."""

    @property
    def dataset(self) -> Dataset: ...

    def run(self, label: str, work: PersonWork, hints: Mapping[str, Any]) -> list[Any]:
        """Runs the work, with a hint for some people, and returns the messages that it packs."""


@dataclass(frozen=True)
class FullPass:
    """A `PeoplePass` that has all the rows."""

    dataset: Dataset
    spec: Spec

    def run(self, label: str, work: PersonWork, hints: Mapping[str, Any]) -> list[Any]:
        task = _Task(self.dataset.preparation, self.spec, work)
        flow = people_flow(self.dataset, label, task.map, dict(hints))
        return list(self.dataset.engine.stream(flow))


@dataclass(frozen=True)
class _Task:
    preparation: Preparation
    spec: Spec
    work: PersonWork

    def map(self, payloads: Iterator[PackedRows | dict[str, Any]]) -> Iterator[Message]:
        parts, hints = list[Rows | PackedRows](), dict[str, Any]()
        for payload in payloads:
            if isinstance(payload, dict):
                hints |= payload
            else:
                parts.append(payload)
        for batch in in_batches(parts, self.preparation, self.spec):
            each = zip(batch.people, batch.have_output, batch.spans(), strict=True)
            results = {
                person: self.work.map(
                    PersonData(PersonContext(None, hints.get(person)), spans, None)
                ).result
                for person, has_output, spans in each
                if has_output
            }
            yield from packed_results(self.work, results)


@dataclass(frozen=True)
class PeopleBatch:
    """All the rows of some people, with their series sorted by label."""

    rows: Series
    preparation: Preparation
    spec: Spec

    @cached_property
    def bounds(self) -> Integers:
        """The index of each person's first series, and then the number of all."""
        return _person_bounds(self.rows.subjects)

    @cached_property
    def people(self) -> list[str]:
        return persons_of(self.rows.subjects.take(self.bounds[:-1])).to_pylist()

    @property
    def have_output(self) -> Mask:
        """Whether each person has a row of y, and not only those of a joined input."""
        if not self.preparation.sides:
            return np.ones(len(self.people), np.bool_)
        return np.logical_or.reduceat(groups_with_output(self.rows), self.bounds[:-1])

    @cached_property
    def samples(self) -> Series:
        return prepare(*Samples.whole(self.rows), self.preparation, ReadStats()).series

    def spans(self, owned: Mask | None = None) -> Iterator[Spans]:
        """Yields each person's windows: all, or those of the owned samples."""
        samples = Samples.whole(self.samples) if owned is None else Samples(self.samples, owned)
        windows = find_windows(samples, self.preparation, self.spec).bridged()
        offsets, spans = windows.samples.series.offsets[self.bounds], windows.runs()
        limits = np.searchsorted(spans.first, offsets)
        return (
            spans.select(slice(*limits[n : n + 2])).within(*offsets[n : n + 2])
            for n in range(len(self.people))
        )


def in_batches(
    parts: list[Rows | PackedRows], preparation: Preparation, spec: Spec
) -> Iterator[PeopleBatch]:
    """Yields a task's rows in batches of whole people. It empties `parts`, to free the memory."""
    if not parts:
        return
    series, _ = sort_rows(concat_rows(parts))
    parts.clear()
    series = deduplicate(series, preparation, ReadStats())
    order = pc.sort_indices(series.subjects).to_numpy()
    bounds = _person_bounds(series.subjects.take(order))
    for first in range(0, len(bounds) - 1, PEOPLE_PER_BATCH):
        last = min(first + PEOPLE_PER_BATCH, len(bounds) - 1)
        rows = series.take_groups(order[bounds[first] : bounds[last]].astype(np.int64))
        yield PeopleBatch(rows, preparation, spec)


def packed_results(work: PersonWork, results: Mapping[str, Any]) -> Iterator[Message]:
    """Yields the message that takes these people's results to the driver, if there are any."""
    if results:
        yield None, work.pack(pa.array(list(results), pa.string()), list(results.values()))


def _person_bounds(labels: pa.StringArray) -> Integers:
    """Returns where each person's series begin, among sorted labels, and their end."""
    persons = persons_of(labels)
    changes = pc.not_equal(persons[1:], persons[:-1]).to_numpy(zero_copy_only=False)
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(labels)]])
