"""The job runs from an installed copy, and installing leaves a cluster's own pyspark alone."""

import shutil
import subprocess
import sys
import venv

import pytest

import sar_spark
from tests.conftest import ROOT
from tests.engine.conftest import LIBRARIES, submit
from tests.helpers import assert_same_model


def pip(*words):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, words)], check=True)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """The working tree's package as a repository of its own, so that builds leave no trace here."""
    folder = tmp_path_factory.mktemp("project")
    for name in ("sar_spark", "jobs"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "-c",
        "commit.gpgsign=false",
    ]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "All"]):
        subprocess.run([*git, *words], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Sees the dependencies and pyspark as a node's own, but not the checkout."""
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, symlinks=True)
    packages = next(folder.glob("lib/*/site-packages"))
    (packages / "node.pth").write_text(LIBRARIES)
    return folder, packages


def from_wheel(project, tmp_path):
    pip("wheel", "--no-deps", "--wheel-dir", tmp_path, project)
    return next(tmp_path.glob("*.whl"))


def from_git(project, tmp_path):
    return f"git+{project.as_uri()}"


@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_the_installed_job_runs(source, project, environment, days, expected, tmp_path):
    folder, packages = environment
    python = folder / "bin" / "python"
    pip("--python", python, "install", "-I", "--no-deps", source(project, tmp_path))
    job = folder / "share" / "sar-spark" / "jobs" / "identify.py"
    words = "--master", "local[2]", job, days, "--method", "weighted", "--output", "model"
    result = submit(*words, cwd=tmp_path, python=python)
    assert result.returncode == 0, result.stderr[-5000:]
    assert_same_model(sar_spark.load(tmp_path / "model"), expected)
    assert list(packages.glob("sar_spark/series/__pycache__/*.nbi"))  # this copy's kernels ran
    metadata = max(packages.glob("sar_spark-*/METADATA")).read_text().splitlines()
    needs = [line for line in metadata if line.startswith("Requires-Dist: pyspark")]
    assert needs and all("extra ==" in line for line in needs)


@pytest.mark.spark_short
def test_the_job_runs_from_a_checkout_that_is_not_installed(days, expected, bare_python, tmp_path):
    words = ROOT / "jobs" / "identify.py", days, "--method", "weighted", "--output", "model"
    result = submit("--master", "local[2]", *words, cwd=tmp_path, python=bare_python)
    assert result.returncode == 0, result.stderr[-5000:]
    assert_same_model(sar_spark.load(tmp_path / "model"), expected)
    assert "spark" in sar_spark.load(tmp_path / "model")._attached.run.versions
