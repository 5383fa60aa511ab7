"""From a sample to all the data. The reference is a fit that holds all of it as its sample."""

import pickle

import numpy as np
import pytest

from sar_spark.likelihood.fitting import full_data
from sar_spark.likelihood.fitting.checks import NOT_CONVERGED
from sar_spark.likelihood.fitting.fit import fit_likelihood
from sar_spark.model.spec import Spec
from tests.likelihood.systems import (
    PAPER,
    cut,
    in_parts,
    joined,
    misses,
    paper,
    simulate,
    standard_errors,
    stating,
    system,
)

STICKY = paper(0.5, 0.2, 0.98)


def from_sample(spans, chosen, spec=PAPER, parts=1):
    sample, spec = spans.select(chosen), stating(spec, known=spans.known is not None)
    return fit_likelihood(sample, spec, over_all=in_parts(spans, parts))


def assert_at_the_top(estimate, spans, errors=0.1):
    top = fit_likelihood(spans, estimate.spec, [estimate], warm=True)
    assert np.sqrt(np.mean(misses(estimate, top) ** 2)) < 0.5
    np.testing.assert_allclose(standard_errors(estimate), standard_errors(top), rtol=errors)
    np.testing.assert_allclose(estimate.share, top.share, atol=1e-3)
    assert estimate.log_likelihood == pytest.approx(top.log_likelihood, abs=2e-5 * spans.windows)
    assert estimate.diagnostics.likelihood.converged


def passes(estimate):
    return estimate.diagnostics.likelihood.passes


@pytest.mark.parametrize("truth", [paper(0.5), STICKY], ids=["paper", "sticky"])
def test_one_pass_over_one_long_series_is_enough(truth):
    spans = cut(simulate(truth, 400_000).values, 1)
    estimate = from_sample(spans, slice(None, None, 10))
    assert passes(estimate) == 1
    assert_at_the_top(estimate, spans)


def test_the_split_into_tasks_changes_nothing():
    spans = cut(simulate(STICKY, 100_000).values, 1)
    one, many = (from_sample(spans, slice(10), parts=parts) for parts in (1, 7))
    for name in "coefficients", "coefficient_covariance", "transition", "share", "log_likelihood":
        np.testing.assert_allclose(getattr(many, name), getattr(one, name), rtol=1e-9)


def test_a_pass_can_be_sent_to_another_process():
    spans = cut(simulate(STICKY, 6000).values, 1)

    def over_all(function):
        return pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(function))(spans)))

    sent = fit_likelihood(spans.select(slice(2)), PAPER, over_all=over_all)
    np.testing.assert_array_equal(sent.coefficients, from_sample(spans, slice(2)).coefficients)


@pytest.fixture(scope="module")
def two_kinds():
    other = system(PAPER, [[0.6, 1.5], [-0.2, -0.5]], 0.8, 0.4, 0.9)
    return cut(joined([simulate(STICKY, 30_000).values, simulate(other, 30_000, 1).values]), 1)


def test_a_sample_that_misleads_takes_more_passes(two_kinds):
    estimate = from_sample(two_kinds, slice(17))
    assert passes(estimate) > 1
    assert_at_the_top(estimate, two_kinds, errors=0.6)  # the curvature is still the sample's


def test_running_out_of_passes_is_reported(two_kinds, monkeypatch):
    monkeypatch.setattr(full_data, "_MAX_PASSES", 1)
    assert NOT_CONVERGED in from_sample(two_kinds, slice(10)).findings


def test_errors_hold_when_the_sample_has_too_little_of_a_known_mode():
    modes = (np.arange(120_000) // 2048 % 2).astype(np.int8)
    spans = cut(simulate(STICKY, 120_000, modes=modes).values, 1, known=modes)
    estimate = from_sample(spans, np.r_[0:40:2, 1:9:2])
    assert_at_the_top(estimate, spans, errors=0.15)


@pytest.mark.parametrize("chosen", [np.r_[:8], np.r_[:8, 24], np.r_[:8, 30], np.r_[:8, 40]])
def test_an_input_that_the_sample_hardly_sees_is_found(chosen):
    truth = system(Spec(2, 1, 1, ("u", "v")), [[0.3, 1, 2], [-0.5, -1, 1]], 0.5, 0.2, 0.98)
    inputs = np.random.default_rng(1).standard_normal((2, 100_000))
    inputs[1] = 0
    inputs[1, 50_000::400] = 1
    estimate = from_sample(
        cut(simulate(truth, 100_000, inputs=inputs).values, 1), chosen, truth.spec
    )
    assert misses(estimate, truth).max() < 3.5
    assert standard_errors(estimate).max() < 0.2
    assert estimate.findings == []
