"""Describes each mode in plain words and the data's units, for the summary and the page."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sar_spark.diagnostics.counts import MANY_ZEROS
from sar_spark.likelihood.initial_state import unusual_initial
from sar_spark.model.diagnostics import ModeValues
from sar_spark.model.transforms import untransform
from sar_spark.report import limits
from sar_spark.report.content import ReportContent
from sar_spark.report.formatting import (
    clipped,
    measured_name,
    mode_name,
    percent,
    plainly,
    rough_time,
)
from sar_spark.report.phrases import by_level, rank_name

NO_HOUR = "No time of day stands out."
_FEWEST_HOURS = 12
# Standard errors by which the hours must differ. Some 270 ways to cut the day are tried.
_CLEAR = 4.5


class ModeDescription(NamedTuple):
    """A few sentences on one mode: its level, its timing, and the inputs' values in it."""

    mode: int
    title: str
    lines: list[tuple[str, str]]  # a label and a sentence


def describe_modes(content: ReportContent) -> Iterator[ModeDescription]:
    """Describe the modes, from the lowest to the highest."""
    model = content.model
    for index in (index for index in by_level(model) if index in content.modes):
        lines = [(label, text) for label, text in _lines(content, index) if text]
        title = ", ".join(filter(None, [mode_name(model, index), rank_name(model, index)]))
        yield ModeDescription(index, title, lines)


def _lines(content: ReportContent, index: int) -> Iterator[tuple[str, str | None]]:
    model, known = content.model, content.diagnostics.typical or ()
    is_measured = len(known) == len(model.modes)  # a model written by hand has no such values
    level = known[index] if is_measured else None
    if is_measured and level is None:
        yield "Level", "Too few samples are in it to describe."
        yield "Time", _time(content, index)
        return
    yield (
        "Level",
        " ".join(filter(None, [_level(content, level) if level else "", _mean(content, index)])),
    )
    yield "Time", _time(content, index)
    yield "When", _when(content, index)
    if level and len(model.modes) > 1:
        means = zip(model.inputs[: limits.INPUTS], level.input_means, strict=False)
        averages = [f"{clipped(name)} averages {plainly(mean, abs(mean))}" for name, mean in means]
        yield "Input", "; ".join(averages) + "." * bool(averages)


def cautions(content: ReportContent) -> Iterator[str]:
    """Yield sentences on what the effects and the descriptions of the modes leave out."""
    model = content.model
    if (switching := model.switching) and len(model.modes) > 1:
        if switching.by_state:
            yield "The inputs and the output's own past choose the mode."
        else:
            yield f"Modes start and end with {clipped(', '.join(switching.drivers), 200)}."
    if model.population:
        of_mean = " Shares and stays are the mean subject's." * (len(model.modes) > 1)
        yield f"Each subject has a model of their own.{of_mean}"


def _level(content: ReportContent, level: ModeValues) -> str:
    name, transform = measured_name(content.model), content.model.settings.get("transform")

    def spread(quantiles: Sequence[float]) -> str:
        low, middle, high = untransform(np.array(quantiles), transform)
        low, middle, high = (plainly(value, high - low) for value in (low, middle, high))
        if low == high:
            return f"nearly always {middle}"
        return f"typically {middle}, and from {low} to {high} in 8 of 10 samples"

    if level.zeros < MANY_ZEROS:
        return f"{name} is {spread(level.quantiles)}."
    text = f"{name} is 0 in {percent(level.zeros, 0)} of the samples."
    return text + (f" Otherwise it is {spread(level.nonzero)}." if level.nonzero else "")


def _mean(content: ReportContent, index: int) -> str | None:
    model = content.model
    if (level := model.modes[index].level) is None:
        return None
    levels = [mode.level for mode in model.modes if mode.level is not None]
    noise = 0.0 if model.spec.transform else model.parameters.total_variance.max() ** 0.5
    size = max(max(levels) - min(levels), noise) if noise else abs(level)
    return f"Its {'level' if model.form == 'mean' else 'mean'} is {plainly(level, size)}."


def _time(content: ReportContent, index: int) -> str | None:
    model = content.model.population or content.model
    share, dwell = model.modes[index].share, model.dwell_times[index]
    if len(model.modes) == 1 or (share is None and model.transition is None):
        return None
    parts = [] if share is None else [f"holds {percent(share, 0)} of the time"]
    if content.model.parameters.never_left[index]:
        parts.append("is never left")
    elif dwell:
        parts.append(f"lasts {rough_time(dwell, model.timing)} on average")
    initial = unusual_initial(content.model.parameters)
    starts = "" if initial is None else f" {percent(initial[index], 0)} of the series start in it."
    return f"It {' and '.join(parts)}.{starts}"


def _when(content: ReportContent, index: int) -> str | None:
    """Name the run of hours in which the mode is commonest, unless chance explains it."""
    model, view = content.model, content.views.get("rhythm")
    dwell = model.dwell_times[index]
    if not view or dwell is None or model.modes[index].label in ("weekday", "weekend"):
        return None
    shares = np.array(view["hour"]["share"], float)[:, index]
    hours = np.flatnonzero(np.isfinite(shares))
    if len(hours) < _FEWEST_HOURS:
        return None
    shares, count = shares[hours], len(hours)
    mean, lengths = shares.mean(), np.arange(1, count)
    sums = np.cumsum(shares[(np.arange(count)[:, None] + lengths - 1) % count], axis=1)
    inside, outside = sums / lengths, (shares.sum() - sums) / (count - lengths)
    contrast = (inside - outside) * np.sqrt(lengths * (count - lengths)) / count
    best = np.unravel_index(np.round(contrast, 9).argmax(), contrast.shape)
    # Windows within one stay tell no more than one does.
    stays = view["windows"] / max(2 * (1 - mean) * dwell / model.timing.period - 1, 1)
    is_large = inside[best] > min(1.5 * outside[best], outside[best] + 0.1)
    if not (is_large and contrast[best] * math.sqrt(stays) > _CLEAR * math.sqrt(mean * (1 - mean))):
        return NO_HOUR
    first, last = hours[best[0]], hours[(best[0] + best[1]) % count]
    zone = model.timing.zone_note
    return (
        f"It is commonest from {first:02}:00 to {last + 1:02}:00{zone}, with "
        f"{percent(inside[best], 0)} of that time against {percent(outside[best], 0)} of the rest."
    )
