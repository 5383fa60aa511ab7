"""A path from one refit to better ones: forward by the checks' remedies, and then back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sar_spark.diagnostics.checks import CHECKS, Kind, run_tests, testable
from sar_spark.diagnostics.horizons import FAR
from sar_spark.diagnostics.of_mean import personal_misfit
from sar_spark.diagnostics.refits import GROSS, Change, Comparison, Gain, Refit, Refitter, work_of
from sar_spark.diagnostics.retreats import RETREATS
from sar_spark.diagnostics.validation import with_levels
from sar_spark.model.design import OUTPUT
from sar_spark.model.findings import Finding, Problem, warning
from sar_spark.model.spec import Spec

MOST_STEPS = 8
# Modes and drivers can stand in for these terms, and then give wrong gains. So they come first.
_PLAIN_TERMS = Problem.INTERCEPT, Problem.INPUT_LAGS, Problem.MEMORY, Problem.ZEROS, Problem.FORM
_NOT_OF_MACHINES = Problem.MEMORY, Problem.CYCLE, Problem.TAILS
_OF_MODES = Problem.MORE_MODES, Problem.CURVE
_PREFERENCE = 3.0
_SLIGHT = (
    0.02  # a held-out gain that is taken only for an effect's sake, or if no test then rejects
)
_FOR_SPIKES = 0.02  # the log of a ratio of RMSEs
AHEAD = 5.0  # the weight of the log of the RMSE several steps ahead, against the log score
_NO_GAIN = Gain(0.0, 0.0, 1.0, 0)


class Step(NamedTuple):
    """A change that a search has taken."""

    reason: Problem | str  # whose remedy it is, or else "start" or "simpler"
    refit: Refit
    gain: Gain = _NO_GAIN  # held out


Listener = Callable[[Step | None, Step], None]  # of the step before, if any, and a new one


@dataclass
class Search:
    """Stands at its last step, and takes none that forecasts worse several steps ahead."""

    refitter: Refitter
    steps: list[Step]
    horizons: tuple[int, ...]
    yardstick: Refit | None  # which no step may fall behind either
    budget: float  # of the refitter's work, after which no step forward is begun
    on_step: Listener
    _merits: dict[Problem, float] = field(default_factory=dict)  # as they were last measured
    _findings: dict[Refit, dict[Problem, Finding]] = field(default_factory=dict)

    @property
    def refit(self) -> Refit:
        return self.steps[-1].refit

    @property
    def findings(self) -> dict[Problem, Finding]:
        return self._findings_of(self.refit)

    def _findings_of(self, refit: Refit) -> dict[Problem, Finding]:
        if refit not in self._findings:
            sample = refit.sample.on_scale(refit.spec.transform)
            wanted = testable(refit.spec, sample) if refit.residuals.can_be_tested else ()
            self._findings[refit] = run_tests(refit.residuals, sample, wanted)
        return self._findings[refit]

    def advance(self, with_modes: bool = True) -> Search:
        """Follow the remedies. Without modes, it tries none until the family changes."""
        self._merits = {} if with_modes else dict.fromkeys(_OF_MODES, 0.0)
        for _ in range(MOST_STEPS):
            if (step := self._forward()) is None:
                break
            self._take(step)
        return self

    def simplify(self) -> Search:
        """Take back what is not needed."""
        for retreat in RETREATS:
            while step := self._back(retreat(self.refit)):
                self._take(step)
        return self

    def _take(self, step: Step) -> None:
        old, new = self.refit.spec, step.refit.spec
        if (old.modes, old.family, old.form) != (new.modes, new.family, new.form):
            self._merits = {problem: merit for problem, merit in self._merits.items() if merit}
        if self.yardstick and step.reason is Problem.TAILS and self._falls_behind(step.refit):
            self.yardstick = None
        self.on_step(self.steps[-1], step)
        self.steps.append(step)

    def _forward(self) -> Step | None:
        """Take the best remedy. One is refitted only while it may still beat the best so far."""
        best, highest = None, 0.0
        # A second mode is tried whatever the test says, since heavy tails can hide it from that.
        hidden = (
            {Problem.MORE_MODES: warning(Problem.MORE_MODES)} if self.refit.spec.modes == 1 else {}
        )
        findings = list(filter(self._is_open, (hidden | self.findings).values()))
        for finding in sorted(findings, key=self._hope, reverse=True):
            if self._hope(finding) <= highest or self.refitter.work >= self.budget:
                break
            offers = [(self._merit(finding, a), a) for a in self._attempts(finding)]
            merit, attempt = _simplest(offers)
            self._merits[finding.problem] = merit
            if attempt and merit > highest:
                best, highest = Step(finding.problem, attempt.refit, attempt.held_out), merit
        if best:
            del self._merits[best.reason]  # type: ignore[arg-type]
        return best

    def _is_open(self, finding: Finding) -> bool:
        problem, spec = finding.problem, self.refit.spec
        if problem is Problem.MORE_MODES and Problem.REAL_MODES in self.findings:
            return False
        if problem in _NOT_OF_MACHINES and self.horizons == FAR:
            return False
        return problem is not Problem.TREND and not (problem is Problem.PEOPLE and spec.probes)

    def _hope(self, finding: Finding) -> float:
        """Return the merit that a remedy may have. A vague test's promise says little of it."""
        problem = finding.problem
        if problem in self._merits:
            return self._merits[problem]
        if CHECKS[problem].kind is Kind.VAGUE or problem is Problem.FORM:
            return math.inf
        return _ranked(problem, 2 * finding.gain, 1.0) + 1e-9

    def _attempts(self, finding: Finding) -> Iterator[Comparison]:
        spec, seen = self.refit.spec, [step.refit.spec for step in self.steps]
        for remedy in CHECKS[finding.problem].remedies_for(spec):
            for change in remedy.changes(spec, finding, self.refitter.sample):
                if change.probe:
                    change = Change(with_levels(change.spec), None, change.afresh)
                if change.spec not in seen and (found := self.refitter.compare(change, self.refit)):
                    yield found
                    if finding.problem is Problem.SWITCHING and found.fitted.log_score < _SLIGHT:
                        return  # regions are dear, and gain little where a driver does

    def _merit(self, finding: Finding, attempt: Comparison) -> float:
        """Return the held-out gain, less a part for the work that it adds to every later fit."""
        if not attempt.pays:
            return 0.0
        problem = finding.problem
        lead = attempt.refit.lead_over(self.refit, self.horizons)
        helps = attempt.is_sharper and self.horizons != FAR  # a machine is judged by its free runs
        # Spikes pull a Gaussian fit, and make its squared errors a poor judge.
        is_behind = (
            lead.sure < -_FOR_SPIKES
            if problem is Problem.TAILS
            else self._falls_behind(attempt.refit)
        )
        if not (helps or lead.is_better) or is_behind:
            return 0.0
        if problem is not Problem.PEOPLE and self._mimics_people(attempt):
            return 0.0
        # Pooling fits a mode once for each person, so it must gain by itself.
        if problem in _OF_MODES and self.refit.spec.pooled and attempt.held_out.log_score < _SLIGHT:
            return 0.0
        gain = helps * max(attempt.held_out.log_score, 0.0) + AHEAD * max(lead.sure, 0.0)
        if (
            gain < _SLIGHT
            and not _is_of_an_input(finding, self.refit.spec)
            and self._findings_of(attempt.refit)
        ):
            return 0.0
        return _ranked(problem, gain, work_of(attempt.refit.spec) / work_of(self.refit.spec))

    def _mimics_people(self, attempt: Comparison) -> bool:
        """Whether pooling would gain most of what the change does."""
        if not self.refitter.allows(replace(self.refit.spec, pooled=True)):
            return False
        mimicked = personal_gain(self.refit) - personal_gain(attempt.refit)
        return mimicked > max(attempt.fitted.log_score / 2, 0.0)

    def _falls_behind(self, refit: Refit) -> bool:
        others = filter(None, (self.refit, self.yardstick))
        return any(refit.lead_over(other, self.horizons).is_worse for other in others)

    def _loses_ahead(self, refit: Refit) -> bool:
        return refit.lead_over(self.refit, self.horizons).is_any_worse or self._falls_behind(refit)

    def _back(self, specs: Iterator[Spec]) -> Step | None:
        seen = [step.refit.spec for step in self.steps[-2:]]
        for spec in (spec for spec in specs if spec not in seen):
            afresh = spec.modes != self.refit.spec.modes
            found = self.refitter.compare(Change(spec, None, afresh), self.refit)
            if not found:
                continue
            if self.refit.spec.probes and not spec.probes:  # a mean of y itself always gains
                if Problem.PEOPLE in self._findings_of(found.refit) or self.findings:
                    continue
                return Step("simpler", found.refit, found.held_out)
            if not (found.worth > 0 if found.added > 0 else found.does_as_well):
                continue
            # Under a model that passes every test, the next sample's score says all.
            if not (self.findings and self._loses_ahead(found.refit)):
                return Step("simpler", found.refit, found.held_out)
        return None


