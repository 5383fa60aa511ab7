"""The section on dynamics: the modes' responses and poles, and how the modes follow each other."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.response import MARGIN, horizon, impulse_response
from sar_spark.report import axes, limits
from sar_spark.report.blocks import Block, Paragraph, Row, TextTable
from sar_spark.report.chart import (
    GREY,
    INK,
    MODE_COLOURS,
    WHITE,
    Boxes,
    Chart,
    Dots,
    Label,
    Line,
    Mark,
    NothingToDraw,
    Panel,
)
from sar_spark.report.content import ReportContent, drawable
from sar_spark.report.formatting import (
    UNKNOWN,
    clipped,
    gain_unit,
    output_name,
    percent,
    with_interval,
)
from sar_spark.report.phrases import is_unreached, length_of_time

_DOTTED = 30  # a response of up to so many samples shows each of them
_SQUARE = 240
_FARTHEST_POLE = 3.0


def blocks(content: ReportContent) -> Iterator[Block]:
    inputs = content.model.inputs
    for name in inputs[: limits.INPUTS]:
        yield from drawable(content, partial(responses, name=name))
        yield _features(content, name)
    if len(inputs) > limits.INPUTS:
        yield Paragraph(
            f"These are the first {limits.INPUTS} of {len(inputs):,} inputs. model.json has the "
            "responses to all, and sar_spark.plots.plot_responses draws any of them."
        )
    yield from drawable(content, poles, transitions)


def responses(content: ReportContent, name: str | None = None) -> Chart:
    """Chart each mode's impulse and cumulative response to an input, by default the first."""
    model = content.model
    if not model.inputs:
        raise NothingToDraw("This model has no input to respond to. Name one with --u.")
    name = model.inputs[0] if name is None else name
    if name not in model.inputs:
        raise NothingToDraw(f"There is no input {name!r}. The model has: {model.inputs}.")
    modes, delay = [model.modes[index] for index in content.modes], model.delays[name]
    stable = [bool((np.abs(mode.poles) < 1 - MARGIN).all()) for mode in modes]
    # A mode that grows without bound would flatten the others, so they set the axes.
    scaling = np.flatnonzero(stable) if any(stable) else np.arange(len(modes))
    steps = max(horizon(modes[index].a, modes[index].lags(name), delay) for index in scaling)
    with np.errstate(all="ignore"):
        impulse = np.array(
            [impulse_response(mode.a, mode.lags(name), steps, delay) for mode in modes]
        )
        cumulative = impulse.cumsum(axis=1)
    shown, output = clipped(name), output_name(model)

    def panel(curves: Floats, kind: str, event: str) -> Panel:
        times, x = axes.elapsed(f"Time since the {event}", steps, model.timing)
        marks: list[Mark] = [Line([x.low, x.high], 0, GREY, 1)]
        for index, curve in enumerate(curves):
            kept, colour = _outline(curve), MODE_COLOURS[index]
            values = np.clip(curve[kept], -1e200, 1e200)
            marks.append(Line(times[kept], values, colour, dashed=not stable[index]))
            marks += [Dots(times, values, colour, 5)] * (steps <= _DOTTED)
        return Panel(x, axes.linear(f"{kind} ({gain_unit(model, name)})", curves[scaling]), marks)

    return Chart(
        f"Response to {shown}",
        f"The impulse response is how {output} moves after {shown} is one unit higher for a "
        "single sample, and the cumulative response is how it moves when it stays higher, if "
        "the mode does not change." + " A dashed mode is unstable." * (not all(stable)),
        [panel(impulse, "Impulse", "pulse"), panel(cumulative, "Cumulative", "rise")],
        content.mode_keys,
        columns=2,
    )


