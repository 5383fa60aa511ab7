import io
import pickle
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sar_spark.model.findings import Obstacle
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.moments import monomials
from sar_spark.moments.matrix import corrected_matrix
from sar_spark.moments.noise import cumulants_of
from sar_spark.moments.table import FOLDS, MomentTable, table_size
from tests.moments.reference import literal_matrix
from tests.moments.systems import (
    LEVELS,
    LEVELS_MODES,
    PAPER,
    PAPER_MODES,
    THREE,
    THREE_MODES,
    fits_of,
    matrix_in_data_units,
    refused,
    simulate,
    spans_of,
    table_of,
)

SKEWED = (0.1, 0.5, 0.3, 1.1, 0.9, 4.0, 5.0, 20.0)


@st.composite
def specs(draw):
    inputs = draw(st.integers(0, 2))
    nc = draw(st.integers(1, 2)) if inputs else 0
    na = draw(st.integers(0 if inputs else 1, 2))
    modes = draw(st.integers(1, 4 if na + nc * inputs < 3 else 2))
    return Spec(modes, na, nc, ("u", "v")[:inputs], draw(st.booleans()))


def stored(table):
    file = io.BytesIO()
    np.savez(file, **table.to_arrays())
    file.seek(0)
    return MomentTable.from_arrays(table.spec, np.load(file, allow_pickle=False))


@given(specs(), st.lists(st.integers(0, 25), min_size=1, max_size=3), st.integers(1, 30))
def test_the_matrix_is_the_papers_sum(spec, lengths, block):
    rng = np.random.default_rng(lengths)
    series = [rng.normal(rng.normal(), size=(1 + len(spec.inputs), rows)) for rows in lengths]
    added, merged = MomentTable(spec), MomentTable(spec)
    for values in series:
        added.add(spans_of(values, spec, block))
        merged.merge(stored(table_of(values, spec)))
    expected, windows = literal_matrix(series, spec, SKEWED)
    for table in added, merged:
        assert table.windows == windows
        assert matrix_in_data_units(table, SKEWED) == pytest.approx(expected, rel=1e-10, abs=1e-10)


def test_two_modes_give_figure_1_entry_by_entry():
    values = simulate(PAPER, PAPER_MODES, 1000, 0.5)
    y, z, u = values[0, 1:], values[0, :-1], values[1, :-1]  # z is y[k-1]
    m2, m4 = 0.5, 0.9
    y2, y3, y4 = y**2 - m2, y**3 - 3 * m2 * y, y**4 - 6 * m2 * (y**2 - m2) - m4
    z2, z3, z4 = z**2 - m2, z**3 - 3 * m2 * z, z**4 - 6 * m2 * (z**2 - m2) - m4
    upper_triangle = [
        [y4, y3 * z, y3 * u, y2 * z2, y2 * z * u, y2 * u**2],
        [y2 * z2, y2 * z * u, z3 * y, z2 * y * u, y * z * u**2],
        [y2 * u**2, z2 * y * u, y * z * u**2, y * u**3],
        [z4, z3 * u, z2 * u**2],
        [z2 * u**2, z * u**3],
        [u**4],
    ]
    found = matrix_in_data_units(table_of(values, PAPER), (0, m2, 0, m4))
    standard = corrected_matrix(table_of(values, PAPER)).at(cumulants_of((0, m2, 0, m4)))
    assert np.array_equal(standard, standard.T)
    for i, row in enumerate(upper_triangle):
        assert found[i, i:] == pytest.approx(np.mean(row, axis=1), rel=1e-10, abs=1e-10)


@given(specs(), st.lists(st.tuples(st.integers(0, 300), st.integers(0, 2)), max_size=6))
def test_each_fold_sums_its_own_windows_and_reads_no_other_row(spec, lengths_and_folds):
    spec, lags = replace(spec, intercept=False), spec.lags
    lengths, folds = np.array(lengths_and_folds, np.int64).reshape(-1, 2).T
    stop = np.cumsum(lengths + lags + 1)
    first = stop - lengths
    values = np.random.default_rng(0).normal(size=(1 + len(spec.inputs), stop.max(initial=0)))
    values[:, first - lags - 1] = np.nan
    table = MomentTable(spec)
    table.add(Spans(values, first - lags, first, stop, stop, (folds + FOLDS).astype(np.uint64)))

    expected = np.zeros_like(table.sums)
    for fold, k in zip(folds, map(np.arange, first, stop), strict=True):
        columns = [values[0, k - j] for j in range(spec.na + 1)]
        columns += [u[k - 1 - j] for u in values[1:] for j in range(spec.nc)]
        window = np.array([*columns, np.ones(len(k))])
        expected[fold] += window[monomials.factors(len(window), 2 * spec.modes)].prod(1).sum(1)
    np.testing.assert_allclose(table.sums, expected, rtol=1e-10, atol=1e-9)


def test_three_modes_with_two_lags_give_the_papers_sum():
    values = simulate(THREE, THREE_MODES, 40, 0.1)
    expected = literal_matrix([values], THREE, SKEWED)[0]
    assert matrix_in_data_units(table_of(values, THREE), SKEWED) == pytest.approx(
        expected, rel=1e-10
    )


