"""The package as it was at another revision, unpacked beside this one."""

from __future__ import annotations

import io
import os
import subprocess
import tarfile
from functools import partial
from pathlib import Path

from benchmarks.speed.bench import ROOT, Bench


def tree_of(bench: Bench, revision: str) -> Path:
    commit = _git("rev-parse", "--verify", f"{revision}^{{commit}}").decode().strip()
    return bench.folder(f"tree-{commit}", partial(_unpack, commit))


def environment_of(tree: Path) -> dict[str, str]:
    """Spark's workers and all else that a process starts inherit the path, with the tree first."""
    environment = {**os.environ, "PYTHONPATH": f"{tree}{os.pathsep}{ROOT}"}
    # An installed package has its bytecode, and one tree must not have it alone.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return environment


def _git(*words: str) -> bytes:
    done = subprocess.run(["git", *words], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(f"git {' '.join(words)}: {done.stderr.decode().strip()}")
    return done.stdout


def _unpack(commit: str, folder: Path) -> None:
    content = _git("archive", commit, "sar_spark", "jobs", "conf")
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        archive.extractall(folder, filter="data")
