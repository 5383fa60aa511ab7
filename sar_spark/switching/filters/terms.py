"""Puts one row's offsets, transitions and variances in force, and credits their derivatives.

This is all that stands between the model's form and the filters. Each term is a row of a design
matrix times a part of the table, and its derivative goes back to that part by the chain rule.
"""

from typing import Any

import numpy as np

from sar_spark.jit.compiled import inlined
from sar_spark.jit.lanes import decay, equal, minimum, splat
from sar_spark.switching.filters.layout import COEFFICIENTS, DOUBT, KNOWN, OFFSET, ZERO, Y


@inlined
def regressor(work: Any, design: Any, row: int, place: int) -> Any:
    return work.rows[row - design.lag[place], design.channel[place]]


@inlined
def absence(work: Any, design: Any, row: int) -> Any:
    """1 in the lanes that have no y in this row."""
    return work.rows[row, Y + design.absent] if design.absent else splat(0.0)


@inlined
def first_transition(design: Any) -> int:
    return COEFFICIENTS + len(design.lag)


@inlined
def _first_zero(design: Any, terms: Any, modes: int) -> int:
    return first_transition(design) + modes + terms.sources * terms.drivers.shape[1]


@inlined
def copy_table(work: Any, design: Any, row: int, table: Any) -> None:
    for column in range(table.shape[1]):
        total = splat(0.0)
        for j in range(len(table)):
            total += equal(work.rows[row, KNOWN], j) * table[j, column]
        work.table[0, column] = total


@inlined
def credit_table(work: Any, design: Any, row: int, score: Any) -> None:
    """Move one row's derivative from the known mode's copy to the table."""
    for column in range(score.shape[1]):
        for j in range(len(score)):
            score[j, column] += equal(work.rows[row, KNOWN], j) * work.slope[0, column]
        work.slope[0, column] = splat(0.0)


@inlined
def set_offsets(work: Any, design: Any, row: int) -> None:
    """offset[j] = Σ coefficient[j, w] × regressor[w], over those that are not in the state."""
    for j in range(len(work.table)):
        offset = splat(0.0)
        for w in range(design.hidden, len(design.lag)):
            offset += work.table[j, COEFFICIENTS + w] * regressor(work, design, row, w)
        work.term[OFFSET, j] = offset
    for j in range(len(work.table) if design.doubted else 0):
        doubt = splat(0.0)
        for w in range(design.hidden, len(design.mean)):
            coefficient = work.table[j, COEFFICIENTS + w]
            doubt += coefficient * coefficient * _doubt(work, design, row, w)
        work.term[DOUBT, j] = doubt


@inlined
def credit_offsets(work: Any, design: Any, row: int) -> None:
    for j in range(len(work.table)):
        by_offset = work.by_term[OFFSET, j]
        for w in range(design.hidden, len(design.lag)):
            work.slope[j, COEFFICIENTS + w] += by_offset * regressor(work, design, row, w)
    for j in range(len(work.table) if design.doubted else 0):
        for w in range(design.hidden, len(design.mean)):
            by_square = work.by_term[DOUBT, j] * _doubt(work, design, row, w)
            work.slope[j, COEFFICIENTS + w] += 2.0 * by_square * work.table[j, COEFFICIENTS + w]


@inlined
def _doubt(work: Any, design: Any, row: int, place: int) -> Any:
    """The variance of what stands in for a regressor. The last y has none."""
    channel = design.channel[place]
    return work.rows[row - design.lag[place], channel + design.absent] * ((channel != Y) * 1.0)


@inlined
def _linear(work: Any, row: int, sources: Any, mode: int, first: int) -> Any:
    total = splat(0.0)
    for d in range(sources.shape[1]):
        total += work.table[mode, first + d] * work.rows[row - sources[1, d], sources[0, d]]
    return total


@inlined
def _credit_linear(work: Any, row: int, sources: Any, mode: int, first: int, by_total: Any) -> None:
    for d in range(sources.shape[1]):
        work.slope[mode, first + d] += by_total * work.rows[row - sources[1, d], sources[0, d]]


@inlined
def set_row_terms(work: Any, design: Any, terms: Any, row: int, modes: int) -> None:
    first, table = first_transition(design), work.table
    for i in range(terms.sources):
        least, total = splat(np.inf), splat(0.0)
        for j in range(modes):
            weights = first + modes + i * terms.drivers.shape[1]
            table[i, first + j] = 0.0 - _linear(work, row, terms.drivers, j, weights)
            least = minimum(least, table[i, first + j])
        for j in range(modes):
            table[i, first + j] = decay(table[i, first + j] - least)
            total += table[i, first + j]
        scale = 1.0 / total
        for j in range(modes):
            table[i, first + j] *= scale
    for i in range(1, modes if terms.sources == 1 else 0):
        for j in range(modes):
            table[i, first + j] = table[0, first + j]
    for j in range(len(table) if terms.zeros.shape[1] else 0):
        work.term[ZERO, j] = _linear(work, row, terms.zeros, j, _first_zero(design, terms, modes))


@inlined
def credit_row_terms(work: Any, design: Any, terms: Any, row: int, switches: Any) -> None:
    """Under drivers, the row's derivatives by log T go to their weights, and add to `switches`."""
    first, modes = first_transition(design), len(switches)
    for i in range(modes if terms.sources else 0):
        for j in range(modes):
            switches[i, j] += work.slope[i, first + j]
            if i and terms.sources == 1:
                work.slope[0, first + j] += work.slope[i, first + j]
                work.slope[i, first + j] = splat(0.0)
    for i in range(terms.sources):
        leaving = splat(0.0)
        for j in range(modes):
            leaving += work.slope[i, first + j]
        for j in range(modes):  # the derivative of the softmax
            by_logit = work.slope[i, first + j] - work.table[i, first + j] * leaving
            weights = first + modes + i * terms.drivers.shape[1]
            _credit_linear(work, row, terms.drivers, j, weights, by_logit)
            work.slope[i, first + j] = splat(0.0)
    for j in range(len(work.table) if terms.zeros.shape[1] else 0):
        weights = _first_zero(design, terms, modes)
        _credit_linear(work, row, terms.zeros, j, weights, work.by_term[ZERO, j])


@inlined
def credit_switches(design: Any, switches: Any, gradient: Any) -> None:
    """The expected switches stand where the derivative by a constant log T would, and equal it."""
    modes = len(switches)
    for i in range(modes):
        for j in range(modes):
            gradient[i * (len(gradient) // modes) + first_transition(design) + j] += switches[i, j]
