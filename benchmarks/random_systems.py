"""Random stable systems with an intercept and both noises, of any shape."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.systems import Random, System
from sar_spark.model.arrays import Floats


class Shape(NamedTuple):
    modes: int
    na: int
    nc: int

    def __str__(self) -> str:
        return str(tuple(self))

    @property
    def options(self) -> dict[str, int]:
        return {**self._asdict(), "intercept": True}


def random_recording(
    shape: Shape, samples: int, seed: int, noisy: bool = True
) -> tuple[Floats, Floats]:
    """y and u. A seed gives one system, whatever the number of samples."""
    random = np.random.default_rng([seed, *shape])
    noise = random.uniform(0.05, 0.5)
    system = System(
        np.array([_stable(random, shape.na) for _ in range(shape.modes)]),
        random.normal(size=(shape.modes, shape.nc)),
        intercept=random.normal(size=shape.modes),
        process=random.uniform(0.1, 0.5, shape.modes),
        noise=noise * noisy,
        stay=random.uniform(0.9, 0.98, shape.modes),
    )
    rows = system.record(random, samples)
    return rows["y"].to_numpy(), rows["u"].to_numpy()


def _stable(random: Random, lags: int) -> Floats:
    """From real poles and conjugate pairs within a circle of 0.85."""
    pairs = random.integers(lags // 2 + 1)
    turning = random.uniform(0.2, 0.85, pairs) * np.exp(1j * random.uniform(0, np.pi, pairs))
    poles = [*turning, *turning.conj(), *random.uniform(-0.85, 0.85, lags - 2 * pairs)]
    return -np.poly(poles)[1:].real
