"""Random numbers that are looked up by position, so any stretch of them can be made alone."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum

import numpy as np
from numpy.random import Generator

from sar_spark.model.arrays import Floats

Sampler = Callable[[Generator, int], Floats]
BLOCK = 1 << 14  # numbers from one generator

# Each has mean 0 and variance 1.
SENSOR_NOISES: dict[str, Sampler] = {
    "gaussian": lambda generator, size: generator.standard_normal(size),
    "laplace": lambda generator, size: generator.laplace(0.0, 0.5**0.5, size),
    "uniform": lambda generator, size: generator.uniform(-(3**0.5), 3**0.5, size),
    "exponential": lambda generator, size: generator.standard_exponential(size) - 1.0,
}
normal = SENSOR_NOISES["gaussian"]


def uniform(generator: Generator, size: int) -> Floats:
    return generator.random(size)


class Stream(IntEnum):
    """Each use has its own numbers, so that changing one setting leaves the others' draws alone."""

    MODE = 0
    NOISE = 1
    PROCESS = 2
    GAP = 3
    MISSING = 4
    PERSON = 5
    START = 6
    WEAR_PHASE = 7
    WEAR_OFFSET = 8
    FIRST_INPUT = 9  # the other inputs follow, and then the covariates and drivers
    ZERO = 10_000
    SPIKE = 10_001
    SPIKE_SIZE = 10_002


def draw(seed: int, stream: int, positions: range, sampler: Sampler) -> Floats:
    """Return the stream's numbers at these consecutive positions."""
    first, skip = divmod(positions.start, BLOCK)
    blocks = [
        sampler(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, b))), BLOCK)
        for b in range(first, max(first, (positions.stop - 1) // BLOCK) + 1)
    ]
    return np.concatenate(blocks)[skip : skip + len(positions)]
