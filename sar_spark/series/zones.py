"""Time zones: how far a wearer's clock is ahead of UTC. Offsets are in seconds."""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.rows import NANOSECONDS

_QUARTER = 900 * NANOSECONDS
_FIXED = re.compile(r"(?:UTC|GMT)?(?:([-+])(0?\d|1[0-4])(?::?([0-5]\d))?)?|Z", re.I)


@lru_cache(maxsize=1024)
def is_zone(name: str) -> bool:
    try:
        offsets_at(np.zeros(1, np.int64), name)
    except pa.ArrowInvalid:
        return False
    return bool(name)


def offsets_at(instants: Integers, zone: str) -> Floats:
    if (fixed := _fixed(zone)) is not None:
        return np.full(len(instants), fixed)
    if len(instants) and np.ptp(quarters := instants // _QUARTER) < len(instants) // 4:
        first = quarters.min()  # clocks change at a quarter hour, and those are fewer
        return offsets_at(np.arange(first, quarters.max() + 1) * _QUARTER, zone)[quarters - first]
    seconds = instants // NANOSECONDS
    return _ahead(_seconds(pc.local_timestamp(_timestamps(seconds, zone))), seconds)


def offsets_when(clock: Integers, zone: str) -> tuple[Floats, Floats]:
    """The first and the second time that the clock showed this. NaN for a time that it skipped."""
    if (fixed := _fixed(zone)) is not None:
        return np.full(len(clock), fixed), np.full(len(clock), fixed)
    seconds = clock // NANOSECONDS
    shown = _timestamps(seconds, None)
    first, second = (
        _seconds(pc.assume_timezone(shown, zone, ambiguous=which, nonexistent=which))
        for which in ("earliest", "latest")
    )
    # A skipped time is put at the two sides of the change, which lie one second apart.
    skipped = np.where(second - first == 1, np.nan, 0)
    return _ahead(seconds, first) + skipped, _ahead(seconds, second) + skipped


def in_ticks(offset: Floats | None) -> Integers:
    return np.asarray(0 if offset is None else offset).astype(np.int64) * NANOSECONDS


def _fixed(zone: str) -> float | None:
    if not (found := _FIXED.fullmatch(zone)):
        return None
    sign, hours, minutes = found.groups("0")
    return (int(hours) * 3600.0 + int(minutes) * 60) * (-1 if sign == "-" else 1)


def _timestamps(seconds: Integers, zone: str | None) -> pa.Array:
    """By way of buffers, since `pa.array` would import pandas."""
    return pa.Array.from_buffers(
        pa.timestamp("s", zone), len(seconds), [None, pa.py_buffer(seconds)]
    )


def _seconds(timestamps: pa.Array) -> Integers:
    return np.frombuffer(timestamps.buffers()[1], np.int64, len(timestamps))


def _ahead(clock: Integers, instants: Integers) -> Floats:
    return (clock - instants).astype(np.float64)
