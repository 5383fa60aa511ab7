import numpy as np
from hypothesis import given

from sar_spark.likelihood.decode import decode
from sar_spark.model.design import Design, Regressor
from sar_spark.model.parameters import Parameters
from sar_spark.model.spec import Spec
from sar_spark.results.views import Mode, named, packed
from tests.likelihood.systems import cut, fitted, misses, paper, simulate, specs
from tests.moments.systems import fits


def test_the_order_is_that_of_the_stored_models():
    spec = Spec(2, 2, 2, ("u", "v"), intercept=True)
    assert spec.coefficient_names == ["a1", "a2", "c_u_1", "c_u_2", "c_v_1", "c_v_2", "intercept"]
    values = np.arange(5.0) + np.array([[0], [10], [20]])
    assert spec.design.matrix(values, np.array([4]))[:, 0].tolist() == [3, 2, 13, 12, 23, 22, 1]


@given(specs())
def test_packing_undoes_unpacking(spec):
    vector = np.arange(1.0, spec.width + 1)
    terms = Mode(**named(vector, spec))
    assert [len(terms.a), *map(len, terms.c.values())] == [spec.na] + [spec.nc] * len(spec.inputs)
    np.testing.assert_array_equal(packed(terms, spec), vector)


def test_another_design_keeps_each_coefficient_with_its_regressor():
    small, large = (Spec(1, na, nc, ("u", "v"), intercept=True) for na, nc in [(2, 1), (1, 2)])
    model = Parameters.of_one_output(small, np.array([[1.0, 2, 3, 4, 5]]), 0.0)
    assert model.resized(large).coefficients.tolist() == [[1, 3, 0, 4, 0, 5]]


class Delayed(Spec):
    @property
    def design(self):
        return Design((Regressor("a", 0, 1), Regressor("c", 1, 4)), drivers=(), outputs=1)


def test_a_new_regressor_reaches_every_estimator():
    truth, spec = paper(0.1), Delayed(2, 1, 1)
    run = simulate(truth, 40_000)
    run.values[1] = np.roll(run.values[1], -3)
    for estimate in *fits(run.values, spec), fitted(run.values, spec):
        assert misses(estimate, truth).max() < 4 and estimate.findings == []
        np.testing.assert_allclose(estimate.coefficients, truth.coefficients, atol=0.03)
    decoded = decode(estimate, cut(run.values, 4)).probability.argmax(axis=1)
    assert (decoded == run.modes[4:]).mean() > 0.85
    assert spec.coefficient_names == ["a1", "c_u_4"]
