"""Puts a question to the model and to the data, and settles on one answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sar_spark._jit.cores import in_parallel
from sar_spark.effects.controls import Controls, Extent, controls_of, followed_for
from sar_spark.effects.curves import Curve, bias_beside, mean_of, stretch_length
from sar_spark.effects.direct import direct_curve
from sar_spark.effects.judging import LADDER, differ, end_of, rounded_up
from sar_spark.effects.of_model import ModelEffects
from sar_spark.effects.projection import Projection, ProjectionSums
from sar_spark.effects.question import MAX_HORIZON, Question
from sar_spark.effects.replicas import replica_of
from sar_spark.model.spans import BLOCK

_FIRST_SEARCH, _WIDER = 48, 4  # lags after the dose, and the factor by which the search grows
_WITHOUT_EFFECT = 24  # lags after the dose
_REPLICAS = 4
_FADING = 0.9  # of the peak
_NEGLIGIBLE = 0.02  # standard deviations of y, for a dose of one of the input's or more
_FORETOLD_SHARE, _FORETOLD_Z, _FORETOLD_LEAD = 0.1, 3.0, 0.5


class Answer(NamedTuple):
    """Both estimates of an effect, and how they stand to each other."""

    model: Curve
    direct: Curve | None
    agree: bool | None  # None with no direct estimate
    is_curved: bool  # they differ only as the model's own replicas do
    is_foretold: bool  # the past of y foretells the input, so this need not be its doing


@dataclass(eq=False)
class Inquiry:
    """Answers questions from a model and its sample of the data. They share what sums they can."""

    model: ModelEffects
    extent: Extent
    is_everything: bool  # the direct estimate has all the data
    over_all: Callable[[Projection], ProjectionSums] | None = None  # where the sample is not all
    is_refuted: bool = False  # a check has failed already, so size alone decides
    was_chosen: bool = False  # the model's structure was, on these data
    _controls: Controls | None = None
    _sums: tuple[Projection, ProjectionSums] | None = None  # of the sample
    _replicas: list[Inquiry] = field(default_factory=list)

    def answer(self, question: Question, horizon: int | None = None) -> Answer:
        """Answer up to a horizon, by default that at which the effect has died away."""
        horizon = self.horizon_for(question) if horizon is None else horizon
        with np.errstate(all="ignore"):  # an unstable model may overflow
            model = self.model.curve(question, horizon)
            direct = self._direct(question, horizon, self.over_all)
            if direct is None or direct.horizon < horizon:
                return Answer(model, None, None, False, self._is_foretold(question, model))
            differs = self._differ(question, model, direct)
            agree = not differs or self._is_replicated(question, direct)
            if self.was_chosen and agree and not differs:
                model = model.plus(bias_beside(model, direct))
            if direct.people_differ and not self.model.allows_for_people:
                model = model.plus(direct.excess)
            is_foretold = self._is_foretold(question, model if agree else direct)
        return Answer(model, direct, agree, agree and differs, is_foretold)

    def miss(self, question: Question, horizon: int) -> float:
        """Return the model's distance from the direct estimate, as a share; 0 if they agree."""
        with np.errstate(all="ignore"):
            model, direct = self._rough(question, horizon)
            if direct is None or not self._refutes(question, model, direct):
                return 0.0
            curves = np.array([model.until(direct.horizon).values, direct.values])
            gap = np.linalg.norm(curves[0] - curves[1]) / np.linalg.norm(curves, axis=1).max()
            return float(np.nan_to_num(gap, nan=1.0))

    def horizon_for(self, question: Question) -> int:
        """Look ever further ahead, until the effect has died away."""
        with np.errstate(all="ignore"):
            first = search = self._first_search(question)
            while True:
                model, direct = self._rough(question, search)
                if (end := self._end(question, model, direct)) <= search:
                    return max(end, question.duration)
                if search >= LADDER[-1]:
                    break
                search = min(rounded_up(_WIDER * search), LADDER[-1])
            sizes = np.abs(model.values)
            # No horizon would see the end of an integrator's effect, or of an unstable model's.
            return search if sizes[-1] < _FADING * sizes.max() else first

    def _first_search(self, question: Question) -> int:
        """Return a horizon past the model's lags, and past as much of a memory as it uses."""
        spec = self.model.parameters.spec
        near, far = (
            min(rounded_up(question.duration - 1 + max(_FIRST_SEARCH, n + spec.lags)), MAX_HORIZON)
            for n in (spec.lags, spec.history)
        )
        if far <= _WIDER * near:
            return far
        end = end_of(self.model.curve(question, far, is_rough=True))
        return int(np.clip(end or near, near, far))

    def _rough(self, question: Question, horizon: int) -> tuple[Curve, Curve | None]:
        """Return both estimates on the sample. They share nothing, so each takes a thread."""
        found: list[Any] = [
            partial(self.model.curve, question, horizon, is_rough=True),
            partial(self._direct, question, horizon),
        ]

        def run(place: int) -> None:
            with np.errstate(all="ignore"):  # which holds for one thread only
                found[place] = found[place]()

        in_parallel([partial(run, 1), partial(run, 0)])
        return found[0], found[1]

    def _end(self, question: Question, model: Curve, direct: Curve | None) -> int:
        """Return the later end of the two estimates, or the data's if they refute the model."""
        history = self.model.parameters.spec.history
        usual = rounded_up(question.duration - 1 + max(_WITHOUT_EFFECT, history))
        usual = min(usual, model.horizon)
        if direct is None or direct.horizon < question.duration:
            return end_of(model) or usual
        own = end_of(direct)
        if self._refutes(question, model, direct.until(min(own or usual, direct.horizon))):
            end = own or usual
        else:
            end = max(own or 0, end_of(model) or 0) or usual
            # A refuted tail is followed no further, since that would only add noise to the total.
            if end > direct.horizon >= (own or 0) and self._refutes(question, model, direct):
                end = direct.horizon
        # Short series end it sooner, since nothing would check the model beyond them.
        return end if direct.horizon == model.horizon else min(end, direct.horizon)

    def _refutes(self, question: Question, model: Curve, direct: Curve) -> bool:
        """Whether the direct estimate overrules the model, as far as it reaches."""
        differs = self._differ(question, model.until(direct.horizon), direct)
        return differs and not self._is_replicated(question, direct)

    def _controls_for(self, question: Question) -> Controls | None:
        model, spec = self.model, self.model.parameters.spec
        followed = followed_for(spec, question)
        if self._controls is None or not np.array_equal(self._controls.followed, followed):
            self._sums = None
            self._controls = controls_of(model.spans, followed, spec, model.transform, self.extent)
        return self._controls

    def _direct(
        self,
        question: Question,
        horizon: int,
        over_all: Callable[[Projection], ProjectionSums] | None = None,
    ) -> Curve | None:
        if (controls := self._controls_for(question)) is None or not len(controls.inputs):
            return None
        if over_all:
            sums = (projection := controls.projection(horizon)), over_all(projection)
        else:
            if self._sums is None or self._sums[0].horizon < horizon:
                projection = controls.projection(horizon)
                self._sums = projection, projection.sums(self.model.spans)
            sums = self._sums
        return direct_curve(*sums, question, horizon)

    def _differ(self, question: Question, model: Curve, direct: Curve) -> bool:
        assert self._controls is not None
        spread = dict(zip(self._controls.followed.tolist(), self._controls.spread, strict=True))
        dose = max(abs(change) / spread[column] for column, change in question.changes.items())
        negligible = _NEGLIGIBLE * min(dose, 1.0) * spread[0]
        # Both estimates are of the same people, so only the luck of the sample's blocks counts.
        # The clusters of time hold that, unless the sample is so small that they are shorter.
        holds_luck = self.is_everything or stretch_length(self.extent.windows) == BLOCK
        errors = direct.within if holds_luck or not direct.people_differ else direct.between
        errors = errors._replace(root=errors.root[:0]) if self.is_refuted else errors
        return differ(model.values, direct.values, errors, negligible)

    def _is_replicated(self, question: Question, direct: Curve) -> bool:
        """Whether the direct estimate is what the model's own replicas give."""
        model, curves = self.model, []
        for seed in range(_REPLICAS * (not model.is_linear)):
            if seed == len(self._replicas):
                spans = replica_of(model.spans, model.parameters, model.transform, seed)
                extent = self.extent._replace(windows=spans.windows)
                self._replicas.append(Inquiry(replace(model, spans=spans), extent, True))
            curve = self._replicas[seed]._direct(question, direct.horizon)
            if curve is None or curve.horizon < direct.horizon:
                return False
            curves.append(curve)
            if self._differ(question, expected := mean_of(curves), direct.plus(expected.within)):
                return False
        return bool(curves)

    def _is_foretold(self, question: Question, curve: Curve) -> bool:
        """Whether y's past explains much of the input, or leads it by a fair part of the effect."""
        if (controls := self._controls_for(question)) is None:
            return False
        least = _FORETOLD_LEAD * np.abs(curve.values).max()
        # A prompt that y's past foretells, and that seems to act at once, was set off by y.
        is_at_once = abs(curve.values[0]) > least
        pairs = ((controls.foretelling(c), change) for c, change in question.changes.items())
        return any(
            seen.share > _FORETOLD_SHARE
            or (abs(seen.z) > _FORETOLD_Z and abs(seen.lead * change) > least)
            or (abs(seen.z) > _FORETOLD_Z and seen.is_on_or_off and is_at_once)
            for seen, change in pairs
        )
