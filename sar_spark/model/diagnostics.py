"""What a fit can say of itself besides its estimate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class NoiseTrace(NamedTuple):
    """Algorithm 2's line search, in the units of y."""

    std: Sequence[float]
    smallest_singular_value: Sequence[float]  # of M̂, at each std
    chosen: float
    max_std: float
    threshold: float


class JTest(NamedTuple):
    statistic: float
    dof: int
    p_value: float


class StoredSample(NamedTuple):
    """The data of a scheduled run's likelihood."""

    warm: bool  # it started from the last model
    windows: int


class Convergence(NamedTuple):
    sample_windows: int
    passes: int  # over all the data
    iterations: int
    converged: bool
    stored_sample: StoredSample | None = None
    clusters: int = 0  # of subjects, if the standard errors come from their spread


class LinearComparison(NamedTuple):
    """Forecasts one step ahead, beside those of the best model with one mode."""

    log_score: float
    linear_log_score: float
    rmse: float
    linear_rmse: float
    windows: int
    last_value_rmse: float = math.nan  # of the forecast that y stays as it is


class ModeValues(NamedTuple):
    """What the data are like in one mode, on the model's scale."""

    quantiles: Sequence[float]  # of y: the 10th, 50th and 90th percentile
    zeros: float  # the share of y that is 0
    nonzero: Sequence[float]  # the quantiles of the rest, or none
    input_means: Sequence[float]
    input_changes: Sequence[float]  # round, and of a usual size


class Candidate(NamedTuple):
    """A structure that selection tried."""

    modes: int
    na: int
    nc: int
    log_score: float  # held out
    stderr: float  # of the difference from the best log score
    chosen: bool


@dataclass(frozen=True)
class Diagnostics:
    """None stands for what the run did not compute."""

    spectrum: Sequence[float] | None = None  # the singular values of M̂, descending
    noise_search: NoiseTrace | None = None
    j_test: JTest | None = None
    likelihood: Convergence | None = None
    against_linear: LinearComparison | None = None
    residual_autocorrelation: Sequence[float] | None = None  # from lag 1
    selection: Sequence[Candidate] | None = None
    typical: Sequence[ModeValues | None] | None = None  # once the modes have their last order
    personal_columns: Sequence[str] | None = None  # of text, with values that few subjects have
    subjects: Mapping[str, int] | None = None  # how many have each status
    subject_verdicts: Mapping[str, int] | None = None
