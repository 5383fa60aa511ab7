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
from sar_spark.likelihood.observations import hides_lags
from sar_spark.model.arrays import Floats, Integers, ranges
from sar_spark.model.design import OUTPUT
from sar_spark.model.parameters import Parameters
from sar_spark.model.simulator import Draws, Paths, State, matrix_root, simulate
from sar_spark.model.spans import Spans
from sar_spark.model.spec import Spec

PATHS = 4000
_STEPS_AT_ONCE = 32
# The exponential of Student's t has no mean, so under a transform it is cut at so many scales.
_WILDEST = 5.0


class Origins(NamedTuple):
    """The filter's belief after each span's last row, and the columns around that row."""

    probability: Floats  # (spans, modes)
    mean: Floats  # (spans, modes, hidden), of the latest x; none where y shows them
    covariance: Floats  # (spans, modes, hidden, hidden)
    timeline: Floats  # (spans, columns, lags + steps), with NaN for what is not known
    usual: tuple[Floats, Floats]  # (spans, columns): the mean and variance of such a value
    modes: Integers  # (spans, steps), negative where not known

    def select(self, chosen: np.ndarray) -> Origins:
        usual = self.usual[0][chosen], self.usual[1][chosen]
        probability, mean, covariance, timeline = (part[chosen] for part in self[:4])
        return Origins(probability, mean, covariance, timeline, usual, self.modes[chosen])


def origins_of(parameters: Parameters, spans: Spans, future: Floats, modes: Integers) -> Origins:
    """Filter the spans. `future` (spans, columns, steps) and `modes` follow their ends.

    Its columns are those after y, but for the memories' means, which are made here.
    """
    spec, (plan, table) = parameters.spec, prepare(parameters, spans)
    last, hidden = spans.stop - 1, plan.design.hidden
    parts = chunks(spans._replace(first=last))
    states = np.concatenate([Filter(part, plan).states(table) for part in parts])
    states = np.broadcast_to(states, (len(last), spec.modes, states.shape[2]))
    probability = states[:, :, 0]
    if spans.known is not None:
        probability = np.eye(spec.modes)[spans.known[last]]
    # With no noise, the last window's lags are exact, whether or not a gap came before.
    kept = hidden if hides_lags(spec, parameters.noise_variance > 0) else 0
    covariance = states[:, :, 1 + hidden :].reshape(*probability.shape, hidden, hidden)

    past = spans.values[:, spans.stop[:, None] + np.arange(-spec.lags, 0)].swapaxes(0, 1)
    ahead = np.concatenate([np.full_like(modes[:, None], np.nan, float), future], axis=1)
    usual = _usual_values(parameters, spans)
    means = _means_ahead(spec, spans, ahead, usual[0])
    ahead = np.concatenate([ahead[:, : spec.measured], means, ahead[:, spec.measured :]], axis=1)
    timeline = np.concatenate([past, ahead], axis=2)
    timeline[np.isinf(timeline)] = np.nan
    belief = probability, states[:, :, 1 : 1 + kept], covariance[:, :, :kept, :kept]
    return Origins(*belief, timeline, usual, modes)


