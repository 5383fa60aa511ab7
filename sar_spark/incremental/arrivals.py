"""A light pass over a night's rows, which finds whose they are and which blocks they touch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.flow import Engine, Flow, Input, Message, Stage
from sar_spark.model.arrays import Floats, Integers
from sar_spark.passes.dataset import Dataset, engine_for_size
from sar_spark.series.edges import Reach
from sar_spark.series.ingest import ingest
from sar_spark.series.matching import has_output_row
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import Rows
from sar_spark.series.stats import ReadStats
from sar_spark.store.state_schema import EARLIEST, LATEST, Block

QUANTILES = 512


@dataclass
class Arrivals:
    """The subjects and times of some rows. Those of any split of the rows add up by `plus`."""

    reach: Reach
    reached: Integers  # (blocks, 2): the times from which a row touches each block
    latest: Integers  # (blocks,) of the rows that touch each, or EARLIEST
    first: int = LATEST
    last: int = EARLIEST
    rows: int = 0
    edges: int = 0  # about how many of them are, or more if they are out of order
    subjects: pa.StringArray = field(default_factory=lambda: pa.array([], pa.string()))
    # Some of the times, in order, each standing for so many rows.
    times: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    weights: Floats = field(default_factory=lambda: np.empty(0))
    is_joined: bool = False  # then only the rows of y name the subjects

    @classmethod
    def none(cls, blocks: Sequence[Block], reach: Reach, is_joined: bool = False) -> Arrivals:
        """Returns the arrivals of no rows, for a state with these blocks."""
        reached = np.array([block.reached_from(reach) for block in blocks], np.int64)
        return cls(reach, reached, np.full(len(blocks), EARLIEST), is_joined=is_joined)

    def of(self, rows: Rows) -> Arrivals:
        """Returns the arrivals of these rows alone, for the same blocks."""
        time = np.sort(rows.time)
        low, high = np.searchsorted(time, self.reached).T
        chosen = time[:: -(-len(time) // QUANTILES)]
        subject = rows.subject[has_output_row(rows.values)] if self.is_joined else rows.subject
        return Arrivals(
            self.reach,
            self.reached,
            np.where(high > low, time[high - 1], EARLIEST),
            int(time[0]),
            int(time[-1]),
            len(time),
            _count_edges(rows, self.reach),
            rows.subjects.take(np.flatnonzero(np.bincount(subject))),
            chosen,
            np.full(len(chosen), len(time) / len(chosen)),
        )

    def plus(self, *others: Arrivals) -> Arrivals:
        parts = [self, *others]
        times = np.concatenate([part.times for part in parts])
        order = np.argsort(times, kind="stable")
        joint = Arrivals(
            self.reach,
            self.reached,
            np.max([part.latest for part in parts], axis=0),
            min(part.first for part in parts),
            max(part.last for part in parts),
            sum(part.rows for part in parts),
            sum(part.edges for part in parts),
            pc.unique(pa.concat_arrays([part.subjects for part in parts])),
            times[order],
            np.concatenate([part.weights for part in parts])[order],
        )
        if len(times) > 8 * QUANTILES:
            joint.times = joint.quantiles((np.arange(QUANTILES) + 0.5) / QUANTILES)
            joint.weights = np.full(QUANTILES, joint.rows / QUANTILES)
        return joint

    def quantiles(self, shares: Floats) -> Integers:
        """Returns rough quantiles of the times. They only decide how edges spread over files."""
        return self.times[np.searchsorted(np.cumsum(self.weights), shares * self.rows)]

    def edges_in(self, block: Block) -> int:
        """Estimates how many of the rows are edges within this block."""
        return round(self.weights[block.holds(self.times)].sum() * self.edges / self.rows)


def _count_edges(rows: Rows, reach: Reach) -> int:
    steps = np.diff(rows.time)
    follows = (steps > 0) & (steps <= reach.bridged) & (rows.subject[1:] == rows.subject[:-1])
    pieces = len(rows.time) - int(np.count_nonzero(follows))
    step = int(steps[follows.argmax()]) if follows.any() else 1
    return min(pieces * 2 * (reach.before + reach.after + reach.unit) // step, len(rows.time))


def survey_files(dataset: Dataset, nothing: Arrivals) -> Arrivals:
    """Reads the dataset's rows, and adds their arrivals to the empty ones in `nothing`."""
    source = dataset.source
    reading = dataset.input(partial(_ingested, dataset.preparation, nothing))
    return run_survey(engine_for_size(dataset.engine, source.frames, source.size or 0), reading)


def run_survey(engine: Engine, reading: Input) -> Arrivals:
    """Runs an input whose last step is `summed`, and adds up its tasks' arrivals."""
    (found,) = engine.collect(Flow("Looking at the new rows", reading, [Stage(1, _merged)]))
    return found


def summed(nothing: Arrivals, batches: Iterator[Rows]) -> Iterator[Message]:
    """Yields the arrivals of one task's rows."""
    total, waiting = nothing, []
    for rows in batches:
        waiting.append(nothing.of(rows))
        # Joining costs as much as the subjects so far, so small batches wait their turn.
        if sum(len(part.subjects) + len(part.times) for part in waiting) > len(total.subjects):
            total, waiting = total.plus(*waiting), []
    yield 0, total.plus(*waiting)


def _ingested(
    preparation: Preparation, nothing: Arrivals, batches: Iterator[Rows]
) -> Iterator[Message]:
    return summed(nothing, ingest(batches, preparation, ReadStats()))


def _merged(parts: Iterator[Arrivals]) -> Iterator[Message]:
    total = next(parts)
    for part in parts:
        total = total.plus(part)
    yield 0, total
