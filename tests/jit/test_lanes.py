import numba
import numpy as np

from sar_spark.jit.vectors import LANES, as_lanes, equal, exp, log, minimum, sqrt


@numba.njit
def apply(values, results):
    x, out = as_lanes(values), as_lanes(results)
    for row in range(len(x)):
        out[0, row] = exp(0.0 - minimum(x[row], 600.0))
        out[1, row] = log(x[row])
        out[2, row] = sqrt(x[row])
        out[3, row] = equal(x[row], 1) * 2.0 + 1.0 / x[row]


def test_the_functions_agree_with_numpy():
    rng = np.random.default_rng(0)
    x = np.vstack([10 ** rng.uniform(-300, 300, (200, LANES)), rng.uniform(0, 600, (200, LANES))])
    x[0] = 1.0
    results = np.empty((4, *x.shape))
    apply(x, results)
    expected = np.exp(-np.minimum(x, 600)), np.log(x), np.sqrt(x), 2 * (x == 1) + 1 / x
    np.testing.assert_allclose(results, expected, rtol=1e-12)
