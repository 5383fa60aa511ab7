"""How far the reported numbers move when a model is mended, and whether that matters."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sar_spark.diagnostics.residuals import Residuals, centred
from sar_spark.model.design import OUTPUT, Regressor
from sar_spark.model.parameters import Parameters
from sar_spark.model.response import gain_of, gain_stderr

# A shift matters if it is this large in a lag of y, or this many standard deviations of y for a
# usual change of an input, or half of the number itself,
_OF_LAG, _OF_EFFECT, _OF_ITSELF = 0.04, 0.02, 0.5
# and takes the number out of its 95% interval, and is not the refit's own noise.
_INTERVAL, _NOISE, _NOISE_OF_NEW_MODE = 2.0, 1.5, 3.0
_SMALLEST_SHARE = 0.005


class Quantity(NamedTuple):
    """A number that a model reports for each mode."""

    regressor: Regressor  # whose coefficient it is; of a sum or a gain, the nearest lag
    kind: str = "coefficient"  # or "sum", of the lags of y; or "gain"


class Shift(NamedTuple):
    """How a reported number changes when a model is mended."""

    mode: int
    quantity: Quantity
    before: float
    after: float
    errors: tuple[float, float]  # the standard errors of the two
    size: float  # it matters from 1 on
    splits: bool = False  # in only a part of the mode's windows, which a new mode takes


class _Value(NamedTuple):
    value: float
    error: float  # 0 if it is not known


def shifts(
    reported: Parameters, plain: tuple[Parameters, Residuals], mended: tuple[Parameters, Residuals]
) -> list[Shift]:
    """Return the shifts that matter, from the reported model to a mended one.

    `plain` is the reported model as it comes out on the same windows.
    """
    found, least = [], _tolerances(plain[1])
    for old, new, splits in _matches(plain[1], mended[1]):
        told, before, after = (
            _values(reported, old),
            _values(plain[0], old),
            _values(mended[0], new),
        )
        for quantity in told.keys() & before.keys() & after.keys():
            one, other = before[quantity], after[quantity]
            noise = np.sqrt(abs(other.error**2 - one.error**2))
            spread = max(
                _INTERVAL * told[quantity].error, (_NOISE_OF_NEW_MODE if splits else _NOISE) * noise
            )
            # The sample is a part of the data, so both must be that far from the mended number.
            size = min(
                _size(value, other.value, least[quantity.regressor.column], spread, quantity)
                for value in (one.value, told[quantity].value)
            )
            errors = told[quantity].error, other.error
            found.append(
                Shift(old, quantity, told[quantity].value, other.value, errors, size, splits)
            )
    return _mattering(found)


def differences(reported: Residuals, refit: Parameters, errors: float) -> list[Shift]:
    """Return the shifts between two estimates of one model, from so many standard errors on."""
    found, least = [], _tolerances(reported)
    for mode in range(reported.spec.modes):
        before, after = _values(reported.parameters, mode), _values(refit, mode)
        for quantity in before.keys() & after.keys():
            one, other = before[quantity], after[quantity]
            spread = errors * np.hypot(one.error, other.error)
            size = _size(one.value, other.value, least[quantity.regressor.column], spread, quantity)
            found.append(
                Shift(mode, quantity, one.value, other.value, (one.error, other.error), size)
            )
    return _mattering(found)


def _mattering(found: list[Shift]) -> list[Shift]:
    """Keep those that matter: gains first, since users quote them, and then the largest."""
    # With one lag, the sum of a is a1 again.
    sums_first = sorted(found, key=lambda shift: shift.quantity.kind != "sum")
    kept = {(s.mode, s.before, s.after): s for s in sums_first if s.size >= 1}
    return sorted(
        kept.values(), key=lambda s: (s.quantity.kind != "gain", -round(s.size, 6), s[:2])
    )


def _size(before: float, after: float, least: float, spread: float, quantity: Quantity) -> float:
    if quantity.regressor.column != OUTPUT:
        least = min(least, _OF_ITSELF * max(abs(before), abs(after)))
    return float(abs(after - before) / max(least, spread, 1e-300))


def _matches(plain: Residuals, mended: Residuals) -> Iterator[tuple[int, int, bool]]:
    """Pair each mended mode with the plain one that it overlaps most.

    The third value says whether it is a lesser part of that.
    """
    _, theirs, ours = np.intersect1d(plain.rows, mended.rows, return_indices=True)
    overlap = plain.forecasts.after[:, theirs] @ mended.forecasts.after[:, ours].T
    shares = overlap.sum(axis=0) / overlap.sum()
    # Relative to a mode's own size, so that a rare mode is not matched with a common one.
    affinity = overlap / np.sqrt(overlap.sum(axis=1, keepdims=True) + 1e-300)
    olds = affinity.argmax(axis=0)
    for new in np.flatnonzero(shares >= min(_SMALLEST_SHARE, 0.5 * _rarest(plain))):
        rivals = np.flatnonzero(olds == olds[new])
        yield int(olds[new]), int(new), bool(rivals[overlap[olds[new], rivals].argmax()] != new)
    for old in set(range(len(overlap))) - set(olds.tolist()):  # a mode that mending does away with
        yield old, int(overlap[old].argmax()), False


def _rarest(residuals: Residuals) -> float:
    return float(residuals.forecasts.after.mean(axis=1).min())


def _tolerances(residuals: Residuals) -> dict[int, float]:
    """Return the least shift that matters, by column.

    A rare event's usual change is its own size, and not its standard deviation.
    """
    low, high = np.quantile(residuals.y, [0.01, 0.99])
    scale = _OF_EFFECT * (residuals.y.clip(low, high).std() or residuals.y.std())
    least = {}
    for regressor, values in zip(
        residuals.spec.design.regressors, residuals.regressors, strict=True
    ):
        squares = centred(values) ** 2
        usual = np.sqrt(max(squares.mean(), squares @ squares / (3 * squares.sum() + 1e-300)))
        least[regressor.column] = scale / usual if usual else 2 * scale
    return least | {OUTPUT: _OF_LAG}


def _values(parameters: Parameters, mode: int) -> dict[Quantity, _Value]:
    """Return a mode's numbers, but for the waves and an intercept that moves with each lag of y."""
    spec, coefficients = parameters.spec, parameters.coefficients[mode]
    design, own, by_mode = spec.design, spec.design.own_lags, parameters.coefficient_covariance
    covariance = np.zeros((spec.width, spec.width)) if by_mode is None else by_mode[mode]

    def value(number: float, variance: float) -> _Value:
        return _Value(float(number), float(np.sqrt(variance)) if variance > 0 else 0.0)

    terms = {"a", "c", "b", *(() if own.stop else ("intercept",))}
    values = {
        Quantity(regressor): value(coefficients[place], covariance[place, place])
        for place, regressor in enumerate(design.regressors)
        if regressor.term in terms
    }
    a = coefficients[own]
    if own.stop:
        values[Quantity(design.regressors[0], "sum")] = value(a.sum(), covariance[own, own].sum())
    for places in map(spec.places_of, range(len(spec.inputs))):
        c, both = coefficients[places], np.r_[own, places]
        if np.isfinite(gain := gain_of(a, c)):
            error = gain_stderr(a, c, covariance[np.ix_(both, both)])
            nearest = design.regressors[places[0]]._replace(lag=0)
            values[Quantity(nearest, "gain")] = _Value(gain, error or 0.0)
    return values
