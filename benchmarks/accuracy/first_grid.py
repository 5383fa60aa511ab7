"""The verdict grid with only the columns named: what the search mends, and what is then trusted.

SAR_SPARK_GRID=N draws the N-th grid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple
from unittest import mock

import numpy as np

import sar_spark
from benchmarks.accuracy.likelihood import Figure, at_least
from benchmarks.accuracy.systems import DOSED, MENDABLE, RIGHT, WRONG, System
from benchmarks.accuracy.verdicts import SEEDS, case_of, error_of_sums, is_wrong, share_of
from sar_spark.model.arrays import Floats
from sar_spark.outputs.model import Model
from sar_spark.report.effects import curves_of
from sar_spark.results.effects import Effect

# An effect is wrong if it is off by so much of its peak, and of the dose, and by its interval.
LAGS, OFF, SLIGHT = 20, 0.3, 0.1
NOT_LINEAR = "piecewise", "follows the state", "curve", "zeros", "saturates"
# The kinds whose truth is a model that the options can write.
BY_A_TERM = [
    *MENDABLE,
    *("two modes, fitted with one", "two fast modes, fitted with one", "a rare third mode"),
    *("a fourth mode", "a second lag of the input", "a small intercept", "a delay of 12"),
    *("a part in the same sample", "a smooth input in the same sample", "a daily cycle"),
    *("opposite effects in the same sample", "a cycle, with no clock", "a cycle and one mode"),
    *("rare spikes", "spikes and one mode", "heavy tails", "heavy tails and one mode"),
    *("switching that follows the state", "people's baselines", "many people's baselines"),
    *("an input timed by the clock", "people's slopes"),
]


class Outcome(NamedTuple):
    kind: str
    is_wrong: bool
    is_mended: bool
    is_ok: bool
    has_wrong_effect: bool
    is_effect_trusted: bool
    settings: str


def true_effect(kind: str, seed: int, effect: Effect) -> Floats:
    """By the chain's recursion or, if the system is not linear, by drawing it again with doses.

    Its standard errors are the second row.
    """
    truth, ones = case_of(kind, seed).truth, np.ones(effect["duration"])
    if any(word in kind for word in NOT_LINEAR):
        futures = []
        for value in effect["dose"], effect["against"]:
            with mock.patch.object(System, "held", value * ones):
                futures.append(case_of(kind, seed).rows["y"].to_numpy().reshape(-1, DOSED))
        changes = (futures[0] - futures[1])[:, :LAGS]
        return np.array([changes.mean(axis=0), changes.std(axis=0) / len(changes) ** 0.5])
    modes = truth.chain(np.random.default_rng(0), 400_000).reshape(-1, LAGS).T
    pushes = np.array([np.convolve(ones, np.pad(c, (truth.delay, LAGS))) for c in truth.c])
    lags, curve = np.zeros((modes.shape[1], truth.a.shape[1])), []
    for lag, mode in enumerate(modes):
        lags = np.column_stack([(truth.a[mode] * lags).sum(1) + pushes[mode, lag], lags[:, :-1]])
        curve.append(lags[:, 0].mean())
    return (effect["dose"] - effect["against"]) * np.array([curve, np.zeros(LAGS)])


def has_wrong_effect(model: Model, kind: str, seed: int) -> bool:
    (effect,) = model.effects
    (truth, errors), (curve, lower, upper) = (
        true_effect(kind, seed, effect),
        curves_of(effect)[:, :LAGS],
    )
    least = max(OFF * np.abs(truth).max(), SLIGHT * abs(effect["dose"] - effect["against"]))
    curve, half = (np.pad(own, (0, LAGS - len(own))) for own in (curve, (upper - lower) / 2))
    return bool((np.abs(curve - truth) > np.maximum(least, half) + 2 * errors).any())


def outcome_of(run: tuple[str, int]) -> Outcome:
    case = case_of(*run)
    model = sar_spark.identify(case.rows, engine="local")
    mean = model.population or model
    return Outcome(
        run[0],
        is_wrong(mean, case.truth),
        error_of_sums(mean, case.truth) < 0.08,
        model.verdict.status == "ok",
        has_wrong_effect(model, *run),
        model.verdict.trust["effects"] == "ok",
        str(model.settings),
    )


def outcomes(kinds: list[str], seeds: range = SEEDS) -> list[Outcome]:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        return list(pool.map(outcome_of, [(kind, seed) for kind in kinds for seed in seeds]))


def grid() -> Iterator[Figure]:
    runs = outcomes([*WRONG, *RIGHT])

    def share(
        what: str, among: list[Outcome], fails: Callable[[Outcome], bool], most: float
    ) -> Figure:
        return share_of(what, [run.kind for run in among if fails(run)], len(among), most)

    mendable = [run for run in runs if run.kind in BY_A_TERM]
    yield share("Not right, of those that a term mends", mendable, lambda r: not r.is_mended, 0.1)
    yield share("Wrong and ok", runs, lambda r: r.is_wrong and r.is_ok, 0.02)
    yield share(
        "A wrong effect, trusted", runs, lambda r: r.has_wrong_effect and r.is_effect_trusted, 0.02
    )
    right = [run for run in runs if run.kind in RIGHT]
    yield share("Right models that are not ok", right, lambda r: not r.is_ok, 0.05)
    sound = [run.is_effect_trusted for run in runs if run.is_wrong and not run.has_wrong_effect]
    yield at_least(f"Trusted, of {len(sound)} right effects of wrong models", np.mean(sound), 0.8)


CHECKS: list[Callable[[], Iterator[Figure]]] = [grid]
