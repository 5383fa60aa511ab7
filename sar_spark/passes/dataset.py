"""An input that is ready for passes on either engine, and the sizes of their shuffles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

from sar_spark.engine.flow import Engine, Flow, Input, Stage, Step
from sar_spark.engine.local import LocalEngine
from sar_spark.engine.progress import log
from sar_spark.io.request import ReadTask, Source
from sar_spark.passes.scan import (
    Scan,
    Stitcher,
    SubjectStitcher,
    Totals,
    Work,
    add_up,
)
from sar_spark.series.chunks import CHUNK_ROWS
from sar_spark.series.edges import OverlapError, Reach, block_width
from sar_spark.series.preparation import Preparation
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
# The driver has read so many bytes before a Spark job would have started.
DRIVER_BYTES = 2**24


@dataclass
class Dataset:
    """The rows of an input, with the engine that reads them and the way to prepare them."""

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
        """Makes one pass, and returns the sum of the work over all the samples."""

        def run() -> Totals:
            scan = self.scan(reach, new_work, new_stats)
            flow = self.flow(label, scan, reducing_stages(scan.stitcher.buckets))
            return next(add_up(iter(self.engine.collect(flow))))[1]

        totals = self.shuffling_if_needed(run)
        self.rows = totals.stats.counts["rows"]
        return totals

    def shuffling_if_needed(self, run: Callable[[], Result]) -> Result:
        """Runs a pass on the rows as they lie, and again with a shuffle if tasks overlap."""
        if not self.needs_shuffle:
            try:
                return run()
            except OverlapError:
                log.info("The rows are out of order or repeat, so they are shuffled first.")
                self.shuffled = True
        return run()

    def scan(
        self,
        reach: Reach,
        new_work: Callable[[], Work],
        new_stats: Callable[[], ReadStats] = ReadStats,
        stitcher: Stitcher | None = None,
    ) -> Scan:
        """Returns the stages that do this work. By default, edges are stitched by subject."""
        if stitcher is None:
            buckets = self.buckets(4 * BUCKET_BYTES if reach.cell else BYTES_PER_EDGE_BUCKET)
            stitcher = SubjectStitcher(self.preparation, reach, buckets)
        return Scan(self.preparation, reach, new_work, stitcher, self.chunk_rows, new_stats)

    def flow(
        self,
        label: str,
        scan: Scan,
        then: Sequence[Stage] = (),
        stored: Input | None = None,
        partitions: int | None = None,
    ) -> Flow:
        """Returns the scan of these rows, `then` more stages. `stored` adds edges to the stitch."""
        stages = [Stage(scan.stitcher.buckets, scan.stitch, stored), *then]
        partitions = partitions or self.partitions
        if not self.needs_shuffle:
            return Flow(label, self.input(scan.read), stages, partitions)
        buckets = self.row_buckets()
        scattering = partial(scan.scatter, buckets, block_width(self.preparation, SHUFFLE_BLOCK))
        stages.insert(0, Stage(buckets, scan.gather))
        return Flow(label, self.input(scattering), stages, partitions)

    def input(self, apply: Step) -> Input:
        """Returns the first stage of a flow, which applies this step to the batches of rows."""
        return Input(self._tasks, self.source.frames, apply)

    def buckets(self, bytes_each: int = BYTES_PER_EDGE_BUCKET) -> int:
        """Returns how many buckets give each about so many bytes of rows, and each core some."""
        if self.partitions:
            return self.partitions
        size = self.source.size
        if self.rows is not None:
            size = self.rows * 8 * (len(self.preparation.columns) + 2)
        if size is None:
            return self.engine.cores
        return max(min(self.engine.cores, size // SMALLEST_BUCKET_BYTES), size // bytes_each, 1)

    def row_buckets(self) -> int:
        """Returns the number of buckets for a shuffle of all the rows."""
        if self.rows is None and self.source.size is None and not self.partitions:
            self.rows = sum(frame.count() for frame, _ in self.source.frames)
        return self.buckets(BUCKET_BYTES)

    @cached_property
    def _tasks(self) -> list[ReadTask]:
        return self.source.tasks(self.engine.cores)


def reducing_stages(keys: int) -> list[Stage]:
    """Returns the stages that add up the totals of so many keys in a tree, until few are left."""
    tree = []
    while keys > FAN_IN:
        keys = -(-keys // FAN_IN**2) * FAN_IN // 2
        tree.append(Stage(keys, add_up))
    return tree


def engine_for_size(engine: Engine, frames: Sequence[Any], size: int) -> Engine:
    """Returns the driver's own loop for a few bytes of files that it can open, else `engine`."""
    return LocalEngine() if not frames and size <= DRIVER_BYTES else engine
