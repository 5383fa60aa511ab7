"""How time, memory and the report grow with the data. Each job gets processes of its own."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

import sar_spark
from benchmarks import as_given
from benchmarks.speed.bench import (
    COLUMNS,
    TREE,
    Bench,
    Figure,
    Turns,
    local_session,
    medians,
    once,
    ratio,
    write_parquet,
)
from benchmarks.table import Line
from sar_spark import simulation

MEGABYTE = 10**6
PROCESSES = "the Python driver", "the driver's JVM", "a Python worker"


def tenfold(bench: Bench) -> Iterator[Line]:
    small, large = in_new_process(bench.cohort()), in_new_process(bench.cohort(10))
    yield ratio("Ten times the rows: time", large["seconds"], small["seconds"], 11)
    for name in PROCESSES:
        yield ratio(
            f"Ten times the rows: peak memory of {name}", large[name], small[name], 1.3, "MB"
        )
    what = "Ten times the rows: that JVM's heap after collecting its garbage"
    yield ratio(what, large["kept"], small["kept"], None, "MB")


def tenfold_turns(bench: Bench) -> Turns:
    def figures(title: str, data: Path, rounds: int, warm_ups: int) -> list[Figure]:
        found = in_new_process(data, rounds, warm_ups)
        return [
            Figure(f"{title}: time", found["seconds"]),
            *(Figure(f"{title}: peak memory of {name}", found[name], "MB") for name in PROCESSES),
            Figure(f"{title}: that JVM's heap after collecting its garbage", found["kept"], "MB"),
        ]

    # Each process warms itself up, but compiling would add to its peak memory. The JVM's peak
    # takes many turns: its heap doubles or triples when collections happen to come close together.
    yield from bench.measured(partial(figures, "4·10⁷ rows", bench.cohort(), 3, 2), 7)
    yield from bench.measured(partial(figures, "4·10⁸ rows", bench.cohort(10), 1, 1), 9, warm_ups=0)


def in_new_process(
    data: Path, rounds: int = 3, warm_ups: int = 2, **options: Any
) -> dict[str, float]:
    words = [sys.executable, "-m", __name__, data, str(rounds), str(warm_ups), json.dumps(options)]
    return json.loads(subprocess.run(words, cwd=TREE, check=True, capture_output=True).stdout)


def limits(bench: Bench) -> Iterator[Line]:
    for what, data, windows in _extremes(bench):
        seconds = once(partial(_submit, data, bench.scratch / "limit"))
        exact = sar_spark.load(bench.scratch / "limit").data.windows == windows
        yield what, f"{seconds:.0f} s", "exact windows", exact
    for what, size, unit in _reports(bench):
        yield what, f"{size:.2f} {unit}", "3 MB", size < 3


def limit_turns(bench: Bench) -> Turns:
    yield from ([figure] for figure in _reports(bench))  # first, since they warm the rest up
    for what, data, _ in _extremes(bench):
        yield from bench.timed(what, partial(_submit, data, bench.scratch / "limit"), 5, warm_ups=0)


def _extremes(bench: Bench) -> list[tuple[str, Path, int]]:
    """Each input, and the windows that it has."""
    people, files = bench.scaled(10**6), bench.scaled(5000)
    short = bench.folder(
        "short", partial(write_parquet, simulation.Scenario(samples=20, subjects=people))
    )
    small = bench.folder("small", partial(_write_small_files, files))
    return [
        (f"{people:,} subjects of 20 rows, with 1 GB for the driver", short, 19 * people),
        (f"{files:,} files of 200 rows, with 1 GB for the driver", small, 200 * files - 50),
    ]


def _reports(bench: Bench) -> Iterator[Figure]:
    many = bench.simulated("many.parquet", subjects=bench.scaled(10_000), samples=200, stay=0.95)
    for what, data, options in [
        ("4·10⁷ rows", bench.cohort(), []),
        ("10,000 subjects", many, ["--per-subject"]),
    ]:
        _submit(data, bench.scratch / "limit", *options)
        size = (bench.scratch / "limit" / "report.html").stat().st_size / MEGABYTE
        yield Figure(f"The report for {what}", size, "MB")


def _write_small_files(count: int, folder: Path) -> None:
    """Fifty series, which the files cut into pieces."""
    scenario = simulation.Scenario(samples=4 * count, subjects=50)
    table = pa.table(simulation.arrays(scenario)).select(COLUMNS)
    for number in range(count):
        pq.write_table(table.slice(200 * number, 200), folder / f"{number:05}.parquet")


def submission(*arguments: str | Path) -> list[str | Path]:
    """The command for a job with 1 GB for the driver."""
    settings = ["--properties-file", TREE / "conf" / "local.properties", "--driver-memory", "1g"]
    job = [TREE / "jobs" / "identify.py", *arguments, *as_given.flags()]
    return ["spark-submit", "--master", "local[2]", *settings, *job]


def _submit(data: Path, output: Path, *options: str) -> None:
    subprocess.run(submission(data, "--output", output, *options), check=True, capture_output=True)


def peak_megabytes(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    # A process that has ended has no such line.
    return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / MEGABYTE


def _measure(data: str, rounds: int, warm_ups: int, options: dict[str, Any]) -> dict[str, float]:
    import psutil

    spark = local_session()
    run: Any = partial(as_given.identify, data, engine="spark", **{"method": "algebraic"} | options)
    if "model" in options:
        run = partial(sar_spark.effect, data=data, engine="spark", **options)
    (seconds,) = medians(run, rounds=rounds, warm_ups=warm_ups)
    driver = psutil.Process()
    jvm = next(child for child in driver.children() if child.name() == "java")
    runtime = spark._jvm.Runtime.getRuntime()
    runtime.gc()
    return {
        "seconds": seconds,
        "kept": (runtime.totalMemory() - runtime.freeMemory()) / MEGABYTE,
        "the Python driver": peak_megabytes(driver.pid),
        "the driver's JVM": peak_megabytes(jvm.pid),
        "a Python worker": max(peak_megabytes(p.pid) for p in jvm.children(recursive=True)),
    }


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1], *map(json.loads, sys.argv[2:]))))
