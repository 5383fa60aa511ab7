"""People who differ: pooling, comparing groups, clustered errors and the nightly updates."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.likelihood import (
    DATA,
    PAPER,
    Z95,
    Figure,
    at_least,
    at_most,
    between,
    coefficients,
    simulate,
)
from benchmarks.accuracy.recordings import (
    COUNTS,
    HEART,
    HEART_TERMS,
    HOURLY,
    HOURLY_TERMS,
    beside,
    first_three_quarters,
    identify,
)
from sar_spark.model.arrays import Floats
from sar_spark.pipeline.nightly.run import STORED_WINDOWS

COHORTS, SPREAD = 100, 0.1
PROCESS, NOISE, STAY = 0.2, 0.1, 0.95
OWN = ["a1", "c_u_1"]


def cohort(
    seed: int, people: int, samples: int, spread: Sequence[float] = (0.0, SPREAD)
) -> tuple[pd.DataFrame, Floats]:
    """Around the paper's system, by a loop of its own; and each one's (modes, a and c)."""
    rng = np.random.default_rng(seed)
    truth = PAPER + rng.normal(size=(people, 2, 2)) * spread
    u, x = rng.normal(size=(people, samples)), np.zeros((people, samples))
    mode, everyone = rng.integers(0, 2, people), np.arange(people)
    for k in range(1, samples):
        mode = np.where(rng.random(people) < STAY, mode, 1 - mode)
        a, c = truth[everyone, mode].T
        x[:, k] = a * x[:, k - 1] + c * u[:, k - 1] + PROCESS**0.5 * rng.normal(size=people)
    columns = {
        "subject": everyone.repeat(samples),
        "time": np.tile(np.arange(samples), people),
        "y": (x + NOISE**0.5 * rng.normal(size=x.shape)).ravel(),
        "u": u.ravel(),
    }
    return pd.DataFrame(columns), truth


def personal(model: Any, prefix: str = "", names: Sequence[str] = OWN) -> Floats:
    """(people, modes, names)."""
    table = model.subjects[[prefix + name for name in names]]
    return np.asarray(table.to_numpy().reshape(-1, len(model.modes), len(names)))


def short_recordings() -> Iterator[Figure]:
    """60 people with 150 samples each, who differ by 0.1 in c."""
    squares, spreads, means, own, p_values, families = [], [], [], [], [], []
    for seed in range(COHORTS):
        rows, truth = cohort(seed, 60, 150)
        pooled, apart = identify(rows, pool=True), identify(rows, per_subject=True)
        assert pooled.population is not None
        errors = personal(pooled) - truth
        fitted = ~np.isnan(personal(apart)[:, 0, 0])
        squares.append([(e[fitted, :, 1] ** 2).mean() for e in (errors, personal(apart) - truth)])
        own.append((np.abs(errors) <= Z95 * personal(pooled, "stderr_"))[..., 1].mean())
        modes = pooled.population.modes
        spreads.append(coefficients([mode.between for mode in modes]) - [0.0, SPREAD])
        misses = (coefficients(modes) - PAPER) / coefficients([mode.stderr for mode in modes])
        means.append(np.abs(misses) <= Z95)
        found = identify(rows.assign(arm=rows["subject"] % 2), compare="arm").comparison or []
        p_values += [difference["p_value"] for difference in found]
        families.append(min(difference["p_adjusted"] for difference in found) < 0.05)
    ours, theirs = np.sqrt(np.mean(squares, axis=0))
    figure = at_most(
        "60 × 150: personal error in c, against `--per-subject`", ours / theirs, 0.85, ".2f"
    )
    yield beside(figure, {"pooled": ours, "apart": theirs}, ".3f")
    misses = np.abs(spreads)
    figure = at_most(
        "60 × 150: mean error of `between`, worst coefficient",
        misses.mean(axis=0).max(),
        0.05,
        ".3f",
    )
    yield beside(figure, {"share within 0.05": (misses <= 0.05).mean()}, ".3f")
    yield between("60 × 150: coverage of the population's mean", np.mean(means), 0.91, 0.98)
    yield between("60 × 150: coverage of personal intervals", np.mean(own), 0.91, 0.98)
    false = np.mean(np.array(p_values) < 0.05)
    yield between("60 × 150: false findings of `--compare` at 5%", false, 0.02, 0.08)
    yield at_most(
        "60 × 150: trials with any false finding, adjusted", np.mean(families), 0.08, ".0%"
    )


def one_model_for_all() -> Iterator[Figure]:
    """30 people with 700 samples each, who differ by 0.1 in a and 0.15 in c."""
    covered = []
    for seed in range(2 * COHORTS):
        modes = identify(cohort(seed, 30, 700, (0.1, 0.15))[0]).modes
        errors = coefficients([mode.stderr for mode in modes])
        covered.append(np.abs(coefficients(modes) - PAPER) <= Z95 * errors)
    figure = at_least("30 × 700: coverage of the one model for all", np.mean(covered), 0.88)
    yield beside(figure, {"worst coefficient": np.mean(covered, axis=0).min()}, ".1%")


def real_people() -> Iterator[Figure]:
    """On each person's last quarter."""
    files = {
        "Hourly steps": ("hourlySteps_merged.csv", HOURLY | HOURLY_TERMS, 580.0, ".1f"),
        "Heart rate": ("steps_hr_minute.csv.gz", HEART | HEART_TERMS, 4.45, ".3f"),
    }
    for title, (name, options, most, form) in files.items() if DATA.is_dir() else ():
        rows = pd.read_csv(DATA / "fitabase" / name)
        early, rmse = first_three_quarters(rows, options["subject"]), {}
        for kind in "pool", "per_subject":
            model = identify(rows[early], **options, **{kind: True})
            for key, own in (kind, True), ("one model", False):
                scores = sar_spark.score(model, rows[~early], per_subject=own, engine="local")
                rmse[key] = scores["rmse"]
        rivals = {"one model": rmse["one model"], "`--per-subject`": rmse["per_subject"]}
        yield beside(
            at_most(f"{title}: RMSE with `--pool`", rmse["pool"], most, form), rivals, form
        )


