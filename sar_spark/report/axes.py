"""Chooses the range and the ticks of an axis. Ticks are round, and few enough for a phone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from sar_spark.model.arrays import Floats
from sar_spark.report.chart import Axis
from sar_spark.report.formatting import fixed, power_of_ten
from sar_spark.report.phrases import unit_for
from sar_spark.results.model import Timing

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_CLOCK_STEPS = (
    *(count * _MINUTE for count in (1, 2, 5, 10, 15, 30)),
    *(count * _HOUR for count in (1, 2, 3, 6, 12)),
    *(count * _DAY for count in (1, 2, 3, 7, 14, 28, 56)),
)
_MOST_INTERVALS = 5
_LARGEST = 1e150  # beyond it, a difference of two values may overflow


def _usable(values: Sequence[ArrayLike]) -> Floats:
    """Return the values as one flat array, without those that are NaN or too large to draw."""
    joined = np.concatenate([[], *(np.asarray(part, float).ravel() for part in values)])
    return joined[np.abs(joined) < _LARGEST]


def linear(label: str, *values: ArrayLike, margin: float = 0.06, whole: bool = False) -> Axis:
    """Return a linear axis that holds all the values.

    `margin` is the room at each end, as a fraction of the values' range. With `whole`, the ticks
    are whole numbers.
    """
    usable = _usable(values)
    low, high = (float(usable.min()), float(usable.max())) if len(usable) else (0.0, 1.0)
    if high - low <= max(1e-12 * abs(high), 1 / _LARGEST):
        room = abs(high) / 10 if abs(high) > 1 / _LARGEST and not whole else 1.0
        low, high = low - room, high + room
    low, high = low - margin * (high - low), high + margin * (high - low)
    least = max((high - low) / (_MOST_INTERVALS + 0.5), whole)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least)
    ticks = [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    texts, note = _tick_texts(ticks, step)
    return Axis(label + note, low, high, list(zip(ticks, texts, strict=True)))


def _tick_texts(ticks: list[float], step: float) -> tuple[list[str], str]:
    """Return short texts for the ticks, and the label's note of any common offset or factor."""

    def decimals(size: float) -> int:
        return -math.floor(math.log10(size) + 1e-9)

    offset = ticks[0] if abs(ticks[0]) > 1e4 * step else 0.0
    largest = max(abs(tick - offset) for tick in ticks) or step
    exponent = -decimals(largest) if largest >= 1e6 or step < 1e-4 else 0
    scale = 10.0**exponent
    note = f", less {offset:,.15g}" * bool(offset)
    note += f", in units of {power_of_ten(exponent)}" * bool(exponent)
    return [fixed((tick - offset) / scale, decimals(step / scale)) for tick in ticks], note


def logarithmic(label: str, *values: ArrayLike) -> Axis:
    """Return a logarithmic axis of whole decades that holds the values, which must be positive."""
    decades = np.log10(_usable(values))
    low, high = math.floor(decades.min() - 0.1), math.ceil(decades.max() + 0.1)
    stride = math.ceil((high - low) / _MOST_INTERVALS)
    ticks = [(10.0**n, power_of_ten(n)) for n in range(low, high + 1) if n % stride == 0]
    return Axis(label, 10.0**low, 10.0**high, ticks, log=True)


def categories(label: str, names: Sequence[str], downwards: bool = False) -> Axis:
    """Return an axis on which name i stands at the value i. An empty name gets no tick."""
    ends = (len(names) - 0.5, -0.5) if downwards else (-0.5, len(names) - 0.5)
    return Axis(label, *ends, [item for item in enumerate(names) if item[1]], grid=False)


def elapsed(label: str, samples: int, timing: Timing) -> tuple[Floats, Axis]:
    """Return the times of so many samples from 0, in a unit that reads well, and their axis."""
    unit, length = "samples" if timing.unit == "samples" else "units of the time column", 1.0
    if timing.unit == "s":
        unit, length = unit_for(timing.period * samples / 4, timing)
    times = np.arange(samples) * timing.period / length
    return times, linear(f"{label} ({unit})", times, margin=0, whole=timing.unit != "s")


def clock(start: float, samples: int, timing: Timing) -> tuple[Floats, Axis]:
    """Return what `elapsed` does, but with the ticks at round times of day or at dates.

    `start` is the time of the first sample, in seconds since 1970. A stretch that is too short or
    too long for such ticks keeps those of elapsed time.
    """
    times, axis = elapsed("Time into the stretch", samples, timing)
    seconds = (samples - 1) * timing.period
    step = next((step for step in _CLOCK_STEPS if seconds / step <= _MOST_INTERVALS), None)
    if step is None or seconds < 2 * step:
        return times, axis
    ticks = []
    for count in range(math.ceil(start / step), math.floor((start + seconds) / step) + 1):
        moment = datetime(1970, 1, 1) + timedelta(seconds=count * step)
        text = (
            f"{moment:%H:%M}"
            if count * step % _DAY
            else f"{moment.day} {_MONTHS[moment.month - 1]}"
        )
        ticks.append(((count * step - start) / seconds * times[-1], text))
    label = "Time of day (h:min)" if step < _DAY else "Date"
    return times, axis._replace(label=label + zone_note(timing), ticks=ticks)


def zone_note(timing: Timing) -> str:
    """Return what a label of clock times must add where they are in UTC and not local."""
    return ", UTC" if timing.zone_note else ""
