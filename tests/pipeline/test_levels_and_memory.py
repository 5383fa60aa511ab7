"""The mean form and memories: against peers and the truth, and in every place with the rest."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy import meaning
from benchmarks.accuracy.chains import Chain, bump
from benchmarks.accuracy.meaning import PUSHED, PUSHED_MODEL, SLOW, by_level
from sar_spark.store.model_file import from_document, to_document
from tests.conftest import ROOT
from tests.helpers import assert_same_model, command
from tests.report.models import by_hand

JUMPS = ROOT / "tests" / "fixtures" / "faults" / "findings" / "level_jumps.csv"
# Levels, a noisy and rounded sensor, an input that acts slowly on both, and people who start alike.
EVERYTHING = Chain(
    *(12, 900, (0.02, 0.05), 0.0, (0.7, 0.4), (0.0, 5.0)),
    **{"noise": 0.5, "step": 0.5, "response": bump(20, 4.0), "push": (1.5,) * 20, "rate": 0.03},
)
OPTIONS = {"form": "mean", "memory": "u=20", "switch_by": "u:1"}


def offered(model, name):
    return next(c["options"] for c in model.verdict.checks if c["name"] == name and not c["passed"])


def test_levels_that_jump_are_named_and_found():
    assert offered(as_given.identify(JUMPS, y="y", intercept=True), "form") == ["--form", "mean"]
    model, rows = as_given.identify(JUMPS, y="y", form="mean"), pd.read_csv(JUMPS)
    levels = sorted(mode.level for mode in model.modes)
    np.testing.assert_allclose(levels, rows.groupby("true_mode")["y"].mean(), atol=0.05)
    np.testing.assert_allclose(levels, [0, 4], atol=0.2)
    np.testing.assert_allclose([mode.a[0] for mode in model.modes], 0.7, atol=0.03)
    assert model.verdict.status == "ok"
    assert as_given.identify(JUMPS, y="y", refine=True).form == "mean"


def test_one_lag_gives_statsmodels_likelihood():
    from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

    y = pd.read_csv(JUMPS)["y"][:300]
    modes = [{"a": [a], "level": m, "process_variance": 1.1} for a, m in ((0.7, 0.1), (0.5, 4))]
    model = by_hand(*modes, form="mean", transition=[[0.9, 0.1], [0.2, 0.8]])
    peer = MarkovAutoregression(y, 2, 1).loglike(np.array([0.9, 0.2, 0.1, 4, 1.1, 0.7, 0.5]))
    assert 299 * sar_spark.score(model, y.to_frame())["log_score"] == pytest.approx(peer, abs=1e-8)


def test_hamiltons_means(real_data):
    model = as_given.identify(real_data / "hamilton_gnp.csv.gz", **meaning.HAMILTON)
    np.testing.assert_allclose(sorted(m.level for m in model.modes), [-0.3588, 1.1635], atol=0.05)
    assert model.log_likelihood == pytest.approx(-181.263, abs=0.2)


def test_a_level_is_in_the_datas_units():
    rows = Chain(levels=(1.0, 4.0), deviation=0.3).rows(0)
    rows["y"] = np.expm1(rows["y"])
    model = as_given.identify(rows, form="mean", transform="log1p")
    for index, truth in zip(by_level(model), np.expm1([1, 4]), strict=True):
        assert abs(model.modes[index].level - truth) < 3 * model.modes[index].stderr.level
    document = model.to_dict()
    assert to_document(from_document(document, "it")) == document
    document["modes"][0]["level"] = 9.0
    assert from_document(document, "it").modes[0].intercept == pytest.approx(np.log(10))
    plain = as_given.identify(rows, intercept=True, transform="log1p", mode_by="true_mode")
    means = rows.groupby("true_mode")["y"].mean()
    np.testing.assert_allclose([mode.level for mode in plain.modes], means, rtol=0.01)


@pytest.mark.parametrize("form", ["intercept", "mean"])
@pytest.mark.parametrize("given", [0, 4, 12])
def test_a_memory_is_its_lags_written_out(form, given):
    """In scores, forecasts with some inputs unknown, and effects."""
    modes = [
        {"a": [a], "c": {"u": [0.5]}, "memory": {"u": parts}, "intercept": level}
        for a, parts, level in ((0.6, [1, 2, -1], 1.0), (0.2, [0, 3, 1], -2.0))
    ]
    modes = [mode | {"process_variance": 0.3} for mode in modes]
    keys = {"form": form, "transition": [[0.9, 0.1], [0.2, 0.8]]}
    model = by_hand(*modes, memory={"u": 10}, **keys)
    lags = [{"c": {"u": mode.lags("u").tolist()}, "memory": {}} for mode in model.modes]
    written = by_hand(*(mode | own for mode, own in zip(modes, lags, strict=True)), **keys)
    rows = sar_spark.simulate(model=written, samples=2000)
    pd.testing.assert_frame_equal(sar_spark.simulate(model=model, samples=2000), rows)
    assert sar_spark.score(model, rows) == pytest.approx(sar_spark.score(written, rows))
    known = rows.assign(y=rows["y"][:1988])[: 1988 + given]
    ours, theirs = (sar_spark.forecast(m, known, steps=12) for m in (model, written))
    tolerance = 1e-9 if given == 12 else 0.15
    np.testing.assert_allclose(ours[["mean", "std"]], theirs[["mean", "std"]], atol=tolerance)
    question = {"input": "u", "dose": 1, "against": 0, "duration": 3, "horizon": 20}
    ours, theirs = (sar_spark.effect(m, rows, **question)[0]["model"] for m in (model, written))
    np.testing.assert_allclose(ours["curve"], theirs["curve"], atol=1e-9)


def test_a_slow_input_is_named_and_found():
    rows = SLOW.rows(0)
    assert offered(as_given.identify(rows, intercept=True), "memory") == ["--memory", "u=24"]
    model = as_given.identify(rows, intercept=True, memory={"u": 36})
    assert model.verdict.status == "ok" and np.abs(meaning.gain_misses(model)).max() < 3
    assert as_given.identify(rows, intercept=True, refine=True).memory == {"u": 24}


def test_a_message_that_acts_on_the_switching_has_its_total():
    rows = PUSHED.rows(0)
    assert offered(as_given.identify(rows, **PUSHED_MODEL), "memory") == ["--memory", "u=24"]
    model = as_given.identify(rows, memory="u=10", **PUSHED_MODEL)
    found = sar_spark.effect(model, rows, input="u", dose=1, duration=1, horizon=60)[0]
    assert found["total_lower"] < PUSHED.effect(60, 20_000).sum() < found["total_upper"]
    assert found["source"] == "model" and model.verdict.status == "ok"


@pytest.mark.parametrize("method", ["algebraic", "weighted"])
def test_the_moment_methods_take_a_memory(method):
    chain = Chain(deviation=0.0, noise=0.05, a=(0.6, -0.3), response=(0.3,) * 8, samples=30_000)
    model = as_given.identify(chain.rows(0), memory="u=8", method=method)
    np.testing.assert_allclose([mode.lags("u") for mode in model.modes], 0.3, atol=0.02)


@pytest.mark.slow
def test_a_meal_raises_everyones_glucose(real_data):
    path, memory = real_data / "glucose.csv.gz", {"carbs": "3h", "bolus": "3h"}
    options = {"modes": 1, "na": 2, "intercept": True, "memory": memory, "pool": True}
    model = as_given.identify(path, **options, **meaning.GLUCOSE)
    question = {"input": "carbs", "dose": 50, "duration": "5min", "horizon": "2h"}
    assert 0.8 < sar_spark.effect(model, path, **question)[0]["model"]["curve"][-1] < 2
    people = sar_spark.effect(model, path, per_subject=True, **question)
    assert len(people) == 6 and min(own["model"]["curve"][-1] for own in people) > 0


@pytest.fixture(scope="module")
def case():
    rows = EVERYTHING.rows(0).drop(columns="true_mode")
    rows = rows[(rows["time"] % 300 != 150) & ((rows["time"] + 100) % 450 > 20)]
    return SimpleNamespace(rows=rows, model=as_given.identify(rows, pool=True, **OPTIONS))


def test_all_the_terms_together_are_found_and_stored(case, tmp_path):
    for model in case.model, case.model.population:
        assert np.abs(meaning.of_modes((0, 5), lambda mode: mode.level)(model)).max() < 3
        assert np.abs(meaning.of_modes((0.7, 0.4), lambda mode: mode.a[0])(model)).max() < 3
    case.model.save(tmp_path / "model")
    stored, loaded = (
        json.loads((tmp_path / "model/model.json").read_text()),
        sar_spark.load(tmp_path / "model"),
    )
    assert loaded.to_dict() == stored and loaded.summary(verbose=True) == case.model.summary(
        verbose=True
    )
    assert (stored["form"], stored["memory"], stored["rounding"]["step"]) == (
        "mean",
        {"u": 20},
        0.5,
    )
    assert stored["initial_stderr"] and loaded.verdict.status == "ok"
    assert {"level", "c_u~1", "switch_1_u~1:2"} <= set(loaded.subjects)
    pooled, own = (sar_spark.score(loaded, case.rows, per_subject=each) for each in (False, True))
    assert pooled["log_score"] * pooled["windows"] == pytest.approx(loaded.log_likelihood, abs=0.01)
    assert own["log_score"] > pooled["log_score"]


def test_their_forecast_intervals_cover(case):
    rows = replace(EVERYTHING, people=200, samples=50, step=0.0).rows(1)
    ahead = sar_spark.forecast(case.model, rows[rows["time"] < 45], steps=5)
    ahead = ahead.merge(rows, on=["subject", "time"])
    assert 0.86 < ahead["y"].between(ahead["lower"], ahead["upper"]).mean() < 0.94


def test_files_and_nights_in_any_order_give_one_model(case, tmp_path):
    (days := tmp_path / "days").mkdir()
    for night in 1, 0, 2:  # the series' starts come late
        case.rows[case.rows["time"] // 300 == night].to_parquet(days / f"{night}.parquet")
        model = as_given.identify(days, state=tmp_path / "state", pool=True, **OPTIONS)
    for found in model, as_given.identify(days, **OPTIONS):
        assert_same_model(found, case.model, 1e-5)
        np.testing.assert_allclose(found.initial, case.model.initial, atol=1e-4)
    for apply in sar_spark.decode, lambda *given: sar_spark.forecast(*given, steps=2):
        np.testing.assert_allclose(*(apply(model, d)["p0"] for d in (days, case.rows)), atol=1e-9)


@pytest.mark.slow
def test_nights_beyond_the_sample_go_on_from_their_sums(tmp_path):
    rows, days = replace(EVERYTHING, people=400).rows(0), tmp_path / "days"
    days.mkdir()
    for night, people in enumerate([range(330), range(330, 400)]):
        rows[rows["subject"].isin(people)].to_parquet(days / f"{night}.parquet")
        model = as_given.identify(days, state=tmp_path / "state", **OPTIONS)
    whole = as_given.identify(days, **OPTIONS)
    assert model.diagnostics["likelihood"]["stored_sample"]["windows"] == whole.data.windows
    assert_same_model(model, whole, 0.02)
    assert model.log_likelihood == pytest.approx(whole.log_likelihood, abs=3)


@pytest.mark.slow
def test_spark_gives_the_same_on_rows_in_any_order(case, spark):
    frame = spark.createDataFrame(case.rows.sample(frac=1, random_state=0)).repartition(3)
    model = as_given.identify(frame, pool=True, **OPTIONS)
    assert_same_model(model, case.model, 1e-7)
    np.testing.assert_allclose(model.initial, case.model.initial, atol=1e-7)
    for apply in sar_spark.decode, lambda *given: sar_spark.forecast(*given, steps=2):
        found = apply(case.model, frame).toPandas().sort_values(["subject", "time"])
        np.testing.assert_allclose(found["p0"], apply(case.model, case.rows)["p0"], atol=1e-9)


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("--form mean --family hurdle", "has no --form mean"),
        ("--form mean --method algebraic", "cannot fit --form mean"),
        ("--memory 10", "must be COL=D"),
        ("--memory y=10", "through --na"),
        ("--memory v=10", "does not have. It has: u"),
        ("--memory true_mode=10 --covariate true_mode", "is neither"),
        ("--memory u=10 --memory U=20", "two lengths"),
        ("--memory u=1", "reach beyond"),
        ("--memory u=10 --nc 9", "reach beyond"),
        ("--memory u=2049", "up to 2,048"),
        ("--memory u=3h", "plain count"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(words, reason, tmp_path):
    replace(SLOW, samples=200).rows(0).to_csv(path := tmp_path / "rows.csv", index=False)
    result = command("identify", path, *words.split(), "--output", tmp_path / "model")
    assert result.code == 2 and reason in result.err
