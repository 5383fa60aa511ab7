"""Arrays that begin at a cache line. A vector that straddles two takes twice as long to load."""

from typing import Any

import numpy as np

from sar_spark.jit.compiled import allocating
from sar_spark.jit.lanes import LANES, as_shaped_lanes


@allocating
def empty_lanes(shape: tuple[int, ...]) -> Any:
    size = _size(shape) * LANES
    return as_shaped_lanes(_aligned(np.empty(size + LANES), size), shape)


@allocating
def zero_lanes(shape: tuple[int, ...]) -> Any:
    size = _size(shape) * LANES
    return as_shaped_lanes(_aligned(np.zeros(size + LANES), size), shape)


@allocating
def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    size = _size(shape)
    return _aligned(np.zeros(size + LANES), size).reshape(shape)


@allocating
def _size(shape: tuple[int, ...]) -> int:
    size = 1
    for length in shape:
        size *= length
    return size


@allocating
def _aligned(memory: np.ndarray, size: int) -> np.ndarray:
    skip = -(np.int64(memory.ctypes.data) // 8) % LANES
    return memory[skip : skip + size]
