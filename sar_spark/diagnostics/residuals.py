"""A model's forecasts one step ahead, beside all that was known there. The checks read this.

Under a right model, each form of the forecast error is independent of all that came before it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sar_spark.diagnostics.score_tests import Scorer
from sar_spark.likelihood.decode import prepare
from sar_spark.likelihood.filters import layout
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT, values_of
from sar_spark.model.parameters import Parameters
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec

_FEWEST_WINDOWS = 50
_SIZED = 8  # regressors
_EXACT = 1e-5  # errors this far below the size of y are rounding

FARTHEST_SCORE = 7.0  # beyond it, a probability near 1 has no digits left


class OneStep(NamedTuple):
    """The forecast of each window from those before it, and each mode's part in it."""

    rows: Integers  # (windows,) of `Spans.values`
    log_density: Floats
    error: Floats
    below: Floats  # P(Y ≤ y)
    score: Floats  # the same as a standard normal quantile
    before: Floats  # (modes, windows), each mode's probability before y is seen
    after: Floats
    by_offset: Floats  # (modes, windows), the log density's derivative by each mode's prediction
    by_variance: Floats


def one_step(parameters: Parameters, spans: Spans) -> OneStep:
    """Run the filter once over the spans."""
    from scipy.special import ndtri

    plan, table = prepare(parameters, spans)
    trace, parts = Filter(spans, plan).parts(table)
    rows, parts = spans.owned_rows(), np.ascontiguousarray(parts.T)
    if spans.known is not None:
        parts = parts * (spans.known[rows] == np.arange(len(table))[:, None])
    below = spread = parts[layout.BELOW].sum(axis=0)
    if parameters.spec.family.has_zeros:  # a zero stands for all the probabilities below its own
        draws = np.random.default_rng(0).random(len(rows))
        spread = np.where(spans.values[OUTPUT][rows] == 0, draws * below, below)
    return OneStep(
        rows,
        trace[:, layout.LOG_DENSITY],
        trace[:, layout.ERROR],
        below,
        ndtri(spread.clip(0, 1)).clip(-FARTHEST_SCORE, FARTHEST_SCORE),
        *(
            parts[part]
            for part in (layout.BEFORE, layout.AFTER, layout.BY_OFFSET, layout.BY_VARIANCE)
        ),
    )


@dataclass(frozen=True, eq=False)
class Residuals:
    """A model on some windows. The filter runs, and each part is made, when first needed."""

    parameters: Parameters
    spans: Spans

    @property
    def spec(self) -> Spec:
        return self.parameters.spec

    @cached_property
    def forecasts(self) -> OneStep:
        return one_step(self.parameters, self.spans)

    @property
    def rows(self) -> Integers:
        return self.forecasts.rows

    @property
    def windows(self) -> int:
        return len(self.rows)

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
        """Whether some mode forecasts each window exactly, as under no noise at all."""
        variance = self.parameters.total_variance.max()
        if np.sqrt(abs(variance)) >= (least := _EXACT * self.y.std()):
            return False
        nearest = np.abs(self.y - self.parameters.steady_coefficients @ self.regressors).min(axis=0)
        return bool(nearest.max() < least)

    @cached_property
    def regressors(self) -> Floats:
        return self.spec.design.matrix(self.spans.values, self.rows)

    @cached_property
    def drivers(self) -> Floats:
        return values_of(self.spec.design.drivers, self.spans.values, self.rows)

    @cached_property
    def of_mean(self) -> Scorer:
        """The scorer of a new term in each mode's equation."""
        regressors, varying = self.regressors.copy(), self.spec.design.varying
        if self.spec.intercept:
            regressors[varying] = centred(regressors[varying])
        return Scorer(self.forecasts.by_offset, regressors)

    @cached_property
    def of_size(self) -> Scorer:
        """The scorer of a new term in the variance of all modes."""
        own = standardised(self.regressors[self.spec.design.varying][:_SIZED]) ** 2
        weights = self.forecasts.by_variance.sum(axis=0, keepdims=True)
        return Scorer(weights, np.vstack([self.forecasts.before, own]))

    @cached_property
    def _history(self) -> Integers:
        """The number of rows of its own series that lie before each window."""
        return self.rows - np.repeat(self.spans.start, self.spans.sizes)

    def lagged(self, values: Floats, lags: Sequence[int]) -> Floats:
        """Return lags (lags, windows) of a value for each row. The mean fills any gap."""
        taken = np.array([values[np.maximum(self.rows - lag, 0)] for lag in lags])
        taken = taken.reshape(len(lags), self.windows)
        present = np.isfinite(taken) & (np.array(lags)[:, None] <= self._history)
        mean = taken.sum(where=present) / max(present.sum(), 1)
        return np.where(present, taken, mean) - mean * self.spec.intercept

    def by_row(self, values: Floats) -> Floats:
        """Spread a value for each window over the rows, with NaN at the others."""
        spread = np.full(self.spans.values.shape[1], np.nan)
        spread[self.rows] = values
        return spread

    def recently(self, values: Floats, length: int) -> Floats:
        """Sum the values over the windows just before each, as far as its span goes."""
        sums = np.cumsum(values, axis=-1) - values
        firsts = np.repeat(np.cumsum(self.spans.sizes) - self.spans.sizes, self.spans.sizes)
        return sums - sums[..., np.maximum(np.arange(self.windows) - length, firsts)]


@dataclass(frozen=True, eq=False)
class PersonalResiduals(Residuals):
    """The same under each person's own model. `parameters` serve for whoever has none."""

    own: Mapping[int, Parameters]  # by the keys of `Spans.person`

    @cached_property
    def forecasts(self) -> OneStep:
        assert self.spans.person is not None
        people = np.unique(self.spans.person)
        parts = [
            one_step(self.own.get(int(key), self.parameters), self.spans.select(chosen))
            for key, chosen in zip(people, self.spans.person == people[:, None], strict=True)
        ]
        places = np.argsort(np.argsort(self.spans.person.repeat(self.spans.sizes), kind="stable"))
        return OneStep(*(np.concatenate(own, -1)[..., places] for own in zip(*parts, strict=True)))


def centred(values: Floats) -> Floats:
    return values - values.mean(axis=-1, keepdims=True)


def standardised(values: Floats) -> Floats:
    """Return standard scores within ±4, so that no single window makes a power of them."""
    values = centred(values)
    return (values / (values.std(axis=-1, keepdims=True) + 1e-300)).clip(-4, 4)


def normal_below(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))
