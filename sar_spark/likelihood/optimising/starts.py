"""The recipe of starting points, which every fit and refit follows. It is deterministic.

A fit starts from what related models hand down, and from starts of its own: those split the windows
into modes by a rule, and regress each part. A piecewise affine model also splits them into regions
of the state.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.likelihood.regression import Regression
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.parameters import Parameters
from sar_spark.model.spec import Spec

_RIDGE = 1e-9  # per window, in standard units
_NOISE_PART = 0.2  # of the quietest mode's residual variance, taken for measurement noise
_FEW_HIGH, _FEW_LOW = 0.25, 2.5  # powers that leave one of two modes a sixth of the windows
_SMOOTHING = 9  # windows over which a rule is averaged to find modes that last
_BOUT = 15
_LEAST_LEAK = 0.1  # 1 − Σ a, by which a start turns an intercept into a level
_NEW_MODE_SHARE = 0.05  # of the windows, for a mode that starts anew
_K_MEANS_ROUNDS = 20  # of k-means
_SOFTNESS = 0.05  # of the whitened variance, added within the regions


def starting_points(
    likelihood: Likelihood,
    windows: Regression,
    relatives: Sequence[Parameters] = (),
    labels: Integers | None = None,
    count: int = 0,
) -> Floats:
    """Return points (starts, parameters) for windows in standard units, the likeliest first.

    Args:
        likelihood: That of the model to be fitted.
        windows: Some of its windows.
        relatives: Models in the data's units, whose terms may differ. One with as many modes gives
            a point, and one with a mode more gives a point without each of its modes.
        labels: Guesses (guesses, windows) at each window's mode, which give a point each.
        count: The most starts of its own.
    """
    spec, points = likelihood.spec, [np.empty((0, likelihood.blocks.size))]
    alike = (relative for relative in relatives if relative.spec.has_levels == spec.has_levels)
    for relative in (relative.resized(spec) for relative in alike):
        if relative.spec.modes == spec.modes:
            points.append(_inherited(likelihood, windows, relative)[None])
        elif relative.spec.modes - 1 == spec.modes > 1:
            points.append(without_each_mode(likelihood, likelihood.standard(relative)))
    if labels is not None:
        points.append(from_labels(likelihood, windows, labels))
    if count:
        points.append(own_starts(likelihood, windows, count))
    return np.vstack(points)


def regress(windows: Regression, members: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and residual variance of least squares in each part of the windows.

    `members` (parts, windows) is 1 where a window belongs to a part.
    """
    y, regressors = windows.y, windows.regressors
    moments = np.array([(regressors * member) @ regressors.T for member in members])
    moments += _RIDGE * len(y) * np.eye(len(regressors))
    coefficients = np.linalg.solve(moments, ((members * y) @ regressors.T)[:, :, None])[:, :, 0]
    squares = (members * (y - coefficients @ regressors) ** 2).sum(axis=1)
    # One window's worth of the pooled residual keeps a tiny part from looking exact.
    counts = members.sum(axis=1)
    return coefficients, (squares + squares.sum() / counts.sum()) / (counts + 1)


def transition_counts(before: Integers, after: Integers, modes: int) -> Floats:
    """Return how often each mode (modes, modes) is followed by each."""
    pairs = np.bincount(before * modes + after, minlength=modes * modes)
    return pairs.reshape(modes, modes).astype(np.float64)


def from_labels(likelihood: Likelihood, windows: Regression, labels: Integers) -> Floats:
    """Return a point for each row of `labels` (starts, windows), which gives each window's mode."""
    modes = likelihood.spec.modes
    members = (labels[:, None] == np.arange(modes)[:, None]).reshape(-1, labels.shape[1])
    is_hurdle = likelihood.spec.family.has_zeros
    regressed = members & (windows.y > 0) if is_hurdle else members
    if likelihood.spec.has_levels:
        fits = [_around_levels(likelihood.spec, windows, label) for label in labels]
        coefficients, variances = map(np.concatenate, zip(*fits, strict=True))
    else:
        coefficients, variances = regress(windows, regressed.astype(np.float64))
    points = []
    for index, label in enumerate(labels):
        own = slice(index * modes, (index + 1) * modes)
        counts = transition_counts(label[:-1], label[1:], modes) + 1 + 0.01 * len(label)
        transition = counts / counts.sum(axis=1, keepdims=True)
        parameters = Parameters.of_one_output(
            likelihood.spec, coefficients[own], 0.0, variances[own], transition=transition
        )
        if is_hurdle:
            weights = np.zeros((modes, 1 + likelihood.spec.design.varying.stop))
            positive = regressed[own].sum(axis=1)
            weights[:, 0] = np.log((members[own].sum(axis=1) - positive + 1) / (positive + 1))
            parameters.zero_weights = weights[:, None]
        if likelihood.spec.by_state:
            parameters.weights = borders(windows.drivers, members[own])
        points.append(likelihood.blocks.point(parameters))
    return with_noise(likelihood, np.array(points))


