"""Carries the parameters' errors over to an effect, by moving them both ways along a few axes."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.decode import score
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Parameters, block_places
from sar_spark.model.spans import Spans

# Standard errors. A switch falls one way or the other, so a smaller move would show only noise.
_REACH = 2.0
_SIMULATED = "equations", "noise", "process", "transition", "weights", "zero_weights"
_BISECTIONS = 10
_LEAST = 1e-8  # eigenvalue of the correlations, below which a root would be mostly rounding


def error_axes(parameters: Parameters, blocks: tuple[str, ...], most: int) -> Floats:
    """Return moves (axes, parameters) of some blocks, whose outer products sum to their covariance.

    Beyond `most`, axes are added up with random signs, which keeps that sum on average.
    """
    covariance, places = parameters.covariance, block_places(parameters.spec)
    if covariance is None:
        return np.zeros((0, len(parameters.vector)))
    chosen = np.r_[tuple(places[name] for name in blocks)]
    chosen = chosen[(covariance.diagonal()[chosen] > 0) & (covariance.diagonal()[chosen] < np.inf)]
    # The vaguest come first, so that their vast errors stay out of the later axes.
    chosen = chosen[np.argsort(-_vagueness(parameters)[chosen], kind="stable")]
    size = np.sqrt(covariance.diagonal()[chosen])
    correlation = np.nan_to_num(covariance[np.ix_(chosen, chosen)] / np.outer(size, size))
    values, vectors = np.linalg.eigh(correlation)
    root = np.linalg.cholesky((vectors * np.maximum(values, _LEAST)) @ vectors.T).T * size
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(root))
    moves = np.zeros((min(len(root), most), len(chosen)))
    np.add.at(moves, np.arange(len(root)) % most, root * signs[:, None])
    axes = np.zeros((len(moves), len(covariance)))
    axes[:, chosen] = moves
    return axes


def _vagueness(parameters: Parameters) -> Floats:
    """Return the octave of each logistic weight's error, in logits. It is 0 below one."""
    errors, places = parameters.standard_errors(), block_places(parameters.spec)
    logits = np.zeros(len(errors.vector))
    for name, spread in ("weights", errors.driver_spread), ("zero_weights", errors.spread):
        if spread and (block := getattr(errors, name)) is not None:
            sizes = np.append(1.0, np.sqrt(spread.covariance.diagonal()))
            logits[places[name]] = (block * sizes).ravel()
    return np.ceil(np.log2(np.maximum(np.nan_to_num(logits), 1.0)))


class Ends(NamedTuple):
    """The models at both ends of an axis."""

    up: Parameters
    down: Parameters
    is_lopsided: bool  # the likelihood ends it, since its standard error means nothing

    def slope(self, up: Floats, middle: Floats, down: Floats) -> Floats:
        """Return what one standard error does to a curve, from the curves at the ends.

        The mean of the two sides holds the paths' noise, and is too large for rare switches. Their
        geometric mean has no noise, and is too small for those. The size lies halfway.
        """
        sides = np.array([up - middle, middle - down]) / _REACH
        if self.is_lopsided:
            return sides[np.square(sides).sum(axis=1).argmax()]
        one, other = sides.cumsum(axis=1)
        geometric = math.sqrt(max(one @ other, 0.0))
        ratio = geometric and 2 * geometric / np.linalg.norm(one + other)
        return sides.mean(axis=0) * (1 + ratio) / 2


def axis_ends(parameters: Parameters, spans: Spans, most: int) -> list[Ends]:
    """Return the ends of the axes of all the parameters that a simulated mean depends on.

    The odds of a switch that never followed a dose have a vast error, though the data bound them
    on one side. Such an axis ends where the likelihood has fallen as it would for any other.
    """
    axes = _REACH * error_axes(parameters, _SIMULATED, most)
    vague = _vagueness(parameters) > 0
    least = score(parameters, spans).log_density - _REACH**2 / 2 if vague.any() else 0.0

    def end(move: Floats) -> Parameters:
        inside, step = 0.0, 1.0
        for _ in range(_BISECTIONS):
            if score(_moved(parameters, (inside + step) * move), spans).log_density >= least:
                inside += step
            if inside == 1:
                break
            step /= 2
        return _moved(parameters, inside * move)

    return [
        Ends(end(axis), end(-axis), True)
        if place < vague.sum()
        else Ends(_moved(parameters, axis), _moved(parameters, -axis), False)
        for place, axis in enumerate(axes)
    ]


def _moved(parameters: Parameters, move: Floats) -> Parameters:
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
