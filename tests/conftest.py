import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests import interpreter

ROOT = Path(__file__).resolve().parents[1]

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["PYSPARK_PYTHON"] = sys.executable
# These JVMs end before the optimising compiler or a parallel collector has paid for itself.
BRIEF_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
os.environ.setdefault("SPARK_SUBMIT_OPTS", BRIEF_JVM)
if "PYTEST_XDIST_WORKER" in os.environ:  # the other workers have the other cores
    os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=5 if interpreter.IN_USE else 40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    gc.set_threshold(100_000)  # collecting as often as Python does costs a twentieth of the time
    if interpreter.IN_USE:
        interpreter.limit_work()


def pytest_runtest_setup():
    interpreter.spent.clear()


@pytest.fixture(scope="session")
def real_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(
            "it needs the real recordings in ../shared/data; docs/architecture.md lists them"
        )
    return folder


@pytest.fixture
def opened(monkeypatch):
    """The names of the input files that are read."""
    from sar_spark.io.input_file import InputFile

    names, real = set(), InputFile.open
    monkeypatch.setattr(InputFile, "open", lambda f, *a: names.add(f.location.name) or real(f, *a))
    return names


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    session = (
        SparkSession.builder.master("local[2]")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.sql.shuffle.partitions", "2")
        .config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
        .getOrCreate()
    )
    yield session
    session.stop()
