"""Simulates both futures of a question from moments of the data, on the same random numbers."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sar_spark._jit.cores import in_parallel
from sar_spark.effects.question import Question
from sar_spark.effects.uncertainty import Ends, axis_ends
from sar_spark.likelihood.futures import Origins, Sampler, add_to_means, first_states
from sar_spark.likelihood.recorded import RecordedFutures
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.design import OUTPUT
from sar_spark.model.parameters import Parameters
from sar_spark.model.simulator import Draws, State, simulate
from sar_spark.model.transforms import untransform

ORIGINS = 1024
_STEPS = 200_000  # of all the paths of one future
_FEWEST_PATHS, _MOST_PATHS = 2, 16  # for each origin
_LOTS = 16  # of paths. Each also tries one axis of the parameters' errors


@dataclass(frozen=True, eq=False)
class PairedFutures(RecordedFutures):
    """Futures that begin after some windows, in which all but the dose goes on as recorded."""

    transform: str | None

    def effects(
        self, question: Question, horizon: int, effort: float, with_errors: bool
    ) -> tuple[Floats, Floats]:
        """Return the effect (origins, lags), and a root of what the parameters' errors do to it."""
        origins, count = self.origins(horizon + 1), len(self.rows)
        each = int(np.clip(effort * _STEPS / (horizon + 1) / count, _FEWEST_PATHS, _MOST_PATHS))
        each -= each % 2  # for the mirrored draws
        axes = self._axes if with_errors else []
        effects, root = np.zeros((count, horizon + 1)), np.zeros((len(axes), horizon + 1))
        lots = min(_LOTS if with_errors else 2, count)

        def run(lot: int) -> None:
            own = np.arange(lot, count, lots)
            sampler = Sampler(np.random.default_rng([self._seed, lot]), each * len(own))
            difference = self._lot(origins, np.tile(own, each), question, sampler)
            with np.errstate(all="ignore"):  # which holds for one thread only
                paths = difference(self.model)
                effects[own], middle = paths.reshape(each, len(own), -1).mean(0), paths.mean(0)
                for axis in range(lot, len(axes), lots):
                    up, down = (difference(end).mean(axis=0) for end in axes[axis][:2])
                    root[axis] = axes[axis].slope(up, middle, down)

        in_parallel([partial(run, lot) for lot in range(lots)])
        return effects, root

    @cached_property
    def _axes(self) -> list[Ends]:
        return axis_ends(self.model, self.spans._replace(end=self.spans.stop), _LOTS)

    @cached_property
    def _seed(self) -> int:
        """It follows the data but not their units, so that no error of the draws is a bias."""
        return zlib.crc32(np.diff(self.spans.values[OUTPUT, self.rows]) > 0)

    def _lot(
        self, origins: Origins, chosen: Integers, question: Question, sampler: Sampler
    ) -> partial[Floats]:
        """Return the function from a model to the difference (paths, lags) of its two futures."""
        lags, steps = self.model.spec.lags, origins.modes.shape[1]
        numbers = sampler.evenly(), sampler.normal(origins.mean.shape[2])
        start = first_states(origins, lags, chosen, *numbers)
        draws = Draws(*map(np.ascontiguousarray, sampler.draws(self.model, steps, self.transform)))
        futures, recorded = [], origins.timeline[chosen, 1:]
        for values in question.dose, question.against:
            futures.append(columns := recorded.copy())
            for column, value in zip(question.columns, values, strict=True):
                columns[:, column - 1, lags : lags + question.duration] = value
            if self.model.spec.memories:
                add_to_means(self.model.spec, columns, columns - recorded)
        return partial(_difference, start, futures, draws, origins.modes[chosen], self.transform)


def _difference(
    start: State,
    futures: list[Floats],
    draws: Draws,
    given: Integers,
    transform: str | None,
    model: Parameters,
) -> Floats:
    dosed, other = (
        untransform(simulate(model, start, columns, draws, given).y[:, OUTPUT], transform)
        for columns in futures
    )
    return dosed - other
