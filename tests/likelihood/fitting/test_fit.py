import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sar_spark.likelihood.decode import score
from sar_spark.likelihood.fitting.checks import AT_FLOOR
from sar_spark.likelihood.fitting.comparison import describe
from sar_spark.likelihood.fitting.fit import fit_likelihood
from sar_spark.likelihood.likelihood import likelihood_of
from sar_spark.likelihood.optimising.optimiser import Optimiser
from sar_spark.model.findings import Obstacle
from sar_spark.model.parameters import Estimate
from sar_spark.model.spec import Spec
from tests.likelihood.reference import stationary
from tests.likelihood.systems import (
    PAPER,
    cut,
    error,
    fitted,
    joined,
    misses,
    paper,
    random_system,
    simulate,
    specs,
    standard_errors,
    stating,
    system,
    with_coefficients,
)
from tests.moments.systems import refused

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LEVELS = Spec(modes=2, na=1, nc=0, inputs=(), intercept=True)
STICKY = paper(0.5, 0.2, 0.98)


@pytest.mark.parametrize(
    "truth",
    [
        paper(0.1),
        paper(2.0),
        STICKY,
        paper(0.0, 0.5, 0.9),
        replace(STICKY, transition=np.array([[0.99, 0.01], [0.2, 0.8]])),
        system(Spec(1, 2, 1), [[0.6, -0.3, 1]], 0.5, 0.2),
        system(replace(PAPER, modes=3), [[0.8, 1], [0.2, -1], [-0.6, 0.3]], 0.3, 0.1, 0.9),
        system(LEVELS, [[0.9, 0.1], [0.5, 3.0]], 0.1, np.array([0.1, 0.5]), 0.95),
    ],
    ids=["quiet", "noisy", "sticky", "process only", "rare mode", "one", "three", "no input"],
)
def test_it_finds_the_truth_from_its_own_starts(truth):
    estimate = fitted(simulate(truth, 30_000).values, truth.spec)
    assert misses(estimate, truth).max() < 3.5
    assert error(estimate, truth) < 0.15
    assert estimate.noise_variance == pytest.approx(truth.noise_variance, rel=0.05, abs=0.03)
    within = 0.05 + 0.05 * truth.noise_variance
    np.testing.assert_allclose(estimate.process_variance, truth.process_variance, atol=within)
    np.testing.assert_allclose(estimate.transition, truth.transition, atol=0.04)
    np.testing.assert_allclose(estimate.share, stationary(truth.transition), atol=0.05)
    assert estimate.findings == []


def test_it_gives_statas_fit(real_data):
    y = pd.read_csv(real_data / "fedfunds.csv")["fedfunds"].to_numpy()
    estimate = fitted(y, LEVELS, noise_variance=0.0, shared_variance=True)
    expected = [[1.0612, -0.0989], [0.7631, 0.7245]]
    np.testing.assert_allclose(estimate.coefficients, expected, atol=1e-4)
    np.testing.assert_allclose(estimate.process_variance**0.5, 0.6916, atol=1e-4)
    np.testing.assert_allclose(estimate.transition.diagonal(), [0.8694, 0.6378], atol=1e-4)
    assert estimate.log_likelihood == pytest.approx(-264.7107, abs=1e-4)

    # Stata's standard errors come from the Hessian alone; the sandwich is never below them.
    spans = cut(y, 1)
    likelihood, _ = likelihood_of(spans, stating(LEVELS, 0.0, True))
    optimum = Optimiser(likelihood, spans).converge(likelihood.point(likelihood.standard(estimate)))
    free = np.less(*likelihood.bounds)
    plain = np.linalg.inv(optimum.information[np.ix_(free, free)]).diagonal()[[0, 2]] ** 0.5
    np.testing.assert_allclose(plain, [0.0185, 0.0337], atol=1e-4)
    assert (standard_errors(estimate)[:, 0] >= plain).all()


