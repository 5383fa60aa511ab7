"""What the terms and drivers cost, in time and in memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import as_given
from benchmarks.accuracy.likelihood import DATA
from benchmarks.accuracy.meaning import LEVELS, ROUNDED, SLOW
from benchmarks.accuracy.recordings import HEART, HEART_TERMS
from benchmarks.speed.bench import SAMPLES, Bench, medians, ratio, write_parquet
from benchmarks.speed.growth import PROCESSES, in_new_process
from benchmarks.table import Line
from sar_spark.model.parameters import Parameters
from sar_spark.model.spec import Spec
from sar_spark.simulation import Scenario

OPTIONS = {"delay": 0, "cycle": "24:1", "switch_by": ["u", "y:1"], "method": "likelihood"}
_WEIGHTS = np.array([[[0, 0, 0], [-2.5, 1.0, 0.1]], [[-2.0, -0.7, -0.2], [0, 0, 0]]])
SYSTEM = Parameters.of_one_output(
    Spec(intercept=True, delays=(0,), cycles=(("24", 1),)).with_drivers([(1, 0), (0, 1)]),
    np.array([[0.6, 1.0, 0.6, -0.3, 1.0], [-0.3, -1.0, 0.2, 0.4, 0.5]]),
    noise_variance=0.2,
    process_variance=np.full(2, 0.3),
    weights=_WEIGHTS,
)


def terms(bench: Bench) -> Iterator[Line]:
    if DATA.is_dir():
        path = DATA / "fitabase" / "steps_hr_minute.csv.gz"
        run = partial(as_given.identify, path, engine="local", **HEART)
        rich, plain = medians(partial(run, **HEART_TERMS), run)
        yield ratio("Heart rate with --delay 0 and two drivers, against neither", rich, plain, 3)
        exact = partial(run, noise_variance=0)
        bridged, anew = medians(exact, partial(exact, bridge=0))
        yield ratio("Heart rate with --noise-variance 0, against --bridge 0", bridged, anew, 2)
    small, large = (_cohort_run(bench, max(bench.subjects // share, 2)) for share in (10, 1))
    what = "With terms, drivers and gaps, ten times the rows"
    yield ratio(f"{what}: time", large["seconds"], small["seconds"], 11)
    for name in PROCESSES:
        yield ratio(f"{what}: peak memory of {name}", large[name], small[name], 1.3, "MB")
    yield ratio(
        f"{what}: that JVM's heap after collecting", large["kept"], small["kept"], 1.3, "MB"
    )


def meaning(bench: Bench) -> Iterator[Line]:
    rows = replace(SLOW, samples=100_000).rows(0)
    run = partial(as_given.identify, rows, engine="local", intercept=True)
    day, hour = medians(partial(run, memory="u=1440"), partial(run, memory="u=60"))
    yield ratio("A memory of 1,440 samples, against 60", day, hour, 1.5)
    rows = replace(LEVELS, samples=100_000).rows(0)
    run = partial(as_given.identify, engine="local", intercept=True)
    mean, plain = medians(partial(run, rows, form="mean"), partial(run, rows))
    yield ratio("--form mean, against an intercept", mean, plain, 2)
    whole, exact = (replace(ROUNDED, samples=100_000, step=step).rows(0) for step in (1.0, 0.0))
    rounded, plain = medians(partial(run, whole), partial(run, exact))
    yield ratio("Coarsely rounded y, against the same unrounded", rounded, plain, 3)


def _cohort_run(bench: Bench, subjects: int) -> dict[str, float]:
    scenario = Scenario(SYSTEM, SAMPLES, subjects, missing=0.01)
    data = bench.folder(f"terms{subjects}", partial(write_parquet, scenario))
    return in_new_process(data, rounds=1, warm_ups=1, **OPTIONS)
