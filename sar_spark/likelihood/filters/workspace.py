"""The sizes and the memory that the parts of a kernel share."""

from typing import Any

from sar_spark._jit.lanes import as_lanes, each, empty_lanes, zero_lanes
from sar_spark.likelihood.filters.layout import COEFFICIENTS, OPENING, OPENS, STATIONARY, Variant, Y


class Workspace:
    """The working arrays of one kernel call, each with a value for every lane.

    A size is one of Python's numbers where the variant fixes it, so that its loops are unrolled.
    `by_x` is the derivative of the log-likelihood by x.
    """

    def __init__(self, variant: Variant, job: Any) -> None:
        self.variant, self.design, self.terms = variant, job.design, job.terms
        self.modes, columns = job.tables.shape[:2]
        if variant.states and not variant.known:
            self.modes = variant.states
        states = self.states = variant.states or self.modes
        n = self.hidden = job.design.hidden if variant.hidden is None else variant.hidden
        self.width = job.design.lag.shape[0]
        self.carried = self.width - 1 if variant.levels else self.width  # the terms of the offset
        self.first_transition = COEFFICIENTS + self.width
        self.has_imputed = job.design.has_imputed if variant.gaps else False
        self.longest = job.bounds[1] - job.bounds[0]

        self.rows = as_lanes(job.rows)
        self.tables = as_lanes(job.tables, (self.modes, columns))
        if variant.driven:  # each row's transitions are written there, and threads share the job's
            self.tables = _copy(self.tables)
        self.score = zero_lanes(self.modes, columns)  # the derivative by those, over a stretch
        # The same two for the states, at the row in hand.
        self.table = zero_lanes(1, columns) if variant.known else self.tables
        self.slope = zero_lanes(1, columns) if variant.known else self.score
        # Each state's offset, a variance that is added to its process's, and its logit of a zero.
        self.offset, self.imputed_variance, self.zero = (zero_lanes(states) for _ in range(3))
        self.by_offset, self.by_imputed_variance, self.by_zero = (
            empty_lanes(states) for _ in range(3)
        )
        self.smoothed = empty_lanes(states)  # each mode's probability at the step just reversed
        # Before each step: a probability, then a mean, then a flattened covariance.
        self.size = 1 + n + n * n
        self.state = empty_lanes(self.longest + 1, states, self.size)
        # The derivative by the state after the step in hand; by the log of its probability.
        self.adjoint = empty_lanes(states, self.size)

    def regressor(self, row: Any, place: Any) -> Any:
        return self.rows[row - self.design.lag[place], self.design.channel[place]]

    def begin(self, row: Any, i: Any) -> None:
        """Set the probability of state i before a span's first row."""
        opens, table = self._opens(row), self.table[i]
        self.state[0, i, 0] = opens * table[OPENING] + (1.0 - opens) * table[STATIONARY]

    def reverse_begin(self, row: Any, i: Any) -> None:
        opens, by_first = self._opens(row), self.adjoint[i, 0]
        self.slope[i, OPENING] += opens * by_first
        self.slope[i, STATIONARY] += (1.0 - opens) * by_first

    def is_first_sample(self, row: Any, step: Any) -> Any:
        """Return 1 in the lanes where no transition leads to the row, since it opens its series."""
        return self._opens(row) * ((step == 0) * (self.design.lags == 0))

    def _opens(self, row: Any) -> Any:
        return 0.0 if self.variant.known else self.rows[row, OPENS]

    def absence(self, row: Any) -> Any:
        """Return 1 in the lanes that have no y in this row, and 0 in the others."""
        if not self.variant.gaps:
            return -0.0  # adding this one is no instruction
        return self.rows[row, Y + self.design.absent] * (self.design.absent != 0)


def _copy(table: Any) -> Any:
    own = empty_lanes(*table.shape)
    for mode in each(table.shape[0]):
        for column in each(table.shape[1]):
            own[mode, column] = table[mode, column]
    return own
