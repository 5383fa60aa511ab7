"""Makes a Spark run that is out of memory end, with a message that says what to raise.

If the error strikes one of the driver's own threads, Spark only logs it. The thread dies, and the
job waits for it for ever.
"""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sar_spark.engine.progress import log

POLL_SECONDS = 1.0
PATIENCE = 30  # polls, for cancelled jobs to end

_ADVICE = "or raise --partitions so that each task holds less"
_DRIVER = f"Spark's driver ran out of memory. Raise spark-submit's --driver-memory, {_ADVICE}."
_SIGNS = {
    r"OutOfMemoryError|OutOfMemoryException|OOMKilled|exceeding .{0,20}memory limits": (
        f"Spark ran out of memory. Raise --driver-memory and --executor-memory, {_ADVICE}."
    ),
    r"spark\.driver\.maxResultSize": (
        f"The results are too large for the driver. Raise spark.driver.maxResultSize, {_ADVICE}."
    ),
    r"MemoryError": f"A task ran out of memory. Raise spark.executor.memoryOverhead, {_ADVICE}.",
    r"Python worker exited unexpectedly": (
        "A task's Python process was killed, most likely for want of memory. Raise "
        f"spark.executor.memoryOverhead, {_ADVICE}."
    ),
}


class OutOfMemoryError(MemoryError):
    """Spark ran out of memory. The message says whose it was, and which setting to raise."""


def explain_memory(error: MemoryError) -> str:
    """Returns the message for a user whose run ran out of memory."""
    if isinstance(error, OutOfMemoryError):
        return str(error)
    return "This process ran out of memory. Give it more, or spread the work with --engine spark."


@contextmanager
def watching_memory(context: Any) -> Iterator[None]:
    """Turns Spark's failures for want of memory within the block into `OutOfMemoryError`.

    `context` is the SparkContext, or None under Spark Connect, whose JVM is out of reach.
    """
    exhausted = threading.Event()
    try:
        with _watching_threads(context, exhausted):
            yield
    except ValueError:  # a fault of the data, whose message may quote anything
        raise
    except Exception as error:
        if exhausted.is_set():
            raise OutOfMemoryError(_DRIVER) from error
        text = str(error)
        for sign, message in _SIGNS.items():
            if re.search(sign, text):
                raise OutOfMemoryError(message) from error
        raise


@contextmanager
def _watching_threads(context: Any, exhausted: threading.Event) -> Iterator[None]:
    uncaught = context and _record_uncaught_errors(context._jvm)
    if uncaught is None:
        yield
        return
    done = threading.Event()

    def watch() -> None:
        with suppress(Exception):  # if the JVM is gone, the job's own call fails too
            patience = PATIENCE
            while patience and not done.wait(POLL_SECONDS):
                if "OutOfMemoryError" in uncaught.toString():
                    exhausted.set()
                    context.cancelAllJobs()
                    patience -= 1
            if not patience:  # it was the scheduler's own thread that died
                context._jsc.stop()

    threading.Thread(target=watch, name="sar-spark-memory", daemon=True).start()
    try:
        yield
    finally:
        done.set()
        with suppress(Exception):
            context._jvm.Thread.setDefaultUncaughtExceptionHandler(None)
            if not uncaught.isEmpty():
                log.warning("Threads of Spark's driver died: %s", uncaught.toString())


def _record_uncaught_errors(jvm: Any) -> Any:
    """Returns a Java map that gets each dying thread's error, or None if the JVM has a handler."""
    with suppress(Exception):  # a host may bar these classes; then the run is only unwatched
        if jvm.Thread.getDefaultUncaughtExceptionHandler() is None:
            # The map's `put` serves as the handler, which takes no jar and no call back to Python.
            uncaught, invoke = jvm.java.util.concurrent.ConcurrentHashMap(), jvm.java.lang.invoke
            signature = invoke.MethodType.genericMethodType(2)
            put = invoke.MethodHandles.publicLookup().bind(uncaught, "put", signature)
            interface = jvm.Class.forName("java.lang.Thread$UncaughtExceptionHandler")
            handler = invoke.MethodHandleProxies.asInterfaceInstance(interface, put)
            jvm.Thread.setDefaultUncaughtExceptionHandler(handler)
            return uncaught
    return None
