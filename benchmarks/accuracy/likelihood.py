"""The accuracy of the likelihood, and of selection, decoding, forecasts and per-subject fits.

Each check yields (what, measured, target, met). Those on real recordings yield nothing without
../shared/data beside the checkout.
"""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sar_spark
from benchmarks import as_given
from sar_spark.model.arrays import Floats
from sar_spark.outputs.model import Model, as_model
from sar_spark.store.model_file import from_document

Figure = tuple[str, str, str, bool | None]

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
PAPER = np.array([[0.3, 1.0], [-0.5, -1.0]])
SEEDS = range(5)
MESSAGES = ["move_more", "sit_less", "quote"]
Z95 = 1.959964

NHANES: dict[str, Any] = {
    "y": "counts",
    "subject": "seqn,day",
    "time": "minute",
    "non_wear": 60,
    "transform": "log1p",
    "intercept": True,
}
AMPLE_WEAR = 600  # minutes in a day, the usual rule for a valid one


def simulate(model: Model | None = None, **options: Any) -> pd.DataFrame:
    return sar_spark.simulate(model, engine="local", **options)


def fit(rows: pd.DataFrame, **options: Any) -> Model:
    return as_given.fit(rows["y"].to_numpy(), rows["u"].to_numpy(), **options)


def written(
    modes: Sequence[tuple[list[float], list[float]]], noise: float, process: float, stay: float
) -> Model:
    """A model from each mode's a and c."""
    count = len(modes)
    transition = np.where(np.eye(count, dtype=bool), stay, (1 - stay) / max(count - 1, 1))
    listed = [{"a": a, "c": {"u": c}, "process_variance": process} for a, c in modes]
    return by_hand(modes=listed, noise={"variance": noise}, transition=transition)


def by_hand(**document: Any) -> Model:
    """A model from the keys of `model.json`."""
    return as_model(from_document(document, "the benchmark's model"))


def paper(noise: float, process: float = 0.0, stay: float = 0.5) -> Model:
    return written([([a], [c]) for a, c in PAPER], noise, process, stay)


def coefficients(parts: Sequence[Any]) -> Floats:
    """Of modes or of their standard errors, without the intercept."""
    return np.array([np.concatenate([part.a, *part.c.values()]) for part in parts])


def error(model: Model) -> float:
    return float(np.abs(coefficients(model.modes) - PAPER).max())


def at_most(what: str, value: Any, limit: float, form: str = ".4f") -> Figure:
    return what, f"{value:{form}}", f"≤ {limit:{form}}", bool(value <= limit)


def at_least(what: str, value: Any, limit: float, form: str = ".1%") -> Figure:
    return what, f"{value:{form}}", f"≥ {limit:{form}}", bool(value >= limit)


def between(what: str, shares: Any, low: float, high: float) -> Figure:
    least, most = np.min(shares), np.max(shares)
    measured = f"{least:.1%}" if least == most else f"{least:.1%} to {most:.1%}"
    return what, measured, f"{low:.0%} to {high:.0%}", bool(low <= least and most <= high)


def peer_fit(y: Floats, exog: Floats, **options: Any) -> Any:
    """statsmodels' MarkovRegression of y[k] on exog[k - 1], from its default start."""
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return MarkovRegression(y[1:], 2, exog=exog[:-1], **options).fit(cov_type="none")


def default_method() -> Iterator[Figure]:
    """The paper's system at N = 10⁶, the median of 5 seeds."""
    for noise, limit in (0.1, 0.001), (2.0, 0.006):
        models = [fit(simulate(noise_variance=noise, seed=seed)) for seed in SEEDS]
        what = f"Default method, noise variance {noise:g}"
        yield at_most(f"{what}: error", np.median([error(model) for model in models]), limit)
        trusted = sum(model.verdict.status == "ok" for model in models)
        yield at_least(f"{what}: seeds with the verdict ok", trusted, len(SEEDS), "d")


