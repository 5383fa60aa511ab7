"""What reading text files costs: a small one from a cold process, and a large clean one."""

from __future__ import annotations

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import csv

from benchmarks import as_given
from benchmarks.speed.bench import COLUMNS, ROOT, SAMPLES, TREE, Bench, Turns, medians, once, ratio
from benchmarks.table import Line
from sar_spark import simulation

HOURLY_STEPS = ROOT.parent / "shared" / "data" / "fitabase" / "hourlySteps_merged.csv"
_SESSION = "from benchmarks.speed.bench import local_session; local_session(); print(flush=True)"


def start(bench: Bench) -> Iterator[Line]:
    what, run = _cold_run(bench)
    (ours,) = medians(run, rounds=5)
    session = statistics.median(_session_start() for _ in range(5))
    yield ratio(f"{what}, against starting a Spark session", ours, session, 0.5)


def first_run(bench: Bench) -> Iterator[Line]:
    file = bench.simulated("first.csv", samples=20_000)
    command = [Path(sys.executable).with_name("sar-spark"), "identify", file, *as_given.flags()]
    for options in "", "--method algebraic", "--modes 3 --na 2 --nc 2 --intercept":
        words, turns = [*command, "--output", bench.scratch / "first", *options.split()], []
        for _ in range(3):
            folder = tempfile.mkdtemp(dir=bench.scratch)
            _install(Path(folder, "sar_spark"))
            empty = {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": folder}
            run = partial(subprocess.run, words, env=os.environ | empty, capture_output=True)
            turns.append([once(partial(run, check=True)) for _ in range(2)])
        first, second = map(statistics.median, zip(*turns, strict=True))
        what = f"`{f'identify {options}'.strip()}` on 20,000 samples with an empty kernel cache"
        yield ratio(f"{what}, against its second run", first, second, 6)


def _install(package: Path) -> None:
    """As pip does: with bytecode, and none of the kernels that lie beside this tree's source."""
    shutil.copytree(TREE / "sar_spark", package, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(package, quiet=1)


def start_turns(bench: Bench) -> Turns:
    yield from bench.timed(*_cold_run(bench), 12)


def _cold_run(bench: Bench) -> tuple[str, Callable[[], Any]]:
    file, what = HOURLY_STEPS, "Fitabase's hourly steps"
    options = ["--y", "StepTotal", "--time", "ActivityHour", "--subject", "Id"]
    if not file.exists():
        file = bench.simulated("hours.csv", subjects=33, samples=670, step="1h")
        what, options = "22,000 simulated hours", []
    words = [Path(sys.executable).with_name("sar-spark"), "identify", file, *options]
    words += ["--output", bench.scratch / "hours", *as_given.flags()]
    return f"`identify` on {what}", partial(subprocess.run, words, check=True, capture_output=True)


def _session_start() -> float:
    """From a new process until the session is there. Stopping it does not count."""
    began = time.perf_counter()
    words = [sys.executable, "-c", _SESSION]
    with subprocess.Popen(
        words, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as job:
        assert job.stdout is not None
        job.stdout.readline()
        seconds = time.perf_counter() - began
        job.stdout.read()  # the JVM holds it open until it has gone
    return seconds


def clean_csv(bench: Bench) -> Iterator[Line]:
    # It uses internals, which the package of another revision may keep elsewhere.
    from benchmarks.speed.bare import bare_run

    file = _csv_file(bench)
    ours, plain = medians(partial(_identify, file), bare_run(file), rounds=5)
    yield ratio(
        "10⁷ rows of clean CSV, against the same run on PyArrow's bare reader", ours, plain, 1.1
    )


def csv_turns(bench: Bench) -> Turns:
    yield from bench.timed("10⁷ rows of clean CSV", partial(_identify, _csv_file(bench)), 30)
    files = sorted(bench.cohort().iterdir())[:2]
    yield from bench.timed("10⁷ rows of Parquet", partial(_identify, files), 40)
    days = bench.folder("small-csv", partial(_write_days, bench.scaled(500)))
    yield from bench.timed("500 CSV files of 1,440 rows", partial(_identify, days), 20)


def _identify(file: Path | list[Path]) -> None:
    as_given.identify(file, method="algebraic", engine="local")


def _csv_file(bench: Bench) -> Path:
    scenario = simulation.Scenario(samples=SAMPLES, subjects=bench.scaled(100))
    return bench.folder("csv", partial(_write_csv, scenario)) / "data.csv"


def _write_days(count: int, folder: Path) -> None:
    table = pa.table(simulation.arrays(simulation.Scenario(samples=1440, subjects=count)))
    for number in range(count):
        csv.write_csv(table.select(COLUMNS).slice(1440 * number, 1440), folder / f"{number}.csv")


def _write_csv(scenario: simulation.Scenario, folder: Path) -> None:
    csv.write_csv(pa.table(simulation.arrays(scenario)).select(COLUMNS), folder / "data.csv")
