"""What the benchmarks share: their data, their session and their clock."""

from __future__ import annotations

import shutil
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

import sar_spark
from benchmarks.table import Line
from sar_spark import simulation

ROOT = Path(__file__).resolve().parents[2]
TREE = Path(sar_spark.__file__).resolve().parents[1]  # whose package is measured
ROWS = 4 * 10**7
SAMPLES = 10**5  # of a subject
COLUMNS = ["subject", "time", "y", "u"]
PIECES_PER_FILE = 5


class Figure(NamedTuple):
    what: str
    value: float
    unit: str = "s"


# The figures of one call after another. Between calls, the other tree has the machine.
Turns = Iterator[list[Figure]]


def local_session() -> Any:
    from pyspark.sql import SparkSession

    spark = (
        SparkSession.builder.master("local[2]")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.memory", "2g")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .getOrCreate()
    )
    spark.sparkContext.setLogLevel("ERROR")
    return spark


@dataclass
class Bench:
    data: Path
    scratch: Path
    scale: float
    turns: int = 1  # a factor on the rounds of a comparison

    @cached_property
    def spark(self) -> Any:
        spark = local_session()
        task = spark.sparkContext.parallelize([0], 1).map(lambda _: sar_spark.__file__)
        if not Path(loaded := task.first()).resolve().is_relative_to(TREE / "sar_spark"):
            raise SystemExit(f"Spark's workers load {loaded}, and not the package in {TREE}.")
        return spark

    def timed(self, what: str, work: Callable[[], Any], rounds: int, warm_ups: int = 1) -> Turns:
        return self.measured(lambda: [Figure(what, once(work))], rounds, warm_ups)

    def measured(
        self, measure: Callable[[], list[Figure]], rounds: int, warm_ups: int = 1
    ) -> Turns:
        for turn in range(warm_ups + rounds * self.turns):
            figures = measure()
            yield figures if turn >= warm_ups else []

    def scaled(self, count: int) -> int:
        return max(2, round(count * self.scale))

    def folder(self, name: str, fill: Callable[[Path], Any]) -> Path:
        """A folder of data, which is filled unless an earlier run did that."""
        folder, draft = self.data / f"{name}-{self.scale:g}", self.data / "draft"
        if not folder.exists():
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            fill(draft)
            draft.rename(folder)
        return folder

    def simulated(self, name: str, **scenario: Any) -> Path:
        """A file of data, in a folder of its own."""

        def fill(folder: Path) -> None:
            sar_spark.simulate(output=folder / name, **scenario)

        return self.folder(Path(name).stem, fill) / name

    def cohort(self, times: int = 1) -> Path:
        """The paper's system, sorted by subject and time."""
        scenario = simulation.Scenario(samples=SAMPLES, subjects=times * self.subjects)
        return self.folder(f"cohort{times}", lambda folder: write_parquet(scenario, folder))

    @property
    def subjects(self) -> int:
        return self.scaled(ROWS // SAMPLES)


def write_parquet(scenario: simulation.Scenario, folder: Path) -> None:
    """With PyArrow's default settings, and five million rows in a file."""
    scenario = replace(scenario, piece_rows=10**6)
    pieces = range(simulation.pieces(scenario))

    def write(first: int) -> None:
        chosen = pieces[first : first + PIECES_PER_FILE]
        table = pa.Table.from_batches(simulation.generate(scenario, piece) for piece in chosen)
        if "subject" not in table.column_names:
            table = table.append_column("subject", pa.repeat(0, len(table)))
        pq.write_table(table.select(COLUMNS), folder / f"{first:05}.parquet")

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write, pieces[::PIECES_PER_FILE]))


def once(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def medians(*works: Callable[[], Any], rounds: int = 3, warm_ups: int = 1) -> list[float]:
    """The works take turns, so that a drift of the machine's speed meets them all alike."""
    times = [[once(work) for work in works] for _ in range(warm_ups + rounds)]
    return [statistics.median(column) for column in zip(*times[warm_ups:], strict=True)]


def ratio(what: str, ours: float, theirs: float, most: float | None, unit: str = "s") -> Line:
    def shown(value: float) -> str:
        return f"1/{1 / value:.4g}" if most and most < 0.5 and value < 1 else f"{value:.3g} ×"

    value = ours / theirs
    both = ", ".join(f"{float(f'{side:.3g}'):,g} {unit}" for side in (ours, theirs))
    measured = shown(1 / float(f"{1 / value:.3g}")) + f" ({both})"
    return what, measured, shown(most) if most else "", most and value <= most
