"""Both filters against the NumPy reference, with every term, family and kind of gap."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, softmax

from sar_spark.likelihood.decode import prepare, score
from sar_spark.likelihood.filters import layout, reference
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.likelihood import likelihood_of
from sar_spark.model.design import CONSTANT
from sar_spark.model.families import FAMILIES
from sar_spark.model.parameters import RegressorSpread
from sar_spark.model.rounding import Rounding
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.model.switching import ByState, Driven
from tests.likelihood.reference import enumerate_paths, stationary
from tests.likelihood.systems import PAPER, cut, random_system, simulate, specs, stating

seeds = st.integers(0, 10**6)
both_filters = pytest.mark.parametrize("noise", [0.0, 0.4], ids=["hamilton", "gpb2"])


@st.composite
def with_terms(draw, families=("gaussian", "student", "hurdle")):
    basic = draw(specs(na=(0, 2)) | st.just(PAPER))
    driven = draw(st.booleans()) and basic.modes > 1
    sources = (len(basic.inputs) + 2, 0), (0, 1)
    family = FAMILIES[draw(st.sampled_from(families))]
    is_mean = draw(st.booleans()) and not family.has_zeros
    return replace(
        basic,
        form="mean" if is_mean else "intercept",
        intercept=basic.intercept or is_mean,
        rounding=draw(st.sampled_from([Rounding(), Rounding(0.7, True)])),
        delays=tuple(draw(st.integers(0, 2)) for _ in basic.inputs),
        covariates=("z",),
        others=("d",) * driven,
        switching=draw(st.sampled_from([Driven, ByState]))(sources) if driven else basic.switching,
        family=family,
    )


def random_model(spec, rng, noise):
    is_hurdle, modes = spec.family.has_zeros, spec.modes
    model = random_system(spec, rng.integers(10**6), noise * (not is_hurdle))
    if drivers := len(spec.design.drivers):
        weights = rng.normal(0, 1, (1 if spec.by_state else modes, modes, 1 + drivers))
        model.weights = np.broadcast_to(weights, (modes, *weights.shape[1:]))
        model.driver_spread = RegressorSpread(np.full(drivers, 0.3), 1.5 * np.eye(drivers))
    if is_hurdle:
        model.zero_weights = rng.normal(0, 1, (modes, 1, 1 + spec.design.varying.stop))
    if spec.family.is_mixture:
        model.shape = np.array([rng.uniform(3, 20), 0.05, 0.1])
    return model


def random_spans(spec, rng, gap=None, known=False):
    """Two series of unequal length. In a gap, which the second has, that column lacks a value."""
    lags = spec.lags
    start = np.array([0, lags + 3])
    stop = np.array([lags + 3, 3 * lags + 9])
    values = rng.standard_normal((spec.columns, stop[1]))
    if spec.family.has_zeros:
        values[0] = values[0].clip(0)
        values[0, [lags, lags + 1]] = 0.5, 0.0
    is_window = np.ones(stop[1], int)
    if gap is not None:
        values[gap, 2 * lags + 5], is_window[2 * lags + 5 : 3 * lags + 6] = np.nan, 0
    modes = rng.integers(0, spec.modes, stop[1], np.int8) if known else None
    rank = None if gap is None else np.append(0, is_window.cumsum())
    return Spans(values, start, start + lags, stop, stop, np.zeros(2, np.uint64), modes, rank)


def state_space(model, values, n, known=None):
    """The reference's form of one series. The first lags are y, give or take the noise."""
    spec, design = model.spec, model.spec.design
    rows, modes = np.arange(spec.lags, values.shape[1]), spec.modes
    filled, (usual, spread) = values.copy(), model.usual_values()
    for column, row in zip(*np.nonzero(np.isnan(values)), strict=True):
        filled[column, row] = usual[column] if column else filled[0, row - 1]

    def table(variables, columns=filled, constant=1.0):
        cells = [
            [constant if c == CONSTANT else columns[c, row - lag] for _, c, lag in variables]
            for row in rows
        ]
        return np.array(cells).reshape(len(rows), len(variables))

    def logistic(weights, variables):
        return weights[..., 0] + np.einsum("...v,rv->r...", weights[..., 1:], table(variables))

    imputed = np.where(np.isnan(values), np.nan_to_num(spread)[:, None], 0.0)
    weight, factor, spikes = np.ones(1), np.ones(1), np.zeros(1)
    if spec.family.is_mixture:
        weight, factor = spec.family.mixture(spec.family.to_free(model.shape)[None])[0][0].T
        spikes = spec.family.spikes
    process = table(design.regressors, imputed, 0.0) @ model.coefficients.T**2
    noise = model.noise_variance + np.outer(spikes, model.process_variance + model.noise_variance)
    logits, transition = np.log([model.transition] * len(rows)), model.transition
    if spec.is_driven:
        logits = logistic(model.weights, design.drivers)
        transition = softmax(model.weights @ np.append(1, model.driver_spread.mean), axis=1)
    zeros, varying = model.zero_weights, design.regressors[design.varying]
    carried, levels = slice(n, spec.width - spec.has_levels), model.coefficients[:, -1]
    levels, step = levels * spec.has_levels, spec.rounding.step
    first_levels = levels[:, None] if known is None else levels[known[rows[0] - n : rows[0]][::-1]]
    space = reference.StateSpace(
        values[0, rows],
        np.array([model.coefficients[:, :n]] * len(rows)),
        table(design.regressors)[:, carried] @ model.coefficients[:, carried].T,
        logits,
        process[:, None] + np.outer(factor, model.process_variance),
        np.array([noise] * len(rows)),
        weight,
        stationary(transition),
        np.tile(values[0, rows[0] - n : rows[0]][::-1], (modes, 1)) - first_levels,
        np.tile(model.noise_variance * np.eye(n), (modes, 1, 1)),
        None if zeros is None else expit(logistic(zeros[:, 0], varying)),
        np.tile(levels, (len(rows), 1)),
        np.tile([-step / 2, step / 2], (len(rows), 1)) if step else None,
        step**2 / 12,
    )
    return space if known is None else with_known(space, known[rows])


