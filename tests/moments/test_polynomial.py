"""From the modes to their polynomial, and back."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sar_spark.moments.polynomial import differentiate, pad, polynomial_of
from tests.moments.systems import (
    PAPER,
    error,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@given(st.integers(1, 4), st.integers(0, 2), st.booleans(), st.integers(0, 1000))
def test_differentiation_undoes_multiplication(count, na, intercept, seed):
    spec = replace(PAPER, modes=count, na=na, intercept=intercept)
    modes = np.random.default_rng(seed).normal(size=(count, spec.width))
    candidates = differentiate(pad(polynomial_of(modes, spec), spec), spec)
    assert np.median([error(found, modes) for found in candidates]) < 1e-6


def test_the_polynomial_is_in_the_papers_order():
    (a1, b1), (a2, b2) = modes = np.array([[2.0, 3.0], [5.0, 7.0]])
    expected = [1, -(a1 + a2), -(b1 + b2), a1 * a2, a1 * b2 + b1 * a2, b1 * b2]
    assert polynomial_of(modes, PAPER).tolist() == expected
