"""The records that the estimators take and return. They know neither Spark nor files."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Keys = NDArray[np.uint64]

NO_MODE = -1  # in place of a known mode whose label is blank


@dataclass(frozen=True)
class Structure:
    """The shape of a model.

    A mode's coefficients are ordered: a[1..na], then c[1..nc] of each input in turn, then the
    intercept if there is one. `nc` is 0 exactly when `inputs` is 0.
    """

    modes: int
    na: int
    nc: int
    inputs: int
    intercept: bool

    @property
    def lags(self) -> int:
        """Rows that a window needs before its own."""
        return max(self.na, self.nc)

    @property
    def width(self) -> int:
        """Coefficients per mode."""
        return self.na + self.nc * self.inputs + self.intercept


class Spans(NamedTuple):
    """Windows, as ranges of rows in one array.

    Span i owns the windows at rows first[i] <= k < stop[i]. Rows start[i] <= k < end[i] are
    consecutive samples of one series, with start + lags <= first < stop <= end; the rows before
    `first` and from `stop` on are context that other spans own. y is finite on all of them, and so
    is every input value that one of their windows lags. Rows outside the spans may hold NaN.
    Every window has its known mode, but a row that is only a lag may have NO_MODE.
    """

    values: Floats  # (1 + inputs, rows), C order: y, then each input
    start: Integers  # (spans,)
    first: Integers
    stop: Integers
    end: Integers
    key: Keys  # a well-mixed hash of the subject and time block, never of the partition
    known: NDArray[np.int8] | None = None  # (rows,) the active mode, where it is given

    @property
    def windows(self) -> int:
        return int((self.stop - self.first).sum())

    def select(self, chosen: Any) -> Spans:
        """The spans that a mask, slice or index array picks. The rows are shared."""
        start, first, stop, end, key = (column[chosen] for column in self[1:6])
        return Spans(self.values, start, first, stop, end, key, self.known)

    def within(self, low: int, high: int) -> Spans:
        """The same spans over a copy of rows low <= k < high, which hold them all."""
        start, first, stop, end = (column - low for column in self[1:5])
        known = None if self.known is None else self.known[low:high].copy()
        return Spans(self.values[:, low:high].copy(), start, first, stop, end, self.key, known)


class Finding(NamedTuple):
    """A reason to doubt a fit: one sentence that also says what to try."""

    severity: Literal["warning", "unreliable"]
    reason: str


class Noise(NamedTuple):
    """What the user states about the measurement noise, in the units of y."""

    family: str = "gaussian"  # gaussian, laplace, uniform, exponential or free
    variance: float | None = None
    moments: tuple[float, ...] | None = None  # m1, m2, ...
    max_std: float | None = None  # the paper's s_max
    threshold: float | None = None  # the paper's ε


class RegressorSpread(NamedTuple):
    """Mean and covariance of the regressors (lags of y and u; no intercept) over the windows.

    The filter uses them to guess the noise-free lags where a run of samples begins.
    """

    mean: Floats  # (na + nc * inputs,)
    covariance: Floats


@dataclass
class Estimate:
    """What any estimator returns, in the data's units. None stands for what it cannot know."""

    structure: Structure
    coefficients: Floats  # (modes, width), always finite
    noise_variance: float
    process_variance: Floats | None = None  # (modes,)
    covariance: Floats | None = None  # (modes, width, width), of each mode's coefficients
    noise_moments: Floats | None = None  # m1, m2, ..., where given or freely estimated
    polynomial: Floats | None = None  # the paper's c_n with a leading 1, where it was estimated
    transition: Floats | None = None  # (modes, modes), rows sum to 1
    share: Floats | None = None  # (modes,)
    spread: RegressorSpread | None = None
    log_likelihood: float | None = None
    findings: list[Finding] = field(default_factory=list)  # these never cite a mode by its number
    diagnostics: dict[str, Any] = field(default_factory=dict)  # plain JSON, not indexed by mode
