"""A month of nightly jobs through spark-submit, on people who take their device off."""

from __future__ import annotations

import json
import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sar_spark
from benchmarks.speed.bench import COLUMNS, Bench, Figure, Turns, ratio
from benchmarks.speed.growth import MEGABYTE, peak_megabytes, submission
from benchmarks.table import Line

DAY, NIGHTS, GAPS = 1440, 30, 3
OPTIONS = ["--non-wear", "60min", "--method", "algebraic", "--quiet"]
TURNS = 3
EARLY_NIGHT = 3
COSTS = [
    ("time", "seconds", "s"),
    ("bytes written", "written", "MB"),
    ("peak memory of the Python driver", "python", "MB"),
    ("peak memory of the driver's JVM", "jvm", "MB"),
]


class Cost(NamedTuple):
    seconds: float
    written: float  # megabytes, as are the others
    python: float
    jvm: float
    state: float


def month(bench: Bench) -> Iterator[Line]:
    data = bench.folder("worn", partial(_write_days, NIGHTS, bench.scaled(2000)))
    days, straggler = sorted(data.glob("day-*")), data / "straggler.parquet"
    for title, late in [("Without `--late`", []), ("With `--late 3d`", ["--late", "3d"])]:
        folder = bench.scratch / "month"
        folder.mkdir()
        costs = {}
        for night in range(1, NIGHTS + 1):
            if night in (EARLY_NIGHT, NIGHTS):
                shutil.copytree(folder / "state", folder / f"before-{night}")
            costs[night] = _night(days[:night], folder, late)
        third, last = _in_turns(days, folder, late)
        for what, name, unit in COSTS:
            what = f"{title}, night {NIGHTS} against night {EARLY_NIGHT}: {what}"
            yield ratio(what, getattr(last, name), getattr(third, name), 1.5, unit)
        what = f"{title}, the state after night {NIGHTS} against night 10"
        yield ratio(what, costs[NIGHTS].state, costs[10].state, 1.5 if late else None, "MB")
        yield _agreement(f"{title}, the model against a full run's", days, folder, rebuilds=0)
        cost = _night([*days, straggler], folder, late)
        what = (
            f"{title}, the same after a row that is 29 days late, which took {cost.seconds:.0f} s"
        )
        yield _agreement(what, [*days, straggler], folder, rebuilds=int(bool(late)))
        shutil.rmtree(folder)


def month_turns(bench: Bench) -> Turns:
    data = bench.folder("worn-early", partial(_write_days, EARLY_NIGHT, bench.scaled(2000)))
    days, folder = sorted(data.glob("day-*")), bench.scratch / "month"
    folder.mkdir()
    for night in range(1, EARLY_NIGHT):
        _night(days[:night], folder, [])
        yield []
    shutil.copytree(folder / "state", folder / f"before-{EARLY_NIGHT}")

    def figures() -> list[Figure]:
        cost, title = _repeat(days, folder, []), f"Night {EARLY_NIGHT} of the month"
        return [
            Figure(f"{title}: {what}", getattr(cost, name), unit)
            for what, name, unit in [*COSTS, ("the state after it", "state", "MB")]
        ]

    yield from bench.measured(figures, TURNS, warm_ups=0)


def _in_turns(days: list[Path], folder: Path, late: list[str]) -> list[Cost]:
    """The medians of both nights. They take turns, so that the machine's drift meets both."""
    turns: dict[int, list[Cost]] = {EARLY_NIGHT: [], NIGHTS: []}
    for night in [*turns] * TURNS:
        turns[night].append(_repeat(days[:night], folder, late))
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in turns.values()]


def _repeat(files: list[Path], folder: Path, late: list[str]) -> Cost:
    shutil.rmtree(folder / "state")
    shutil.copytree(folder / f"before-{len(files)}", folder / "state")
    return _night(files, folder, late)


def _night(files: list[Path], folder: Path, late: list[str]) -> Cost:
    import psutil

    state = folder / "state"
    before, peaks, began = _files(state), {}, time.perf_counter()
    words = submission(*files, "--state", state, "--output", folder / "model", *OPTIONS, *late)
    with (folder / "log").open("w") as log:
        job = psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=log)
    while job.poll() is None:
        for name, megabytes in _peaks_of(job):
            peaks[name] = max(peaks.get(name, 0), megabytes)
        time.sleep(0.1)
    if job.returncode:
        raise RuntimeError((folder / "log").read_text())
    seconds, after = time.perf_counter() - began, _files(state)
    written = sum(size for _, _, size in after - before) / MEGABYTE
    stored = sum(size for _, _, size in after) / MEGABYTE
    return Cost(seconds, written, peaks["python"], peaks["java"], stored)


def _peaks_of(job: Any) -> Iterator[tuple[str, float]]:
    """Of the JVM and of the Python driver. The launcher may leave a dead child beside them."""
    import psutil

    with suppress(psutil.Error):  # the job has just ended
        for process in (job, *job.children()):
            with suppress(psutil.Error, OSError):
                if process is job or "identify.py" in str(process.cmdline()):
                    yield process.name(), peak_megabytes(process.pid)


def _files(folder: Path) -> set[tuple[Path, int, int]]:
    found = [path for path in folder.rglob("*") if path.is_file()]
    return {(path, path.stat().st_mtime_ns, path.stat().st_size) for path in found}


def _agreement(what: str, files: list[Path], folder: Path, rebuilds: int) -> Line:
    words = submission(*files, "--output", folder / "full", *OPTIONS)
    subprocess.run(words, check=True, capture_output=True)
    ours, full = sar_spark.load(folder / "model"), sar_spark.load(folder / "full")
    apart = np.abs(ours.to_pandas()["estimate"] - full.to_pandas()["estimate"]).max()
    apart = max(apart, abs(ours.noise.variance - full.noise.variance))
    history = (folder / "state" / "history.jsonl").read_text().splitlines()
    rebuilt = sum(bool(json.loads(line)["rebuilt"]) for line in history)
    met = apart <= 1e-8 and ours.data == full.data and rebuilt == rebuilds
    return what, f"{apart:.0e} apart; rebuilds: {rebuilt}", f"1e-8; {rebuilds}", bool(met)


def _write_days(days: int, people: int, folder: Path) -> None:
    """Each day has three gaps of 10 to 59 minutes, and a tenth of y is in runs of zeros."""
    minute, part = np.arange(DAY), DAY // GAPS
    for day in range(days):
        start = pd.Timestamp("2024-01-01") + pd.Timedelta(days=day)
        clock = {"start": start.isoformat(), "step": "60s", "non_wear_share": 0.1}
        rows = sar_spark.simulate(subjects=people, samples=DAY, stay=0.98, seed=day, **clock)
        rng, off = np.random.default_rng(day), np.zeros((people, DAY), bool)
        for gap in range(GAPS):
            first = rng.integers(gap * part, (gap + 1) * part - 60, (people, 1))
            off |= (minute >= first) & (minute < first + rng.integers(10, 60, (people, 1)))
        rows[COLUMNS][~off.ravel()].to_parquet(folder / f"day-{day:02}.parquet", index=False)
        if day == 0:
            rows[COLUMNS][off.ravel()][:1].to_parquet(folder / "straggler.parquet", index=False)
