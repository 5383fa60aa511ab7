"""Both filters against the NumPy reference, with terms that change from row to row."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sar_spark.model.design import Structure
from sar_spark.switching.decode import prepare
from sar_spark.switching.filters import layout, reference
from sar_spark.switching.filters.filtering import Filter
from sar_spark.switching.filters.layout import RowTerms
from tests.switching.reference import drive, enumerate_paths, stationary
from tests.switching.systems import PAPER, cut, joined, random_system, simulate, structures

seeds = st.integers(0, 10**6)
some_terms = st.sets(st.sampled_from(RowTerms._fields)) | st.just(set(RowTerms._fields))
both_filters = pytest.mark.parametrize("noise", [0.0, 0.4], ids=["hamilton", "gpb2"])


def random_terms(rng, rows, modes, names=RowTerms._fields):
    terms = {
        "offset": rng.normal(0, 1, (rows, modes)),
        "logits": rng.normal(0, 2, (rows, modes, modes)),
        "process": rng.uniform(0, 1, (rows, modes)),
        "noise": rng.uniform(0, 1, rows),
    }
    return RowTerms(**{name: terms[name] for name in names})


def state_space(truth, values, rows, terms, known=None):
    """The reference's model of these rows. The first lags are y, give or take the noise."""
    modes, na, noise = truth.structure.modes, truth.structure.na, truth.noise_variance
    n = na if noise else 0
    past = np.array([values[0, row - na : row][::-1] for row in rows])
    offset = np.array([drive(truth, values, row) for row in rows])
    every = {
        "a": truth.coefficients[:, :n],
        "logits": np.log(truth.transition),
        "process": truth.process_variance,
        "noise": np.array(noise),
    }
    arrays = {name: np.repeat(part[None], len(rows), axis=0) for name, part in every.items()}
    arrays["offset"] = offset + past[:, n:] @ truth.coefficients[:, n:na].T
    for name, term in terms._asdict().items():
        arrays[name] = arrays[name] + (0 if term is None else term[rows])
    probability = stationary(truth.transition)
    if known is not None:
        arrays = {name: of_known(name, part, known[rows]) for name, part in arrays.items()}
        modes, probability = 1, np.ones(1)
    mean, covariance = np.tile(past[0, :n], (modes, 1)), np.tile(noise * np.eye(n), (modes, 1, 1))
    start = {"probability": probability, "mean": mean, "covariance": covariance}
    return reference.StateSpace(values[0, rows], **arrays, **start)


def of_known(name, part, known):
    """An array of the model with one mode, which is the known one in each row."""
    if name == "logits":
        return np.zeros((len(known), 1, 1))
    return part if name == "noise" else part[np.arange(len(known)), known][:, None]


class Case:
    """Series of unequal length, cut into spans whose context overlaps."""

    def __init__(self, structure, seed, noise, names, known=False):
        self.rng, self.truth = np.random.default_rng(seed), random_system(structure, seed, noise)
        lengths = structure.lags + self.rng.integers(1, 9, 3)
        self.values = joined([simulate(self.truth, rows, seed).values for rows in lengths])
        rows = self.values.shape[1]
        self.known = self.rng.integers(0, structure.modes, rows, np.int8) if known else None
        self.spans = cut(self.values, structure.lags, block=5, known=self.known)
        self.terms = random_terms(self.rng, rows, structure.modes, names)
        design, self.table = prepare(self.truth, self.spans)
        self.filter = Filter(self.spans, design)

    def models(self):
        """For each span its rows, the reference's model of them, and the part that it owns."""
        for start, first, stop in zip(*self.spans[1:4], strict=True):
            rows = np.arange(start + self.truth.structure.lags, stop)
            yield (
                rows,
                state_space(self.truth, self.values, rows, self.terms, self.known),
                rows >= first,
            )

    def slope(self, name, direction):
        total = 0.0
        for rows, model, owned in self.models():
            along = direction[rows]
            along = along if self.known is None else of_known(name, along, self.known[rows])
            total += reference.derivatives(model, name, along)[owned].sum()
        return pytest.approx(total, rel=1e-9, abs=1e-10)


@both_filters
@given(structures(), seeds)
def test_the_reference_equals_enumeration(noise, structure, seed):
    truth, windows = random_system(structure, seed, noise), 2 if noise else 4
    values = simulate(truth, structure.lags + windows, seed).values
    model = state_space(truth, values, structure.lags + np.arange(windows), RowTerms())
    exact = enumerate_paths(truth, values).log_likelihood
    assert reference.log_densities(model).sum() == pytest.approx(exact, abs=1e-9)


@both_filters
@given(structures() | st.just(PAPER), seeds, some_terms, st.booleans())
def test_each_rows_density_is_the_references(noise, structure, seed, names, known):
    case = Case(structure, seed, noise, names, known)
    expected = np.concatenate([reference.log_densities(m)[owned] for _, m, owned in case.models()])
    trace = case.filter.trace(case.table, case.spans, smooth=False, terms=case.terms)
    np.testing.assert_allclose(trace[:, layout.LOG_DENSITY], expected, atol=1e-10)
    found = case.filter.derivatives(case.table, case.terms).log_likelihood
    assert found == pytest.approx(expected.sum(), abs=1e-9)


