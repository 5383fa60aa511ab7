"""What the process can learn of its Spark deployment: the master, cores, heap and spark-submit.

Under spark-submit, Python is the child of a JVM that is already running and logging.
"""

from __future__ import annotations

import io
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# Dynamic allocation often has no limit, or a huge one. Tasks and shuffles still grow with the data.
MOST_EXPECTED = 64


def is_local_master(master: str) -> bool:
    """Whether the driver's JVM runs the tasks too. That of `local-cluster` does not."""
    return master.partition("[")[0] == "local"


def cores_of(context: Any) -> int:
    """Returns the number of cores to plan for, including those that dynamic allocation may add.

    Spark counts only the executors that it has now, and adds more only while tasks wait.
    """
    present: int = context.defaultParallelism
    if is_local_master(context.master):
        return present
    get = context.getConf().get
    is_dynamic = get("spark.dynamicAllocation.enabled", "").lower() == "true"
    if not is_dynamic or get("spark.default.parallelism"):
        return present
    executors = int(get("spark.dynamicAllocation.maxExecutors") or MOST_EXPECTED)
    return max(present, min(executors * int(get("spark.executor.cores") or 1), MOST_EXPECTED))


def task_heap(setting: Callable[[str], str | None]) -> int | None:
    """Returns the bytes of heap in a JVM that runs tasks, or None on a host that does not tell."""
    master = setting("spark.master")
    if not master:
        return None
    heap = setting("spark.driver.memory" if is_local_master(master) else "spark.executor.memory")
    size = re.fullmatch(r"(\d+)([kmgt]?)b?", (heap or "1g").lower())
    return int(size[1]) * 1024 ** " kmgt".index(size[2] or "m") if size else None


def by_spark_submit() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def runs_locally() -> bool:
    """Whether spark-submit started a JVM that is to run the tasks too."""
    if not by_spark_submit() or "SPARK_REMOTE" in os.environ:
        return False
    return is_local_master(_jvm().System.getProperty("spark.master", "local"))


def quieten(log_level: str) -> None:
    """Sets the JVM's log level before the session starts, which would log some fifty lines."""
    if not by_spark_submit():
        return
    with suppress(Exception):  # these are Spark's internals; without them the start is only noisy
        jvm = _jvm()
        utilities = getattr(getattr(jvm.org.apache.spark.util, "Utils$"), "MODULE$")
        utilities.initializeLogIfNecessary(False, True)
        utilities.setLogLevel(jvm.org.apache.logging.log4j.Level.toLevel(log_level))


def separate_standard_error() -> None:
    """Sends `sys.stderr` through the JVM's, since spark-submit merges Python's two streams."""
    if by_spark_submit():
        sys.stderr = _JvmErrors(_jvm().System.err)


class _JvmErrors(io.TextIOBase):
    def __init__(self, stream: Any) -> None:
        self._stream, self._fallback = stream, sys.stderr

    def write(self, text: str) -> int:
        try:
            content = text.encode(errors="backslashreplace")
            self._stream.write(content, 0, len(content))
        except Exception:
            self._fallback.write(text)
        return len(text)


def _jvm() -> Any:
    from pyspark import SparkContext

    SparkContext._ensure_initialized()
    return SparkContext._jvm
