"""Puts one row's offsets, transitions and variances in force, and credits their derivatives.

This is all that stands between the model's form and the filters. `added` and `by_added` are
`RowTerms` of lanes, in which an absent part is empty.
"""

from typing import Any

import numpy as np

from sar_spark.jit.compiled import inlined
from sar_spark.jit.lanes import decay, equal, minimum, splat
from sar_spark.switching.filters.layout import COEFFICIENTS, KNOWN, NOISE, PROCESS


@inlined
def regressor(work: Any, design: Any, row: int, place: int) -> Any:
    return work.rows[row - design.lag[place], design.channel[place]]


@inlined
def first_transition(design: Any) -> int:
    return COEFFICIENTS + len(design.lag)


@inlined
def _in_force(work: Any, design: Any, row: int, mode: int) -> Any:
    """The state that stands for a mode, and 1 in the lanes where it does."""
    if design.known:
        return 0, equal(work.rows[row, KNOWN], mode)
    return mode, splat(1.0)


@inlined
def copy_table(work: Any, design: Any, row: int, table: Any) -> None:
    for column in range(table.shape[1]):
        if design.known:
            total = splat(0.0)
            for j in range(len(table)):
                total += equal(work.rows[row, KNOWN], j) * table[j, column]
            work.table[0, column] = total
        else:
            for j in range(len(table)):
                work.table[j, column] = table[j, column]


@inlined
def credit_table(work: Any, design: Any, row: int, score: Any) -> None:
    """Move one row's derivative from the copy to the table."""
    for column in range(score.shape[1]):
        for j in range(len(score)):
            state, active = _in_force(work, design, row, j)
            score[j, column] += active * work.slope[state, column]
        for state in range(len(work.slope)):
            work.slope[state, column] = splat(0.0)


@inlined
def set_offsets(work: Any, design: Any, row: int) -> None:
    """offset[j] = Σ coefficient[j, w] × regressor[w], over those that are not in the state."""
    for j in range(len(work.table)):
        offset = splat(0.0)
        for w in range(design.hidden, len(design.lag)):
            offset += work.table[j, COEFFICIENTS + w] * regressor(work, design, row, w)
        work.offset[j] = offset


@inlined
def credit_offsets(work: Any, design: Any, row: int) -> None:
    for j in range(len(work.table)):
        by_offset = work.by_offset[j]
        for w in range(design.hidden, len(design.lag)):
            work.slope[j, COEFFICIENTS + w] += by_offset * regressor(work, design, row, w)


@inlined
def add_row_terms(work: Any, design: Any, row: int, added: Any, modes: int) -> None:
    for j in range(modes):
        state, active = _in_force(work, design, row, j)
        if len(added.offset):
            work.offset[state] += active * added.offset[row, j]
        if len(added.process):
            work.table[state, PROCESS] += active * added.process[row, j]
        if len(added.noise):
            work.table[state, NOISE] += active * added.noise[row]
        if len(added.logits) and not design.known:
            _tilt(work.table, first_transition(design), added.logits, row, j)


@inlined
def _tilt(table: Any, first: int, logits: Any, row: int, i: int) -> None:
    """T[i, j] becomes T[i, j] exp(logits[i, j]) / Σ_j."""
    least, total = splat(np.inf), splat(0.0)
    for j in range(len(table)):
        least = minimum(least, 0.0 - logits[row, i, j])
    for j in range(len(table)):
        table[i, first + j] *= decay(0.0 - logits[row, i, j] - least)
        total += table[i, first + j]
    scale = 1.0 / total
    for j in range(len(table)):
        table[i, first + j] *= scale


@inlined
def credit_row_terms(work: Any, design: Any, row: int, by_added: Any, modes: int) -> None:
    first = first_transition(design)
    for i in range(modes):
        state, active = _in_force(work, design, row, i)
        if len(by_added.offset):
            by_added.offset[row, i] = active * work.by_offset[state]
        if len(by_added.process):
            by_added.process[row, i] = active * work.slope[state, PROCESS]
        if len(by_added.noise):
            by_added.noise[row] += active * work.slope[state, NOISE]
        if len(by_added.logits) and not design.known:
            leaving = splat(0.0)
            for j in range(modes):
                leaving += work.slope[i, first + j]
            for j in range(modes):  # the derivative of the softmax
                work.slope[i, first + j] -= work.table[i, first + j] * leaving
                by_added.logits[row, i, j] = work.slope[i, first + j]
