"""The quick search: EM from many starts, on few windows and as if y carried no noise.

It serves Gaussian modes with constant transitions. A step costs one run of Hamilton's filter and
needs no curvature, so many starts take it at once. It is quick far from a maximum and slow near
one.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.likelihood.optimising.optimiser import distinct
from sar_spark.likelihood.optimising.starts import own_starts, with_noise
from sar_spark.likelihood.regression import regression_of
from sar_spark.model.arrays import Floats
from sar_spark.model.rounding import Rounding
from sar_spark.model.spans import Spans, scattered
from sar_spark.model.spec import Noise

_RIDGE = 1e-9  # per window, in standard units
_FEWEST_STEPS, _MOST_STEPS = 10, 40
_GROWTH, _LONGEST = 1.3, 4.0  # of a step's length, where EM's own is 1
_SETTLED = 0.05  # a gain of log-likelihood
_HOPE = 20  # steps for which a start may keep its pace
_SWITCHES = 0.1  # added to each count, since a probability of 0 would stay so
_WINDOWS_PER_MODE, _WINDOWS_PER_PARAMETER = 1024, 50
_LASTING = 0.1  # odds of leaving a mode at the start: EM is slow to make modes last, but not brief
_AGREEING = 3  # starts
_SAME = 1.0  # log-likelihood within which two starts have found one maximum
_CLOSE = 0.01  # log score by which a maximum may trail, and still win on more windows
_FINALISTS = 3


def supports_em(likelihood: Likelihood) -> bool:
    """Return whether the modes are hidden and the M step has a closed form."""
    spec = likelihood.spec
    is_plain = spec.family.is_gaussian and not (spec.is_driven or spec.has_levels)
    return is_plain and spec.has_hidden_modes


def run_em(likelihood: Likelihood, rows: Filter, points: Floats) -> tuple[Floats, Floats]:
    """Return where each start ends, and its log-likelihood. Those far behind stop early.

    A start's steps are lengthened for as long as that gains, which halves their number.
    """
    count, first = len(points), likelihood.blocks.first_variance
    trials, points, values = points.copy(), points.copy(), np.full(count, -np.inf)
    length, active = np.ones(count), np.arange(count)
    for taken in range(1, _MOST_STEPS + 1):
        here = trials[active]
        found, ahead = em_step(likelihood, rows, here)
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
    """Return steps that are `length` times as long, on a log scale for the positive parameters."""
    longer = before + length[:, None] * (after - before)
    old, new = (points[:, first_positive:] + 1e-300 for points in (before, after))
    longer[:, first_positive:] = old * np.clip(new / old, 1e-20, 1e20) ** length[:, None]
    return longer


def em_step(likelihood: Likelihood, rows: Filter, points: Floats) -> tuple[Floats, Floats]:
    """Return the log-likelihood at each point, and the points after one step of EM."""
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


class EmMaxima(NamedTuple):
    """What the quick search found."""

    points: Floats  # the best few maxima, as starts for the true likelihood
    are_agreed: bool  # several starts found the first


def search_by_em(likelihood: Likelihood, spans: Spans, given: Floats, count: int) -> EmMaxima:
    """Run EM from the given starts and `count` of its own. Return no points if EM cannot serve."""
    if not supports_em(likelihood):
        return EmMaxima(given[:0], False)
    spec = replace(likelihood.spec, noise=Noise(variance=0.0), rounding=Rounding())
    exact = replace(likelihood, spec=spec)
    blocks = exact.blocks
    windows = max(_WINDOWS_PER_MODE * blocks.modes, _WINDOWS_PER_PARAMETER * blocks.size)
    points = given.copy()
    points[:, blocks.places.process] += points[:, blocks.places.noise]
    for more in 1, 3:
        few = scattered(spans, more * windows, spec.lags)
        own = own_starts(exact, exact.standard_regression(regression_of(few, spec)), count)
        if more > 1:
            own = np.vstack([_each_mode_anew(exact, points[0], own[0]), own])
        odds = own[:, blocks.places.odds]
        odds[:] = np.minimum(odds, _LASTING / (blocks.modes - 1))
        points = np.clip(np.vstack([points, own]), *exact.bounds)
        points, values = run_em(exact, exact.filter(few), points)
        are_agreed = np.count_nonzero(values >= values.max() - _SAME) >= _AGREEING
        kept = distinct(values, _SAME)
        points = points[kept[values[kept] >= values[kept[0]] - _CLOSE * few.windows][:_FINALISTS]]
        if are_agreed or few.windows == spans.windows:
            break
    return EmMaxima(with_noise(likelihood, points), bool(are_agreed))


def _each_mode_anew(likelihood: Likelihood, point: Floats, start: Floats) -> Floats:
    """Return a point for each mode, in which it is vague and takes what the others fit worst.

    If the point has two modes where the data has one, that mends it. If not, they come back to it.
    """
    found, fresh = map(likelihood.blocks.parameters, (point, start))
    assert found.process is not None and fresh.process is not None
    points, widest = [], max(fresh.process.max(), found.process.max())
    for is_moved in np.eye(likelihood.blocks.modes, dtype=bool)[..., None, None]:
        moved = replace(
            found,
            equations=np.where(is_moved, fresh.equations.mean(axis=0), found.equations),
            process=np.where(is_moved, widest, found.process),
            transition=fresh.transition,
        )
        points.append(likelihood.point(moved))
    return np.array(points)
