"""The default run, with its search, against the release's --refine and the paper's pass."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import sar_spark
from benchmarks.speed.bench import ROOT, Bench, medians, ratio
from benchmarks.speed.revisions import environment_of, tree_of
from benchmarks.table import Line

RELEASE, DATA = "3d1c794", ROOT.parent / "shared" / "data"
_TRAINING = {"time": "time", "where": "split=train"}
RECORDINGS: dict[str, dict[str, Any]] = {
    "fitabase/steps_hr_minute.csv.gz": {"y": "hr", "u": "steps", "subject": "id"},
    "glucose.csv.gz": {"y": "glucose", "u": ["carbs", "bolus"], "time": "clock"},
    "fitabase/hourlySteps_merged.csv": {"y": "StepTotal", "subject": "Id", "time": "ActivityHour"},
    "sleep_diary.csv.gz": {"y": "counts"},
    "nhanes_218_long.csv.gz": {"y": "counts", "subject": "seqn", "series": "day", "time": "minute"},
    "fitabase/minuteStepsWide_merged.csv": {"y": "Steps", "subject": "Id", "time": "ActivityHour"},
    "control/piecewise.csv.gz": _TRAINING,
    "control/emps.csv.gz": _TRAINING,
}


def recordings(bench: Bench) -> Iterator[Line]:
    """Each side runs in a process of its own, once to warm up and once for the time."""
    release = tree_of(bench, RELEASE)
    for name, columns in RECORDINGS.items() if DATA.is_dir() else ():
        ours = _seconds(ROOT, name, columns)
        theirs = _seconds(release, name, columns | {"refine": True})
        yield ratio(f"The default on {name}, against the release's `--refine`", ours, theirs, 1)


def large(bench: Bench) -> Iterator[Line]:
    assert bench.spark
    run = partial(sar_spark.identify, bench.cohort(), engine="spark")
    works = run, partial(run, fixed=True), partial(run, method="algebraic")
    default, fixed, paper = medians(*works, rounds=7, warm_ups=2)
    yield ratio("The default on 4·10⁷ rows, against `algebraic`", default, paper, 3.5)
    yield ratio("The same, against `--fixed`", default, fixed, None)


def _seconds(tree: Path, name: str, options: dict[str, Any]) -> float:
    words = [sys.executable, "-c", _TIMED, str(DATA / name), json.dumps(options)]
    done = subprocess.run(
        words, cwd=tree, env=environment_of(tree), capture_output=True, check=True
    )
    return float(done.stdout)


_TIMED = """
import json, sys, timeit, sar_spark
run = lambda: sar_spark.identify(sys.argv[1], engine="local", **json.loads(sys.argv[2]))
print(timeit.repeat(run, number=1, repeat=2)[1])
"""
