"""Compiles on a spare core the kernels that a run will need later."""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from sar_spark._jit.compiled import is_cached
from sar_spark._jit.cores import threads

_rehearsed: set[Callable[[], None]] = set()  # a process tries each once


@contextmanager
def compiling_ahead(kernels: Sequence[Any], rehearsal: Callable[[], None]) -> Iterator[None]:
    """Another process runs the rehearsal, which calls those kernels, and leaves them in the cache.

    Numba compiles one kernel at a time in a process. If the helper fails, the run compiles them.
    """
    is_new = rehearsal not in _rehearsed
    _rehearsed.add(rehearsal)
    with ExitStack() as stack:
        if is_new and threads() > 1 and sys.executable and not all(map(is_cached, kernels)):
            code = "import sys; sys.path[:] = sys.argv[1:]; "
            code += f"from {rehearsal.__module__} import {rehearsal.__name__} as run; run()"
            words, quiet = [sys.executable, "-c", code, *map(str, sys.path)], subprocess.DEVNULL
            with suppress(OSError):
                helper = subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.enter_context(helper)
                stack.callback(helper.terminate)
        yield
