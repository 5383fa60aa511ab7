"""The accuracy of the algebraic, weighted and known-mode estimators, through the public API.

Each check yields (what, measured, target, met). "Error" is the largest over the coefficients, with
the modes matched. Seeds count from 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

import sar_spark
from benchmarks import as_given
from sar_spark.simulation import PAPER, Scenario, arrays

Figure = tuple[str, str, str, bool]
Rows = dict[str, np.ndarray]

METHODS = ("algebraic", "weighted")
FAMILIES = ("gaussian", "laplace", "uniform", "exponential")
REAL_DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "fitabase"


def system(coefficients: list[list[float]], **spec: Any) -> Any:
    """Unless `spec` says otherwise, it has the paper's lags and one input."""
    shape = replace(PAPER.spec, modes=len(coefficients), **spec)
    return replace(PAPER, spec=shape, equations=np.array(coefficients, float)[:, None], share=None)


ONE = system([[0.6, 1]])
THREE = system(
    [[-0.4, 0.25, -0.15, 0.08], [1.55, -0.58, -2.1, 0.96], [1, -0.24, -0.65, 0.3]], na=2, nc=2
)
FOUR = system([[0.3, 1], [-0.5, -1], [0.7, 0.4], [-0.1, 2]])
LEVELS = system([[0.3, 1, 2], [-0.5, -1, -1]], intercept=True)
NO_INPUT = system([[0.3, 2], [-0.5, -1]], nc=0, inputs=(), intercept=True)
SHAPES = {
    "one mode": ONE,
    "an intercept": LEVELS,
    "two inputs": system([[0.3, 1, 0.5], [-0.5, -1, 0.2]], inputs=("u", "v")),
    "no lag of y": system([[1, 0.3], [-0.5, 0.2]], na=0, nc=2),
}
STUDY = system(
    [
        [0.4, -0.2, 0.1, 0.1, -0.3, 2, 1, 0, -1, 1.5, 0, 2, -1, 1, -1, 1, -1, 2, 0, 1, 1],
        [0.2, 0.2, -0.2, 0.1, 0.3, 1, -1, 2, 0, -1, 2, 0, 1, -1, 1.5, 0, 2, 0, 1, -2, 2],
    ],
    na=5,
    nc=5,
    inputs=("u", "v", "w"),
    intercept=True,
)


def simulate(truth: Any, variance: float, seed: int, samples: int = 10**6, **more: Any) -> Rows:
    noisy = replace(truth, noise=np.array([variance], float))
    return arrays(Scenario(noisy, samples, seed=seed, **more))


def structure_of(truth: Any) -> dict[str, Any]:
    return {name: getattr(truth.spec, name) for name in ("modes", "na", "nc", "intercept")}


def fit(rows: Rows, truth: Any, method: str, **options: Any) -> Any:
    inputs = {name: rows[name] for name in truth.spec.inputs} or None
    return as_given.fit(rows["y"], inputs, method=method, **{**structure_of(truth), **options})


def flat(parts: list[Any], width: int) -> np.ndarray:
    """(modes, width), from modes or from their standard errors."""
    return np.array([np.hstack([p.a, *p.c.values(), p.intercept or 0])[:width] for p in parts])


def deviations(model: Any, truth: Any) -> tuple[np.ndarray, list[int]]:
    found = flat(model.modes, truth.spec.width)
    orders = map(list, permutations(range(len(found))))
    order = min(orders, key=lambda order: np.abs(found[order] - truth.coefficients).max())
    return found[order] - truth.coefficients, order


def error(model: Any, truth: Any) -> float:
    return float(np.abs(deviations(model, truth)[0]).max())


def z_scores(model: Any, truth: Any) -> np.ndarray:
    apart, order = deviations(model, truth)
    return apart / flat([mode.stderr for mode in model.modes], truth.spec.width)[order]


def at_most(what: str, value: float, limit: float) -> Figure:
    return what, f"{value:.2g}", f"≤ {limit:g}", bool(value <= limit)


def median_error(what: str, models: list[Any], truth: Any, limit: float) -> Figure:
    median = float(np.median([error(model, truth) for model in models]))
    return at_most(f"{what}: error, median of {len(models)} seeds", median, limit)


