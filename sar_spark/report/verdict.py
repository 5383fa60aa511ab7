"""The verdict: the diagnoses of a model, each with its sentence and the options that it offers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sar_spark.diagnostics import remedies
from sar_spark.diagnostics.assessment import Assessment
from sar_spark.diagnostics.checks import is_large
from sar_spark.diagnostics.diagnosis import Basis, Diagnosis
from sar_spark.model.findings import Finding, Picture, Problem, warning
from sar_spark.model.spec import Spec
from sar_spark.report import advice
from sar_spark.report import diagnoses as words
from sar_spark.report.effects import widest_gap
from sar_spark.results.effects import Effect
from sar_spark.results.model import CheckResult, ModelRecord, Verdict
from sar_spark.results.subjects import VERDICTS

_SHOWN_SHIFTS = 2


class Judgement(NamedTuple):
    """A verdict, with what the report draws of it."""

    verdict: Verdict
    pictures: dict[str, Any]  # for the report, by the name of each failed check


def judge(
    assessment: Assessment,
    wording: words.Wording,
    settings: Mapping[str, Any],
    earlier: Sequence[CheckResult] | None = None,
) -> Judgement:
    """Run the checks and word them.

    `settings` are the run's options, to which untested advice is fitted. `earlier` are last night's
    checks, which stand in for the refits unless a large misfit is new.
    """
    try:
        with np.errstate(all="ignore"):
            standing = None if earlier is None else _standing(assessment, earlier)
            diagnoses = assessment.conclusions(with_refits=standing is None)
            writer = _Writer(wording, settings, standing or {})
            checks = [(found.finding.severity, writer.check(found)) for found in diagnoses]
    except np.linalg.LinAlgError:  # the fit is not lost for that
        findings = [*assessment.findings, warning(Problem.UNTESTABLE)]
        return Judgement(verdict_of(findings, assessment.spec, settings), {})
    pictures = {
        check["name"]: writer.picture(found, found.finding.picture)
        for found, (_, check) in zip(diagnoses, checks, strict=True)
        if found.finding.picture and not check["passed"]
    }
    return Judgement(_verdict(checks), pictures)


def verdict_of(findings: Sequence[Finding], spec: Spec, settings: Mapping[str, Any]) -> Verdict:
    """Return the verdict of findings whose remedies are not tried, as for each of many subjects."""
    return _verdict(
        [
            (found.severity, _check(found, False, advice.worded(found, spec, settings)))
            for found in dict.fromkeys(findings)
        ]
    )


def with_findings(model: ModelRecord, findings: Sequence[Finding]) -> Verdict:
    """Return the model's verdict, with some findings that came later."""
    own, added = model.verdict, verdict_of(findings, model.spec, model.settings)
    worse = max(own.status, added.status, key=VERDICTS.index)
    checks = sorted(own.checks + added.checks, key=lambda check: check["passed"])
    return Verdict(worse, own.reasons + added.reasons, checks)


def with_effects_checked(model: ModelRecord, effects: Sequence[Effect]) -> Verdict:
    """Return the model's verdict, with the check that its effects agree with the direct ones."""
    missed = [effect for effect in effects if effect["agree"] is False]
    if missed:
        return with_findings(
            model, [warning(Problem.EFFECTS, *widest_gap(model, e)) for e in missed]
        )
    passed = [_check(warning(Problem.EFFECTS), True, "")] * any(e["agree"] for e in effects)
    return replace(model.verdict, checks=[*model.verdict.checks, *passed])


def _verdict(checks: Sequence[tuple[str, CheckResult]]) -> Verdict:
    """Put the failed checks first, and the gravest of them before the others."""
    ranked = sorted(checks, key=lambda c: (c[1]["passed"], c[1]["passed"] or c[0] == "warning"))
    reasons = [check["finding"] for _, check in ranked if not check["passed"]]
    return Verdict(ranked[0][0] if reasons else "ok", reasons, [check for _, check in ranked])


def _check(finding: Finding, passed: bool, text: str, options: Sequence[str] = ()) -> CheckResult:
    return CheckResult(name=finding.problem.key, passed=passed, finding=text, options=[*options])


def _standing(
    assessment: Assessment, earlier: Sequence[CheckResult]
) -> dict[str, CheckResult] | None:
    """Return the earlier checks that a refit settled, or None if a large misfit is new."""
    standing = {
        check["name"]: check
        for check in earlier
        if check["finding"] and not check["finding"].endswith(words.UNTRIED)
    }
    large = () if assessment.is_cleared else filter(is_large, assessment.rejections.values())
    return standing if all(found.problem.key in standing for found in large) else None


@dataclass(frozen=True)
class _Writer:
    wording: words.Wording
    settings: Mapping[str, Any]
    standing: Mapping[str, CheckResult]

    def check(self, found: Diagnosis) -> CheckResult:
        finding, wording, options = found.finding, self.wording, []
        last = self.standing.get(finding.problem.key)
        match found.basis:
            case Basis.NOTHING_SEEN:
                text = ""
            case Basis.UNTESTED:
                text = words.NOTHING_TO_TEST
            case Basis.POOLING:
                text = f"{wording.seen(finding)} {words.POOLED}"
            case Basis.TEST if last:
                return words.of_earlier_night(last)
            case Basis.TEST:
                text = f"{wording.seen(finding)} {words.UNTRIED}"
            case Basis.REFITS:
                text = wording.sentence(found)
                if found.attempt and found.is_offered:
                    options = wording.offered(found.attempt.change.spec)
            case Basis.LIKELIHOOD:
                options = self._by_likelihood(found)
                text = wording.compared(found.moved, finding.details[0], options)
            case Basis.ESTIMATOR if last and last["options"]:
                return words.of_earlier_night(last)
            case Basis.ESTIMATOR:
                text, options = self._of_estimator(found)
        return _check(finding, found.passed, text, options)

    def picture(self, found: Diagnosis, bars: Picture) -> dict[str, Any]:
        shifts = [
            {"name": self.wording.number(s), "values": [s.before, s.after], "stderr": s.errors}
            for s in found.moved[:_SHOWN_SHIFTS]
        ]
        return bars._asdict() | {"shifts": shifts}

    def _by_likelihood(self, found: Diagnosis) -> list[str]:
        return (
            self.wording.offered(self.wording.spec.by_likelihood()) if found.by_likelihood else []
        )

    def _of_estimator(self, found: Diagnosis) -> tuple[str, list[str]]:
        """Name the remedy that helped, and then those that were not tried."""
        wording, text, options = self.wording, advice.cause_of(found.finding), []
        untested = advice.remedies_of(found.finding, wording.spec, self.settings)
        untested = [remedy for remedy in untested if remedy not in found.tried]
        if attempt := found.attempt:
            name, change = advice.REMEDIES[found.tried[-1]], wording.change(attempt)
            how = "" if change.removeprefix("with ") in name else f"{change}, "
            text += f" Try {name}: {how}{words.rise(attempt.held_out)}."
            options = wording.offered(attempt.change.spec)
        methods = [r for r in untested if r in (remedies.LIKELIHOOD, remedies.PROCESS_NOISE)]
        if found.by_likelihood:
            text += f" Try {advice.REMEDIES[methods[0]]}: {words.rise(found.by_likelihood)}."
            options = self._by_likelihood(found)
        untested = [remedy for remedy in untested if not (options and remedy in methods)]
        return advice.with_untested(text, untested), options
