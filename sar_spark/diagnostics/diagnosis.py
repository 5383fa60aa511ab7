"""From findings to diagnoses: a test names what is missing, and a refit shows if it matters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from sar_spark.diagnostics.checks import CHECKS, LARGE_MISFIT, Kind, run_tests
from sar_spark.diagnostics.consequences import Shift, shifts
from sar_spark.diagnostics.of_mean import personal_misfit
from sar_spark.diagnostics.of_noise import holds_outliers
from sar_spark.diagnostics.refits import Change, Comparison, Gain, Refit, Refitter
from sar_spark.diagnostics.remedies import Remedy
from sar_spark.model.families import STUDENT
from sar_spark.model.findings import Finding, Mimicry, Problem
from sar_spark.model.parameters import Parameters
from sar_spark.model.spec import Spec

_CURED = 0.15  # of a finding's promised gain: if no more is left, another change has mended it
_AMPLE = 0.5  # of it, which that change must gain to spare the finding its refit
_CLEARLY_BETTER = 1.2  # times the worth of a simpler remedy
_LEAD = 10.0  # log-likelihood, beyond the price of its parameters, by which a mode proves itself
# A change that gains this much log score makes one of an eighth of its gain a matter for later.
_GROSS, _DWARFED = 0.1, 8
WORTHWHILE = 0.003  # held-out log score for which a change is offered, though nothing moves
_NEARLY_EXACT = 1e-4  # of the standard deviation of y
NARROWER = 0.1  # log score: forecast intervals are then a tenth too wide
_NARROW_INTERVALS = 0.02  # log score of heavy tails, from which 95% intervals cover 90% or less


class Basis(Enum):
    """What a diagnosis rests on."""

    NOTHING_SEEN = auto()  # the test did not reject
    UNTESTED = auto()  # the forecasts are exact, or too few
    TEST = auto()  # it rejected, and nothing was refitted
    POOLING = auto()  # it rejected, but the population has what the model of all lacks
    REFITS = auto()  # of the remedies
    LIKELIHOOD = auto()  # the same spec was refitted by it
    ESTIMATOR = auto()  # the fit itself saw the problem


@dataclass(frozen=True)
class Diagnosis:
    """What came of one check."""

    finding: Finding
    attempt: Comparison | None = None  # the best that gains on the fitted windows
    moved: list[Shift] = field(default_factory=list)  # the shifts that matter
    passed: bool = True
    mended_by: Problem | None = None  # with that one's attempt; or with none, if it comes first
    is_spurious: bool = False  # a mode only holds what the attempt explains
    narrows: bool = False  # the problem makes the 95% intervals too narrow
    basis: Basis = Basis.REFITS
    tried: Sequence[Remedy] = ()  # of an estimator's finding, up to the one that helps
    by_likelihood: Gain | None = None  # where that method is the remedy, and helps

    @property
    def gain(self) -> float:
        return self.attempt.fitted.log_score if self.attempt else 0.0

    @property
    def worth(self) -> float:
        return self.attempt.worth if self.attempt else 0.0

    @property
    def helps(self) -> bool:
        attempt = self.attempt
        if not (attempt and (attempt.helps or (self.is_spurious and attempt.does_as_well))):
            return False
        # Spikes pull a Gaussian fit, and make its squared errors a poor judge.
        is_of_spikes = attempt.refit.spec.family.is_mixture > attempt.plain.spec.family.is_mixture
        return is_of_spikes or not attempt.refit.lead_over(attempt.plain).is_worse

    @property
    def is_brittle(self) -> bool:
        """Whether the errors are next to none, so that any new event undoes a sharper model."""
        if self.attempt is None or self.attempt.added < 0:
            return False
        plain = self.attempt.plain.residuals
        return bool(plain.forecasts.error.std() < _NEARLY_EXACT * plain.y.std())

    @property
    def is_offered(self) -> bool:
        """Whether its attempt is a change of options that helps."""
        if self.attempt is None or not self.helps or self.is_brittle:
            return False
        if self.attempt.change.probe or self.mended_by:
            return not self.passed and self.attempt.change.probe is not Problem.TREND
        return not self.passed or self.attempt.held_out.log_score >= WORTHWHILE


@dataclass(frozen=True, eq=False)
class Diagnoser:
    """Tries the remedies of a model's findings, and settles which of them to report."""

    refitter: Refitter
    reported: Parameters
    plain: Refit  # the reported model, refitted on the validation sample
    given: Problem | None = None  # a probe that `plain` has

    @property
    def spec(self) -> Spec:
        """The spec that changes start from. Only the likelihood can try them with no other pass."""
        return self.reported.spec.by_likelihood()

    def attempt(self, change: Change) -> Comparison | None:
        return self.refitter.compare(change, self.plain, self.given)

    def changes(self, finding: Finding, remedy: Remedy) -> list[Change]:
        return remedy.changes(self.spec, finding, self.refitter.sample)

    def _with_heavy_tails(self, modes: int) -> Comparison | None:
        return self.attempt(Change(replace(self.spec.with_modes(modes), family=STUDENT)))

    def diagnoses(self, findings: Mapping[Problem, Finding]) -> dict[Problem, Diagnosis]:
        """Diagnose each finding. Of a fault with many, only the best remedy is reported."""
        found: dict[Problem, Diagnosis] = {}
        for finding in sorted(findings.values(), key=_urgency):
            found[finding.problem] = self._covered(finding, found) or self._own(finding)
        for problem, own in found.items():
            found[problem] = self._outdone(own, found.values()) or own
        unreal, more = found.get(Problem.REAL_MODES), found.get(Problem.MORE_MODES)
        if more and unreal and not (unreal.mended_by or more.mended_by):
            found[Problem.MORE_MODES] = Diagnosis(more.finding, mended_by=Problem.REAL_MODES)
        return found

    def _covered(self, finding: Finding, earlier: Mapping[Problem, Diagnosis]) -> Diagnosis | None:
        """Put a finding down to a check that has failed already, which spares its refit."""
        # Heavy tails would hide a rare mode, so that is tried in any case.
        hiding = Problem.TAILS if finding.problem is Problem.MORE_MODES else None
        failed = [d for problem, d in earlier.items() if problem is not hiding and not d.passed]
        # Spikes that a mode holds promise nothing, though they may have cost the model a mode.
        is_held = finding.problem is Problem.TAILS and Problem.ZEROS not in earlier
        promise = _GROSS if is_held and holds_outliers(self.plain.residuals) else finding.gain
        # A change that gains far less than a finding promises can only have blinded its test.
        least = 0.0 if _is(finding.problem, Kind.OUTRIGHT) else _AMPLE * finding.gain
        ample = [other for other in failed if other.gain >= least]
        if known := self._explained(finding, ample) or _waiting(finding, promise, failed):
            return known
        switching = earlier.get(Problem.SWITCHING)  # which has tried regions too
        if finding.problem is Problem.CURVE and switching and switching.is_offered:
            return Diagnosis(finding, mended_by=Problem.SWITCHING)
        return None

    def _outdone(self, own: Diagnosis, others: Iterable[Diagnosis]) -> Diagnosis | None:
        """Put a finding down to a change that gains more, and mends this too."""
        problem, is_open = own.finding.problem, own.attempt is not None or not own.passed
        if not is_open or own.mended_by or own.is_spurious or _is(problem, Kind.OUTRIGHT):
            return None
        if problem is Problem.TAILS and holds_outliers(self.plain.residuals):
            # One mode more would only make up for the one that the spikes have taken.
            others = [d for d in others if d.finding.problem is not Problem.MORE_MODES]
        if _is(problem, Kind.VAGUE):
            better = [other for other in others if other.worth > own.worth]
        else:
            better = [d for d in others if d.worth > _CLEARLY_BETTER * own.worth and not d.passed]
        return self._explained(own.finding, better) or _waiting(own.finding, own.gain, better)

    def _explained(self, finding: Finding, others: Iterable[Diagnosis]) -> Diagnosis | None:
        """Put a finding down to a change that helps another, if it goes with that change."""
        problem = finding.problem
        for other in sorted(others, key=lambda other: -other.worth):
            attempt = other.attempt
            if not (attempt and other.helps) or other.mended_by:
                continue
            left = run_tests(attempt.refit.residuals, self.refitter.sample, [problem]).get(problem)
            if not left or (not _is(problem, Kind.OUTRIGHT) and left.gain < _CURED * finding.gain):
                passed = not _is(problem, Kind.OUTRIGHT) or problem is Problem.REAL_MODES
                return Diagnosis(finding, attempt, [], passed, other.finding.problem)
        return None

    def _own(self, finding: Finding) -> Diagnosis:
        """Diagnose a finding by its own remedies."""
        problem, spec = finding.problem, self.reported.spec
        if problem is Problem.REAL_MODES:
            return self._unreal(finding)
        if _is(problem, Kind.OUTRIGHT):
            return Diagnosis(finding, passed=False)
        if problem is Problem.TAILS and holds_outliers(self.plain.residuals):
            fewer = self._with_heavy_tails(spec.modes - 1)
        else:
            fewer = None
        remedies = CHECKS[problem].remedies_for(spec)
        best = self._best(c for remedy in remedies for c in self.changes(finding, remedy))
        if fewer and fewer.does_as_well and not (best and best.worth > fewer.worth + _LEAD):
            return Diagnosis(finding, fewer, self._shifts(fewer), False, is_spurious=True)
        if best is None:
            is_large = _is(problem, Kind.BIASING) and finding.gain >= LARGE_MISFIT
            return Diagnosis(finding, passed=not is_large)
        if problem is Problem.MORE_MODES and spec.pooled:
            personal = personal_misfit(self.plain.residuals, self.refitter.sample)
            if _CLEARLY_BETTER * personal.gain > best.fitted.total:
                return Diagnosis(finding, mended_by=Problem.PEOPLE)
        is_large = _is(problem, Kind.BIASING) and best.fitted.log_score >= _GROSS
        if not (best.helps or is_large) and best.held_out.log_score < best.held_out.stderr:
            return Diagnosis(finding)
        moved, narrows = self._shifts(best), problem is Problem.TAILS and self._are_narrow(best)
        is_sharper = best.helps and best.held_out.log_score >= NARROWER
        # No coefficient shows what a driver does as a whole.
        cuts_effect = problem is Problem.MEMORY and finding.details[2] and best.helps
        matters = moved or narrows or is_sharper or cuts_effect
        return Diagnosis(finding, best, moved, not matters, narrows=narrows)

    def _unreal(self, finding: Finding) -> Diagnosis:
        attempt = self._with_heavy_tails(1) if finding.details[0] is Mimicry.SHAPE else None
        return Diagnosis(finding, attempt, [], False, is_spurious=True)

    def _best(self, changes: Iterable[Change]) -> Comparison | None:
        """Return the simplest that no other clearly beats; of those that help, if any does."""
        paying = [a for a in map(self.attempt, changes) if a and a.pays]
        top = max((attempt.worth for attempt in paying), default=0.0)
        ranked = sorted(
            paying, key=lambda a: 0 if _CLEARLY_BETTER * a.worth >= top else top - a.worth
        )
        return next((attempt for attempt in ranked if attempt.helps), ranked[0] if ranked else None)

    def _shifts(self, attempt: Comparison) -> list[Shift]:
        plain, mended = ((refit.estimate, refit.residuals) for refit in (self.plain, attempt.refit))
        return shifts(self.reported, plain, mended)

    def _are_narrow(self, student: Comparison) -> bool:
        """Whether outliers put windows in the wrong mode, which no standard error allows for."""
        if self.reported.spec.method != "likelihood" or not self.spec.has_hidden_modes:
            return False
        return student.helps and student.fitted.log_score >= _NARROW_INTERVALS


def _waiting(finding: Finding, gain: float, others: Iterable[Diagnosis]) -> Diagnosis | None:
    """Defer a slight finding, which cannot be judged beside a gross one."""
    if _is(finding.problem, Kind.OUTRIGHT):
        return None
    for other in others:
        is_gross = other.gain >= max(_GROSS, _DWARFED * gain) and not other.passed
        if is_gross and other.is_offered and not other.mended_by:
            return Diagnosis(finding, mended_by=other.finding.problem)
    return None


def _urgency(finding: Finding) -> tuple[int, float]:
    return CHECKS[finding.problem].turn, -finding.gain


def _is(problem: Problem, kind: Kind) -> bool:
    return CHECKS[problem].kind is kind
