"""The filter, its smoother and its derivative, against references that share no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sar_spark.likelihood.decode import decode, score
from sar_spark.likelihood.likelihood import likelihood_of
from sar_spark.likelihood.regression import regression_of
from sar_spark.model.parameters import Estimate
from tests.likelihood.reference import enumerate_paths, gpb2
from tests.likelihood.systems import (
    PAPER,
    cut,
    joined,
    paper,
    random_system,
    simulate,
    specs,
    stating,
)

seeds = st.integers(0, 10**6)


def assert_exact(truth, windows, seed, known=False):
    run = simulate(truth, truth.spec.lags + windows, seed)
    modes = run.modes if known else None
    spans = cut(run.values, truth.spec.lags, known=modes)
    exact, decoded = enumerate_paths(truth, run.values, modes), decode(truth, spans)
    assert score(truth, spans).log_density == pytest.approx(exact.log_likelihood, abs=1e-9)
    np.testing.assert_allclose(decoded.probability, exact.probability, atol=1e-9)
    np.testing.assert_allclose(decoded.x, exact.x, atol=1e-9)


@given(specs(), seeds)
def test_without_measurement_noise_it_equals_enumeration(spec, seed):
    assert_exact(random_system(spec, seed, noise=0.0), 7 - spec.modes, seed)


@given(specs(), seeds)
def test_two_noisy_windows_equal_enumeration(spec, seed):
    assert_exact(random_system(spec, seed), 2, seed)


@given(specs(), seeds)
def test_with_known_modes_it_is_kalmans_smoother(spec, seed):
    assert_exact(random_system(spec, seed), 25, seed, known=True)


@given(specs(na=(1, 3)), seeds)
def test_it_equals_a_textbook_gpb2(spec, seed):
    truth = random_system(spec, seed)
    values = simulate(truth, 15, seed).values
    found = score(truth, cut(values, spec.lags))
    assert (found.log_density, found.squared_error) == pytest.approx(gpb2(truth, values), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_merging_gaussians_costs_little(seed):
    truth = paper(0.5, 0.2, 0.8)
    values = simulate(truth, 9, seed).values
    exact, spans = enumerate_paths(truth, values), cut(values, 1)
    assert score(truth, spans).log_density == pytest.approx(exact.log_likelihood, abs=0.02)
    np.testing.assert_allclose(decode(truth, spans).probability, exact.probability, atol=0.02)


@given(specs(), seeds, st.booleans(), st.booleans(), st.sampled_from([None, 0.0]))
def test_the_gradient_equals_finite_differences(spec, seed, known, shared, noise):
    truth = random_system(spec, seed)
    run = simulate(truth, 150, seed)
    run.values[0, [20, 27, 90]] = np.nan
    spans = cut(run.values, spec.lags, block=40, known=run.modes if known else None)
    likelihood, _ = likelihood_of(spans, stating(spec, noise, shared, known))
    point, rows = likelihood.point(likelihood.standard(truth)), likelihood.filter(spans)
    free = np.less(*likelihood.bounds)
    steps = 1e-6 * np.eye(len(point))[free]
    up, down = (likelihood.sums(rows, point + sign * steps).log_density for sign in (1, -1))
    gradient = likelihood.sums(rows, point[None].copy()).gradient[0, free]
    np.testing.assert_allclose(gradient, (up - down) / 2e-6, rtol=1e-5, atol=1e-5)


@given(st.lists(st.integers(2, 60), min_size=1, max_size=20), seeds)
def test_series_of_unequal_length_do_not_touch_each_other(lengths, seed):
    truth = random_system(PAPER, seed)
    series = [simulate(truth, length, seed + at).values for at, length in enumerate(lengths)]
    together, apart = cut(joined(series), 1), [cut(values, 1) for values in series]
    assert score(truth, together).windows == sum(lengths) - len(lengths)
    total = sum(score(truth, spans).log_density for spans in apart)
    assert score(truth, together).log_density == pytest.approx(total, rel=1e-12)
    x = np.concatenate([decode(truth, spans).x for spans in apart])
    np.testing.assert_allclose(decode(truth, together).x, x, atol=1e-12)


@pytest.mark.parametrize("sets", [1, 2, 3, 5, 8, 11])
@pytest.mark.parametrize("block", [30, 100, 300])
def test_parameter_sets_do_not_touch_each_other(sets, block):
    spans = cut(simulate(paper(0.5, 0.2), 300).values, 1, block)
    likelihood, _ = likelihood_of(spans, PAPER)
    points = np.array(
        [likelihood.point(likelihood.standard(random_system(PAPER, s))) for s in range(sets)]
    )
    together = likelihood.sums(likelihood.filter(spans), points)
    for index, point in enumerate(points):
        alone = likelihood.sums_over(point, 8, spans)
        np.testing.assert_allclose(together.log_density[index], alone.log_density[0], rtol=1e-12)
        np.testing.assert_allclose(together.gradient[index], alone.gradient[0], atol=1e-9)


@pytest.mark.parametrize("known", [False, True])
def test_exposure_weighs_squared_regressors_by_the_modes(known):
    truth = paper(0.0, 0.5, 0.9)
    run = simulate(truth, 500)
    spans = cut(run.values, 1, known=run.modes if known else None)
    likelihood, _ = likelihood_of(spans, stating(PAPER, 0.0, known=known))
    sums = likelihood.sums_over(likelihood.point(likelihood.standard(truth)), 8, spans)
    regressors = likelihood.standard_regression(regression_of(spans, PAPER)).regressors
    probability = decode(truth, spans).probability
    np.testing.assert_allclose(sums.exposure[0], (regressors**2 @ probability).T)
    np.testing.assert_allclose(sums.counts[0], probability.sum(axis=0))


def test_blocks_with_context_equal_one_long_filter():
    truth = paper(0.5, 0.2, 0.98)
    values = simulate(truth, 300_000).values  # more than one chunk
    whole, blocks = cut(values, 1, block=10**6), cut(values, 1)
    assert score(truth, blocks).log_density == pytest.approx(
        score(truth, whole).log_density, abs=1e-6
    )
    for ours, theirs in zip(decode(truth, blocks), decode(truth, whole), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_decoding_is_calibrated_and_removes_noise():
    truth = paper(0.5, 0.2, 0.98)
    run = simulate(truth, 50_000)
    decoded = decode(truth, cut(run.values, 1))
    right = decoded.probability.argmax(axis=1) == run.modes[1:]
    assert right.mean() == pytest.approx(decoded.probability.max(axis=1).mean(), abs=0.003)
    assert right.mean() > 0.975
    assert np.mean((decoded.x - run.x[1:]) ** 2) < 0.17  # the noise has 0.5


def test_coefficients_and_noise_are_enough():
    truth = paper(0.5)
    spans, bare = (
        cut(simulate(truth, 500).values, 1),
        Estimate.of_one_output(PAPER, truth.coefficients, 0.5),
    )
    assert score(bare, spans) == score(truth, spans)
    np.testing.assert_array_equal(decode(bare, spans).x, decode(truth, spans).x)


def test_a_model_with_no_noise_at_all_decodes_clean_data_exactly():
    run = simulate(paper(0.0), 500)
    decoded = decode(
        Estimate.of_one_output(PAPER, paper(0.0).coefficients, 0.0), cut(run.values, 1)
    )
    np.testing.assert_array_equal(decoded.probability.argmax(axis=1), run.modes[1:])
    np.testing.assert_array_equal(decoded.x, run.x[1:])


@pytest.mark.parametrize(
    "change",
    [
        {"transition": np.eye(2)},
        {"transition": np.eye(2)[::-1]},
        {"transition": None, "share": np.array([1.0, 0.0])},
        {"noise": np.array([0.0])},
        {"noise": np.array([-0.1])},
        {"equations": np.array([[[88.0, 1.0]], [[-213.0, 0.0]]])},
    ],
    ids=str,
)
def test_odd_models_and_outliers_give_finite_results(change):
    values = simulate(paper(0.5), 500).values
    values[0, 100] = 1e9
    model, spans = replace(paper(0.5), **change), cut(values, 1)
    decoded = decode(model, spans)
    assert np.isfinite([score(model, spans).log_density, *decoded.x]).all()
    np.testing.assert_allclose(decoded.probability.sum(axis=1), 1)


def test_no_spans_give_no_rows():
    spans = cut(np.full((2, 5), np.nan), 1)
    assert decode(paper(0.5), spans).probability.shape == (0, 2)
    assert score(paper(0.5), spans).windows == 0
