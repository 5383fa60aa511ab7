"""The terms, drivers and families on simulated systems, where the truth is known."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks import as_given
from benchmarks.accuracy.likelihood import (
    SEEDS,
    Z95,
    Figure,
    at_most,
    between,
    by_hand,
    error,
    fit,
    paper,
    simulate,
)
from sar_spark.model.arrays import Floats
from sar_spark.outputs.model import Model
from sar_spark.results.model import Timing

SAMPLES, REPEATS = 20_000, 200
BASE = paper(0.5, 0.5, 0.95)
Pick = Callable[[Model], tuple[Any, Any]]  # some estimates, and their standard errors


def with_modes(model: Model = BASE, **parts: Any) -> Model:
    """Each part holds a value for each mode."""
    modes = enumerate(model.to_dict()["modes"])
    return with_keys(model, modes=[m | {k: v[j] for k, v in parts.items()} for j, m in modes])


def with_keys(model: Model, **keys: Any) -> Model:
    return by_hand(**model.to_dict() | keys)


def named(prefix: str) -> Pick:
    def pick(model: Model) -> tuple[Floats, Floats]:
        table = model.to_pandas()
        chosen = table[table["term"].str.match(prefix)]
        return chosen["estimate"].to_numpy(), chosen["stderr"].to_numpy()

    return pick


def switching_weights(model: Model) -> tuple[Any, Any]:
    switching = model.switching
    assert switching
    errors = np.zeros((2, 2)) if switching.stderr is None else switching.stderr
    free = (0, 0) if switching.by_state else ([0, 1], [1, 0])
    return switching.weights[free], errors[free]


def of_family(*names: str) -> Pick:
    return lambda model: (
        [getattr(model.family, name) for name in names],
        [model.family.stderr.get(name) for name in names],
    )


DRIVEN = with_keys(
    BASE, switching={"drivers": ["z"], "weights": [[[0, 0], [-2.5, 1]], [[-2, -0.7], [0, 0]]]}
)
_WAVES = [{"cos1_24": 0.8, "sin1_24": -0.4}, {"cos1_24": -0.3, "sin1_24": 0.5}]
_BORDER = np.array([[0.3, 1.0, -0.8], [-0.3, -1.0, 0.8]])
_ZEROS = np.array([[-1.0, -0.5, 0.3], [0.5, -0.4, -0.5]])
_COUNTS = with_modes(paper(0.0, 0.5, 0.95), intercept=[1.5, 3.0])
EQUATIONS = {"": named("")}
# For each case: the truth, the options of `simulate` and `identify`, and what is checked.
CASES: dict[str, tuple[Model, dict[str, Any], dict[str, Any], dict[str, Pick]]] = {
    "--delay 0": (with_keys(BASE, delays={"u": 0}), {}, {"delay": 0}, EQUATIONS),
    "--covariate": (
        with_modes(covariates=[{"z": 0.7}, {"z": -0.2}]),
        *({}, {"covariate": "z"}, {"": named("b_")}),
    ),
    "--cycle": (
        with_modes(cycles=_WAVES, intercept=[1.0, -0.5]),
        *({}, {"cycle": "24:1"}, {"": named("cos|sin")}),
    ),
    "--common": (with_modes(c=[{"u": np.ones(1)}] * 2), {}, {"common": "u"}, EQUATIONS),
    "--switch-by z": (DRIVEN, {}, {"switch_by": "z"}, EQUATIONS | {"weights": switching_weights}),
    "--switch-by state": (
        with_keys(
            BASE, switching={"drivers": ["y:1", "u:1"], "weights": [_BORDER] * 2, "by_state": True}
        ),
        *({}, {"switch_by": "state"}, EQUATIONS | {"weights": switching_weights}),
    ),
    "student": (
        with_keys(BASE, family={"name": "student", "degrees_of_freedom": 5, "spike_chance": 0.01}),
        *({}, {"family": "student"}),
        EQUATIONS | {"tails": of_family("degrees_of_freedom", "spike_chance")},
    ),
    "hurdle": (
        with_keys(_COUNTS, family={"name": "hurdle", "zero_weights": _ZEROS}),
        *({}, {"family": "hurdle", "intercept": True}),
        EQUATIONS | {"zeros": of_family("zero_weights")},
    ),
    "30% of y missing": (BASE, {"missing": 0.3}, {}, EQUATIONS),
}


def coverage_of(case: str, repeats: int = REPEATS) -> Iterator[Figure]:
    truth, spoiling, options, picks = CASES[case]
    covered: dict[str, list[Any]] = {part: [] for part in picks}
    for seed in range(repeats):
        rows = simulate(truth, samples=SAMPLES, seed=seed, **spoiling)
        model = as_given.identify(rows, engine="local", **options)
        for part, pick in picks.items():
            values, errors = (np.array(numbers, float) for numbers in pick(model))
            covered[part].append(np.abs(values - pick(truth)[0]) <= Z95 * errors)
    for part, hits in covered.items():
        what = ", ".join(filter(None, [f"95% intervals: {case}", part]))
        yield between(what, np.mean(hits), 0.91, 0.98)


def coverage() -> Iterator[Figure]:
    """200 seeds at N = 20,000, with both noises but under `hurdle`."""
    for case in CASES:
        yield from coverage_of(case)


def spikes() -> Iterator[Figure]:
    """One sample in 200 is off by ten standard deviations of y. 5 seeds."""
    errors = []
    for seed in SEEDS:
        clean, generator = simulate(BASE, samples=SAMPLES, seed=seed), np.random.default_rng(seed)
        signs = generator.choice([-1, 0, 1], SAMPLES, p=[1 / 400, 1 - 1 / 200, 1 / 400])
        rows = clean.assign(y=clean["y"] + 10 * clean["y"].std() * signs)
        errors.append(
            [error(model) for model in (fit(rows, family="student"), fit(rows), fit(clean))]
        )
    median, worst = np.median(errors, axis=0), np.max(errors, axis=0)
    what = "Spikes: {} error of student (gaussian has {:.3f}, and {:.4f} without the spikes)"
    yield at_most(what.format("median", *median[1:]), median[0], 0.03)
    yield what.format("worst", *worst[1:]), f"{worst[0]:.4f}", "", None


def timed_message() -> Iterator[Figure]:
    """A message with no effect, sent at 9:00 and 15:00 into a daily rhythm. 100 seeds."""
    waves = {"cos1_1d": -1.0, "sin1_1d": 0.3, "cos2_1d": 0.2, "sin2_1d": -0.3}
    truth = with_modes(c=[{"u": np.zeros(1)}] * 2, cycles=[waves] * 2, intercept=[2.0, 0.5])
    truth = replace(truth, timing=Timing("timestamp", 3600 * 10**9, 3600.0, "s"))

    def misses(seed: int, cycle: str | None) -> list[float]:
        rows = simulate(truth, samples=SAMPLES, seed=seed)
        rows["u"] = rows["time"].dt.hour.isin([9, 15]).astype(float)
        model = as_given.identify(rows, cycle=cycle, intercept=True, engine="local")
        responses = (model.response(mode, "u") for mode in range(2))
        return [abs(found.gain) / found.gain_stderr for found in responses]

    without = np.median([max(misses(seed, None)) for seed in SEEDS])
    what = f"Timed message: gains that cover 0 (with no cycle, {without:.0f} standard errors off)"
    covered = [np.less(misses(seed, "1d:2"), Z95) for seed in range(REPEATS // 2)]
    yield between(what, np.mean(covered), 0.91, 0.98)


def driver_beside_statsmodels() -> Iterator[Figure]:
    """With no measurement noise, which the peer lacks. The worst of 5 seeds at N = 5,000."""
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    gaps = []
    for seed in SEEDS:
        rows = simulate(DRIVEN, samples=5000, seed=seed, noise_variance=0)
        model = as_given.identify(rows, switch_by="z", noise_variance=0, engine="local")
        drivers, lags = np.c_[np.ones(len(rows)), rows["z"]], rows[["y", "u"]].to_numpy()
        options = {"trend": "n", "switching_variance": True, "exog_tvtp": drivers[1:]}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peer = MarkovRegression(lags[1:, 0], 2, exog=lags[:-1], **options).fit(cov_type="none")
        gaps.append(abs(model.log_likelihood - peer.llf))
    yield at_most("--switch-by z: log-likelihood off MarkovRegression's by", max(gaps), 1, ".3f")


CHECKS: list[Callable[[], Iterator[Figure]]] = [
    coverage,
    spikes,
    timed_message,
    driver_beside_statsmodels,
]
