"""Hashes of subjects and time blocks. Stored state relies on them, so they never change."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sar_spark._jit.compiled import compiled
from sar_spark.model.arrays import Integers, Keys
from sar_spark.series.rows import SERIES_SEPARATOR


def subject_keys(subjects: pa.StringArray) -> Keys:
    """Hashes whole labels, so that each series of a subject has its own key."""
    return _keys(subjects, -1)


def person_keys(subjects: pa.StringArray) -> Keys:
    """Hashes labels up to the series separator, so that a subject's series share a key."""
    return _keys(subjects, ord(SERIES_SEPARATOR))


def _keys(subjects: pa.StringArray, last_letter: int) -> Keys:
    _, offsets, text = subjects.buffers()
    if not len(subjects):
        return np.empty(0, np.uint64)
    bounds = np.frombuffer(offsets, np.int32, len(subjects) + 1, 4 * subjects.offset)
    letters = np.frombuffer(text or b"", np.uint8)
    keys = np.empty(len(subjects), np.uint64)
    _fnv1a(bounds.astype(np.int64), letters.copy(), last_letter, keys)
    return _mix(keys)


def block_keys(subject: Keys, block: Integers) -> Keys:
    """Combines the keys of subjects with the numbers of time blocks."""
    return _mix(subject + block.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15))


def _mix(keys: Keys) -> Keys:
    """SplitMix64's finaliser."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


@compiled(allocates=False)
def _fnv1a(bounds: Integers, letters: NDArray[np.uint8], last_letter: int, keys: Keys) -> None:
    for label in range(len(keys)):
        key = np.uint64(0xCBF29CE484222325)
        for place in range(bounds[label], bounds[label + 1]):
            if letters[place] == last_letter:
                break
            key = (key ^ np.uint64(letters[place])) * np.uint64(0x100000001B3)
        keys[label] = key
