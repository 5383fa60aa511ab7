"""Chooses an engine, and gets a Spark session for it."""

from __future__ import annotations

import atexit
import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sar_spark.engine import cluster
from sar_spark.engine.flow import Engine
from sar_spark.engine.local import LocalEngine
from sar_spark.errors import InputError
from sar_spark.filesystem.hadoop import active_session

_NO_PYSPARK = (
    "This run needs Spark, but pyspark is not installed. Run it through spark-submit, install "
    "it with `pip install pyspark`, or use --engine local."
)
# A local executor is the driver too. If a task's want of memory ended it, nobody could say why.
_SURVIVE_A_TASK = "spark.executor.killOnFatalError.depth", "0"


def engine_for(spark: Any) -> Engine:
    """Returns the Spark engine on this session, or the local engine if it is None."""
    if spark is None:
        return LocalEngine()
    from sar_spark.engine.spark import SparkEngine

    return SparkEngine(spark)


def has_pyspark() -> bool:
    from importlib.util import find_spec

    return find_spec("pyspark") is not None


def start_session() -> Any:
    """Starts a session as spark-submit or the environment has set it up, or else a local one."""
    if not has_pyspark():
        raise InputError(_NO_PYSPARK)
    from pyspark.sql import SparkSession

    builder = SparkSession.builder
    if not cluster.by_spark_submit() and "SPARK_REMOTE" not in os.environ:
        if "JAVA_HOME" not in os.environ and not shutil.which("java"):
            raise InputError("Spark needs Java 17 or later. Install it, or use --engine local.")
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        if not {"SPARK_CONF_DIR", "SPARK_HOME", "PYSPARK_SUBMIT_ARGS"} & set(os.environ):
            builder = _on_this_machine(builder)
    if cluster.runs_locally():
        builder = builder.config(*_SURVIVE_A_TASK)
    return builder.getOrCreate()


def _on_this_machine(builder: Any) -> Any:
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    quiet = os.path.join(os.path.dirname(__file__), "quiet-log4j2.properties")
    return (
        builder.appName("sar-spark")
        .config(*_SURVIVE_A_TASK)
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.driver.extraJavaOptions", f'"-Dlog4j2.configurationFile=file:{quiet}"')
    )


def ship_package(spark: Any) -> None:
    """Sends this copy of the package to the executors."""
    package = Path(__file__).resolve().parents[1]
    folder = tempfile.mkdtemp(prefix="sar-spark-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with zipfile.ZipFile(Path(folder, "sar_spark.zip"), "w") as archive:
        for source in sorted(package.rglob("*.py")):
            archive.write(source, source.relative_to(package.parent))
    spark.sparkContext.addPyFile(archive.filename)


@contextmanager
def command_session(log_level: str) -> Iterator[Any]:
    """Provides the active session, or else starts a quiet one and stops it after the block."""
    if (spark := active_session()) is not None:
        yield spark
        return
    cluster.quieten(log_level)
    spark = start_session()
    from sar_spark.engine.spark import is_connect

    try:
        if is_connect(spark):
            zone_is_set = False
        else:
            spark.sparkContext.setLogLevel(log_level)
            zone_is_set = spark.sparkContext.getConf().contains("spark.sql.session.timeZone")
        if not zone_is_set:  # a table's timestamps must not depend on the machine's zone
            spark.conf.set("spark.sql.session.timeZone", "UTC")
        yield spark
    finally:
        with suppress(Exception):  # a JVM that has died must not hide why
            spark.stop()
