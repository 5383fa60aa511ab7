"""The section on a pooled population: what is typical, and how much people differ."""

from __future__ import annotations

from collections.abc import Iterator

from sar_spark.report import limits
from sar_spark.report.blocks import Block, Paragraph, Row, TextTable
from sar_spark.report.content import ReportContent
from sar_spark.report.formatting import (
    UNKNOWN,
    Z_95,
    figure_label,
    mode_name,
    number,
    with_interval,
)
from sar_spark.report.population import population_figures, population_sentence, shown_unit
from sar_spark.series.stats import FEWEST_IN_CELL

_HEADER = ["Figure", "Mean", "95% interval", "Between subjects", "Up to"]


def blocks(content: ReportContent) -> Iterator[Block]:
    model, population = content.model, content.model.population
    if population is None:
        if content.shareable and "pool" in model.settings:
            yield Paragraph(f"It is left out, since it has fewer than {FEWEST_IN_CELL} subjects.")
        return
    from scipy.special import stdtrit

    yield Paragraph(
        "Each subject has its own model, drawn from a population, and every subject counts once. "
        + population_sentence(population)
    )
    widening = stdtrit(max(population.data.subjects - 1, 1), 0.975) / Z_95
    for mode in content.modes:
        figures, rows = population_figures(population, mode), []
        for name, mean, stderr, *spreads in figures[-limits.TERMS :]:
            unit, size = shown_unit(model, name)
            value, interval = with_interval(mean / size, widening * stderr / size)
            cells = [value, interval or UNKNOWN, *(number(s / size, 2) for s in spreads)]
            rows.append(Row([figure_label(model, name)[0] + unit, *cells], mode))
        caption = f"These are {len(rows)} of {len(figures)} figures; model.json has all."
        caption *= len(rows) < len(figures)
        yield TextTable(mode_name(model, mode), _HEADER, rows, caption, wide=True)
