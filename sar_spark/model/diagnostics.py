"""What a fit reports about itself besides its estimate.

These classes are also the schema of `diagnostics` in `model.json`, so their fields are its keys.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class NoiseTrace:
    """The course of Algorithm 2's line search for the noise, in the units of y."""

    std: list[float]
    smallest_singular_value: list[float]  # of M̂, at each std
    chosen: float = math.nan
    max_std: float = math.nan
    threshold: float = math.nan


@dataclass(frozen=True)
class JTest:
    """Hansen's test of the moment conditions that the estimate did not need."""

    statistic: float = math.nan
    dof: int = 0
    p_value: float = math.nan


@dataclass(frozen=True)
class StoredSample:
    """The stored sample on which a scheduled run fitted the likelihood."""

    warm: bool = False  # it started from the last model
    windows: int = 0


@dataclass(frozen=True)
class Convergence:
    """How the maximisation of the likelihood went."""

    sample_windows: int = 0
    passes: int = 0  # over all the data
    iterations: int = 0
    converged: bool = False
    stored_sample: StoredSample | None = None
    clusters: int = 0  # of subjects, if the standard errors come from their spread


@dataclass(frozen=True)
class LinearComparison:
    """The quality of forecasts one step ahead, beside that of the best model with one mode."""

    log_score: float = math.nan
    linear_log_score: float = math.nan
    rmse: float = math.nan
    linear_rmse: float = math.nan
    windows: int = 0
    last_value_rmse: float = math.nan  # of the forecast that y stays as it is


@dataclass(frozen=True)
class ModeValues:
    """The values that y and the inputs take in one mode, on the model's scale."""

    quantiles: list[float]  # of y: the 10th, 50th and 90th percentile
    zeros: float  # the share of y that is 0
    nonzero: list[float]  # the quantiles of the rest, or none
    input_means: list[float]
    mean: float = math.nan  # of y, in its own units


@dataclass(frozen=True)
class Candidate:
    """A structure that selection tried, with its held-out score."""

    modes: int = 0
    na: int = 0
    nc: int = 0
    log_score: float = math.nan  # held out
    stderr: float = math.nan  # of the difference from the best log score
    chosen: bool = False


@dataclass(frozen=True)
class Diagnostics:
    """All the diagnostics of a fit. None stands for what the run did not compute."""

    likelihood: Convergence | None = None
    against_linear: LinearComparison | None = None
    residual_autocorrelation: list[float] | None = None  # from lag 1
    spectrum: list[float] | None = None  # the singular values of M̂, descending
    noise_search: NoiseTrace | None = None
    j_test: JTest | None = None
    selection: list[Candidate] | None = None
    typical: list[ModeValues | None] | None = None  # once the modes have their last order
    personal_columns: list[str] | None = None  # of text, with values that few subjects have
    subjects: dict[str, int] | None = None  # how many have each status
    subject_verdicts: dict[str, int] | None = None
