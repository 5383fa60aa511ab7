"""Coefficients in standard units."""

import numpy as np
from hypothesis import given

from sar_spark.model.units import Units, coefficient_map
from tests.likelihood.systems import specs


@given(specs())
def test_a_mode_predicts_the_same_in_standard_units(spec):
    rng, design, columns = np.random.default_rng(0), spec.design, 1 + len(spec.inputs)
    units = Units(rng.normal(0, 5, columns) * spec.intercept, rng.uniform(0.1, 9, columns))
    values, rows = rng.normal(size=(columns, 12)), np.arange(spec.lags, 12)
    standard = rng.normal(size=spec.width)
    in_data = coefficient_map(design, units.of(0), units.of(design.column)).to_data(standard)
    scaled = (values - units.centre[:, None]) / units.scale[:, None]
    expected = units.centre[0] + units.scale[0] * standard @ design.matrix(scaled, rows)
    np.testing.assert_allclose(in_data @ design.matrix(values, rows), expected, atol=1e-9)
