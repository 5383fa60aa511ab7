"""The section on the groups of `--compare`: their means side by side, and their differences."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sar_spark.report import axes, limits
from sar_spark.report.blocks import Block, Paragraph, Row, TextTable
from sar_spark.report.chart import (
    MODE_COLOURS,
    Chart,
    Dots,
    Line,
    Mark,
    NothingToDraw,
    Panel,
    columns_for,
    segments,
)
from sar_spark.report.content import ReportContent, drawable
from sar_spark.report.formatting import clipped, figure_label, number
from sar_spark.report.population import LEVEL, comparison_sentences, most_significant, shown_unit
from sar_spark.results.comparison import Difference, Group
from sar_spark.series.stats import FEWEST_IN_CELL

_LONGEST_SENTENCE, _LONGEST_GROUP = 1200, 14
_HEADER = ["Figure", "Estimate", "95% interval", "p", "Adjusted p"]


def blocks(content: ReportContent) -> Iterator[Block]:
    model = content.model
    if not model.groups:
        if content.shareable and "compare" in model.settings:
            yield Paragraph(
                f"They are left out, since one has fewer than {FEWEST_IN_CELL} subjects."
            )
        return
    yield Paragraph(" ".join(clipped(s, _LONGEST_SENTENCE) for s in comparison_sentences(model)))
    yield from drawable(content, groups)
    found = [one for one in model.comparison or () if one["mode"] in content.modes]
    rows = [_row(content, one) for one in most_significant(found, 2 * limits.TABLE_ROWS)]
    caption = (
        f"Marked rows have an adjusted p below {LEVEL}. The intervals and plain p-values suit a "
        "comparison that was chosen beforehand. No other column is allowed for, so only groups "
        "that were drawn by lot show a cause."
    )
    if len(rows) < len(found):
        caption += f" These are the {len(rows)} with the smallest p; model.json has all."
    title = "Differences" if model.groups["levels"] else "Slopes"
    yield TextTable(title, _HEADER, rows, caption, wide=True)


def _row(content: ReportContent, found: Difference) -> Row:
    model, name = content.model, found["parameter"]
    unit, size = shown_unit(model, name)
    label = f"Mode {found['mode']}, {clipped(found['term'])}: {figure_label(model, name)[0]}{unit}"
    ends = " to ".join(number(end / size, 2) for end in (found["lower"], found["upper"]))
    p_values = [number(p, 2) for p in (found["p_value"], found["p_adjusted"])]
    cells = [label, number(found["estimate"] / size), ends, *p_values]
    return Row(cells, found["mode"], found["p_adjusted"] < LEVEL)


def groups(content: ReportContent) -> Chart:
    """Chart each group's means with their 95% intervals."""
    levels = content.model.groups["levels"] if content.model.groups else []
    if not levels:
        raise NothingToDraw(
            "This model has no groups to show. Identify with --compare and a column of groups; a "
            f"shareable chart needs {FEWEST_IN_CELL} subjects in each."
        )
    names = list(dict.fromkeys(mean["parameter"] for mean in levels[0]["means"]))
    first = [name for name in names if name.startswith(("share", "dwell_time", "gain_"))]
    shown = list(dict.fromkeys([*first, *names]))[: limits.PANELS]
    panels = [_panel(content, levels[: limits.GROUPS], name) for name in shown]
    caption = "Each group's mean with its 95% interval. Judge a difference by the table below"
    if len(shown) < len(names) or len(levels) > limits.GROUPS:
        caption += f". These are up to {limits.PANELS} figures of up to {limits.GROUPS} groups"
    return Chart(
        "The groups side by side", f"{caption}.", panels, content.mode_keys, columns_for(panels)
    )


def _panel(content: ReportContent, levels: list[Group], name: str) -> Panel:
    from scipy.special import stdtrit

    (title, unit), (more, size) = figure_label(content.model, name), shown_unit(content.model, name)
    quantiles = stdtrit([level["subjects"] - 1 for level in levels], 0.975)
    marks: list[Mark] = []
    ends = []
    for mode in content.modes:
        means = [
            m for g in levels for m in g["means"] if (m["mode"], m["parameter"]) == (mode, name)
        ]
        middle, error = np.array([[m["estimate"], m["stderr"]] for m in means], float).T / size
        low, high = middle - quantiles * error, middle + quantiles * error
        place, colour = mode * len(levels) + np.arange(len(levels)), MODE_COLOURS[mode]
        marks += [Line(*segments(low, high, place), colour), Dots(middle, place, colour)]
        ends += [*low, *high]
    names = [clipped(level["name"], _LONGEST_GROUP) for level in levels] * len(content.modes)
    y = axes.categories(title, names, downwards=True)
    return Panel(axes.linear(more.strip(" ()") or unit, ends), y, marks, 16 + 22 * len(names))
