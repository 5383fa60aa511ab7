from dataclasses import replace

import numpy as np
import pytest

from sar_spark.likelihood.fitting.transition_estimate import with_transitions
from sar_spark.model.parameters import Estimate
from tests.likelihood.systems import PAPER, cut, paper, simulate, system


def bare(truth):
    return Estimate.of_one_output(truth.spec, truth.coefficients, truth.noise_variance)


def counted(modes, count):
    pairs = np.histogram2d(modes[:-1], modes[1:], [np.arange(count + 1)] * 2)[0]
    return pairs / pairs.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("truth", "within"),
    [
        (paper(0.0, stay=0.8), 0.005),
        (paper(0.5), 0.03),
        (paper(2.0, stay=0.98), 0.005),
        (paper(1.0, stay=0.1), 0.03),
        (replace(paper(0.5), transition=np.array([[0.99, 0.01], [0.2, 0.8]])), 0.06),
        (system(replace(PAPER, modes=3), [[0.8, 1], [0.2, -1], [-0.6, 0.3]], 0.3, 0, 0.9), 0.02),
        (system(replace(PAPER, modes=1), [[0.8, 1]], 0.3), 1e-12),
    ],
    ids=["clean", "paper", "sticky", "alternating", "rare mode", "three", "one"],
)
def test_it_finds_the_switches_that_happened(truth, within):
    run, modes = simulate(truth, 2**14), truth.spec.modes
    estimate = with_transitions(bare(truth), cut(run.values, 1))
    np.testing.assert_allclose(estimate.transition, counted(run.modes, modes), atol=within)
    np.testing.assert_allclose(estimate.share, np.bincount(run.modes) / 2**14, atol=0.02)
    np.testing.assert_allclose(estimate.spread.covariance, np.cov(run.values[:, :-1], bias=True))
    np.testing.assert_array_equal(estimate.coefficients, truth.coefficients)


def test_known_modes_are_counted_and_shares_of_all_the_data_are_kept():
    run = simulate(paper(0.5, stay=0.9), 5000)
    spans, estimate = cut(run.values, 1, known=run.modes), bare(paper(0.5))
    np.testing.assert_allclose(with_transitions(estimate, spans).transition, counted(run.modes, 2))
    assert with_transitions(estimate, spans).share[1] == run.modes[1:].mean()
    assert with_transitions(replace(estimate, share=np.array([0.3, 0.7])), spans).share[1] == 0.7


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rows", [2, 5, 3000])
@pytest.mark.parametrize("noise", [0.0, 0.5])
@pytest.mark.parametrize("second", [[0.3, 1.0], [-213.0, 88.0], [1e9, 0.0]])
def test_a_useless_estimate_still_gets_chances(rows, noise, second):
    estimate = Estimate.of_one_output(PAPER, np.array([[0.3, 1.0], second]), noise)
    estimate = with_transitions(estimate, cut(simulate(paper(0.5), rows).values, 1))
    probabilities = np.vstack([estimate.transition, estimate.share])
    assert (probabilities >= 0).all()
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
