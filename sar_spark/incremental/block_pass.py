"""The pass of a scheduled run: new rows, joined to the stored edges of the blocks they touch."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from sar_spark.engine.flow import Flow, Message, Stage
from sar_spark.filesystem.location import Location
from sar_spark.incremental.blocks import shares
from sar_spark.incremental.edge_files import EdgeFiles, StoredEdges, WrittenEdges, accept, receive
from sar_spark.passes.dataset import BUCKET_BYTES, FAN_IN, Dataset
from sar_spark.passes.scan import Scan, Totals, Work, add_up
from sar_spark.series.chunks import by_bucket
from sar_spark.series.edges import Edges, Reach, fuse, stitch
from sar_spark.series.keys import subject_keys
from sar_spark.series.series import Series
from sar_spark.series.stats import ReadStats
from sar_spark.store.state_schema import Block


@dataclass(frozen=True, kw_only=True)
class BlockScan(Scan):
    """Stitches each block apart, in buckets of subjects. A block with no folder is final."""

    blocks: Sequence[Block]
    first_keys: Sequence[int]  # of each block's buckets, and the number of all
    edge_files: EdgeFiles

    def resume(self, stored: Iterator[StoredEdges]) -> Iterator[Message]:
        for block, pieces in stored:
            # The neighbours have their own copies of the pieces that reach them.
            whole = self.preparation.with_offsets(pieces, self.preparation.width)
            yield from self._share_out(whole, block)

    def _route(self, pieces: Series) -> Iterable[Message]:
        return self._share_out(pieces, Block())

    def _route_subjects(self, series: Series) -> Iterable[Message]:
        return ()  # the state has a list of them

    def _share_out(self, pieces: Series, source: Block) -> Iterator[Message]:
        numbers = [n for n, block in enumerate(self.blocks) if block.is_within(source)]
        for place, share in shares(pieces, [self.blocks[n] for n in numbers], self.reach):
            number = numbers[place]
            first, stop = self.first_keys[number : number + 2]
            for bucket, chosen in by_bucket(subject_keys(share.subjects), stop - first):
                yield first + bucket, Edges(share.take_groups(chosen), np.full(len(chosen), number))

    def _join(self, parts: list[Edges], totals: Totals) -> Iterator[Message]:
        number = int(parts[0].cell[0])
        block, stitched = self.blocks[number], stitch(parts, self.reach)
        parts.clear()
        series = stitched.series
        settled = owned = stitched.owned & block.holds(series.time)
        if block.folder is not None:
            closed, edges = fuse(stitched, self.reach)
            settled, unsettled = owned & closed, Totals(ReadStats(), self.new_work(), number)
            yield from self._work_on(series, owned & ~closed, unsettled)
            yield number, unsettled
            yield None, self.edge_files.write(block.folder, edges)
        yield from self._work_on(series, settled, totals)


@dataclass
class Rewritten:
    """Settled totals are final. Those of a block are at open ends, which later rows can change."""

    settled: Totals
    blocks: list[Block]
    unsettled: dict[Block, Totals]


@dataclass(frozen=True)
class BlockPass:
    dataset: Dataset
    reach: Reach
    new_work: Callable[[], Work]
    state: Location
    edge_files: EdgeFiles

    def run(self, old: Sequence[Block], new: Sequence[Block], rows: Sequence[int]) -> Rewritten:
        """The `new` blocks take the place of the `old`, and each gets about its `rows` of edges."""
        dataset, every = self.dataset, max(sum(rows), 1)
        buckets = replace(dataset, rows=every).buckets(BUCKET_BYTES)
        keys = [0, *accumulate(max(1, math.ceil(buckets * count / every)) for count in rows)]
        scan = BlockScan(
            dataset.preparation,
            self.reach,
            self.new_work,
            max(keys[-1], 1),
            dataset.chunk_rows,
            blocks=new,
            first_keys=keys,
            edge_files=self.edge_files,
        )
        stored = self.edge_files.reading(self.state, old, scan.resume, dataset.engine.spark)
        flow = dataset.flow("Reading", scan, stored if stored.tasks or stored.frames else None)
        if buckets == 1 and not dataset.needs_shuffle:  # so few edges that the blocks share a task
            flow = flow._replace(partitions=1)
        results = [payload for _, payload in add_up(self._payloads(flow, scan))]
        written = [result for result in results if isinstance(result, WrittenEdges)]
        totals = {result.part: result for result in results if isinstance(result, Totals)}
        blocks = [accept(self.state, block, written) for block in new]
        unsettled = {blocks[part]: sums for part, sums in totals.items() if part is not None}
        return Rewritten(totals[None], blocks, unsettled)

    def _payloads(self, flow: Flow, scan: BlockScan) -> Iterator[Any]:
        engine = self.dataset.engine
        if self.edge_files.draft is None:
            # Relayed files must stay spread out, and the driver adds the totals as they come.
            return (
                receive(self.state, payload) if isinstance(payload, WrittenEdges) else payload
                for payload in engine.stream(flow)
            )
        if scan.buckets <= FAN_IN:  # streaming would cost a shuffle, and a job for each bucket
            return iter(engine.collect(flow))
        adding = Stage(max(FAN_IN, len(scan.blocks)), add_up)
        return engine.stream(flow._replace(stages=[*flow.stages, adding]))