def _around_levels(spec: Spec, windows: Regression, label: Integers) -> tuple[Floats, Floats]:
    """Return what `regress` does, for the mean form: each lag is taken less its mode's level."""
    members = (label == np.arange(spec.modes)[:, None]).astype(np.float64)
    levels = (members @ windows.y + windows.y.mean()) / (members.sum(axis=1) + 1)
    regressors, own = windows.regressors.copy(), levels[label]
    for lag in range(spec.na):
        regressors[lag] -= np.roll(own, lag + 1)
    around = windows._replace(y=windows.y - own, regressors=regressors)
    coefficients, variances = regress(around, members)
    leak = np.maximum(1 - coefficients[:, : spec.na].sum(axis=1), _LEAST_LEAK)
    coefficients[:, -1] = levels + coefficients[:, -1] / leak
    return coefficients, variances


def with_noise(likelihood: Likelihood, points: Floats) -> Floats:
    """Return the points with a part of their process variances moved to the measurement noise."""
    points, places, noise = points.copy(), likelihood.blocks.places, likelihood.fixed_noise
    whole = points[:, places.process]
    points[:, places.noise] = (
        _NOISE_PART * whole.min(axis=1, keepdims=True) if noise is None else noise
    )
    points[:, places.process] = np.maximum(whole - points[:, places.noise], _NOISE_PART * whole)
    return np.clip(points, *likelihood.bounds)


