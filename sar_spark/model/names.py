"""What users call a model's columns, drivers and cycles."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

_NUMBERED = re.compile(r"(.*):(\d+)", re.DOTALL)
_WAVE = re.compile(r"(?:cos|sin)(\d+)_(.+)")


def split_number(text: str, default: int) -> tuple[str, int]:
    """Split off a trailing number: `hr:1` is hr at lag 1, and `1d:4` a day with four harmonics."""
    match = _NUMBERED.fullmatch(text)
    return (match[1], int(match[2])) if match else (text, default)


def driver_name(column: str, lag: int) -> str:
    """Return a driver of the switching as the user writes it, such as `hr:1`."""
    return f"{column}:{lag}" if lag or _NUMBERED.fullmatch(column) else column


def indicator_names(column: str, levels: Sequence[str]) -> list[str]:
    """Return the columns that stand for one of text: an indicator of each value but the first."""
    return [f"{column}={level}" for level in levels[1:]] if levels else [column]


def wave_names(cycles: Iterable[tuple[str, int]]) -> list[str]:
    """Return the names of the cosines and sines, given each cycle's period and harmonics."""
    return [
        f"{wave}{harmonic}_{period}"
        for period, harmonics in cycles
        for harmonic in range(1, harmonics + 1)
        for wave in ("cos", "sin")
    ]


def cycles_in(waves: Sequence[str]) -> list[tuple[str, int]]:
    """Return the cycles that have these waves. Raises ValueError if the names are out of order."""
    matches = filter(None, map(_WAVE.fullmatch, waves))
    cycles = list({match[2]: int(match[1]) for match in matches}.items())
    if wave_names(cycles) != list(waves):
        raise ValueError("the cycles must be named cos1_PERIOD, sin1_PERIOD, cos2_PERIOD and so on")
    return cycles
