"""Our own works on this tree and on another revision, side by side.

Each tree has one process, which runs this tree's benchmarks on its own package. They take turns
call by call, and swap who goes first, so that the machine's drift meets both alike.
"""

from __future__ import annotations

import io
import os
import statistics
import subprocess
import sys
import tarfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

from benchmarks.speed import cohorts, files, growth, passes, peers, schedule
from benchmarks.speed.bench import ROOT, TREE, Bench, ratio
from benchmarks.table import Line, print_table

SLOWEST = 1.1
GROUPS = {
    "fit": peers.fit_turns,
    "start": files.start_turns,
    "csv": files.csv_turns,
    "passes": passes.pass_turns,
    "subjects": cohorts.subject_turns,
    "nights": cohorts.night_turns,
    "month": schedule.month_turns,
    "growth": growth.tenfold_turns,
    "limits": growth.limit_turns,
}
LEFT_OUT = (
    "Left out: the peers, Spark's own ways and the bare reader; the checks of results; and, of "
    f"the month, `--late` and the nights after night {schedule.EARLY_NIGHT}."
)


def print_comparison(bench: Bench, revision: str, chosen: list[str]) -> int:
    other = tree_of(bench, revision)
    print(f"Medians of this tree, then of {revision}. {LEFT_OUT}")
    with _process(ROOT, bench) as ours, _process(other, bench) as theirs:
        groups = {name: partial(_compare, name, ours, theirs) for name in GROUPS}
        return print_table(groups, chosen)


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


@contextmanager
def _process(tree: Path, bench: Bench) -> Iterator[Connection]:
    near, far = Pipe()
    scratch = bench.scratch / ("ours" if tree == ROOT else "theirs")
    scratch.mkdir()
    words = [sys.executable, "-m", __name__, str(far.fileno())]
    environment = environment_of(tree)
    with subprocess.Popen(words, cwd=tree, env=environment, pass_fds=[far.fileno()]), near:
        far.close()
        near.send(replace(bench, scratch=scratch))
        if (loaded := near.recv()) != tree:
            raise SystemExit(f"The process for {tree} loaded the package in {loaded}.")
        yield near


def _compare(group: str, ours: Connection, theirs: Connection) -> Iterator[Line]:
    values: dict[tuple[str, str], dict[Connection, list[float]]]
    values = defaultdict(lambda: {ours: [], theirs: []})
    order, is_running = [ours, theirs], True
    while is_running:
        for side in order:
            side.send(group)
            figures = side.recv()
            is_running = figures is not None
            for what, value, unit in figures or ():
                values[what, unit][side].append(value)
        order.reverse()
    for (what, unit), of in values.items():
        yield ratio(what, statistics.median(of[ours]), statistics.median(of[theirs]), SLOWEST, unit)


def _serve(parent: Connection) -> None:
    bench = parent.recv()
    parent.send(TREE)
    turns = {name: group(bench) for name, group in GROUPS.items()}
    with suppress(EOFError):  # the comparison is over
        while True:
            parent.send(next(turns[parent.recv()], None))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