def _outline(curve: Floats) -> np.ndarray:
    """Return the places of a long curve's ends and local extremes, which keep its look."""
    if len(curve) <= limits.CURVE_POINTS:
        return np.arange(len(curve))
    width = -(-2 * len(curve) // limits.CURVE_POINTS)
    parts = np.pad(curve, (0, -len(curve) % width), "edge").reshape(-1, width)
    starts = width * np.arange(len(parts))
    return np.unique([0, len(curve) - 1, *(starts + parts.argmin(1)), *(starts + parts.argmax(1))])


def _features(content: ReportContent, name: str) -> TextTable:
    model, rows = content.model, []
    for index in content.modes:
        response = model.response(index, name)
        gain, interval = "unstable", ""
        if response.gain is not None:
            gain, interval = with_interval(response.gain, response.gain_stderr)
        times = [
            UNKNOWN if time is None else length_of_time(time, model.timing)
            for time in (response.peak_time, response.settling_time)
        ]
        if is_unreached(model, index, response):
            gain += " (not reached)"
        rows.append(Row([str(index), gain, interval or UNKNOWN, *times], index))
    return TextTable(
        f"Gain and timing for {clipped(name)}",
        ["Mode", "Gain", "95% interval", "Peaks at", "Settles in"],
        rows,
        f"The gain is where the cumulative response ends, in {gain_unit(model, name)}; "
        "it has settled once it stays within 2% of that. It holds within a mode, and is no effect "
        "where a usual stay ends before it is reached.",
        wide=True,
    )


def poles(content: ReportContent) -> Chart:
    """Chart each mode's poles, with the unit circle."""
    roots = [content.model.modes[index].poles for index in content.modes]
    if not len(roots[0]):
        raise NothingToDraw("This model has no lags of the output, so no poles. Raise --na.")
    farthest = float(np.abs(roots).max())
    reach = np.clip(farthest, 1, _FARTHEST_POLE) * np.array([-1, 1])
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 97))
    marks: list[Mark] = [Line(circle.real, circle.imag, GREY, 1.2)]
    # Later modes are smaller, so that poles which coincide all show.
    for index, (own, size) in enumerate(zip(roots, np.linspace(10, 7.5, len(roots)), strict=True)):
        marks.append(Dots(own.real, own.imag, MODE_COLOURS[index], round(size, 1)))
    x, y = axes.linear("Real part (no unit)", reach), axes.linear("Imaginary part (no unit)", reach)
    beyond = f" The largest pole, of size {farthest:.3g}, lies off the chart."
    return Chart(
        "Poles",
        "A mode is stable when all its poles lie inside the circle; the nearer to the circle, the "
        "longer its memory, and a pole to the left or off the middle line makes it oscillate."
        + beyond
        * (farthest > x.high),
        [Panel(x, y, marks, _SQUARE, square=True)],
        content.mode_keys,
    )


def transitions(content: ReportContent) -> Chart:
    """Chart the transition matrix as a grid of shaded cells."""
    matrix, count = content.model.transition, len(content.modes)
    if matrix is None or count == 1:
        raise NothingToDraw(
            "This model has no transitions: it has one mode, or no matrix is given."
        )
    marks: list[Mark] = []
    for (row, column), probability in np.ndenumerate(np.clip(matrix[:count, :count], 0, 1)):
        sides = column - 0.48, column + 0.48, row - 0.48, row + 0.48
        marks.append(Boxes(*sides, INK, 0.04 + 0.8 * float(np.nan_to_num(probability))))
        text = percent(probability, 1 if count <= 4 else 0) if np.isfinite(probability) else UNKNOWN
        text = text.removesuffix("%") if count > 5 else text
        marks.append(Label(column, row, text, WHITE if probability > 0.65 else INK))
    edge = -0.5 - 0.04 * count
    for index in content.modes:
        own = index - 0.48, index + 0.48
        marks.append(Boxes(edge, -0.5, *own, MODE_COLOURS[index]))
        marks.append(Boxes(*own, count - 0.5, count - 1 - edge, MODE_COLOURS[index]))
    names = [str(index) for index in content.modes]
    x = axes.categories("Mode at the next sample", names)._replace(low=edge)
    y = axes.categories("Mode now", names, downwards=True)._replace(low=count - 1 - edge)
    return Chart(
        "Transition matrix",
        "Each row gives the chances, in percent, of the next sample's mode; large values on the "
        "diagonal mean that modes last.",
        [Panel(x, y, marks, _SQUARE, square=True)],
        content.mode_keys,
    )
