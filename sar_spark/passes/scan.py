"""What the tasks of a pass run: cut the rows into pieces, work on them, and stitch the edges.

A *piece* is a run of one subject's consecutive rows within a task. The task works on its interior
at once. Its *edges*, the rows at both ends whose windows reach into other pieces, go to a
`Stitcher`, which brings them together with their neighbours and works on those windows.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.flow import Message
from sar_spark.series.chunks import (
    PackedRows,
    by_bucket,
    concat_rows,
    in_chunks,
    split_into_buckets,
)
from sar_spark.series.deduplication import deduplicate
from sar_spark.series.edges import (
    Edges,
    OverlapError,
    Reach,
    cut,
    piece_starts,
    route,
    stitch,
)
from sar_spark.series.ingest import RepeatDetector, ingest
from sar_spark.series.keys import subject_keys
from sar_spark.series.labels import count_persons, normalised_persons, spelling_variants
from sar_spark.series.matching import subjects_with_output
from sar_spark.series.preparation import Preparation
from sar_spark.series.prepare import Samples, prepare
from sar_spark.series.rows import Rows
from sar_spark.series.series import Mask, Series, concat_series, sort_rows
from sar_spark.series.stats import ReadStats

# Unsorted rows that fall into pieces shorter than this are cheaper to shuffle than to stitch.
SHORTEST_USEFUL_PIECE = 8
# Scattering sends a message to each bucket for each chunk, so it wants large chunks.
SCATTERED_CHUNKS = 4
ROUTED_CHUNKS = 16


class Work(Protocol):
    """A running total over samples, which may also send messages past the stitch."""

    def map(self, samples: Samples) -> Iterable[Message]: ...

    def reduce(self, other: Any) -> None: ...


@dataclass
class Totals:
    """The sum of a pass over some rows: the counts of the reading, and the work's own total."""

    stats: ReadStats
    work: Any
    part: int | None = None  # totals of different parts are not added up

    def add(self, series: Series, owned: Mask, preparation: Preparation) -> Iterable[Message]:
        """Adds the windows of the owned rows, and returns the work's messages."""
        if not owned.any():
            return ()
        return self.work.map(prepare(series, owned, preparation, self.stats))

    def merge(self, other: Totals) -> None:
        self.stats.merge(other.stats)
        self.work.reduce(other.work)


class Sent(NamedTuple):
    """A message of the work's own, on its way past the stitch."""

    key: int | None
    payload: Any


class Stitcher(Protocol):
    """Decides where the edges of the pieces meet, and what becomes of them there."""

    @property
    def buckets(self) -> int:
        """The number of places where edges meet."""

    def route(self, pieces: Series) -> Iterable[Message]:
        """Sends the edges of these pieces to their buckets."""

    def route_subjects(self, series: Series) -> Iterable[Message]:
        """Sends what the buckets need to count these rows' subjects, if the edges do not tell."""

    def join(self, parts: list[Any], totals: Totals) -> Iterable[Message]:
        """Stitches all that one bucket was sent, and adds its windows to the totals."""


class _SubjectsWithOutput(NamedTuple):
    """Of joined inputs, only subjects with a row of y count, which their edges do not show."""

    labels: pa.StringArray


@dataclass(frozen=True)
class SubjectStitcher:
    """The stitch of a pass over all the data, in which the edges of one subject meet."""

    preparation: Preparation
    reach: Reach
    buckets: int

    def route(self, pieces: Series) -> Iterable[Message]:
        return route(pieces, self.reach, self.buckets)

    def route_subjects(self, series: Series) -> Iterable[Message]:
        if self.reach.cell or not self.preparation.sides:
            return ()
        labels = subjects_with_output(series)
        shares = by_bucket(subject_keys(normalised_persons(labels)), self.buckets)
        return ((bucket, _SubjectsWithOutput(labels.take(chosen))) for bucket, chosen in shares)

    def join(self, parts: list[Edges | _SubjectsWithOutput], totals: Totals) -> Iterable[Message]:
        if labels := [part.labels for part in parts if isinstance(part, _SubjectsWithOutput)]:
            self._count_subjects(pc.unique(pa.concat_arrays(labels)), totals.stats)
        if not (edges := [part for part in parts if isinstance(part, Edges)]):
            return ()
        stitched = stitch(edges, self.reach)
        if not (self.reach.cell or self.preparation.sides):
            self._count_subjects(stitched.series.subjects, totals.stats)
        return totals.add(stitched.series, stitched.owned, self.preparation)

    def _count_subjects(self, labels: pa.StringArray, stats: ReadStats) -> None:
        stats.counts["subjects"] += len(labels)
        if self.preparation.has_series:
            stats.counts["persons"] += count_persons(labels)
        stats.note_spelling_variants(spelling_variants(labels))


