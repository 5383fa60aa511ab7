"""The transforms of y, and the way back to the data's units for a value and for a mean."""

from __future__ import annotations

import math

import numpy as np

from sar_spark._jit.compiled import inlined
from sar_spark.model.arrays import Floats

TRANSFORMS = {"log1p": np.log1p, "sqrt": np.sqrt}
PLAIN, LOG1P, SQRT = range(3)
_LARGEST_EXPONENT = 700.0


def code_of(transform: str | None) -> int:
    """Return the number by which a kernel knows a transform."""
    return [None, *TRANSFORMS].index(transform)


def untransform(y: Floats, transform: str | None) -> Floats:
    """Map values of y from the transformed scale back to the original one."""
    if transform is None:
        return y
    with np.errstate(over="ignore"):
        return np.expm1(y) if transform == "log1p" else np.square(np.maximum(y, 0))


def retransform(y: Floats, old: str | None, new: str | None) -> Floats:
    """Map values of y from one scale to another."""
    if old == new:
        return y
    return TRANSFORMS[new](untransform(y, old)) if new else untransform(y, old)


def log_derivative(y: Floats, transform: str | None) -> Floats:
    """Return the log of the transform's slope at transformed values. The root's is cut at 0."""
    if transform is None:
        return np.zeros(y.shape)
    return -y if transform == "log1p" else -np.log(np.where(y > 0, 2 * y, 1.0))


@inlined
def _below(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@inlined
def mean_of_counts(mean: float, deviation: float, top: float) -> float:
    """Return the mean of expm1 of a Gaussian that is held between 0 and `top`."""
    low, high = mean / max(deviation, 1e-100), (mean - top) / max(deviation, 1e-100)
    growth = math.exp(min(mean + 0.5 * deviation * deviation, _LARGEST_EXPONENT))
    between = _below(-high - deviation) - _below(-low - deviation)
    return growth * between + math.exp(top) * _below(high) - _below(low)


@inlined
def mean_in_units(code: int, mean: float, deviation: float, is_cut: bool) -> float:
    """Return the mean of an untransformed Gaussian. If it `is_cut`, a value below 0 counts as 0."""
    if code == PLAIN and not is_cut:
        return mean
    z = mean / max(deviation, 1e-100)
    if code == LOG1P:
        growth = math.exp(min(mean + 0.5 * deviation * deviation, _LARGEST_EXPONENT))
        return growth * _below(z + deviation) - _below(z) if is_cut else growth - 1.0
    share = _below(z)
    positive = max(mean * share + deviation * math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi), 0.0)
    return mean * positive + deviation * deviation * share if code == SQRT else positive