def _means_ahead(spec: Spec, spans: Spans, ahead: Floats, usual: Floats) -> Floats:
    """Return the memories' means at each step. A value that is not known counts as its mean."""
    (count, _, steps), history = ahead.shape, spec.history
    if not (spec.memories and steps):
        return np.zeros((count, len(spec.means), steps))
    past = spans.values[: spec.measured, spans.stop[:, None] + np.arange(-history, 0)]
    values = np.concatenate([past.swapaxes(0, 1), ahead[:, : spec.measured]], axis=2)
    values = np.where(np.isfinite(values), values, usual[:, : spec.measured, None])
    return spec.means_of(values)[..., history:]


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
    """Runs the simulator from origins, with `PATHS` paths for each."""

    def __init__(
        self, parameters: Parameters, origins: Origins, transform: str | None = None
    ) -> None:
        self.parameters, self.origins = with_defaults(parameters), origins
        self.spec, self.transform = parameters.spec, transform

    def paths(self) -> Iterator[tuple[int, slice, Paths]]:
        """Yield an origin's number, some consecutive steps and their paths, until all are done."""
        spec, origins, sampler = self.spec, self.origins, Sampler(np.random.default_rng(0), PATHS)
        uniform = sampler.evenly()
        # For any value that is not known: (PATHS, columns, times), the oldest first.
        unknown = sampler.normal(spec.measured - 1, spec.lags)[..., ::-1]
        lags = sampler.normal(origins.mean.shape[2])
        states = [
            first_states(origins, spec.lags, np.full(PATHS, n), uniform, lags)
            for n in range(len(origins.modes))
        ]
        for first in range(0, origins.modes.shape[1], _STEPS_AT_ONCE):
            steps = slice(first, min(first + _STEPS_AT_ONCE, origins.modes.shape[1]))
            ahead, draws = self._draw(sampler, steps.stop - first)
            kept = min(spec.lags + first, spec.history)
            unknown = np.concatenate([unknown[..., unknown.shape[2] - kept :], ahead], axis=2)
            for n, state in enumerate(states):
                known = self._columns(n, steps, unknown), draws, origins.modes[n, steps]
                paths = simulate(self.parameters, state, *known, None, True, self.transform)
                states[n] = paths.end
                yield n, steps, paths

    def _columns(self, n: int, steps: slice, normal: Floats) -> Floats:
        """Return the timeline's columns after y, with a draw for each value that it lacks."""
        spec, stop = self.spec, steps.stop + self.spec.lags
        read, wanted = normal.shape[1], slice(steps.start - stop, None)
        given = self.origins.timeline[n, 1:, stop - normal.shape[2] : stop]
        if not (is_unknown := np.isnan(given)).any():
            return given[:, wanted]
        mean, variance = (part[n, 1:, None] for part in self.origins.usual)
        columns = np.tile(np.where(is_unknown, mean, given)[:, wanted], (PATHS, 1, 1))
        surprise = np.where(is_unknown[:read], np.sqrt(variance[:read]) * normal, 0.0)
        columns[:, :read] += surprise[..., wanted]
        add_to_means(spec, columns, surprise)
        return columns

    def _draw(self, sampler: Sampler, steps: int) -> tuple[Floats, Draws]:
        """Draw step by step, so that a longer forecast begins as a shorter one does."""
        unknown, draws = np.empty((PATHS, self.spec.measured - 1, steps)), []
        for step in range(steps):
            unknown[..., step] = sampler.normal(unknown.shape[1])
            draws.append(sampler.draws(self.parameters, 1, self.transform))
        return unknown, Draws(*(np.concatenate(part, axis=-1) for part in zip(*draws, strict=True)))


def add_to_means(spec: Spec, columns: Floats, change: Floats) -> None:
    """Move the memories' means as a change of the measured columns does.

    Both are (paths, columns after y, times), and end at the same time.
    """
    for column, own in spec.smoothers.items():
        means = own.of(change[:, column - 1])[..., -columns.shape[2] :]
        columns[:, own.means.start - 1 : own.means.stop - 1] += means


def first_states(
    origins: Origins, lags: int, chosen: Integers, uniform: Floats, normal: Floats
) -> State:
    """Draw the first state of each path from the belief at the origin that is `chosen` for it."""
    mode = (origins.probability[chosen, :-1].cumsum(axis=1) < uniform[:, None]).sum(axis=1)
    y = origins.timeline[chosen, :1, :lags]
    x, hidden = y.copy(), normal.shape[1]
    if hidden:
        distinct, place = np.unique(chosen, return_inverse=True)
        roots = matrix_root(np.nan_to_num(origins.covariance[distinct]))[place, mode]
        newest_first = origins.mean[chosen, mode] + np.einsum("pab,pb->pa", roots, normal)
        x[:, OUTPUT, -hidden:] = newest_first[:, ::-1]
    return State(mode, x, y)


class Sampler(NamedTuple):
    """Draws random numbers for an even number of paths, such that their means vary little."""

    generator: Generator
    paths: int

    def draws(self, parameters: Parameters, steps: int, transform: str | None) -> Draws:
        """Return the draws of a model of one output.

        Spikes are left out: they are faults of the sensor, and have no variance to speak of.
        """
        family, size = parameters.spec.family, (self.paths, 1, steps)
        mode = self.evenly(steps)
        half = family.draw_process(self.generator, self.paths // 2 * steps, parameters.shape)
        if transform and family.is_mixture:
            half = half.clip(-_WILDEST, _WILDEST)
        process = _mirrored(half.reshape(-1, 1, steps))
        zero = self.evenly(1, steps) if family.has_zeros else np.zeros(size)
        return Draws(mode, process, self.normal(1, steps), np.zeros(size), zero)

    def normal(self, *shape: int) -> Floats:
        """Return standard normal draws (paths, *shape)."""
        half = self.generator.standard_normal((*shape, self.paths // 2))
        return _mirrored(np.moveaxis(half, -1, 0))

    def evenly(self, *shape: int) -> Floats:
        """Return uniform draws (paths, *shape), with one path in each equal interval."""
        middles = np.tile((np.arange(self.paths) + 0.5) / self.paths, (*shape, 1))
        return np.moveaxis(self.generator.permuted(middles, axis=-1, out=middles), -1, 0)


def _mirrored(draws: Floats) -> Floats:
    """Append the opposite of each draw, so that a linear step has its exact mean."""
    return np.concatenate([draws, -draws])
