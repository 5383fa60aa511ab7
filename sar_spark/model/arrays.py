"""The kinds of array that the numerics pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Keys = NDArray[np.uint64]


def ranges(first: Integers, counts: Integers) -> Integers:
    """Return first[i], first[i] + 1, ... (counts[i] of them) for each i in turn, in one array."""
    return np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
