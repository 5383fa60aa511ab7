"""Numba compilation that happens once per machine, also from a zip or a read-only folder.

Numba's own cache falls short on a cluster in four ways, which this module makes up for. It watches
only a kernel's own file, so kernels here are named after a hash of all the code that they reach. It
needs a writable folder beside the source, so it is shown a copy of the source where there is none.
Workers that start together would all compile, so they take turns. And a damaged cache file would
crash every later run, so each gets a checksum.
"""

import atexit
import hashlib
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from importlib import resources
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from sar_spark._jit.cores import threads

Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

# For the parts of a kernel. As functions, each would be optimised once more for each caller.
inlined = numba.njit(inline="always")

# Jobs that ship different releases may take turns on one machine.
_VERSIONS_KEPT = 4
# Parsing the sources with `ast` would slow the start of every run.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*|.*)", re.MULTILINE)
_COMMENT = re.compile(r"#.*")
_rehearsed: set[Callable[[], None]] = set()  # a process tries each once


def compiled(allocates: bool = True) -> Callable[[Function], Function]:
    """Like `numba.njit`, cached, with NumPy's rules for division by zero.

    A kernel that makes no arrays counts no references to them, and compiles in half the time.
    """
    lean: dict[str, Any] = {"_nrt": allocates, "no_cfunc_wrapper": True}
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", **lean)

    def decorate(function: Function) -> Any:
        if INTERPRETED:
            return _without_warnings(function)
        # Numba names a kernel's cache after this, so it never finds that of other code.
        function.__qualname__ += f"_{_version(function.__module__)}"
        if os.path.exists(function.__code__.co_filename):
            # Numba raises this if neither the package's folder nor the user's cache is writable.
            with suppress(RuntimeError):
                return _taking_turns(jit(function))
        # Numba keeps its cache beside the source, so show it a copy in a place that it can write.
        try:
            return from_copy(function, _private_folder())
        except (OSError, RuntimeError):  # something else lies in that folder's place, or within it
            return from_copy(function, _folder_of_this_run())

    def from_copy(function: Function, cache: Path) -> Any:
        copy = _source_copy(function.__module__, cache)
        function.__code__ = function.__code__.replace(co_filename=copy)
        return _taking_turns(jit(function))

    return decorate


def is_cached(kernel: Any) -> bool:
    """Whether the kernel is compiled for some processor, here or where it was shipped from."""
    if INTERPRETED or kernel.signatures:
        return True
    folder = kernel.stats.cache_path
    _take_shipped(kernel, folder)
    return any(Path(folder).glob(f"*{_files_of(kernel)}"))


def _files_of(kernel: Any) -> str:
    """Returns a glob for the kernel's cache files, without the source's name that starts them."""
    return f".{kernel.py_func.__qualname__}-*.nb[ic]"


