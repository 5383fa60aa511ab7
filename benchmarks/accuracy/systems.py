"""Seeded recordings of right and wrong models, made without the package's own simulator.

Each kind draws its numbers from its generator, so another seed is another grid.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sar_spark.model.arrays import Floats, Integers

Random = np.random.Generator
SAMPLES, DOSED = 20_000, 50


@dataclass(frozen=True)
class System:
    """x[k] = Σ a x[k-j] + Σ c u[k-delay-j+1] + intercept + w[k], and y = x + η."""

    a: Floats  # (modes, na)
    c: Floats  # (modes, nc)
    delay: int = 1
    intercept: Floats | None = None
    process: Floats | float = 0.3
    noise: float = 0.2
    stay: Floats | float = 0.95

    held: ClassVar[Floats] = np.zeros(0)  # `record` puts these into u every `DOSED` samples

    @property
    def modes(self) -> int:
        return len(self.a)

    def chain(self, random: Random, samples: int) -> Integers:
        stay, mode, path = np.broadcast_to(self.stay, self.modes), 0, []
        for draw, step in zip(random.random(samples), random.integers(1, 99, samples), strict=True):
            if draw > stay[mode] and self.modes > 1:
                mode = (mode + 1 + step % (self.modes - 1)) % self.modes
            path.append(mode)
        return np.array(path)

    def record(self, random: Random, samples: int = SAMPLES, **parts: Any) -> pd.DataFrame:
        """`parts` replace `u`, `mode`, and the unit noises `w` and `eta`.

        `mode` may be a function of (k, the last x), and `added` one that is added to x[k].
        """
        u, w, eta = (parts.get(name, random.normal(size=samples)) for name in ("u", "w", "eta"))
        path, added = parts.get("mode", self.chain(random, samples)), parts.get("added")
        for lag, value in enumerate(self.held):
            u[lag::DOSED] = value
        pushes = np.array([np.convolve(u, np.pad(c, (self.delay, 0)))[:samples] for c in self.c])
        pushes += np.sqrt(np.broadcast_to(self.process, self.modes))[:, None] * w
        pushes += 0 if self.intercept is None else self.intercept[:, None]
        a, lags, x = self.a.tolist(), [0.0] * self.a.shape[1], []
        for k, push in enumerate(pushes.T.tolist()):
            mode = path(k, lags[0]) if callable(path) else path[k]
            value = push[mode] + sum(one * lag for one, lag in zip(a[mode], lags, strict=True))
            lags = [value + (added(k, lags[0]) if added else 0.0), *lags[:-1]]
            x.append(lags[0])
        y = np.array(x) + np.sqrt(self.noise) * eta
        return pd.DataFrame({"time": np.arange(samples), "y": y, "u": u})


@dataclass(frozen=True)
class Case:
    rows: pd.DataFrame
    truth: System  # with one mode, nothing switches
    options: dict[str, Any] = field(default_factory=dict)


def drawn(random: Random, modes: int = 2, **parts: Any) -> System:
    """Stable modes of one lag that differ clearly."""
    a = np.linspace(0.7, -0.5, modes) if modes > 1 else np.array([0.55])
    c = np.array([1.0, -1.0, 2.0, 0.3])[:modes] * random.uniform(0.7, 1.3, modes)
    a = a + random.uniform(-0.1, 0.1, modes)
    noises = {"process": random.uniform(0.1, 0.5), "noise": random.uniform(0.05, 0.5)}
    return System(a[:, None], c[:, None], **{**noises, "stay": random.uniform(0.9, 0.98), **parts})


def coloured(random: Random, pole: float, samples: int = SAMPLES) -> Floats:
    """Of variance 1."""
    return np.convolve(random.normal(size=samples), pole ** np.arange(200))[:samples] * np.sqrt(
        1 - pole**2
    )


def plain(system: System, random: Random, options: Any = None, **parts: Any) -> Case:
    return Case(system.record(random, **parts), system, options or {})


def with_second_lag(system: System, random: Random) -> System:
    second = random.uniform(0.2, 0.4, system.modes) * np.array([-1, 1, -1, 1])[: system.modes]
    return replace(system, a=np.column_stack([system.a, second]))


def with_input_lags(system: System, shares: list[float], delay: int = 1) -> System:
    return replace(system, c=system.c * np.array(shares), delay=delay)


def spoiled(case: Case, **columns: Any) -> Case:
    return replace(case, rows=case.rows.assign(**columns))


def cohort(systems: list[System], random: Random, levels: Floats, samples: int) -> pd.DataFrame:
    records = (system.record(random, samples) for system in systems)
    pairs = enumerate(zip(records, levels, strict=True))
    return pd.concat([rows.assign(subject=n, y=rows["y"] + level) for n, (rows, level) in pairs])


def spikes(random: Random, modes: int = 2, chance: float = 0.005) -> Case:
    case = plain(drawn(random, modes), random)
    y = case.rows["y"]
    signs = (random.random(len(y)) < chance) * random.choice([-1, 1], len(y))
    return spoiled(case, y=y + signs * y.std() * random.uniform(6, 15))


def piecewise(random: Random) -> Case:
    system = drawn(random, intercept=random.uniform(0.3, 1, 2) * [1, -1], noise=0.0, process=0.3)
    u, tilt = random.normal(size=SAMPLES), random.uniform(-0.5, 0.5)
    return plain(system, random, u=u, mode=lambda k, x: int(x + tilt * u[k - 1] > 0.2))


def follows_state(random: Random) -> Case:
    system, draws = drawn(random, process=1.0), random.logistic(size=SAMPLES)
    return plain(system, random, mode=lambda k, x: int(2 * x + draws[k] > 0))


def daily(random: Random, timed: bool, modes: int = 2, clock: bool = True) -> Case:
    period = 24 if clock else int(random.choice([24, 48, 96, 100, 288]))
    system, phase = drawn(random, modes), 2 * np.pi * np.arange(SAMPLES) / period
    rhythm = random.uniform(0.6, 1.2) * (np.cos(phase + 2.5) + 0.4 * np.sin(2 * phase))
    parts = {"u": np.isin(np.arange(SAMPLES) % period, [9, 15]).astype(float)} if timed else {}
    system = replace(system, c=0 * system.c) if timed else system
    case = plain(system, random, {"intercept": True}, added=lambda k, x: rhythm[k], **parts)
    hours = pd.date_range("2024-01-01", periods=SAMPLES, freq="h")
    return spoiled(case, time=hours) if clock else case


def timed_by_mode(random: Random) -> Case:
    """A message with no effect is sent more often in the low mode."""
    system = System(np.array([[0.6], [0.4]]), np.zeros((2, 1)), intercept=np.array([1.0, 0.0]))
    mode = system.chain(random, SAMPLES)
    u = (random.random(SAMPLES) < np.where(mode, 0.3, 0.02)).astype(float)
    return plain(system, random, {"intercept": True}, u=u, mode=mode)


def timed_by_state(random: Random) -> Case:
    """The same, when x is low, of which the noisy y tells less than the message does."""
    system = drawn(random, 1, noise=1.0, process=1.0)
    system = replace(system, a=system.a + 0.2, c=0 * system.c)
    case, eta = plain(replace(system, noise=0.0), random), random.normal(size=SAMPLES)
    x = case.rows["y"]
    u = (x + 0.5 * random.normal(size=SAMPLES) < -1).astype(float)
    return Case(case.rows.assign(u=u, y=x + eta), system, {"modes": 1, "intercept": True})


def noisy_input(random: Random) -> Case:
    case = plain(drawn(random), random, u=coloured(random, random.uniform(0.7, 0.9)))
    return spoiled(case, u=case.rows["u"] + random.uniform(0.4, 0.7) * random.normal(size=SAMPLES))


def counts(random: Random, level: float) -> Case:
    """Poisson counts around one linear model."""
    system = drawn(random, 1)
    a, c, u, y = system.a[0, 0], system.c[0, 0], random.random(SAMPLES) * level, [0]
    for k in range(1, SAMPLES):
        y.append(random.poisson(0.2 * level + a * y[-1] + c * u[k - 1]))
    rows = pd.DataFrame({"time": np.arange(SAMPLES), "y": np.array(y, float), "u": u})
    return Case(rows, system, {"intercept": True})


def excess_zeros(random: Random, level: float) -> Case:
    case = plain(drawn(random, intercept=np.full(2, level)), random, {"intercept": bool(level)})
    y = case.rows["y"].clip(lower=0) if level else case.rows["y"]
    return spoiled(case, y=y * (random.random(SAMPLES) > random.uniform(0.1, 0.3)))


def saturated(random: Random) -> Case:
    case = plain(drawn(random), random)
    return spoiled(case, y=case.rows["y"].clip(upper=case.rows["y"].quantile(0.9)))


def bent(random: Random, options: dict[str, Any], curve: Callable[[float], float]) -> Case:
    system = drawn(random, 1, noise=0.02)
    return plain(system, random, {"intercept": True, **options}, added=lambda k, x: curve(x))


def different_slopes(random: Random) -> Case:
    system = drawn(random, 1)
    people = [
        replace(system, a=system.a + d, c=system.c * (1 + 2 * d))
        for d in random.uniform(-0.3, 0.3, 20)
    ]
    return Case(cohort(people, random, np.zeros(20), SAMPLES // 20), system)


def baselines(random: Random, modes: int, people: int) -> Case:
    system = drawn(random, modes)
    levels = 10 + random.uniform(1, 3) * random.normal(size=people)
    rows = cohort([system] * people, random, levels, SAMPLES // people)
    return Case(rows, system, {"intercept": True, "modes": modes})


def trend(random: Random, wanders: bool) -> Case:
    case = plain(drawn(random), random, {"intercept": True})
    level = np.cumsum(random.normal(size=SAMPLES)) if wanders else np.arange(SAMPLES)
    return spoiled(case, y=case.rows["y"] + random.uniform(0.8, 2) * level / level.std())


def missing(random: Random, share: float, column: str) -> Case:
    case = plain(drawn(random), random)
    return spoiled(case, **{column: case.rows[column].mask(random.random(SAMPLES) < share)})


def heavy(random: Random, modes: int, noise: str) -> Case:
    unit = random.standard_t(3, SAMPLES) / np.sqrt(3)
    return plain(
        drawn(random, modes, process=0.5, noise=0.5 if noise == "eta" else 0.1),
        random,
        **{noise: unit},
    )


def by_moments(random: Random, method: str, process: float, samples: int = SAMPLES) -> Case:
    system = drawn(random, process=process, stay=0.5)
    return plain(system, random, {"method": method}, samples=samples)


Kind = Callable[[Random], Case]
_INTERCEPT = {"intercept": True}
# The kinds that --refine must mend from the default structure.
MENDABLE: dict[str, Kind] = {
    "an input in the same sample": lambda r: plain(drawn(r, delay=0), r),
    "a third mode": lambda r: plain(drawn(r, 3), r),
    "a second lag": lambda r: plain(with_second_lag(drawn(r), r), r),
    "an intercept": lambda r: plain(drawn(r, intercept=r.uniform(0.5, 2, 2)), r),
    "a delay of 3": lambda r: plain(drawn(r, delay=3), r),
    "spikes": spikes,
    "a piecewise affine system": piecewise,
}
WRONG: dict[str, Kind] = MENDABLE | {
    "two modes, fitted with one": lambda r: plain(drawn(r), r, {"modes": 1}),
    "two fast modes, fitted with one": lambda r: plain(drawn(r, stay=0.5), r, {"modes": 1}),
    "a rare third mode": lambda r: plain(drawn(r, 3, stay=np.array([0.99, 0.99, 0.8])), r),
    "a fourth mode": lambda r: plain(drawn(r, 4), r, {"modes": 3}),
    "a second lag of the input": lambda r: plain(with_input_lags(drawn(r), [1, 0.4]), r),
    "a small intercept": lambda r: plain(drawn(r, intercept=r.uniform(0.2, 0.4, 2)), r),
    "a part in the same sample": lambda r: plain(with_input_lags(drawn(r), [0.3, 1], 0), r),
    "a smooth input in the same sample": lambda r: plain(drawn(r, delay=0), r, u=coloured(r, 0.9)),
    "opposite effects in the same sample": lambda r: plain(
        replace(drawn(r, delay=0, stay=0.5), c=np.array([[1.0], [-1.0]])), r
    ),
    "a delay of 12": lambda r: plain(drawn(r, delay=12), r),
    "a daily cycle": lambda r: daily(r, False),
    "a cycle, with no clock": lambda r: daily(r, False, clock=False),
    "a cycle and one mode": lambda r: daily(r, False, 1),
    "a trend": lambda r: trend(r, False),
    "a wandering level": lambda r: trend(r, True),
    "coloured process noise": lambda r: plain(drawn(r, process=0.8), r, w=coloured(r, 0.6)),
    "coloured measurement noise": lambda r: plain(drawn(r, noise=1.0), r, eta=coloured(r, 0.7)),
    "a noisy input": noisy_input,
    "rare spikes": lambda r: spikes(r, chance=0.0005),
    "spikes and one mode": lambda r: spikes(r, 1),
    "heavy tails": lambda r: heavy(r, 2, "w"),
    "heavy tails of the sensor": lambda r: heavy(r, 2, "eta"),
    "heavy tails and one mode": lambda r: heavy(r, 1, "w"),
    "skewed noise and one mode": lambda r: plain(
        drawn(r, 1, noise=0.01), r, _INTERCEPT, w=r.exponential(size=SAMPLES) - 1
    ),
    "small counts": lambda r: counts(r, 1.0),
    "large counts": lambda r: counts(r, 10.0),
    "excess zeros": lambda r: excess_zeros(r, 4.0),
    "zeros among signed values": lambda r: excess_zeros(r, 0.0),
    "a sensor that saturates": saturated,
    "switching that follows the state": follows_state,
    "a curve": lambda r: bent(r, {}, lambda x: -float(np.tanh(1.5 * x))),
    "a curve, with modes by the state": lambda r: bent(
        r, {"switch_by": "state"}, lambda x: float(np.cos(x))
    ),
    "people's slopes": different_slopes,
    "people's baselines": lambda r: baselines(r, 2, 20),
    "many people's baselines": lambda r: baselines(r, 1, 200),
    "an input timed by the clock": lambda r: daily(r, True),
    "an input timed by the mode": timed_by_mode,
    "an input timed by the state": timed_by_state,
    "process noise under algebraic": lambda r: by_moments(r, "algebraic", 0.3),
    "process noise under weighted": lambda r: by_moments(r, "weighted", 0.3),
    "measurement noise stated as 0": lambda r: plain(drawn(r, noise=1.0), r, {"noise_variance": 0}),
    "a coefficient that is not common": lambda r: plain(drawn(r), r, {"common": "a"}),
}
RIGHT: dict[str, Kind] = {
    "one mode": lambda r: plain(drawn(r, 1), r, {"modes": 1}),
    "two modes": lambda r: plain(drawn(r), r),
    "three modes": lambda r: plain(drawn(r, 3), r, {"modes": 3}),
    "four modes": lambda r: plain(drawn(r, 4), r, {"modes": 4}),
    "a rare mode": lambda r: plain(drawn(r, stay=np.array([0.997, 0.9])), r),
    "a rare wide mode": lambda r: plain(
        drawn(r, stay=np.array([0.995, 0.9]), process=np.array([0.2, 5])), r
    ),
    "fast switching": lambda r: plain(drawn(r, stay=0.5), r),
    "fast switching, unequal variances": lambda r: plain(
        drawn(r, stay=0.5, process=np.array([0.1, 1])), r
    ),
    "a short series": lambda r: plain(drawn(r), r, samples=500),
    "200 short series": lambda r: Case(cohort([s := drawn(r)] * 200, r, np.zeros(200), 50), s),
    "30% of y missing": lambda r: missing(r, 0.3, "y"),
    "10% of u missing": lambda r: missing(r, 0.1, "u"),
    "two lags": lambda r: plain(
        with_input_lags(with_second_lag(drawn(r), r), [1, 0.5]), r, {"na": 2, "nc": 2}
    ),
    "levels": lambda r: plain(drawn(r, intercept=np.array([3.0, -2.0]), stay=0.99), r, _INTERCEPT),
    "a smooth input": lambda r: plain(drawn(r), r, u=coloured(r, 0.95)),
    "much noise": lambda r: plain(drawn(r, noise=2.0), r),
    "no measurement noise": lambda r: plain(drawn(r, noise=0.0), r),
    "no process noise": lambda r: plain(drawn(r, process=0.0), r),
    "weighted": lambda r: by_moments(r, "weighted", 0.0),
    "algebraic": lambda r: by_moments(r, "algebraic", 0.0, 100_000),
    "weighted, with Laplace noise": lambda r: plain(
        drawn(r, process=0.0), r, {"noise": "laplace"}, eta=r.laplace(size=SAMPLES) / np.sqrt(2)
    ),
    "spikes under student": lambda r: replace(spikes(r), options={"family": "student"}),
}
