"""Numba compilation that happens once per machine, also from a zip or a read-only folder."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums use vector instructions; NaN and infinity keep their meaning.
VECTOR_MATH = {"reassoc", "contract", "nsz", "arcp"}


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Like `numba.njit(**options)`, cached, with NumPy's rules for division by zero."""
    jit = numba.njit(**{"cache": True, "nogil": True, "error_model": "numpy", **options})

    def decorate(function: Function) -> Any:
        if os.path.exists(function.__code__.co_filename):
            # Numba raises this if neither the package's folder nor the user's cache is writable.
            with suppress(RuntimeError):
                return _taking_turns(jit(function))
        # Numba keeps its cache beside the source, so show it a copy in a place that it can write.
        copy = _source_copy(function.__module__)
        function.__code__ = function.__code__.replace(co_filename=copy)
        return _taking_turns(jit(function))

    return decorate


def _taking_turns(kernel: Any) -> Any:
    """An executor's workers start together. Let one compile, while the rest wait for its cache."""
    if sys.platform == "win32" or not hasattr(kernel, "compile"):  # or NUMBA_DISABLE_JIT is set
        return kernel
    import fcntl

    load_or_compile = kernel.compile
    turn = os.path.join(kernel.stats.cache_path, f"{kernel.__module__}.{kernel.__name__}.lock")

    def in_turn(signature: Any) -> Any:
        # Numba's own lock comes first, so that threads take the two in one order.
        with global_compiler_lock, ExitStack() as held:
            with suppress(OSError):  # without locks, the work is merely done twice
                fcntl.lockf(held.enter_context(open(turn, "ab")), fcntl.LOCK_EX)
            return load_or_compile(signature)

    kernel.compile = in_turn
    return kernel


@cache
def _source_copy(module: str) -> str:
    """The path depends on the package's content and not on where Spark put it for this job."""
    folder = _private_folder() / _fingerprint(module.partition(".")[0])
    folder.mkdir(exist_ok=True)
    copy = folder / f"{module}.py"
    if not copy.exists():
        loader: Any = sys.modules[module].__loader__
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
            draft.write(loader.get_source(module).encode())
        # Older Numba tells sources apart by their time, and two workers may both get here.
        os.utime(draft.name, (0, 0))
        os.replace(draft.name, copy)
    return str(copy)


@cache
def _fingerprint(package: str) -> str:
    """Of all its modules, since a kernel holds the code of the kernels that it calls."""
    return hashlib.sha256(b"\0".join(_sources(resources.files(package)))).hexdigest()[:20]


def _sources(folder: Any) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _sources(entry)
        elif entry.name.endswith(".py"):
            yield entry.read_bytes()


@cache
def _private_folder() -> Path:
    """A folder of this user's alone, since Numba runs whatever its cache holds."""
    folder = Path(tempfile.gettempdir(), f"sar-spark-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:
        return folder
    return Path(tempfile.mkdtemp(prefix="sar-spark-kernels-"))
