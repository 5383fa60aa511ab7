"""Encodes messages as Arrow rows, the form in which Spark shuffles them.

A payload is pickled and cut into fragments. Spark batches rows by their number, so small rows keep
its batches small; it still copies each as one block, far faster than it converts columns.
"""

import pickle
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.engine.flow import Message

FRAGMENT_BYTES = 2**13
SCHEMA = "slot int, key int, place long, fragment binary"
_NAMES = ["slot", "key", "place", "fragment"]

# Sorts before every real key, so that a stage learns of a failure before it does any work.
FAILURE_KEY = -1


def encode(
    messages: Iterable[Message], task: int, keys: int, partitions: int
) -> Iterator[pa.RecordBatch]:
    """Yields rows that `repartition(partitions, "slot")` spreads evenly.

    Sorting them by "key" and "place" puts each message's fragments back in order.
    """
    place = task << 32
    for wanted, payload in messages:
        key = task % keys if wanted is None else wanted
        data = pickle.dumps(payload, pickle.HIGHEST_PROTOCOL)
        # The last fragment is the one that is not full, so it may be empty.
        offsets = np.append(np.arange(0, len(data) + 1, FRAGMENT_BYTES), len(data)).astype(np.int32)
        count = len(offsets) - 1
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
        columns = [
            np.full(count, _slots(partitions)[key % partitions], np.int32),
            np.full(count, key, np.int32),
            np.arange(place, place + count),
            pa.Array.from_buffers(pa.binary(), count, buffers),
        ]
        yield pa.RecordBatch.from_arrays(columns, _NAMES)
        place += count


def decode(rows: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, Any]]:
    """Yields the messages in (key, fragment) rows, which must be in order."""
    fragments = []
    for key, fragment in rows:
        fragments.append(fragment)
        if len(fragment) < FRAGMENT_BYTES:
            yield key, pickle.loads(b"".join(fragments))
            fragments = []


def rows_of(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[int, bytes]]:
    for batch in batches:
        fragments = (fragment.as_py() for fragment in batch["fragment"])
        yield from zip(batch["key"].to_pylist(), fragments, strict=True)


@cache
def _slots(partitions: int) -> np.ndarray:
    """Returns, for each partition, an integer that Spark's hash sends there.

    A few keys would otherwise collide and leave cores idle. Only balance depends on this.
    """
    candidates = np.arange(32 * partitions, dtype=np.int32)
    slots = np.arange(partitions, dtype=np.int32)
    slots[spark_hash(candidates) % partitions] = candidates
    return slots


def spark_hash(numbers: np.ndarray) -> np.ndarray:
    """Spark's `hash` of int32 values: Murmur3 with seed 42."""

    def rotate(bits: np.ndarray, by: int) -> np.ndarray:
        return bits << np.uint32(by) | bits >> np.uint32(32 - by)

    word = rotate(numbers.view(np.uint32) * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593)
    bits = rotate(word ^ np.uint32(42), 13) * np.uint32(5) + np.uint32(0xE6546B64) ^ np.uint32(4)
    bits = (bits ^ bits >> np.uint32(16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ bits >> np.uint32(13)) * np.uint32(0xC2B2AE35)
    return (bits ^ bits >> np.uint32(16)).view(np.int32)
