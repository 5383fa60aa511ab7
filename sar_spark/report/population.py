"""The figures and sentences on a population and its groups that the summary and the page share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.report.phrases import counted, unit_for
from sar_spark.results.comparison import Difference
from sar_spark.results.model import ModelRecord
from sar_spark.results.population import figure_names
from sar_spark.results.views import StandardErrors, packed

LEVEL = 0.05


class PopulationFigure(NamedTuple):
    """The mean of one quantity of a mode over people, and its spread. NaN if not known."""

    name: str  # a column of `subjects.parquet`
    mean: float
    stderr: float
    between: float
    between_upper: float


def population_figures(population: ModelRecord, index: int) -> list[PopulationFigure]:
    """Return a mode's coefficients, gains, share, dwell time and process variance."""
    mode, spec, names = population.modes[index], population.spec, figure_names(population)
    gains = [population.response(index, name).gain for name in population.inputs]
    others = [*gains, mode.share, population.dwell_times[index], mode.process_variance]
    means = np.append(packed(mode, spec), np.array(others, np.float64))

    def spread(errors: StandardErrors | None) -> Floats:
        if errors is None:
            return np.full(len(names), np.nan)
        own = [errors.others.get(name, np.nan) for name in names[spec.width :]]
        return np.append(packed(errors, spec), own)

    columns = means, *map(spread, (mode.stderr, mode.between, mode.between_upper))
    skipped = ("share", "dwell_time") * (len(population.modes) == 1)
    rows = zip(names, *(column.tolist() for column in columns), strict=True)
    return [PopulationFigure(*row) for row in rows if row[0] not in skipped]


def shown_unit(model: ModelRecord, parameter: str) -> tuple[str, float]:
    """Return the unit that follows a figure's name, and the amount that is shown as 1."""
    if parameter != "dwell_time":
        return "", 1.0
    name, length = unit_for(model.timing.period, model.timing)
    return f" ({name})" * (model.timing.unit != "index"), length


def population_sentence(population: ModelRecord) -> str:
    return (
        f"Below are the mean of {counted(population.data.subjects, 'subject')} and the standard "
        "deviation between them, without the error of each one's fit. The data allow that "
        "deviation to be as large as the last column, the upper end of its 95% interval."
    )


def comparison_sentences(model: ModelRecord) -> list[str]:
    """Say what was compared, who was left out, and how many differences are significant."""
    groups, found, population = model.groups, model.comparison or [], model.population
    assert groups is not None and population is not None
    column, levels = groups["column"], groups["levels"]
    if levels:
        sizes = ", ".join(f"{level['name']} ({level['subjects']:,})" for level in levels)
        what = f"Subjects by {column}: {sizes}. Each estimate is a group less {levels[0]['name']}."
    else:
        what = (
            f"Each estimate is a slope for one unit of {column}, at its mean of "
            f"{groups['centre']:.4g}, over {counted(groups['subjects'], 'subject')}."
        )
    left_out = population.data.subjects - groups["subjects"]
    plain, adjusted = (sum(d[key] < LEVEL for d in found) for key in ("p_value", "p_adjusted"))  # type: ignore[literal-required]
    return [
        what,
        *[f"Left out for having no {column}: {counted(left_out, 'subject')}."] * bool(left_out),
        f"{counted(len(found), 'comparison')} made: {plain} with p below {LEVEL}, and {adjusted} "
        "once Holm's method has adjusted for their number.",
    ]


def most_significant(found: list[Difference], most: int) -> list[Difference]:
    """Return the `most` differences with the smallest p-values, in their own order."""
    kept = sorted(range(len(found)), key=lambda place: found[place]["p_value"])[:most]
    return [found[place] for place in sorted(kept)]
