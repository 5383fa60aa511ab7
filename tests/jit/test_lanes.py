import numba
import numpy as np

from sar_spark.jit.lanes import LANES, as_lanes, decay, equal, exp, log, minimum, sqrt


@numba.njit
def apply(values, results):
    x, out = as_lanes(values), as_lanes(results)
    for row in range(len(x)):
        out[0, row] = exp(0.0 - minimum(x[row], 600.0))
        out[1, row] = log(x[row])
        out[2, row] = sqrt(x[row])
        out[3, row] = equal(x[row], 1) * 2.0 + 1.0 / x[row]
        out[4, row] = decay(x[row])


def test_the_functions_agree_with_numpy():
    rng = np.random.default_rng(0)
    x = np.vstack([10 ** rng.uniform(-300, 300, (200, LANES)), rng.uniform(0, 600, (200, LANES))])
    x[0] = 1.0
    results = np.empty((5, *x.shape))
    apply(x, results)
    expected = np.exp(-np.minimum(x, 600)), np.log(x), np.sqrt(x), 2 * (x == 1) + 1 / x
    np.testing.assert_allclose(results, [*expected, np.exp(-np.minimum(x, 300))], rtol=1e-12)


@numba.njit
def exp_and_log(values, results):
    x, out = as_lanes(values), as_lanes(results)
    for row in range(len(x)):
        out[0, row], out[1, row] = exp(x[row]), log(x[row])


def test_exp_and_log_hold_on_the_whole_line():
    edges = [-800, -745.2, -708.3, 709.7, 709.79, 800, 1e5, 1e300, 0, -0.0, -1e-300, 2.3e-308]
    x = np.r_[edges, -1e300, np.inf, -np.inf, np.nan, np.linspace(-2000, 2000, 4000)]
    results = np.empty((2, len(x) // LANES, LANES))
    with np.errstate(all="ignore"):
        exp_and_log(x.reshape(-1, LANES), results)
        expected = np.exp(x), np.log(x)
    tiny = np.finfo(float).tiny  # a subnormal result may be 0
    np.testing.assert_allclose(results.reshape(2, -1), expected, rtol=1e-12, atol=tiny)
    assert results[0, 0, 0] == 0.0
