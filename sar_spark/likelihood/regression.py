"""Windows as a regression table, and what can be read from it without a filter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT, values_of
from sar_spark.model.parameters import RegressorSpread, usual_values
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec
from sar_spark.model.units import Units

EXACT = 1e-12  # a variance this far below that of y counts as none
_WILD_SHARE = 0.02  # of the values at either end, which may all be spikes


class Regression(NamedTuple):
    """Some windows as a table: y, and the variables that predict it or its mode."""

    y: Floats  # (windows,)
    regressors: Floats  # (width, windows), in the order of the coefficients
    known: Integers | None  # (windows,)
    drivers: Floats  # (drivers, windows)


def regression_of(spans: Spans, spec: Spec) -> Regression:
    """Return the windows that the spans own, as a table."""
    rows, design = spans.owned_rows(), spec.design
    known = None if spans.known is None else spans.known[rows].astype(np.int64)
    drivers = values_of(design.drivers, spans.values, rows)
    return Regression(spans.values[OUTPUT][rows], design.matrix(spans.values, rows), known, drivers)


def fence_of(y: Floats) -> tuple[float, float]:
    """Return the values beyond which y may be a spike."""
    low, high = np.quantile(y, [_WILD_SHARE, 1 - _WILD_SHARE])
    margin = 0.5 * (high - low) or np.inf
    return low - margin, high + margin


def without_spikes(windows: Regression, spec: Spec) -> Regression:
    """Clip y to a fence around its bulk, so that spikes set no unit and no start."""
    fence, design = fence_of(windows.y), spec.design
    regressors, drivers = windows.regressors.copy(), windows.drivers.copy()
    regressors[design.own_lags] = regressors[design.own_lags].clip(*fence)
    own = [driver.column == OUTPUT for driver in design.drivers]
    drivers[own] = drivers[own].clip(*fence)
    return Regression(windows.y.clip(*fence), regressors, windows.known, drivers)


def spread_of(variables: Floats) -> RegressorSpread:
    """Return the mean and the covariance of variables (variables, windows)."""
    # Taking off the first window leaves a constant one with a variance of exactly zero.
    centred = variables - variables[:, :1]
    shift = centred.mean(axis=1)
    centred -= shift[:, None]
    return RegressorSpread(variables[:, 0] + shift, centred @ centred.T / variables.shape[1])


def units_of(y: Floats, spec: Spec, spread: RegressorSpread, drivers: RegressorSpread) -> Units:
    """Return units in which every column is of size 1, centred if an intercept can absorb it."""
    mean, variance = usual_values(spec, spread, drivers)
    mean[OUTPUT], variance[OUTPUT] = y.mean(), (y - y[0]).var()
    centre = mean * spec.intercept
    if spec.form == "mean":  # a level holds where the other columns are 0
        centre[1:] = 0.0
    if spec.family.has_zeros:  # a zero must stay one
        centre[OUTPUT] = 0.0
    scale = np.sqrt(variance + (mean - centre) ** 2)
    return Units(centre, np.where(scale > 0, scale, np.where(mean != 0, np.abs(mean), 1.0)))
