"""Executors are other processes, get the package from the bundle, and die."""

from pathlib import Path

import pytest

import sar_spark
from tests.cluster.conftest import submit
from tests.conftest import ROOT
from tests.helpers import assert_same_model


@pytest.fixture(scope="module")
def on_cluster(master, bundle, bare_python, tmp_path_factory):
    def run(*words):
        result = submit(
            *("--master", master, "--properties-file", ROOT / "conf" / "standalone.properties"),
            *("--conf", "spark.executor.extraJavaOptions=-XX:TieredStopAtLevel=1"),
            *("--py-files", bundle, *words),
            cwd=tmp_path_factory.mktemp("elsewhere"),
            python=bare_python,
        )
        assert result.returncode == 0, result.stderr[-5000:]
        return result

    return run


@pytest.fixture(scope="module")
def outcomes(on_cluster, days, tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    eager = "--conf", "spark.speculation.quantile=0.5", "--conf", "spark.locality.wait=0"
    on_cluster(*eager, Path(__file__).with_name("faulty_job.py"), days, folder)
    return folder


@pytest.mark.parametrize("fault", ["executor_dies", "task_fails", "task_stalls"])
def test_a_fault_leaves_the_model_as_it_was(outcomes, expected, fault):
    assert_same_model(sar_spark.load(outcomes / f"{fault}.json"), expected)
    assert all("sar_spark.zip" in (outcomes / f"{fault}-{n}").read_text() for n in (0, 1))


def test_the_job_runs_quietly_from_the_bundle(on_cluster, days, expected, tmp_path):
    words = days, "--method", "weighted", "--output", tmp_path / "model", "--state", tmp_path / "s"
    result = on_cluster(ROOT / "jobs" / "identify.py", *words)
    assert_same_model(sar_spark.load(tmp_path / "model"), expected)
    assert result.stdout == expected.summary() + "\n"
    assert " INFO " not in result.stderr
