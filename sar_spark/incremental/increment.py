"""Adds a night's rows to the stored totals, and stores what the next night needs.

A light pass finds the blocks of edges that the new rows touch. Those are cut anew and stitched with
the rows, and the model's totals are the settled ones plus those of all the blocks.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.flow import Message
from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.filesystem.faults import AccessError, is_transient
from sar_spark.incremental import commits, contents, lookups
from sar_spark.incremental.arrivals import Arrivals, run_survey, summed, survey_files
from sar_spark.incremental.blocks import BlockPass, Rewritten, split_blocks
from sar_spark.incremental.edge_files import EdgeFiles, StoredEdges
from sar_spark.incremental.stored_totals import StoredTotals
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.moments import MomentSums, stitched_rows
from sar_spark.passes.scan import Totals
from sar_spark.series.clock import describe_time
from sar_spark.series.edges import Reach
from sar_spark.series.labels import count_persons, spelling_variants
from sar_spark.series.stats import ReadStats
from sar_spark.shell import option_text
from sar_spark.store.migrations import INDEXING_NOTE
from sar_spark.store.state_schema import EARLIEST, Block, Manifest, TableFingerprint, Timeline

# Rows that come in bulk are cut into blocks of this share of all the rows, but not into small ones.
BLOCK_SHARE = 1 / 32
SMALLEST_BULK_BLOCK = 2**20  # rows


class StaleError(Exception):
    """The new rows cannot be added to the stored totals. The message says why."""


class Increment(NamedTuple):
    """The totals of all the data after a night, and what its manifest is to record."""

    totals: Totals  # of all the data
    timeline: Timeline
    rows: int  # that this run read
    edge_files: EdgeFiles  # by which the tasks could reach the state
    labels: pa.StringArray  # of all the series
    tables: dict[int, TableFingerprint | None]

    @property
    def stats(self) -> ReadStats:
        return self.totals.stats


def read_increment(
    dataset: Dataset,
    new_sums: Callable[[], MomentSums],
    draft: commits.Draft,
    last: Manifest | None,
    late: str | None,
    changed_tables: Collection[int] = (),
) -> Increment:
    """Adds the dataset's rows to the `last` commit's totals, and writes them into the draft.

    It raises OverlapError if rows meet stored ones, and StaleError if they cannot be added.
    """
    state = draft.state
    night = partial(_Night, dataset, new_sums, draft, last, late, changed_tables)
    if state.portable:
        try:
            return night(EdgeFiles(str(state), draft.data)).run()
        except AccessError as error:
            if dataset.engine.spark is None or is_transient(str(error)):
                raise
            log.info("The edges go through the driver, which is slower. %s", error)
    return night(EdgeFiles(str(state), None)).run()


@dataclass
class _Night:
    dataset: Dataset
    new_sums: Callable[[], MomentSums]
    draft: commits.Draft
    last: Manifest | None
    late: str | None
    changed_tables: Collection[int]  # the sides of --join
    edge_files: EdgeFiles

    @cached_property
    def timeline(self) -> Timeline:
        return self.last.timeline if self.last else Timeline()

    @cached_property
    def reach(self) -> Reach:
        preparation = self.dataset.preparation
        reach = stitched_rows(preparation, self.new_sums().spec)
        # Pieces bridge no gap here, so that late rows can fill any of them.
        return replace(reach, bridged=preparation.sampling.longest)

    def run(self) -> Increment:
        stored = StoredTotals(self.new_sums, self.draft, self.last)
        delay, settled, blocks = self._delay(), stored.settled(), self.timeline.blocks
        earlier = self._earlier_labels()
        self._reconcile_tables(earlier, settled.stats)
        nothing = Arrivals.none(blocks, self.reach, bool(self.dataset.preparation.sides))
        new, unindexed = survey_files(self.dataset, nothing), self._survey_unindexed(nothing)
        self.dataset.rows = new.rows
        newest = max(self.timeline.newest, unindexed.last)
        self._check_in_time(new, newest, delay)
        newest = max(newest, new.last)
        horizon = EARLIEST if delay is None else newest - delay

        arrivals = new.plus(unindexed)
        touched = list(compress(blocks, arrivals.latest > EARLIEST))
        untouched = list(compress(blocks, arrivals.latest == EARLIEST))
        cuts = [*_end_of(new, blocks), horizon, *_bulk_cuts(arrivals, settled.stats.counts["rows"])]
        rewritten = self.dataset.shuffling_if_needed(
            partial(
                self._rewrite, touched, split_blocks(touched, cuts, self.reach), arrivals, horizon
            )
        )
        settled.merge(rewritten.settled)
        settled.merge(stored.of_blocks([b for b in untouched if self._is_final(b, horizon)]))

        kept = [b for b in (*untouched, *rewritten.blocks) if not self._is_final(b, horizon)]
        kept.sort(key=lambda block: block.start)
        totals, summed_blocks = stored.store(settled, kept, rewritten.unsettled)
        labels = pc.unique(pa.concat_arrays([earlier, arrivals.subjects]))
        contents.write_subjects(self.draft.data, labels)
        totals.stats.counts["subjects"] = len(labels)
        totals.stats.note_spelling_variants(spelling_variants(labels))
        if self.dataset.preparation.has_series:
            totals.stats.counts["persons"] = count_persons(labels)
        rows = rewritten.settled.stats.counts["rows"]
        timeline = Timeline(tuple(kept), newest, summed_blocks)
        tables = self._table_fingerprints(labels, totals.stats)
        return Increment(totals, timeline, rows, self.edge_files, labels, tables)

    def _delay(self) -> int | None:
        """Returns --late in ticks: how far a row may come behind the newest."""
        sampling = self.dataset.preparation.sampling
        if self.late and sampling.axis.form == "row":
            raise InputError(
                "--late needs a time column, and these files have only their order. Name one with "
                "--time, or drop --late."
            )
        return sampling.ticks(self.late, "--late") if self.late else None

    def _survey_unindexed(self, nothing: Arrivals) -> Arrivals:
        """Finds the subjects and times of edges with no index, to share them out as new rows."""
        if self.timeline.is_indexed:
            return nothing
        log.info(INDEXING_NOTE)
        engine, look = self.dataset.engine, partial(_survey_edges, nothing)
        reading = self.edge_files.reading(
            self.draft.state, self.timeline.blocks, look, engine.spark
        )
        return run_survey(engine, reading)

    def _check_in_time(self, new: Arrivals, newest: int, delay: int | None) -> None:
        def shown(time: int) -> str:
            preparation = self.dataset.preparation
            return describe_time(preparation.written(time), preparation.sampling.axis)

        if delay is not None and new.first < newest - delay:
            raise StaleError(
                f"a row of {shown(new.first)} comes more than {option_text('--late', self.late)} "
                f"behind the newest time seen, {shown(newest)}"
            )
        start = self.timeline.blocks[0].start
        if start > EARLIEST and new.first < start + self.reach.after:
            raise StaleError(
                f"a row of {shown(new.first)} needs edges that an earlier run dropped under --late"
            )

    def _is_final(self, block: Block, horizon: int) -> bool:
        """Whether no row from the horizon on can change the block, so that its edges may go."""
        return block.reached_from(self.reach)[1] <= horizon

    def _rewrite(
        self, old: Sequence[Block], planned: Sequence[Block], arrivals: Arrivals, horizon: int
    ) -> Rewritten:
        new = [
            block
            if self._is_final(block, horizon)
            else replace(block, folder=self.draft.new_folder("block").name)
            for block in planned
        ]
        rows = [
            arrivals.edges_in(block) + sum(one.rows for one in old if block.is_within(one))
            for block in new
        ]
        state = self.draft.state
        return BlockPass(self.dataset, self.reach, self.new_sums, state, self.edge_files).run(
            old, new, rows
        )

    def _earlier_labels(self) -> pa.StringArray:
        if self.last is None or not self.timeline.is_indexed:
            return pa.array([], pa.string())
        with commits.reading(self.draft.state):
            return contents.read_subjects(self.draft.state / self.last.folder)

    def _reconcile_tables(self, labels: pa.StringArray, stats: ReadStats) -> None:
        fingerprints = (self.last and self.last.tables) or {}
        for lookup in self.dataset.source.lookups if self.last else ():
            stored = fingerprints.get(lookup.side)
            is_due = stored or lookup.side in self.changed_tables
            if is_due and not lookups.reconcile(lookup, labels, stats, stored):
                raise StaleError(
                    "a table of --join tells more or otherwise of subjects that were read"
                )

    def _table_fingerprints(
        self, labels: pa.StringArray, stats: ReadStats
    ) -> dict[int, TableFingerprint | None]:
        fingerprints: dict[int, TableFingerprint | None] = {}
        for lookup in self.dataset.source.lookups:
            # With no earlier one, it is not known whose rows a --where on the table left out.
            is_blind = (
                lookup.selects and self.last and not (self.last.tables or {}).get(lookup.side)
            )
            fingerprints[lookup.side] = (
                None if is_blind else lookups.fingerprint_of(lookup, labels, stats)
            )
        return fingerprints


def _survey_edges(nothing: Arrivals, stored: Iterator[StoredEdges]) -> Iterator[Message]:
    return summed(nothing, (edges.pieces.to_rows() for edges in stored))


def _end_of(new: Arrivals, blocks: Sequence[Block]) -> list[int]:
    """Returns where the next night should begin, by the bulk, which a wrong clock cannot move."""
    if not new.rows:
        return []
    middle = new.quantiles(np.array([0.5]))[0]
    return [int(last) + 1 for b, last in zip(blocks, new.latest, strict=True) if b.holds(middle)]


def _bulk_cuts(arrivals: Arrivals, earlier_rows: int) -> list[int]:
    """Returns the times at which to cut many rows into blocks of about the same size."""
    size = max(BLOCK_SHARE * (earlier_rows + arrivals.rows), SMALLEST_BULK_BLOCK)
    count = int(arrivals.rows // size)
    return arrivals.quantiles(np.arange(1, count) / count).tolist() if count > 1 else []
