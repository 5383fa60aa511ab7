"""The steps of EM against brute force, and the quick search against the thorough one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.random_systems import Shape, random_recording
from sar_spark.likelihood.decode import prepare
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.fitting import multistart
from sar_spark.likelihood.likelihood import likelihood_of
from sar_spark.likelihood.optimising.em import EmMaxima, run_em, search_by_em
from sar_spark.likelihood.optimising.optimiser import Optimiser
from sar_spark.model.spec import Spec
from tests.likelihood.reference import enumerate_paths
from tests.likelihood.systems import (
    cut,
    fitted,
    paper,
    random_system,
    simulate,
    specs,
    stating,
    with_coefficients,
)


@given(specs(modes=(2, 3)), st.integers(0, 10**6))
def test_the_expectations_are_those_over_all_paths(spec, seed):
    truth = random_system(spec, seed, noise=0.0)
    values = simulate(truth, spec.lags + 4, seed).values
    spans = cut(values, spec.lags)
    plan, table = prepare(truth, spans)
    found, exact = Filter(spans, plan).expectations(table[None]), enumerate_paths(truth, values)
    rows = spans.owned_rows()
    z = np.vstack([spec.design.matrix(values, rows), values[0, rows]])
    moments = np.einsum("km,ak,bk->mab", exact.probability, z, z)
    np.testing.assert_allclose(found.moments[0], moments, atol=1e-8)
    np.testing.assert_allclose(found.counts[0], exact.probability.sum(axis=0), atol=1e-9)
    assert found.log_density[0] == pytest.approx(exact.log_likelihood)


@pytest.mark.parametrize("shared", [False, True], ids=["own variances", "one variance"])
def test_em_ends_at_the_maximum_that_newtons_method_finds(shared):
    truth = paper(0.0, np.array([0.3, 0.6]), 0.95)
    spans = cut(simulate(truth, 4000).values, 1)
    likelihood, _ = likelihood_of(spans, stating(truth.spec, 0.0, shared))
    start = likelihood.point_of(with_coefficients(truth, 0.2 * truth.coefficients))
    optimiser = Optimiser(likelihood, spans)
    (end,), _ = run_em(likelihood, optimiser.filter, start[None])
    first, last, best = optimiser.evaluate(np.array([start, end, optimiser.converge(end).point]))[0]
    assert first + 100 < best - 0.1 < last


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [Shape(2, 2, 2), Shape(3, 2, 2)], ids=str)
def test_the_quick_search_costs_no_likelihood(shape, seed, monkeypatch):
    values, spec = np.array(random_recording(shape, 8000, seed)), Spec(*shape, intercept=True)
    spans = cut(values, spec.lags)
    likelihood, _ = likelihood_of(spans, spec)
    assert search_by_em(likelihood, spans, np.empty((0, likelihood.blocks.size)), 16).are_agreed
    quick = fitted(values, spec).log_likelihood
    monkeypatch.setattr(
        multistart, "search_by_em", lambda _, __, given, ___: EmMaxima(given[:0], False)
    )
    assert quick > fitted(values, spec).log_likelihood - 0.05
