"""Joins small batches of rows into chunks, and splits chunks into buckets for a shuffle."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sar_spark._jit.compiled import compiled
from sar_spark.model.arrays import Floats, Integers, Keys
from sar_spark.series.keys import person_keys, subject_keys
from sar_spark.series.rows import Rows
from sar_spark.series.series import Codes, encode, offsets_of, plain, sorted_by_code

# Large enough to hide the fixed cost of a chunk, small enough to stay near the cache.
CHUNK_ROWS = 2**18


class PackedRows(NamedTuple):
    """Rows on their way through a shuffle, in the narrowest integers that hold them."""

    subjects: pa.StringArray
    subject: np.ndarray
    time: np.ndarray  # since `origin`
    origin: int
    values: Floats
    levels: tuple[str, ...]


def in_chunks(batches: Iterable[Rows], size: int) -> Iterator[Rows]:
    """Yields the same rows, with small batches joined until they hold at least `size`."""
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


def concat_rows(parts: Sequence[Rows | PackedRows]) -> Rows:
    """Joins batches into one. Their mode columns, if any, must already use the same levels."""
    if len(parts) == 1 and isinstance(parts[0], Rows):
        return parts[0]
    labels, codes = encode(pa.concat_arrays([part.subjects for part in parts]))
    bases = offsets_of(np.array([len(part.subjects) for part in parts]))
    bounds = offsets_of(np.array([len(part.time) for part in parts]))
    subject, time = np.empty(bounds[-1], np.int32), np.empty(bounds[-1], np.int64)
    for part, base, (start, stop) in zip(parts, bases, pairwise(bounds), strict=False):
        codes[base:].take(part.subject, out=subject[start:stop], mode="clip")
        time[start:stop] = part.time
        if isinstance(part, PackedRows):
            time[start:stop] += part.origin
    values = np.concatenate([part.values for part in parts], axis=1)
    unplaced = sum(part.unplaced for part in parts if isinstance(part, Rows))
    return Rows(labels, subject, time, values, parts[0].levels, unplaced)


def split_into_buckets(
    rows: Rows, buckets: int, block_width: int
) -> Iterator[tuple[int, PackedRows]]:
    """Splits rows into buckets by series and time block or, if the width is 0, by subject alone."""
    subject, time, values = plain(rows.subject), plain(rows.time), plain(rows.values)
    keys = (subject_keys if block_width else person_keys)(rows.subjects)
    bucket = _buckets(keys, subject, time, block_width, buckets)
    bounds, subject, time, values = sorted_by_code(bucket, buckets, subject, time, values)
    for number, (start, stop) in enumerate(pairwise(bounds.tolist())):
        if stop > start:
            own, times = subject[start:stop], time[start:stop]
            used = np.bincount(own) > 0
            labels = rows.subjects.take(np.flatnonzero(used))
            codes = (np.cumsum(used) - 1).astype(np.min_scalar_type(len(labels))).take(own)
            origin, extent = int(times.min()), int(times.max()) - int(times.min())
            since = (times - origin).astype(np.min_scalar_type(extent))
            yield (
                number,
                PackedRows(labels, codes, since, origin, values[:, start:stop].copy(), rows.levels),
            )


@compiled()
def _buckets(keys: Keys, subject: Codes, time: Integers, width: int, count: int) -> Codes:
    """Returns each row's bucket. A subject's blocks go round, from one that its key picks."""
    first = (keys % np.uint64(count)).astype(np.int64)
    bucket = np.empty(len(time), np.int32)
    for row in range(len(time)):
        bucket[row] = (first[subject[row]] + (time[row] // width if width else 0)) % count
    return bucket


def by_bucket(keys: np.ndarray, buckets: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yields each bucket that any key falls in, with the indices of its keys."""
    bucket = (keys % np.uint64(buckets)).astype(np.int32)
    order = np.argsort(bucket, kind="stable")
    offsets = offsets_of(np.bincount(bucket, minlength=buckets))
    for number, (start, stop) in enumerate(pairwise(offsets.tolist())):
        if stop > start:
            yield number, order[start:stop]
