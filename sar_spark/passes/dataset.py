"""An input, ready for passes on either engine."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

from sar_spark.engine.flow import Engine, Flow, Input, Message, Stage, Step
from sar_spark.engine.progress import log
from sar_spark.io.request import ReadTask, Source
from sar_spark.passes.scan import DEALT_CHUNKS, Scan, Totals, Work, add_up
from sar_spark.series.chunks import CHUNK_ROWS, deal, in_chunks
from sar_spark.series.edges import OverlapError, Reach, block_width
from sar_spark.series.ingest import ingest
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import Rows
from sar_spark.series.stats import ReadStats

Result = TypeVar("Result")

# A shuffle keeps blocks of this many samples together.
SHUFFLE_BLOCK = 2**16
# A bucket of rows must fit in a worker's memory a few times over.
BUCKET_BYTES = 2**25
# Few of the rows are edges, unless the work is on large blocks.
BYTES_PER_EDGE_BUCKET = 2**29
SMALLEST_BUCKET_BYTES = 2**24
# The driver receives at most this many totals, whatever the number of tasks.
FAN_IN = 16


@dataclass
class Dataset:
    engine: Engine
    source: Source
    preparation: Preparation
    partitions: int | None = None  # of every shuffle; None sizes them by the data
    shuffled: bool = False  # the rows turned out to need a shuffle
    rows: int | None = None  # once they are counted
    chunk_rows: int = CHUNK_ROWS

    @property
    def needs_shuffle(self) -> bool:
        return self.shuffled or bool(self.preparation.sides)

    def total(
        self,
        label: str,
        reach: Reach,
        new_work: Callable[[], Work],
        new_stats: Callable[[], ReadStats] = ReadStats,
    ) -> Totals:
        """One pass: the sum of the work over all the samples."""

        def run() -> Totals:
            flow = self.flow(label, replace(self.scan(reach, new_work), new_stats=new_stats))
            sums = self.engine.collect(flow._replace(stages=reduced(flow.stages)))
            return next(add_up(iter(sums)))[1]

        totals = self.shuffling_if_needed(run)
        self.rows = totals.stats.counts["rows"]
        return totals

    def shuffling_if_needed(self, run: Callable[[], Result]) -> Result:
        """Try the rows as they lie, and shuffle them only if tasks turn out to overlap."""
        if not self.needs_shuffle:
            try:
                return run()
            except OverlapError:
                log.info("The rows are out of order or repeat, so they are shuffled first.")
                self.shuffled = True
        return run()

    def scan(self, reach: Reach, new_work: Callable[[], Work]) -> Scan:
        buckets = self.buckets(4 * BUCKET_BYTES if reach.cell else BYTES_PER_EDGE_BUCKET)
        return Scan(self.preparation, reach, new_work, buckets, self.chunk_rows)

    def flow(self, label: str, scan: Scan, stored: Input | None = None) -> Flow:
        stitch = Stage(scan.buckets, scan.stitch, stored)
        if not self.needs_shuffle:
            return Flow(label, self.input(scan.read), [stitch], self.partitions)
        buckets = self._row_buckets()
        dealing = partial(scan.deal, buckets, block_width(self.preparation, SHUFFLE_BLOCK))
        stages = [Stage(buckets, scan.gather), stitch]
        return Flow(label, self.input(dealing), stages, self.partitions)

    def by_subject(self, label: str, apply: Step, wanted: Callable[[Rows], Rows] | None) -> Flow:
        """A flow that gives `apply` batches which together hold whole subjects."""
        buckets = self.partitions or max(self._row_buckets(), 2 * self.engine.cores)
        dealing = partial(_deal_subjects, self.preparation, buckets, wanted)
        return Flow(label, self.input(dealing), [Stage(buckets, apply)], self.partitions)

    def input(self, apply: Step) -> Input:
        return Input(self._tasks, self.source.frames, apply)

    def buckets(self, bytes_each: int = BYTES_PER_EDGE_BUCKET) -> int:
        if self.partitions:
            return self.partitions
        size = self.source.size
        if self.rows is not None:
            size = self.rows * 8 * (len(self.preparation.columns) + 2)
        if size is None:
            return self.engine.cores
        return max(min(self.engine.cores, size // SMALLEST_BUCKET_BYTES), size // bytes_each, 1)

    def _row_buckets(self) -> int:
        if self.rows is None and self.source.size is None and not self.partitions:
            self.rows = sum(frame.count() for frame, _ in self.source.frames)
        return self.buckets(BUCKET_BYTES)

    @cached_property
    def _tasks(self) -> list[ReadTask]:
        return self.source.tasks(self.engine.cores)


def reduced(stages: Sequence[Stage]) -> list[Stage]:
    """The stages, then as many more as it takes to leave few totals."""
    tree = list(stages)
    while tree[-1].keys > FAN_IN:
        tree.append(Stage(-(-tree[-1].keys // FAN_IN**2) * FAN_IN // 2, add_up))
    return tree


def _deal_subjects(
    preparation: Preparation, buckets: int, wanted: Any, batches: Iterator[Rows]
) -> Iterator[Message]:
    ingested = ingest(map(wanted, batches) if wanted else batches, preparation, ReadStats())
    for rows in in_chunks(ingested, DEALT_CHUNKS * CHUNK_ROWS):
        yield from deal(rows, buckets, 0)
