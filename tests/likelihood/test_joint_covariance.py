"""The covariance between all the parameters: how it is converted, whether it holds, and storing."""

import numpy as np
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.likelihood.fitting.fit import fit_likelihood
from sar_spark.likelihood.likelihood import likelihood_of
from sar_spark.model.families import HURDLE, STUDENT
from sar_spark.model.spec import Spec
from sar_spark.model.switching import ByState
from sar_spark.store.model_file import from_document
from tests.likelihood.systems import cut, paper, simulate


@pytest.mark.parametrize(
    "spec",
    [
        Spec(3, intercept=True),
        Spec(intercept=True, common=(1,), shared_variance=True, family=STUDENT),
        Spec(3, family=HURDLE).with_drivers([(1, 0)]),
        Spec(intercept=True, switching=ByState()),
    ],
    ids=["plain", "shared", "driven zeros", "regions"],
)
def test_it_goes_to_the_datas_units_by_the_slopes_of_the_parameters(spec):
    rng = np.random.default_rng(0)
    likelihood, _ = likelihood_of(cut((3 + 5 * rng.normal(size=(2, 200))).clip(0), 1), spec)
    point = rng.uniform(0.1, 0.2, likelihood.blocks.size)
    moved = [
        [likelihood.estimate(point + h).vector for h in (step, -step)]
        for step in 1e-6 * np.eye(len(point))
    ]
    slopes = -np.diff(moved, axis=1)[:, 0].T / 2e-6
    root = rng.normal(size=(len(point), len(point)))
    found = likelihood.estimate(point, root @ root.T).covariance
    is_known = np.isfinite(found)
    assert is_known.diagonal().sum() == len(found) - spec.modes - spec.modes**2 * spec.is_driven
    expected = slopes @ root @ root.T @ slopes.T
    np.testing.assert_allclose(found[is_known], expected[is_known], rtol=1e-5, atol=1e-4)


def test_it_gives_the_errors_and_the_correlations_of_repeated_fits():
    truth = paper(0.5, 0.5, 0.9)
    spans = (cut(simulate(truth, 3000, seed).values, 1) for seed in range(150))
    fits = [fit_likelihood(own, truth.spec, [truth], warm=True) for own in spans]
    seen, told = (
        np.cov([fit.vector for fit in fits], rowvar=False),
        np.mean([fit.covariance for fit in fits], axis=0),
    )
    seen, told = seen[:-2, :-2], told[:-2, :-2]  # one series has no `initial`
    size, told_size = np.sqrt(seen.diagonal()), np.sqrt(told.diagonal())
    np.testing.assert_allclose(told_size, size, rtol=0.25)
    correlation = told / np.outer(told_size, told_size)
    np.testing.assert_allclose(correlation, seen / np.outer(size, size), atol=0.25)
    assert correlation[4, 5] < -0.5  # the sensor's noise trades against the process's


def test_it_is_stored_and_an_edited_model_does_without_it(tmp_path):
    y, u = simulate(paper(0.5, 0.5, 0.9), 3000).values
    model = as_given.fit(y, u)
    model.save(tmp_path / "model.json")
    loaded = sar_spark.load(tmp_path / "model.json")
    np.testing.assert_array_equal(loaded.parameters.covariance, model.parameters.covariance)

    document = model.to_dict()
    edited = from_document(document | {"modes": document["modes"][:1], "transition": None}, "it")
    np.testing.assert_array_equal(edited.modes[0].covariance, model.modes[0].covariance)
    assert edited.noise.stderr == model.noise.stderr
    assert np.isnan(edited.parameters.covariance[0, 2])
    swapped = from_document(document | {"modes": document["modes"][::-1]}, "it")
    np.testing.assert_array_equal(swapped.modes[0].stderr.a, model.modes[1].stderr.a)