@dataclass(frozen=True)
class Scan:
    """The stages of a pass: `read` or, with a shuffle, `scatter` and `gather`; then `stitch`."""

    preparation: Preparation
    reach: Reach
    new_work: Callable[[], Work]
    stitcher: Stitcher
    chunk_rows: int
    new_stats: Callable[[], ReadStats] = ReadStats

    def read(self, batches: Iterator[Rows]) -> Iterator[Message]:
        """Works on the rows as they lie, and sends their edges to the stitch."""
        totals = self._new_totals()
        chunks = in_chunks(ingest(batches, self.preparation, totals.stats), self.chunk_rows)
        edges: list[Series] = []  # those of several chunks travel together, since routing is dear
        for rows in chunks:
            edges.append((yield from self._cut(rows, totals, shuffled=False)))
            if len(edges) == ROUTED_CHUNKS or len(edges[-1].time) > len(rows.time) // ROUTED_CHUNKS:
                yield from self.stitcher.route(concat_series(edges))
                edges.clear()
        yield from self.stitcher.route(concat_series(edges)) if edges else ()
        yield None, totals

    def scatter(self, buckets: int, width: int, batches: Iterator[Rows]) -> Iterator[Message]:
        """Sends rows that need a shuffle to buckets, by series and by time blocks of this width."""
        totals = self._new_totals()
        ingested = ingest(batches, self.preparation, totals.stats)
        for rows in in_chunks(ingested, SCATTERED_CHUNKS * self.chunk_rows):
            yield from split_into_buckets(rows, buckets, width)
        yield None, totals

    def gather(self, payloads: Iterator[PackedRows | Totals]) -> Iterator[Message]:
        """Works on one bucket of scattered rows, and sends their edges to the stitch."""
        totals, parts = self._new_totals(), []
        repeats = RepeatDetector()  # many tasks may each send too few to see them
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
            yield from self.stitcher.route(edges)
        yield None, totals

    def stitch(self, payloads: Iterator[Any]) -> Iterator[Message]:
        """Has the stitcher join one bucket's edges, and passes on the totals and the messages."""
        totals, parts = self._new_totals(), []
        for payload in payloads:
            if isinstance(payload, Totals):
                totals.merge(payload)
            elif isinstance(payload, Sent):
                yield payload.key, payload.payload
            else:
                parts.append(payload)
        if parts:
            yield from self.stitcher.join(parts, totals)
        yield None, totals

    def _new_totals(self) -> Totals:
        return Totals(self.new_stats(), self.new_work())

    def _cut(self, rows: Rows, totals: Totals, shuffled: bool) -> Generator[Message, None, Series]:
        """Works on the interiors of the pieces, and returns their edges."""
        series, in_order = sort_rows(rows)
        series = deduplicate(series, self.preparation, totals.stats)
        starts = piece_starts(series, self.reach)
        scattered = SHORTEST_USEFUL_PIECE * len(starts) > len(series.time) >= self.chunk_rows // 4
        if scattered and not (in_order or shuffled):
            raise OverlapError
        owned, edges = cut(series, starts, self.reach)
        for key, payload in totals.add(series, owned, self.preparation):
            yield (None if key is None else key % self.stitcher.buckets), Sent(key, payload)
        yield from self.stitcher.route_subjects(series)
        return edges


def add_up(payloads: Iterator[Any]) -> Iterator[Message]:
    """Merges the totals, those of each part on their own, and passes anything else on."""
    sums: dict[int | None, Totals] = {}
    for payload in payloads:
        if not isinstance(payload, Totals):
            yield None, payload
        elif sums.setdefault(payload.part, payload) is not payload:
            sums[payload.part].merge(payload)
    yield from ((None, totals) for totals in sums.values())
