"""Small simulations, and their moment tables."""

import re
from contextlib import contextmanager
from itertools import permutations

import numpy as np
import pytest

from sar_spark._jit.compiled import compiled
from sar_spark.model.findings import InfeasibleError
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Noise, Spec
from sar_spark.moments import monomials
from sar_spark.moments.algebraic import fit_algebraic
from sar_spark.moments.matrix import corrected_matrix
from sar_spark.moments.noise import cumulants_of, rescale
from sar_spark.moments.polynomial import change_variables
from sar_spark.moments.table import FOLD_BLOCK, MomentTable
from sar_spark.moments.weighted import fit_weighted
from sar_spark.report.advice import in_words

PAPER = Spec(2, 1, 1)
PAPER_MODES = np.array([[0.3, 1.0], [-0.5, -1.0]])
LEVELS = Spec(2, 1, 1, intercept=True)
LEVELS_MODES = np.array([[0.3, 1.0, 2.0], [-0.5, -1.0, -1.0]])
ONE = Spec(1, 1, 1)
ONE_MODE = np.array([[0.6, 1.0]])
THREE = Spec(3, 2, 2)
THREE_MODES = np.array(
    [[-0.4, 0.25, -0.15, 0.08], [1.55, -0.58, -2.1, 0.96], [1, -0.24, -0.65, 0.3]]
)

UNIT_NOISE = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "laplace": lambda rng, n: rng.laplace(scale=0.5**0.5, size=n),
    "uniform": lambda rng, n: rng.uniform(-(3**0.5), 3**0.5, n),
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
}


@compiled()
def _recur(x, a, active):
    for k in range(a.shape[1], len(x)):
        for j in range(a.shape[1]):
            x[k] += a[active[k], j] * x[k - 1 - j]


def simulate(spec, modes, rows, variance, seed=0, family="gaussian", **given):
    """(1 + inputs, rows). `u`, `active` and `process` (a variance) may be given."""
    rng = np.random.default_rng(seed)
    modes = np.asarray(modes, float)
    u = given.get("u", rng.normal(size=(len(spec.inputs), rows)))
    active = given.get("active", rng.integers(len(modes), size=rows))
    x = given["process"] ** 0.5 * rng.normal(size=rows) if "process" in given else np.zeros(rows)
    exact = [np.roll(row, 1 + lag) for row in u for lag in range(spec.nc)]
    for column, regressor in enumerate(exact + [1.0] * spec.intercept, spec.na):
        x += modes[active, column] * regressor
    _recur(x, modes[:, : spec.na].copy(), active)
    return np.vstack([x + variance**0.5 * UNIT_NOISE[family](rng, rows), u])


def spans_of(values, spec, block=FOLD_BLOCK):
    rows = values.shape[1]
    edges = np.arange(0, rows, block)
    first, stop = np.maximum(edges, spec.lags), np.minimum(edges + block, rows)
    keys = np.random.default_rng(1).integers(2**63, size=len(edges)).astype(np.uint64)
    return Spans(values, first - spec.lags, first, stop, stop, keys).select(first < stop)


def table_of(values, spec):
    table = MomentTable(spec)
    table.add(spans_of(values, spec))
    return table


def fits_of(table, **noise):
    """The algebraic estimate and the weighted one."""
    matrix = corrected_matrix(table)
    start = fit_algebraic(matrix, Noise(**noise))
    return start, fit_weighted(matrix, Noise(**noise), start)


def fits(values, spec, **noise):
    return fits_of(table_of(values, spec), **noise)


@contextmanager
def refused(obstacle, words):
    """Expect that obstacle, and these words in the sentence that users see."""
    with pytest.raises(InfeasibleError) as caught:
        yield
    assert caught.value.obstacle is obstacle
    assert re.search(words, str(in_words(caught.value)))


def matching(found, truth):
    """The order of the found modes that is nearest the true ones."""
    orders = map(list, permutations(range(len(truth))))
    return min(orders, key=lambda order: np.abs(found[order] - truth).max())


def error(found, truth):
    return np.abs(found[matching(found, truth)] - truth).max()


def z_scores(estimate, truth):
    order = matching(estimate.coefficients, truth)
    stderr = estimate.standard_errors().coefficients
    return (estimate.coefficients[order] - truth) / stderr[order]


def matrix_in_data_units(table, moments):
    """The M̂ that the algorithms use, for noise with the moments m1, m2, ..., out of its units."""
    matrix, spec = corrected_matrix(table), table.spec
    centre, scale = matrix.table.centre, matrix.table.scale
    standard = matrix.at(rescale(cumulants_of(moments[: 2 * spec.modes]), 1 / scale[0]))
    terms = monomials.veronese_terms(spec)
    each = np.eye(len(monomials.factors(len(scale) + 1, spec.modes)))
    change = change_variables(each, spec.modes, -centre / scale, 1 / scale)[terms][:, terms]
    return change @ standard @ change.T
