"""What the estimators are told of the noise, and what they return."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import Structure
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
    noise_stderr: float | None = None  # of the noise variance
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    def add_diagnostics(self, **parts: Any) -> None:
        self.diagnostics = replace(self.diagnostics, **parts)

    def reordered(self, order: Integers) -> Estimate:
        """The estimate with its mode order[j] as mode j."""
        changes = {
            name: value[order]
            for name in ("coefficients", "process_variance", "covariance", "share")
            if (value := getattr(self, name)) is not None
        }
        if self.transition is not None:
            changes["transition"] = self.transition[np.ix_(order, order)]
        return replace(self, **changes)
