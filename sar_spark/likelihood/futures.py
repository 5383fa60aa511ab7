"""Simulated futures of a recording, from the filter's belief after its last row.

The random numbers depend on nothing but the step. So a series' futures do not depend on the series
beside it, and two futures of one series, under different inputs, share all their draws.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sar_spark.likelihood.decode import prepare, with_defaults
from sar_spark.likelihood.filters.filtering import Filter
from sar_spark.likelihood.filters.packing import chunks
from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.model.design import OUTPUT
from sar_spark.model.parameters import Parameters
from sar_spark.model.simulator import Draws, Paths, State, matrix_root, simulate
from sar_spark.model.spans import Spans

PATHS = 4000
_STEPS_AT_ONCE = 32


class Origins(NamedTuple):
    """The filter's belief after each span's last row, and the columns around that row."""

    probability: Floats  # (spans, modes)
    mean: Floats  # (spans, modes, hidden), of the latest x; none where y shows them
    covariance: Floats  # (spans, modes, hidden, hidden)
    timeline: Floats  # (spans, columns, lags + steps), with NaN for what is not known
    usual: tuple[Floats, Floats]  # (spans, columns): the mean and variance of such a value
    modes: Integers  # (spans, steps), negative where not known


def origins_of(parameters: Parameters, spans: Spans, future: Floats, modes: Integers) -> Origins:
    """Filter the spans. `future` (spans, columns after y, steps) and `modes` follow their ends."""
    spec, (plan, table) = parameters.spec, prepare(parameters, spans)
    last, hidden = spans.stop - 1, plan.design.hidden
    parts = chunks(spans._replace(first=last))
    states = np.concatenate([Filter(part, plan).states(table) for part in parts])
    states = np.broadcast_to(states, (len(last), spec.modes, states.shape[2]))
    probability = states[:, :, 0]
    if spans.known is not None:
        probability = np.eye(spec.modes)[spans.known[last]]
    # With no noise, the last window's lags are exact, whether or not a gap came before.
    kept = hidden if parameters.noise_variance > 0 or spec.family.is_mixture else 0
    covariance = states[:, :, 1 + hidden :].reshape(*probability.shape, hidden, hidden)

    past = spans.values[:, spans.stop[:, None] + np.arange(-spec.lags, 0)].swapaxes(0, 1)
    ahead = np.concatenate([np.full_like(modes[:, None], np.nan, float), future], axis=1)
    timeline = np.concatenate([past, ahead], axis=2)
    timeline[np.isinf(timeline)] = np.nan
    belief = probability, states[:, :, 1 : 1 + kept], covariance[:, :, :kept, :kept]
    return Origins(*belief, timeline, _usual_values(parameters, spans), modes)


def _usual_values(parameters: Parameters, spans: Spans) -> tuple[Floats, Floats]:
    """Return each column's mean and variance in the fit or, failing that, in each span."""
    mean, variance = (np.tile(part, (len(spans.first), 1)) for part in parameters.usual_values())
    spec = parameters.spec
    for column in 1 + np.flatnonzero(np.isnan(mean[0, 1:])):
        counts = spans.stop - spans.start - spec.lags
        nearest = spec.design.reach[column, 0]
        past = spans.values[column, ranges(spans.start + spec.lags - nearest, counts)]
        begins, present = np.cumsum(counts) - counts, np.isfinite(past)
        seen = np.add.reduceat(present, begins, dtype=np.int64)
        mean[:, column] = np.add.reduceat(np.where(present, past, 0.0), begins) / seen
        squares = np.where(present, past - mean[:, column].repeat(counts), 0.0) ** 2
        variance[:, column] = np.add.reduceat(squares, begins) / seen
    return mean, variance


