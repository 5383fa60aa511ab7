"""Computes one row's offsets, transitions and variances, and carries their derivatives back.

This is all that stands between the model's form and the filters. Each term is a row of a design
matrix times a part of the table, and its derivative goes back to that part by the chain rule.
"""

import math
from typing import Any

from sar_spark._jit.lanes import as_lanes, clear, decay, each, equal, minimum, only_if, running
from sar_spark.likelihood.filters.layout import COEFFICIENTS, KNOWN, Y
from sar_spark.likelihood.filters.workspace import Workspace


def set_row(work: Workspace, row: Any) -> None:
    """Set all that a filter's step needs to know of the model at this row."""
    if work.variant.known:
        _copy_table(work, row)
    _set_offsets(work, row)
    if work.variant.driven:
        _set_transitions(work, row)
    for j in each(work.states if work.variant.zeros else 0):
        work.zero[j] = _linear(work, row, work.terms.zeros, j, _first_zero(work))


def backpropagate(work: Workspace, row: Any, switches: Any) -> None:
    """Add the row's derivatives by what `set_row` sets to the gradient by the table."""
    if work.variant.driven:
        _backpropagate_transitions(work, row, switches)
    for j in each(work.states if work.variant.zeros else 0):
        _backpropagate_linear(work, row, work.terms.zeros, j, _first_zero(work), work.by_zero[j])
    _backpropagate_offsets(work, row)
    if work.variant.known:
        _backpropagate_table(work, row)


def add_switches(work: Workspace, switches: Any, gradient: Any) -> None:
    """Add the expected switches to the gradient, under driven switching.

    They stand where the derivative by a constant log T would, and equal it.
    """
    by_table = as_lanes(gradient, work.tables.shape)
    for i in each(work.modes if work.variant.driven else 0):
        for j in each(work.modes):
            by_table[i, work.first_transition + j] += switches[i, j]


def _first_weight(work: Workspace, source: Any) -> Any:
    return work.first_transition + work.modes + source * work.terms.drivers.shape[1]


def _first_zero(work: Workspace) -> Any:
    return _first_weight(work, work.terms.sources)


def _copy_table(work: Workspace, row: Any) -> None:
    """Make the known mode's row of the table that of the filter's one state."""
    for column in each(work.tables.shape[1]):
        total = running(0.0)
        for j in each(work.modes):
            total += equal(work.rows[row, KNOWN], j) * work.tables[j, column]
        work.table[0, column] = total


def _backpropagate_table(work: Workspace, row: Any) -> None:
    """Move one row's derivative from the known mode's copy to the table."""
    for j in each(work.modes):
        is_active = equal(work.rows[row, KNOWN], j)
        for column in each(work.tables.shape[1]):
            work.score[j, column] += is_active * work.slope[0, column]
    clear(work.slope)


def _set_offsets(work: Workspace, row: Any) -> None:
    """Set offset[j] = Σ coefficient[j, w] × regressor[w], over those that are not in the state."""
    clear(work.offset)
    for w in each(work.hidden, work.carried):
        regressor = work.regressor(row, w)
        for j in each(work.states):
            work.offset[j] += work.table[j, COEFFICIENTS + w] * regressor
    for _ in only_if(work.has_imputed):
        clear(work.imputed_variance)
        for w in each(work.hidden, work.design.mean.shape[0]):
            imputed_variance = _imputed_variance(work, row, w)
            for j in each(work.states):
                coefficient = work.table[j, COEFFICIENTS + w]
                work.imputed_variance[j] += coefficient * coefficient * imputed_variance


def _backpropagate_offsets(work: Workspace, row: Any) -> None:
    for w in each(work.hidden, work.carried):
        regressor = work.regressor(row, w)
        for j in each(work.states):
            work.slope[j, COEFFICIENTS + w] += work.by_offset[j] * regressor
    for _ in only_if(work.has_imputed):
        for w in each(work.hidden, work.design.mean.shape[0]):
            twice = 2.0 * _imputed_variance(work, row, w)
            for j in each(work.states):
                coefficient = work.table[j, COEFFICIENTS + w]
                work.slope[j, COEFFICIENTS + w] += work.by_imputed_variance[j] * twice * coefficient


def _imputed_variance(work: Workspace, row: Any, place: Any) -> Any:
    """Return the variance of a regressor's imputed value. It is 0 if measured, and for y's lags."""
    design = work.design
    channel = design.channel[place]
    return work.rows[row - design.lag[place], channel + design.absent] * (channel != Y)


def _linear(work: Workspace, row: Any, sources: Any, mode: Any, first: Any) -> Any:
    total = running(0.0)
    for d in each(sources.shape[1]):
        total += work.table[mode, first + d] * work.rows[row - sources[1, d], sources[0, d]]
    return total


def _backpropagate_linear(
    work: Workspace, row: Any, sources: Any, mode: Any, first: Any, by_total: Any
) -> None:
    for d in each(sources.shape[1]):
        work.slope[mode, first + d] += by_total * work.rows[row - sources[1, d], sources[0, d]]


def _set_transitions(work: Workspace, row: Any) -> None:
    """Set the row's T to the softmax of the drivers' logits."""
    first, table, terms, modes = work.first_transition, work.table, work.terms, work.modes
    for i in each(terms.sources):
        least, total = running(math.inf), running(0.0)
        for j in each(modes):
            table[i, first + j] = 0.0 - _linear(work, row, terms.drivers, j, _first_weight(work, i))
            least[...] = minimum(least, table[i, first + j])
        for j in each(modes):
            table[i, first + j] = decay(table[i, first + j] - least)
            total += table[i, first + j]
        scale = 1.0 / total
        for j in each(modes):
            table[i, first + j] *= scale
    for i in each(terms.sources, modes):
        for j in each(modes):
            table[i, first + j] = table[0, first + j]


def _backpropagate_transitions(work: Workspace, row: Any, switches: Any) -> None:
    """Carry the row's derivatives by log T to the drivers' weights, and add them to `switches`."""
    first, slope, terms, modes = work.first_transition, work.slope, work.terms, work.modes
    for i in each(modes):
        for j in each(modes):
            switches[i, j] += slope[i, first + j]
    for i in each(terms.sources, modes):
        for j in each(modes):
            slope[0, first + j] += slope[i, first + j]
            slope[i, first + j] = 0.0
    for i in each(terms.sources):
        leaving = running(0.0)
        for j in each(modes):
            leaving += slope[i, first + j]
        for j in each(modes):  # the derivative of the softmax
            by_logit = slope[i, first + j] - work.table[i, first + j] * leaving
            _backpropagate_linear(work, row, terms.drivers, j, _first_weight(work, i), by_logit)
            slope[i, first + j] = 0.0
