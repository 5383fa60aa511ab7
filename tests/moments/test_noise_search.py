"""The line search of the paper's Algorithm 2."""

import numpy as np
import pytest

from sar_spark.model.spec import Noise
from sar_spark.moments.algebraic import fit_algebraic
from sar_spark.moments.matrix import MatrixCurve, corrected_matrix
from sar_spark.moments.noise_search import AT_BOUND, NEVER_SINGULAR, search_noise
from tests.moments.systems import (
    LEVELS,
    LEVELS_MODES,
    matrix_in_data_units,
    simulate,
    table_of,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_the_search_stops_where_the_papers_matrix_first_becomes_singular():
    table = table_of(simulate(LEVELS, LEVELS_MODES, 20_000, 1), LEVELS)
    estimate = fit_algebraic(corrected_matrix(table), Noise())

    def matrix(variance):
        return matrix_in_data_units(table, (0, variance, 0, 3 * variance**2))

    lower = np.linspace(0, 0.999 * estimate.noise_variance, 30)
    assert min(np.linalg.eigvalsh(matrix(variance))[0] for variance in lower) > 0
    null = np.linalg.svd(matrix(estimate.noise_variance))[2][-1]
    assert estimate.polynomial == pytest.approx(null / null[0], abs=1e-9)
    bounded = fit_algebraic(corrected_matrix(table), Noise(max_std=1.2, threshold=0.5))
    assert bounded.coefficients == pytest.approx(estimate.coefficients, abs=1e-9)
    trace = bounded.diagnostics.noise_search
    assert (trace.std[-1], trace.threshold) == pytest.approx((1.2, 0.5))


@pytest.mark.parametrize(
    ("max_std", "threshold", "dip", "findings"),
    [(3, 0.1, 0, []), (3, 0.03, 2, []), (3, 0.001, 2, [NEVER_SINGULAR]), (0.8, 0.1, 0, [AT_BOUND])],
)
def test_where_nothing_crosses_the_first_minimum_below_the_threshold_counts(
    max_std, threshold, dip, findings
):
    curve = np.polynomial.Polynomial.fromroots([1, 1, 2, 2]) + np.polynomial.Polynomial(
        [0.1, -0.04]
    )
    limits = Noise(max_std=max_std, threshold=threshold)
    search = search_noise(MatrixCurve(curve.coef[:, None, None]), limits, 1.0)
    assert search.std == pytest.approx(min(curve.deriv().roots()[dip], max_std))
    assert search.findings == findings
