"""Prints every ratio of docs/performance.md from one run, on data that it makes.

It takes about two hours and 16 GB of temporary disk. Run nothing beside it. With --against it
takes about fifty minutes once the data are made.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.speed import (
    against,
    checks,
    cohorts,
    decoding,
    effects,
    files,
    growth,
    joins,
    passes,
    peers,
    schedule,
    search,
    shapes,
    terms,
)
from benchmarks.speed.bench import Bench
from benchmarks.table import parser_for, print_table

GROUPS = {
    "fit": peers.fits,
    "shapes": shapes.shapes,
    "maxima": shapes.maxima,
    "start": files.start,
    "first-run": files.first_run,
    "csv": files.clean_csv,
    "passes": passes.passes,
    "join": joins.joins,
    "subjects": cohorts.subjects,
    "pool": cohorts.pooling,
    "nights": cohorts.nights,
    "people-nights": cohorts.nights_of_people,
    "month": schedule.month,
    "growth": growth.tenfold,
    "decode": decoding.decoding,
    "terms": terms.terms,
    "meaning": terms.meaning,
    "checks": checks.checks,
    "effects": effects.effects,
    "search": search.recordings,
    "large-search": search.large,
    "limits": growth.limits,
}

if __name__ == "__main__":
    parser = parser_for("scripts/benchmark", __doc__, GROUPS)
    parser.add_argument("--scale", type=float, default=1.0, help="of the data, for a quick look")
    parser.add_argument("--data", type=Path, help="keep the data in this folder, and reuse it")
    parser.add_argument(
        "--against",
        metavar="REV",
        help="compare our own times, memory and sizes with those of this git revision",
    )
    parser.add_argument(
        "--turns", type=int, default=1, metavar="N", help="with --against, N times as many turns"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="sar-spark-benchmark-") as scratch:
        data = (arguments.data or Path(scratch)).resolve()
        bench = Bench(data, Path(scratch), arguments.scale, arguments.turns)
        if arguments.against:
            sys.exit(against.print_comparison(bench, arguments.against, arguments.groups))
        groups = {name: partial(group, bench) for name, group in GROUPS.items()}
        sys.exit(print_table(groups, arguments.groups))