def both_noises() -> Iterator[Figure]:
    """Stay probability 0.98 and noise variance 0.5 at N = 10⁶, the median of 5 seeds."""
    for process in 0.2, 1.0:
        truth, misses = paper(0.5, process, 0.98), []
        for seed in SEEDS:
            model = fit(simulate(truth, seed=seed))
            variances = np.array([mode.process_variance for mode in model.modes])
            transitions = np.asarray(model.transition) - np.asarray(truth.transition)
            noises = abs(model.noise.variance / 0.5 - 1), np.abs(variances / process - 1).max()
            misses.append([error(model), *noises, np.abs(transitions).max()])
        what, median = f"Process variance {process:g}", np.median(misses, axis=0)
        yield at_most(f"{what}: error", median[0], 0.006)
        yield at_most(f"{what}: noise variance off by", median[1], 0.03, ".1%")
        yield at_most(f"{what}: process variances off by", median[2], 0.03, ".1%")
        yield at_most(f"{what}: transitions off by", median[3], 0.005)


def beside_statsmodels() -> Iterator[Figure]:
    """The same systems at N = 50,000, one seed."""
    for process in 0.2, 1.0:
        rows = simulate(paper(0.5, process, 0.98), samples=50_000)
        y, lags = rows["y"].to_numpy(), rows[["y", "u"]].to_numpy()
        result = peer_fit(y, lags, trend="n", switching_variance=True)
        theirs = np.array([result.params[result.model.parameters[j, "exog"]] for j in range(2)])
        theirs, model = theirs[np.argsort(-theirs[:, 0])], fit(rows)
        ours, peer_error = coefficients(model.modes), np.abs(theirs - PAPER).max()
        yield (
            f"Process variance {process:g}, N = 50,000: error beside MarkovRegression's",
            f"{error(model):.4f}, a = ({ours[0, 0]:.3f}, {ours[1, 0]:.3f})",
            f"< {peer_error:.4f}, a = ({theirs[0, 0]:.3f}, {theirs[1, 0]:.3f})",
            bool(error(model) < peer_error),
        )


def interval_coverage() -> Iterator[Figure]:
    """200 seeds at N = 20,000, over all four coefficients."""
    cases = [
        ("the paper's system", paper(0.5), "gaussian"),
        ("both noises", paper(0.5, 0.2, 0.98), "gaussian"),
        ("both noises, Laplace", paper(0.5, 0.2, 0.98), "laplace"),
    ]
    for name, truth, noise in cases:
        covered = []
        for seed in range(200):
            modes = fit(simulate(truth, samples=20_000, seed=seed, noise=noise)).modes
            errors = coefficients([mode.stderr for mode in modes])
            covered.append(np.abs(coefficients(modes) - PAPER) <= Z95 * errors)
        yield between(f"95% intervals of the likelihood, {name}", np.mean(covered), 0.91, 0.98)


def selection() -> Iterator[Figure]:
    """--select --modes 3 --na 3 --nc 3 on 10 seeds at N = 10⁶."""
    systems = [
        written([([0.6, -0.3], [1.0])], 0.5, 0.2, 1.0),
        paper(0.5),
        written(
            [([0.8, -0.3], [1, 0.5]), ([0.2, 0.3], [-1, 0.4]), ([-0.6, -0.2], [0.5, -0.8])],
            *(0.3, 0.1, 0.95),
        ),
    ]

    def shape(model: Model) -> tuple[int, int, int]:
        return len(model.modes), len(model.modes[0].a), len(model.modes[0].c["u"])

    for truth in systems:
        found = [
            shape(fit(simulate(truth, seed=seed), select=True, modes=3, na=3, nc=3))
            for seed in range(10)
        ]
        what = f"Seeds of 10 in which --select finds (modes, na, nc) = {shape(truth)}"
        yield at_least(what, found.count(shape(truth)), 9, "d")


