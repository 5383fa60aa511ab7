"""Linear systems with a known response, made with SciPy alone."""

import numpy as np
import pandas as pd
from scipy import signal

import sar_spark
from benchmarks import as_given

A, C = [0.7], [0.5, 0.25]


def response(horizon, duration=1, a=A, c=C):
    return signal.lfilter([0, *c], [1, *-np.array(a)], np.arange(horizon + 1) < duration)


def linear_rows(samples=4000, seed=0, memory=0.0, noise=0.5, gain=1.0):
    """The input is an AR(1) with this memory."""
    rng = np.random.default_rng(seed)
    u = signal.lfilter([1], [1, -memory], rng.normal(size=samples))
    drive = gain * signal.lfilter([0, *C], [1], u) + noise * rng.normal(size=samples)
    y = signal.lfilter([1], [1, -A[0]], drive)
    return pd.DataFrame({"time": np.arange(samples), "y": y, "u": u})


def linear_model(rows, **options):
    return as_given.identify(rows, **{"modes": 1, "nc": 2, "noise_variance": 0} | options)


def ask(model, rows, **question):
    (found,) = sar_spark.effect(model, rows, **{"dose": 1, "against": 0, "duration": 1} | question)
    return found


def covers(estimate, truth):
    return estimate["total_lower"] <= np.sum(truth) <= estimate["total_upper"]


def assert_same_effects(one, other):
    for ours, theirs in zip(one, other, strict=True):
        for part in "model", "direct":
            for key, values in ours[part].items():
                np.testing.assert_allclose(values, theirs[part][key], rtol=1e-6, atol=1e-7)
        for key in "input", "duration", "horizon", "source", "agree", "clear", "foretold":
            assert ours[key] == theirs[key]
