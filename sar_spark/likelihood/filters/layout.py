"""What a filter takes and returns.

In mode j, with n = `FilterDesign.hidden` lags of the noise-free x in the filter's state:

    x[k] = a[j] · (x[k-1], ..., x[k-n]) + offset[k, j] + w      w ~ N(0, process[k, j])
    y[k] = x[k] + η                                             η ~ N(0, noise)
    P(mode[k] = j | mode[k-1] = i) = T[k, i, j] ∝ exp(logits[k, i, j])

With `FilterDesign.levels`, y[k] = level[j] + x[k] + η, and the offset has no constant.

A filter's steps know the model by these alone. `terms.py` makes them, row by row, from a *table* of
parameters and the *channels* of the rows that those multiply. A row whose y is absent is predicted,
and changes no belief.
"""

import math
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.rounding import Rounding

# Columns of a table, which has a row per mode. The coefficients, a first, are followed by the row
# of T, and then by what `RowTerms` needs. A gradient has the same layout, but is by the logarithm
# of the probabilities, and holds the expected windows under COUNT. The mode before a span's first
# row has the probability OPENING where the span opens its series, and else STATIONARY.
PROCESS, NOISE, RESTART, STATIONARY, OPENING, COUNT, COEFFICIENTS = range(7)
# Channels of the packed rows; the other columns follow Y. WEIGHT is 1 on the windows that count.
# Where y is rounded, the last two are the ends of its interval, less y.
ONE, WEIGHT, KNOWN, Y = range(4)
OPENS = KNOWN  # with hidden modes, that channel is 1 in a span that opens its series
# Columns of a trace, with a PROBABILITY per mode. Totals have the first two, the error squared.
LOG_DENSITY, ERROR, VARIANCE, DENOISED, PROBABILITY = range(5)
# What each mode adds to a row's forecast: its probability before and after y is seen, its part of
# P(Y ≤ y), and the derivatives of that row's log density by its offset and by its variance.
BEFORE, AFTER, BELOW, BY_OFFSET, BY_VARIANCE = range(5)

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class RowTerms(NamedTuple):
    """The terms beyond the regression, in the order of their columns in a table.

    Drivers and zeros are (2, count): a channel and a lag for each weight.
    """

    # Mode j's row has a weight for each source i and driver: that of logits[:, i, j].
    drivers: Integers = np.zeros((2, 0), np.int64)
    sources: int = 0  # the modes; 1 if the mode before plays no part; 0 if T is the table's
    zeros: Integers = np.zeros((2, 0), np.int64)  # of the logit of y being exactly 0
    zero_bonus: float = 0.0  # added to the log probability of a zero, which has no units to undo
    # The noises may be a mixture. A component has two columns, its probability and a factor on the
    # process variance, and adds this many times (process + noise) to the measurement's.
    spikes: Floats = np.zeros(0)
    is_rounded: bool = False  # y's interval counts, and not its density
    rounding: float = 0.0  # the variance that rounding gives y
    zero_cut: float = 0.0  # below which y is 0


class FilterDesign(NamedTuple):
    """Where a filter finds the regressors that the table's coefficients multiply."""

    lags: int
    hidden: int  # lags of y that the state holds: na, or 0 where y shows them exactly
    known: bool  # then the rows give the mode, and the filter keeps a single state
    channel: Integers  # (width,)
    lag: Integers  # (width,)
    mean: Floats  # (regressors,), of those that vary
    precision: Floats  # (na, regressors), the first rows of their inverse covariance
    # Where gaps are bridged, this far behind each column's channel lies one that is 0 where the
    # value is present. Where it is not, that of y is 1, and any other the imputed variance.
    absent: int
    has_imputed: bool  # some imputed value has a variance
    levels: bool = False  # the last coefficient is a level, as in `Spec.has_levels`


class FilterPlan(NamedTuple):
    """All that a filter needs besides the rows and the tables."""

    design: FilterDesign
    terms: RowTerms
    imputations: Floats  # (2, columns): a mean, or NaN for the last value seen; and a variance
    rounding: Rounding = Rounding()
    opens: bool = False  # a series begins otherwise than a run after a gap does


class FilterOutput(NamedTuple):
    """Zeroed arrays for a filter to fill, each with a last axis of lanes.

    An empty one is not computed. Of `outer`, only the lower triangle is filled.
    """

    totals: Floats  # (2,)
    gradient: Floats  # (modes × columns,)
    outer: Floats  # (modes × columns, modes × columns), Σ score scoreᵀ over stretches
    moments: (
        Floats  # (bands, width + 1, modes), Σ probability z[a] z[a − band]; z = (regressors, y)
    )
    trace: Floats  # (rows, PROBABILITY + modes)
    last: Floats  # (groups, states, 1 + hidden + hidden²), summed over the windows that count
    running: Floats  # (groups, modes × columns), the gradient after each group
    parts: Floats  # (rows, states, BY_VARIANCE + 1)


class FilterJob(NamedTuple):
    """One call of a kernel.

    It filters each group rows[bounds[g]:bounds[g + 1]], longest first, with a table for each lane.
    """

    rows: Floats  # (rows, channels, LANES)
    bounds: Integers
    tables: Floats  # (modes, columns, LANES)
    design: FilterDesign
    terms: RowTerms
    stretch: int  # windows for each score in `out.outer`
    out: FilterOutput


class Variant(NamedTuple):
    """What a kernel is compiled for. A size of None is left to the run, with its loops rolled."""

    states: int | None  # the modes, or 1 where they are known
    hidden: int | None
    known: bool = False
    gaps: bool = False
    driven: bool = False
    zeros: bool = False
    mixed: bool = False
    rounded: bool = False
    levels: bool = False
