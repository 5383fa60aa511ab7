"""Puts a table's rows in order of subject, series and time, holding few of them at once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.filesystem.spool import spooling
from sar_spark.model.arrays import Integers

RUN_ROWS = 2**18  # sorted at once, and the size of a batch that comes out
BLOCK_ROWS = 2**13  # of each run, held while they are merged


def key_names(names: list[str]) -> list[str]:
    """Return the columns that a table is sorted by: all up to and including `time`."""
    return names[: names.index("time") + 1]


def sorted_rows(table: pa.Table) -> pa.Table:
    return table.take(_order(table))


def sorted_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Yield the rows in order, by an external merge sort.

    Sorted runs are spooled in blocks, and the blocks are merged in the order of their first rows.
    """
    with spooling() as spool:
        numbers, firsts = [], []
        for run in _runs(batches):
            order = _order(run)
            firsts.append(run.take(order[::BLOCK_ROWS]))
            for low in range(0, len(order), BLOCK_ROWS):
                numbers.append(spool.put(run.take(order[low : low + BLOCK_ROWS])))
        if not numbers:
            return
        heads = pa.concat_tables(firsts).combine_chunks()
        turns, lot, waiting = _order(heads), RUN_ROWS // BLOCK_ROWS, heads.slice(0, 0)
        for low in range(0, len(turns), lot):
            blocks = [spool.take(numbers[turn]) for turn in turns[low : low + lot]]
            # No later block has a row before the first of the next, which marks the place.
            mark = heads.take(turns[low + lot : low + lot + 1])
            rows = pa.concat_tables([mark, waiting, *blocks]).combine_chunks()
            order = _order(rows)
            ready = int(np.flatnonzero(order == 0)[0]) if len(mark) else len(order)
            yield from rows.take(order[:ready]).to_batches()
            waiting = rows.take(order[ready + 1 :])


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Yield the rows as tables of about `RUN_ROWS` each."""
    held: list[pa.RecordBatch] = []
    count = 0
    for batch in batches:
        held.append(batch)
        if (count := count + len(batch)) >= RUN_ROWS:
            yield pa.Table.from_batches(held).combine_chunks()
            held, count = [], 0
    if count:
        yield pa.Table.from_batches(held).combine_chunks()


def _order(table: pa.Table) -> Integers:
    """Return the indices that sort the table stably.

    Labels are ranked first, since comparing text row by row takes several times as long.
    """
    *labels, time = table.columns[: len(key_names(table.column_names))]
    values = (pc.unique(column).sort() for column in labels)
    ranks = [pc.index_in(*pair).to_numpy() for pair in zip(labels, values, strict=True)]
    instants = time.to_numpy()
    if "utc_offset" in table.column_names:
        instants = instants - table["utc_offset"].to_numpy().astype("timedelta64[s]")
    return np.lexsort([instants, *reversed(ranks)])
