"""Cohorts of two modes with a first mode, levels, rounding or a slow input.

They share no code with the package.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

_WARM_UP = 200


@dataclass(frozen=True)
class Chain:
    """y = level[mode] + z + noise, where z follows its lag, the input and intercept[mode]."""

    people: int = 1
    samples: int = 4000
    leaving: tuple[float, float] = (0.02, 0.05)
    first: float | None = None  # the probability of starting in mode 1; else it is stationary
    a: tuple[float, float] = (0.7, 0.4)
    levels: tuple[float, float] = (0.0, 0.0)
    intercepts: tuple[float, float] = (0.0, 0.0)
    deviation: float = 1.0
    noise: float = 0.0  # its standard deviation
    step: float = 0.0  # to which y is rounded
    response: tuple[float, ...] = ()  # to u, from lag 1
    push: tuple[float, ...] = ()  # of u on the log odds of leaving mode 0, from lag 1
    rate: float = 0.0  # of messages; with none, u is normal

    def rows(self, seed: int) -> pd.DataFrame:
        rng, shape = np.random.default_rng(seed), (self.samples, self.people)
        u = (rng.random(shape) < self.rate) * 1.0 if self.rate else rng.standard_normal(shape)
        mode, y = self._run(u, rng)
        y = y + self.noise * rng.standard_normal(shape)
        y = np.round(y / self.step) * self.step if self.step else y
        subject, time = np.indices(shape[::-1]).reshape(2, -1)
        columns = {"y": y, "true_mode": mode} | ({"u": u} if self.response or self.push else {})
        flat = {name: values.T.ravel() for name, values in columns.items()}
        return pd.DataFrame({"subject": subject, "time": time, **flat})

    def effect(self, horizon: int, paths: int = 100_000) -> np.ndarray:
        """The mean effect of one message, with the others as they fall."""
        u = (np.random.default_rng(0).random((_WARM_UP + horizon + 1, paths)) < self.rate) * 1.0
        means = []
        for dose in 1.0, 0.0:
            u[_WARM_UP] = dose
            means.append(self._run(u, np.random.default_rng(1))[1][_WARM_UP:].mean(axis=1))
        return means[0] - means[1]

    def _run(self, u: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        def past(weights: tuple[float, ...], k: int) -> np.ndarray:
            return np.array(weights[:k][::-1]) @ u[max(k - len(weights), 0) : k]

        a, levels, intercepts = map(np.array, (self.a, self.levels, self.intercepts))
        (start, end), people = self.leaving, u.shape[1]
        mode, z = np.zeros(u.shape, int), np.zeros(u.shape)
        mode[0] = rng.random(people) < (start / (start + end) if self.first is None else self.first)
        spread = self.deviation * rng.standard_normal(people) / np.sqrt(1 - a[mode[0]] ** 2)
        z[0] = (intercepts / (1 - a))[mode[0]] + spread
        for k in range(1, len(u)):
            odds = start / (1 - start) * np.exp(past(self.push, k))
            mode[k] = now = rng.random(people) < np.where(mode[k - 1], 1 - end, odds / (1 + odds))
            now = now.astype(int)
            z[k] = a[now] * z[k - 1] + intercepts[now] + past(self.response, k)
            z[k] += self.deviation * rng.standard_normal(people)
        return mode, levels[mode] + z


def bump(samples: int, total: float) -> tuple[float, ...]:
    """A response that rises and dies away, as a gamma density does. It is no spline."""
    lags = np.arange(1, samples + 1) / (samples / 8)
    shape = lags * np.exp(-lags)
    return tuple(total * shape / shape.sum())