def with_known(space, known):
    """The model with one mode, which is the known one in each row."""
    rows = np.arange(len(known))
    return reference.StateSpace(
        space.y,
        *(part[rows, known][:, None] for part in (space.a, space.offset)),
        np.zeros((len(known), 1, 1)),
        *(part[rows, :, known][..., None] for part in (space.process, space.noise)),
        space.weight,
        np.ones(1),
        space.mean[:1],
        space.covariance[:1],
        None if space.zero is None else space.zero[rows, known][:, None],
        space.level[rows, known][:, None],
        space.ends,
        space.rounding,
    )


def each_series(model, spans, hidden):
    for start, stop in zip(spans.start, spans.stop, strict=True):
        known = None if spans.known is None else spans.known[start:stop]
        counted = np.isin(np.arange(start + model.spec.lags, stop), spans.owned_rows())
        yield state_space(model, spans.values[:, start:stop], hidden, known), counted


@both_filters
@given(specs(), seeds)
def test_the_reference_equals_enumeration(noise, spec, seed):
    truth, windows = random_system(spec, seed, noise), 2 if noise else 4
    values = simulate(truth, spec.lags + windows, seed).values
    model = state_space(truth, values, spec.na * bool(noise))
    exact = enumerate_paths(truth, values).log_likelihood
    assert reference.log_densities(model).sum() == pytest.approx(exact, abs=1e-9)


def test_the_reference_predicts_through_a_gap_as_the_joint_normal_does():
    from scipy.stats import multivariate_normal

    from tests.likelihood.reference import along_path

    truth = random_system(Spec(1, 2, 1, intercept=True), 0)
    values = simulate(truth, 12).values
    mean, covariance = along_path(truth, values, [0] * 10)
    values[0, [4, 5, 9]] = np.nan
    seen, covariance = np.isfinite(values[0, 2:]), covariance + 0.4 * np.eye(10)
    exact = multivariate_normal.logpdf(values[0, 2:][seen], mean[seen], covariance[seen][:, seen])
    assert reference.log_densities(state_space(truth, values, 2)).sum() == pytest.approx(exact)


@both_filters
@given(with_terms(), seeds, st.sampled_from([None, 0, -1]), st.booleans())
def test_each_rows_density_is_the_references(noise, spec, seed, gap, known):
    rng = np.random.default_rng(seed)
    model = random_model(spec, rng, noise)
    gap = 0 if gap and not spec.is_driven else gap  # the drivers give a column its stand-in
    gap = 1 + len(spec.inputs) if gap and spec.by_state else gap
    spans = random_spans(spec, rng, gap, known and not spec.is_driven)
    plan, table = prepare(model, spans)
    series = each_series(model, spans, plan.design.hidden)
    expected = np.concatenate([reference.log_densities(space)[own] for space, own in series])
    if spec.family.has_zeros and spec.rounding.step:
        expected -= (spans.values[0, spans.owned_rows()] == 0) * np.log(spec.rounding.step)
    trace = Filter(spans, plan).trace(table, spans, smooth=False)
    np.testing.assert_allclose(trace[:, layout.LOG_DENSITY], expected, atol=1e-9)
    assert score(model, spans).log_density == pytest.approx(expected.sum(), abs=1e-8)


