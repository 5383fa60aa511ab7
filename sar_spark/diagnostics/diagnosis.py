"""From symptoms to diagnoses: a test names what is missing, and a refit shows if it matters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from sar_spark.diagnostics.checks import LARGE_MISFIT
from sar_spark.diagnostics.consequences import shifts
from sar_spark.diagnostics.of_mean import personal_gain
from sar_spark.diagnostics.of_noise import holds_outliers
from sar_spark.diagnostics.refits import Trial
from sar_spark.diagnostics.remedies import by_likelihood, fewer_modes, remedies_for
from sar_spark.model.parameters import Estimate
from sar_spark.model.symptoms import Ailment, Mimicry, Shift, Symptom
from sar_spark.options.definition import Options
from sar_spark.pipeline.checking.workshop import Attempt, Remedy, Workshop

# Almost any misfit looks like these too, so they are tried after the others.
_VAGUE = Ailment.RESTRICTIONS, Ailment.TAILS, Ailment.TREND, Ailment.CURVE, Ailment.MORE_MODES
# No option is made for these, and they fail as they stand.
OUTRIGHT = Ailment.SATURATION, Ailment.REAL_MODES, Ailment.STABILITY, Ailment.FORECASTS
# A large misfit of these kinds biases the coefficients, even if no refit can show by how much.
_BIASING = Ailment.INTERCEPT, Ailment.INPUT_LAGS, Ailment.OUTPUT_LAGS, Ailment.CYCLE, Ailment.ZEROS
_CURED = 0.15  # of a symptom's promised gain: if no more is left, another change has mended it
_AMPLE = 0.5  # of it, which that change must gain to spare the symptom its refit
_CLEARLY_BETTER = 1.2  # times the worth of a simpler remedy
_LEAD = 10.0  # log-likelihood, beyond the price of its parameters, by which a mode proves itself
_STUDENT = {"family": "student"}
# A change that gains this much log score makes one of an eighth of its gain a matter for later.
_GROSS, _DWARFED = 0.1, 8
WORTHWHILE = 0.003  # held-out log score for which a change is offered, though nothing moves
_NEARLY_EXACT = 1e-4  # of the standard deviation of y
_NARROWER = 0.1  # log score: forecast intervals are then a tenth too wide
_NARROW_INTERVALS = 0.02  # log score of heavy tails, from which 95% intervals cover 90% or less


@dataclass(frozen=True)
class Diagnosis:
    symptom: Symptom
    attempt: Attempt | None = None  # the best that gains on the fitted windows
    moved: list[Shift] = field(default_factory=list)  # the shifts that matter
    passed: bool = True
    mended_by: Ailment | None = None  # with that one's attempt; or with none, if it comes first
    is_spurious: bool = False  # a mode only holds what the attempt explains
    narrows: bool = False  # the ailment makes the 95% intervals too narrow

    @property
    def gain(self) -> float:
        return self.attempt.fitted.log_score if self.attempt else 0.0

    @property
    def worth(self) -> float:
        return self.attempt.worth if self.attempt else 0.0

    @property
    def helps(self) -> bool:
        attempt = self.attempt
        return bool(attempt and (attempt.helps or (self.is_spurious and attempt.does_as_well)))

    @property
    def is_brittle(self) -> bool:
        """The errors are next to none. Any new kind of event would undo a still sharper model."""
        if self.attempt is None or self.attempt.added < 0:
            return False
        plain = self.attempt.plain.residuals
        return bool(plain.forecasts.error.std() < _NEARLY_EXACT * plain.y.std())

    @property
    def is_offered(self) -> bool:
        """Whether its attempt is a change of options that helps."""
        if self.attempt is None or not self.helps or self.is_brittle:
            return False
        if self.attempt.remedy.probe or self.mended_by:
            return not self.passed and self.attempt.remedy.probe is not Ailment.TREND
        return not self.passed or self.attempt.held_out.log_score >= WORTHWHILE


@dataclass(frozen=True, eq=False)
class Examination:
    workshop: Workshop
    options: Options
    reported: Estimate
    plain: Trial  # the reported model, refitted on the bench by the likelihood
    given: Ailment | None = None  # a probe that `plain` has

    def attempt(self, remedy: Remedy) -> Attempt | None:
        """By the likelihood, whatever the run's method: only that needs no other pass."""
        remedy = remedy._replace(changes={**by_likelihood(self.options), **remedy.changes})
        return self.workshop.attempt(self.options, self.plain, remedy, self.given)

    def diagnoses(self, symptoms: Mapping[Ailment, Symptom]) -> dict[Ailment, Diagnosis]:
        """One fault has many symptoms, and only the change that mends it best is reported."""
        found: dict[Ailment, Diagnosis] = {}
        for symptom in sorted(symptoms.values(), key=_urgency):
            found[symptom.ailment] = self._covered(symptom, found) or self._own(symptom)
        for ailment, own in found.items():
            found[ailment] = self._outdone(own, found.values()) or own
        unreal, more = found.get(Ailment.REAL_MODES), found.get(Ailment.MORE_MODES)
        if more and unreal and not (unreal.mended_by or more.mended_by):
            found[Ailment.MORE_MODES] = Diagnosis(more.symptom, mended_by=Ailment.REAL_MODES)
        return found

    def _covered(self, symptom: Symptom, earlier: Mapping[Ailment, Diagnosis]) -> Diagnosis | None:
        """By a check that has failed already, which spares the symptom its own refit."""
        # Heavy tails would hide a rare mode, so that is tried in any case.
        hiding = Ailment.TAILS if symptom.ailment is Ailment.MORE_MODES else None
        failed = [d for ailment, d in earlier.items() if ailment is not hiding and not d.passed]
        # Spikes that a mode holds promise nothing, though they may have cost the model a mode.
        is_held = symptom.ailment is Ailment.TAILS and Ailment.ZEROS not in earlier
        promise = _GROSS if is_held and holds_outliers(self.plain.residuals) else symptom.gain
        # A change that gains far less than a symptom promises can only have blinded its test.
        least = 0.0 if symptom.ailment in OUTRIGHT else _AMPLE * symptom.gain
        ample = [other for other in failed if other.gain >= least]
        if known := self._explained(symptom, ample) or _waiting(symptom, promise, failed):
            return known
        switching = earlier.get(Ailment.SWITCHING)  # which has tried regions too
        if symptom.ailment is Ailment.CURVE and switching and switching.is_offered:
            return Diagnosis(symptom, mended_by=Ailment.SWITCHING)
        return None

    def _outdone(self, own: Diagnosis, others: Iterable[Diagnosis]) -> Diagnosis | None:
        """By a change that gains more, and mends this too."""
        ailment, is_open = own.symptom.ailment, own.attempt is not None or not own.passed
        if not is_open or own.mended_by or own.is_spurious or ailment in OUTRIGHT:
            return None
        if ailment is Ailment.TAILS and holds_outliers(self.plain.residuals):
            # One mode more would only make up for the one that the spikes have taken.
            others = [d for d in others if d.symptom.ailment is not Ailment.MORE_MODES]
        if ailment in _VAGUE:
            better = [other for other in others if other.worth > own.worth]
        else:
            better = [d for d in others if d.worth > _CLEARLY_BETTER * own.worth and not d.passed]
        return self._explained(own.symptom, better) or _waiting(own.symptom, own.gain, better)

    def _explained(self, symptom: Symptom, others: Iterable[Diagnosis]) -> Diagnosis | None:
        """By a change that helps another, if the symptom goes with it."""
        ailment = symptom.ailment
        for other in sorted(others, key=lambda other: -other.worth):
            attempt = other.attempt
            if not (attempt and other.helps) or other.mended_by:
                continue
            left = self.workshop.symptoms(attempt.trial.residuals, attempt.options, [ailment])
            if not left or (ailment not in OUTRIGHT and left[ailment].gain < _CURED * symptom.gain):
                passed = ailment not in OUTRIGHT or ailment is Ailment.REAL_MODES
                return Diagnosis(symptom, attempt, [], passed, other.symptom.ailment)
        return None

    def _own(self, symptom: Symptom) -> Diagnosis:
        ailment, structure = symptom.ailment, self.reported.structure
        if ailment is Ailment.REAL_MODES:
            return self._unreal(symptom)
        if ailment in OUTRIGHT:
            return Diagnosis(symptom, passed=False)
        if ailment is Ailment.TAILS and holds_outliers(self.plain.residuals):
            fewer = self.attempt(Remedy(fewer_modes(structure, structure.modes - 1) | _STUDENT))
        else:
            fewer = None
        best = self._best(remedies_for(symptom, self.options, structure, self.workshop))
        if fewer and fewer.does_as_well and not (best and best.worth > fewer.worth + _LEAD):
            return Diagnosis(symptom, fewer, self._shifts(fewer), False, is_spurious=True)
        if best is None:
            is_large = ailment in _BIASING and symptom.gain >= LARGE_MISFIT
            return Diagnosis(symptom, passed=not is_large)
        if ailment is Ailment.MORE_MODES and self.options.pool:
            personal = personal_gain(self.plain.residuals, self.workshop.bench)
            if _CLEARLY_BETTER * personal > best.fitted.log_score:
                return Diagnosis(symptom, mended_by=Ailment.PEOPLE)
        is_large = ailment in _BIASING and best.fitted.log_score >= _GROSS
        if not (best.helps or is_large) and best.held_out.log_score < best.held_out.stderr:
            return Diagnosis(symptom)
        moved, narrows = self._shifts(best), ailment is Ailment.TAILS and self._are_narrow(best)
        is_sharper = best.helps and best.held_out.log_score >= _NARROWER
        return Diagnosis(
            symptom, best, moved, not (moved or narrows or is_sharper), narrows=narrows
        )

    def _unreal(self, symptom: Symptom) -> Diagnosis:
        remedy = Remedy(fewer_modes(self.reported.structure, 1) | _STUDENT)
        attempt = self.attempt(remedy) if symptom.details[0] is Mimicry.SHAPE else None
        return Diagnosis(symptom, attempt, [], False, is_spurious=True)

    def _best(self, remedies: Iterable[Remedy]) -> Attempt | None:
        """The simplest that no other clearly beats; of those that help, if any does."""
        paying = [a for a in map(self.attempt, remedies) if a and a.pays]
        top = max((attempt.worth for attempt in paying), default=0.0)
        ranked = sorted(
            paying, key=lambda a: 0 if _CLEARLY_BETTER * a.worth >= top else top - a.worth
        )
        return next((attempt for attempt in ranked if attempt.helps), ranked[0] if ranked else None)

    def _shifts(self, attempt: Attempt) -> list[Shift]:
        plain, mended = ((trial.estimate, trial.residuals) for trial in (self.plain, attempt.trial))
        return shifts(self.reported, plain, mended)

    def _are_narrow(self, student: Attempt) -> bool:
        """Outliers put windows in the wrong Gaussian mode, which no standard error allows for."""
        if self.options.estimator != "likelihood" or not self.plain.residuals.has_hidden_modes:
            return False
        return student.helps and student.fitted.log_score >= _NARROW_INTERVALS


def _waiting(symptom: Symptom, gain: float, others: Iterable[Diagnosis]) -> Diagnosis | None:
    """Beside a gross fault, a slight one cannot be judged."""
    if symptom.ailment in OUTRIGHT:
        return None
    for other in others:
        is_gross = other.gain >= max(_GROSS, _DWARFED * gain) and not other.passed
        if is_gross and other.is_offered and not other.mended_by:
            return Diagnosis(symptom, mended_by=other.symptom.ailment)
    return None


def _urgency(symptom: Symptom) -> tuple[int, float]:
    late = (*_VAGUE, *OUTRIGHT)
    return late.index(symptom.ailment) if symptom.ailment in late else -1, -symptom.gain
