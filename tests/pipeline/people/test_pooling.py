"""`--pool`: the population, each person in it, and the commands that use them."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sar_spark
from benchmarks import as_given
from sar_spark import InputError
from sar_spark.outputs.model import as_model
from tests.helpers import PAPER, coefficients, command, recording
from tests.pipeline.people.cohorts import assert_same_people, cohort, each
from tests.pipeline.systems import DRIVEN, FAMILIES, WEIGHTS, misses, rows_of
from tests.report.models import by_hand


@pytest.fixture(scope="module")
def short():
    rows, truth = cohort(60, 150)
    return rows, truth, as_given.identify(rows, pool=True)


def test_pooling_beats_separate_fits_and_finds_the_spread(short):
    rows, truth, model = short
    apart = as_given.identify(rows, per_subject=True)
    ours, theirs = (np.nanmean((each(m, "c_u_1") - truth) ** 2) ** 0.5 for m in (model, apart))
    assert ours < 0.85 * theirs
    assert (abs(each(model, "c_u_1") - truth) < 1.96 * each(model, "stderr_c_u_1")).mean() > 0.88
    for mode, true in zip(model.population.modes, PAPER, strict=True):
        assert abs(mode.c["u"][0] - true[1]) < 3 * mode.stderr.c["u"][0]
        assert abs(mode.between.c["u"][0] - 0.1) < 0.05 and mode.between.a[0] < 0.05
        assert mode.between_upper.c["u"][0] > mode.between.c["u"][0]
    assert model.verdict.status == "ok"


def test_one_mode_with_no_lag_is_the_mixed_model_of_statsmodels():
    mixed = pytest.importorskip("statsmodels.regression.mixed_linear_model")
    rng, subject = np.random.default_rng(1), np.arange(40).repeat(60)
    u, slope = rng.normal(size=len(subject)), 1 + 0.3 * rng.normal(size=40)
    rows = pd.DataFrame(
        {"subject": subject, "u": u, "y": slope[subject] * u + rng.normal(size=2400)}
    )
    peer = mixed.MixedLM(rows["y"], rows[["u"]], subject, exog_re=rows[["u"]]).fit(method="powell")
    model = as_given.identify(rows, modes=1, na=0, delay=0, pool=True)
    (mode,), own = model.population.modes, [e.iloc[0] for e in peer.random_effects.values()]
    assert mode.c["u"][0] == pytest.approx(peer.fe_params["u"], abs=0.1 * peer.bse_fe["u"])
    assert mode.stderr.c["u"][0] == pytest.approx(peer.bse_fe["u"], rel=0.1)
    assert mode.between.c["u"][0] == pytest.approx(peer.cov_re.iloc[0, 0] ** 0.5, rel=0.03)
    np.testing.assert_allclose(each(model, "c_u_0")[:, 0], peer.fe_params["u"] + own, atol=0.02)


def test_people_with_next_to_no_data_get_the_population(short):
    rows = short[0]
    thin = [rows[:1].assign(subject=100), rows[:4].assign(subject=101)]
    flat = rows[:150].assign(subject=102, y=1.0, u=0.0)
    model = as_given.identify(pd.concat([rows, *thin, flat]), pool=True, keep_stuck=True)
    few = model.subjects.query("subject >= 100")
    assert list(few["windows"][::2]) == [0, 3, 149]
    assert set(few["status"]) == {"ok"} and set(few["verdict"]) == {"warning"}
    assert few["shrinkage"].min() > 0.8 > model.subjects["shrinkage"].median()
    mean = [mode.c["u"][0] for mode in model.population.modes]
    np.testing.assert_allclose(each(model, "c_u_1")[-3:], [mean] * 3, atol=0.05)
    assert few["stderr_c_u_1"].min() > 0.08
    assert model.population.data.subjects == 61


def test_a_stranger_gets_the_populations_mean(short, tmp_path):
    rows, _, model = short
    model.save(tmp_path)
    stored = json.loads((tmp_path / "model.json").read_text())
    loaded, stranger = sar_spark.load(tmp_path), rows[:150].assign(subject=999)
    assert (loaded.to_dict(), stored["format_version"]) == (stored, 3)
    (tmp_path / "mean.json").write_text(json.dumps({"format_version": 1, **stored["population"]}))
    as_mean = sar_spark.score(tmp_path / "mean.json", stranger)
    scores = sar_spark.score(loaded, stranger)
    assert scores == pytest.approx(as_mean | {"own_model_windows": 0})
    assert scores["log_score"] != sar_spark.score(loaded, stranger, per_subject=False)["log_score"]
    own = sar_spark.score(loaded, rows, per_subject=True)
    total = each(loaded, "log_likelihood")[:, 0].sum()
    assert own["log_score"] * own["windows"] == pytest.approx(total, rel=2e-3)
    both = pd.concat([rows[:150], stranger])
    ahead = sar_spark.forecast(loaded, both, steps=1, per_subject=True)
    assert list(ahead["own_model"]) == [True, False]


@pytest.mark.spark_short
@pytest.mark.slow
def test_it_is_the_same_on_spark_in_any_order(spark):
    rows = cohort(12, 150)[0].assign(arm=lambda rows: rows["subject"] % 2)
    local = as_given.identify(rows, compare="arm")
    frame = spark.createDataFrame(rows.sample(frac=1, random_state=0)).repartition(3)
    model = as_given.identify(frame, compare="arm", partitions=5)
    assert_same_people(model, local)
    pd.testing.assert_frame_equal(*(pd.DataFrame(m.comparison) for m in (model, local)), atol=1e-6)


def test_units_do_not_matter():
    rows = cohort(12, 150)[0]
    model = as_given.identify(rows, pool=True, intercept=True)
    other = as_given.identify(rows.assign(y=1e3 * rows["y"] + 7e4), pool=True, intercept=True)
    np.testing.assert_allclose(each(other, "c_u_1"), 1e3 * each(model, "c_u_1"), rtol=1e-4)
    np.testing.assert_allclose(each(other, "stderr_a1"), each(model, "stderr_a1"), rtol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_term_and_family_is_pooled(family, tmp_path):
    truth = FAMILIES[family]
    rows = rows_of(truth, 300, subjects=10, missing=0.02, variation=0.05)
    model = as_given.identify(rows, pool=True, family=family, output=tmp_path, **DRIVEN)
    population = sar_spark.load(tmp_path).population
    assert model.verdict.status == "ok" and population.family.name == family
    assert misses(as_model(population), truth).max() < 3.5
    switching = population.switching
    assert (np.abs(switching.weights - WEIGHTS) <= 3.5 * switching.stderr).all()
    assert switching.between.shape == WEIGHTS.shape
    np.testing.assert_array_equal(*each(model, "b_z").T)
    assert each(model, "switch_1_v")[:, 0].std() > 0
    gained = [sar_spark.score(model, rows, per_subject=own)["log_score"] for own in (True, False)]
    assert gained[0] > gained[1]


def test_a_known_mode_that_someone_never_has_is_borrowed():
    rows = recording(300, subjects=10, variation=0.1, process_variance=0.2)
    rows = rows[(rows["subject"] != 3) | (rows["mode"] == 0)]
    model = as_given.identify(rows, pool=True, mode_by="mode")
    never = model.subjects.query("subject == 3 and mode == 1").iloc[0]
    assert (never["status"], never["share"]) == ("ok", 0) and never["shrinkage"] > 0.8
    assert abs(never["c_u_1"] + 1) < 0.15
    windows = rows[rows.groupby("subject")["time"].diff() == 1]
    np.testing.assert_allclose(
        each(model, "share")[:, 1], windows.groupby("subject")["mode"].mean()
    )


def test_modes_keep_their_meaning_where_baselines_differ():
    system = by_hand(
        {"a": [0.7], "intercept": 0.0, "process_variance": 0.1},
        {"a": [0.3], "intercept": 2.5, "process_variance": 0.6},
        noise={"variance": 0.05},
    )
    rows = sar_spark.simulate(system, subjects=16, samples=500, stay=0.95)
    baselines = 3 * stats.norm.ppf((np.arange(16) + 0.5) / 16)
    rows["y"] += baselines.repeat(500)
    model = as_given.identify(rows, intercept=True, pool=True)
    decoded = sar_spark.decode(model, rows, per_subject=True).merge(rows, on=["subject", "time"])
    agreement = (decoded["mode_x"] == decoded["mode_y"]).groupby(decoded["subject"]).mean()
    assert agreement.min() > 0.9
    np.testing.assert_allclose(
        [mode.a[0] for mode in model.population.modes], [0.7, 0.3], atol=0.06
    )


def test_someone_far_from_the_rest_is_named():
    rows = cohort(40, 300, shift=2.0 * (np.arange(40) == 7))[0]
    table = as_given.identify(rows, pool=True).subjects
    assert set(table.query("verdict != 'ok'")["subject"]) == {7}
    assert "far from the others" in table["reason"][14]


@pytest.mark.parametrize("others", [1, 8])
def test_a_mode_that_is_only_other_peoples_units_is_doubted(others):
    rows = cohort(20, 200)[0]
    rows.loc[rows["subject"] < others, "y"] *= 1000
    assert "tells subjects apart" in " ".join(as_given.identify(rows, pool=True).verdict.reasons)


def test_few_people_get_a_warning_and_one_is_refused():
    rows = cohort(3, 300)[0]
    model = as_given.identify(rows, pool=True)
    assert model.verdict.status == "warning" and "only 3 subjects" in model.verdict.reasons[0]
    with pytest.raises(InputError, match=r"--pool needs 2 or more subjects.*there are 1"):
        as_given.identify(rows[:301], pool=True)
    with pytest.raises(InputError, match="--pool needs --subject"):
        as_given.identify(rows[:300].drop(columns="subject"), pool=True)


@pytest.mark.parametrize(
    "options",
    [{"method": "weighted"}, {"select": True}, {"shared_variance": True, "noise_variance": 0.1}],
)
def test_it_works_with_other_options(options):
    rows = recording(600, subjects=10, variation=0.1)
    population = as_given.identify(rows, pool=True, **options).population
    np.testing.assert_allclose(coefficients(as_model(population)), PAPER, atol=0.1)


def test_arrays_are_pooled_as_a_table_is():
    rows = cohort(6, 150)[0]
    y, u = (list(rows[name].to_numpy().reshape(6, -1)) for name in "yu")
    model, expected = as_given.fit(y, u, pool=True), as_given.identify(rows, pool=True)
    np.testing.assert_allclose(each(model, "a1"), each(expected, "a1"), atol=1e-5)
    with pytest.raises(InputError, match="Arrays have no column for compare"):
        as_given.fit(y, u, compare="arm")


@settings(max_examples=15)
@given(st.lists(st.integers(1, 40), min_size=3, max_size=6), st.integers(0, 9))
def test_any_small_cohort_gives_everyone_sound_numbers(lengths, seed):
    rows = cohort(len(lengths) + 2, 80, seed=seed)[0]
    rows = rows[rows["time"] < np.array([80, 80, *lengths])[rows["subject"]]]
    table = as_given.identify(rows, pool=True, noise_variance=0.1).subjects
    assert list(table["windows"][::2]) == [79, 79, *(length - 1 for length in lengths)]
    assert np.isfinite(table[["a1", "stderr_c_u_1", "process_variance", "share"]]).all(axis=None)


def test_a_population_that_does_not_suit_its_model_is_refused(short, tmp_path):
    stored = short[2].to_dict()
    stored["population"] |= {"modes": stored["population"]["modes"][:1], "transition": None}
    stored["population"].pop("covariance", None)
    (tmp_path / "model.json").write_text(json.dumps(stored))
    result = command("score", tmp_path / "model.json", "none.csv")
    assert result.code == 2 and "population must have the same modes" in result.err


def test_real_people_are_forecast_better_than_by_one_model(real_data):
    rows = pd.read_csv(real_data / "fitabase" / "hourlySteps_merged.csv")
    rows = rows[rows["Id"].isin(rows["Id"].unique()[:12])]
    early = rows.groupby("Id").cumcount() < 0.75 * rows.groupby("Id")["Id"].transform("size")
    columns = {"y": "StepTotal", "subject": "Id", "time": "ActivityHour"}
    model = as_given.identify(rows[early], **columns, cycle="1d:3", family="hurdle", pool=True)
    own, common = (sar_spark.score(model, rows[~early], per_subject=each) for each in (True, False))
    assert own["rmse"] < 0.98 * common["rmse"] and own["log_score"] > common["log_score"]
