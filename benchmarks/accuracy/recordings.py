"""Held-out figures on real recordings, each beside its simple rivals.

They need ../shared/data beside the checkout, and yield nothing without it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.likelihood import DATA, Figure, at_least, at_most
from sar_spark.model.arrays import Floats
from sar_spark.outputs.model import Model

HEART: dict[str, Any] = {"y": "hr", "u": ["steps"], "subject": "id", "time": "time"}
HEART |= {"modes": 3, "na": 2, "nc": 3, "intercept": True}
HEART_TERMS: dict[str, Any] = {"delay": 0, "switch_by": ["steps", "hr:1"]}
HOURLY: dict[str, Any] = {"y": "StepTotal", "subject": "Id", "time": "ActivityHour"}
HOURLY |= {"modes": 3, "na": 2, "intercept": True}
HOURLY_TERMS: dict[str, Any] = {"cycle": "1d:4", "switch_by": ["cycle", "StepTotal:1"]}
COUNTS: dict[str, Any] = {"y": "counts", "transform": "log1p", "modes": 3, "na": 2}
COUNTS |= {"intercept": True}
MACHINE: dict[str, Any] = {"modes": 3, "intercept": True, "shared_variance": True}
MACHINE |= {"noise_variance": 0}
# Cole, Kripke, Gruen, Mullaney and Gillin (1992), for minutes -4 to +2. Sleep is a sum below 1.
COLE_KRIPKE = np.array([106, 54, 58, 76, 230, 74, 67]) / 1000
COUNTS_PER_UNIT = 30  # the rule takes the mean of a minute's 2-second counts


def identify(rows: pd.DataFrame, **options: Any) -> Model:
    return as_given.identify(rows, engine="local", **options)


def scored(rows: pd.DataFrame, early: pd.Series, **options: Any) -> dict[str, Any]:
    return sar_spark.score(identify(rows[early], **options), rows[~early], engine="local")


def first_three_quarters(rows: pd.DataFrame, subject: str) -> pd.Series:
    each = rows.groupby(subject)[subject]
    return each.cumcount() < 0.75 * each.transform("size")


def beside(figure: Figure, rivals: Mapping[str, float], form: str) -> Figure:
    what, measured, target, met = figure
    others = "; ".join(f"{name} {value:{form}}" for name, value in rivals.items())
    return what, f"{measured} ({others})", target, met


def lagged(
    rows: pd.DataFrame, series: list[Any], time: pd.Series, lags: Mapping[str, range]
) -> pd.DataFrame:
    """A constant and these lags, NaN where they cross a gap. `time` counts samples."""
    columns = {"constant": pd.Series(1.0, rows.index)}
    for name, wanted in lags.items():
        for lag in wanted:
            follows = time - time.groupby(series).shift(lag) == lag
            columns[f"{name}:{lag}"] = rows[name].groupby(series).shift(lag).where(follows)
    return pd.DataFrame(columns)


def least_squares(y: pd.Series, regressors: pd.DataFrame, early: pd.Series) -> tuple[float, float]:
    """The held-out RMSE and Gaussian log score."""
    whole = y.notna() & regressors.notna().all(axis=1)
    coefficients = np.linalg.lstsq(regressors[whole & early], y[whole & early], rcond=None)[0]
    squares = (y - regressors @ coefficients) ** 2
    variance, late = squares[whole & early].mean(), squares[whole & ~early].mean()
    return late**0.5, -0.5 * (np.log(2 * np.pi * variance) + late / variance)


def samples_of(time: pd.Series, period: str, form: str | None = None) -> pd.Series:
    return (pd.to_datetime(time, format=form) - pd.Timestamp(0)) // pd.Timedelta(period)


def heart_rate() -> Iterator[Figure]:
    rows = pd.read_csv(DATA / "fitabase" / "steps_hr_minute.csv.gz")
    early, minute = first_three_quarters(rows, "id"), samples_of(rows["time"], "1min")
    own, plain = (scored(rows, early, **HEART, **terms) for terms in (HEART_TERMS, {}))
    rivals = {"without the terms": (plain["rmse"], plain["log_score"])}
    for name, steps in ("least squares", range(1, 4)), ("with the same minute's steps", range(3)):
        regressors = lagged(rows, [rows["id"], early], minute, {"hr": range(1, 3), "steps": steps})
        rivals[name] = least_squares(rows["hr"], regressors, early)
    figure = at_most("Heart rate from steps: RMSE", own["rmse"], 4.45, ".3f")
    yield beside(figure, {name: scores[0] for name, scores in rivals.items()}, ".3f")
    figure = at_least("Heart rate from steps: log score", own["log_score"], -2.74, ".3f")
    yield beside(figure, {name: scores[1] for name, scores in rivals.items()}, ".3f")


def hourly_steps() -> Iterator[Figure]:
    rows = pd.read_csv(DATA / "fitabase" / "hourlySteps_merged.csv")
    hour = samples_of(rows["ActivityHour"], "1h", "%m/%d/%Y %I:%M:%S %p")
    early, y = first_three_quarters(rows, "Id"), rows["StepTotal"]
    regressors = lagged(rows, [rows["Id"], early], hour, {"StepTotal": range(1, 3)})
    usual = y.where(early).groupby([rows["Id"], hour % 24]).transform("mean")
    counted = ~early & regressors.notna().all(axis=1)
    rivals = {
        "without the terms": scored(rows, early, **HOURLY)["rmse"],
        "least squares": least_squares(y, regressors, early)[0],
        "each person's mean for that hour": ((y - usual)[counted] ** 2).mean() ** 0.5,
    }
    own = scored(rows, early, **HOURLY, **HOURLY_TERMS)
    yield beside(at_most("Hourly steps: RMSE", own["rmse"], 612, ".1f"), rivals, ".1f")


def kappa(one: pd.Series, other: pd.Series) -> float:
    """Cohen's, of two series of 0 and 1."""
    by_chance = one.mean() * other.mean() + (1 - one.mean()) * (1 - other.mean())
    return float(((one == other).mean() - by_chance) / (1 - by_chance))


