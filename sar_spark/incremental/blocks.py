"""A night's pass, which joins the new rows to the stored edges of the blocks that they touch.

The open edges are stored by block of time, so that a night rewrites only a few. A block holds every
piece within reach of its times, and the totals of the open rows at those times. It therefore needs
no other block. Blocks are cut where the nights end, whatever the period.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from sar_spark.engine.flow import Message, Stage
from sar_spark.filesystem.location import Location
from sar_spark.incremental.edge_files import EdgeFiles, StoredEdges, WrittenEdges, accept, receive
from sar_spark.passes.dataset import BUCKET_BYTES, FAN_IN, Dataset
from sar_spark.passes.scan import Totals, Work, add_up
from sar_spark.series.chunks import by_bucket
from sar_spark.series.edges import Edges, Reach, fuse, stitch
from sar_spark.series.keys import subject_keys
from sar_spark.series.preparation import Preparation
from sar_spark.series.series import Series
from sar_spark.series.stats import ReadStats
from sar_spark.store.state_schema import Block

# A shorter block would hold mostly its neighbours' rows.
SHORTEST_IN_REACHES = 4


def split_blocks(blocks: Sequence[Block], next_rows: Sequence[int], reach: Reach) -> list[Block]:
    """Returns empty blocks that cover these, cut so that rows from each time on miss all before.

    Where two cuts are too close, the one given first wins.
    """
    shortest = SHORTEST_IN_REACHES * (reach.before + reach.after + reach.unit)
    cuts = [(time - reach.after) // reach.unit * reach.unit for time in next_rows]
    parts = []
    for block in blocks:
        bounds = [block.start, block.stop]
        for cut in cuts:
            place = bisect_right(bounds, cut)
            if 0 < place < len(bounds) and (
                min(cut - bounds[place - 1], bounds[place] - cut) >= shortest
            ):
                bounds.insert(place, cut)
        parts += [Block(start, stop) for start, stop in pairwise(bounds)]
    return parts


def _pieces_by_block(
    pieces: Series, blocks: Sequence[Block], reach: Reach
) -> Iterator[tuple[int, Series]]:
    """Yields each block's index, with the rows that it needs of the pieces within its reach."""
    first, last = pieces.first_times, pieces.last_times
    for index, block in enumerate(blocks):
        low, high = block.reached_from(reach)
        near = np.flatnonzero((last >= low) & (first < high))
        if len(near):
            share = pieces.take_groups(near)
            needed = (share.time >= low) & (share.time < high)
            # The first and last row give a piece's extent, wherever they lie.
            needed[share.offsets[:-1]] = needed[share.offsets[1:] - 1] = True
            yield index, share if needed.all() else share.take_rows(np.flatnonzero(needed))


@dataclass(frozen=True)
class BlockStitcher:
    """A `Stitcher` that stitches each block of time apart, and stores the edges that stay open."""

    preparation: Preparation
    reach: Reach
    new_work: Callable[[], Work]
    blocks: Sequence[Block]  # one with no folder is final, and keeps no edges
    first_keys: Sequence[int]  # of each block's buckets of subjects, and then the number of all
    edge_files: EdgeFiles

    @property
    def buckets(self) -> int:
        return max(self.first_keys[-1], 1)

    def route(self, pieces: Series) -> Iterable[Message]:
        return self._share_out(pieces, Block())

    def route_stored(self, stored: Iterator[StoredEdges]) -> Iterator[Message]:
        """Sends each old block's edges to the new blocks within it. Its neighbours have copies."""
        for block, pieces in stored:
            whole = self.preparation.with_offsets(pieces, self.preparation.width)
            yield from self._share_out(whole, block)

    def route_subjects(self, series: Series) -> Iterable[Message]:
        return ()  # the state has a list of them

    def join(self, parts: list[Edges], totals: Totals) -> Iterator[Message]:
        """Only windows that no later row can change go into `totals`. The rest are the block's."""
        number = int(parts[0].cell[0])
        block, stitched = self.blocks[number], stitch(parts, self.reach)
        parts.clear()
        series = stitched.series
        settled = owned = stitched.owned & block.holds(series.time)
        if block.folder is not None:
            closed, edges = fuse(stitched, self.reach)
            settled, unsettled = owned & closed, Totals(ReadStats(), self.new_work(), number)
            yield from unsettled.add(series, owned & ~closed, self.preparation)
            yield number, unsettled
            yield None, self.edge_files.write(block.folder, edges)
        yield from totals.add(series, settled, self.preparation)

    def _share_out(self, pieces: Series, source: Block) -> Iterator[Message]:
        numbers = [n for n, block in enumerate(self.blocks) if block.is_within(source)]
        for place, share in _pieces_by_block(pieces, [self.blocks[n] for n in numbers], self.reach):
            number = numbers[place]
            first, stop = self.first_keys[number : number + 2]
            for bucket, chosen in by_bucket(subject_keys(share.subjects), stop - first):
                yield first + bucket, Edges(share.take_groups(chosen), np.full(len(chosen), number))


