"""The blocks of the parameters, and their joint covariance, stay together under every change."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sar_spark.model.families import GAUSSIAN, HURDLE, STUDENT
from sar_spark.model.parameters import Parameters, block_shapes
from sar_spark.model.spec import Spec

specs = st.builds(
    lambda outputs, family, drivers: Spec(
        3, 2, outputs=outputs, intercept=True, covariates=("v", "z"), family=family
    ).with_drivers(drivers),
    st.sampled_from([("y",), ("p", "q")]),
    st.sampled_from([GAUSSIAN, STUDENT, HURDLE]),
    st.sampled_from([[(0, 1)], [(3, 0), (2, 0)]]),
)


def drawn(spec):
    """Each covariance is the product of its two parameters, so it shows where they have gone."""
    rng, shapes = np.random.default_rng(0), block_shapes(spec)
    blocks = {name: rng.uniform(1, 2, shape) for name, shape in shapes.items() if all(shape)}
    parameters = Parameters(spec, **blocks, share=np.array([0.5, 0.3, 0.2]))
    return replace(parameters, covariance=np.outer(parameters.vector, parameters.vector))


def assert_together(parameters):
    vector = np.where(parameters.vector == 0, np.nan, parameters.vector)
    np.testing.assert_array_equal(parameters.covariance, np.outer(vector, vector))
    np.testing.assert_allclose(parameters.standard_errors().vector, vector)


@given(specs, st.sampled_from([[2, 0, 1], [0, 2]]))
def test_modes_move_with_all_that_is_theirs(spec, chosen):
    before = drawn(spec)
    after = before.with_modes(chosen)
    assert_together(after)
    assert after.spec.modes == len(chosen)
    np.testing.assert_array_equal(after.equations[1], before.equations[chosen[1]])
    np.testing.assert_array_equal(after.weights[0, 1], before.weights[chosen[0], chosen[1]])
    np.testing.assert_array_equal(after.share, before.share[chosen])


@given(specs)
def test_terms_keep_their_values_by_name_and_new_ones_are_zero(spec):
    before = drawn(spec)
    other = replace(spec.without(["v"]), na=1, nc=2)
    after = before.resized(other)
    assert_together(after)
    old = dict(zip(spec.coefficient_names, before.equations[1, -1], strict=True))
    assert after.equations[1, -1].tolist() == [old.get(n, 0) for n in other.coefficient_names]
    old = dict(zip(spec.driver_names, before.weights[0, 1, 1:], strict=True))
    assert after.weights[0, 1, 1:].tolist() == [old[name] for name in other.driver_names]


def test_one_output_is_a_case_of_several():
    one = Parameters.of_one_output(Spec(), np.eye(2), 0.5, np.array([1.0, 2.0]))
    assert (one.equations.shape, one.process.shape, one.noise.shape) == ((2, 1, 2), (2, 1, 1), (1,))
    assert (one.noise_variance, one.total_variance.tolist()) == (0.5, [1.5, 2.5])
    several = drawn(Spec(3, outputs=("p", "q")))
    assert several.spec.coefficient_names == ["a_p_1", "a_q_1", "c_u_1"]
    with pytest.raises(ValueError):
        _ = several.coefficients
