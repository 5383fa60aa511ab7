"""Runs a filter forwards over the rows and its derivative backwards, eight series at a time.

A filter is three functions of (work, own, design, row, step), where `own` is its private memory:

- `forward` sets work.state[step + 1], and returns the log density of y[row] with the error and the
  variance of its forecast.
- `describe` follows it where asked, and writes each mode's part in that forecast to one more array.
- `backward` carries work.adjoint back over that step. It adds to work.slope, sets work.by_term
  and work.smoothed, and returns E[x − y | all rows].

The derivative also smooths: that by a mode's log density is the mode's probability given all rows,
and E[x − y | all rows] is the noise variance × that by y.
"""

from typing import Any

from sar_spark.jit.compiled import allocating, inlined, pasted
from sar_spark.jit.lanes import LANES, as_lanes, as_shaped_lanes, equal, splat
from sar_spark.jit.memory import aligned_zeros, empty_lanes, zero_lanes
from sar_spark.switching.filters import terms
from sar_spark.switching.filters.layout import (
    COUNT,
    DENOISED,
    ERROR,
    KNOWN,
    LOG_DENSITY,
    PROBABILITY,
    VARIANCE,
    WEIGHT,
    FilterDesign,
    FilterOutput,
    Workspace,
    Y,
)


@allocating
def with_sizes(design: Any, hidden: int, known: bool, gaps: bool) -> Any:
    """The same design. Where a caller gives constants, the compiler drops what they rule out."""
    lags, _, _, channel, lag, mean, precision, absent, doubted = design
    return FilterDesign(
        lags, hidden, known, channel, lag, mean, precision, absent * gaps, doubted & gaps
    )


@pasted
def sweep(
    job: Any,
    added: Any,
    design: Any,
    modes: int,
    own: Any,
    forward: Any,
    describe: Any,
    backward: Any,
) -> None:
    """`added` is the `RowTerms`, or None, which compiles none of their code."""
    bounds, columns, n = job.bounds, job.tables.shape[1], design.hidden
    states, size = 1 if design.known else modes, 1 + n + n * n
    table = as_shaped_lanes(job.tables, (modes, columns))
    scores = aligned_zeros((modes * columns, LANES))
    score, flat_score = as_shaped_lanes(scores, (modes, columns)), as_lanes(scores)
    work = Workspace(
        as_lanes(job.rows),
        zero_lanes((states, columns)) if design.known else table,
        zero_lanes((states, columns)) if design.known else score,
        zero_lanes((3, states)),
        empty_lanes((3, states)),
        empty_lanes((states,)),
        empty_lanes((bounds[1] - bounds[0] + 1, states, size)),
        empty_lanes((2, states, size)),
    )
    given, switches = job.out, zero_lanes((modes, modes))
    out = FilterOutput(
        as_lanes(given.totals),
        as_lanes(given.gradient),
        as_lanes(given.outer),
        as_lanes(given.exposure),
        as_lanes(given.trace),
        as_lanes(given.last),
        as_lanes(given.running),
        as_lanes(given.parts),
    )
    for group in range(len(bounds) - 1):
        rows = bounds[group] + design.lags, bounds[group + 1]
        _forwards(work, own, design, forward, describe, rows, (table, added), out)
        if len(out.last):
            _add_states(work, rows, out.last, group)
        if len(out.gradient):
            into = score, flat_score, switches, out, job.stretch
            _backwards(work, own, design, backward, rows, table, added, into)
        if len(out.running):
            for a in range(len(out.gradient)):
                out.running[group, a] = out.gradient[a]
    if len(out.gradient):
        terms.credit_switches(design, switches, out.gradient)


@inlined
def _forwards(
    work: Any, own: Any, design: Any, forward: Any, describe: Any, rows: Any, model: Any, out: Any
) -> None:
    (first, stop), (table, added) = rows, model
    for step in range(stop - first):
        _put_in_force(work, design, first + step, table, added)
        _record(work, first + step, forward(work, own, design, first + step, step), out)
        if len(out.parts):
            describe(work, own, design, first + step, step, out.parts)


@inlined
def _backwards(
    work: Any, own: Any, design: Any, backward: Any, rows: Any, table: Any, added: Any, into: Any
) -> None:
    (first, stop), (score, flat_score, switches, out, stretch) = rows, into
    _clear(work.adjoint, (stop - first) & 1)
    for step in range(stop - first - 1, -1, -1):
        row = first + step
        _put_in_force(work, design, row, table, added)
        _record_smoothed(work, design, row, backward(work, own, design, row, step), out)
        _credit(work, design, row, score, added, switches)
        if step == 0 or (len(out.outer) and step % stretch == 0):
            _close_stretch(flat_score, out.gradient, out.outer)


@inlined
def _put_in_force(work: Any, design: Any, row: int, table: Any, added: Any) -> None:
    if design.known:
        terms.copy_table(work, design, row, table)
    terms.set_offsets(work, design, row)
    if added is not None:
        terms.set_row_terms(work, design, added, row, len(table))


@inlined
def _credit(work: Any, design: Any, row: int, score: Any, added: Any, switches: Any) -> None:
    if added is not None:
        terms.credit_row_terms(work, design, added, row, switches)
    terms.credit_offsets(work, design, row)
    if design.known:
        terms.credit_table(work, design, row, score)


@inlined
def _record(work: Any, row: int, forecast: Any, out: Any) -> None:
    log_density, error, variance = forecast
    out.totals[LOG_DENSITY] += work.rows[row, WEIGHT] * log_density
    out.totals[ERROR] += work.rows[row, WEIGHT] * error * error
    if len(out.trace):
        out.trace[row, LOG_DENSITY], out.trace[row, ERROR] = log_density, error
        out.trace[row, VARIANCE] = variance


@inlined
def _record_smoothed(work: Any, design: Any, row: int, correction: Any, out: Any) -> None:
    for j in range(len(work.table)):
        work.slope[j, COUNT] += work.smoothed[j]
    if len(out.trace):
        out.trace[row, DENOISED] = work.rows[row, Y] + correction
        for j in range(len(work.table)):
            out.trace[row, PROBABILITY + j] = work.smoothed[j]
    for j in range(len(out.exposure)):
        if design.known:
            probability = work.smoothed[0] * equal(work.rows[row, KNOWN], j)
        else:
            probability = work.smoothed[j]
        probability *= work.rows[row, WEIGHT]
        for w in range(len(design.lag)):
            regressor = terms.regressor(work, design, row, w)
            out.exposure[j, w] += probability * regressor * regressor


@inlined
def _add_states(work: Any, rows: Any, last: Any, group: int) -> None:
    first, stop = rows
    for step in range(stop - first):
        for i in range(last.shape[1]):
            for at in range(last.shape[2]):
                last[group, i, at] += work.rows[first + step, WEIGHT] * work.state[step + 1, i, at]


@inlined
def _clear(adjoint: Any, parity: int) -> None:
    for i in range(adjoint.shape[1]):
        for at in range(adjoint.shape[2]):
            adjoint[parity, i, at] = splat(0.0)


@inlined
def _close_stretch(score: Any, gradient: Any, outer: Any) -> None:
    """Add a stretch's score to the gradient and to the lower triangle of `outer`."""
    for a in range(len(outer)):
        for b in range(a + 1):
            outer[a, b] += score[a] * score[b]
    for a in range(len(score)):
        gradient[a] += score[a]
        score[a] = splat(0.0)
