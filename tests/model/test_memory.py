"""The basis of a memory and its means, against SciPy and plain sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from sar_spark.model.memory import MAX_MEMORY, Memory, basis, weighted_means
from sar_spark.model.spec import Spec


@pytest.mark.parametrize(("count", "lags"), [(3, 4), (3, 9), (5, 35), (6, 1439)])
def test_the_basis_is_scipys_and_holds_a_constant(count, lags):
    roots = np.sqrt(np.arange(1, lags + 1))
    knots = np.r_[1, 1, np.linspace(1, roots[-1], count - 1), roots[-1], roots[-1]]
    splines = BSpline.design_matrix(roots, knots, 2).toarray().T
    np.testing.assert_allclose(basis(count, lags).T * splines.sum(axis=1), splines.T, atol=1e-9)
    assert np.linalg.lstsq(basis(count, lags).T, np.ones(lags), rcond=None)[1] < 1e-18


@given(st.integers(1, 3000), st.integers(1, 600), st.integers(0, 10**6), st.booleans())
def test_the_means_are_plain_sums(rows, lags, seed, has_gap):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(size=(2, rows)) * (rng.random((2, rows)) < 0.3), basis(3, lags)
    values[0, rng.integers(rows)] = np.nan if has_gap else 1.0
    expected = [[np.convolve(line, own)[:rows] for own in weights] for line in values]
    np.testing.assert_allclose(weighted_means(values, weights), expected, atol=1e-12)


def test_a_steady_column_has_steady_means():
    values = np.r_[1e6, np.zeros(99), np.full(100, 0.1)]
    means = weighted_means(values, basis(4, 20))
    assert (means[:, 20:100] == 0).all() and (means[:, 120:] == 0.1).all()


def test_the_length_costs_no_more_coefficients_or_lags():
    short, long = (Spec(memories=(Memory("u", n),)) for n in (60, MAX_MEMORY))
    assert (short.width, short.lags, short.history) == (long.width, long.lags, 60)
    assert long.history == MAX_MEMORY > 24 * 60


def test_a_memory_leaves_the_cycles_their_roles():
    plain = Spec(intercept=True, cycles=(("24", 1),), common=(1, 2, 3))
    plain = plain.with_drivers([(1, 1), (2, 0), (3, 0)])
    spec = plain.with_memories([Memory("u", 10)])
    assert spec.driver_names == ["u:1", "cos1_24", "sin1_24", "u~1:2", "u~2:2", "u~3:2"]
    assert [spec.names[column] for column in spec.common] == list(spec.names[1:])
    assert spec.with_memories([]) == plain
