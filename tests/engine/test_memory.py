"""A run that is out of memory ends, with a message."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from sar_spark.engine.flow import Flow, Input
from tests.conftest import ROOT
from tests.helpers import command, recording


@pytest.mark.deployment
def test_a_job_that_exhausts_the_heap_ends_and_says_what_to_raise(tmp_path):
    recording().to_csv(tmp_path / "data.csv")
    settings = ["--properties-file", ROOT / "conf/local.properties", "--driver-memory", "600m"]
    job = [Path(__file__).with_name("exhausting_job.py"), "data.csv", "--output", "model"]
    tools = Path(sys.executable).parent
    with subprocess.Popen(
        [tools / "spark-submit", *settings, *job],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            said = process.communicate(timeout=180)[0]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert process.returncode == 1, said
    assert re.search("sar-spark: error: Spark.* ran out of memory. Raise .*--driver-memory", said)
    assert "Traceback" not in said


@pytest.mark.spark_short
def test_a_job_does_not_wait_for_a_thread_that_died(spark):
    """As when a result is too large for the thread that receives it, and so never arrives."""
    from sar_spark.engine.spark import SparkEngine

    jvm, invoke = spark._jvm, spark._jvm.java.lang.invoke
    buffer, integer = jvm.Class.forName("java.nio.ByteBuffer"), jvm.Integer.TYPE
    signature = invoke.MethodType.methodType(buffer, integer)
    allocate = invoke.MethodHandles.publicLookup().findStatic(buffer, "allocate", signature)
    too_much = invoke.MethodHandles.constant(integer, 2**31 - 1)
    exhaust = invoke.MethodHandleProxies.asInterfaceInstance(
        jvm.Class.forName("java.lang.Runnable"),
        invoke.MethodHandles.foldArguments(allocate, too_much),
    )

    def during_the_job():
        while not spark.sparkContext.statusTracker().getActiveStageIds():
            time.sleep(0.1)
        jvm.Thread(exhaust).start()

    threading.Thread(target=during_the_job, daemon=True).start()
    waiting = Flow("Reading", Input([list], (), lambda _: [(0, time.sleep(60))]))
    with pytest.raises(MemoryError, match="driver ran out of memory"):
        SparkEngine(spark).collect(waiting)
    assert jvm.Thread.getDefaultUncaughtExceptionHandler() is None


@pytest.mark.parametrize("engine", ["local", "spark"])
def test_python_without_memory_says_so(engine, tmp_path, monkeypatch, spark):
    def identify(data, options, engine):
        engine.collect(Flow("Reading", Input([list], (), lambda _: [(0, bytes(2**60))])))

    monkeypatch.setattr("sar_spark.pipeline.running.identify", identify)
    recording().to_csv(tmp_path / "data.csv")
    result = command(
        "identify", tmp_path / "data.csv", "--output", tmp_path / "model", "--engine", engine
    )
    assert result.code == 1
    assert "ran out of memory" in result.err
