"""The section on the cohort, which shows how the subjects' own fits spread."""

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
    segments,
)
from sar_spark.report.content import ReportContent, drawable
from sar_spark.report.formatting import Z_95, figure_label
from sar_spark.report.phrases import subject_outcomes, subject_verdicts
from sar_spark.report.population import PopulationFigure, population_figures
from sar_spark.report.sharing import FEWEST_IN_SPREAD

_GOLDEN = 0.618033988749895  # its multiples scatter the dots evenly, with no random numbers


def blocks(content: ReportContent) -> Iterator[Block]:
    if (counts := content.diagnostics.subjects) is not None:
        spread = "holds each fit's own error as well as true differences between subjects"
        if "pool" in content.model.settings:
            spread = "is less than the population's, since each fit is drawn towards the mean"
        yield Paragraph(
            f"Each subject was also given a model of its own: {subject_outcomes(counts)}. "
            f"Verdicts of those fitted: {subject_verdicts(content.model)}; the one at the top is "
            "that of the model of all. The spread below is of all the fits, whatever their "
            f"verdict, and {spread}."
        )
    yield from drawable(content, cohort, subjects)


def _quantities(content: ReportContent) -> dict[str, tuple[str, str, list[float | None]]]:
    """Return the title, the unit and each mode's overall value of each column of subjects."""
    model = content.model
    pooled = model.parameters.coefficients.T.tolist()
    values = dict(zip(model.spec.coefficient_names, pooled, strict=True))
    values["share"] = [mode.share for mode in model.modes]
    for name in model.inputs[: limits.INPUTS]:
        values[f"gain_{name}"] = [model.response(mode, name).gain for mode in content.modes]
    return {name: (*figure_label(model, name), row) for name, row in values.items()}


def _view(content: ReportContent) -> dict[str, Any]:
    view = content.views.get("cohort")
    if not view:
        raise NothingToDraw(
            "This model has no fits of single subjects. Identify with --per-subject, and load the "
            "whole output folder."
        )
    return dict(view)


def subjects(content: ReportContent) -> Chart:
    """Chart the subjects' estimates by rank, each with its 95% interval."""
    view, population = _view(content), content.model.population
    figures = [population_figures(population, mode) if population else [] for mode in content.modes]
    panels = [
        _ranked(*figure_label(content.model, name), own, [_band(f, name) for f in figures])
        for name, own in view["spreads"].items()
        if any(spread and spread.get("intervals") for spread in own)
    ][: limits.RANKED_PANELS]
    if not panels:
        raise NothingToDraw(
            "There are no intervals of single subjects. A shareable run keeps none."
        )
    caption = (
        f"Up to {limits.INTERVALS} subjects, evenly spaced by rank, each with its 95% interval; "
        "very wide ones are cut off"
    )
    if population:
        caption += ". The band is where the population puts 95% of people, around its mean"
    return Chart(
        "Each subject's estimate", f"{caption}.", panels, content.mode_keys, columns_for(panels)
    )


def _band(figures: list[PopulationFigure], name: str) -> PopulationFigure | None:
    return next((figure for figure in figures if figure.name == name), None)


def _ranked(
    title: str,
    unit: str,
    spreads: list[dict[str, Any] | None],
    bands: list[PopulationFigure | None],
) -> Panel:
    drawn = {
        mode: np.array(spread["intervals"], float)
        for mode, spread in enumerate(spreads[: len(bands)])
        if spread and spread.get("intervals")
    }
    usual = [np.median(np.nan_to_num(errors)) for _, errors in drawn.values()]
    ends = [
        v + side * Z_95 * e
        for (v, _), e in zip(drawn.values(), usual, strict=True)
        for side in (-1, 1)
    ]
    x = axes.linear(unit, *ends)
    marks: list[Mark] = []
    for mode, (values, errors) in drawn.items():
        colour, place = (
            MODE_COLOURS[mode],
            mode + 0.9 * ((np.arange(len(values)) + 0.5) / len(values) - 0.5),
        )
        if (band := bands[mode]) and np.isfinite(band.between):
            low, middle, high = np.clip(
                band.mean + Z_95 * band.between * np.arange(-1, 2), x.low, x.high
            )
            marks.append(Boxes(low, high, mode - 0.47, mode + 0.47, colour, 0.15))
            marks.append(Line(middle, [mode - 0.47, mode + 0.47], INK, 1))
        low, high = np.clip([values - Z_95 * errors, values + Z_95 * errors], x.low, x.high)
        marks += [Line(*segments(low, high, place), colour, 1), Dots(values, place, colour, 3)]
    y = axes.categories(title, [f"Mode {mode}" for mode in range(len(bands))], downwards=True)
    return Panel(x, y, marks, 16 + 130 * len(bands))


def cohort(content: ReportContent) -> Chart:
    """Chart the spread of each quantity over the subjects, as box plots."""
    view, quantities = _view(content), _quantities(content)
    panels = [_panel(*quantities[name], own) for name, own in view["spreads"].items() if any(own)]
    if not panels:
        few = f"A shareable spread needs {FEWEST_IN_SPREAD} or more fitted subjects."
        raise NothingToDraw(few if content.shareable else "No subject could be fitted.")
    caption = (
        "Each box holds the middle half of the subjects, with a bar at the median and whiskers "
        "from the 10th to the 90th percentile"
    )
    legend = [*content.mode_keys, Key("The model of all subjects", INK, "ring")]
    if not content.shareable:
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
