"""The whole effect of an input: coverage in simulated trials, and real recordings beside rivals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.likelihood import DATA, Figure, at_least, between
from benchmarks.accuracy.recordings import HEART, HEART_TERMS
from benchmarks.accuracy.trials import RIGHT_MODEL, STARTS, UNDRIVEN, Trial

SEEDS, HORIZON = range(100), 30
GLUCOSE = {"y": "glucose", "u": ["carbs", "bolus"], "subject": "subject", "time": "clock"}


def _asked(trial: Trial, options: dict[str, Any], seed: int) -> dict[str, Any]:
    rows = trial.rows(seed)
    model = as_given.identify(rows, engine="local", **options)
    return sar_spark.effect(model, rows, input="message", horizon=HORIZON, engine="local")[0]


def _runs(trial: Trial, options: dict[str, Any]) -> list[dict[str, Any]]:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        return list(pool.map(partial(_asked, trial, options), SEEDS))


def _coverage(
    what: str, trial: Trial, estimates: list[Any], bounds: tuple[float, float] = (0.91, 0.98)
) -> Figure:
    truth = trial.effect(HORIZON).sum()
    covered = np.mean([e["total_lower"] <= truth <= e["total_upper"] for e in estimates])
    what, measured, target, met = between(what, covered, *bounds)
    totals = [estimate["total"] for estimate in estimates]
    return (
        what,
        f"{measured} ({np.mean(totals):.0f} ± {np.std(totals):.0f} for {truth:.0f})",
        target,
        met,
    )


def trials() -> Iterator[Figure]:
    trial = Trial()
    right, placebo = _runs(trial, RIGHT_MODEL), _runs(Trial(STARTS), RIGHT_MODEL)
    for part in "model", "direct":
        yield _coverage(f"Trial: the {part} total covers", trial, [run[part] for run in right])
    yield at_least("Trial: the two agree", np.mean([run["agree"] for run in right]), 0.9)
    yield between(
        "A placebo is called an effect", np.mean([r["clear"] for r in placebo]), 0.02, 0.08
    )
    wrong = _runs(trial, UNDRIVEN)
    yield at_least("No --switch-by: they differ", np.mean([not r["agree"] for r in wrong]), 0.9)
    yield _coverage("No --switch-by: the answer covers", trial, wrong)


def people() -> Iterator[Figure]:
    """A message starts a walk in 5% of the minutes of some people, and in 55% of others'."""
    for count, minutes, least in (20, 2000, 0.91), (5, 8000, 0.85):
        trial = Trial(people=count, minutes=minutes, spread=0.25)
        runs = _runs(trial, RIGHT_MODEL)
        for part in "model", "direct":
            what = f"{count} people who differ: the {part} total covers"
            yield _coverage(what, trial, [run[part] for run in runs], (least, 1))


def _within(what: str, estimate: dict[str, Any], lag: int, low: float, high: float) -> Figure:
    value, *ends = (estimate[key][lag] for key in ("curve", "lower", "upper"))
    return (
        what,
        f"{value:.3g} ({ends[0]:.3g} to {ends[1]:.3g})",
        f"{low} to {high}",
        low <= value <= high,
    )


def heart_rate() -> Iterator[Figure]:
    rows = pd.read_csv(DATA / "fitabase" / "steps_hr_minute.csv.gz")
    ask = partial(sar_spark.effect, data=rows, dose=100, duration="10min", engine="local")
    (found,) = ask(as_given.identify(rows, engine="local", **HEART | HEART_TERMS))
    for part in "model", "direct":
        yield _within(f"Heart rate, tenth minute at 100 steps: {part}", found[part], 9, 22, 36)
    (plain,) = ask(as_given.identify(rows, y="hr", u="steps", engine="local"))
    yield _within("The answer with only the columns named", plain, 9, 22, 36)
    steps, rate = (rows.groupby("id")[name] for name in ("steps", "hr"))
    ahead = pd.concat([steps.shift(-lag) for lag in range(10)], axis=1).mean(axis=1, skipna=False)
    before = pd.concat([steps.shift(lag) for lag in range(1, 4)], axis=1).mean(axis=1)
    rises = (rate.shift(-9) - rate.shift(1))[ahead.between(85, 115) & (before < 15)].dropna()
    yield "Rival: the rise in real walks that follow rest", f"{rises.mean():.3g}", "", None


def glucose() -> Iterator[Figure]:
    rows = pd.read_csv(DATA / "glucose.csv.gz")
    for options in {}, {"modes": 1, "na": 3, "nc": 36, "intercept": True}:
        model = as_given.identify(rows, engine="local", **GLUCOSE | options)
        (found,) = sar_spark.effect(
            model, rows, input="carbs", dose=50, horizon="2h", engine="local"
        )
        what = f"Glucose 2 h after 50 g, {options or 'only the columns'}: {found['source']}"
        yield _within(what, found, 24, 0.8, 2)
        yield "The model's own", f"{found['model']['curve'][24]:.2g}", "", None
    change = rows.groupby("subject")["glucose"].shift(-24) - rows["glucose"]
    yield (
        "Rival: the change after meals of 35 to 65 g",
        f"{change[rows['carbs'].between(35, 65)].mean():.2g}",
        "",
        None,
    )


CHECKS: list[Callable[[], Iterator[Figure]]] = [
    trials,
    people,
    *[heart_rate, glucose] * DATA.is_dir(),
]