def coverage(what: str, models: list[Any], truth: Any) -> Figure:
    share = float(np.mean([np.abs(z_scores(model, truth)) <= 1.96 for model in models]))
    what = f"{what}: 95% intervals that cover, {len(models)} seeds"
    return what, f"{share:.1%}", "91–98%", 0.91 <= share <= 0.98


def verdicts(
    what: str, models: list[Any], status: str, share: float = 1, words: str = ""
) -> Figure:
    """At least `share` of the models have the status, and `words` in a reason."""
    found = (model.verdict for model in models)
    count = sum(each.status == status and words in " ".join(each.reasons) for each in found)
    target = "all" if share == 1 else f"≥ {share:.0%}"
    measured = f"{count} of {len(models)}"
    return f"{what}: verdict {status}", measured, target, count >= share * len(models)


def papers_matrix() -> Iterator[Figure]:
    """M̂ is not public, so this holds the polynomial against the null vector of the paper's sum."""
    rows = simulate(PAPER, 0.5, 0, 10**5)
    model = fit(rows, PAPER, "algebraic")
    m2 = model.noise.variance

    def powers(y: np.ndarray) -> list[np.ndarray]:
        return [y**0, y, y**2 - m2, y**3 - 3 * m2 * y, y**4 - 6 * m2 * (y**2 - m2) - 3 * m2**2]

    now, before, u = powers(rows["y"][1:]), powers(rows["y"][:-1]), rows["u"][:-1]
    terms = np.array([(2, 0, 0), (1, 1, 0), (1, 0, 1), (0, 2, 0), (0, 1, 1), (0, 0, 2)])
    matrix = [[np.mean(now[i] * before[j] * u**k) for i, j, k in row + terms] for row in terms]
    null = np.linalg.svd(matrix)[2][-1]
    apart = np.abs(model.polynomial - null / null[0]).max()
    yield at_most("algebraic: polynomial against the null vector of Figure 1", apart, 1e-10)


def papers_system() -> Iterator[Figure]:
    for variance, limit in (0.1, 0.002), (0.5, 0.004), (1, 0.008), (2, 0.015):
        runs = (simulate(PAPER, variance, seed) for seed in range(10))
        pairs = [[fit(rows, PAPER, method) for method in METHODS] for rows in runs]
        for i, method in enumerate(METHODS):
            what, models = f"{method}, N = 10⁶, variance {variance}", [pair[i] for pair in pairs]
            yield median_error(what, models, PAPER, limit)
            off = float(np.median([abs(model.noise.variance / variance - 1) for model in models]))
            yield at_most(f"{what}: relative error of the variance, median", off, 0.01)


def convergence() -> Iterator[Figure]:
    sizes, errors = [10**3, 10**4, 10**5, 10**6], []
    for size in sizes:
        runs = (simulate(PAPER, 0.5, seed, size) for seed in range(20))
        errors.append(np.median([error(fit(rows, PAPER, "algebraic"), PAPER) for rows in runs]))
    slope = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
    what = "algebraic: slope of log error on log N, 10³ to 10⁶, medians of 20 seeds"
    yield what, f"{slope:.3f}", "−0.5 ± 0.05", bool(abs(slope + 0.5) <= 0.05)


def without_noise() -> Iterator[Figure]:
    for truth in PAPER, THREE, FOUR:
        runs = (simulate(truth, 0, seed, 10**5) for seed in range(10))
        models = [fit(rows, truth, method) for rows in runs for method in METHODS]
        what = f"both, no noise, {truth.spec.modes} modes, N = 10⁵"
        worst = max(error(model, truth) for model in models)
        yield at_most(f"{what}: error, worst of 10 seeds", worst, 1e-8)
        yield verdicts(what, models, "ok")


def three_modes() -> Iterator[Figure]:
    for method in METHODS:
        models = [fit(simulate(THREE, 0.1, seed), THREE, method) for seed in range(5)]
        yield median_error(f"{method}, three modes, N = 10⁶, variance 0.1", models, THREE, 0.06)


