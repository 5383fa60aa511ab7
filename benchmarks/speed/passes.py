"""Whole runs on Spark, against Spark's own ways through the same rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import combinations_with_replacement
from operator import mul
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from benchmarks import as_given
from benchmarks.speed.bench import (
    COLUMNS,
    SAMPLES,
    Bench,
    Turns,
    medians,
    once,
    ratio,
    write_parquet,
)
from benchmarks.table import Line
from sar_spark.simulation import Scenario

LARGE_BATCHES = "spark.sql.execution.arrow.maxRecordsPerBatch", 131_072


class _Runs(NamedTuple):
    paper: Callable[[], Any]
    larger: Callable[[], Any]
    single: Callable[[], Any]
    default: Callable[[], Any]
    scattered: Callable[[], Any]
    frame: Callable[[], Any]


def _runs(bench: Bench) -> _Runs:
    spark, cohort = bench.spark, bench.cohort()
    single = bench.folder(
        "single", partial(write_parquet, Scenario(samples=bench.subjects * SAMPLES))
    )
    mixed = bench.folder("mixed", partial(shuffle, cohort))

    def run(data: Any, method: str = "algebraic", **options: Any) -> Any:
        return partial(as_given.identify, data, method=method, engine="spark", **options)

    return _Runs(
        paper=run(cohort),
        larger=run(cohort, modes=3, na=2, nc=2),
        single=run(single),
        default=run(cohort, "auto"),
        scattered=run(mixed),
        frame=run(spark.read.parquet(str(cohort))),
    )


def passes(bench: Bench) -> Iterator[Line]:
    spark, cohort, runs = bench.spark, bench.cohort(), _runs(bench)
    works = partial(_scan, spark, cohort), runs.paper, runs.larger, runs.single, runs.default
    scan, paper, larger, one, default = medians(*works, rounds=7, warm_ups=2)
    yield ratio("`algebraic`, against Spark's scan and sum", paper, scan, 1.2)
    yield ratio("The same with (3, 2, 2), against the scan", larger, scan, 2.5)
    yield ratio("One single series, against the sorted run", one, paper, 1.3)
    (scattered,) = medians(runs.scattered)
    yield ratio("The likelihood with `--fixed`, against `algebraic`", default, paper, 3)
    yield ratio("Rows in random order, against the sorted run", scattered, paper, 8)
    _lagged_sums(spark, min(cohort.iterdir()))
    lagged = once(partial(_lagged_sums, spark, cohort))
    yield ratio("`algebraic`, against SQL `lag` with the same sums", paper, lagged, 1 / 6)
    spark.conf.set(*LARGE_BATCHES)
    idle, frame = medians(partial(_idle, spark, cohort), runs.frame)
    spark.conf.unset(LARGE_BATCHES[0])
    yield ratio("`algebraic`, against a `mapInArrow` that does nothing", paper, idle, 1.25)
    yield ratio("The same from a DataFrame, against that `mapInArrow`", frame, idle, 1.25)


def pass_turns(bench: Bench) -> Turns:
    runs = _runs(bench)
    yield from bench.timed("`algebraic` on Spark", runs.paper, 10, warm_ups=3)
    yield from bench.timed("The same with (3, 2, 2)", runs.larger, 8)
    yield from bench.timed("One single series", runs.single, 10)
    yield from bench.timed("The default method", runs.default, 4)
    yield from bench.timed("Rows in random order", runs.scattered, 4)
    bench.spark.conf.set(*LARGE_BATCHES)
    # Moving the rows to Python takes from one to two times its best, even with nothing to do there.
    yield from bench.timed("`algebraic` from a DataFrame", runs.frame, 8)
    bench.spark.conf.unset(LARGE_BATCHES[0])


def shuffle(cohort: Path, folder: Path) -> None:
    table, files = pq.read_table(cohort).combine_chunks(), len(list(cohort.iterdir()))
    order = np.random.default_rng(0).permutation(len(table))
    for number, rows in enumerate(np.array_split(order, files)):
        pq.write_table(table.take(rows), folder / f"{number:05}.parquet")


def _scan(spark: Any, path: Path) -> None:
    spark.read.parquet(str(path)).groupBy().sum(*COLUMNS).collect()


def _idle(spark: Any, path: Path) -> None:
    def nothing(batches: Iterator[Any]) -> Iterator[Any]:
        for _ in batches:
            pass
        yield from ()

    spark.read.parquet(str(path)).mapInArrow(nothing, "n long").collect()


def _lagged_sums(spark: Any, path: Path) -> None:
    """The 35 moments of degree up to 4 in (y, its lag, the lag of u)."""
    from pyspark.sql import Window
    from pyspark.sql import functions as sql

    window = Window.partitionBy("subject").orderBy("time")
    lags = [sql.lag(name).over(window).alias(f"last_{name}") for name in ("y", "u", "time")]
    rows = spark.read.parquet(str(path)).select("time", "y", *lags).where("time = last_time + 1")
    factors = [sql.lit(1.0), *map(sql.col, ("y", "last_y", "last_u"))]
    rows.agg(
        *(sql.sum(reduce(mul, m)) for m in combinations_with_replacement(factors, 4))
    ).collect()
