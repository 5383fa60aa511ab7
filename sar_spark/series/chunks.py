"""Joining batches of rows into chunks, and dealing chunks out for a shuffle."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from sar_spark.series.keys import block_keys, subject_keys
from sar_spark.series.rows import Rows
from sar_spark.series.series import encode, offsets_of, order_by_code

# Large enough to hide the fixed cost of a chunk, small enough to stay near the cache.
CHUNK_ROWS = 2**18


def in_chunks(batches: Iterable[Rows], size: int) -> Iterator[Rows]:
    """The same rows, with small batches joined until they hold `size`."""
    waiting: list[Rows] = []
    count = 0
    for batch in batches:
        waiting.append(batch)
        count += len(batch.time)
        if count >= size:
            yield concat_rows(waiting)
            waiting, count = [], 0
    if waiting:
        yield concat_rows(waiting)


def concat_rows(parts: Sequence[Rows]) -> Rows:
    """Join batches whose mode columns, if any, already use the same levels."""
    if len(parts) == 1:
        return parts[0]
    labels, codes = encode(pa.concat_arrays([part.subjects for part in parts]))
    bases = offsets_of(np.array([len(part.subjects) for part in parts]))
    return Rows(
        labels,
        np.concatenate([codes[bases[i] :][part.subject] for i, part in enumerate(parts)]),
        np.concatenate([part.time for part in parts]),
        np.concatenate([part.values for part in parts], axis=1),
        parts[0].levels,
        sum(part.unplaced for part in parts),
    )


def take_rows(rows: Rows, chosen: np.ndarray) -> Rows:
    """The rows at the given indices, with only the labels that they use."""
    subject = rows.subject[chosen]
    used = np.zeros(len(rows.subjects), np.bool_)
    used[subject] = True
    codes = np.cumsum(used, dtype=np.int32) - 1
    return Rows(
        rows.subjects.take(np.flatnonzero(used)),
        codes[subject],
        rows.time[chosen],
        rows.values.take(chosen, axis=1),
        rows.levels,
    )


def deal(rows: Rows, buckets: int, block_width: int | None) -> Iterator[tuple[int, Rows]]:
    """Split rows by subject and, given a width, by time block."""
    keys = subject_keys(rows.subjects)[rows.subject]
    if block_width is not None:
        keys = block_keys(keys, rows.time // block_width)
    for bucket, chosen in by_bucket(keys, buckets):
        yield bucket, take_rows(rows, chosen)


def by_bucket(keys: np.ndarray, buckets: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each bucket that any key falls in, with the indices of its keys."""
    bucket = (keys % np.uint64(buckets)).astype(np.int32)
    order = order_by_code(bucket, buckets)
    offsets = offsets_of(np.bincount(bucket, minlength=buckets))
    for number, (start, stop) in enumerate(pairwise(offsets.tolist())):
        if stop > start:
            yield number, order[start:stop]
