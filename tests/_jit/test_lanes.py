from typing import NamedTuple

import numpy as np
import pytest

from sar_spark._jit import lanes
from sar_spark._jit.lanes import LANES, as_lanes, each, only_if, running, zero_lanes
from sar_spark._jit.traced import traced
from tests import interpreter


@traced
def apply(_, values, results):
    x, out = as_lanes(values), as_lanes(results)
    for row in each(x.shape[0]):
        out[0, row], out[1, row], out[2, row] = (
            function(x[row]) for function in (lanes.exp, lanes.log, lanes.sqrt)
        )
        out[3, row] = lanes.equal(x[row], 1) * 2.0 + 1.0 / x[row]
        out[4, row] = lanes.decay(x[row])
        out[5, row] = lanes.exp(0.0 - lanes.minimum(x[row], 600.0))


def applied(x):
    results = np.empty((6, *x.shape))
    apply((), x, results)
    return results


def test_the_functions_agree_with_numpy():
    rng = np.random.default_rng(0)
    x = np.vstack([10 ** rng.uniform(-300, 300, (200, LANES)), rng.uniform(0, 600, (200, LANES))])
    x[0] = 1.0
    decays = [np.exp(-np.minimum(x, most)) for most in (300, 600)]
    expected = np.log(x), np.sqrt(x), 2 * (x == 1) + 1 / x, *decays
    np.testing.assert_allclose(applied(x)[1:], expected, rtol=1e-12)


def test_exp_and_log_hold_on_the_whole_line():
    edges = [-800, -745.2, -708.3, 709.7, 709.79, 800, 1e5, 1e300, 0, -0.0, -1e-300, 2.3e-308]
    x = np.r_[edges, -1e300, np.inf, -np.inf, np.nan, np.linspace(-2000, 2000, 4000)]
    with np.errstate(all="ignore"):
        results, expected = applied(x.reshape(-1, LANES))[:2], (np.exp(x), np.log(x))
    tiny = np.finfo(float).tiny  # a subnormal result may be 0
    np.testing.assert_allclose(results.reshape(2, -1), expected, rtol=1e-12, atol=tiny)
    assert results[0, 0, 0] == 0.0


class Triangle(NamedTuple):
    matrix: np.ndarray
    skipped: int


@traced
def sum_rows(variant, triangle, factor, results):
    matrix, size = as_lanes(triangle.matrix), variant[0] or triangle.matrix.shape[0]
    sums = zero_lanes(size)
    for a in each(size):
        total = running(0.0)
        for b in each(a + 1):
            for _ in only_if(b != triangle.skipped):
                total += matrix[a, b] * factor * (a - b + 1)
        sums[a] += total
    for a in each(size):
        as_lanes(results)[a] = sums[a]


@pytest.mark.parametrize("size", [None, 5], ids=["rolled", "unrolled"])
def test_loops_and_conditions_run_as_pythons_do(size):
    matrix, results = np.random.default_rng(0).normal(size=(5, 5, LANES)), np.empty((5, LANES))
    sum_rows((size,), Triangle(matrix, 2), 0.5, results)
    weights = 0.5 * np.tril(np.subtract.outer(range(5), range(5)) + 1) * (np.arange(5) != 2)
    np.testing.assert_allclose(results, np.einsum("ab,abl->al", weights, matrix), rtol=1e-12)


@pytest.mark.skipif(interpreter.IN_USE, reason="it needs the compiler: unset NUMBA_DISABLE_JIT")
def test_a_plain_if_on_what_only_the_run_knows_is_refused():
    @traced
    def branching(_, count, results):
        if count == 1:
            as_lanes(results)[0] = 1.0

    with pytest.raises(TypeError, match="only_if"):
        branching((), 1, np.zeros((1, LANES)))


def test_a_kernel_cannot_write_into_what_threads_share():
    results = np.zeros((6, 1, LANES))
    results.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        apply((), np.ones((1, LANES)), results)
