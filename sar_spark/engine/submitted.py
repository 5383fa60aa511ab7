"""Under spark-submit, Python is the child of a JVM that is already up and logging."""

from __future__ import annotations

import io
import os
import sys
from contextlib import suppress
from typing import Any

from sar_spark.engine.cluster import is_local_master


def by_spark_submit() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def runs_locally() -> bool:
    """Whether spark-submit started a JVM that is to run the tasks too."""
    if not by_spark_submit() or "SPARK_REMOTE" in os.environ:
        return False
    return is_local_master(_jvm().System.getProperty("spark.master", "local"))


def quieten(log_level: str) -> None:
    """Set the level before the session starts, which logs some fifty lines."""
    if not by_spark_submit():
        return
    with suppress(Exception):  # these are Spark's internals; without them the start is only noisy
        jvm = _jvm()
        utilities = getattr(getattr(jvm.org.apache.spark.util, "Utils$"), "MODULE$")
        utilities.initializeLogIfNecessary(False, True)
        utilities.setLogLevel(jvm.org.apache.logging.log4j.Level.toLevel(log_level))


def separate_standard_error() -> None:
    """spark-submit merges Python's two streams into its output, so write errors by way of it."""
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
