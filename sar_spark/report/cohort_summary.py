"""A population and its comparison as text for the terminal."""

from __future__ import annotations

from collections.abc import Iterator

from sar_spark.report import population as wording
from sar_spark.report.lines import aligned, figure, wrapped
from sar_spark.report.phrases import mode_name
from sar_spark.results.model import ModelRecord

MOST_COMPARISONS = 40


def population_lines(model: ModelRecord) -> Iterator[str]:
    if not (population := model.population):
        return
    yield from wrapped(f"Population. {wording.population_sentence(population)}")
    rows = []
    for index in range(len(population.modes)):
        rows.append([mode_name(model, index), "mean", "stderr", "between", "up to"])
        for name, mean, *spreads in wording.typical_figures(population, index):
            unit, size = wording.shown_unit(model, name)
            cells = [figure(spread / size, 2) for spread in spreads]
            rows.append([f"  {name}{unit}", figure(mean / size, 4), *cells])
    yield from aligned(rows, 1)


def comparison_lines(model: ModelRecord) -> Iterator[str]:
    if not model.groups:
        return
    yield from wrapped(" ".join(["Comparison.", *wording.comparison_sentences(model)]))
    rows, everything = [], model.comparison or []
    for found in wording.most_telling(everything, MOST_COMPARISONS):
        unit, size = wording.shown_unit(model, found["parameter"])
        names = [str(found["mode"]), found["parameter"] + unit, found["term"]]
        sizes = [figure(found["estimate"] / size, 4), figure(found["stderr"] / size, 2)]
        rows.append(
            [*names, *sizes, *(figure(p, 2) for p in (found["p_value"], found["p_adjusted"]))]
        )
    yield from aligned(
        [["mode", "parameter", "term", "estimate", "stderr", "p", "adjusted"], *rows], 3
    )
    if len(rows) < len(everything):
        yield f"  These are the {len(rows)} with the smallest p; model.json has all."
