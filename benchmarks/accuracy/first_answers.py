"""What a run gives with only the columns named: on real recordings, and in simulated trials."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import sar_spark
from benchmarks.accuracy import horizons
from benchmarks.accuracy.likelihood import (
    DATA,
    PAPER,
    Figure,
    at_least,
    at_most,
    coefficients,
)
from benchmarks.accuracy.meaning import PUSHED
from benchmarks.accuracy.recordings import beside, kappa, machine
from benchmarks.accuracy.trials import Trial
from sar_spark.options.command_line import as_flags
from sar_spark.outputs.model import Model
from sar_spark.report.brief import TRUST, trusted_effects

SEEDS = range(20)


def identify(data: Any, **columns: Any) -> Model:
    return sar_spark.identify(data, engine="local", **columns)


def chosen(what: str, model: Model) -> Figure:
    flags = as_flags({name: model.settings[name] for name in model.chosen})
    return f"{what}: it chooses", " ".join(flags) or "nothing", "", None


def _within(what: str, value: float, low: float, high: float) -> Figure:
    return what, f"{value:.3g}", f"{low} to {high}", low <= value <= high


def paper() -> Iterator[Figure]:
    for noise in 0.1, 2.0:
        rows = sar_spark.simulate(noise_variance=noise, engine="local")
        model, plain = identify(rows), identify(rows, fixed=True)
        yield chosen(f"The paper's system at noise variance {noise}", model)
        ours, theirs = (np.abs(coefficients(own.modes) - PAPER).max() for own in (model, plain))
        yield at_most("Its largest error, against that of --fixed", ours, theirs, ".4f")


def trials() -> Iterator[Figure]:
    cases: dict[str, tuple[Callable[[int], pd.DataFrame], dict[str, str], int, float]] = {
        "starts a walk": (
            Trial().rows,
            {"y": "steps", "u": "message"},
            30,
            Trial().effect(30).sum(),
        ),
        "acts for ten minutes": (PUSHED.rows, {}, 60, PUSHED.effect(60).sum()),
    }
    for what, (draw, columns, horizon, truth) in cases.items():
        found, trusted = [], []
        for rows in map(draw, SEEDS):
            model = identify(rows, **columns)
            found += sar_spark.effect(model, rows, horizon=horizon, engine="local")
            trusted.append(model.verdict.trust["effects"] == "ok")
        misses = np.array([abs(own["model"]["total"] / truth - 1) for own in found])
        covers = np.mean([own["total_lower"] <= truth <= own["total_upper"] for own in found])
        yield at_most(f"A message that {what}: the model's worst miss", misses.max(), 0.3, ".2f")
        yield at_least("Trusted", np.mean(trusted), 0.9, ".0%")
        yield at_least("The interval covers", covers, 0.9, ".0%")


def effects() -> Iterator[Figure]:
    heart, glucose = horizons.HEART, horizons.GLUCOSE
    model = identify(path := DATA / heart.file, **heart.columns)
    (found,) = sar_spark.effect(model, path, dose=100, duration="10min", engine="local")
    yield chosen("Heart rate", model)
    yield at_least("The first minute at 100 steps", found["model"]["curve"][0], 8, ".1f")
    yield _within("The tenth", found["model"]["curve"][9], 22, 36)
    model = identify(path := DATA / glucose.file, **glucose.columns)
    (found,) = sar_spark.effect(model, path, input="carbs", dose=50, horizon="2h", engine="local")
    yield chosen("Glucose", model)
    yield _within("Two hours after 50 g", found["model"]["curve"][24], 0.8, 2)
    sentence, word = list(trusted_effects(model))[1]
    yield (
        "Insulin",
        f"({word}) {sentence}",
        "no trusted rise",
        word != TRUST["ok"] or "raise" not in sentence,
    )


def forecasts() -> Iterator[Figure]:
    for own in horizons.HEART, horizons.GLUCOSE, horizons.HOURLY:
        model = identify(own.early, **own.columns)
        yield chosen(f"{own.name}, early part", model)
        for steps, ours, theirs in zip(own.horizons, own.rmse(model), own.linear, strict=True):
            figure = at_most(
                f"{steps} steps ahead: RMSE over the rival's", ours / theirs, 1.06, ".3f"
            )
            yield beside(figure, {"ours": ours, "linear": theirs}, ".4g")


def modes() -> Iterator[Figure]:
    rows = pd.read_csv(DATA / "sleep_diary.csv.gz", parse_dates=["time"])
    model = identify(rows, y="counts", time="time")
    decoded = sar_spark.decode(model, rows, engine="local")[["time", "mode"]]
    both = rows[rows["diary"] != "NOWEAR"].merge(decoded, on="time")
    yield chosen("Sleep diary", model)
    asleep = both.groupby("mode")["sleep"].transform("mean") > 0.5
    yield at_least("κ", kappa(both["sleep"], asleep), 0.76, ".3f")
    rows, early = machine("piecewise")
    yield chosen("piecewise", model := identify(rows[early]))
    yield at_most("RMSE", sar_spark.score(model, rows[~early], engine="local")["rmse"], 0.45, ".3f")
    for name, given, least in ("emps", 20, 90.0), ("cascaded_tanks", 5, None):
        rows, early = machine(name)
        yield chosen(name, model := identify(rows[early]))
        test = rows[~early]
        y, opening = test["y"].to_numpy()[given:], test.assign(y=test["y"].iloc[:given])
        if model.spec.history >= given:
            yield (
                "Free run",
                f"needs more than {given} samples",
                "",
                None if least is None else False,
            )
            continue
        errors = y - sar_spark.forecast(model, opening, steps=len(y), engine="local")["mean"]
        fit = 100 * (1 - np.sqrt(np.mean(errors**2)) / y.std())
        yield (
            at_least("Free-run FIT", fit, least, ".1f")
            if least
            else ("Free-run FIT", f"{fit:.1f}", "", None)
        )


CHECKS: list[Callable[[], Iterator[Figure]]] = [
    paper,
    trials,
    *[effects, forecasts, modes] * DATA.is_dir(),
]
