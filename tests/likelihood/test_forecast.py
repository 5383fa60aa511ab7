from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.likelihood.forecast import forecast
from sar_spark.model.parameters import Estimate, RegressorSpread
from sar_spark.model.spec import Spec
from tests.conftest import ROOT
from tests.likelihood.reference import along_path, paths_of
from tests.likelihood.systems import PAPER, cut, paper, random_system, simulate, specs, system

STEPS = 3


def by_enumeration(truth, values, seen, paths, probabilities):
    """Each path's chance, and its means and variances of y ahead, given `seen` windows."""
    y, past, ahead = values[0, truth.spec.lags :][:seen], slice(seen), slice(seen, None)
    weights, means, variances = np.array(probabilities), [], []
    for index, path in enumerate(paths):
        mean, covariance = along_path(truth, values, path)
        covariance += truth.noise_variance * np.eye(len(path))
        weights[index] *= multivariate_normal.pdf(y, mean[past], covariance[past, past])
        gain = np.linalg.solve(covariance[past, past], covariance[past, ahead]).T
        means.append(mean[ahead] + gain @ (y - mean[past]))
        variances.append((covariance[ahead, ahead] - gain @ covariance[past, ahead]).diagonal())
    return weights / weights.sum(), np.array(means), np.array(variances)


def assert_moments(result, weights, means, variances):
    mean = weights @ means
    np.testing.assert_allclose(result.mean[0], mean, atol=1e-9)
    np.testing.assert_allclose(result.std[0] ** 2, weights @ (variances + (means - mean) ** 2))


@given(specs(modes=(1, 2)), st.integers(0, 10**6), st.sampled_from([0.0, 0.4]))
def test_it_equals_enumeration(spec, seed, noise):
    truth, seen = random_system(spec, seed, noise), 1 if noise else 2
    stop = spec.lags + seen
    values = simulate(truth, stop + STEPS, seed).values
    spans = cut(values[:, :stop], spec.lags)
    result = forecast(truth, spans, values[None, 1:, stop:], level=0.8)
    paths, probabilities = paths_of(truth, seen + STEPS)
    weights, means, variances = by_enumeration(truth, values, seen, paths, probabilities)
    assert_moments(result, weights, means, variances)
    visits = np.eye(spec.modes)[paths[:, seen:]]
    np.testing.assert_allclose(result.probability[0], np.tensordot(weights, visits, 1))
    for bound, probability in (result.lower, 0.1), (result.upper, 0.9):  # exact one step ahead
        below = weights @ norm.cdf(bound[0, 0], means[:, 0], variances[:, 0] ** 0.5)
        assert below == pytest.approx(probability, abs=1e-7)


@given(specs(), st.integers(0, 10**6))
def test_with_known_modes_it_is_one_gaussian(spec, seed):
    truth, stop = random_system(spec, seed), spec.lags + 10
    values, modes, _ = simulate(truth, stop + STEPS, seed)
    spans = cut(values[:, :stop], spec.lags, known=modes[:stop])
    result = forecast(truth, spans, values[None, 1:, stop:], 0.9, modes[None, stop:])
    assert_moments(result, *by_enumeration(truth, values, 10, [modes[spec.lags :]], [1.0]))
    np.testing.assert_allclose(result.upper, result.mean + norm.ppf(0.95) * result.std, atol=1e-6)


@pytest.mark.parametrize("truth", [paper(0.5), paper(0.1, 0.2, 0.98)], ids=["paper", "sticky"])
@pytest.mark.parametrize("inputs", ["given", "unknown", "unknown to the model too"])
def test_intervals_cover(truth, inputs):
    values = simulate(truth, 250_010).values
    spans = cut(values[:, :250_001], 1, block=50)  # more spans than one lot
    ahead = spans.stop[:, None] + np.arange(8)
    future = values[1][ahead][:, None]
    if inputs != "given":
        future[:] = np.nan
    if inputs == "unknown":
        truth = replace(truth, spread=RegressorSpread(values.mean(axis=1), np.cov(values)))
    result, y = forecast(truth, spans, future), values[0][ahead]
    covered = ((result.lower <= y) & (y <= result.upper)).mean(axis=0)
    assert covered.min() > 0.88 and covered.max() < 0.92
    np.testing.assert_allclose(((y - result.mean) / result.std).std(axis=0), 1, atol=0.05)


