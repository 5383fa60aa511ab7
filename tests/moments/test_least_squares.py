"""The solvers of the moment estimators, on small problems."""

import numpy as np
import pytest

from sar_spark.moments.least_squares import find_root, minimise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_the_solvers_reach_known_answers():
    def rosenbrock(p):
        return np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]]), np.array([[-20 * p[0], 10], [-1, 0]])

    point, converged = minimise(rosenbrock, np.array([-1.2, 1]))
    assert (point.tolist(), converged) == (pytest.approx([1, 1], abs=1e-10), True)
    assert find_root(lambda x: x**3 - 2, 0, 10) == pytest.approx(2 ** (1 / 3), abs=1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_the_solvers_agree_with_scipy_and_go_further(seed):
    from scipy import optimize

    time, rng = np.linspace(0, 3, 30), np.random.default_rng(seed)
    seen = 2 * np.exp(-time) + rng.normal(0, 0.5, 30)

    def decay(p):
        curve = np.exp(-p[1] * time)
        return p[0] * curve - seen, np.c_[curve, -p[0] * time * curve]

    ours, _ = minimise(decay, np.ones(2))
    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    theirs = optimize.least_squares(lambda p: decay(p)[0], np.ones(2), **tight).x
    np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert np.abs(np.dot(*decay(ours))).max() < 1e-10

    def excess(x):
        return np.exp(x * (1 + seed)) - 3

    assert find_root(excess, 0, 2) == pytest.approx(optimize.brentq(excess, 0, 2), abs=1e-11)
