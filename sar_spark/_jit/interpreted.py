"""Implements lanes in plain NumPy, for kernels that Python itself runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from sar_spark._jit.vectors import LANES, MOST_DECAY


class _Lanes(np.ndarray):
    """An array of eight doubles that, like a number, never changes in place."""

    __iadd__ = np.ndarray.__add__  # type: ignore[assignment]
    __isub__ = np.ndarray.__sub__  # type: ignore[assignment]
    __imul__ = np.ndarray.__mul__  # type: ignore[assignment]
    __itruediv__ = np.ndarray.__truediv__  # type: ignore[assignment]


class _LanesArray:
    """An array (..., LANES) seen as an array (...) of lanes."""

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.shape = array.view(_Lanes), array.shape[:-1]

    def __getitem__(self, index: Any) -> Any:
        part = self.array[index]
        return part.copy() if part.ndim == 1 else _LanesArray(part)

    def __setitem__(self, index: Any, value: Any) -> None:
        self.array[index] = value


def running(start: Any) -> Any:
    return np.full(LANES, start, dtype=np.float64)


def splat(value: Any) -> Any:
    return running(value).view(_Lanes)


def equal(a: Any, b: Any) -> Any:
    return splat(a == b)


def minimum(a: Any, b: Any) -> Any:
    """Returns the smaller in each lane, or b where either is NaN, as the processor does."""
    return splat(np.where(a < b, a, b))


def decay(x: Any) -> Any:
    return np.exp(-minimum(x, MOST_DECAY))


def erfcx(x: Any) -> Any:
    from scipy import special

    return splat(special.erfcx(x))


def as_lanes(array: Any, shape: tuple[int, ...] | None = None) -> Any:
    array = array.array if isinstance(array, _LanesArray) else array
    return _LanesArray(array.reshape(*shape, LANES) if shape else array)


def empty_lanes(*shape: int) -> Any:
    return _LanesArray(np.full((*shape, LANES), np.nan))


def only_if(condition: Any) -> range:
    return range(bool(condition))


each = range
exp, log, sqrt = np.exp, np.log, np.sqrt
