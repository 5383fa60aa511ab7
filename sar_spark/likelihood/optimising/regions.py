"""Starts for a piecewise affine model: regions of the state, and the borders between them."""

from __future__ import annotations

import numpy as np

from sar_spark.likelihood.regression import Regression
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.parameters import Parameters

_FEW = 0.05  # of the windows, for a mode that starts anew
_ROUNDS = 20  # of k-means
_SOFTNESS = 0.05  # of the whitened variance, added within the regions


def regions(windows: Regression, modes: int, count: int) -> Integers:
    """(starts, windows): equal slices along the state's main axes, then k-means from seeded draws.

    The axes of least variance come first: among lags, those are the speed and the acceleration.
    """
    axes = _principal(windows.drivers)
    slices = [
        np.searchsorted(np.quantile(axis, np.arange(1, modes) / modes), axis)
        for axis in axes[: count // 3]
    ]
    both = np.vstack([windows.drivers, windows.y])
    spaces, generator = (both, _principal(both), axes), np.random.default_rng(0)
    clusters = [
        _k_means(spaces[start % 3], generator.choice(len(windows.y), modes, replace=False))
        for start in range(count - len(slices))
    ]
    return np.array([*slices, *clusters])


def borders(drivers: Floats, members: Floats) -> Floats:
    """Weights as in `Driving`, by linear discriminant analysis. `members` is (modes, windows)."""
    counts = members.sum(axis=1) + 1
    centred = drivers - drivers.mean(axis=1, keepdims=True)
    means = members @ centred.T / counts[:, None]
    within = (1 + _SOFTNESS) * centred @ centred.T - (means.T * counts) @ means
    slopes = means @ np.linalg.pinv(within / counts.sum(), 1e-13, hermitian=True)
    middles = means / 2 + drivers.mean(axis=1)
    weights = np.column_stack([np.log(counts) - (slopes * middles).sum(axis=1), slopes])
    return np.tile(weights, (len(members), 1, 1))


def _principal(variables: Floats) -> Floats:
    """The whitened principal components. Rounding keeps ties, whatever the units did to them."""
    centred = variables - variables.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    kept = values > 1e-13 * values.max(initial=0)
    if not kept.any():
        return np.zeros((1, centred.shape[1]))
    return np.round((vectors[:, kept] / np.sqrt(values[kept])).T @ centred, 6)


def _k_means(points: Floats, seeds: Integers) -> Integers:
    centres = points[:, seeds].T
    for _ in range(_ROUNDS):
        labels = ((centres**2).sum(axis=1)[:, None] - 2 * centres @ points).argmin(axis=0)
        members = labels == np.arange(len(seeds))[:, None]
        centres = (members @ points.T + centres) / (members.sum(axis=1)[:, None] + 1)
    return labels


def rearranged(windows: Regression, parameters: Parameters) -> Integers:
    """(starts, windows): each mode gives up its region, and takes a new place.

    That is among the windows that the others fit worst, along their borders, or in half of one's
    region. A search by small steps can make none of these moves.
    """
    assert parameters.weights is not None
    logits = parameters.weights[0] @ np.vstack([np.ones(len(windows.y)), windows.drivers])
    residuals = windows.y - parameters.coefficients @ windows.regressors
    modes, starts = len(logits), []
    for moved in range(modes):
        others = np.delete(np.arange(modes), moved)
        labels = others[logits[others].argmax(axis=0)]
        error = np.take_along_axis(residuals, labels[None], axis=0)[0]
        places = [np.abs(error) > np.quantile(np.abs(error), 1 - _FEW)]
        if modes > 2:
            lead = np.diff(np.sort(logits[others], axis=0)[-2:], axis=0)[0]
            places.append(lead < np.quantile(lead, _FEW))
        for own in labels == others[:, None]:
            places.append(own & (error > 0))
        starts += [np.where(place, moved, labels) for place in places]
    return np.array(starts)
