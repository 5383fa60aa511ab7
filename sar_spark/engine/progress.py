"""Logs a line of progress now and then, while something long runs."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

log = logging.getLogger("sar_spark")

INTERVAL_SECONDS = 10.0


@contextmanager
def progress(label: str, status: Callable[[], str] = str) -> Iterator[None]:
    """Logs the label, `status()` and the time so far at intervals, until the block ends."""
    if not log.isEnabledFor(logging.INFO):
        yield
        return
    began, done = time.monotonic(), threading.Event()

    def report() -> None:
        while not done.wait(INTERVAL_SECONDS):
            elapsed = f"{time.monotonic() - began:.0f} s"
            with suppress(Exception):  # the status comes from a JVM, which may be dying
                log.info("%s: %s", label, ", ".join(filter(None, [status(), elapsed])))

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
