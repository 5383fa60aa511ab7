"""The first mode, the mean form, rounded values and memory: simulated, and on real recordings."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.chains import Chain, bump
from benchmarks.accuracy.likelihood import DATA, Z95, Figure, at_least, at_most, between
from sar_spark.model.memory import basis
from sar_spark.outputs.model import Model

REPEATS = 200
COHORT = Chain(100, 60, (0.05, 0.02), first=0.2, a=(0.5, 0.3), intercepts=(0.0, 4.0))
LEVELS = Chain(levels=(0.0, 4.0), noise=0.5, response=(0.5,), samples=8000)
ROUNDED = Chain(intercepts=(0.0, 1.5), deviation=0.4, step=1.0, samples=8000)
SLOW = Chain(intercepts=(0.0, 3.0), noise=0.5, response=bump(36, 6.0), rate=0.03, samples=8000)
PUSHED = Chain(10, 2000, (0.01, 0.1), a=(0.0, 0.0), levels=(0.0, 4.0), push=(2.0,) * 10, rate=0.02)
PUSHED_MODEL: dict[str, Any] = {"nc": 0, "na": 0, "intercept": True, "switch_by": "u:1"}
COUNTS: dict[str, Any] = {"y": "counts", "family": "hurdle", "transform": "log1p", "modes": 3}
WORN: dict[str, Any] = {"subject": "seqn", "series": "day", "time": "minute", "where": "wear=1"}
GLUCOSE: dict[str, Any] = {"y": "glucose", "u": ["carbs", "bolus"], "time": "clock"}
HAMILTON: dict[str, Any] = {"y": "rgnp", "form": "mean", "na": 4, "common": "a"}
HAMILTON |= {"shared_variance": True, "noise_variance": 0}

Misses = Callable[[Model], Any]  # errors of some estimates, in their standard errors


def identify(data: Any, **options: Any) -> Model:
    return as_given.identify(data, engine="local", **options)


def by_level(model: Model) -> list[int]:
    return np.argsort([mode.level for mode in model.modes]).tolist()


def initial_miss(model: Model) -> float:
    assert model.initial is not None and model.initial_stderr is not None and COHORT.first
    high = by_level(model)[1]
    return float((model.initial[high] - COHORT.first) / model.initial_stderr[high])


def leaving_misses(chain: Chain) -> Misses:
    def misses(model: Model) -> Any:
        order, errors = by_level(model), model.parameters.standard_errors().transition
        assert model.transition is not None and errors is not None
        return (1 - model.transition.diagonal()[order] - chain.leaving) / errors.diagonal()[order]

    return misses


def of_modes(truth: Any, pick: Callable[[Any], Any]) -> Misses:
    """`pick` takes a number from a mode, and its error from the mode's `stderr`."""

    def misses(model: Model) -> Any:
        modes = [model.modes[index] for index in by_level(model)]
        return (np.array([pick(m) for m in modes]) - truth) / [pick(m.stderr) for m in modes]

    return misses


def gain_misses(model: Model) -> Any:
    features = [model.response(index, "u") for index in by_level(model)]
    gains, errors = np.array([(own.gain, own.gain_stderr) for own in features], float).T
    return (gains - sum(SLOW.response) / (1 - np.array(SLOW.a))) / errors


def lag_misses(model: Model) -> Any:
    """The response that the memory gives each of its lags, which no spline holds exactly."""
    misses = []
    for mode in model.modes:
        weights, covariance = basis(len(mode.memory["u"]), 35), mode.covariance_with("u")
        assert covariance is not None
        errors = np.sqrt((weights.T @ covariance[2:, 2:] @ weights).diagonal())
        misses.append((mode.lags("u")[1:] - SLOW.response[1:]) / errors)
    return misses


CASES: dict[str, tuple[Chain, dict[str, Any], dict[str, Misses]]] = {
    "the first mode": (
        COHORT,
        {"intercept": True},
        {"initial": initial_miss, "leaving": leaving_misses(COHORT)},
    ),
    "--form mean": (
        LEVELS,
        {"form": "mean"},
        {
            "levels": of_modes(LEVELS.levels, lambda mode: mode.level),
            "a": of_modes(LEVELS.a, lambda mode: mode.a[0]),
        },
    ),
    "y rounded to 2.5 times its noise": (
        ROUNDED,
        {"intercept": True},
        {
            "a": of_modes(ROUNDED.a, lambda mode: mode.a[0]),
            "intercepts": of_modes(ROUNDED.intercepts, lambda mode: mode.intercept),
        },
    ),
    "--memory": (
        SLOW,
        {"intercept": True, "memory": "u=36"},
        {"gains": gain_misses, "each lag": lag_misses},
    ),
}


