"""The families of noise, and the correction of the moments for them."""

import numpy as np
import pytest

from sar_spark.moments.noise import UNIT_MOMENTS, cumulants_of, moments_of
from tests.moments.systems import (
    PAPER,
    PAPER_MODES,
    UNIT_NOISE,
    matrix_in_data_units,
    simulate,
    table_of,
)


@pytest.mark.parametrize("family", UNIT_MOMENTS)
def test_a_familys_moments_are_scipys(family):
    from scipy import stats

    law = {
        "gaussian": stats.norm(),
        "laplace": stats.laplace(scale=0.5**0.5),
        "uniform": stats.uniform(-(3**0.5), 12**0.5),
        "exponential": stats.expon(-1),
    }[family]
    moments = [law.moment(order) for order in range(1, 7)]
    assert [UNIT_MOMENTS[family](h) for h in range(1, 7)] == pytest.approx(moments, abs=1e-5)
    assert cumulants_of(moments)[3:5] == pytest.approx(law.stats("sk"))
    assert moments_of(cumulants_of(moments))[1:] == pytest.approx(moments)


@pytest.mark.parametrize("family", UNIT_MOMENTS)
def test_the_correction_recovers_the_matrix_without_noise(family):
    clean = simulate(PAPER, PAPER_MODES, 400_000, 0)
    noisy = clean.copy()
    noisy[0] += UNIT_NOISE[family](np.random.default_rng(5), clean.shape[1])
    found = matrix_in_data_units(
        table_of(noisy, PAPER), [UNIT_MOMENTS[family](h) for h in range(1, 5)]
    )
    assert found == pytest.approx(matrix_in_data_units(table_of(clean, PAPER), [0] * 4), abs=0.4)