def sleep_diary() -> Iterator[Figure]:
    rows = pd.read_csv(DATA / "sleep_diary.csv.gz", parse_dates=["time"])

    def agreement(family: str) -> float:
        modes = sar_spark.decode(identify(rows, **COUNTS, family=family), rows, engine="local")
        both = rows[rows["diary"] != "NOWEAR"].merge(modes[["time", "mode"]], on="time")
        return kappa(both["sleep"], both.groupby("mode")["sleep"].transform("mean") > 0.5)

    activity = sum(w * rows["counts"].shift(4 - k) for k, w in enumerate(COLE_KRIPKE))
    worn = (rows["diary"] != "NOWEAR") & activity.notna()
    rule = kappa(rows["sleep"][worn], activity[worn] / COUNTS_PER_UNIT < 1)
    rivals = {"gaussian": agreement("gaussian"), "Cole-Kripke": rule}
    yield beside(at_least("Sleep diary: κ", agreement("hurdle"), 0.76, ".3f"), rivals, ".3f")


def nhanes() -> Iterator[Figure]:
    rows = pd.read_csv(DATA / "nhanes_218_long.csv.gz").query("wear == 1")
    early, columns = rows["day"] <= 5, {"subject": "seqn,day", "time": "minute"}
    logs = rows.assign(counts=np.log1p(rows["counts"]))
    regressors = lagged(logs, [rows["seqn"], rows["day"]], rows["minute"], {"counts": range(1, 3)})
    linear, _ = least_squares(logs["counts"], regressors, early)
    rmse, lowest = {}, {}
    for family in "hurdle", "gaussian":
        model = identify(rows[early], **COUNTS, **columns, family=family)
        rmse[family] = sar_spark.score(model, rows[~early], engine="local")["rmse"]
        lowest[family] = sar_spark.forecast(model, rows[~early], steps=10, engine="local")[
            "lower"
        ].min()
    figure = at_most("NHANES: RMSE of log1p, against least squares'", rmse["hurdle"], linear)
    yield beside(figure, {"gaussian": rmse["gaussian"]}, ".4f")
    figure = at_least("NHANES: lowest bound of a 90% forecast", lowest["hurdle"], 0, ".2f")
    yield beside(figure, {"gaussian": lowest["gaussian"]}, ".2f")


def machine(name: str) -> tuple[pd.DataFrame, pd.Series]:
    rows = pd.read_csv(DATA / "control" / f"{name}.csv.gz")
    return rows[["time", "u", "y"]], rows["split"] == "train"


def piecewise() -> Iterator[Figure]:
    rows, early = machine("piecewise")
    regressors = lagged(rows, [early], rows["time"], {"y": range(1, 2), "u": range(1, 2)})
    rivals = {
        "Markov switching": scored(rows, early, **MACHINE)["rmse"],
        "least squares": least_squares(rows["y"], regressors, early)[0],
    }
    own = scored(rows, early, **MACHINE, switch_by="state")
    yield beside(at_most("piecewise: one-step RMSE", own["rmse"], 0.45, ".3f"), rivals, ".3f")


def free_run_errors(name: str, given: int, lags: int) -> tuple[Floats, dict[str, Floats]]:
    """The test part's y after the given samples, and the errors of each model's forecast of it."""
    rows, early = machine(name)
    test = rows[~early]
    y, opening = test["y"].to_numpy()[given:], test.assign(y=test["y"].iloc[:given])
    kinds: dict[str, Any] = {
        "state": {"switch_by": "state"},
        "Markov switching": {},
        "least squares": {"modes": 1},
    }
    errors = {}
    for kind, options in kinds.items():
        model = identify(rows[early], **MACHINE | options, na=lags, nc=lags)
        ahead = sar_spark.forecast(model, opening, steps=len(y), engine="local")
        errors[kind] = y - ahead["mean"].to_numpy()
    return y, errors


def free_runs() -> Iterator[Figure]:
    y, errors = free_run_errors("emps", given=20, lags=2)
    fits = {kind: 100 * (1 - np.sqrt(np.mean(e**2)) / y.std()) for kind, e in errors.items()}
    yield beside(at_least("emps: free-run FIT", fits.pop("state"), 90, ".1f"), fits, ".1f")
    _, errors = free_run_errors("cascaded_tanks", given=5, lags=2)
    rmse = {kind: np.sqrt(np.mean(error**2)) for kind, error in errors.items()}
    figure = "cascaded_tanks: free-run RMSE", f"{rmse.pop('state'):.3f}", "", None
    yield beside(figure, rmse, ".3f")


CHECKS: list[Callable[[], Iterator[Figure]]] = [
    *([heart_rate, hourly_steps, sleep_diary, nhanes, piecewise, free_runs] * DATA.is_dir())
]
