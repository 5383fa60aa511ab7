"""A number that holds eight doubles, so that one filter step serves eight series.

A filter cannot be vectorised along time, and the compiler does not find the parallelism across
series by itself. With this number a `traced` kernel reads like scalar code. It is a vector of the
processor or, under NUMBA_DISABLE_JIT=1, a NumPy array that a debugger can show.

Sizes and indices may be known only when the kernel runs. So such a kernel has:

    for i in each(n):          for `range`. It is unrolled if n is one of Python's numbers
    for _ in only_if(c):       for `if`
    total = running(0.0)       a number that changes inside those, by += or by total[...] =
    empty_lanes(*shape)        an array. One whose size is not fixed is made outside all loops
    as_lanes(array, shape)     an array (..., LANES) as one (...) of lanes, or of that shape
"""

import math
from typing import Any

import numpy as np

from sar_spark._jit import interpreted, symbols, vectors
from sar_spark._jit.compiled import INTERPRETED

LANES = vectors.LANES

_form: Any = interpreted if INTERPRETED else symbols
each, only_if, running = _form.each, _form.only_if, _form.running
as_lanes, empty_lanes = _form.as_lanes, _form.empty_lanes
splat, equal, minimum = _form.splat, _form.equal, _form.minimum
decay, exp, log, sqrt = _form.decay, _form.exp, _form.log, _form.sqrt
erfcx = _form.erfcx


def maximum(a: Any, b: Any) -> Any:
    return 0.0 - minimum(0.0 - a, 0.0 - b)


def clear(array: Any) -> None:
    """Sets every element of an array of lanes to 0."""
    for place in each(array.shape[0]):
        if len(array.shape) > 1:
            clear(array[place])
        else:
            array[place] = 0.0


def zero_lanes(*shape: Any) -> Any:
    array = empty_lanes(*shape)
    clear(array)
    return array


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """Like `np.empty`, but starts at a cache line: a vector across two loads half as fast."""
    return _aligned(np.empty(math.prod(shape) + LANES), shape)


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Like `np.zeros`, but starts at a cache line."""
    return _aligned(np.zeros(math.prod(shape) + LANES), shape)


def _aligned(memory: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    skip = -(memory.ctypes.data // 8) % LANES
    return memory[skip : len(memory) - LANES + skip].reshape(shape)
