"""Runs the list of checks on one estimate, and gives a diagnosis for each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sar_spark.diagnostics import remedies
from sar_spark.diagnostics.checks import (
    CHECKS,
    SCREENED,
    Kind,
    is_large,
    passes_screen,
    run_tests,
    testable,
)
from sar_spark.diagnostics.consequences import differences
from sar_spark.diagnostics.diagnosis import Basis, Diagnoser, Diagnosis
from sar_spark.diagnostics.refits import Change, Gain, Refit, Refitter, forecasts_of, gain_over
from sar_spark.diagnostics.residuals import PersonalResiduals, Residuals
from sar_spark.model.findings import Finding, Problem, warning
from sar_spark.model.parameters import Parameters
from sar_spark.model.spec import Spec

_SOME_PROCESS_NOISE = 0.03  # of both noises
# Standard errors by which two fits must differ: where there is a cause, and where none is seen.
_WITH_CAUSE, _WITHOUT_CAUSE = 2.0, 4.0
_MOST_TRIED = 3  # remedies of an estimator's finding
_FAR_WORSE = 1.5  # times the RMSE of least squares


@dataclass(frozen=True, eq=False)
class Assessment:
    """All that the checks learn of one model. Each part is found when it is first asked for."""

    refitter: Refitter
    parameters: Parameters
    findings: Sequence[Finding] = ()  # those that its fit has made already
    own: Mapping[int, Parameters] | None = None  # the personal models, which are then tested

    @property
    def spec(self) -> Spec:
        return self.parameters.spec

    def conclusions(self, with_refits: bool = True) -> list[Diagnosis]:
        """Return the diagnoses that make the verdict."""
        return list(map(_passed, SCREENED)) if self.is_cleared else self.diagnoses(with_refits)

    def diagnoses(self, with_refits: bool = True) -> list[Diagnosis]:
        """Return the fit's own findings, and then the tests; those that gain most come first."""
        own = [self._of_estimator(found, with_refits) for found in dict.fromkeys(self.findings)]
        if self._reported.overflows and not self._reported.can_be_tested:
            return [*own, self._of_estimator(warning(Problem.UNTESTABLE), with_refits)]
        if not self._reported.can_be_tested:
            return [*own, Diagnosis(warning(Problem.FORECASTS), basis=Basis.UNTESTED)]
        tests = [self._of_test(problem, with_refits) for problem in self._problems]
        return own + sorted(tests, key=lambda found: 0 if found.mended_by else -found.gain)

    @cached_property
    def is_cleared(self) -> bool:
        """Whether a screen clears a moment estimate, whose tests take four times its own time."""
        if self.findings or self.spec.method == "likelihood" or not self.spec.has_hidden_modes:
            return False
        return passes_screen(self.parameters, self._reported.spans)

    @cached_property
    def rejections(self) -> dict[Problem, Finding]:
        """What the tests find in the estimate as it stands, which takes no refit."""
        if not self._reported.can_be_tested:
            return {}
        return run_tests(self._reported, self.refitter.sample, self._problems)

    @cached_property
    def refit(self) -> Refit | None:
        """The same spec, by the likelihood on the sample. None if that has too few windows."""
        if not self._reported.can_be_tested:
            return None
        return self.refitter.nearest(self.parameters)

    @cached_property
    def gain_by_likelihood(self) -> Gain | None:
        """The gain of that method, if it forecasts better than the one that ran."""
        if self.spec.method == "likelihood" or self.refit is None:
            return None
        sample = self.refitter.sample
        gain = gain_over(sample, self.refit.held_out, forecasts_of(sample, self._reported))
        return gain if gain.log_score > 0 else None

    @cached_property
    def _problems(self) -> list[Problem]:
        return testable(self.spec, self.refitter.sample)

    @cached_property
    def _reported(self) -> Residuals:
        spans = self.refitter.sample.spans_for(self.spec)
        if self.own:
            return PersonalResiduals(self.parameters, spans, self.own)
        return Residuals(self.parameters, spans)

    @cached_property
    def _retested(self) -> dict[Problem, Finding]:
        """An estimate that is not the sample's maximum fails every test, so that one is tested."""
        found, of_estimate = self.rejections, [p for p in self._problems if _is_of_estimate(p)]
        if self.own or not found.keys() & of_estimate or (diagnoser := self._diagnoser) is None:
            return found
        kept = (*of_estimate, Problem.STABILITY, Problem.FORECASTS)
        anew = [problem for problem in self._problems if problem not in kept]
        again = run_tests(diagnoser.plain.residuals, self.refitter.sample, anew)
        return {problem: found[problem] for problem in found if problem in kept} | again

    @cached_property
    def _diagnoser(self) -> Diagnoser | None:
        """Under pooling each subject has a level, so other changes are judged with one."""
        if self.refit is None:
            return None
        common = Diagnoser(self.refitter, self.parameters, self.refit)
        levels = common.attempt(Change(common.spec, Problem.PEOPLE)) if self.own else None
        if levels and levels.pays:
            return replace(common, plain=levels.refit, given=Problem.PEOPLE)
        return common

    @cached_property
    def _refitted(self) -> dict[Problem, Diagnosis]:
        findings = {
            problem: finding
            for problem, finding in self._retested.items()
            if not (_is_of_estimate(problem) or (problem is Problem.PEOPLE and self.spec.pooled))
        }
        return self._diagnoser.diagnoses(findings) if findings and self._diagnoser else {}

    def _of_test(self, problem: Problem, with_refits: bool) -> Diagnosis:
        finding = (self._retested if with_refits else self.rejections).get(problem)
        if finding is None:
            return _passed(problem)
        if problem is Problem.PEOPLE and self.spec.pooled:
            return Diagnosis(finding, basis=Basis.POOLING)
        if with_refits and _is_of_estimate(problem) and self.refit:
            return self._compared(finding, self.refit)
        found = self._refitted.get(problem) if with_refits else None
        found = found or Diagnosis(finding, passed=not is_large(finding), basis=Basis.TEST)
        if problem is Problem.FORECASTS:
            is_fatal = finding.details[0] > _FAR_WORSE * finding.details[1]
        else:
            is_fatal = problem is Problem.REAL_MODES or (found.is_spurious and self.spec.modes == 2)
        return (
            replace(found, finding=finding._replace(severity="unreliable")) if is_fatal else found
        )

    def _compared(self, finding: Finding, refit: Refit) -> Diagnosis:
        """Set the estimate beside its refit. The details say whether process noise is the cause."""
        blocks, own = refit.likelihood.blocks, self.parameters.process
        process, noise = refit.point[blocks.places.process].max(), refit.point[blocks.noise]
        has_cause = self.spec.method != "likelihood" and (own is None or not own.any())
        has_cause = has_cause and bool(process > _SOME_PROCESS_NOISE * (process + noise))
        errors = _WITH_CAUSE if has_cause else _WITHOUT_CAUSE
        if not ((moved := differences(self._reported, refit.estimate, errors)) or has_cause):
            return _passed(finding.problem)
        return Diagnosis(
            finding._replace(details=(has_cause,)),
            moved=moved,
            passed=not moved,
            basis=Basis.LIKELIHOOD,
            by_likelihood=self.gain_by_likelihood,
        )

    def _of_estimator(self, finding: Finding, with_refits: bool) -> Diagnosis:
        """Try the finding's remedies, up to the first that helps."""
        found = Diagnosis(finding, passed=False, basis=Basis.ESTIMATOR)
        open_ways, tried = CHECKS[finding.problem].remedies_for(self.spec), []
        if not with_refits:
            return found
        for remedy in [remedy for remedy in open_ways if remedy.specs][:_MOST_TRIED]:
            changes = remedy.changes(self.spec.by_likelihood(), finding, self.refitter.sample)
            if not changes:  # the data rule it out
                tried.append(remedy)
            elif self._diagnoser and (attempt := self._diagnoser.attempt(changes[0])):
                tried.append(remedy)
                if attempt.does_as_well if attempt.added < 0 else attempt.helps:
                    return replace(found, attempt=attempt, tried=tried)
        names_method = remedies.LIKELIHOOD in open_ways or remedies.PROCESS_NOISE in open_ways
        gain = self.gain_by_likelihood if names_method else None
        return replace(found, tried=tried, by_likelihood=gain)


def _is_of_estimate(problem: Problem) -> bool:
    return CHECKS[problem].kind is Kind.OF_ESTIMATE


def _passed(problem: Problem) -> Diagnosis:
    return Diagnosis(warning(problem), basis=Basis.NOTHING_SEEN)