@both_filters
@given(structures() | st.just(PAPER), seeds, some_terms, st.booleans())
def test_the_derivatives_by_the_rows_terms_are_the_references(noise, structure, seed, names, known):
    case = Case(structure, seed, noise, names, known)
    by_terms = case.filter.derivatives(case.table, case.terms).by_terms
    assert {name for name, part in by_terms._asdict().items() if part is not None} == names
    for name in sorted(names):
        direction = case.rng.standard_normal(getattr(by_terms, name).shape)
        assert (getattr(by_terms, name) * direction).sum() == case.slope(name, direction)


@both_filters
@given(structures() | st.just(PAPER), seeds, st.booleans())
def test_the_derivatives_by_the_table_are_the_references(noise, structure, seed, known):
    case = Case(structure, seed, noise, RowTerms._fields, known)
    by_table, rows = case.filter.derivatives(case.table, case.terms).by_table, case.values.shape[1]
    a = layout.COEFFICIENTS + np.arange(case.filter.design.hidden)
    parts = {"a": by_table[:, a], "process": by_table[:, layout.PROCESS]}
    if not known:
        parts["logits"] = by_table[:, -structure.modes :]
    if structure.intercept:
        parts["offset"] = by_table[:, layout.COEFFICIENTS + structure.width - 1]
    for name, part in parts.items():
        direction = case.rng.standard_normal(part.shape)
        assert (part * direction).sum() == case.slope(name, np.repeat([direction], rows, axis=0))


@both_filters
def test_logits_far_apart_choose_the_mode(noise):
    case = Case(PAPER, 0, noise, ())
    chosen = case.rng.integers(0, 2, case.values.shape[1], np.int8)
    logits = np.repeat(np.where(np.eye(2)[chosen], 900.0, -900.0)[:, None], 2, axis=1)
    found = case.filter.derivatives(case.table, RowTerms(logits=logits))
    spans = case.spans._replace(known=chosen)
    design, table = prepare(case.truth, spans)
    given_modes = Filter(spans, design).sums(table[None]).log_density[0]
    assert found.log_likelihood == pytest.approx(given_modes, abs=1e-9)
    np.testing.assert_allclose(found.by_terms.logits, 0, atol=1e-12)


def test_the_last_state_follows_the_rows_terms():
    truth = random_system(replace(PAPER, intercept=True), 1)
    spans = cut(simulate(truth, 30).values, 1)
    spans = spans._replace(first=spans.stop - 1)
    design, table = prepare(truth, spans)
    intercept, without = layout.COEFFICIENTS + 2, table.copy()
    without[:, intercept] = 0
    terms, rows = RowTerms(offset=np.tile(table[:, intercept], (30, 1))), Filter(spans, design)
    np.testing.assert_allclose(rows.states(without, terms), rows.states(table))


def test_a_term_of_another_shape_is_refused():
    case = Case(PAPER, 0, 0.0, ())
    with pytest.raises(ValueError, match="the offset has the shape"):
        case.filter.derivatives(case.table, RowTerms(offset=np.zeros((case.values.shape[1], 1))))


def test_a_covariate_and_a_driver_need_only_a_chain_rule():
    """The walk of docs/architecture.md, against statsmodels' time-varying transitions."""
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    rng = np.random.default_rng(0)
    y, z = rng.standard_normal((2, 200))
    drivers = np.c_[np.ones(200), z]
    drivers[0] = 0  # statsmodels takes a step of its own before the first row
    weights, slopes, variances = rng.normal(0, 1, (2, 2)), np.array([0.5, -1.0]), np.array([1, 2.0])
    truth = random_system(Structure(2, 0, 0, 0, True), 0, noise=0.0)
    truth = replace(truth, process_variance=variances, transition=np.full((2, 2), 0.5))
    spans = cut(y, 0)
    design, table = prepare(truth, spans)

    logits = np.zeros((200, 2, 2))
    logits[:, :, 0] = drivers @ weights
    found = Filter(spans, design).derivatives(table, RowTerms(np.outer(z, slopes), logits))
    by_weights, by_slopes = drivers.T @ found.by_terms.logits[:, :, 0], z @ found.by_terms.offset

    peer = MarkovRegression(y, 2, exog=z, exog_tvtp=drivers, switching_variance=True)
    point = np.concatenate([weights.ravel(), truth.coefficients[:, 0], slopes, variances])
    assert found.log_likelihood == pytest.approx(peer.loglike(point), abs=1e-9)
    np.testing.assert_allclose(by_weights.ravel(), peer.score(point)[:4], atol=1e-6)
    np.testing.assert_allclose(by_slopes, peer.score(point)[6:8], atol=1e-6)