@both_filters
@given(with_terms(["gaussian", "student"]), seeds, st.sampled_from([None, 0]))
def test_the_derivatives_by_the_table_are_the_references(noise, spec, seed, gap):
    rng = np.random.default_rng(seed)
    model, spans = random_model(spec, rng, noise), random_spans(spec, rng, gap)
    plan, table = prepare(model, spans)
    by_table = Filter(spans, plan).sums(table[None], gradient=True).gradient.reshape(table.shape)
    parts = {"a": by_table[:, layout.COEFFICIENTS + np.arange(plan.design.hidden)]}
    if not spec.is_driven:
        parts["logits"] = by_table[:, layout.COEFFICIENTS + spec.width :][:, : len(table)]
        parts["logits"] = parts["logits"] - model.transition * parts["logits"].sum(axis=1)[:, None]
    if spec.intercept:
        parts["level" if spec.has_levels else "offset"] = by_table[
            :, layout.COEFFICIENTS + spec.width - 1
        ]
    for name, part in parts.items():
        direction, series = (
            rng.normal(size=part.shape),
            each_series(model, spans, plan.design.hidden),
        )
        series = list(series)
        slope = sum(reference.derivatives(s, name, direction)[own].sum() for s, own in series)
        if name == "level":  # the first lags are y less the level
            slope -= sum(
                reference.derivatives(s, "mean", direction[:, None])[own].sum() for s, own in series
            )
        assert (part * direction).sum() == pytest.approx(slope, rel=1e-8, abs=1e-9)


@both_filters
@given(with_terms(), seeds, st.sampled_from([None, 0, 1]), st.booleans(), st.booleans())
def test_the_gradient_by_every_parameter_is_the_slope(noise, spec, seed, gap, known, common):
    rng = np.random.default_rng(seed)
    spec = replace(spec, common=(CONSTANT, 1) * common)
    known = known and not spec.is_driven
    spans = random_spans(spec, rng, gap, known)
    likelihood, _ = likelihood_of(spans, stating(spec, None if noise else 0.0, known=known))
    if seed % 2 and not known:  # the second series opens
        spans = spans._replace(origin=spans.start * [0, 1] - [1, 0])
        likelihood = replace(likelihood, fits_initial=spec.modes > 1)
    lower, upper = likelihood.bounds
    point = np.where(lower < upper, rng.uniform(0.1, 0.2, len(lower)), lower)
    direction = rng.standard_normal(len(point)) * (lower < upper)
    sums = likelihood.sums(likelihood.filter(spans), point + np.outer([0, 1e-7, -1e-7], direction))
    slope = (sums.log_density[1] - sums.log_density[2]) / 2e-7
    assert sums.gradient[0] @ direction == pytest.approx(slope, rel=1e-4, abs=1e-4)


@both_filters
def test_weights_far_apart_choose_the_mode(noise):
    rng, spec = np.random.default_rng(0), replace(PAPER, others=("d",), switching=Driven(((2, 0),)))
    model, spans = random_model(spec, rng, noise), random_spans(spec, rng)
    spans.values[2] = np.sign(spans.values[2])
    model.weights = np.array([[[0, 0], [0, 900.0]]] * 2)
    undriven = replace(model, spec=PAPER, weights=None, driver_spread=None)
    chosen = spans._replace(values=spans.values[:2], known=(spans.values[2] > 0).astype(np.int8))
    assert score(model, spans).log_density == pytest.approx(score(undriven, chosen).log_density)


def test_a_covariate_and_a_driver_give_statsmodels_likelihood():
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    rng = np.random.default_rng(0)
    y, z = rng.standard_normal((2, 200))
    z[0] = 0  # the first mode then follows the transitions at the drivers' mean in both
    spec = Spec(2, 0, 0, (), intercept=True, covariates=("z",), switching=Driven(((1, 0),)))
    model, weights = random_system(spec, 0, noise=0.0), np.zeros((2, 2, 2))
    weights[:, 0] = rng.normal(0, 1, (2, 2))
    model.weights, model.driver_spread = weights, RegressorSpread(np.zeros(1), np.eye(1))
    drivers = np.c_[np.ones(200), z]
    peer = MarkovRegression(y, 2, exog=z, exog_tvtp=drivers, switching_variance=True)
    point = np.r_[
        weights[:, 0].T.ravel(), model.coefficients.T[::-1].ravel(), model.process_variance
    ]
    assert score(model, cut([y, z], 0)).log_density == pytest.approx(peer.loglike(point), abs=1e-9)