def own_starts(likelihood: Likelihood, windows: Regression, count: int) -> Floats:
    """Return up to `count` points (starts, parameters), from windows in standard units."""
    modes, size = likelihood.spec.modes, len(windows.y)
    if windows.known is not None:
        return from_labels(likelihood, windows, windows.known[None])
    if modes == 1:
        return from_labels(likelihood, windows, np.zeros((1, size), dtype=np.int64))
    chosen = _rules(windows)
    # Rest and activity last, and so do levels; single zeros do not.
    if likelihood.spec.family.has_zeros or likelihood.spec.has_levels:
        chosen.insert(0, (_smoothed(windows.y, _BOUT), 1.0))
    chosen = chosen[:count]
    rules = np.array([values for values, _ in chosen])
    # Rounding keeps tied values together, whatever the units did to their last digits.
    rules = np.round(rules / (np.abs(rules).max(axis=1, keepdims=True) + 1e-300), 9)
    ranks = (np.arange(1, modes) / modes) ** np.array([[power] for _, power in chosen]) * size
    cuts = np.take_along_axis(np.sort(rules, axis=1), ranks.astype(np.int64), axis=1)
    labels = (rules[:, None] > cuts[:, :, None]).sum(axis=1)
    if likelihood.spec.by_state:
        labels = np.vstack([regions(windows, modes, 2 * count), labels[: count // 2]])
    return from_labels(likelihood, windows, labels)


def _inherited(likelihood: Likelihood, windows: Regression, relative: Parameters) -> Floats:
    """Return a model's point. If it lacks process variances, its residuals give them."""
    parameters = likelihood.standard(relative)
    if relative.process is None or not relative.process.any():
        residuals = windows.y - parameters.steady_coefficients @ windows.regressors
        closest, fixed = float((residuals**2).min(axis=0).mean()), likelihood.fixed_noise
        process = max(
            closest - (parameters.noise_variance if fixed is None else fixed), 0.05 * closest
        )
        parameters.process = np.full((likelihood.spec.modes, 1, 1), process)
    return likelihood.point(parameters)


def without_each_mode(smaller: Likelihood, parameters: Parameters) -> Floats:
    """Return points for one mode fewer: these standard parameters, less each mode in turn."""
    points = []
    for kept in ~np.eye(parameters.spec.modes, dtype=bool):
        left = parameters.with_modes(np.flatnonzero(kept))
        assert left.transition is not None
        # Every switch stays possible, since the mode left out may have lain between two others.
        chain = left.transition + 1e-3
        left.transition = chain / chain.sum(axis=1, keepdims=True)
        points.append(smaller.point(left))
    return np.array(points)


def _rules(windows: Regression) -> list[tuple[Floats, float]]:
    """Return quantities whose high and low values may belong to different modes, likeliest first.

    Each comes with a power that bends the even cuts between the modes.
    """
    y, regressors = windows.y, windows.regressors
    residual = y - regress(windows, np.ones((1, len(y))))[0][0] @ regressors
    size, fitted = np.abs(residual), y - residual
    first, *others = [residual * along for along in _disputed(regressors, residual)]
    likeliest = [y, size, first, _smoothed(first), _smoothed(size)]
    uneven = [(residual, _FEW_HIGH), (y, _FEW_LOW)]
    rest = [_smoothed(y), residual, fitted]
    for tilt in others:
        rest += [tilt, _smoothed(tilt), first + tilt, first - tilt]
    return [*((values, 1.0) for values in likeliest), *uneven, *((values, 1.0) for values in rest)]


def _disputed(regressors: Floats, residual: Floats) -> Floats:
    """Return the mixes of regressors along which the residual grows most: modes differ there."""
    if not len(regressors):
        return np.ones((1, len(residual)))
    moments = regressors @ regressors.T / len(residual)
    white = np.linalg.solve(np.linalg.cholesky(moments + 1e-8 * np.eye(len(moments))), regressors)
    _, directions = np.linalg.eigh((white * residual**2) @ white.T)
    return directions.T[::-1][:3] @ white


def _smoothed(values: Floats, length: int = _SMOOTHING) -> Floats:
    half = length // 2
    return np.convolve(values, np.ones(length))[half : half + len(values)]


def regions(windows: Regression, modes: int, count: int) -> Integers:
    """Return labels (starts, windows) that split the state space into regions.

    The first are equal slices along the state's principal axes, and the rest come from k-means with
    seeded draws. The axes of least variance come first: among lags, those are the speed and the
    acceleration.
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
    """Return switching weights that separate the modes, by linear discriminant analysis.

    `members` (modes, windows) is true where a window belongs to a mode.
    """
    counts = members.sum(axis=1) + 1
    centred = drivers - drivers.mean(axis=1, keepdims=True)
    means = members @ centred.T / counts[:, None]
    within = (1 + _SOFTNESS) * centred @ centred.T - (means.T * counts) @ means
    slopes = means @ np.linalg.pinv(within / counts.sum(), 1e-13, hermitian=True)
    middles = means / 2 + drivers.mean(axis=1)
    weights = np.column_stack([np.log(counts) - (slopes * middles).sum(axis=1), slopes])
    return np.tile(weights, (len(members), 1, 1))


def _principal(variables: Floats) -> Floats:
    """Return the whitened principal components, rounded so that ties hold in any units."""
    centred = variables - variables.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    kept = values > 1e-13 * values.max(initial=0)
    if not kept.any():
        return np.zeros((1, centred.shape[1]))
    return np.round((vectors[:, kept] / np.sqrt(values[kept])).T @ centred, 6)


def _k_means(points: Floats, seeds: Integers) -> Integers:
    centres = points[:, seeds].T
    for _ in range(_K_MEANS_ROUNDS):
        labels = ((centres**2).sum(axis=1)[:, None] - 2 * centres @ points).argmin(axis=0)
        members = labels == np.arange(len(seeds))[:, None]
        centres = (members @ points.T + centres) / (members.sum(axis=1)[:, None] + 1)
    return labels


def rearranged(windows: Regression, parameters: Parameters) -> Integers:
    """Return labels (starts, windows) in which one mode gives up its region and takes a new one.

    That is among the windows that the others fit worst, along their borders, or in half of one's
    region. A search by small steps can make none of these moves.
    """
    assert parameters.weights is not None
    logits = parameters.weights[0] @ np.vstack([np.ones(len(windows.y)), windows.drivers])
    residuals = windows.y - parameters.steady_coefficients @ windows.regressors
    modes, starts = len(logits), []
    for moved in range(modes):
        others = np.delete(np.arange(modes), moved)
        labels = others[logits[others].argmax(axis=0)]
        error = np.take_along_axis(residuals, labels[None], axis=0)[0]
        places = [np.abs(error) > np.quantile(np.abs(error), 1 - _NEW_MODE_SHARE)]
        if modes > 2:
            lead = np.diff(np.sort(logits[others], axis=0)[-2:], axis=0)[0]
            places.append(lead < np.quantile(lead, _NEW_MODE_SHARE))
        for own in labels == others[:, None]:
            places.append(own & (error > 0))
        starts += [np.where(place, moved, labels) for place in places]
    return np.array(starts)
