"""The totals in a state's folders, and their sum over all the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sar_spark.filesystem.location import Location
from sar_spark.incremental import commits, contents
from sar_spark.passes.moments import MomentSums
from sar_spark.passes.scan import Totals
from sar_spark.series.sample import Sample
from sar_spark.series.stats import ReadStats
from sar_spark.store.state_schema import Block, Manifest

SUMMED = "summed"  # within the data folder


class Sum(NamedTuple):
    """The totals of all the data, and the number of blocks whose sum was stored."""

    totals: Totals
    summed_blocks: int


@dataclass(frozen=True)
class StoredTotals:
    """Reads the totals of the last commit, and writes those of the draft."""

    new_sums: Callable[[], MomentSums]
    draft: commits.Draft
    last: Manifest | None

    def settled(self) -> Totals:
        """Returns the totals of the windows that no later row can change."""
        return self._read([self.last.folder] if self.last else [])

    def of_blocks(self, blocks: Sequence[Block]) -> Totals:
        """Returns the sum of these blocks' own totals."""
        return self._read([block.folder for block in blocks if block.folder])

    def store(self, settled: Totals, blocks: Sequence[Block], new: dict[Block, Totals]) -> Sum:
        """Writes the settled totals and those of the new blocks, and adds up all there are."""
        # The sum of the first blocks is stored too, so that the next night need not open each.
        quiet = next((n for n, block in enumerate(blocks) if block in new), len(blocks))
        summed = self._sum_of_first(blocks[:quiet])
        totals = self.of_blocks([block for block in blocks[quiet:] if block not in new])
        for part in (settled, summed, *new.values()):
            totals.merge(part)
        parts = [(self.draft.state / str(block.folder), part) for block, part in new.items()]
        parts += [(self.draft.data / SUMMED, summed)] if quiet else []
        for folder, part in parts:
            _thin_sample(part.work, totals.work)
            _write(folder, part)
        _write(self.draft.data, settled)
        return Sum(totals, quiet)

    def _sum_of_first(self, blocks: Sequence[Block]) -> Totals:
        last = self.last
        known = last.timeline.blocks[: last.timeline.summed_blocks] if last else ()
        if last is None or not known or tuple(blocks[: len(known)]) != known:
            return self.of_blocks(blocks)
        totals = self._read([f"{last.folder}/{SUMMED}"])
        totals.merge(self.of_blocks(blocks[len(known) :]))
        return totals

    def _read(self, folders: Sequence[str]) -> Totals:
        sums = self.new_sums()
        totals, shapes = Totals(ReadStats(), sums), [table.spec for table in sums.tables]
        for folder in folders:
            with commits.reading(self.draft.state):
                stats, windows, tables = contents.read_totals(
                    self.draft.state / folder, shapes, sums.sample, sums.preparation
                )
            totals.stats.merge(stats)
            sums.windows += windows
            for table, stored in zip(sums.tables, tables, strict=True):
                table.merge(stored)
        return totals


def _thin_sample(part: MomentSums, whole: MomentSums) -> None:
    """Drops blocks that the whole's sample will never hold.

    It leaves room to spare, since non-wear can take open windows back and so raise the limit.
    """
    part.sample.merge(Sample(part.sample.capacity, part.sample.block, 2 * whole.sample.limit))


def _write(folder: Location, totals: Totals) -> None:
    sums: MomentSums = totals.work
    contents.write_totals(folder, totals.stats, sums.windows, sums.tables, sums.sample)
