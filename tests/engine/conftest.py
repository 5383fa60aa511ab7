"""A standalone master and two workers on loopback, whose Python cannot see the checkout."""

import os
import re
import socket
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import psutil
import pyspark
import pytest

import sar_spark
from tests.conftest import BRIEF_JVM, ROOT
from tests.filesystem.s3 import s3_bucket, s3_endpoint  # noqa: F401
from tests.helpers import recording

SPARK_HOME = Path(pyspark.__file__).parent
LIBRARIES = sysconfig.get_path("purelib")
# Spark starts a speculative copy only on another host.
HOSTS = ("127.0.0.1", "127.0.0.2")
SECRET = "spark.authenticate.secret=dummy"
# The daemons take what conf/standalone.properties asks of a job.
_PROPERTIES = (ROOT / "conf" / "standalone.properties").read_text()
SECURITY = re.findall(r"^(spark\.(?:authenticate|network\.crypto)\S*) +(\S+)", _PROPERTIES, re.M)
NO_LOOKUPS = {"AWS_EC2_METADATA_DISABLED": "true"}


def free_port(host="127.0.0.1"):
    with socket.socket() as probe:
        probe.bind((host, 0))
        return probe.getsockname()[1]


def submit(*words, cwd, python=sys.executable):
    environment = os.environ | {"SPARK_HOME": str(SPARK_HOME), "PYSPARK_PYTHON": str(python)}
    environment.pop("PYTHONPATH", None)
    environment |= {"PYSPARK_DRIVER_PYTHON": str(python), **NO_LOOKUPS}
    loopback = "--conf", "spark.driver.host=127.0.0.1", "--conf", "spark.ui.enabled=false"
    return subprocess.run(
        [SPARK_HOME / "bin" / "spark-submit", *loopback, *map(str, words)],
        env=environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=900,
    )


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    """Four files of a cohort, which cut its series at arbitrary rows."""
    folder, rows = tmp_path_factory.mktemp("days"), recording(50_000, subjects=3, gaps=0.001)
    for number in range(4):
        rows[number * 37_501 :][:37_501].to_parquet(folder / f"{number}.parquet")
    return folder


@pytest.fixture(scope="session")
def expected(days):
    return sar_spark.identify(days, method="weighted", engine="local")


@pytest.fixture(scope="session")
def bare_python(tmp_path_factory):
    """Has the dependencies but not the project: -S skips the link that installs the checkout."""
    python = tmp_path_factory.mktemp("python") / "python"
    python.write_text(
        f'#!/bin/sh\nPYTHONPATH="${{PYTHONPATH:+$PYTHONPATH:}}{LIBRARIES}" '
        f'exec "{sys.executable}" -S "$@"\n'
    )
    python.chmod(0o755)
    assert subprocess.run([python, "-c", "import sar_spark"], cwd=python.parent).returncode
    return python


@pytest.fixture(scope="session")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([ROOT / "scripts" / "bundle", "--output", folder], check=True)
    return folder / "sar_spark.zip"


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    """The address of a cluster that lasts for one test module."""
    try:
        free_port(HOSTS[1])
    except OSError:
        pytest.skip(f"it needs {HOSTS[1]} on loopback; on macOS: ifconfig lo0 alias {HOSTS[1]}")
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    address = f"spark://127.0.0.1:{port}"

    def start(role, host, *words):
        options = f"-Dspark.master.rest.enabled=false {BRIEF_JVM} -D{SECRET}"
        options += "".join(f" -D{name}={value}" for name, value in SECURITY)
        environment = os.environ | {"SPARK_HOME": str(SPARK_HOME), "SPARK_LOCAL_IP": host}
        environment |= {"SPARK_DAEMON_JAVA_OPTS": options, "SPARK_DAEMON_MEMORY": "256m"}
        environment |= NO_LOOKUPS
        environment.pop("PYTHONPATH", None)
        with open(folder / f"{role}-{host}.log", "w") as log:
            return subprocess.Popen(
                [
                    *(SPARK_HOME / "bin" / "spark-class", f"org.apache.spark.deploy.{role}"),
                    *("--host", host, "--webui-port", str(free_port(host)), *words),
                ],
                env=environment,
                cwd=folder,
                stdout=log,
                stderr=log,
            )

    started = [start("master.Master", "127.0.0.1", "--port", str(port))]
    try:
        wait_for(port)
        for host in HOSTS:
            resources = "--cores", "1", "--memory", "2g", "--work-dir", str(folder / host)
            started.append(start("worker.Worker", host, *resources, address))
        yield address
    finally:
        for daemon in reversed(started):
            family = psutil.Process(daemon.pid).children(recursive=True)
            daemon.kill()
            daemon.wait()
            for process in family:
                if process.is_running():
                    process.kill()


def wait_for(port):
    for _ in range(1200):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)
    pytest.fail("the master did not start")
