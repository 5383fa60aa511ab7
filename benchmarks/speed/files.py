"""What reading text files costs: a small one from a cold process, and a large clean one."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import sar_spark
from benchmarks.speed.bench import COLUMNS, ROOT, SAMPLES, Bench, medians, ratio
from benchmarks.table import Line
from sar_spark import readers, simulation
from sar_spark.engine.local import LocalEngine
from sar_spark.options.definition import Options
from sar_spark.pipeline.identification import identify_source
from sar_spark.readers.base.request import Request
from sar_spark.series.rows import Rows

HOURLY_STEPS = ROOT.parent / "shared" / "data" / "fitabase" / "hourlySteps_merged.csv"
_SESSION = "from benchmarks.speed.bench import local_session; local_session(); print(flush=True)"


def start(bench: Bench) -> Iterator[Line]:
    file, what = HOURLY_STEPS, "Fitabase's hourly steps"
    options = ["--y", "StepTotal", "--time", "ActivityHour", "--subject", "Id"]
    if not file.exists():
        file, what, options = bench.scratch / "hours.csv", "22,000 simulated hours", []
        sar_spark.simulate(subjects=33, samples=670, step="1h", output=file)
    words = [Path(sys.executable).with_name("sar-spark"), "identify", file, *options]
    run = partial(subprocess.run, check=True, capture_output=True)
    (ours,) = medians(partial(run, [*words, "--output", bench.scratch / "hours"]), rounds=5)
    session = statistics.median(_session_start() for _ in range(5))
    yield ratio(f"`identify` on {what}, against starting a Spark session", ours, session, 0.5)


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
    scenario = simulation.Scenario(samples=SAMPLES, subjects=bench.scaled(100))
    file = bench.folder("csv", partial(_write_csv, scenario)) / "data.csv"
    options = Options.parse({"method": "algebraic", "step": 1})
    bare = replace(
        readers.open_source(file, Request()), tasks=lambda cores: [partial(_bare_rows, file)]
    )
    ours, plain = medians(
        partial(sar_spark.identify, file, method="algebraic", engine="local"),
        partial(identify_source, bare, options, LocalEngine()),
        rounds=5,
    )
    yield ratio(
        "10⁷ rows of clean CSV, against the same run on PyArrow's bare reader", ours, plain, 1.1
    )


def _write_csv(scenario: simulation.Scenario, folder: Path) -> None:
    csv.write_csv(pa.table(simulation.arrays(scenario)).select(COLUMNS), folder / "data.csv")


def _bare_rows(file: Path) -> Iterator[Rows]:
    """Told the form of the file, and checking nothing. One thread, as a task has."""
    kinds = [pa.dictionary(pa.int32(), pa.string()), pa.int64(), pa.float64(), pa.float64()]
    with csv.open_csv(
        file,
        csv.ReadOptions(use_threads=False, block_size=2**22),
        convert_options=csv.ConvertOptions(column_types=dict(zip(COLUMNS, kinds, strict=True))),
    ) as batches:
        for batch in batches:
            subject, values = batch["subject"], np.stack([batch["y"], batch["u"]])
            yield Rows(
                subject.dictionary, subject.indices.to_numpy(), batch["time"].to_numpy(), values
            )