def units() -> Iterator[Figure]:
    changes = {"y × 10⁶": (1e6, 1, 0), "u × 10⁻⁶": (1, 1e-6, 0), "y + 10⁴": (1, 1, 1e4)}
    for name, (gain, input_gain, offset) in changes.items():
        truth = LEVELS if offset else PAPER
        rows, apart = simulate(truth, 0.5, 0), []
        changed = {"y": rows["y"] * gain + offset, "u": rows["u"] * input_gain}
        for method in METHODS:
            old, new = fit(rows, truth, method), fit(changed, truth, method)
            back = flat(new.modes, 3) * [1, input_gain / gain, 1]
            back[:, 2] -= offset * (1 - back[:, 0])
            apart.append(np.abs(back - flat(old.modes, 3)).max())
            apart.append(abs(new.noise.variance / gain**2 - old.noise.variance))
        yield at_most(f"both, {name}: change of the model in the old units", max(apart), 1e-6)


def order_of_series() -> Iterator[Figure]:
    runs = [simulate(LEVELS, 0.5, seed, 20_000) for seed in range(3)]
    parts = [np.array([r["y"], r["u"]]) * f for r, f in zip(runs, (1e-6, 1, 1e6), strict=True)]
    models = [
        as_given.fit(
            [y for y, _ in order], [u for _, u in order], method="algebraic", intercept=True
        )
        for order in permutations([*parts, np.full((2, 5000), 3.0)])
    ]
    found = np.array([flat(model.modes, 3) for model in models])
    what = "algebraic: relative change over all orders of series of size 10⁻⁶, 1, 10⁶ and constant"
    yield at_most(what, np.abs(found / found[0] - 1).max(), 1e-9)


def noise_families() -> Iterator[Figure]:
    third_and_fourth = {"gaussian": (0, 3), "laplace": (0, 6), "uniform": (0, 1.8)}
    for family in FAMILIES:
        third, fourth = third_and_fourth.get(family, (2, 9))
        ways: dict[str, dict[str, Any]] = {
            "Algorithm 1 by variance": {"noise": family, "noise_variance": 0.5},
            "Algorithm 1 by moments": {"noise_moments": (0, 0.5, third * 0.5**1.5, fourth / 4)},
            "Algorithm 2, s_max 1, ε 0.01": {
                "noise": family,
                "max_noise_std": 1,
                "threshold": 0.01,
            },
        }
        runs = [simulate(PAPER, 0.5, seed, noise=family) for seed in range(5)]
        for way, options in ways.items():
            models = [fit(rows, PAPER, "algebraic", **options) for rows in runs]
            yield median_error(f"{way}, {family} 0.5, N = 10⁶", models, PAPER, 0.006)


def free_noise() -> Iterator[Figure]:
    for family in "laplace", "exponential":
        runs = (simulate(PAPER, 0.5, seed, noise=family) for seed in range(5))
        models = [fit(rows, PAPER, "weighted", noise="free") for rows in runs]
        yield median_error(f"free noise, {family} 0.5, N = 10⁶", models, PAPER, 0.006)


def other_structures() -> Iterator[Figure]:
    for name, truth in {**SHAPES, "no input": NO_INPUT}.items():
        runs = [simulate(truth, 0.1, seed, 10**5) for seed in range(20)]
        for method in METHODS:
            what = f"{method}, {name}, N = 10⁵, variance 0.1"
            models = [fit(rows, truth, method) for rows in runs]
            yield median_error(what, models, truth, 0.01)
            yield verdicts(what, models, "warning" if truth is NO_INPUT else "ok", 0.95)


def intervals() -> Iterator[Figure]:
    for method in METHODS:
        models = [fit(simulate(PAPER, 0.5, seed, 20_000), PAPER, method) for seed in range(200)]
        what = f"{method}, N = 20,000, variance 0.5"
        yield coverage(what, models, PAPER)
        yield verdicts(what, models, "ok", 0.95)


def rare_large_values() -> Iterator[Figure]:
    """One of the three modes is nearly unstable, so a few folds dominate the high powers."""
    for samples, seeds in (20_000, 60), (10**5, 100), (10**6, 30):
        recordings = [simulate(THREE, 0.1, seed, samples) for seed in range(1000, 1000 + seeds)]
        for method in METHODS:
            models = (fit(rows, THREE, method) for rows in recordings)
            usable = [model for model in models if model.verdict.status != "unreliable"]
            yield coverage(f"{method}, three modes, N = {samples:,}, not unreliable", usable, THREE)


