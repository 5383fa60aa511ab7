"""Arrays that begin at a cache line. A vector that straddles two takes twice as long to load."""

import math

import numpy as np

from sar_spark.jit.vectors import LANES


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    size = math.prod(shape)
    memory = np.zeros(size + LANES)
    skip = -(memory.ctypes.data // 8) % LANES
    return memory[skip : skip + size].reshape(shape)
