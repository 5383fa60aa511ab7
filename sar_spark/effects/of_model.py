"""The model's effect: the mean difference of two futures, over the data's own moments.

Where y is linear in the input for any run of modes, and those follow a constant matrix, the mean
has a closed form. Any other model is simulated, with both futures on the same random numbers.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sar_spark.effects.curves import Curve, Errors, Stretches, stretch_length, stretches_of
from sar_spark.effects.paired import ORIGINS, PairedFutures
from sar_spark.effects.question import Question
from sar_spark.effects.uncertainty import error_axes
from sar_spark.likelihood.decode import decode, with_defaults
from sar_spark.likelihood.recorded import origins_among
from sar_spark.model.arrays import Floats, Integers
from sar_spark.model.clusters import SubjectScores
from sar_spark.model.design import values_of
from sar_spark.model.parameters import Parameters, block_places
from sar_spark.model.spans import Spans, scattered

_EXACT_AXES, _NUDGE = 64, 1e-3  # standard errors
_STAYS, _MOST_PEOPLE = 4096, 40


@dataclass(frozen=True, eq=False)
class ModelEffects:
    """A model with the moments at which its effects begin."""

    parameters: Parameters
    spans: Spans
    transform: str | None
    allows_for_people: bool = False  # the parameters' errors hold the differences between them
    freedom: float = math.inf  # of those errors
    effort: float = 1.0  # a factor on the simulated paths
    own: Mapping[int, Parameters] = field(default_factory=dict)  # by the keys of `Spans.person`

    @property
    def is_linear(self) -> bool:
        """Whether an effect is in proportion to its dose."""
        spec = self.parameters.spec
        return not (spec.family.has_zeros or spec.is_driven or self.transform)

    def curve(self, question: Question, horizon: int, is_rough: bool = False) -> Curve:
        """Return the effect. A rough one may take fewer paths, and no errors of parameters."""
        spec = self.parameters.spec
        if self.is_linear and not spec.is_known:
            stretches, probabilities = self._modes
            by_mode, slopes = _in_closed_form(self._model, question, horizon)
            sums, root = probabilities @ by_mode, probabilities.sum(axis=0) @ slopes
            root /= stretches.bounds[-1]
        else:
            # Given its modes a linear model is the same on every path.
            effort = self.effort / (8 if is_rough or self.is_linear else 1)
            stretches, futures = self._futures
            by_origin, root = futures.effects(question, horizon, effort, not is_rough)
            sums = np.add.reduceat(by_origin, stretches.bounds[:-1])
        curve = _mean_of(sums, stretches).plus(Errors(root, self.freedom))
        if is_rough or not self._people:
            return curve
        each = [own.curve(question, horizon, is_rough=True).values for own in self._people]
        values = np.average(each, axis=0, weights=[own.spans.windows for own in self._people])
        return replace(curve, values=values) if np.isfinite(values).all() else curve

    @cached_property
    def _people(self) -> list[ModelEffects]:
        """Each person's model at that person's moments. The mean person stands for very many."""
        person = self.spans.person
        if not self.own or person is None or len(keys := np.unique(person)) > _MOST_PEOPLE:
            return []
        effort = self.effort * min(8 / len(keys), 1.0)
        return [
            ModelEffects(
                self.own.get(int(key), self.parameters),
                self.spans.select(person == key),
                self.transform,
                effort=effort,
            )
            for key in keys
        ]

    @cached_property
    def _model(self) -> Parameters:
        return with_defaults(self.parameters)

    @cached_property
    def _own_spans(self) -> Spans:
        return self.spans._replace(values=self.spans.values[: self.parameters.spec.columns])

    @cached_property
    def _modes(self) -> tuple[Stretches, Floats]:
        """The stretches of the windows, and how many of each are in each mode."""
        spans, transition = self._own_spans, self._model.transition
        assert transition is not None
        # The longer the modes last, the more windows it takes to tell their shares.
        if spans.windows * (leaving := 1 - transition.diagonal().max()) > _STAYS:
            spans = scattered(spans, round(_STAYS / leaving), self._model.spec.lags)
        span = np.repeat(np.arange(len(spans.first)), spans.sizes)
        stretches = _stretches(spans, spans.owned_rows(), span)
        if self.parameters.spec.modes == 1:
            return stretches, stretches.sizes[:, None].astype(np.float64)
        probability = decode(self.parameters, spans._replace(end=spans.stop)).probability
        return stretches, np.add.reduceat(probability, stretches.bounds[:-1])

    @cached_property
    def _futures(self) -> tuple[Stretches, PairedFutures]:
        rows, span = origins_among(self.spans, round(ORIGINS * self.effort))
        futures = PairedFutures(self._model, self._own_spans, rows, span, self.transform)
        return _stretches(self.spans, rows, span), futures


def _stretches(spans: Spans, rows: Integers, span: Integers) -> Stretches:
    return stretches_of(spans, rows, span, stretch_length(spans.windows))


def _mean_of(sums: Floats, stretches: Stretches) -> Curve:
    """Return the mean effect from each stretch's sum, with the errors of the choice of moments."""
    count = stretches.bounds[-1]
    mean, errors = sums.sum(axis=0) / count, []
    for keys in stretches.fold, stretches.person:
        clusters = SubjectScores.of(keys, stretches.sizes, sums)
        influence = (clusters.scores - np.outer(clusters.windows, mean)) / count
        errors.append(Errors.of_clusters(influence, clusters.windows / count))
    return Curve(mean, errors[0], errors[1], len(errors[1].root))


def _in_closed_form(model: Parameters, question: Question, horizon: int) -> tuple[Floats, Floats]:
    """Return the effect (modes, lags) by the mode before lag 0, and its slope on each error axis.

    It carries forward the mean of each lag's difference, times the indicator of the mode.
    """
    spec, places = model.spec, block_places(model.spec)
    design, modes = spec.design, spec.modes
    moves = _NUDGE * error_axes(model, ("equations", "transition"), _EXACT_AXES)
    vectors = model.vector + np.vstack([np.zeros(moves.shape[1]), moves, -moves])
    equations = vectors[:, places["equations"]].reshape(-1, modes, spec.width)
    arriving = vectors[:, places["transition"]].reshape(-1, 1, modes, modes).swapaxes(2, 3)
    change = np.zeros((spec.columns, spec.lags + horizon + 1))
    for column, size in question.changes.items():
        change[column, spec.lags : spec.lags + question.duration] = size
    change[spec.means] = spec.means_of(change)
    dosed = values_of(design.regressors[design.varying], change, spec.lags + np.arange(horizon + 1))
    drive, a = equations[..., design.varying] @ dosed, equations[:, None, :, design.own_lags]

    # (models, mode before, mode, 1 + na): the probability, and then the differences of the lags.
    state = np.zeros((len(vectors), modes, modes, 1 + spec.na))
    state[..., 0], curves = np.eye(modes), np.empty((len(vectors), modes, horizon + 1))
    for lag in range(horizon + 1):
        state = arriving @ state
        now = state[..., 0] * drive[:, None, :, lag] + (state[..., 1:] * a).sum(axis=3)
        curves[..., lag] = now.sum(axis=2)
        state[..., 2:], state[..., 1:2] = state[..., 1:-1], now[..., None]
    up, down = np.split(curves[1:], 2)
    return curves[0], (up - down) / (2 * _NUDGE)