def known_modes() -> Iterator[Figure]:
    """Weekdays and weekends, with 5 lags of y and of three 0/1 inputs that are 1 in 3% of rows."""
    clock = {"start": datetime(2024, 1, 1), "step": 60, "mode_by": "weekend"}
    options: dict[str, Any] = {"u": STUDY.spec.inputs, "mode_by": "weekend", "method": "weighted"}
    options.update(structure_of(STUDY), engine="local")
    models, plain = [], []
    for seed in range(100):
        rows = simulate(STUDY, 0.1, seed, 10**5, input="messages", message_rate=0.03, **clock)
        models.append(as_given.identify(rows, **options))
        if seed < 5:
            plain.append(as_given.identify(rows, noise_variance=0, **options))
    bias, plain_bias = (
        np.abs(np.mean([deviations(model, STUDY)[0] for model in group], axis=0)).max()
        for group in (models, plain)
    )
    what = "known modes, 5 lags, 3 sparse inputs, N = 10⁵, variance 0.1"
    yield at_most(f"{what}: largest bias (least squares: {plain_bias:.2g})", bias, 0.01)
    yield coverage(what, models, STUDY)
    yield verdicts(what, models, "ok", 0.95)


def doubtful_data() -> Iterator[Figure]:
    def white(seed: int) -> Rows:
        return dict(zip("yu", np.random.default_rng(seed).normal(size=(2, 10**5)), strict=True))

    def cone(seed: int) -> Rows:
        """y[k]² = u[k-1]² + u[k-2]², which is no product of hyperplanes."""
        signs, u = white(seed).values()
        return {"y": np.sign(signs) * np.hypot(np.roll(u, 1), np.roll(u, 2)), "u": u}

    def noisy(truth: Any) -> Callable[[int], Rows]:
        return lambda seed: simulate(truth, 0.5, seed, 10**5)

    cases: dict[str, tuple[Callable[[int], Rows], dict[str, Any], str]] = {
        "white noise": (white, {}, ""),
        "three modes asked of one": (noisy(ONE), {"modes": 3}, "not clearly one-dimensional"),
        "a cone": (cone, {"na": 0, "nc": 2}, "does not factor"),
        "s_max too low": (noisy(PAPER), {"max_noise_std": 0.5}, "upper bound"),
    }
    for name, (make, options, words) in cases.items():
        models = [
            fit(make(seed), PAPER, method, **options) for seed in range(10) for method in METHODS
        ]
        yield verdicts(f"both, {name}, N = 10⁵", models, "unreliable", words=words)

    rows, refused = noisy(PAPER)(0), 0
    for method in METHODS:
        try:
            fit({**rows, "u": np.ones(10**5)}, PAPER, method)
        except sar_spark.InputError as reason:
            refused += "constant" in str(reason)
    yield "both, a constant input: refused as such", f"{refused} of 2", "all", refused == 2
    same = sum(fit(rows, PAPER, method) == fit(rows, PAPER, method) for method in METHODS)
    yield "both: two runs give the same model", f"{same} of 2", "all", same == 2


def real_recordings() -> Iterator[Figure]:
    files: dict[str, dict[str, Any]] = {
        "hourlySteps_merged.csv": {"y": "StepTotal", "time": "ActivityHour", "subject": "Id"},
        "steps_hr_minute.csv.gz": {"y": "hr", "u": "steps", "subject": "id", "nc": 2},
    }
    for name, options in files.items():
        status = as_given.identify(
            REAL_DATA / name, na=2, intercept=True, method="algebraic", engine="local", **options
        ).verdict.status
        yield f"algebraic, {name}: verdict", status, "not ok", status != "ok"


CHECKS: list[Callable[[], Iterator[Figure]]] = [
    papers_matrix,
    papers_system,
    convergence,
    without_noise,
    three_modes,
    units,
    order_of_series,
    noise_families,
    free_noise,
    other_structures,
    intervals,
    rare_large_values,
    known_modes,
    doubtful_data,
    *([real_recordings] if REAL_DATA.is_dir() else []),
]