class Futures:
    """Runs the simulator from origins, with `PATHS` paths for each.

    Spikes are left out: they are faults of the sensor, and have no variance to speak of.
    """

    def __init__(self, parameters: Parameters, origins: Origins) -> None:
        self.parameters, self.origins = with_defaults(parameters), origins
        self.spec = parameters.spec

    def paths(self) -> Iterator[tuple[int, slice, Paths]]:
        """Yield an origin's number, some consecutive steps and their paths, until all are done."""
        spec, origins, generator = self.spec, self.origins, np.random.default_rng(0)
        uniform, inputs = _evenly(generator), spec.measured - 1
        # For any value that is not known: (PATHS, columns, times), the oldest first.
        unknown = _normal(generator, inputs, spec.lags)[..., ::-1]
        lags = _normal(generator, origins.mean.shape[2])
        states = [self._start(n, uniform, lags) for n in range(len(origins.modes))]
        for first in range(0, origins.modes.shape[1], _STEPS_AT_ONCE):
            steps = slice(first, min(first + _STEPS_AT_ONCE, origins.modes.shape[1]))
            ahead, draws = self._draw(generator, steps.stop - first)
            unknown = np.concatenate([unknown[..., unknown.shape[2] - spec.lags :], ahead], axis=2)
            for n, state in enumerate(states):
                columns, given = self._columns(n, steps, unknown), origins.modes[n, steps]
                paths = simulate(self.parameters, state, columns, draws, given, None, True)
                states[n] = paths.end
                yield n, steps, paths

    def _start(self, n: int, uniform: Floats, normal: Floats) -> State:
        """Draw the first state of each path from the belief at origin n."""
        origins = self.origins
        mode = np.searchsorted(origins.probability[n, :-1].cumsum(), uniform)
        y = np.tile(origins.timeline[n, :1, : self.spec.lags], (PATHS, 1, 1))
        x, hidden = y.copy(), normal.shape[1]
        if hidden:
            roots = matrix_root(np.nan_to_num(origins.covariance[n]))
            newest_first = origins.mean[n, mode] + np.einsum("pab,pb->pa", roots[mode], normal)
            x[:, OUTPUT, -hidden:] = newest_first[:, ::-1]
        return State(mode, x, y)

    def _columns(self, n: int, steps: slice, normal: Floats) -> Floats:
        """Return the timeline's columns after y, with a draw for each value that it lacks."""
        given = self.origins.timeline[n, 1:, steps.start : steps.stop + self.spec.lags]
        if not np.isnan(given).any():
            return given
        columns, read = np.tile(given, (PATHS, 1, 1)), normal.shape[1]
        mean, variance = (part[n, 1 : 1 + read, None] for part in self.origins.usual)
        drawn = mean + np.sqrt(variance) * normal
        columns[:, :read] = np.where(np.isnan(given[:read]), drawn, given[:read])
        return columns

    def _draw(self, generator: Generator, steps: int) -> tuple[Floats, Draws]:
        """Draw step by step, so that a longer forecast begins as a shorter one does."""
        family, shape = self.spec.family, self.parameters.shape
        unknown = np.empty((PATHS, self.spec.measured - 1, steps))
        mode, process, noise, spike, zero = np.zeros((5, PATHS, 1, steps))
        for step in range(steps):
            unknown[..., step] = _normal(generator, unknown.shape[1])
            mode[:, 0, step] = _evenly(generator)
            process[:, 0, step] = _mirrored(family.draw_process(generator, PATHS // 2, shape))
            if family.has_zeros:
                zero[:, 0, step] = _evenly(generator)
            noise[:, 0, step] = _normal(generator)
        return unknown, Draws(mode[:, 0], process, noise, spike, zero)


def _normal(generator: Generator, *shape: int) -> Floats:
    """Return standard normal draws (PATHS, *shape)."""
    return _mirrored(np.moveaxis(generator.standard_normal((*shape, PATHS // 2)), -1, 0))


def _mirrored(draws: Floats) -> Floats:
    """Append the opposite of each draw, so that a linear step has its exact mean."""
    return np.concatenate([draws, -draws])


def _evenly(generator: Generator) -> Floats:
    """Return uniform draws (PATHS,) that are stratified: one falls in each equal interval."""
    return (generator.permutation(PATHS) + 0.5) / PATHS
