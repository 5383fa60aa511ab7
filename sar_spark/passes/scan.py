"""What the tasks of a pass run: cut the rows into pieces, work on them, stitch the edges."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.flow import Message
from sar_spark.series.chunks import Parcel, by_bucket, concat_rows, deal, in_chunks
from sar_spark.series.deduplication import merge_repeats
from sar_spark.series.edges import (
    Edges,
    OverlapError,
    Reach,
    cut,
    piece_starts,
    route,
    stitch,
)
from sar_spark.series.ingest import RepeatWatch, ingest
from sar_spark.series.keys import subject_keys
from sar_spark.series.labels import count_persons, folded, namesakes
from sar_spark.series.matching import led_subjects
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples, prepare
from sar_spark.series.rows import Rows
from sar_spark.series.series import Mask, Series, concat_series, sort_rows
from sar_spark.series.stats import ReadStats

# Unsorted rows that fall into pieces shorter than this are cheaper to shuffle than to stitch.
SHORTEST_USEFUL_PIECE = 8
# Dealing sends a message to each bucket for each chunk, so it wants large chunks.
DEALT_CHUNKS = 4
ROUTED_CHUNKS = 16


class Work(Protocol):
    """A running total over samples, which may also send messages past the stitch."""

    def map(self, samples: Samples) -> Iterable[Message]: ...

    def reduce(self, other: Any) -> None: ...


@dataclass
class Totals:
    stats: ReadStats
    work: Any
    part: int | None = None  # totals of different parts are not added up

    def merge(self, other: Totals) -> None:
        self.stats.merge(other.stats)
        self.work.reduce(other.work)


class Sent(NamedTuple):
    """A message of the work's own, on its way past the stitch."""

    key: int | None
    payload: Any


class LedSubjects(NamedTuple):
    """Of joined inputs, only those that have a row of y count, which their edges do not show."""

    labels: pa.StringArray


@dataclass(frozen=True)
class Scan:
    preparation: Preparation
    reach: Reach
    new_work: Callable[[], Work]
    buckets: int  # of the stitch
    chunk_rows: int
    new_stats: Callable[[], ReadStats] = field(default=ReadStats, kw_only=True)

    def read(self, batches: Iterator[Rows]) -> Iterator[Message]:
        """The first stage, for rows as they lie."""
        totals = self._new_totals()
        chunks = in_chunks(ingest(batches, self.preparation, totals.stats), self.chunk_rows)
        edges: list[Series] = []  # those of several chunks travel together, since routing is dear
        for rows in chunks:
            edges.append((yield from self._cut(rows, totals, shuffled=False)))
            if len(edges) == ROUTED_CHUNKS or len(edges[-1].time) > len(rows.time) // ROUTED_CHUNKS:
                yield from self._route(concat_series(edges))
                edges.clear()
        yield from self._route(concat_series(edges)) if edges else ()
        yield None, totals

    def deal(self, buckets: int, width: int, batches: Iterator[Rows]) -> Iterator[Message]:
        """The first stage, for rows that need a shuffle."""
        totals = self._new_totals()
        ingested = ingest(batches, self.preparation, totals.stats)
        for rows in in_chunks(ingested, DEALT_CHUNKS * self.chunk_rows):
            yield from deal(rows, buckets, width)
        yield None, totals

    def gather(self, payloads: Iterator[Parcel | Totals]) -> Iterator[Message]:
        totals, parts = self._new_totals(), []
        repeats = RepeatWatch()  # many tasks may each send too few to see them
        for payload in payloads:
            if isinstance(payload, Totals):
                totals.merge(payload)
            else:
                repeats.add(payload)
                parts.append(payload)
        if parts:
            rows = concat_rows(parts)
            parts.clear()
            edges = yield from self._cut(rows, totals, shuffled=True)
            yield from self._route(edges)
        yield None, totals

    def stitch(self, payloads: Iterator[Edges | Totals | Sent | LedSubjects]) -> Iterator[Message]:
        totals, parts, led = self._new_totals(), [], []
        for payload in payloads:
            if isinstance(payload, Totals):
                totals.merge(payload)
            elif isinstance(payload, Sent):
                yield payload.key, payload.payload
            elif isinstance(payload, LedSubjects):
                led.append(payload.labels)
            else:
                parts.append(payload)
        if led:
            self._count_subjects(pc.unique(pa.concat_arrays(led)), totals.stats)
        if parts:
            yield from self._join(parts, totals)
        yield None, totals

    def _route(self, pieces: Series) -> Iterable[Message]:
        return route(pieces, self.reach, self.buckets)

    def _join(self, parts: list[Edges], totals: Totals) -> Iterable[Message]:
        stitched = stitch(parts, self.reach)
        if not (self.reach.cell or self.preparation.sides):
            self._count_subjects(stitched.series.subjects, totals.stats)
        return self._work_on(stitched.series, stitched.owned, totals)

    def _route_subjects(self, series: Series) -> Iterable[Message]:
        if self.reach.cell or not self.preparation.sides:
            return ()
        labels = led_subjects(series)
        shares = by_bucket(subject_keys(folded(labels)), self.buckets)
        return ((bucket, LedSubjects(labels.take(chosen))) for bucket, chosen in shares)

    def _count_subjects(self, labels: pa.StringArray, stats: ReadStats) -> None:
        stats.counts["subjects"] += len(labels)
        if self.preparation.has_series:
            stats.counts["persons"] += count_persons(labels)
        stats.note_namesakes(namesakes(labels))

    def _new_totals(self) -> Totals:
        return Totals(self.new_stats(), self.new_work())

    def _cut(self, rows: Rows, totals: Totals, shuffled: bool) -> Generator[Message, None, Series]:
        """Works on the interiors, and returns the edges."""
        series, in_order = sort_rows(rows)
        series = merge_repeats(series, self.preparation, totals.stats)
        starts = piece_starts(series, self.reach)
        scattered = SHORTEST_USEFUL_PIECE * len(starts) > len(series.time) >= self.chunk_rows // 4
        if scattered and not (in_order or shuffled):
            raise OverlapError
        owned, edges = cut(series, starts, self.reach)
        for key, payload in self._work_on(series, owned, totals):
            yield (None if key is None else key % self.buckets), Sent(key, payload)
        yield from self._route_subjects(series)
        return edges

    def _work_on(self, series: Series, owned: Mask, totals: Totals) -> Iterable[Message]:
        if not owned.any():
            return ()
        return totals.work.map(prepare(series, owned, self.preparation, totals.stats))


def add_up(payloads: Iterator[Any]) -> Iterator[Message]:
    """Merge the totals, those of each part on their own, and pass anything else on."""
    sums: dict[int | None, Totals] = {}
    for payload in payloads:
        if not isinstance(payload, Totals):
            yield None, payload
        elif sums.setdefault(payload.part, payload) is not payload:
            sums[payload.part].merge(payload)
    yield from ((None, totals) for totals in sums.values())
