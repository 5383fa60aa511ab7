"""How the subjects' own fits spread."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sar_spark.report import axes, limits
from sar_spark.report.blocks import Block, Paragraph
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
    columns_for,
)
from sar_spark.report.facts import Facts, drawable
from sar_spark.report.sharing import FEWEST_IN_SPREAD
from sar_spark.report.text import clipped, coefficient_labels, gain_unit
from sar_spark.results.modes import design_of, packed
from sar_spark.results.wording import subject_outcomes, subject_verdicts

_GOLDEN = 0.618033988749895  # its multiples scatter the dots evenly, with no random numbers


def blocks(facts: Facts) -> Iterator[Block]:
    if (counts := facts.diagnostics.subjects) is not None:
        yield Paragraph(
            f"Each subject was also given a model of its own: {subject_outcomes(counts)}. "
            f"Verdicts of those fitted: {subject_verdicts(facts.model)}; the one at the top is the "
            "pooled model's. The spread below is of all the fits, whatever their verdict, and "
            "holds each fit's own error as well as true differences between subjects."
        )
    yield from drawable(facts, cohort)


def _quantities(facts: Facts) -> dict[str, tuple[str, str, list[float | None]]]:
    """For each column of the subjects' table: its title, its unit, and each mode's pooled value."""
    model, design = facts.model, design_of(facts.model)
    pooled = np.array([packed(mode, design) for mode in model.modes]).T.tolist()
    labels = coefficient_labels(model).items()
    result = {name: (*label, row) for (name, label), row in zip(labels, pooled, strict=True)}
    result["share"] = "Share of the time", "from 0 to 1", [mode.share for mode in model.modes]
    for name in model.inputs[: limits.INPUTS]:
        gains = [model.response(mode, name).gain for mode in facts.modes]
        result[f"gain_{name}"] = f"Gain from {clipped(name)}", gain_unit(model, name), gains
    return result


def cohort(facts: Facts) -> Chart:
    view = facts.views.get("cohort")
    if not view:
        raise NothingToDraw(
            "This model has no fits of single subjects. Identify with --per-subject, and load the "
            "whole output folder."
        )
    quantities = _quantities(facts)
    panels = [_panel(*quantities[name], own) for name, own in view["spreads"].items() if any(own)]
    if not panels:
        few = f"A shareable spread needs {FEWEST_IN_SPREAD} or more fitted subjects."
        raise NothingToDraw(few if facts.shareable else "No subject could be fitted.")
    caption = (
        "Each box holds the middle half of the subjects, with a bar at the median and whiskers "
        "from the 10th to the 90th percentile"
    )
    legend = [*facts.mode_keys, Key("The model of all subjects", INK, "ring")]
    if not facts.shareable:
        caption += f"; dots are up to {limits.SUBJECT_DOTS} subjects, less any far outliers"
        legend.append(Key("A subject", GREY, "dot"))
    if view["of"] > (kept := len(view["spreads"])):
        caption += f". These are {kept} of {view['of']:,} values; subjects.parquet has all"
    return Chart("Spread over subjects", f"{caption}.", panels, legend, columns_for(panels))


def _panel(
    title: str, unit: str, pooled: list[float | None], spreads: list[dict[str, Any] | None]
) -> Panel:
    marks: list[Mark] = []
    shown = []
    for mode, spread in enumerate(spreads):
        if spread is None:
            continue
        colour, (low, lower, median, upper, high) = MODE_COLOURS[mode], spread["quantiles"]
        points = np.array(spread.get("points", []), float)
        if spread["subjects"] >= FEWEST_IN_SPREAD:
            points = points[(points >= 2 * low - high) & (points <= 2 * high - low)]
        scatter = mode + 0.6 * (np.arange(len(points)) * _GOLDEN % 1 - 0.5)
        own = np.array([pooled[mode]], float)
        marks += [
            Boxes(lower, upper, mode - 0.34, mode + 0.34, colour, 0.3),
            Dots(points, scatter, colour, 3.5, 0.7),
            Line([low, high], mode, colour, 1.8),
            Line(median, [mode - 0.34, mode + 0.34], INK, 2),
            Dots(own, mode, INK, 7, hollow=True),
        ]
        shown += [low, high, *points, *own]
    y = axes.categories(title, [f"Mode {mode}" for mode in range(len(spreads))], downwards=True)
    return Panel(axes.linear(unit, shown), y, marks, 16 + 44 * len(spreads))
