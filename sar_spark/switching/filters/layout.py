"""What a filter takes and returns.

In mode j, with n = `FilterDesign.hidden` lags of the noise-free x in the filter's state:

    x[k] = a[j] · (x[k-1], ..., x[k-n]) + offset[k, j] + w      w ~ N(0, process[k, j])
    y[k] = x[k] + η                                             η ~ N(0, noise[k])
    P(mode[k] = j | mode[k-1] = i) = T[k, i, j] ∝ exp(logits[k, i, j])

A filter knows the model by these arrays alone. They are the sum of a *table*, which holds what is
the same in every row, and of `RowTerms`, which may hold anything else.
"""

import math
from typing import Any, NamedTuple

from sar_spark.model.arrays import Floats, Integers

# Columns of a table, which has a row per mode. The coefficients, a first, are followed by the row
# of T. A gradient has the same layout, but is by the logarithm of INITIAL and of T, and holds the
# expected number of windows under COUNT.
PROCESS, NOISE, RESTART, INITIAL, COUNT, COEFFICIENTS = range(6)
# Channels of the packed rows; the inputs follow Y. WEIGHT is 1 on the windows that count.
ONE, WEIGHT, KNOWN, Y = range(4)
# Columns of a trace, with a PROBABILITY per mode. Totals have the first two, the error squared.
LOG_DENSITY, ERROR, VARIANCE, DENOISED, PROBABILITY = range(5)

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class FilterDesign(NamedTuple):
    """Where a filter finds the regressors that the table's coefficients multiply."""

    lags: int
    hidden: int  # lags of y that the state holds: na, or 0 without measurement noise
    known: bool  # then the rows give the mode, and the filter keeps a single state
    channel: Integers  # (width,)
    lag: Integers  # (width,)
    mean: Floats  # (regressors,), of those that vary
    precision: Floats  # (hidden, regressors), the first rows of their inverse covariance


class RowTerms(NamedTuple):
    """What each row of `Spans.values` adds to the table, or the derivatives by that.

    A part that is None adds nothing, and costs nothing.
    """

    offset: Any = None  # (rows, modes)
    logits: Any = None  # (rows, modes before, modes now); known modes make no use of them
    process: Any = None  # (rows, modes)
    noise: Any = None  # (rows,)


class FilterOutput(NamedTuple):
    """Zeroed arrays to fill, each with a last axis of lanes. An empty one is not computed."""

    totals: Floats  # (2,)
    gradient: Floats  # (modes × columns,)
    outer: Floats  # (modes × columns, modes × columns), Σ score scoreᵀ over stretches
    exposure: Floats  # (modes, width), Σ probability × regressor²
    trace: Floats  # (rows, PROBABILITY + modes)
    last: Floats  # (groups, states, 1 + hidden + hidden²), summed over the windows that count


class FilterJob(NamedTuple):
    """Filter each group rows[bounds[g]:bounds[g + 1]], longest first, with a table per lane."""

    rows: Floats  # (rows, channels, LANES)
    bounds: Integers
    tables: Floats  # (modes, columns, LANES)
    design: FilterDesign
    stretch: int  # windows for each score in `out.outer`
    out: FilterOutput


class Workspace(NamedTuple):
    """Arrays of lanes. A state is a probability, then a mean, then a flattened covariance."""

    rows: Any  # (rows, channels)
    table: Any  # (states, columns), in force at this row
    slope: Any  # (states, columns), the derivative by it
    offset: Any  # (states,), in force at this row
    by_offset: Any  # (states,)
    smoothed: Any  # (states,), each mode's probability at the step just reversed
    state: Any  # (steps + 1, states, size), before each step
    adjoint: Any  # (2, states, size), by the state before even and odd steps; by log probability
