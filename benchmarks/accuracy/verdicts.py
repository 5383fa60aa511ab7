"""How often the verdict is `ok` on a wrong fit, and is not on a right one; and what --refine finds.

SAR_SPARK_GRID=N draws the N-th grid.
"""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable, Iterator, Mapping
from itertools import permutations
from typing import Any

import numpy as np

from benchmarks import as_given
from benchmarks.accuracy.likelihood import PAPER, Z95, Figure, at_most, coefficients
from benchmarks.accuracy.systems import MENDABLE, RIGHT, SAMPLES, WRONG, Case, Kind, System
from sar_spark.model.arrays import Floats
from sar_spark.outputs.model import Model
from sar_spark.results.model import ModelRecord

SEEDS = range(3)
OFF, ERRORS = 0.05, 4.0  # a number is wrong if it is off by more than both


def case_of(name: str, seed: int) -> Case:
    grid = int(os.environ.get("SAR_SPARK_GRID", 0))
    return (WRONG | RIGHT)[name](np.random.default_rng([grid, seed, zlib.crc32(name.encode())]))


def fitted(case: Case, **options: Any) -> Model:
    return as_given.identify(case.rows, engine="local", **case.options | options)


def _is_off(model: ModelRecord, index: int, truth: System, true: int) -> bool:
    mode, response = model.modes[index], model.response(index, "u")
    a, c = np.pad(truth.a[true], (0, 60)), np.pad(truth.c[true], (truth.delay, 60))
    assert mode.stderr is not None
    values = np.r_[mode.a, mode.c["u"], np.inf if response.gain is None else response.gain]
    errors = np.r_[mode.stderr.a, mode.stderr.c["u"], response.gain_stderr or 0]
    wanted = np.r_[
        a[: len(mode.a)], c[mode.delay("u") :][: len(mode.c["u"])], c.sum() / (1 - a.sum())
    ]
    return bool((np.abs(values - wanted) > np.maximum(OFF, ERRORS * np.nan_to_num(errors))).any())


def is_wrong(model: ModelRecord, truth: System) -> bool:
    """Also if it has another number of modes than the truth."""
    return len(model.modes) != truth.modes or all(
        any(_is_off(model, index, truth, true) for index, true in enumerate(order))
        for order in permutations(range(truth.modes))
    )


def _outcomes(kinds: Mapping[str, Kind]) -> list[tuple[str, bool, bool]]:
    """For each run: its kind, whether the fit is wrong, and whether the verdict is ok."""
    cases = ((name, case_of(name, seed)) for name in kinds for seed in SEEDS)
    models = ((name, case, fitted(case)) for name, case in cases)
    return [(name, is_wrong(m, case.truth), m.verdict.status == "ok") for name, case, m in models]


def share_of(what: str, faults: list[str], runs: int, limit: float) -> Figure:
    kinds = f": {'; '.join(dict.fromkeys(faults))}" if faults else ""
    return at_most(f"{what} ({len(faults)} of {runs}{kinds})", len(faults) / runs, limit, ".1%")


def grid() -> Iterator[Figure]:
    wrong, right = _outcomes(WRONG), _outcomes(RIGHT)
    yield (
        "Wrong models whose fit is wrong",
        f"{sum(run[1] for run in wrong)} of {len(wrong)}",
        "",
        None,
    )
    missed = [name for name, is_off, is_ok in wrong + right if is_off and is_ok]
    yield share_of("Runs that are wrong and ok", missed, len(wrong + right), 0.05)
    sound = [(name, is_ok) for name, is_off, is_ok in right if not is_off]
    alarms = [name for name, is_ok in sound if not is_ok]
    yield share_of("Right fits of right models that are not ok", alarms, len(sound), 0.1)


def error_of_sums(model: ModelRecord, truth: System) -> float:
    """The largest in Σa and Σc of any mode."""
    if len(model.modes) != truth.modes:
        return np.inf
    sums: Floats = np.array([[mode.a.sum(), mode.c["u"].sum()] for mode in model.modes])
    wanted = np.column_stack([truth.a.sum(axis=1), truth.c.sum(axis=1)])
    return min(np.abs(sums - wanted[list(order)]).max() for order in permutations(range(len(sums))))


def refine() -> Iterator[Figure]:
    for name in MENDABLE:
        cases = [case_of(name, seed) for seed in SEEDS]
        worst = max(error_of_sums(fitted(case, refine=True), case.truth) for case in cases)
        yield at_most(f"--refine, {name}: worst error of Σa and Σc", worst, 0.08, ".3f")
    runs = {name: fitted(case_of(name, 0), refine=True) for name in RIGHT}
    changed = [name for name, model in runs.items() if model.spec != fitted(case_of(name, 0)).spec]
    yield share_of("Right models that --refine changes", changed, len(RIGHT), 0)


def intervals() -> Iterator[Figure]:
    """Gaussian fits of the paper's modes with Student's t as process noise. 20 seeds each."""
    system = System(PAPER[:, :1], PAPER[:, 1:], process=0.5)
    for freedom in 3, 4, 6, 10:
        covered, flagged = [], 0
        for seed in range(20):
            random = np.random.default_rng(seed)
            w = random.standard_t(freedom, SAMPLES) * np.sqrt(1 - 2 / freedom)
            model = fitted(Case(system.record(random, w=w), system))
            errors = coefficients([mode.stderr for mode in model.modes])
            covered.append(np.abs(coefficients(model.modes) - PAPER) <= Z95 * errors)
            flagged += model.verdict.status != "ok"
        what = f"{freedom} degrees of freedom: 95% intervals that cover"
        yield what, f"{np.mean(covered):.1%}, with {flagged} of 20 not ok", "", None


CHECKS: list[Callable[[], Iterator[Figure]]] = [grid, refine, intervals]
