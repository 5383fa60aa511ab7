"""Runs chosen groups of measurements and prints each beside its target."""

from __future__ import annotations

import argparse
import os
import platform
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata

# What was measured, the figure, the target, and whether it is met; None where there is no target.
Line = tuple[str, str, str, bool | None]


def parser_for(name: str, purpose: str | None, groups: Iterable[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=name, description=purpose)
    parser.add_argument(
        "groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(groups)} (default: all)"
    )
    return parser


def print_table(groups: Mapping[str, Callable[[], Iterable[Line]]], chosen: list[str]) -> int:
    """Returns 1 if a target is missed, and 2 for an unknown group."""
    if unknown := set(chosen) - set(groups):
        print(f"There is no group {min(unknown)}. There are: {', '.join(groups)}.")
        return 2
    versions = [f"{name} {metadata.version(name)}" for name in ("pyspark", "pyarrow", "numba")]
    print(f"{os.cpu_count()} cores, {platform.machine()}, {', '.join(versions)}\n")
    print("| What | Measured | Target | Met |\n|---|---|---|---|", flush=True)
    missed = False
    for name in chosen or groups:
        for what, measured, target, met in groups[name]():
            verdict = "" if met is None else "yes" if met else "NO"
            print(f"| {what} | {measured} | {target} | {verdict} |", flush=True)
            missed |= verdict == "NO"
    return int(missed)
