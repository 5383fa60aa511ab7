"""Prints the figures of docs/accuracy.md, from seeded data. It takes some minutes."""

import sys

from benchmarks.accuracy import (
    advice,
    effects,
    first_answers,
    first_grid,
    likelihood,
    meaning,
    moments,
    people,
    recordings,
    terms,
    verdicts,
)
from benchmarks.table import parser_for, print_table

GROUPS = {
    f"{module.__name__.rpartition('.')[2]}.{check.__name__}": check
    for module in (
        moments,
        likelihood,
        terms,
        meaning,
        recordings,
        effects,
        people,
        verdicts,
        advice,
        first_answers,
        first_grid,
    )
    for check in module.CHECKS
}

if __name__ == "__main__":
    sys.exit(
        print_table(GROUPS, parser_for("scripts/accuracy", __doc__, GROUPS).parse_args().groups)
    )
