"""The section that shows a stretch of the recording, coloured by mode."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sar_spark.report import axes
from sar_spark.report.blocks import Block
from sar_spark.report.chart import (
    GREY,
    INK,
    MODE_COLOURS,
    Boxes,
    Chart,
    Dots,
    Key,
    Line,
    Mark,
    NothingToDraw,
    Panel,
)
from sar_spark.report.content import ReportContent, drawable
from sar_spark.report.formatting import clipped, output_name

_STRIP = 0.07  # of the axis, for the band of full colour
_TINT = 0.2


def blocks(content: ReportContent) -> Iterator[Block]:
    yield from drawable(content, recording)


def recording(content: ReportContent) -> Chart:
    """Chart the output, the denoised output and the inputs over a stretch of time."""
    model, view = content.model, content.views.get("recording")
    if content.shareable:
        raise NothingToDraw("A shareable run keeps no recording. Identify without --shareable.")
    if not view:
        raise NothingToDraw.without_data("stretch of the recording")
    y, x, mode = np.array(view["y"], float), np.array(view["x"], float), np.array(view["mode"])
    if view["clock"] is None:
        times, time = axes.elapsed("Time into the stretch", len(y), model.timing)
    else:
        times, time = axes.clock(view["clock"], len(y), model.timing)
    half = (time.high - time.low) / max(len(y) - 1, 1) / 2
    edges = np.append(times - half, times[-1] + half)
    time = time._replace(low=edges[0], high=edges[-1])
    changes = np.flatnonzero(np.diff(mode, prepend=-1, append=-1))

    def bands(bottom: float, top: float, opacity: float) -> Iterator[Mark]:
        for index in content.modes:
            own = mode[changes[:-1]] == index
            left, right = edges[changes[:-1][own]], edges[changes[1:][own]]
            yield Boxes(left, right, bottom, top, MODE_COLOURS[index], opacity)

    # A poor model's x can run far off, and must not flatten the data.
    near = x[np.abs(x - y) <= np.ptp(y)]
    level = axes.linear(f"{output_name(model)} (the output)", y, near)
    floor = level.low - _STRIP * (level.high - level.low)
    marks = [*bands(level.low, level.high, _TINT), Dots(times, y, GREY, 4)]
    marks += [Line(times, x, INK, 1.3), *bands(floor, level.low, 1)]
    panels = [Panel(time, level._replace(low=floor), marks, 240)]
    for name, values in zip(model.inputs, view["inputs"], strict=False):
        level = axes.linear(f"{clipped(name)} (an input)", values)
        line = Line(times, np.array(values, float), INK, 1)
        panels.append(Panel(time, level, [*bands(level.low, level.high, _TINT), line], 90))
    panels[:-1] = [panel._replace(x=time._replace(label="")) for panel in panels[:-1]]

    whose = f" of subject “{view['subject']}”" if view["subject"] else ""
    start = f"{'row' if model.timing.form == 'row' else 'time'} {view['start']}"
    source = "given" if model.modes[0].label is not None else "most likely"
    return Chart(
        "A stretch of the recording",
        f"The colour is the {source} mode at each sample, and the line is the output with the "
        f"measurement noise taken out. These are {len(y):,} samples{whose} from {start}"
        + ", picked to show a mix of the modes" * (len(model.modes) > 1)
        + ".",
        panels,
        [*content.mode_keys, Key("Measured", GREY, "dot"), Key("Denoised", INK, "line")],
        wide=True,
    )
