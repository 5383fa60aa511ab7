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

pytestmark = pytest.mark.deployment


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


def installed(source, folder):
    """A new environment, which sees the dependencies and pyspark as a node's own."""
    venv.create(folder, symlinks=True)
    packages = next(folder.glob("lib/*/site-packages"))
    (packages / "node.pth").write_text(LIBRARIES)
    pip("--python", folder / "bin" / "python", "install", "-I", "--no-deps", source)
    return folder, packages


@pytest.fixture(scope="module")
def from_wheel(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", "--no-deps", "--wheel-dir", folder, project)
    return installed(next(folder.glob("*.whl")), folder / "environment")


def test_git_installs_the_same_files_as_a_wheel(project, from_wheel, tmp_path):
    def contents(folder, packages):
        files = [*(folder / "share").rglob("*"), *(packages / "sar_spark").rglob("*")]
        kept = (file for file in files if file.is_file() and "__pycache__" not in file.parts)
        return {file.relative_to(folder): file.read_bytes() for file in kept}

    assert contents(*installed(f"git+{project.as_uri()}", tmp_path)) == contents(*from_wheel) != {}


def test_the_installed_job_runs(from_wheel, days, expected, tmp_path):
    folder, packages = from_wheel
    python = folder / "bin" / "python"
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
