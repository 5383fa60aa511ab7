"""Where changes to a run's options are tried: each is fitted on the bench, and scored held out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sar_spark.diagnostics.checks import symptoms_of
from sar_spark.diagnostics.refits import Gain, Specification, Trial, gain_over, tried
from sar_spark.diagnostics.residuals import Residuals
from sar_spark.diagnostics.validation import Bench
from sar_spark.errors import InputError
from sar_spark.model.symptoms import Ailment, Symptom
from sar_spark.options.definition import Options
from sar_spark.series.clock import DAY
from sar_spark.series.preparation import Preparation

_PRICE, _ENTRY = 2.0, 4.0  # log-likelihood that each added parameter must gain, and any addition
_WORSE_RMSE = 1.01  # a change that forecasts this much worse does not help, whatever its density
_FAR_BETTER_RMSE = 0.85
_MARGIN = 2.0  # log-likelihood that a smaller model may lose, beside a standard error


class Remedy(NamedTuple):
    changes: Mapping[str, Any]  # options, and their new values
    probe: Ailment | None = None  # regressors that stand in for what no option gives the model
    afresh: bool = True  # the change may bring other modes to light, so it needs starts of its own


@dataclass(frozen=True, eq=False)
class Attempt:
    remedy: Remedy
    options: Options
    trial: Trial
    plain: Trial

    @property
    def added(self) -> int:
        return self.trial.likelihood.free_parameters - self.plain.likelihood.free_parameters

    @cached_property
    def fitted(self) -> Gain:
        return gain_over(self.trial.bench, self.trial.fitted, self.plain.fitted)

    @cached_property
    def held_out(self) -> Gain:
        return gain_over(self.trial.bench, self.trial.held_out, self.plain.held_out)

    @property
    def worth(self) -> float:
        """The gain on the fitted windows, less the price of the parameters."""
        return self.fitted.total - _PRICE * self.added

    @property
    def pays(self) -> bool:
        return self.worth > _ENTRY and self.trial.degenerate_modes <= self.plain.degenerate_modes

    @cached_property
    def helps(self) -> bool:
        if not self.pays:
            return False
        gain = self.held_out
        if gain.rmse_ratio < _FAR_BETTER_RMSE:  # a few odd windows may then hide the density's gain
            return gain.log_score > -gain.stderr
        is_clear = gain.log_score > min(2 * gain.stderr, 0.5 * self.fitted.log_score)
        return is_clear and gain.log_score > 0 and gain.rmse_ratio < _WORSE_RMSE

    @cached_property
    def does_as_well(self) -> bool:
        """Of a smaller model."""
        if self.worth < -_ENTRY:
            return False
        gain = self.held_out
        is_close = gain.total + gain.stderr * gain.windows + _MARGIN > 0
        return bool(gain.windows) and is_close and gain.rmse_ratio < _WORSE_RMSE


@dataclass
class Workshop:
    bench: Bench
    preparation: Preparation
    names: Sequence[str]  # of y and the measured columns
    lowest: float  # of y, in all the data
    specify: Callable[[Options], Specification]  # raises InputError for what cannot be fitted
    allows: Callable[[Specification], bool] = lambda _: True
    refits: int = 0
    _trials: dict[Any, Trial | None] = field(default_factory=dict)

    def symptoms(
        self, left: Residuals, options: Options, wanted: Iterable[Ailment]
    ) -> dict[Ailment, Symptom]:
        sampling = self.preparation.sampling
        periods = [sampling.ticks(period, "--cycle") for period, _ in options.cycles]
        if sampling.tick_seconds is not None:
            day = round(DAY / 10**9 / sampling.tick_seconds)
            periods += [day, 7 * day]
        return symptoms_of(left, self.bench, list(dict.fromkeys(periods)), wanted)

    def attempt(
        self, options: Options, plain: Trial, remedy: Remedy, given: Ailment | None = None
    ) -> Attempt | None:
        """None if the change cannot be made. `given` is a probe that the plain model has too."""
        try:
            changed = options.changed(remedy.changes)
            specification = self.specify(changed)
        except InputError:
            return None
        if not self.allows(specification):
            return None
        probes = tuple(dict.fromkeys(filter(None, (given, remedy.probe))))
        key = specification.structure, specification.settings, changed.cycle, probes
        for probe in probes:
            terms = self.bench.levels if probe is Ailment.PEOPLE else self.bench.drift
            specification = specification.with_terms(terms)
        if key not in self._trials:
            self._trials[key] = self._fit(specification, plain, remedy.afresh)
        trial = self._trials[key]
        return Attempt(remedy, changed, trial, plain) if trial else None

    def _fit(self, specification: Specification, plain: Trial, afresh: bool) -> Trial | None:
        self.refits += 1
        try:
            return tried(specification, plain, afresh)
        except (InputError, np.linalg.LinAlgError):  # too few windows, or terms that are collinear
            return None

    def forget(self) -> None:
        self._trials.clear()