def exact_filter() -> Iterator[Figure]:
    """Without measurement noise the filter is exact: 10 windows have 1,024 paths."""
    truth = paper(0.0, 0.7, 0.8)
    rows = simulate(truth, samples=11)
    residuals = rows["y"].to_numpy()[1:, None] - rows[["y", "u"]].to_numpy()[:-1] @ PAPER.T
    density = np.exp(-(residuals**2) / (2 * 0.7)) / np.sqrt(2 * np.pi * 0.7)
    paths = np.array(list(product(range(2), repeat=10)))
    weights = 0.5 * np.asarray(truth.transition)[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    weights *= density[np.arange(10), paths].prod(axis=1)
    log_likelihood = 10 * sar_spark.score(truth, rows, engine="local")["log_score"]
    chances = sar_spark.decode(truth, rows, engine="local")["p1"].to_numpy()
    gaps = log_likelihood - np.log(weights.sum()), *(chances - weights @ paths / weights.sum())
    what = "Log-likelihood and mode probabilities against enumeration: largest difference"
    yield at_most(what, np.abs(gaps).max(), 1e-9, ".0e")


def decoding() -> Iterator[Figure]:
    """Fitted on 10⁶ samples and applied to as many new ones."""
    for name, truth in ("the paper's system", paper(0.5)), ("both noises", paper(0.5, 0.2, 0.98)):
        model, rows = fit(simulate(truth)), simulate(truth, seed=1)
        own, best = (
            np.mean(sar_spark.decode(m, rows, engine="local")["mode"] == rows["mode"].values[1:])
            for m in (model, truth)
        )
        yield (
            f"Modes decoded correctly, {name}",
            f"{own:.2%}",
            f"within 1 point of {best:.2%}, by the true parameters",
            bool(abs(own - best) <= 0.01),
        )


def forecast_coverage() -> Iterator[Figure]:
    """Fitted on 10⁶ samples; 10 steps ahead for 10,000 new series of 100. A range over steps."""
    for name, truth in ("the paper's system", paper(0.5)), ("both noises", paper(0.5, 0.2, 0.98)):
        model, rows = fit(simulate(truth)), simulate(truth, subjects=10_000, samples=110, seed=1)
        past = rows["time"] < 100
        cases = {"given": rows.assign(y=rows["y"].where(past)), "unknown": rows[past]}
        for inputs, given in cases.items():
            ahead = sar_spark.forecast(model, given, steps=10, engine="local")
            ahead = ahead.merge(rows[["subject", "time", "y"]], on=["subject", "time"])
            inside = ahead["y"].between(ahead["lower"], ahead["upper"])
            what = f"90% forecast intervals, {name}, future inputs {inputs}"
            yield between(what, inside.groupby(ahead["step"]).mean(), 0.87, 0.93)


def stata() -> Iterator[Figure]:
    """Stata's published `mswitch dr` fit of the federal funds rate, as statsmodels quotes it."""
    if not DATA.is_dir():
        return
    options: dict[str, Any] = {"intercept": True, "noise_variance": 0, "shared_variance": True}
    model = as_given.identify(DATA / "fedfunds.csv", y="fedfunds", engine="local", **options)
    found = np.array([[mode.intercept, mode.a[0]] for mode in model.modes])
    miss = np.abs(found - [[-0.0989, 1.0612], [0.7245, 0.7631]]).max()
    yield at_most("fedfunds: coefficients off Stata's by", miss, 0.005, ".5f")
    miss = abs((model.log_likelihood or np.inf) + 264.7107)
    yield at_most("fedfunds: log-likelihood off Stata's by", miss, 0.01, ".5f")


def hopeless_data() -> Iterator[Figure]:
    """10 seeds at N = 20,000. An error other than InputError ends the check."""

    def is_flagged(rows: pd.DataFrame, modes: int) -> bool:
        try:
            model = fit(rows, modes=modes)
        except sar_spark.InputError:
            return True
        return model.verdict.status != "ok" and bool(np.isfinite(coefficients(model.modes)).all())

    cases = {
        "white noise": (written([([0.0], [0.0])], 1.0, 0.0, 1.0), {}, 2),
        "a constant input": (paper(0.5), {"u": 1.0}, 2),
        "three modes asked of one": (written([([0.5], [1.0])], 0.5, 0.2, 1.0), {}, 3),
    }
    for name, (truth, columns, modes) in cases.items():
        data = (simulate(truth, samples=20_000, seed=seed).assign(**columns) for seed in range(10))
        flagged = sum(is_flagged(rows, modes) for rows in data)
        yield at_least(f"Seeds of 10 refused or not ok: {name}", flagged, 10, "d")
    rows = simulate()
    same = fit(rows) == fit(rows)
    yield "Two runs on 10⁶ samples", "equal" if same else "different", "equal", same


def nhanes_subjects() -> Iterator[Figure]:
    if not DATA.is_dir():
        return
    path = DATA / "nhanes_218_long.csv.gz"
    subjects = as_given.identify(path, per_subject=True, engine="local", **NHANES).subjects
    assert subjects is not None
    series = subjects[subjects["mode"] == 0]
    counts = ", ".join(f"{n:,} {status}" for status, n in series["status"].value_counts().items())
    yield "NHANES: series with a row", f"{len(series):,} ({counts})", "1,526", len(series) == 1526
    ample = series[series["windows"] >= AMPLE_WEAR]
    failed = float((ample["status"] != "ok").mean())
    what = f"NHANES: failed fits among the {len(ample):,} series with {AMPLE_WEAR} windows or more"
    yield what, f"{failed:.2%}", "< 1%", failed < 0.01


def worn_stretches(count: int) -> pd.DataFrame:
    """The first NHANES days with one unbroken stretch of ample wear, since the peer has no gaps."""
    rows = pd.read_csv(DATA / "nhanes_218_long.csv.gz")
    rows["subject"] = (rows["wear"].diff().ne(0) | rows["minute"].eq(0)).cumsum()
    rows = rows[rows["wear"].eq(1)]
    rows = rows[rows.groupby("subject")["minute"].transform("size") > AMPLE_WEAR]
    rows = rows[rows["subject"].isin(rows.groupby("seqn")["subject"].first()[:count])]
    return rows.assign(y=np.log1p(rows["counts"]), time=rows["minute"])[["subject", "time", "y"]]


def peer_maximum(rows: pd.DataFrame, shared: bool) -> tuple[float, bool]:
    """The peer's log-likelihood, -inf if its fit fails, and whether a variance fell to zero."""
    lags = rows.drop(columns=["subject", "time"]).to_numpy()
    try:
        result = peer_fit(lags[:, 0], lags, switching_variance=not shared)
    except (np.linalg.LinAlgError, RuntimeError):
        return -np.inf, False
    with np.errstate(all="ignore"):
        if not np.isfinite(result.llf):
            return -np.inf, False
    return result.llf, result.params[result.model.parameters["variance"]].min() < 1e-12


def subjects_beside_statsmodels() -> Iterator[Figure]:
    """40 subjects with --noise-variance 0 --intercept.

    With a variance per mode, repeated zeros make the likelihood unbounded. The peer then fails, or
    stops at some variance near zero with an arbitrary value, which a floored fit cannot match.
    """
    people = simulate(paper(0.0, 0.5, 0.95), subjects=40, samples=1440, variation=0.15)
    cohorts = {"simulated": people[["subject", "time", "y", "u"]]}
    if DATA.is_dir():
        cohorts["NHANES"] = worn_stretches(40)
    for (name, rows), shared in product(cohorts.items(), (True, False)):
        options: dict[str, Any] = {
            "noise_variance": 0,
            "shared_variance": shared,
            "intercept": True,
        }
        subjects = as_given.identify(rows, per_subject=True, engine="local", **options).subjects
        assert subjects is not None
        ours = dict(zip(subjects["subject"].astype(str), subjects["log_likelihood"], strict=True))
        peer = {str(label): peer_maximum(own, shared) for label, own in rows.groupby("subject")}
        level = np.array([ours[label] >= value - 0.1 for label, (value, _) in peer.items()])
        values, collapsed = (np.array(column) for column in zip(*peer.values(), strict=True))
        measured = (
            f"{level.mean():.1%} (the peer failed on {np.isinf(values).sum()} of {len(peer)})"
        )
        target, share = "≥ 95%", (level | collapsed).mean()
        if collapsed.any():
            measured += f"; {share:.1%} if its {collapsed.sum()} zero variances count as failures"
            target += ", counting them so"
        variance = "one variance" if shared else "a variance per mode"
        what = f"Subjects no more than 0.1 below statsmodels' log-likelihood: {name}, {variance}"
        yield what, measured, target, bool(share >= 0.95)


def people_who_differ() -> Iterator[Figure]:
    """200 people, a week of minutes each, around the paper's system with both noises."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "truth.csv")
        system = paper(0.5, 0.2, 0.98)
        rows = simulate(system, subjects=200, samples=10_080, variation=0.15, truth=path)
        truth = pd.read_csv(path, dtype={"subject": str})
    subjects = as_given.identify(rows, per_subject=True, engine="local").subjects
    assert subjects is not None
    found, true = (
        table.sort_values(["subject", "mode"])[["a1", "c_u_1"]].to_numpy().reshape(-1, 2, 2)
        for table in (subjects.astype({"subject": str}), truth)
    )
    straight, crossed = (np.abs(found - t).sum(axis=(1, 2)) for t in (true, true[:, ::-1]))
    yield at_least("200 people: modes that line up", np.mean(straight < crossed), 0.99)
    least = min(np.corrcoef(found[:, j, k], true[:, j, k])[0, 1] for j, k in np.ndindex(2, 2))
    yield at_least(
        "200 people: least correlation of a coefficient with its truth", least, 0.95, ".3f"
    )


def message_study() -> Iterator[Figure]:
    """--mode-by weekend, 5 lags of y and of three messages; 40 studies of 20 people for 2 weeks."""
    shape = np.array([0.4, 1.0, 0.7, 0.4, 0.2])
    days = [
        ([0.5, 0.15, 0.08, 0.04, 0.03], (0.9, 0.4, 0.1), 0.6),
        ([0.4, 0.2, 0.05, 0.05, -0.03], (0.4, 0.6, -0.1), 0.8),
    ]
    modes = [
        {
            "a": a,
            "c": dict(zip(MESSAGES, np.outer(sizes, shape), strict=True)),
            "intercept": level,
            "process_variance": 0.2,
        }
        for a, sizes, level in days
    ]
    truth = by_hand(modes=modes, noise={"variance": 0.3})
    study: dict[str, Any] = {"preset": "study", "subjects": 20, "variation": 0, "non_wear_share": 0}
    misses, trusted = [], 0
    for seed in range(40):
        rows = simulate(truth, mode_by="weekend", seed=seed, **study)
        model = as_given.identify(
            rows, u=MESSAGES, mode_by="weekend", na=5, nc=5, intercept=True, engine="local"
        )
        trusted += model.verdict.status == "ok"
        for index, name in product(range(2), MESSAGES):
            found, mode = model.response(index, name), modes[index]
            gain = mode.c[name].sum() / (1 - mode.a.sum())
            misses.append(abs(found.gain - gain) / found.gain_stderr)
    covered = np.mean(np.array(misses) <= Z95)
    what = f"Message study: gains within their 95% intervals ({trusted} of 40 verdicts are ok)"
    yield between(what, covered, 0.91, 0.98)


CHECKS: list[Callable[[], Iterator[Figure]]] = [
    default_method,
    both_noises,
    beside_statsmodels,
    interval_coverage,
    selection,
    exact_filter,
    decoding,
    forecast_coverage,
    stata,
    hopeless_data,
    nhanes_subjects,
    subjects_beside_statsmodels,
    people_who_differ,
    message_study,
]
