"""Carries the parameters' errors over to an effect, by moving them both ways along a few axes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Parameters, block_places

_NEGLIGIBLE = 1e-9  # an eigenvalue of the correlations, whose root would be mostly rounding


def error_axes(parameters: Parameters, blocks: tuple[str, ...], most: int) -> Floats:
    """Return moves (axes, parameters) of some blocks, whose outer products sum to their covariance.

    Beyond `most`, axes are added up with random signs, which keeps that sum on average.
    """
    covariance, places = parameters.covariance, block_places(parameters.spec)
    if covariance is None:
        return np.zeros((0, len(parameters.vector)))
    chosen = np.r_[tuple(places[name] for name in blocks)]
    chosen = chosen[(covariance.diagonal()[chosen] > 0) & (covariance.diagonal()[chosen] < np.inf)]
    size = np.sqrt(covariance.diagonal()[chosen])
    correlation = np.nan_to_num(covariance[np.ix_(chosen, chosen)] / np.outer(size, size))
    values, vectors = np.linalg.eigh(correlation)
    # The symmetric root, since the signs of eigenvectors would turn on rounding.
    root = (vectors * np.sqrt(values * (values > _NEGLIGIBLE))) @ vectors.T * size
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(root))
    moves = np.zeros((min(len(root), most), len(chosen)))
    np.add.at(moves, np.arange(len(root)) % most, root * signs[:, None])
    axes = np.zeros((len(moves), len(covariance)))
    axes[:, chosen] = moves
    return axes


def moved(parameters: Parameters, move: Floats) -> Parameters:
    """Return the parameters after a move, with no variance or probability below 0."""
    model = parameters.with_vector(parameters.vector + move)
    assert model.process is not None and model.transition is not None
    transition = np.maximum(model.transition, 1e-300)
    return replace(
        model,
        noise=model.noise.clip(0),
        process=model.process.clip(0),
        transition=transition / transition.sum(axis=1, keepdims=True),
    )
