from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sar_spark.likelihood.decode import score
from sar_spark.likelihood.fitting.subject import _best_order, fit_subject
from sar_spark.model.findings import Obstacle
from sar_spark.model.spec import Spec
from tests.likelihood.systems import (
    cut,
    fitted,
    joined,
    misses,
    paper,
    simulate,
    stating,
    system,
    with_coefficients,
)
from tests.moments.systems import refused

POOLED = paper(0.5, 0.2, 0.98)
LEVELS = Spec(modes=2, na=1, nc=0, inputs=(), intercept=True)


def whole(values, known=None):
    return cut(values, 1, block=10**9, known=known)


def test_people_who_differ_keep_the_meaning_of_the_modes():
    rng = np.random.default_rng(0)
    true = POOLED.coefficients + 0.15 * rng.standard_normal((20, 2, 2))
    people = [simulate(with_coefficients(POOLED, c), 2000, seed) for seed, c in enumerate(true)]
    found = np.array([fit_subject(whole(p.values), POOLED).coefficients for p in people])
    assert np.abs(found - true).max() < 0.15
    assert min(np.corrcoef(found[:, j, k], true[:, j, k])[0, 1] for j, k in np.ndindex(2, 2)) > 0.93


def test_modes_follow_the_pooled_ones_and_not_the_order_of_a():
    pooled = system(
        stating(LEVELS, 0.0), [[0.55, 0.0], [0.45, 4.0]], 0.0, np.array([0.1, 1.0]), 0.95
    )
    own = with_coefficients(pooled, np.array([[0.3, 0.2], [0.7, 3.0]]))
    estimate = fit_subject(whole(simulate(own, 1500).values), pooled)
    assert misses(estimate, own).max() < 3.5
    assert estimate.process_variance[0] < estimate.process_variance[1]


@pytest.mark.parametrize("rows", [1500, 20_000])
def test_it_reaches_the_maximum_of_the_unbroken_series(rows):
    values = simulate(POOLED, rows).values
    estimate, top = fit_subject(whole(values), POOLED), fitted(values)
    assert misses(estimate, top).max() < 0.01
    assert estimate.log_likelihood == pytest.approx(score(estimate, whole(values)).log_density)
    assert estimate.diagnostics.likelihood.converged


def test_known_modes_are_never_reordered():
    run = simulate(POOLED, 1500)
    pooled = replace(POOLED, spec=stating(POOLED.spec, known=True))
    estimate = fit_subject(whole(run.values, 1 - run.modes), pooled)
    np.testing.assert_allclose(estimate.coefficients, POOLED.coefficients[::-1], atol=0.12)


def test_too_little_data_is_refused():
    with refused(Obstacle.TOO_LITTLE_DATA, "39 windows, where 9 parameters need at least 45"):
        fit_subject(whole(simulate(POOLED, 40).values), POOLED)


@pytest.mark.parametrize("modes", [2, 4, 8])
def test_the_best_order_undoes_a_shuffle(modes):
    order = np.random.default_rng(modes).permutation(modes)
    assert _best_order(1 - np.eye(modes)[order]).tolist() == order.tolist()


@pytest.mark.filterwarnings("ignore")
def test_on_real_days_it_is_no_lower_than_statsmodels(real_data):
    switching = pytest.importorskip("statsmodels.tsa.regime_switching.markov_regression")
    rows = pd.read_csv(real_data / "nhanes_218_long.csv.gz", nrows=60 * 1440)
    daytime = rows[rows["minute"].between(600, 1200)].groupby(["seqn", "day"])
    days = [np.log1p(day["counts"].to_numpy()) for _, day in daytime if day["wear"].all()][:8]
    assert len(days) == 8
    pooled = fitted(joined(days), LEVELS, noise_variance=0.0, shared_variance=True)
    for y in days:
        peer = switching.MarkovRegression(y[1:], 2, exog=y[:-1]).fit(cov_type="none")
        ours = fit_subject(whole(y), pooled)
        assert ours.log_likelihood > peer.llf - 0.1
