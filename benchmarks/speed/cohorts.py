"""Fitting each subject, and the cost of a night."""

from __future__ import annotations

import shutil
import statistics
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sar_spark
from benchmarks.speed.bench import COLUMNS, Bench, medians, once, ratio
from benchmarks.speed.peers import absent, markov_regression
from benchmarks.table import Line

DAY = 1440


def subjects(bench: Bench) -> Iterator[Line]:
    if not find_spec("statsmodels"):
        yield absent("statsmodels")
        return
    count, file = bench.scaled(200), bench.scratch / "people.parquet"
    people = {"variation": 0.15, "stay": 0.95, "process_variance": 0.2, "noise_variance": 0.1}
    sar_spark.simulate(subjects=count, samples=7 * DAY, output=file, **people)
    rows = bench.spark.read.parquet(str(file)).select(COLUMNS)
    run = partial(sar_spark.identify, file, per_subject=True, engine="spark")
    ours, estimated = medians(partial(run, noise_variance=0), run, rounds=1)
    found: list[Any] = []
    _peer(rows.where("subject < 2"))
    peer = once(lambda: found.append(_peer(rows)))
    what = f"`--per-subject` on {count} weeks of minutes, against statsmodels in `applyInPandas`"
    yield ratio(f"{what}, with its model (`--noise-variance 0`)", ours, peer, 1 / 10)
    yield ratio("The same, with the measurement noise estimated too", estimated, peer, 1 / 10)
    own = run(noise_variance=0).subjects["log_likelihood"][::2].to_numpy()
    share = np.mean(~(found[0].sort_values("subject")["fit"].to_numpy() > own + 0.1) & (own == own))
    what = "Subjects whose likelihood, with no noise, is within 0.1 of that peer's or higher"
    yield what, f"{share:.1%}", "95%", share >= 0.95


def _peer(rows: Any) -> pd.DataFrame:
    def fit(person: pd.DataFrame) -> pd.DataFrame:
        person = person.sort_values("time")
        result = markov_regression(person["y"].to_numpy(), person["u"].to_numpy())
        return pd.DataFrame({"subject": person["subject"][:1], "fit": result.llf})

    # Spark would otherwise merge so small a shuffle into one task.
    grouped = rows.repartition(8, "subject").groupBy("subject")
    return grouped.applyInPandas(fit, "subject long, fit double").toPandas()


def nights(bench: Bench) -> Iterator[Line]:
    days = bench.folder("days", partial(_write_days, bench.scaled(200)))
    bench.spark  # noqa: B018  (the runs below find it active)
    for method in ("algebraic", "auto"):
        state, kept = bench.scratch / "state", bench.scratch / "kept"
        run = partial(sar_spark.identify, method=method, engine="spark", state=state)
        files = sorted(days.iterdir())
        for night in range(1, 30):
            run(files[:night])
            if night in (1, 29):
                shutil.copytree(state, kept / str(night + 1))
        times: dict[int, list[float]] = {2: [], 30: []}
        for night in [*times] * 5:
            shutil.rmtree(state)
            shutil.copytree(kept / str(night), state)
            times[night].append(once(partial(run, files[:night], output=bench.scratch / "model")))
        shutil.rmtree(state)
        shutil.rmtree(kept)
        last, second = statistics.median(times[30]), statistics.median(times[2])
        yield ratio(f"The thirtieth night with `{method}`, against the second", last, second, 1.5)


def _write_days(people: int, folder: Path) -> None:
    rows = sar_spark.simulate(subjects=people, samples=30 * DAY, stay=0.98, process_variance=0.2)
    for day, part in rows[COLUMNS].groupby(rows["time"] // DAY):
        part.to_parquet(folder / f"{day:02}.parquet", index=False)