def test_without_measurement_noise_it_equals_statsmodels():
    switching = pytest.importorskip("statsmodels.tsa.regime_switching.markov_regression")
    values = simulate(paper(0.0, np.array([0.3, 0.8]), 0.9), 1000).values
    peer = switching.MarkovRegression(
        values[0, 1:], 2, trend="n", exog=values[:, :-1].T, switching_variance=True
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = peer.fit(cov_type="none")
    theirs = np.array([result.params[peer.parameters[mode, "exog"]] for mode in range(2)])
    estimate = fitted(values, noise_variance=0.0)
    assert estimate.log_likelihood == pytest.approx(result.llf, abs=1e-4)
    np.testing.assert_allclose(estimate.coefficients, theirs[np.argsort(-theirs[:, 0])], atol=1e-3)


def test_one_mode_without_measurement_noise_is_least_squares():
    values = simulate(STICKY, 2000).values
    slopes, (squares,), *_ = np.linalg.lstsq(values[:, :-1].T, values[0, 1:], rcond=None)
    estimate = fitted(values, replace(PAPER, modes=1), noise_variance=0.0)
    np.testing.assert_allclose(estimate.coefficients[0], slopes, atol=1e-7)
    log_score = -0.5 * np.log(2 * np.pi * np.e * squares / 1999)
    linear = estimate.diagnostics.against_linear
    assert (linear.log_score, linear.linear_log_score) == pytest.approx((log_score,) * 2)
    assert linear.linear_rmse == pytest.approx((squares / 1999) ** 0.5)


def test_the_log_likelihood_is_the_score_of_the_estimate():
    values = simulate(STICKY, 3000).values * [[30.0], [0.01]] + 7
    estimate = fitted(values, replace(PAPER, intercept=True))
    assert estimate.log_likelihood == pytest.approx(score(estimate, cut(values, 1)).log_density)
    described = describe(estimate, cut(values, 1)).against_linear
    assert vars(described) == pytest.approx(vars(estimate.diagnostics.against_linear), rel=1e-5)


def test_given_variances_are_kept():
    estimate = fitted(simulate(STICKY, 5000).values, noise_variance=0.45, shared_variance=True)
    assert estimate.noise_variance == 0.45
    assert estimate.standard_errors().noise_variance == 0
    assert estimate.process_variance[0] == estimate.process_variance[1]
    assert estimate.process_variance[0] == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize(("y_unit", "u_unit"), [(1e8, 1e-8), (1e-30, 1e30), (-3.0, 1.0)])
def test_units_and_origins_change_nothing(y_unit, u_unit):
    spec, values = replace(PAPER, intercept=True), simulate(STICKY, 3000).values
    plain = fitted(values, spec)
    moved = fitted((values + np.array([[1e4], [-1e3]])) * [[y_unit], [u_unit]], spec)
    factors = [1, y_unit / u_unit]
    np.testing.assert_allclose(moved.coefficients[:, :2], plain.coefficients[:, :2] * factors, 1e-5)
    errors = standard_errors(plain)[:, :2] * np.abs(factors)
    np.testing.assert_allclose(standard_errors(moved)[:, :2], errors, rtol=1e-2)
    assert moved.noise_variance == pytest.approx(plain.noise_variance * y_unit**2, rel=1e-5)
    assert moved.log_likelihood + 2999 * np.log(abs(y_unit)) == pytest.approx(plain.log_likelihood)
    assert moved.findings == []


def test_many_gaps_leave_no_bias():
    values = simulate(STICKY, 100_000).values
    values[0, np.random.default_rng(1).random(100_000) < 0.3] = np.nan
    estimate = fitted(values)
    assert misses(estimate, STICKY).max() < 3.5
    assert estimate.noise_variance == pytest.approx(0.5, abs=0.04)


def test_series_of_very_unequal_length():
    lengths = [15_000, 1, 2, *range(3, 150)]
    estimate = fitted(joined([simulate(STICKY, n, seed=n).values for n in lengths]))
    assert misses(estimate, STICKY).max() < 3.5
    assert estimate.diagnostics.likelihood.sample_windows == sum(lengths) - len(lengths)


@pytest.mark.parametrize("noise_variance", [None, 0.0])
def test_noise_free_data_is_fitted_exactly(noise_variance):
    estimate = fitted(simulate(paper(0.0), 2000).values, noise_variance=noise_variance)
    assert error(estimate, paper(0.0)) < 1e-7
    assert estimate.noise_variance + estimate.process_variance.max() < 1e-10
    assert estimate.findings == []


def test_long_runs_of_zeros_stop_at_the_floor(real_data):
    wide = pd.read_csv(real_data / "fitabase" / "minuteStepsWide_merged.csv", nrows=400)
    y = wide.iloc[:, 2:].to_numpy(dtype=float).ravel()
    estimate = fitted(y, LEVELS)
    assert estimate.findings == [AT_FLOOR]
    # Steps are whole numbers, and rounding to those has a variance of 1/12.
    assert estimate.noise_variance + estimate.process_variance.min() == pytest.approx(1 / 12)
    assert estimate.share[estimate.process_variance.argmin()] == pytest.approx(
        np.mean(y == 0), 0.02
    )


def test_known_modes_with_five_lags_of_sparse_inputs():
    spec, rng = Spec(2, 2, 5, ("u", "v", "w"), intercept=True), np.random.default_rng(0)
    truth = random_system(spec, 3)
    truth.coefficients[:, :2] = [[0.2, 0.5], [0.9, -0.4]]  # known modes keep their order
    modes = (np.arange(28_000) // 1000 % 7 >= 5).astype(np.int8)
    run = simulate(truth, 28_000, inputs=1.0 * (rng.random((3, 28_000)) < 0.01), modes=modes)
    estimate = fitted(run.values, spec, known=modes)
    assert misses(estimate, truth).max() < 3.8
    assert 0.7 < np.sqrt(np.mean(misses(estimate, truth) ** 2)) < 1.3
    np.testing.assert_allclose(estimate.share, [5 / 7, 2 / 7], atol=1e-3)
    np.testing.assert_allclose(1 - estimate.transition.diagonal(), [4 / 20e3, 3 / 8e3], rtol=1e-2)


@pytest.mark.parametrize("family", ["gaussian", "laplace"])
def test_intervals_cover_the_truth(family):
    found = [
        fit_likelihood(
            cut(simulate(STICKY, 4000, seed, family).values, 1, 500),
            PAPER,
            [STICKY],
            warm=True,
        )
        for seed in range(100)
    ]
    assert 0.91 <= np.mean([misses(estimate, STICKY) < 1.96 for estimate in found]) <= 0.98
    # Heavy tails make a variance less certain than the Hessian says; the sandwich knows.
    noise = np.array([estimate.noise_variance for estimate in found])
    stated = np.mean([estimate.standard_errors().noise_variance for estimate in found])
    assert stated == pytest.approx(noise.std(), rel=0.2)


def test_a_warm_start_keeps_its_order_and_a_cold_one_sorts():
    spans = cut(simulate(STICKY, 3000).values, 1)
    swapped = with_coefficients(STICKY, STICKY.coefficients[::-1])
    warm, cold = (fit_likelihood(spans, PAPER, [swapped], warm=w) for w in (True, False))
    np.testing.assert_allclose(warm.coefficients[::-1], cold.coefficients, atol=1e-6)
    assert cold.coefficients[0, 0] > cold.coefficients[1, 0]


def test_a_nonsensical_start_does_no_harm():
    spans = cut(simulate(STICKY, 3000).values, 1)
    nonsense = Estimate.of_one_output(PAPER, np.array([[88.0, 1e6], [-213.0, 0.0]]), -5.0)
    own, offered = (fit_likelihood(spans, PAPER, s) for s in ([], [nonsense]))
    np.testing.assert_allclose(offered.coefficients, own.coefficients, atol=1e-6)


def test_two_runs_are_equal():
    values = simulate(paper(0.5), 3000).values
    np.testing.assert_array_equal(fitted(values).coefficients, fitted(values).coefficients)


def test_residuals_show_a_missing_lag():
    truth = system(Spec(1, 2, 0, ()), [[0.0, 0.6]], 0.0, 1.0)
    values = simulate(truth, 5000).values
    right, short = (fitted(values, replace(truth.spec, na=na), noise_variance=0.0) for na in (2, 1))
    assert np.abs(right.diagnostics.residual_autocorrelation).max() < 0.05
    assert short.diagnostics.residual_autocorrelation[1] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize(
    ("values", "obstacle", "message"),
    [
        (np.full((2, 50), np.nan), Obstacle.NO_WINDOW, "no complete window"),
        (
            np.vstack([np.full(50, 3.0), np.arange(50)]),
            Obstacle.CONSTANT_OUTPUT,
            "y is 3 in every window",
        ),
        (
            np.arange(20.0).reshape(2, 10) ** 2,
            Obstacle.TOO_LITTLE_DATA,
            "Too little data: 9 windows",
        ),
        (np.arange(100.0).reshape(2, 50) * 1e200, Obstacle.SQUARES_OVERFLOW, "too large"),
    ],
)
def test_hopeless_input_is_refused(values, obstacle, message):
    with refused(obstacle, message):
        fitted(values)


AWKWARD = {
    "spike": lambda rng, n: np.eye(1, n, n // 2)[0],
    "coin": lambda rng, n: 1.0 * (rng.random(n) < 0.2),
    "ramp": lambda rng, n: np.arange(n, dtype=float),
    "growth": lambda rng, n: 1.1 ** np.arange(n),
    "sine": lambda rng, n: np.sin(0.3 * np.arange(n)),
    "cauchy": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "jump": lambda rng, n: 1e9 + (np.arange(n) > n // 2),
}


@settings(max_examples=60)
@given(specs(na=(0, 2)), *[st.sampled_from(list(AWKWARD))] * 2, st.sampled_from([None, 0.0]))
def test_awkward_data_gives_finite_numbers(spec, y, u, noise):
    rng = np.random.default_rng(0)
    values = [AWKWARD[name](rng, 200) for name in [y] + [u] * len(spec.inputs)]
    estimate = fitted(np.array(values), spec, noise_variance=noise)
    parts = (
        "coefficients",
        "coefficient_covariance",
        "process_variance",
        "transition",
        "share",
        "log_likelihood",
    )
    assert all(np.isfinite(getattr(estimate, part)).all() for part in parts)