@dataclass
class Rewritten:
    """The result of a `BlockPass`: the new blocks, and the totals of what it read.

    The settled totals are final. Those of a block are at open ends, which later rows can change.
    """

    settled: Totals
    blocks: list[Block]
    unsettled: dict[Block, Totals]


@dataclass(frozen=True)
class BlockPass:
    """Runs the usual scan over the new rows, with a `BlockStitcher`."""

    dataset: Dataset
    reach: Reach
    new_work: Callable[[], Work]
    state: Location
    edge_files: EdgeFiles

    def run(self, old: Sequence[Block], new: Sequence[Block], rows: Sequence[int]) -> Rewritten:
        """Replaces the `old` blocks by the `new`, each of which gets about its `rows` of edges."""
        dataset, every = self.dataset, max(sum(rows), 1)
        buckets = replace(dataset, rows=every).buckets(BUCKET_BYTES)
        keys = [0, *accumulate(max(1, math.ceil(buckets * count / every)) for count in rows)]
        stitcher = BlockStitcher(
            dataset.preparation, self.reach, self.new_work, new, keys, self.edge_files
        )
        # Where the edges are few, all the blocks share one task.
        partitions = 1 if buckets == 1 and not dataset.needs_shuffle else None
        results = [payload for _, payload in add_up(self._payloads(stitcher, old, partitions))]
        written = [result for result in results if isinstance(result, WrittenEdges)]
        totals = {result.part: result for result in results if isinstance(result, Totals)}
        blocks = [accept(self.state, block, written) for block in new]
        unsettled = {blocks[part]: sums for part, sums in totals.items() if part is not None}
        return Rewritten(totals[None], blocks, unsettled)

    def _payloads(
        self, stitcher: BlockStitcher, old: Sequence[Block], partitions: int | None
    ) -> Iterator[Any]:
        """Runs the flow, and yields its totals and the reports of the files that it wrote."""
        dataset, engine = self.dataset, self.dataset.engine
        scan = dataset.scan(self.reach, self.new_work, stitcher=stitcher)
        edges = self.edge_files.reading(self.state, old, stitcher.route_stored, engine.spark)
        stored = edges if edges.tasks or edges.frames else None
        flow = partial(dataset.flow, "Reading", scan, stored=stored, partitions=partitions)
        if self.edge_files.draft is None:
            # Relayed files must stay spread out, and the driver adds the totals as they come.
            return (
                receive(self.state, payload) if isinstance(payload, WrittenEdges) else payload
                for payload in engine.stream(flow())
            )
        if stitcher.buckets <= FAN_IN:  # streaming would cost a shuffle, and a job for each bucket
            return iter(engine.collect(flow()))
        return engine.stream(flow([Stage(max(FAN_IN, len(stitcher.blocks)), add_up)]))
