"""Holds BLAS to one thread. The matrices are small, and its idle threads spin on the cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _limit = threading.Lock(), ExitStack()
_holders: list[None] = []  # the limit is the process's, so the last run to end lifts it


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limits BLAS to one thread during the block. Blocks may nest, or overlap across threads."""
    with _lock:
        if not _holders:
            _limit.enter_context(_libraries().limit(limits=1))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
