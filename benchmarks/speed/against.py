"""Our own works on this tree and on another revision, side by side.

Each tree has one process, which runs this tree's benchmarks on its own package. They take turns
call by call, and swap who goes first, so that the machine's drift meets both alike.
"""

from __future__ import annotations

import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

from benchmarks.speed import cohorts, files, growth, passes, peers, schedule, shapes
from benchmarks.speed.bench import ROOT, TREE, Bench, ratio
from benchmarks.speed.revisions import environment_of, tree_of
from benchmarks.table import Line, print_table

SLOWEST = 1.1
GROUPS = {
    "fit": peers.fit_turns,
    "shapes": shapes.shape_turns,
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
