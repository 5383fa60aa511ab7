from dataclasses import replace

import numpy as np
import pytest

from sar_spark.likelihood.fitting import checks as findings
from sar_spark.likelihood.optimising import optimiser
from sar_spark.model.spec import Spec
from tests.likelihood.systems import PAPER, fitted, paper, simulate, standard_errors, system

ONE_MODE = system(replace(PAPER, modes=1), [[0.5, 1.0]], 0.5, 0.2)


@pytest.fixture
def values():
    return simulate(paper(0.5, 0.2, 0.9), 2000).values


@pytest.mark.parametrize("modes", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_white_noise(modes, seed):
    noise = np.random.default_rng(seed).standard_normal((2, 2000))
    assert findings.NO_DYNAMICS in fitted(noise, replace(PAPER, modes=modes)).findings


@pytest.mark.parametrize("modes", [2, 3])
@pytest.mark.parametrize("noise_variance", [None, 0.0])
def test_several_modes_asked_of_one(modes, noise_variance):
    values = simulate(ONE_MODE, 2000).values
    estimate = fitted(values, replace(PAPER, modes=modes), noise_variance=noise_variance)
    assert findings.NO_SWITCHING in estimate.findings


def test_three_modes_asked_of_two(values):
    assert findings.SPARE_MODE in fitted(values, replace(PAPER, modes=3)).findings


def test_known_modes_that_do_not_differ():
    known = (np.arange(2000) // 100 % 2).astype(np.int8)
    estimate = fitted(simulate(ONE_MODE, 2000).values, known=known)
    assert estimate.findings == [findings.SAME_KNOWN_MODES]


def test_a_known_mode_that_never_occurs(values):
    estimate = fitted(values, known=np.zeros(2000, np.int8))
    assert findings.UNINFORMED in estimate.findings
    assert estimate.share.tolist() == [1, 0]


@pytest.mark.parametrize(("level", "intercept"), [(0.0, False), (5.0, True)])
def test_a_constant_input(values, level, intercept):
    values = np.vstack([values, np.full(2000, level)])
    estimate = fitted(values, Spec(2, 1, 1, ("u", "v"), intercept))
    assert estimate.findings == [findings.UNINFORMED]
    assert standard_errors(estimate)[:, :2].max() < 0.1 < 10 < standard_errors(estimate)[:, 2].min()


def test_an_input_given_twice(values):
    estimate = fitted(np.vstack([values, 2 * values[1]]), Spec(2, 1, 1, ("u", "v")))
    assert findings.COLLINEAR in estimate.findings


def test_a_mode_spent_on_one_outlier(values):
    values[0] = 0.0
    values[0, 700] = 1e6
    assert findings.COLLAPSED in fitted(values[0], Spec(2, 1, 0, (), intercept=True)).findings


def test_a_mode_of_repeated_values(values):
    values[0] = np.round(10 * values[0]) * (np.arange(2000) // 50 % 2)
    assert findings.AT_FLOOR in fitted(values).findings


def test_an_iteration_that_is_cut_short(values, monkeypatch):
    monkeypatch.setattr(optimiser, "_ROUND", 0)
    estimate = fitted(values)
    assert findings.NOT_CONVERGED in estimate.findings
    assert not estimate.diagnostics.likelihood.converged
