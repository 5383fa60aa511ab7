"""The quick search: race the starts by EM, on few windows and as if y carried no noise."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.likelihood.optimising.em import climb, has_closed_steps
from sar_spark.likelihood.optimising.optimiser import distinct
from sar_spark.likelihood.optimising.starts import own_starts, with_noise
from sar_spark.likelihood.regression import regression_of
from sar_spark.model.arrays import Floats
from sar_spark.model.spans import Spans, scattered
from sar_spark.model.spec import Noise

_WINDOWS_PER_MODE, _WINDOWS_PER_PARAMETER = 1024, 50
_LASTING = 0.1  # odds of leaving a mode at the start: EM is slow to make modes last, but not brief
_AGREEING = 3  # starts
_SAME = 1.0  # log-likelihood within which two starts have found one maximum
_CLOSE = 0.01  # log score by which a maximum may trail, and still win on more windows
_FINALISTS = 3


class Leaders(NamedTuple):
    points: Floats  # the best few maxima, as starts for the true likelihood
    are_agreed: bool  # several starts found the first


def leaders(likelihood: Likelihood, spans: Spans, given: Floats, count: int) -> Leaders:
    """`count` starts of its own join those that are given. There are none where EM cannot serve."""
    if not has_closed_steps(likelihood):
        return Leaders(given[:0], False)
    exact = replace(likelihood, spec=replace(likelihood.spec, noise=Noise(variance=0.0)))
    blocks, spec = exact.blocks, exact.spec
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
        points, values = climb(exact, exact.filter(few), points)
        are_agreed = np.count_nonzero(values >= values.max() - _SAME) >= _AGREEING
        kept = distinct(values, _SAME)
        points = points[kept[values[kept] >= values[kept[0]] - _CLOSE * few.windows][:_FINALISTS]]
        if are_agreed or few.windows == spans.windows:
            break
    return Leaders(with_noise(likelihood, points), bool(are_agreed))


def _each_mode_anew(likelihood: Likelihood, point: Floats, start: Floats) -> Floats:
    """Each mode in turn becomes a vague one, which takes the windows that the others fit worst.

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