def personal_gain(refit: Refit) -> float:
    """Return the log score that each subject's own model clearly promises, or else 0."""
    if refit.sample.people < 2 or not refit.residuals.can_be_tested:
        return 0.0
    misfit = personal_misfit(refit.residuals, refit.sample)
    return misfit.rejects * misfit.gain / refit.residuals.windows


def _is_of_an_input(finding: Finding, spec: Spec) -> bool:
    if finding.problem is Problem.SWITCHING:
        return any(column != OUTPUT for column, _ in finding.details)
    if finding.problem is Problem.MEMORY:  # an input's long mean mends an estimated level too
        return bool(finding.details[2] or not spec.probes)
    return finding.problem is Problem.INPUT_LAGS


def _ranked(problem: Problem, gain: float, dearer: float) -> float:
    preference = _PREFERENCE if problem in _PLAIN_TERMS else 1.0
    if gain >= GROSS:  # the largest of such gains comes first, whatever its work
        return float(1 + gain * preference**0.5)
    return float(preference * gain / max(dearer, 1.0) ** 0.75)


def _simplest(offers: list[tuple[float, Comparison]]) -> tuple[float, Comparison | None]:
    """Return the first of a remedy's changes that no other clearly beats."""
    offers = [offer for offer in offers if offer[0] > 0]
    most = max((attempt.worth for _, attempt in offers), default=0.0)
    top = max((merit for merit, _ in offers), default=0.0)
    close = (offer for offer in offers if offer[0] == top or 1.2 * offer[1].worth >= most)
    return next(close, (0.0, None))
