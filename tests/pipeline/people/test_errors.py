"""The one model for all has standard errors that allow for people who differ."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import as_given
from sar_spark.likelihood.fitting.fit import fit_likelihood
from sar_spark.model import clusters
from sar_spark.model.clusters import SubjectScores
from tests.likelihood.systems import cut
from tests.pipeline.people.cohorts import cohort


def errors(model):
    return model.to_pandas()["stderr"].to_numpy()


def test_they_are_those_of_leaving_out_each_subject():
    rows = cohort(20, 500, spread=0.3)[0]
    model = as_given.identify(rows)
    values = rows[["y", "u"]].to_numpy().T.reshape(2, 20, 500)
    values = np.pad(values, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)  # a gap after each
    others = (cut(np.delete(values, left, axis=1).reshape(2, -1), lags=1) for left in range(20))
    fits = (fit_likelihood(spans, model.spec, [model.parameters], warm=True) for spans in others)
    estimates = np.array([fit.coefficients.ravel() for fit in fits])
    jackknife = np.sqrt(19 * estimates.var(axis=0))
    np.testing.assert_allclose(errors(model)[1::2], jackknife[1::2], rtol=0.1)
    assert "Standard errors are clustered by subject" in model.summary(verbose=True)


def test_passes_over_all_the_data_give_the_same(monkeypatch):
    rows = cohort(12, 2500, spread=0.3)[0]
    whole = as_given.identify(rows)
    monkeypatch.setattr("sar_spark.pipeline.fitting.SAMPLE_WINDOWS", 20_000)
    model = as_given.identify(rows.sample(frac=1, random_state=0))
    assert (
        model.diagnostics["likelihood"]["passes"]
        and model.diagnostics["likelihood"]["clusters"] == 12
    )
    np.testing.assert_allclose(errors(model), errors(whole), rtol=0.15)


@pytest.mark.parametrize(("people", "method"), [(9, "auto"), (12, "weighted")])
def test_the_summary_says_when_they_are_not_clustered(people, method):
    summary = as_given.identify(cohort(people, 300)[0], method=method).summary(verbose=True)
    assert "Standard errors are not clustered by subject" in summary


def test_a_persons_visits_are_one_cluster():
    rows = cohort(10, 600, spread=0.3)[0]
    visits = rows.assign(visit=rows["time"] // 200, time=rows["time"] % 200)
    model = as_given.identify(visits, series="visit")
    assert model.diagnostics["likelihood"]["clusters"] == 10
    np.testing.assert_allclose(errors(model), errors(as_given.identify(rows)), rtol=0.1)


@given(st.lists(st.integers(0, 30), min_size=2, max_size=40), st.integers(1, 39))
def test_scores_add_over_any_split(keys, place):
    keys, at = np.array(keys, np.uint64), min(place, len(keys) - 1)
    scores, ones = np.arange(2.0 * len(keys)).reshape(-1, 2), np.ones(len(keys))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clusters, "MOST_CLUSTERS", 8)
        parts = [SubjectScores.of(keys[s], ones[s], scores[s]) for s in (np.s_[:at], np.s_[at:])]
        total = parts[0] + SubjectScores() + parts[1]
    expected = pd.DataFrame(scores).groupby(keys % 8 if len(set(keys)) > 8 else keys).sum()
    np.testing.assert_array_equal(total.scores, expected)
