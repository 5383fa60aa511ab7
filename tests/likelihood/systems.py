"""Simulated systems, and spans over them, for the tests of this package."""

from dataclasses import replace
from typing import NamedTuple

import numba
import numpy as np
from hypothesis import strategies as st

from sar_spark.likelihood.fitting.fit import fit_likelihood
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import BLOCK, BURN_IN, Spans
from sar_spark.model.spec import Noise, Spec
from sar_spark.model.switching import Known

PAPER = Spec(modes=2, na=1, nc=1)
INPUTS = ("u", "v", "w")


class Run(NamedTuple):
    values: np.ndarray  # y, then the inputs
    modes: np.ndarray
    x: np.ndarray


def system(spec, coefficients, noise, process=0.0, stay=None):
    modes = spec.modes
    stay = 1 / modes if stay is None or modes == 1 else stay
    transition = np.full((modes, modes), (1 - stay) / max(modes - 1, 1))
    np.fill_diagonal(transition, stay)
    coefficients = np.array(coefficients, dtype=float)
    return Estimate.of_one_output(
        spec, coefficients, noise, process * np.ones(modes), transition=transition
    )


def paper(noise, process=0.0, stay=None):
    return system(PAPER, [[0.3, 1.0], [-0.5, -1.0]], noise, process, stay)


@numba.njit(cache=True)
def _chain(cumulative, draws):
    modes = np.zeros(len(draws), dtype=np.int8)
    for k in range(1, len(draws)):
        while draws[k] > cumulative[modes[k - 1], modes[k]]:
            modes[k] += 1
    return modes


@numba.njit(cache=True)
def _recur(x, a, modes):
    for k in range(a.shape[1], len(x)):
        for lag in range(a.shape[1]):
            x[k] += a[modes[k], lag] * x[k - 1 - lag]


def simulate(truth, rows, seed=0, family="gaussian", inputs=None, modes=None):
    rng, spec = np.random.default_rng(seed), truth.spec
    if modes is None:
        modes = _chain(truth.transition.cumsum(axis=1) + 1e-12, rng.random(rows))
    if inputs is None:
        inputs = rng.standard_normal((len(spec.inputs), rows))
    x = np.sqrt(truth.process_variance)[modes] * rng.standard_normal(rows)
    drives = [np.roll(u, lag + 1) for u in inputs for lag in range(spec.nc)]
    for index, drive in enumerate(drives + [1.0] * spec.intercept):
        x += truth.coefficients[modes, spec.na + index] * drive
    _recur(x, truth.coefficients[:, : spec.na].copy(), modes)
    noise = {
        "gaussian": lambda: rng.standard_normal(rows),
        "laplace": lambda: rng.laplace(0, 0.5**0.5, rows),
        "exponential": lambda: rng.exponential(1, rows) - 1,
        "uniform": lambda: rng.uniform(-(3**0.5), 3**0.5, rows),
    }[family]()
    return Run(np.vstack([x + truth.noise_variance**0.5 * noise, inputs]), modes, x)


def cut(values, lags, block=BLOCK, known=None):
    """Spans in time order: the runs between rows with a NaN, cut into blocks with context."""
    values = np.ascontiguousarray(np.atleast_2d(values), dtype=float)
    present = np.concatenate([[False], np.isfinite(values).all(axis=0), [False]])
    rows = []
    for begin, end in np.flatnonzero(np.diff(present)).reshape(-1, 2):
        for first in range(begin + lags, end, block):
            stop = min(first + block, end)
            rows.append((max(begin, first - lags - BURN_IN), first, stop, min(end, stop + BURN_IN)))
    columns = np.array(rows, dtype=np.int64).reshape(-1, 4).T.copy()
    return Spans(values, *columns, np.arange(len(rows), dtype=np.uint64), known)


def in_parts(spans, parts):
    """An `over_all` that merges over so many parts of the spans, after an empty one."""

    def over_all(function):
        total = function(spans.select(slice(0)))
        for part in range(parts):
            total.merge(function(spans.select(slice(part, None, parts))))
        return total

    return over_all


def error(estimate, truth):
    """The largest coefficient error; both have their modes by falling first coefficient."""
    return np.abs(estimate.coefficients - truth.coefficients).max()


def random_system(spec, seed, noise=0.4):
    """Stable modes, with unequal variances and a lopsided chain."""
    rng, modes = np.random.default_rng(seed), spec.modes
    coefficients = rng.uniform(-1, 1, (modes, spec.width))
    coefficients[:, : spec.na] *= 0.9 / max(spec.na, 1)
    transition = rng.dirichlet(np.full(modes, 3.0), modes)
    return Estimate.of_one_output(
        spec, coefficients, noise, rng.uniform(0.2, 1, modes), transition=transition
    )


def specs(modes=(1, 3), na=(0, 3)):
    def build(modes, na, nc, inputs, intercept):
        return Spec(modes, na, nc * bool(inputs), INPUTS[:inputs], intercept or not na + inputs)

    counts = (modes, na, (1, 2), (0, 2))
    return st.builds(build, *(st.integers(*bounds) for bounds in counts), st.booleans())


def stating(spec, noise_variance=None, shared_variance=False, known=False):
    """The spec with a fixed noise, one process variance or known modes."""
    switching = Known(tuple(map(str, range(spec.modes)))) if known else spec.switching
    noise = Noise(variance=noise_variance)
    return replace(spec, noise=noise, shared_variance=shared_variance, switching=switching)


def with_coefficients(model, coefficients):
    return replace(model, equations=np.asarray(coefficients, float)[:, None])


def fitted(values, spec=PAPER, known=None, **stated):
    spec = stating(spec, known=known is not None, **stated)
    return fit_likelihood(cut(values, spec.lags, known=known), spec)


def standard_errors(estimate):
    return estimate.standard_errors().coefficients


def misses(estimate, truth):
    """Each coefficient's error in standard errors."""
    return np.abs(estimate.coefficients - truth.coefficients) / standard_errors(estimate)


def joined(series):
    """Several series as one array, with a gap after each."""
    return np.hstack(
        [np.pad(np.atleast_2d(s), ((0, 0), (0, 1)), constant_values=np.nan) for s in series]
    )
