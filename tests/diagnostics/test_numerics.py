"""The forecasts' parts, the score tests and the sample, against independent calculations."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from sar_spark.diagnostics.residuals import one_step
from sar_spark.diagnostics.score_tests import Misfit, Scorer
from sar_spark.model.families import FAMILIES
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from tests.diagnostics.samples import sample_of
from tests.likelihood.filters.test_reference import random_model, random_spans

seeds = st.integers(0, 10**6)


def last_forecast(model, spans, y):
    values = spans.values.copy()
    values[0, -1] = y
    return one_step(model, spans._replace(values=values))


@pytest.mark.parametrize("known", [False, True], ids=["hidden", "known"])
@pytest.mark.parametrize(
    ("family", "noise"), [("gaussian", 0.0), ("gaussian", 0.4), ("student", 0.4), ("hurdle", 0.0)]
)
def test_the_distribution_function_integrates_the_density(family, noise, known):
    spec, rng = Spec(intercept=True, family=FAMILIES[family]), np.random.default_rng(1)
    model, spans = random_model(spec, rng, noise), random_spans(spec, rng, known=known)
    at = [last_forecast(model, spans, y) for y in (0.0, 1e-12, 1.3)]
    area, _ = integrate.quad(
        lambda y: np.exp(last_forecast(model, spans, y).log_density[-1]), 0, 1.3
    )
    assert at[2].below[-1] - at[1].below[-1] == pytest.approx(area, abs=1e-7)
    assert at[2].score[-1] == pytest.approx(stats.norm.ppf(at[2].below[-1]))
    np.testing.assert_allclose([at[2].before.sum(axis=0), at[2].after.sum(axis=0)], 1)
    if family == "hurdle":
        assert at[0].below[-1] == pytest.approx(np.exp(at[0].log_density[-1]))
        assert at[0].score[-1] <= stats.norm.ppf(at[0].below[-1])


@pytest.mark.parametrize(
    ("family", "noise"), [("gaussian", 0.0), ("student", 0.4), ("hurdle", 0.0)]
)
def test_a_modes_pull_is_the_derivative_by_its_intercept(family, noise):
    spec, rng = Spec(intercept=True, family=FAMILIES[family]), np.random.default_rng(2)
    model, spans = random_model(spec, rng, noise), random_spans(spec, rng)
    for mode in range(2):
        moved = model.equations.copy()
        moved[mode, 0, -1] += 1e-6
        before, after = (one_step(m, spans) for m in (model, replace(model, equations=moved)))
        slope = (after.log_density[0] - before.log_density[0]) / 1e-6  # nothing lies before it
        assert before.by_offset[mode, 0] == pytest.approx(slope, abs=1e-4)


@given(seeds)
def test_a_score_test_is_the_robust_test_of_a_regression(seed):
    """Wooldridge's form: regress ones on the scores, with the new terms and without."""
    rng = np.random.default_rng(seed)
    weights, own, new = (rng.normal(0.1, 1, (count, 300)) for count in (2, 3, 2))

    def explained(terms):
        scores = (terms[:, None] * weights).reshape(-1, 300).T
        return 300 - np.linalg.lstsq(scores, np.ones(300))[1][0]

    found = Scorer(weights, own).of(new * 1e6).of()
    assert found.freedom == 4
    assert found.statistic == pytest.approx(explained(np.vstack([own, new])) - explained(own))
    assert Scorer(weights, own).of(own[:1] + own[1:2]).of() == (0, 0)


@pytest.mark.parametrize("freedom", [1, 4, 30])
def test_the_normal_deviate_follows_the_chi_square(freedom):
    statistic = stats.chi2.isf(stats.norm.sf(4), freedom)
    assert Misfit(statistic, freedom).z == pytest.approx(4, abs=0.3)


@given(seeds, st.integers(0, 3), st.integers(0, 4), st.integers(1, 3))
def test_the_sample_gives_another_spec_just_the_windows_that_it_has(seed, na, delay, nc):
    rng, count = np.random.default_rng(seed), 120
    values = np.where(rng.random((2, count)) < 0.05, np.nan, 1.0)
    values[:, [0, 1, -2, -1]] = 1.0
    whole = np.isfinite(values)
    is_window = np.append(False, whole[0, 1:] & whole[0, :-1] & whole[1, :-1])
    ends = (np.array([end]) for end in (0, 1, count, count))
    spans = Spans(values, *ends, np.zeros(1, np.uint64), rank=np.append(0, is_window.cumsum()))
    rows = np.arange(count)
    sample = sample_of(spans, Spec())
    other = Spec(2, na, nc, delays=(delay,))

    def has_all(row):
        lags = [(r.column, row - r.lag) for r in other.design.regressors]
        return row >= other.lags and all(whole[place] for place in lags)

    found = sample.spans_for(other)
    assert found.owned_rows().tolist() == [row for row in rows[is_window] if has_all(row)]
    assert (found.start + other.lags <= found.first).all()


def test_a_level_is_known_before_its_sample_and_is_the_subjects_own():
    y = np.repeat([10.0, 20.0], 100) + np.tile([1.0, -1.0], 100)
    start = np.array([0, 100])
    spans = Spans(y[None], start, start + 1, start + 100, start + 100, np.zeros(2, np.uint64))
    sample = sample_of(spans, Spec(1, 1, 0, (), True), np.repeat([0, 1], 100))
    np.testing.assert_allclose(sample.levels[0, [1, 2, 3, 101, 102]], [11, 10, 31 / 3, 21, 20])


@given(seeds)
def test_the_strongest_term_is_that_of_the_full_test(seed):
    rng = np.random.default_rng(seed)
    fitted, terms = rng.normal(size=(2, 300)), rng.normal(size=(5, 300))
    scorer = Scorer(rng.normal(size=(2, 300)) + 0.2 * terms[rng.integers(5)], fitted)
    alone = [scorer.of(terms).of(term) for term in range(5)]
    term, misfit = scorer.strongest(terms)
    assert term == np.argmax([one.z for one in alone])
    assert misfit == pytest.approx(alone[term])
