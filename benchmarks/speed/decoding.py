"""How the memory of `decode` grows with the rows. Each run is a command of its own."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

import sar_spark
from benchmarks import as_given
from benchmarks.speed.bench import SAMPLES, Bench, ratio
from benchmarks.speed.growth import MEGABYTE
from benchmarks.table import Line

SYSTEM = {"stay": 0.98, "process_variance": 0.2}


def decoding(bench: Bench) -> Iterator[Line]:
    model = bench.scratch / "decoding"
    as_given.identify(sar_spark.simulate(samples=SAMPLES, **SYSTEM), output=model)
    few, many = (
        bench.simulated(f"decode{n}.parquet", subjects=n, samples=bench.scaled(SAMPLES), **SYSTEM)
        for n in (10, 100)
    )
    for engine in "local", "spark":
        for kind in "parquet", "csv":
            options = ["--engine", engine, "--output", bench.scratch / f"modes-{engine}.{kind}"]
            _peak(model, few, *options)  # compiling would add to the memory
            small, large = (
                statistics.median(_peak(model, data, *options) for _ in range(3))
                for data in (few, many)
            )
            what = f"`decode --engine {engine}` to .{kind}, 10⁷ rows against 10⁶: peak memory"
            yield ratio(what, large, small, 1.5, "MB")


def _peak(*arguments: str | Path) -> float:
    """Of all the command's processes together: on Spark, the driver, the JVM and the workers."""
    words = [Path(sys.executable).with_name("sar-spark"), "decode", *arguments, "--quiet"]
    most = 0
    with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as job:
        while job.poll() is None:
            with suppress(psutil.Error):  # one has just ended
                family = [job, *job.children(recursive=True)]
                most = max(most, sum(member.memory_full_info().pss for member in family))
            time.sleep(0.05)
    if job.returncode:
        raise subprocess.CalledProcessError(job.returncode, words)
    return most / MEGABYTE
