"""Under Spark Connect there is no SparkContext, no RDD and no JVM to call."""

import os
import subprocess
import sys

import pandas as pd
import pyspark
import pytest

import sar_spark
from tests.engine.conftest import free_port
from tests.helpers import assert_same_model

pytestmark = pytest.mark.deployment

SERVER = """
import sys
from pyspark.sql import SparkSession

spark = (
    SparkSession.builder.master("local[2]")
    .config("spark.plugins", "org.apache.spark.sql.connect.SparkConnectPlugin")
    .config("spark.connect.grpc.binding.address", "127.0.0.1")
    .config("spark.connect.grpc.binding.port", sys.argv[1])
    .config("spark.driver.host", "127.0.0.1")
    .config("spark.ui.enabled", "false")
    .getOrCreate()
)
print("ready", flush=True)
sys.stdin.read()
spark.stop()
"""
CLIENT = """
import sys
from pyspark.sql import SparkSession
import sar_spark

rows = SparkSession.builder.getOrCreate().read.parquet(sys.argv[1])
assert ".connect." in type(rows).__module__
model = sar_spark.identify(rows, method="weighted", per_subject=True, output="from_frame")
sar_spark.forecast(model, rows, steps=2, output="forecast.csv")
"""


@pytest.fixture
def remote(tmp_path):
    if pyspark.__version__ < "4":
        pytest.skip("it needs pyspark 4, which includes the Connect server")
    port, pipe = str(free_port()), subprocess.PIPE
    words = sys.executable, "-c", SERVER, port
    with subprocess.Popen(words, cwd=tmp_path, stdin=pipe, stdout=pipe, text=True) as server:
        assert "ready\n" in server.stdout
        yield f"sc://127.0.0.1:{port}"


def test_a_connect_session_gives_the_same_results(remote, days, expected, tmp_path):
    options = "--method", "weighted", "--engine", "spark", "--state", "state"
    for words in [
        ("-c", CLIENT, days),
        ("-m", "sar_spark", "identify", days, *options, "--output", "from_files"),
    ]:
        environment = os.environ | {"SPARK_REMOTE": remote}
        subprocess.run([sys.executable, *words], cwd=tmp_path, env=environment, check=True)
    for name in ("from_frame", "from_files"):
        assert_same_model(sar_spark.load(tmp_path / name), expected)
    assert len(sar_spark.load(tmp_path / "from_frame").subjects) == 6
    local = sar_spark.forecast(tmp_path / "from_frame", days, steps=2)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "forecast.csv"), local)
