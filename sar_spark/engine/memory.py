"""A run that is out of memory ends, and says so.

If the error strikes one of the driver's own threads, Spark only logs it. The thread dies, and the
job waits for it for ever.
"""

from __future__ import annotations

import re
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sar_spark.engine.progress import log

POLL_SECONDS = 1.0
GRACE_SECONDS = 20.0  # for cancelled jobs to end
SPARK_OUT_OF_MEMORY = 52  # its exit code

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
    """The message says whose memory it was, and what to raise."""


def explain_memory(error: MemoryError) -> str:
    if isinstance(error, OutOfMemoryError):
        return str(error)
    return "This process ran out of memory. Give it more, or spread the work with --engine spark."


@contextmanager
def watching_memory(context: Any) -> Iterator[None]:
    """`context` is the SparkContext, or None under Spark Connect, whose JVM is out of reach."""
    exhausted = threading.Event()
    try:
        with _watching_threads(context, exhausted):
            yield
    except ValueError:  # a fault of the data, whose message may quote anything
        raise
    except Exception as error:
        if exhausted.is_set() or _exit_code(context) == SPARK_OUT_OF_MEMORY:
            raise OutOfMemoryError(_DRIVER) from error
        text = str(error)
        for sign, message in _SIGNS.items():
            if re.search(sign, text):
                raise OutOfMemoryError(message) from error
        raise


def _exit_code(context: Any) -> int | None:
    """Of a JVM that this process started. A local one ends itself when a task exhausts it."""
    process = getattr(getattr(context, "_gateway", None), "proc", None)
    if process is None:
        return None
    with suppress(Exception):
        if not context._jsc.sc().isStopped():
            return None
    with suppress(subprocess.TimeoutExpired):
        return process.wait(GRACE_SECONDS)
    return None


@contextmanager
def _watching_threads(context: Any, exhausted: threading.Event) -> Iterator[None]:
    uncaught = context and _record_uncaught_errors(context._jvm)
    if uncaught is None:
        yield
        return
    done = threading.Event()

    def watch() -> None:
        with suppress(Exception):  # if the JVM is gone, the job's own call fails too
            while not (done.wait(POLL_SECONDS) or exhausted.is_set()):
                if "OutOfMemoryError" in uncaught.toString():
                    exhausted.set()
                    context.cancelAllJobs()
            if not done.wait(GRACE_SECONDS):  # it was the scheduler's thread that died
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
    """A Java map from each thread that dies to its error; None if the JVM has its own handler."""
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
