import numpy as np
from hypothesis import given

from sar_spark.likelihood.decode import decode
from sar_spark.model.design import Design, Regressor
from sar_spark.model.spec import Spec
from sar_spark.model.units import Units, coefficient_map
from tests.likelihood.systems import cut, fitted, misses, paper, simulate, structures
from tests.moments.systems import fits


def test_the_order_is_that_of_the_stored_models():
    design = Spec(2, 2, 2, 2, True).design
    assert design.names("uv") == ["a1", "a2", "c_u_1", "c_u_2", "c_v_1", "c_v_2", "intercept"]
    values = np.arange(5.0) + np.array([[0], [10], [20]])
    assert design.matrix(values, np.array([4]))[:, 0].tolist() == [3, 2, 13, 12, 23, 22, 1]


@given(structures())
def test_packing_undoes_unpacking(spec):
    design, vector = spec.design, np.arange(1.0, spec.width + 1)
    terms = a, c, *_ = design.unpack(vector, "uv"[: spec.inputs])
    assert [len(a), *map(len, c.values())] == [spec.na] + [spec.nc] * spec.inputs
    np.testing.assert_array_equal(design.pack(terms), vector)


def test_another_design_keeps_each_coefficient_with_its_regressor():
    small, large = Spec(1, 2, 1, 2, True).design, Spec(1, 1, 2, 2, True).design
    assert large.adopt(np.array([[1.0, 2, 3, 4, 5]]), small).tolist() == [[1, 3, 0, 4, 0, 5]]


@given(structures())
def test_a_mode_predicts_the_same_in_standard_units(spec):
    rng, design, columns = np.random.default_rng(0), spec.design, 1 + spec.inputs
    units = Units(rng.normal(0, 5, columns) * spec.intercept, rng.uniform(0.1, 9, columns))
    values, rows = rng.normal(size=(columns, 12)), np.arange(spec.lags, 12)
    standard = rng.normal(size=spec.width)
    in_data = coefficient_map(design, units.of(0), units.of(design.column)).to_data(standard)
    scaled = (values - units.centre[:, None]) / units.scale[:, None]
    expected = units.centre[0] + units.scale[0] * standard @ design.matrix(scaled, rows)
    np.testing.assert_allclose(in_data @ design.matrix(values, rows), expected, atol=1e-9)


class Delayed(Spec):
    @property
    def design(self):
        return Design((Regressor("a", 0, 1), Regressor("c", 1, 4)), inputs=1)


def test_a_new_regressor_reaches_every_estimator():
    truth, spec = paper(0.1), Delayed(2, 1, 1, 1, False)
    run = simulate(truth, 40_000)
    run.values[1] = np.roll(run.values[1], -3)
    for estimate in *fits(run.values, spec), fitted(run.values, spec):
        assert misses(estimate, truth).max() < 4 and estimate.findings == []
        np.testing.assert_allclose(estimate.coefficients, truth.coefficients, atol=0.03)
    decoded = decode(estimate, cut(run.values, 4)).probability.argmax(axis=1)
    assert (decoded == run.modes[4:]).mean() > 0.85
    assert spec.design.names("u") == ["a1", "c_u_4"]