def _without_warnings(function: Callable[..., Any]) -> Any:
    """Wraps a function to pass infinities and NaN on in silence, as compiled code does."""

    @wraps(function)
    def quiet(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return quiet


def _taking_turns(kernel: Any) -> Any:
    """Makes one process compile the kernel, while others on the machine wait for its cache."""
    if sys.platform == "win32":
        return kernel
    import fcntl

    load_or_compile = kernel.compile
    folder, source = kernel.stats.cache_path, Path(kernel.py_func.__code__.co_filename).stem
    turn = os.path.join(folder, f"{kernel.__module__}.{kernel.__name__}.lock")

    def in_turn(signature: Any) -> Any:
        # Numba's own lock comes first, so that threads take the two in one order.
        with global_compiler_lock, ExitStack() as held:
            with suppress(OSError):  # without locks, the work is merely done twice
                fcntl.lockf(held.enter_context(open(turn, "ab")), fcntl.LOCK_EX)
            _remove_other_versions(folder, source, _version(kernel.__module__))
            _take_shipped(kernel, folder)
            _remove_unsealed(Path(folder).glob(f"*{_files_of(kernel)}"))
            held.enter_context(event.install_listener("numba:compile", _ANNOUNCER))
            found = load_or_compile(signature)
            if kernel.stats.cache_misses:
                _seal(Path(folder).glob(f"*{_files_of(kernel)}"))
            return found

    kernel.compile = in_turn
    return kernel


class _Announcer(event.Listener):
    has_spoken = False

    def on_start(self, _: Any) -> None:
        if not self.has_spoken:
            logging.getLogger("sar_spark").info(
                "Compiling for this processor and size of model. That takes some seconds, once."
            )
        self.has_spoken = True

    def on_end(self, _: Any) -> None:
        """Nothing is said of that."""


_ANNOUNCER = _Announcer()


def _take_shipped(kernel: Any, folder: str) -> None:
    """Copies a bundle's compiled kernel to the cache, as Numba looks only where it can write."""
    source, pattern = Path(str(_file(kernel.__module__))), _files_of(kernel)
    with suppress(OSError):
        if not any(Path(folder).glob(f"*{pattern}")):
            stem = Path(kernel.py_func.__code__.co_filename).stem
            for file in (source.parent / "__pycache__").glob(source.stem + pattern):
                shutil.copyfile(file, Path(folder, stem + file.name.removeprefix(source.stem)))


@cache
def _remove_other_versions(folder: str, source: str, version: str) -> None:
    for file in Path(folder).glob(f"{source}.*.nb[ic]"):
        if version not in file.name:
            with suppress(OSError):
                file.unlink()


@cache
def _source_copy(module: str, cache: Path) -> str:
    """Copies a module's source to a path that depends on its code, and not on Spark's job."""
    folder = cache / module / _version(module)
    folder.mkdir(parents=True, exist_ok=True)
    os.utime(folder)  # marks it as in use
    copy = folder / f"{module}.py"
    if not copy.exists():
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
            draft.write(_source(module))
        # Older Numba tells sources apart by their time, and two workers may both get here.
        os.utime(draft.name, (0, 0))
        os.replace(draft.name, copy)
        with suppress(OSError):  # another worker is removing them
            for old in sorted(folder.parent.iterdir(), key=os.path.getmtime)[:-_VERSIONS_KEPT]:
                shutil.rmtree(old)
    return str(copy)


@cache
def _version(module: str) -> str:
    """Returns a hash of the module and of all that it imports from its package, directly or not.

    A kernel holds the code and the constants that it uses, but Numba watches only its own file.
    """
    reached = [module]
    for name in reached:
        reached += sorted(_imports(name).difference(reached))
    return hashlib.sha256(b"\0".join(map(_source, reached))).hexdigest()[:20]


@cache
def _imports(module: str) -> set[str]:
    """Returns the modules of its own package that a module imports."""
    is_package = _file(module).name == "__init__.py"
    package = module if is_package else module.rpartition(".")[0]
    found = set()
    for origin, names in _IMPORT.findall(_COMMENT.sub("", _source(module).decode())):
        origin = origin and resolve_name(origin, package)
        for name in re.findall(r"[\w.*]+", names):
            whole = f"{origin}.{name}" if origin else name
            if whole.partition(".")[0] == module.partition(".")[0]:
                found.add(whole if _file(whole) else origin)
    return {name for name in found if name and _file(name)}


@cache
def _source(module: str) -> bytes:
    return _file(module).read_bytes()


@cache
def _file(module: str) -> Any:
    """Returns a module's file, which may lie in a zip, or None if there is no such module."""
    package, *inner = module.split(".")
    root, path = resources.files(package), "".join(f"{part}/" for part in inner)
    files = root / f"{path[:-1]}.py", root / f"{path}__init__.py"
    return next((file for file in files if file.is_file()), None)


@cache
def _private_folder() -> Path:
    """Returns a folder of this user's alone, since Numba runs whatever its cache holds."""
    folder = Path(tempfile.gettempdir(), f"sar-spark-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"others can reach {folder}")
    return folder


@cache
def _folder_of_this_run() -> Path:
    folder = tempfile.mkdtemp(prefix="sar-spark-kernels-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _seal(files: Iterable[Path]) -> None:
    """Appends a checksum to each cache file that lacks one. Pickle never reads that far."""
    for file in files:
        with suppress(OSError):
            if not _is_sealed(file):
                checksum = _checksum(file.read_bytes())
                with file.open("ab") as stream:
                    stream.write(checksum)


def _remove_unsealed(files: Iterable[Path]) -> None:
    """Removes the cache files with no sound checksum, so that they are compiled again."""
    for file in files:
        with suppress(OSError):
            if file.is_dir():
                shutil.rmtree(file)
            elif not _is_sealed(file):
                file.unlink()


def _is_sealed(file: Path) -> bool:
    content = file.read_bytes()
    return len(content) > 4 and content[-4:] == _checksum(content[:-4])


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


@contextmanager
def compiling_ahead(kernels: Sequence[Any], rehearsal: Callable[[], None]) -> Iterator[None]:
    """Compiles kernels on a spare core during the block, for the run to find in the cache.

    Numba compiles one kernel at a time in a process, so another process runs `rehearsal`, which
    must call them. If that fails, the run compiles them itself.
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
