"""Arrays that begin at a cache line. A vector that straddles two takes twice as long to load."""

import math

import numpy as np

from sar_spark._jit.vectors import LANES


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    return _aligned(np.empty(math.prod(shape) + LANES), shape)


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    return _aligned(np.zeros(math.prod(shape) + LANES), shape)


def _aligned(memory: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    skip = -(memory.ctypes.data // 8) % LANES
    return memory[skip : len(memory) - LANES + skip].reshape(shape)
