"""Turns a pooled fit into records: the population's model, and the comparison of its groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.pooling.cohort import Cohort
from sar_spark.model.arrays import Floats
from sar_spark.results.comparison import Difference, Group, GroupMean, Groups
from sar_spark.results.model import ModelRecord
from sar_spark.results.views import (
    Variation,
)

_SLOPE_STEP = 1e-3  # in standard deviations of the column


class Level(NamedTuple):
    """One group of the comparison, as the design matrix has it."""

    name: str
    subjects: int
    terms: Floats  # its row of the design


class GroupTerms(NamedTuple):
    """What the columns of the design matrix stand for: groups or, with no `levels`, a number."""

    column: str
    subjects: int  # that have a value
    levels: Sequence[Level]
    centre: float = 0.0  # of the number
    unit: float = 1.0  # its standard deviation

    def of(self, value: float | str | None, default: Floats) -> Floats:
        """Return the row of the design for a level's name, or for a number."""
        if isinstance(value, float):
            return np.array([1.0, (value - self.centre) / self.unit])
        return next((level.terms for level in self.levels if level.name == value), default)


def figure_names(model: ModelRecord) -> list[str]:
    """Name a mode's part of `Cohort.figures`, as the columns of `subjects.parquet` do."""
    gains = [f"gain_{name}" for name in model.inputs]
    return [*model.spec.coefficient_names, *gains, "share", "dwell_time", "process_variance"]


def _in_units(model: ModelRecord, figures: Floats) -> Floats:
    """Return the figures as (modes, names), with the dwell times in `timing.unit`."""
    is_stay = np.array(figure_names(model)) == "dwell_time"
    return figures.reshape(len(model.modes), -1) * np.where(is_stay, model.timing.period, 1.0)


def population_of(model: ModelRecord, cohort: Cohort) -> ModelRecord:
    """Return the mean person, in the form of a model."""
    mean, (between, upper), width = cohort.mean(), cohort.between(), model.spec.width
    names = figure_names(model)[width:]
    figures = {
        kind: [
            dict(zip(names, own[width:].tolist(), strict=True))
            for own in _in_units(model, spread.figures)
        ]
        for kind, spread in {"stderr": mean, "between": between, "between_upper": upper}.items()
    }
    deviations = (spread.estimate.standard_errors() for spread in (between, upper))
    return ModelRecord(
        replace(mean.estimate, mean=model.parameters.mean),
        data=replace(model.data, subjects=len(cohort.means.design)),
        timing=model.timing,
        settings=model.settings,
        _variation=Variation(next(deviations), next(deviations), figures),
    )


def compared(
    model: ModelRecord, cohort: Cohort, terms: GroupTerms
) -> tuple[list[Difference], Groups]:
    """Test each figure between the groups, or its slope. Return the tests and the groups."""
    means, figures, names = cohort.means, cohort.figures, figure_names(model)
    untested = {"process_variance", *(("share", "dwell_time") if len(model.modes) == 1 else ())}
    places = [
        (mode, place)
        for mode in range(len(model.modes))
        for place, name in enumerate(names)
        if name not in untested
    ]
    if terms.levels:
        first, *others = terms.levels
        contrasts = {level.name: (level.terms, first.terms, 1.0) for level in others}
    else:
        ends = (np.array([1.0, step]) for step in (_SLOPE_STEP, -_SLOPE_STEP))
        contrasts = {terms.column: (next(ends), next(ends), 2 * _SLOPE_STEP * terms.unit)}

    found: list[Difference] = []
    for term, contrast in contrasts.items():
        *values, freedom = means.difference(figures, *contrast)
        estimates, errors = (_in_units(model, np.asarray(part)) for part in values)
        found += [
            _tested(mode, names[place], term, estimates[mode, place], errors[mode, place], freedom)
            for mode, place in places
            if np.isfinite(estimates[mode, place]) and errors[mode, place] > 0
        ]
    for difference, adjusted in zip(found, holm([d["p_value"] for d in found]), strict=True):
        difference["p_adjusted"] = float(adjusted)

    def group(level: Level) -> Group:
        *values, _ = means.mean(figures, level.terms)
        estimates, errors = (_in_units(model, np.asarray(part)).tolist() for part in values)
        own = [
            GroupMean(mode=m, parameter=names[p], estimate=estimates[m][p], stderr=errors[m][p])
            for m, p in places
        ]
        return Group(name=level.name, subjects=level.subjects, means=own)

    groups = Groups(
        column=terms.column,
        subjects=terms.subjects,
        centre=None if terms.levels else terms.centre,
        levels=list(map(group, terms.levels)),
    )
    return found, groups


def _tested(
    mode: int, parameter: str, term: str, estimate: float, stderr: float, freedom: float
) -> Difference:
    """Return a t test with `freedom` degrees of freedom, whose p is not adjusted yet."""
    from scipy.special import stdtr, stdtrit

    margin, p_value = stdtrit(freedom, 0.975) * stderr, 2 * stdtr(freedom, -abs(estimate) / stderr)
    return Difference(
        mode=mode,
        parameter=parameter,
        term=term,
        estimate=float(estimate),
        stderr=float(stderr),
        lower=float(estimate - margin),
        upper=float(estimate + margin),
        p_value=float(p_value),
        p_adjusted=float(p_value),
    )


def holm(p_values: Sequence[float]) -> Floats:
    """Return the p-values adjusted by Holm's method.

    The probability of any false finding then stays below the level, however the tests are related.
    """
    order, adjusted = np.argsort(p_values, kind="stable"), np.empty(len(p_values))
    scaled = np.array(p_values)[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1.0)
    return adjusted
