"""The simulator against SciPy, against enumeration, and against itself on the same draws."""

from itertools import product

import numpy as np
import pytest
from scipy import signal

from sar_spark.model.families import HURDLE
from sar_spark.model.parameters import Parameters
from sar_spark.model.simulator import Draws, State, simulate
from sar_spark.model.spec import Spec

TWO_MODES = Parameters.of_one_output(
    Spec(),
    np.array([[0.8, 1.0], [-0.3, 2.0]]),
    0.5,
    np.array([0.1, 0.4]),
    transition=np.array([[0.7, 0.3], [0.4, 0.6]]),
)


def draws_for(spec, series, samples):
    rng, shape = np.random.default_rng(0), (series, len(spec.outputs), samples)
    normal, uniform = rng.standard_normal((2, *shape)), rng.random((2, *shape))
    return Draws(uniform[0, :, 0], *normal, np.zeros(shape), uniform[1])


def at_rest(spec, series):
    lags = np.zeros((series, len(spec.outputs), spec.lags))
    return State(np.zeros(series, np.int64), lags, lags)


def test_two_outputs_follow_their_state_space_form():
    spec, rng = Spec(1, outputs=("p", "q")), np.random.default_rng(1)
    a, c, root = np.array([[0.5, 0.3], [-0.4, 0.6]]), np.array([[1.0], [2.0]]), np.eye(2) + 0.5
    model = Parameters(spec, np.hstack([a, c])[None], np.array([0.25, 4.0]), (root @ root)[None])
    u, draws = rng.standard_normal((1, 1, 51)), draws_for(spec, 1, 50)
    paths = simulate(model, at_rest(spec, 1), u, draws)
    drive = np.pad(np.vstack([u[0, :, :-1], draws.process[0]]), ((0, 0), (0, 1)))
    x = signal.dlsim((a, np.hstack([c, root]), np.eye(2), np.zeros((2, 3)), 1), drive.T)[1][1:].T
    np.testing.assert_allclose(paths.x[0], x, atol=1e-12)
    np.testing.assert_allclose(paths.y[0], x + [[0.5], [2.0]] * draws.noise[0], atol=1e-12)


def test_two_futures_on_the_same_draws_differ_by_the_inputs_effect_alone():
    spec, series, samples = TWO_MODES.spec, 20_000, 4
    draws, pulse = draws_for(spec, series, samples), np.eye(1, 1 + samples)[None]
    dosed, plain = (
        simulate(TWO_MODES, at_rest(spec, series), u, draws) for u in (pulse, 0 * pulse)
    )
    (a, c), effect = TWO_MODES.coefficients.T, (dosed.y - plain.y)[:, 0]
    np.testing.assert_array_equal(dosed.mode, plain.mode)
    along_path = np.cumprod(np.c_[c[plain.mode[:, 0]], a[plain.mode[:, 1:]]], axis=1)
    np.testing.assert_allclose(effect, along_path, atol=1e-12)

    paths = np.array(list(product(range(2), repeat=samples)))
    before = np.c_[np.zeros(len(paths), int), paths[:, :-1]]
    probability = TWO_MODES.transition[before, paths].prod(axis=1)
    exact = probability @ np.cumprod(np.c_[c[paths[:, 0]], a[paths[:, 1:]]], axis=1)
    np.testing.assert_allclose(effect.mean(axis=0), exact, atol=0.015)


@pytest.fixture
def driven_counts():
    spec = Spec(intercept=True, family=HURDLE).with_drivers([(1, 0), (0, 1)])
    return Parameters.of_one_output(
        spec,
        np.array([[0.5, 1.0, 0.2], [0.2, -0.5, 2.0]]),
        0.0,
        np.array([0.5, 1.0]),
        weights=np.array([[[0, 0, 0], [-1, 1, 0.3]], [[-0.5, -1, 0], [0, 0, 0]]], float),
        zero_weights=np.array([[[0.5, -0.5, 0.2]], [[-1.0, 0.1, 0.0]]]),
    )


def test_the_expectations_are_the_means_of_what_is_drawn(driven_counts):
    spec, series = driven_counts.spec, 100_000
    u, draws = np.array([[[1.0, -1.0, 2.0, 0.5]]]), draws_for(spec, series, 3)
    paths = simulate(driven_counts, at_rest(spec, series), u, draws, with_expectations=True)
    assert paths.y.min() == 0
    np.testing.assert_allclose(paths.expected.mean(axis=0), paths.y.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(paths.probability[..., 1].mean(0), paths.mode.mean(0), atol=0.005)


def test_a_run_goes_on_from_its_end(driven_counts):
    spec = driven_counts.spec
    u, draws = np.random.default_rng(1).standard_normal((5, 1, 21)), draws_for(spec, 5, 20)
    whole = simulate(driven_counts, at_rest(spec, 5), u, draws)
    first = simulate(
        driven_counts, at_rest(spec, 5), u[..., :8], Draws(*(d[..., :7] for d in draws))
    )
    rest = simulate(driven_counts, first.end, u[..., 7:], Draws(*(d[..., 7:] for d in draws)))
    np.testing.assert_array_equal(np.concatenate([first.y, rest.y], axis=2), whole.y)
