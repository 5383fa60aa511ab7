"""The probabilities of a series' first mode, and modes that are never left."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.meaning import COHORT, by_level
from sar_spark.store.model_file import from_document
from tests.conftest import ROOT
from tests.report.models import by_hand

AT_REST = replace(COHORT, first=0.0)


def leaving(model):
    return 1 - model.transition.diagonal()[by_level(model)]


def test_where_all_start_at_rest_the_stays_are_right():
    path = ROOT / "tests" / "fixtures" / "faults" / "findings" / "all_start_at_rest.csv"
    model = as_given.identify(path, y="y", intercept=True)
    np.testing.assert_allclose(leaving(model), [0.048, 0.015], atol=0.001)
    assert model.initial[by_level(model)[0]] > 0.98 and model.verdict.status == "ok"
    assert "99% of the series start in it" in model.summary(verbose=True)


@pytest.mark.parametrize("family", ["gaussian", "student"])
@pytest.mark.parametrize("na", [0, 1, 3])
def test_the_score_is_that_of_every_path_from_the_first_sample(na, family):
    initial, transition = np.array([0.9, 0.1]), np.array([[0.7, 0.3], [0.1, 0.9]])
    modes = [{"a": [0.0] * na, "intercept": level, "process_variance": 1} for level in (0.5, 2)]
    tails = {"name": family, "degrees_of_freedom": 500}
    model = by_hand(*modes, initial=initial.tolist(), transition=transition.tolist(), family=tails)
    y, total = np.random.default_rng(0).normal(1, 1, na + 3), 0.0
    for path in map(np.array, product((0, 1), repeat=len(y))):
        chance = initial[path[0]] * transition[path[:-1], path[1:]].prod()
        total += chance * norm.pdf(y, 0.5 + 1.5 * path)[na:].prod()
    found = sar_spark.score(model, pd.DataFrame({"y": y}))["log_score"]
    assert 3 * found == pytest.approx(np.log(total), abs=1e-9 if family == "gaussian" else 0.01)


def test_a_gap_is_no_new_start():
    rows = replace(AT_REST, samples=200).rows(0)
    model = as_given.identify(rows[rows["time"] % 50 < 30], intercept=True)
    assert model.initial[by_level(model)[0]] > 0.98
    np.testing.assert_allclose(leaving(model), AT_REST.leaving, rtol=0.25)


def test_one_series_starts_as_the_chain_goes_on():
    rows = replace(AT_REST, people=1, samples=6000).rows(0)
    model = as_given.identify(rows[rows["time"] % 100 < 80], intercept=True)
    np.testing.assert_allclose(model.initial @ model.transition, model.initial)
    assert model.initial_stderr is None
    # So it follows a transition matrix that is edited.
    edited = from_document(model.to_dict() | {"transition": [[0.5, 0.5]] * 2}, "it")
    np.testing.assert_allclose(edited.initial, 0.5)


def test_a_few_short_series_have_it_and_a_few_long_ones_a_note():
    few = replace(AT_REST, people=9, samples=30, leaving=(0.2, 0.01))
    assert leaving(as_given.identify(few.rows(0), intercept=True))[1] < 0.03
    model = as_given.identify(replace(few, samples=1000).rows(0), intercept=True)
    (note,) = (check for check in model.verdict.checks if check["name"] == "first_mode")
    assert "of the series start in a mode" in note["finding"] and model.initial_stderr is None


def test_the_moment_methods_estimate_it():
    chain = replace(COHORT, people=400, intercepts=(0, 3), deviation=0.0, noise=0.1, response=(1,))
    rows = chain.rows(0)
    model = as_given.identify(rows, intercept=True, method="weighted")
    assert model.initial[by_level(model)[1]] == pytest.approx(chain.first, abs=0.06)
    np.testing.assert_allclose(leaving(model), chain.leaving, rtol=0.25)


def test_a_mode_that_is_never_left_is_called_that(tmp_path):
    rows = replace(AT_REST, leaving=(0.05, 0.0)).rows(0)
    as_given.identify(rows, intercept=True, output=tmp_path)
    model = sar_spark.load(tmp_path)
    assert leaving(model)[1] < 0.002 and model.dwell_times[by_level(model)[1]] is None
    for text in model.summary(verbose=True), (tmp_path / "report.html").read_text():
        assert text.count("is never left") == 1


@pytest.mark.parametrize("options", [{"mode_by": "true_mode"}, {"switch_by": "u"}], ids=str)
def test_known_and_driven_modes_have_it_too(options):
    rows = replace(COHORT, push=(0.5,)).rows(0)
    model = as_given.identify(rows, intercept=True, **options)
    high, share = by_level(model)[1], rows["true_mode"][rows["time"] == 0].mean()
    assert model.initial[high] == pytest.approx(share, abs=0.04)
    assert model.initial_stderr[high] == pytest.approx(0.04, rel=0.4)
    again = sar_spark.simulate(model=model, subjects=2000, samples=2)
    assert (again["mode"][::2] == high).mean() == pytest.approx(model.initial[high], abs=0.03)


@pytest.mark.parametrize("how", ["pool", "per_subject"])
def test_people_start_as_the_cohort_does(how):
    rows = replace(AT_REST, people=40, samples=120).rows(1)
    model = as_given.identify(rows, intercept=True, **{how: True})
    fitted = model.subjects.query("status == 'ok'")
    assert (fitted.groupby("subject")["initial"].max() > 0.95).all()
    own = sar_spark.score(model, rows[rows["subject"].isin(fitted["subject"])], per_subject=True)
    expected = fitted["log_likelihood"][::2].sum() / own["windows"]
    assert own["log_score"] == pytest.approx(expected, abs=0.005)
    if model.population:
        np.testing.assert_allclose(leaving(model.population), AT_REST.leaving, rtol=0.25)
