"""What the estimators are told of the noise, and what they return."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT, Structure
from sar_spark.model.diagnostics import Diagnostics
from sar_spark.model.findings import Finding


class Noise(NamedTuple):
    """What the user states about the measurement noise, in the units of y."""

    family: str = "gaussian"  # gaussian, laplace, uniform, exponential or free
    variance: float | None = None
    moments: tuple[float, ...] | None = None  # m1, m2, ...
    max_std: float | None = None  # the paper's s_max
    threshold: float | None = None  # the paper's ε


class RegressorSpread(NamedTuple):
    """Mean and covariance of the regressors (all but the intercept) over the windows.

    The filter uses them to guess the noise-free lags where a run of samples begins.
    """

    mean: Floats  # (regressors,)
    covariance: Floats


class Weights(NamedTuple):
    """Of a logistic model, along the last axis: the constant's, then each variable's."""

    value: Floats
    stderr: Floats | None = None

    def at(self, index: Any) -> Weights:
        return Weights(self.value[index], None if self.stderr is None else self.stderr[index])


class Driving(NamedTuple):
    """P(mode[k] = j | mode[k-1] = i) ∝ exp(weights[i, j] · (1, drivers[k]))."""

    weights: Weights  # (modes, modes, 1 + drivers)
    mean: Floats  # (drivers,), over the windows; NaN if not known
    variance: Floats


class Tails(NamedTuple):
    """Of the family `student`."""

    degrees_of_freedom: float  # of the process noise
    spike_chance: float  # of a wild measurement
    small_spike_chance: float = 0.0  # of one that is off by a few standard deviations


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
    noise_stderr: float | None = None  # of the noise variance
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    driving: Driving | None = None  # then `transition` holds the average chances
    zero_weights: Weights | None = None  # of `hurdle`: (modes, 1 + regressors that vary)
    tails: Tails | None = None
    tails_stderr: Tails | None = None  # NaN for one at its bound

    def add_diagnostics(self, **parts: Any) -> None:
        self.diagnostics = replace(self.diagnostics, **parts)

    def reordered(self, order: Integers) -> Estimate:
        """The estimate with its mode order[j] as mode j."""
        changes: dict[str, Any] = {
            name: value[order]
            for name in ("coefficients", "process_variance", "covariance", "share")
            if (value := getattr(self, name)) is not None
        }
        if self.transition is not None:
            changes["transition"] = self.transition[np.ix_(order, order)]
        if self.driving is not None:
            weights = self.driving.weights.at(np.ix_(order, order))
            changes["driving"] = self.driving._replace(weights=weights)
        if self.zero_weights is not None:
            changes["zero_weights"] = self.zero_weights.at(order)
        return replace(self, **changes)

    def usual_values(self) -> tuple[Floats, Floats]:
        """Each column's mean and variance in the fit. NaN for y, and where they are not known."""
        design = self.structure.design
        mean, variance = np.full((2, self.structure.columns), np.nan)
        if self.driving is not None:
            columns = [driver.column for driver in design.drivers]
            mean[columns], variance[columns] = self.driving.mean, self.driving.variance
        if self.spread is not None:
            latest = design.latest
            mean[design.column[latest]] = self.spread.mean[latest]
            variance[design.column[latest]] = self.spread.covariance[latest, latest]
        mean[OUTPUT] = variance[OUTPUT] = np.nan
        return mean, variance