def parts_of(kind, spec, modes):
    parts = [simulate(spec, modes, 10_000, 0.1, seed) for seed in range(3)]
    return {
        "alike": parts,
        "scales": [parts[0] * 1e-6, parts[1], parts[2] * 1e6],
        "constant": [np.full((2, 3000), 3.0), *parts[1:]],
        "zero": [np.zeros((2, 30_000)), *parts[1:]],
        "far from the first rows": [
            np.zeros((2, 5)),
            *(part + np.c_[[100, 0]] for part in parts[1:]),
        ],
    }[kind]


@pytest.mark.parametrize(
    ("spec", "modes", "kind"),
    [
        (*system, kind)
        for system in [(PAPER, PAPER_MODES), (LEVELS, LEVELS_MODES), (THREE, THREE_MODES)]
        for kind in ["alike", "scales", "constant", "zero"]
    ]
    + [(LEVELS, LEVELS_MODES, "far from the first rows")],
)
def test_any_order_of_adding_merging_or_storing_gives_one_model(spec, modes, kind):
    results = []
    for parts in permutations(parts_of(kind, spec, modes)):
        added, merged = MomentTable(spec), MomentTable(spec)
        for values in parts:
            added.add(spans_of(values, spec))
            merged = stored(merged)
            merged.merge(table_of(values, spec))
        results += [fits_of(added), fits_of(merged)]
    for first, *others in zip(*results, strict=True):
        for other in others:
            assert other.coefficients == pytest.approx(first.coefficients, rel=1e-9, abs=1e-9)
            assert other.noise_variance == pytest.approx(first.noise_variance, rel=1e-9)
            assert other.findings == first.findings


def test_the_centre_follows_the_data_away_from_the_first_rows():
    table = table_of(np.zeros((2, 3)), LEVELS)
    table.add(spans_of(np.random.default_rng(0).normal(1e4, size=(2, 50_000)), LEVELS))
    assert table.centre == pytest.approx([1e4] * 3, abs=2)


def test_merging_leaves_the_other_table_alone():
    other = table_of(simulate(LEVELS, LEVELS_MODES, 500, 0.1) + 50, LEVELS)
    before, table = other.to_arrays(), MomentTable(LEVELS)
    for _ in range(2):
        table.merge(other)
        table.add(spans_of(np.zeros((2, 5000)), LEVELS))
    np.testing.assert_equal(other.to_arrays(), before)


def test_a_table_travels_between_tasks_without_its_empty_folds():
    table = table_of(simulate(PAPER, PAPER_MODES, 100, 0.1), PAPER)
    assert np.array_equal(pickle.loads(pickle.dumps(table)).sums, table.sums)
    assert len(pickle.dumps(table)) < table.sums.nbytes / 20


def test_the_spread_is_that_of_the_regressors():
    values = simulate(LEVELS, LEVELS_MODES, 2000, 0.1) + 1e4
    spread = table_of(values, LEVELS).spread()
    assert spread.mean == pytest.approx(values[:, :-1].mean(axis=1), rel=1e-12)
    assert spread.covariance == pytest.approx(np.cov(values[:, :-1], bias=True), rel=1e-9)


@pytest.mark.parametrize(
    "damage",
    [
        lambda arrays: arrays.pop("sums"),
        lambda arrays: arrays.update(sums=arrays["sums"][:, 1:]),
        lambda arrays: arrays.update(sums=arrays["sums"] * np.nan),
        lambda arrays: arrays.update(centre=np.zeros(7)),
        lambda arrays: arrays.update(folds=arrays["folds"] + FOLDS),
        lambda arrays: arrays.update(folds=arrays["folds"] - FOLDS),
        lambda arrays: arrays.update(folds=arrays["folds"] * 0),
    ],
)
def test_a_damaged_table_is_refused(damage):
    arrays = table_of(simulate(PAPER, PAPER_MODES, 500, 0.1), PAPER).to_arrays()
    damage(arrays)
    with pytest.raises(ValueError, match="damaged"):
        MomentTable.from_arrays(PAPER, arrays)


def test_sizes_and_their_limit():
    assert (table_size(PAPER), table_size(THREE)) == (35, 462)
    with refused(Obstacle.TABLE_TOO_LARGE, "limit is 15,000"):
        MomentTable(Spec(3, 5, 5, ("u", "v", "w"), intercept=True))


def test_misuse_is_refused_before_the_kernel_runs():
    spans = spans_of(np.zeros((2, 100)), PAPER)
    for wrong in (
        {"first": spans.first - 1},
        {"stop": spans.stop + 1},
        {"values": np.zeros((1, 100))},
    ):
        with pytest.raises(ValueError, match="outside"):
            MomentTable(PAPER).add(spans._replace(**wrong))
    with pytest.raises(ValueError, match="Cannot merge"):
        MomentTable(PAPER).merge(MomentTable(LEVELS))
