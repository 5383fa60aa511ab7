"""The filters in plain NumPy, for one series: slow, short, and what the fast ones are tested on.

With no hidden lags this is Hamilton's filter, and with one mode it is Kalman's.
"""

from typing import NamedTuple

import numpy as np


class StateSpace(NamedTuple):
    """The model of `layout`, with n hidden lags, and the state before the first row."""

    y: np.ndarray  # (rows,), NaN where it is absent
    a: np.ndarray  # (rows, modes, n)
    offset: np.ndarray  # (rows, modes)
    logits: np.ndarray  # (rows, modes before, modes now)
    process: np.ndarray  # (rows, components, modes)
    noise: np.ndarray  # (rows, components, modes)
    weight: np.ndarray  # (components,)
    probability: np.ndarray  # (modes,)
    mean: np.ndarray  # (modes, n)
    covariance: np.ndarray  # (modes, n, n)
    zero: np.ndarray | None = None  # (rows, modes): the hurdle's probability, where n is 0
    level: np.ndarray | None = None  # (rows, modes), of the mean form
    ends: np.ndarray | None = None  # (rows, 2): those of a rounded y's interval, less y
    rounding: float = 0.0  # the variance that the noise holds of that


def log_densities(model: StateSpace) -> np.ndarray:
    """Return the log density of each y, given those before it.

    Arrays of pairs have the axes (component, mode before, mode now).
    """
    probability, mean, covariance = model.probability, model.mean, model.covariance
    modes, n = mean.shape
    shift, first = np.broadcast_to(np.eye(n), (modes, n, n)), np.eye(n + 1)[0]
    densities = []
    for row, (y, a, offset, logits, process, noise) in enumerate(zip(*model[:6], strict=True)):
        # Predict (x[k], ..., x[k-n]).
        dynamics = np.concatenate([a[:, None], shift], axis=1)
        means = np.einsum("jab,ib->ija", dynamics, mean) + np.outer(offset, first)
        spreads = np.einsum("jab,ibc,jdc->ijad", dynamics, covariance, dynamics)
        spreads = spreads + np.einsum("cj,a,b->cjab", process, first, first)[:, None]
        means, density = means + 0 * spreads[..., 0], np.ones(spreads.shape[:3])
        if not np.isnan(y):  # update with it
            level = 0.0 if model.level is None else model.level[row]
            error, variance = y - level - means[..., 0], spreads[..., 0, 0] + noise[:, None]
            density = np.exp(-0.5 * error**2 / variance) / np.sqrt(2 * np.pi * variance)
            top = error / np.sqrt(variance)
            if model.ends is not None:
                density, top = _of_interval(error, variance, model.ends[row], model.rounding)
            if model.zero is not None:
                density = _with_zeros(density, y, top, model.zero[row])
            gain = spreads[..., 0] / variance[..., None]
            means = means + gain * error[..., None]
            spreads = spreads - gain[..., None] * spreads[..., :1, :]
        means, spreads = means[..., :n], spreads[..., :n, :n]
        # Weigh the pairs.
        transition = np.exp(logits - logits.real.max(axis=1, keepdims=True))
        transition /= transition.sum(axis=1, keepdims=True)
        joint = model.weight[:, None, None] * probability[:, None] * transition * density
        densities.append(joint.sum())
        # Merge those that end in one mode.
        probability, part = joint.sum(axis=(0, 1)) / joint.sum(), joint / joint.sum(axis=(0, 1))
        mean = np.einsum("cij,cija->ja", part, means)
        apart = means - mean
        scatter = spreads + apart[..., :, None] * apart[..., None, :]
        covariance = np.einsum("cij,cijab->jab", part, scatter)
    return np.log(densities)


def _of_interval(
    error: np.ndarray, variance: np.ndarray, ends: np.ndarray, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean density between the ends, and the upper one in standard deviations."""
    from scipy.special import ndtr

    deviation = np.sqrt(variance * (1 - rounding / np.sqrt(variance**2 + rounding**2)))
    low, high = ((error + end) / deviation for end in ends)
    mass = np.where(error.real > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    return mass / (ends[1] - ends[0]), high


def _with_zeros(density: np.ndarray, y: float, z: np.ndarray, excess: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    return (1 - excess) * density if y else excess + (1 - excess) * ndtr(z)


def derivatives(model: StateSpace, name: str, direction: np.ndarray) -> np.ndarray:
    """Return the derivative of each log density, as one of the model's arrays moves in a direction.

    A step along the imaginary axis subtracts nothing, and so is exact to rounding.
    """
    moved = model._replace(**{name: getattr(model, name) + 1e-30j * direction})
    return log_densities(moved).imag / 1e-30
