"""The section on scheduled runs, which shows how the model moved from one to the next."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.report import axes, limits
from sar_spark.report.blocks import Block, Row, TextTable
from sar_spark.report.chart import (
    INK,
    MODE_COLOURS,
    Chart,
    Dots,
    Line,
    Mark,
    NothingToDraw,
    Panel,
    columns_for,
)
from sar_spark.report.content import ReportContent, drawable
from sar_spark.report.formatting import clipped, coefficient_labels, number, output_name
from sar_spark.results.run import WITHHELD, PastRun

_LISTED_RUNS = 10
_DOTTED = 30


def blocks(content: ReportContent) -> Iterator[Block]:
    yield from drawable(content, drift)
    if history := content.run.history:
        yield _runs(history)


def _comparable(history: Sequence[PastRun]) -> Sequence[PastRun]:
    """Return the latest runs that have the last one's structure."""
    lines = history[-limits.RUNS :]
    shapes = [(line.names, len(line.coefficients)) for line in lines]
    other = [index for index, shape in enumerate(shapes) if shape != shapes[-1]]
    return lines[max(other, default=-1) + 1 :]


def _follow_modes(runs: Floats) -> None:
    """Put each earlier run's modes in the order of the next run's, the nearest pair first.

    Hidden modes are numbered anew in each run, and a mode must keep its colour.
    """
    for run in range(len(runs) - 2, -1, -1):
        distance = np.nan_to_num(np.abs(runs[run + 1][:, None] - runs[run]).sum(axis=2))
        order = np.arange(len(distance))
        for _ in range(len(distance)):
            later, earlier = divmod(int(distance.argmin()), len(distance))
            order[later] = earlier
            distance[later, :] = distance[:, earlier] = np.inf
        runs[run] = runs[run][order]


def drift(content: ReportContent) -> Chart:
    """Chart each coefficient and the noise variance over the runs."""
    model, history = content.model, content.run.history or []
    lines = _comparable(history)
    if len(lines) < 2:
        raise NothingToDraw("Drift needs two or more runs with --state that have one structure.")
    runs, names = [line.run for line in lines], lines[-1].names
    coefficients = np.array([line.coefficients for line in lines], float)
    if model.modes[0].label is None:
        _follow_modes(coefficients)
    x = axes.linear("Run", runs, whole=True)

    def panel(label: str, curves: Floats, colours: tuple[str, ...]) -> Panel:
        marks: list[Mark] = []
        for curve, colour in zip(curves, colours, strict=False):
            marks += [Line(runs, curve, colour)]
            marks += [Dots(runs, curve, colour, 5)] * (len(runs) <= _DOTTED)
        return Panel(x, axes.linear(label, curves, margin=0.12), marks, 120)

    labels, shown = coefficient_labels(model), names[: limits.PANELS - 1]
    panels = [
        panel("{} ({})".format(*labels[name]), coefficients[:, :, index].T, MODE_COLOURS)
        for index, name in enumerate(shown)
    ]
    noise = np.array([[line.noise_variance for line in lines]], float)
    panels.append(panel(f"Noise variance ({output_name(model)} squared)", noise, (INK,)))
    return Chart(
        "Drift over the runs",
        "Each run fits all the data so far, so the lines should level off; a lasting trend or a "
        "jump means that the new data differ from the old."
        + f" These are the last {len(lines)} of {len(history):,} runs."
        * (len(lines) < len(history))
        + f" {len(shown)} of {len(names):,} coefficients are shown." * (len(shown) < len(names)),
        panels,
        content.mode_keys,
        columns_for(panels),
    )


def _runs(history: Sequence[PastRun]) -> TextTable:
    lines = history[-_LISTED_RUNS:]
    rows = [
        Row(
            [
                f"{line.run} · {line.time[:10]}",
                f"{line.rows_read:,}",
                number(line.largest_change, 2),
                line.verdict,
            ]
        )
        for line in lines
    ]
    notes = ["The change is the largest of any coefficient since the run before."]
    for line in lines:
        if cause := line.rebuilt:
            because = f", because {clipped(cause, 300)}" * (cause != WITHHELD)
            notes.append(f"Run {line.run} read every file again{because}.")
    header = ["Run", "Rows read", "Change", "Verdict"]
    return TextTable("The latest runs", header, rows, " ".join(notes), wide=True)
