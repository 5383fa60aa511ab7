import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from tests.conftest import ROOT

SCRIPT = ROOT / "scripts" / "reproduce-paper"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)


def rows_from(source, table):
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]
    return {float(row[0]): row[2:] for row in rows if row[1:2] == [source]}


def test_a_quick_run_gives_both_tables_and_both_plots(tmp_path):
    done = run(sys.executable, SCRIPT, "--samples=50000", "--runs=1", "--output=a b", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    text = (tmp_path / "a b" / "tables.md").read_text(encoding="utf-8")
    assert text in done.stdout
    _, first, second = text.split("## Table")

    assert list(rows_from("sar-spark", first)) == [0.1, 0.5, 1, 2]
    for variance, cells in rows_from("sar-spark", first).items():
        *polynomial, gamma, estimate = map(float, cells)
        assert polynomial == pytest.approx([1, 0.2, 0, -0.15, -0.8, -1], abs=0.1 * variance**0.5)
        assert estimate == pytest.approx(variance, rel=0.05)
        assert gamma == pytest.approx(float(rows_from("paper", first)[variance][-2]), abs=0.15)
        *found, error, verdict = rows_from("sar-spark", second)[variance]
        errors = np.abs(np.array(found, float) - [0.3, 1, -0.5, -1])
        assert float(error) == pytest.approx(errors.max(), abs=1e-4)
        assert (float(error) < 0.1 * variance**0.5, verdict) == (True, "ok")
    largest = [row[4] for row in rows_from("paper", second).values()]
    assert largest == ["0.0012", "0.0019", "0.0588", "0.0062"]
    for name in "error.png", "singular-value.png":
        assert imread(tmp_path / "a b" / name)[..., :3].std() > 0.05  # not blank


@pytest.mark.parametrize("argument", ["--samples=10", "--runs=0", "--seed=-1", "--output=file/x"])
def test_a_bad_option_is_named(argument, tmp_path):
    (tmp_path / "file").touch()
    done = run(sys.executable, SCRIPT, argument, cwd=tmp_path)
    assert done.returncode == 2
    assert f"{argument.partition('=')[0]} must be" in done.stderr


def test_without_the_project_it_sets_up_and_starts_again_but_not_for_help(tmp_path):
    (tmp_path / "scripts").mkdir()
    script = shutil.copy(SCRIPT, tmp_path / "scripts")
    python = tmp_path / "python"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    (tmp_path / "scripts" / "setup.sh").write_text(f'export PATH="{tmp_path}:$PATH"\n')
    bare = sys.executable, "-I", "-S", script
    assert run(*bare, "--runs", "3").stdout.splitlines() == [script, "--runs", "3"]
    assert "--samples" in run(*bare, "--help").stdout
    assert os.access(SCRIPT, os.X_OK)
