"""Fitting each subject, and the cost of a night."""

from __future__ import annotations

import shutil
import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sar_spark
from benchmarks import as_given
from benchmarks.speed.bench import COLUMNS, Bench, Figure, Turns, medians, once, ratio
from benchmarks.speed.peers import absent, markov_regression
from benchmarks.table import Line

DAY = 1440
METHODS = "algebraic", "auto"
SECOND, THIRD, LAST = 2, 3, 30  # the nights that are timed
PEOPLE = {"variation": 0.15, "stay": 0.95, "process_variance": 0.2, "noise_variance": 0.1}


def subjects(bench: Bench) -> Iterator[Line]:
    if not find_spec("statsmodels"):
        yield absent("statsmodels")
        return
    count, file = _people(bench)
    rows = bench.spark.read.parquet(str(file)).select(COLUMNS)
    run = partial(_per_subject, file)
    ours, estimated = medians(partial(run, noise_variance=0), run)
    found: list[Any] = []
    _peer(rows.where("subject < 2"))
    peer = once(lambda: found.append(_peer(rows)))
    what = f"`--per-subject` on {count} weeks of minutes, against statsmodels in `applyInPandas`"
    yield ratio(f"{what}, with its model (`--noise-variance 0`)", ours, peer, 1 / 10)
    yield ratio("The same, with the measurement noise estimated too", estimated, peer, 1 / 20)
    own = run(noise_variance=0).subjects["log_likelihood"][::2].to_numpy()
    share = np.mean(~(found[0].sort_values("subject")["fit"].to_numpy() > own + 0.1) & (own == own))
    what = "Subjects whose likelihood, with no noise, is within 0.1 of that peer's or higher"
    yield what, f"{share:.1%}", "95%", share >= 0.95


def subject_turns(bench: Bench) -> Turns:
    count, file = _people(bench)
    bench.spark  # noqa: B018  (the runs below find it active)
    what, run = f"`--per-subject` on {count} weeks of minutes", partial(_per_subject, file)
    yield from bench.timed(f"{what}, `--noise-variance 0`", partial(run, noise_variance=0), 3)
    yield from bench.timed("The same, with the measurement noise estimated too", run, 3)


def pooling(bench: Bench) -> Iterator[Line]:
    (count, file), (many, larger) = _people(bench), _people(bench, 10)
    bench.spark  # noqa: B018  (the runs below find it active)
    pooled, apart = medians(partial(_per_subject, file, pool=True), partial(_per_subject, file))
    yield ratio(f"`--pool` on {count} weeks of minutes, against `--per-subject`", pooled, apart, 2)
    tenfold = once(partial(_per_subject, larger, pool=True))
    yield ratio(f"`--pool` on {many:,} of them, against {count}", tenfold, pooled, 11)


def _people(bench: Bench, times: int = 1) -> tuple[int, Path]:
    count, name = times * bench.scaled(200), f"people{times if times > 1 else ''}.parquet"
    return count, bench.simulated(name, subjects=count, samples=7 * DAY, **PEOPLE)


def _per_subject(file: Path, **options: Any) -> Any:
    return as_given.identify(file, per_subject=True, engine="spark", **options)


def _peer(rows: Any) -> pd.DataFrame:
    def fit(person: pd.DataFrame) -> pd.DataFrame:
        person = person.sort_values("time")
        result = markov_regression(person["y"].to_numpy(), person["u"].to_numpy())
        return pd.DataFrame({"subject": person["subject"][:1], "fit": result.llf})

    # Spark would otherwise merge so small a shuffle into one task.
    grouped = rows.repartition(8, "subject").groupBy("subject")
    return grouped.applyInPandas(fit, "subject long, fit double").toPandas()


def nights(bench: Bench) -> Iterator[Line]:
    for method in METHODS:
        times = _Schedule(bench, method).last_against(SECOND)
        yield ratio(f"The thirtieth night with `{method}`, against the second", *times, 1.5)


def nights_of_people(bench: Bench) -> Iterator[Line]:
    for name, flag in ("per_subject", "--per-subject"), ("pool", "--pool"):
        times = _Schedule(bench, "auto", **{name: True}).last_against(THIRD)
        yield ratio(f"The thirtieth night with `{flag}`, against the third", *times, 1.5)


def night_turns(bench: Bench) -> Turns:
    for method in METHODS:
        schedule = _Schedule(bench, method)
        for night in range(1, LAST):
            schedule.advance(night)
            yield []
        for night in (SECOND, LAST):
            yield from bench.measured(partial(schedule.figures, night), 12)


class _Schedule:
    def __init__(self, bench: Bench, method: str, **options: bool) -> None:
        system = PEOPLE if options else {"stay": 0.98, "process_variance": 0.2}
        writing = partial(_write_days, bench.scaled(200), system)
        self.files = sorted(bench.folder("own-days" if options else "days", writing).iterdir())
        self.method, self.folder = method, Path(tempfile.mkdtemp(dir=bench.scratch))
        self.state = self.folder / "state"
        given = {"method": method, "engine": "spark", "state": self.state, **options}
        self.run = partial(as_given.identify, **given)
        bench.spark  # noqa: B018  (the runs find it active)

    def advance(self, night: int) -> None:
        self.run(self.files[:night])
        if night + 1 in (SECOND, THIRD, LAST):
            shutil.copytree(self.state, self.folder / f"before-{night + 1}")

    def last_against(self, early: int) -> tuple[float, float]:
        for night in range(1, LAST):
            self.advance(night)
        turns = [(self.repeat(LAST), self.repeat(early)) for _ in range(5)]
        last, other = map(statistics.median, zip(*turns, strict=True))
        return last, other

    def repeat(self, night: int) -> float:
        """The seconds that it takes from the state of the night before."""
        shutil.rmtree(self.state)
        shutil.copytree(self.folder / f"before-{night}", self.state)
        return once(partial(self.run, self.files[:night], output=self.folder / "model"))

    def figures(self, night: int) -> list[Figure]:
        return [Figure(f"Night {night} with `{self.method}`", self.repeat(night))]


def _write_days(people: int, system: dict[str, Any], folder: Path) -> None:
    rows = sar_spark.simulate(subjects=people, samples=LAST * DAY, **system)
    for day, part in rows[COLUMNS].groupby(rows["time"] // DAY):
        part.to_parquet(folder / f"{day:02}.parquet", index=False)
