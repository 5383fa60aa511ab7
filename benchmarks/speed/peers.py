"""`fit` on one machine, against statsmodels and dynamax."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks import as_given
from benchmarks.speed.bench import Bench, Turns, medians, once, ratio
from benchmarks.table import Line
from sar_spark import simulation


def absent(peer: str) -> Line:
    return f"Against {peer}", "not run: `.venv/bin/pip install -e '.[peers]'`", "", None


def fits(bench: Bench) -> Iterator[Line]:
    y, u = _series(bench.scaled(10**5))
    if find_spec("statsmodels"):
        (paper,) = medians(partial(as_given.fit, y, u, method="algebraic"), rounds=21)
        (default,) = medians(partial(as_given.fit, y, u))
        markov_regression(y[:500], u[:500])
        peer = once(partial(markov_regression, y, u))
        yield ratio("`fit`, `algebraic`, 10⁵ samples, against statsmodels", paper, peer, 1 / 1000)
        yield ratio("`fit`, default, 10⁵ samples, against statsmodels", default, peer, 1 / 20)
    else:
        yield absent("statsmodels")
    y, u = _series(bench.scaled(10**6))
    if find_spec("dynamax"):
        default, peer = medians(partial(as_given.fit, y, u), partial(dynamax_fit, y, u))
        yield ratio("`fit`, default, 10⁶ samples, against dynamax's 30 steps", default, peer, 1 / 3)
    else:
        yield absent("dynamax")


def fit_turns(bench: Bench) -> Turns:
    short, long = (partial(as_given.fit, *_series(bench.scaled(n))) for n in (10**5, 10**6))
    # The cores of a shared machine differ in speed, and so short a work stays on its own.
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    paper = partial(short, method="algebraic")
    yield from bench.timed("`fit`, `algebraic`, 10⁵ samples", paper, 600)
    os.sched_setaffinity(0, cores)
    yield from bench.timed("`fit`, default, 10⁵ samples", short, 16)
    yield from bench.timed("`fit`, default, 10⁶ samples", long, 16)


def _series(samples: int) -> tuple[np.ndarray, np.ndarray]:
    rows = simulation.arrays(simulation.Scenario(samples=samples))
    return rows["y"], rows["u"]


def markov_regression(y: np.ndarray, u: np.ndarray, trend: str = "n") -> Any:
    """The same equation with no measurement noise: the lags are its regressors."""
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lags = np.c_[y[:-1], u[:-1]]
        return MarkovRegression(y[1:], 2, trend, lags, switching_variance=True).fit()


def dynamax_fit(y: np.ndarray, u: np.ndarray, modes: int = 2, na: int = 1, nc: int = 1) -> None:
    """One start, and thirty steps of EM. Its model has an intercept and no measurement noise."""
    import jax

    first = max(na, nc)
    columns = [v[first - lag : -lag] for v, n in ((y, na), (u, nc)) for lag in range(1, n + 1)]
    outputs, lags = jax.numpy.asarray(y[first:, None]), jax.numpy.asarray(np.column_stack(columns))
    jax.block_until_ready(_compiled_em(modes, na + nc)(outputs, lags))


@cache
def _compiled_em(modes: int, regressors: int) -> Any:
    """`fit_em` compiles at each call. Within one jit the warm-up pays for that, as for ours."""
    import jax
    from dynamax.hidden_markov_model import LinearRegressionHMM

    model = LinearRegressionHMM(modes, regressors, 1)
    start, properties = model.initialize(jax.random.PRNGKey(0))
    return jax.jit(lambda y, lags: model.fit_em(start, properties, y, lags, 30, verbose=False))
