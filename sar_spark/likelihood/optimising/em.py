"""Steps of EM, for Gaussian modes with constant transitions and no measurement noise.

A step costs one run of Hamilton's filter and needs no curvature, so many starts take it at once.
It is quick far from a maximum and slow near one.
"""

from __future__ import annotations

import numpy as np

from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.model.arrays import Floats

_RIDGE = 1e-9  # per window, in standard units
_FEWEST_STEPS, _MOST_STEPS = 10, 40
_GROWTH, _LONGEST = 1.3, 4.0  # of a step's length, where EM's own is 1
_SETTLED = 0.05  # a gain of log-likelihood
_HOPE = 20  # steps for which a start may keep its pace
_SWITCHES = 0.1  # added to each count, since a chance of 0 would stay so


def has_closed_steps(likelihood: Likelihood) -> bool:
    spec = likelihood.spec
    return spec.family.is_gaussian and spec.has_hidden_modes and not spec.is_driven


def climb(likelihood: Likelihood, rows: Filter, points: Floats) -> tuple[Floats, Floats]:
    """Where each start ends, and its log-likelihood. Those with no hope of the lead stop early.

    A start's steps are lengthened for as long as that gains, which halves their number.
    """
    count, first = len(points), likelihood.blocks.first_variance
    trials, points, values = points.copy(), points.copy(), np.full(count, -np.inf)
    length, active = np.ones(count), np.arange(count)
    for taken in range(1, _MOST_STEPS + 1):
        here = trials[active]
        found, ahead = step(likelihood, rows, here)
        gained, was_plain = found - values[active], length[active] == 1
        is_better = (gained > 0) & np.isfinite(ahead).all(axis=1)
        better = active[is_better]
        points[better], values[better] = ahead[is_better], found[is_better]
        length[active] = np.where(is_better, np.minimum(_GROWTH * length[active], _LONGEST), 1)
        trials[active] = points[active]
        longer = _lengthened(here[is_better], points[better], length[better], first)
        trials[better] = np.clip(longer, *likelihood.bounds)
        is_hopeful = found + _HOPE * gained > values.max() if taken >= _FEWEST_STEPS else True
        active = active[np.where(is_better, (gained > _SETTLED) & is_hopeful, ~was_plain)]
        if not len(active):
            break
    return points, values


def _lengthened(before: Floats, after: Floats, length: Floats, first_positive: int) -> Floats:
    longer = before + length[:, None] * (after - before)
    old, new = (points[:, first_positive:] + 1e-300 for points in (before, after))
    longer[:, first_positive:] = old * np.clip(new / old, 1e-20, 1e20) ** length[:, None]
    return longer


def step(likelihood: Likelihood, rows: Filter, points: Floats) -> tuple[Floats, Floats]:
    """The log-likelihood at each point, and the next points."""
    blocks, places = likelihood.blocks, likelihood.blocks.places
    values, counts, switches, moments = rows.expectations(likelihood.tables(points)[0])
    windows, moved = counts.sum(axis=1, keepdims=True), points.copy()
    inner = moments[..., :-1, :-1] + _RIDGE * windows[0] * np.eye(blocks.width)
    if blocks.sharing is None:
        coefficients = np.linalg.solve(inner, moments[..., :-1, -1:])
        moved[:, places.coefficients] = coefficients.reshape(len(points), -1)
    else:  # each mode has a say by its precision
        basis = blocks.sharing.reshape(blocks.modes, blocks.width, -1)
        weighed = basis.swapaxes(1, 2) / points[:, places.process, None, None]
        left, right = weighed @ inner @ basis, weighed @ moments[..., :-1, -1:]
        free = np.linalg.solve(left.sum(axis=1), right.sum(axis=1))
        coefficients, moved[:, places.coefficients] = basis @ free[:, None], free[..., 0]

    plane = np.concatenate([coefficients, -np.ones((*counts.shape, 1, 1))], axis=2)
    squares = (plane * (moments @ plane)).sum(axis=(2, 3))
    pooled = squares.sum(axis=1, keepdims=True) / windows
    # One window's worth of the pooled residual keeps a tiny mode from looking exact.
    moved[:, places.process] = (
        pooled if blocks.variances == 1 else (squares + pooled) / (counts + 1)
    )
    switches = switches + _SWITCHES
    odds = switches / switches.diagonal(0, 1, 2)[..., None]
    moved[:, places.odds] = odds[:, ~np.eye(blocks.modes, dtype=bool)]
    return values, np.clip(moved, *likelihood.bounds)
