"""What `--join` costs, against the shuffle that it needs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks import as_given
from benchmarks.speed.bench import Bench, medians, ratio
from benchmarks.speed.growth import in_new_process
from benchmarks.speed.passes import shuffle
from benchmarks.table import Line


def joins(bench: Bench) -> Iterator[Line]:
    cohort, _ = bench.cohort(), bench.spark
    y, u = (bench.folder(f"only-{name}", partial(_side, cohort, name)) for name in "yu")
    run = partial(as_given.identify, method="algebraic", engine="spark")
    mixed = bench.folder("mixed", partial(shuffle, cohort))
    joined, shuffled = medians(partial(run, y, join=u), partial(run, mixed))
    yield ratio("y joined with u, against their one table in random order", joined, shuffled, 3)
    large = in_new_process(y, 1, 0, join=str(u))
    small = in_new_process(min(y.iterdir()), 1, 0, join=str(min(u.iterdir())))
    what = f"{len(list(y.iterdir()))} times the rows: peak memory of the Python driver"
    yield ratio(what, large["the Python driver"], small["the Python driver"], 1.3, "MB")
    what = "The same: its JVM's heap after collecting its garbage"
    yield ratio(what, large["kept"], small["kept"], 1.3, "MB")


def _side(cohort: Path, column: str, folder: Path) -> None:
    for file in cohort.iterdir():
        pq.write_table(pq.read_table(file, columns=["subject", "time", column]), folder / file.name)
