"""Numba compilation with a disk cache that also works where the package is read-only."""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums use vector instructions; NaN and infinity keep their meaning.
VECTOR_MATH = {"reassoc", "contract", "nsz", "arcp"}


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Like `numba.njit(**options)`, cached, with NumPy's rules for division by zero."""
    options = {"nogil": True, "error_model": "numpy", **options}

    def decorate(function: Function) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache is writable
            numba.config.CACHE_DIR = _fallback_cache()  # type: ignore[attr-defined]
            return numba.njit(cache=True, **options)(function)

    return decorate


@cache
def _fallback_cache() -> str:
    """A folder of this user's alone, since Numba runs whatever its cache holds."""
    folder = os.path.join(tempfile.gettempdir(), f"sar-spark-kernels-{os.getuid()}")
    os.makedirs(folder, mode=0o700, exist_ok=True)
    status = os.lstat(folder)
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:
        return folder
    return tempfile.mkdtemp(prefix="sar-spark-kernels-")
