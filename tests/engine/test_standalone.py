"""Executors are other processes, get the package from the bundle, and die."""

from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

import sar_spark
from tests.conftest import BRIEF_JVM, ROOT
from tests.engine.conftest import NO_LOOKUPS, SECRET, submit
from tests.filesystem.s3 import KEY, REGION
from tests.helpers import assert_same_model

pytestmark = pytest.mark.deployment


@pytest.fixture(scope="module")
def on_cluster(master, bundle, bare_python, tmp_path_factory):
    def run(*words):
        result = submit(
            *("--master", master, "--properties-file", ROOT / "conf" / "standalone.properties"),
            *("--conf", f"spark.executor.extraJavaOptions={BRIEF_JVM}"),
            *("--conf", SECRET),
            *("--py-files", bundle, *words),
            cwd=tmp_path_factory.mktemp("elsewhere"),
            python=bare_python,
        )
        assert result.returncode == 0, result.stderr[-5000:]
        return result

    return run


@pytest.fixture(scope="module")
def store(s3_endpoint):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in NO_LOOKUPS.items():
            patch.setenv(name, value)
        keys = {"access_key": KEY, "secret_key": KEY, "allow_bucket_creation": True}
        client = fs.S3FileSystem(endpoint_override=s3_endpoint, region=REGION, **keys)
        client.create_dir("faults")
        yield client


@pytest.fixture(scope="module")
def outcomes(on_cluster, days, expected, store, s3_endpoint, tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    expected.save(folder / "given.json")
    s3a = {"endpoint": s3_endpoint, "endpoint.region": REGION, "access.key": KEY, "secret.key": KEY}
    settings = [f"hadoop.fs.s3a.{name}={value}" for name, value in s3a.items()]
    settings += ["speculation.quantile=0.5", "speculation.multiplier=1", "locality.wait=0"]
    settings += ["python.task.killTimeout=600s", "sql.execution.arrow.maxRecordsPerBatch=2000"]
    flags = [word for setting in settings for word in ("--conf", f"spark.{setting}")]
    on_cluster(*flags, Path(__file__).with_name("faulty_job.py"), days, folder, "s3a://faults")
    return folder


@pytest.mark.parametrize("when", ["early", "late"])
def test_a_copy_killed_in_mid_write_leaves_every_row_once(outcomes, store, days, expected, when):
    written = pq.read_table(f"faults/{when}", filesystem=store, use_threads=False).to_pandas()
    pd.testing.assert_frame_equal(
        written.sort_values(["subject", "time"], ignore_index=True),
        sar_spark.decode(expected, days, engine="local"),
    )
    assert (outcomes / f"{when}-closed").exists()


@pytest.mark.parametrize("fault", ["executor_dies", "task_fails", "task_stalls"])
def test_a_fault_leaves_the_model_as_it_was(outcomes, expected, fault):
    assert_same_model(sar_spark.load(outcomes / f"{fault}.json"), expected)
    for attempt in ("struck", "repeated"):
        assert "sar_spark.zip" in (outcomes / f"{fault}-{attempt}").read_text()


def test_the_job_runs_quietly_from_the_bundle(on_cluster, days, expected, tmp_path):
    words = days, "--method", "weighted", "--output", tmp_path / "model", "--state", tmp_path / "s"
    result = on_cluster(ROOT / "jobs" / "identify.py", *words)
    assert_same_model(sar_spark.load(tmp_path / "model"), expected)
    assert result.stdout == expected.summary() + "\n"
    assert " INFO " not in result.stderr and "FutureWarning" not in result.stderr