def coverage(repeats: int = REPEATS) -> Iterator[Figure]:
    for case, (chain, options, parts) in CASES.items():
        models = [identify(chain.rows(seed), **options) for seed in range(repeats)]
        for part, misses in parts.items():
            covered = np.mean(np.abs([misses(model) for model in models]) <= Z95)
            yield between(f"95% intervals: {case}, {part}", covered, 0.91, 0.98)
        yield at_least(
            f"{case}: verdicts ok", np.mean([m.verdict.status == "ok" for m in models]), 0.9
        )


def messages(repeats: int = REPEATS // 2, horizon: int = 60) -> Iterator[Figure]:
    """A message makes the higher mode likelier to start, for ten samples."""
    truth, totals = PUSHED.effect(horizon).sum(), dict[str, list[Any]]()
    for seed in range(repeats):
        rows = PUSHED.rows(seed)
        for name, memory in ("with --memory", "u=10"), ("without it", None):
            model = identify(rows, memory=memory, **PUSHED_MODEL)
            found = sar_spark.effect(model, rows, input="u", dose=1, duration=1, horizon=horizon)[0]
            is_named = any(c["name"] == "memory" and not c["passed"] for c in model.verdict.checks)
            own = found["model"]
            covers = [part["total_lower"] <= truth <= part["total_upper"] for part in (own, found)]
            totals.setdefault(name, []).append([own["total"], *covers, is_named])
    (total, own, answer, _), (short, _, _, named) = (np.mean(v, axis=0) for v in totals.values())
    what = f"A message of ten samples, whose total is {truth:.1f}"
    yield between(f"{what}: the model has {total:.1f}, and covers", own, 0.91, 0.98)
    yield between(f"{what}: the answer covers", answer, 0.91, 0.98)
    yield at_least(f"With one lag the model has {short:.1f}: `memory` fails", named, 0.9)


def never_left(repeats: int = 40) -> Iterator[Figure]:
    chain, found = replace(COHORT, leaving=(0.05, 0.0), first=0.0), []
    for seed in range(repeats):
        model = identify(chain.rows(seed), intercept=True)
        assert model.transition is not None
        high = by_level(model)[1]
        found.append([1 - model.transition[high, high], "is never left" in model.summary()])
    yield at_most("A mode that is never left: the most leaving", np.max(found, axis=0)[0], 0.002)
    yield at_least("The summary says so", np.mean(found, axis=0)[1], 0.9)


def zeros_apart(model: Model) -> float:
    """The largest difference in the share of zeros between modes that hold a tenth of the time."""
    pairs = zip(model.modes, model.diagnostics["typical"], strict=True)
    return float(np.ptp([own["zeros"] for mode, own in pairs if (mode.share or 0) >= 0.1]))


def least_deviation(model: Model) -> float:
    return float(model.parameters.total_variance.min() ** 0.5)


def recordings() -> Iterator[Figure]:
    if not DATA.is_dir():
        return
    levels = np.sort(
        [m.level or 0 for m in identify(DATA / "hamilton_gnp.csv.gz", **HAMILTON).modes]
    )
    miss = np.abs(levels - [-0.3588, 1.1635]).max()
    yield at_most(f"Hamilton's means are {levels.round(3)}: off by", miss, 0.1)
    for name, options in ("nhanes_218_long", WORN), ("sleep_diary", {}):
        for intercept in True, False:
            model = identify(DATA / f"{name}.csv.gz", intercept=intercept, **COUNTS, **options)
            what = f"{name}, intercept {intercept}, least deviation {least_deviation(model):.2f}"
            yield at_least(f"{what}: zeros differ by", zeros_apart(model), 0.6, ".2f")
    path = DATA / "glucose.csv.gz"
    model = identify(path, modes=4, intercept=True, **GLUCOSE)
    yield at_least("Glucose, four modes: the least deviation", least_deviation(model), 0.05, ".3f")
    question: dict[str, Any] = {"input": "carbs", "dose": 50, "duration": "5min", "horizon": "2h"}
    for na in 1, 2, 3:
        options = {"modes": 1, "na": na, "intercept": True, "memory": ["carbs=3h", "bolus=3h"]}
        for pool in False, True:
            model = identify(path, pool=pool, **options, **GLUCOSE)
            own = sar_spark.effect(model, path, **question)[0]["model"]["curve"][-1]
            what = f"Glucose 2 h after 50 g, --na {na}{' --pool' * pool}"
            yield what, f"{own:.2f}", "0.8 to 2", 0.8 <= own <= 2
        people = sar_spark.effect(model, path, per_subject=True, **question)
        yield at_least(
            "The lowest person's", min(p["model"]["curve"][-1] for p in people), 0, ".2f"
        )


CHECKS = coverage, messages, never_left, recordings