def test_a_model_without_a_spread_takes_the_inputs_of_each_span():
    model = Estimate.of_one_output(Spec(1, 0, 1), np.array([[2.0]]), 1.0)
    values = np.array([[0, 0, 0, np.nan, 0, 0, 0], [1, 3, 9, np.nan, 5, 5, 9]])
    result = forecast(model, cut(values, 1), np.full((2, 1, 2), np.nan))
    np.testing.assert_allclose(result.mean, [[18, 4], [18, 10]])
    np.testing.assert_allclose(result.std**2, [[1, 5], [1, 1]])


def test_rounded_transitions_do_not_drift():
    truth = replace(paper(0.5), transition=np.array([[0.6667, 0.334], [0.334, 0.6667]]))
    result = forecast(truth, cut(simulate(paper(0.5), 50).values, 1), np.ones((1, 1, 300)))
    np.testing.assert_allclose(result.probability.sum(axis=2), 1)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_unstable_model_ends_with_the_whole_line():
    model = system(PAPER, [[1e3, 1.0], [0.5, 1.0]], 0.5, 0.2)
    result = forecast(model, cut(simulate(paper(0.5), 50).values, 1), np.ones((1, 1, 150)))
    assert np.isfinite(result.upper[0, :20]).all()
    assert (result.lower[0, -1], result.upper[0, -1]) == (-np.inf, np.inf)
    assert not np.isnan([result.lower, result.upper, result.std]).any()


@pytest.mark.parametrize("level", [0, 1, 90, np.nan])
def test_a_level_that_is_no_probability_is_refused(level):
    y, u = simulate(paper(0.5), 500).values
    model = as_given.fit(y, u, modes=1, method="algebraic")
    with pytest.raises(InputError, match="--level"):
        sar_spark.forecast(model, y, u, steps=1, level=level)


@pytest.mark.parametrize(
    "options",
    [{}, {"family": "hurdle"}, {"family": "student"}, {"transform": "sqrt"}, {"modes": 2}],
    ids=str,
)
def test_skewed_counts_are_forecast_by_their_true_mean(options):
    file = ROOT / "tests" / "fixtures" / "faults" / "findings" / "skewed_counts.csv"
    options = {"modes": 1, "intercept": True, "transform": "log1p"} | options
    last = sar_spark.forecast(as_given.identify(file, **options), file, steps=30).iloc[-1]
    assert last["mean_original"] == pytest.approx(380, rel=0.05)
    assert last["lower_original"] < 150 < last["upper_original"]


@pytest.mark.parametrize(("transform", "undo"), [("log1p", np.expm1), ("sqrt", np.square)])
@pytest.mark.parametrize("stay", [0.6, 0.95])
def test_under_switching_the_original_mean_is_that_of_brute_force(transform, undo, stay):
    a, level, deviation = np.array([[0.8, 0.3], [1.0, 1.5], [0.6, 0.2]])
    truth = Estimate.of_one_output(
        Spec(2, 1, 0, (), True),
        np.column_stack([a, level]),
        0.0,
        deviation**2,
        transition=np.array([[stay, 1 - stay], [1 - stay, stay]]),
    )
    spans = cut(np.array([[7.0, 6.6]]), 1)  # which only the first mode explains
    found = forecast(truth, spans, np.zeros((1, 0, 12)), transform=transform).mean_original[0]
    rng, mode, x = np.random.default_rng(0), np.zeros(400_000, int), 6.6
    for step in range(12):
        mode ^= rng.random(len(mode)) > stay
        x = a[mode] * x + level[mode] + deviation[mode] * rng.normal(size=len(mode))
        assert found[step] == pytest.approx(undo(x).mean(), rel=0.08)
