"""The verdict on every real recording, and what its advice does to forecasts of later data.

It needs ../shared/data beside the checkout, and yields nothing without it.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.likelihood import DATA, Figure, at_least, at_most
from benchmarks.accuracy.recordings import (
    COUNTS,
    HEART,
    HEART_TERMS,
    HOURLY,
    MACHINE,
    first_three_quarters,
    identify,
)
from sar_spark.options.command_line import as_flags

Part = tuple[Any, dict[str, Any]]  # some data, and the options that read it

HEART_FILE = "fitabase/steps_hr_minute.csv.gz"
HEART_COLUMNS: dict[str, Any] = {"y": "hr", "u": ["steps"], "subject": "id"}
_HOURS = {"subject": "Id", "time": "ActivityHour", "intercept": True}
_NHANES = {"y": "counts", "subject": "seqn", "series": "day", "time": "minute"}
_NHANES |= {"intercept": True, "non_wear": 60, "transform": "log1p"}
_GLUCOSE = {"y": "glucose", "u": ["bolus", "carbs"], "time": "clock", "intercept": True}
_STATA = {"y": "fedfunds", "intercept": True, "shared_variance": True, "noise_variance": 0}
_STATE = MACHINE | {"switch_by": "state"}
# A file, and options that a user might start with or end with.
RUNS: list[tuple[str, dict[str, Any]]] = [
    (HEART_FILE, HEART_COLUMNS),
    (HEART_FILE, HEART_COLUMNS | {"na": 2, "nc": 2, "intercept": True}),
    ("fitabase/hourlySteps_merged.csv", _HOURS | {"y": "StepTotal"}),
    ("fitabase/hourlySteps_merged.csv", HOURLY),
    ("fitabase/hourlyIntensities_merged.csv", _HOURS | {"y": "TotalIntensity"}),
    ("fitabase/minuteStepsWide_merged.csv", {"intercept": True}),
    ("nhanes_218_long.csv.gz", _NHANES),
    ("nhanes_218_long.csv.gz", _NHANES | {"family": "hurdle", "modes": 3, "na": 2}),
    ("sleep_diary.csv.gz", {"y": "counts", "intercept": True}),
    ("sleep_diary.csv.gz", COUNTS | {"family": "hurdle"}),
    ("glucose.csv.gz", _GLUCOSE),
    ("glucose.csv.gz", _GLUCOSE | {"na": 3, "nc": 6}),
    ("fedfunds.csv", _STATA),
    ("control/piecewise.csv.gz", {}),
    ("control/piecewise.csv.gz", _STATE),
    ("control/emps.csv.gz", {}),
    ("control/emps.csv.gz", _STATE | {"na": 2, "nc": 2}),
    ("control/cascaded_tanks.csv.gz", {}),
    ("control/cascaded_tanks.csv.gz", _STATE | {"na": 2, "nc": 2}),
    *((f"devices/{path.name}", {"intercept": True}) for path in sorted(DATA.glob("devices/*"))),
]


def parts_of(name: str) -> tuple[Part, Part]:
    """The file's own split, or the first three quarters of each series, and the rest."""
    path = DATA / name
    if path.parent.name == "devices" or "Wide" in name:  # only the readers know these
        facts = sar_spark.inspect(path)
        columns = {key: facts[key] for key in ("y", "time", "subject") if facts[key]}
        plain = as_given.identify(path, **columns, modes=1, engine="local")
        times = sar_spark.decode(plain, path, engine="local")["time"]
        cut = times.quantile(0.75).floor("s").isoformat()
        return (path, columns | {"until": cut}), (path, {"since": cut})
    rows = pd.read_csv(path)
    subject = next((column for column in ("id", "Id") if column in rows), None)
    if "split" in rows:
        early = rows["split"] == "train"
    elif "day" in rows:
        early = rows["day"] <= 5
    else:
        early = first_three_quarters(rows if subject else rows.assign(id=0), subject or "id")
    return (rows[early], {}), (rows[~early], {})


def followed(options: dict[str, Any], flags: Sequence[str]) -> dict[str, Any]:
    """The options, with these flags in place of their own or beside them."""
    given: dict[str, Any] = {}
    for word in flags:
        if word.startswith("--"):
            values = given.setdefault(word[2:].replace("-", "_"), [])
        else:
            values.append(word)
    repeated = "delay", "switch_by", "cycle"
    return options | {n: v if n in repeated else v[0] if v else True for n, v in given.items()}


def verdicts(runs: list[tuple[str, dict[str, Any]]] = RUNS) -> Iterator[Figure]:
    """`hurdle` counts a zero's chance, which a narrow Gaussian's density exceeds at no merit."""
    for name, options in runs:
        (early, reading), (late, since) = parts_of(name)
        model = identify(early, **options, **reading)
        before = sar_spark.score(model, late, engine="local", **since)
        failed = [check["name"] for check in model.verdict.checks if not check["passed"]]
        what = " ".join([name, *as_flags(model.settings)])
        yield what, f"{model.verdict.status}{': ' * bool(failed)}{', '.join(failed)}", "", None
        offers = (tuple(check["options"]) for check in model.verdict.checks if check["options"])
        for flags in dict.fromkeys(offers):
            other = identify(early, **followed(options, flags), **reading)
            personal = "--pool" in flags
            after = sar_spark.score(other, late, engine="local", per_subject=personal, **since)
            gain, ratio = after["log_score"] - before["log_score"], after["rmse"] / before["rmse"]
            what = f"… with {' '.join(flags)}"
            if "hurdle" in flags:
                measured = f"log score {gain:+.3f}, RMSE × {ratio:.3f}"
                yield what, measured, "one is no worse", gain >= 0 or ratio <= 1
            else:
                yield at_least(f"{what} (RMSE × {ratio:.3f}): log score", gain, 0, "+.4f")


def heart_rate() -> Iterator[Figure]:
    (early, _), (late, _) = parts_of(HEART_FILE)
    seconds, models = [], []
    for options in HEART | HEART_TERMS, HEART_COLUMNS | {"refine": True}:
        identify(early[:4000], **options)  # compiles
        began = time.perf_counter()
        models.append(identify(early, **options))
        seconds.append(time.perf_counter() - began)
    refined = models[-1]
    scores = sar_spark.score(refined, late, engine="local")
    yield "Heart rate, --refine ends with", " ".join(as_flags(refined.settings)), "", None
    yield at_most("Heart rate, --refine: RMSE", scores["rmse"], 4.45, ".3f")
    yield at_least("Heart rate, --refine: log score", scores["log_score"], -2.74, ".3f")
    what = f"Heart rate, --refine: time, over the {seconds[0]:.0f} s of the model with terms"
    yield at_most(what, seconds[1] / seconds[0], 20, ".1f")


CHECKS: list[Callable[[], Iterator[Figure]]] = [*([verdicts, heart_rate] * DATA.is_dir())]
