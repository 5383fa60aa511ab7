"""Kernels are compiled once, however the package reaches a machine."""

import os
import shutil
import subprocess
import sys
import zipfile
from functools import partial

import pytest

from tests.conftest import ROOT

KERNEL = """
from sar_spark._jit.compiled import compiled
from shipped.inner import factor

@compiled()
def scale(x):
    return factor() * x
"""
INNER = """
from sar_spark._jit.compiled import compiled
from . import (  # a constant (not a kernel), two imports away from `scale`
    constants,
)

@compiled()
def factor():
    return constants.FACTOR
"""
WORKER = """
from shipped.outer import scale
print(scale(10), sum(scale.stats.cache_misses.values()))
"""


def package(folder, factor):
    (folder / "shipped").mkdir(parents=True)
    (folder / "shipped" / "__init__.py").touch()
    (folder / "shipped" / "outer.py").write_text(KERNEL)
    (folder / "shipped" / "inner.py").write_text(INNER)
    (folder / "shipped" / "constants.py").write_text(f"FACTOR = {factor}")
    (folder / "shipped" / "unrelated.py").write_text(f"FOLDER = {folder.name!r}")
    return folder


def zipped(folder, factor):
    return shutil.make_archive(str(folder), "zip", package(folder, factor))


def read_only(folder, factor):
    # A file in the cache's place stops root too, which permissions would not.
    (package(folder, factor) / "shipped" / "__pycache__").touch()
    return folder