def arms_drawn_by_lot() -> Iterator[Figure]:
    """Forty real people, who are put into two arms again and again."""
    if not DATA.is_dir():
        return
    rows = pd.read_csv(DATA / "nhanes_218_long.csv.gz").query("wear == 1 and day == 1")
    people, rng = rows["seqn"].unique()[:40], np.random.default_rng(0)
    rows, p_values = rows[rows["seqn"].isin(people)], []
    options = COUNTS | {
        "modes": 2,
        "na": 1,
        "family": "hurdle",
        "subject": "seqn",
        "time": "minute",
    }
    for _ in range(COHORTS):
        arms = rows["seqn"].map(dict(zip(people, rng.permutation(40) % 2, strict=True)))
        found = identify(rows.assign(arm=arms), compare="arm", **options).comparison or []
        p_values += [difference["p_value"] for difference in found]
    false = np.mean(np.array(p_values) < 0.05)
    yield between("NHANES in arms by lot: false findings of `--compare` at 5%", false, 0.02, 0.08)


def after_nights(
    title: str, days: Sequence[pd.DataFrame], kept: int | None = None, **options: Any
) -> Iterator[Figure]:
    """How far the last night's coefficients are from those of one run over all the files.

    Each file is archived once it has been `kept` for so many nights.
    """
    for kind in "per_subject", "pool":
        with tempfile.TemporaryDirectory() as folder:
            data, given = Path(folder, "days"), options | {kind: True, "engine": "local"}
            data.mkdir()
            (archive := Path(folder, "archive")).mkdir()
            for number, day in enumerate(days):
                day.to_parquet(data / f"{number:02}.parquet", index=False)
                for old in sorted(data.iterdir())[:-kept] if kept else ():
                    old.rename(archive / old.name)
                model = as_given.identify(data, state=str(Path(folder, "state")), **given)
            full = as_given.identify([data, archive] if kept else data, **given)
        names = list(full.to_pandas()["term"].unique())
        apart = np.abs(personal(model, "", names) - personal(full, "", names))
        apart /= personal(full, "stderr_", names)
        flag = f"`--{kind.replace('_', '-')}`"
        what = f"{title}, {flag}: coefficients within half a standard error of a full run"
        yield at_least(what, np.mean(apart[~np.isnan(apart)] <= 0.5), 0.9)
    if full.data.windows <= STORED_WINDOWS:  # then the state has every row
        return
    ours, theirs = model.to_pandas(), full.to_pandas()
    farthest = (np.abs(ours["estimate"] - theirs["estimate"]) / theirs["stderr"]).max()
    yield at_most(
        f"{title}, the model of all: standard errors from a full run", farthest, 0.5, ".3f"
    )


def simulated_nights() -> Iterator[Figure]:
    people = {"variation": 0.15, "stay": STAY, "process_variance": PROCESS, "noise_variance": NOISE}
    for title, samples in ("30 nights of minutes", 1440), ("30 nights of quarter hours", 96):
        rows = simulate(subjects=40, samples=30 * samples, **people)[["subject", "time", "y", "u"]]
        yield from after_nights(title, [day for _, day in rows.groupby(rows["time"] // samples)])


def real_nights() -> Iterator[Figure]:
    if DATA.is_dir():
        rows = pd.read_csv(DATA / "fitabase" / "steps_hr_minute.csv.gz", parse_dates=["time"])
        days = [day for _, day in rows.groupby(rows["time"].dt.date)]
        options = HEART | {"modes": 2, "nc": 2, "delay": 0}
        yield from after_nights(f"{len(days)} nights of heart rate", days, **options)
        yield from after_nights("The same, each archived after a week", days, 7, **options)


CHECKS: list[Callable[[], Iterator[Figure]]] = [
    short_recordings,
    one_model_for_all,
    real_people,
    arms_drawn_by_lot,
    simulated_nights,
    real_nights,
]
