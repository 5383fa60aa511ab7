"""A model's forecasts on some windows, beside all that was known there. The tests read this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sar_spark.diagnostics.forecasts import OneStep, one_step
from sar_spark.diagnostics.score_tests import Scorer
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT, Structure, values_of
from sar_spark.model.parameters import Estimate
from sar_spark.model.spans import Spans

_FEWEST_WINDOWS = 50
_SIZED = 8  # regressors
_EXACT = 1e-5  # errors this far below the size of y are rounding


@dataclass(frozen=True, eq=False)
class Residuals:
    estimate: Estimate
    spans: Spans

    @property
    def structure(self) -> Structure:
        return self.estimate.structure

    @cached_property
    def forecasts(self) -> OneStep:
        return one_step(self.estimate, self.spans)

    @property
    def rows(self) -> Integers:
        return self.forecasts.rows

    @property
    def windows(self) -> int:
        return len(self.rows)

    @property
    def has_hidden_modes(self) -> bool:
        return self.spans.known is None and self.structure.modes > 1

    @cached_property
    def y(self) -> Floats:
        return self.spans.values[OUTPUT][self.rows]

    @cached_property
    def can_be_tested(self) -> bool:
        if self.spans.windows < _FEWEST_WINDOWS or self.overflows:
            return False
        return bool(np.ptp(self.y)) and not self._are_rounding

    @property
    def overflows(self) -> bool:
        return bool(self.spans.windows) and not np.isfinite(self.forecasts.log_density).all()

    @property
    def _are_rounding(self) -> bool:
        """With no noise at all, only the mode is in doubt: given that, the forecast is exact."""
        process = self.estimate.process_variance
        variance = self.estimate.noise_variance + (0 if process is None else process.max())
        if np.sqrt(abs(variance)) >= (least := _EXACT * self.y.std()):
            return False
        nearest = np.abs(self.y - self.estimate.coefficients @ self.regressors).min(axis=0)
        return bool(nearest.max() < least)

    @cached_property
    def regressors(self) -> Floats:
        return self.structure.design.matrix(self.spans.values, self.rows)

    @cached_property
    def drivers(self) -> Floats:
        return values_of(self.structure.design.drivers, self.spans.values, self.rows)

    @cached_property
    def of_mean(self) -> Scorer:
        """Tests a term in each mode's equation."""
        regressors, varying = self.regressors.copy(), self.structure.design.varying
        if self.structure.intercept:
            regressors[varying] = centred(regressors[varying])
        return Scorer(self.forecasts.by_offset, regressors)

    @cached_property
    def of_size(self) -> Scorer:
        """Tests a term in the variance of all modes, beside the sizes of the model's own."""
        own = standardised(self.regressors[self.structure.design.varying][:_SIZED]) ** 2
        weights = self.forecasts.by_variance.sum(axis=0, keepdims=True)
        return Scorer(weights, np.vstack([self.forecasts.before, own]))

    @cached_property
    def _history(self) -> Integers:
        """The rows of its own series that lie before each window."""
        return self.rows - np.repeat(self.spans.start, self.spans.sizes)

    def lagged(self, values: Floats, lags: Sequence[int]) -> Floats:
        """(lags, windows), from a value for each row. The mean stands in for one that is absent."""
        taken = np.array([values[np.maximum(self.rows - lag, 0)] for lag in lags])
        taken = taken.reshape(len(lags), self.windows)
        present = np.isfinite(taken) & (np.array(lags)[:, None] <= self._history)
        mean = taken.sum(where=present) / max(present.sum(), 1)
        return np.where(present, taken, mean) - mean * self.structure.intercept

    def by_row(self, values: Floats) -> Floats:
        """A value for each window as one for each row."""
        spread = np.full(self.spans.values.shape[1], np.nan)
        spread[self.rows] = values
        return spread

    def recently(self, values: Floats, length: int) -> Floats:
        """(..., windows): the sum over the windows just before each, as far as its span goes."""
        sums = np.cumsum(values, axis=-1) - values
        firsts = np.repeat(np.cumsum(self.spans.sizes) - self.spans.sizes, self.spans.sizes)
        return sums - sums[..., np.maximum(np.arange(self.windows) - length, firsts)]


def centred(values: Floats) -> Floats:
    return values - values.mean(axis=-1, keepdims=True)


def standardised(values: Floats) -> Floats:
    """Within 4 standard deviations, so that a power of it is no single window's."""
    values = centred(values)
    return (values / (values.std(axis=-1, keepdims=True) + 1e-300)).clip(-4, 4)