def run_workers(count, code, path, scratch):
    """What each prints, in sorted order. They start together and have no home."""
    environment = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
    environment |= {"PYTHONPATH": os.pathsep.join(map(str, path)), "TMPDIR": str(scratch)}
    environment |= {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    environment |= {"PYTHONDONTWRITEBYTECODE": "1"}  # Python may miss an edit within a second
    options = {"env": environment, "cwd": scratch, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen([sys.executable, "-c", code], **options) for _ in range(count)]
    return sorted(worker.communicate()[0].strip() for worker in workers)


@pytest.mark.parametrize("ship", [zipped, read_only])
@pytest.mark.slow
def test_one_worker_compiles_for_all_until_the_code_changes(ship, tmp_path):
    def job(name, factor, workers):
        return run_workers(workers, WORKER, [ship(tmp_path / name, factor), ROOT], tmp_path)

    assert job("first", factor=2, workers=2) == ["20 0", "20 1"]
    assert job("same", factor=2, workers=1) == ["20 0"]
    assert job("changed", factor=3, workers=1) == ["30 1"]


def test_an_upgrade_in_place_runs_the_new_code_and_leaves_no_old_cache(tmp_path):
    folder = package(tmp_path / "site", factor=2) / "shipped"

    def run_after_writing(name, text):
        (folder / name).write_text(text)
        return run_workers(1, WORKER, [folder.parent, ROOT], tmp_path)

    assert run_after_writing("unrelated.py", "A = 1") == ["20 1"]
    assert run_after_writing("unrelated.py", "A = 22") == ["20 0"]
    assert run_after_writing("constants.py", "FACTOR = 3") == ["30 1"]
    assert sorted(path.suffix for path in folder.rglob("outer.*.nb?")) == [".nbc", ".nbi"]


@pytest.fixture(scope="module")
def compiled_site(tmp_path_factory):
    site = package(tmp_path_factory.mktemp("compiled") / "site", 2)
    assert run_workers(1, WORKER, [site, ROOT], site.parent) == ["20 1"]
    return site


def test_kernels_that_came_with_the_package_serve_where_the_cache_is_elsewhere(
    compiled_site, tmp_path
):
    unpacked = shutil.copytree(compiled_site, tmp_path / "node")
    elsewhere = f"import os; os.environ['NUMBA_CACHE_DIR'] = {str(tmp_path / 'cache')!r}"
    assert run_workers(1, elsewhere + WORKER, [unpacked, ROOT], tmp_path) == ["20 0"]


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize("damage", ["cut short", "zeros within"])
@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(suffix, damage, compiled_site, tmp_path):
    site = shutil.copytree(compiled_site, tmp_path / "site")
    job = partial(run_workers, 1, WORKER, [site, ROOT], tmp_path)
    for file in site.rglob(f"*{suffix}"):
        content = file.read_bytes()
        start = content.find(b"\x7fELF") + 64
        zeroed = content[:start] + bytes(256) + content[start + 256 :]
        file.write_bytes(content[: len(content) // 2] if damage == "cut short" else zeroed)
    assert job() + job() == ["20 1", "20 0"]


@pytest.mark.parametrize("place", ["", "/shipped.outer"])
def test_a_file_in_place_of_the_temporary_folder_costs_only_the_compiling(place, tmp_path):
    blocker = tmp_path / f"sar-spark-kernels-{os.getuid()}{place}"
    blocker.parent.mkdir(mode=0o700, exist_ok=True)
    blocker.touch(0o600)
    assert run_workers(1, WORKER, [zipped(tmp_path / "job", 2), ROOT], tmp_path) == ["20 1"]
    assert len(list(tmp_path.glob("sar-spark-kernels-*"))) == 1


def test_a_run_says_once_that_it_compiles(tmp_path):
    listening = "import logging, sys; logging.basicConfig(level='INFO', stream=sys.stdout)"
    job = partial(run_workers, 1, listening + WORKER, [package(tmp_path, 2), ROOT], tmp_path)
    assert [job()[0].count("Compiling") for _ in range(2)] == [1, 0]


@pytest.mark.slow
def test_a_helper_compiles_ahead_and_its_failure_costs_nothing(tmp_path):
    rehearsals = "from shipped.outer import scale\ndef good(): scale(1)\ndef bad(): 1 / 0"
    code = (
        "import os, psutil; os.environ['OMP_NUM_THREADS'] = '2'\n"
        "from sar_spark._jit.compiled import compiling_ahead\n"
        "from shipped.rehearsals import {0}, scale\n"
        "with compiling_ahead([scale], {0}):\n"
        "    psutil.wait_procs(psutil.Process().children())"
    )
    for name, printed in ("good", "20 0"), ("bad", "20 1"):
        (package(tmp_path / name, 2) / "shipped" / "rehearsals.py").write_text(rehearsals)
        path = [tmp_path / name, ROOT]
        assert run_workers(1, code.format(name) + WORKER, path, tmp_path) == [printed]


def test_few_versions_stay_in_the_temporary_folder(tmp_path):
    versions = [zipped(tmp_path / f"version{factor}", factor) for factor in range(7)]
    # One process stands in for a job of each version.
    code = (
        "import sys, sar_spark._jit.compiled as compiled\n"
        f"for version in {versions}:\n"
        "    sys.path.insert(0, version)\n"
        "    import shipped.outer\n"
        "    for name in [name for name in sys.modules if name.startswith('shipped')]:\n"
        "        del sys.modules[name]\n"
        "    for function in vars(compiled).values():\n"
        "        getattr(function, 'cache_clear', tuple)()\n"
    )
    run_workers(1, code, [ROOT], tmp_path)
    assert len(list(tmp_path.glob("sar-spark-kernels-*/**/shipped.outer.py"))) == 4


@pytest.mark.slow
def test_the_bundle_holds_the_package_and_runs_its_kernels(tmp_path):
    subprocess.run([ROOT / "scripts" / "bundle", "--output", tmp_path], check=True)
    bundle = tmp_path / "sar_spark.zip"
    with zipfile.ZipFile(bundle) as archive:
        bundled = {name for name in archive.namelist() if not name.endswith("/")}
    files = (path for path in (ROOT / "sar_spark").rglob("*") if "__pycache__" not in path.parts)
    assert bundled == {path.relative_to(ROOT).as_posix() for path in files if path.is_file()}
    code = (
        "import numpy; from sar_spark.series import series\n"
        "count = series.count_true(numpy.ones(5, bool))\n"
        "print(count, '.zip' in series.__file__, len(series.count_true.stats.cache_misses))"
    )
    assert run_workers(2, code, [bundle], tmp_path) == ["5 True 0", "5 True 1"]
