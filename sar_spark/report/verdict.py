"""The verdict: the diagnoses of a model, each with its sentence and the options that it offers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sar_spark.diagnostics import remedies, trust
from sar_spark.diagnostics.assessment import Assessment
from sar_spark.diagnostics.checks import is_large
from sar_spark.diagnostics.diagnosis import Basis, Diagnosis
from sar_spark.diagnostics.trust import Answered
from sar_spark.model.findings import Finding, Picture, Problem, warning
from sar_spark.model.spec import Spec
from sar_spark.report import advice
from sar_spark.report import diagnoses as words
from sar_spark.report.effects import widest_gap
from sar_spark.report.formatting import clipped
from sar_spark.results.model import CheckResult, ModelRecord, Verdict
from sar_spark.results.subjects import VERDICTS

_SHOWN_SHIFTS = 2

_Graded = tuple[str, CheckResult]  # with the status that it gives if it fails


class Judgement(NamedTuple):
    """A verdict, with what the report draws of it."""

    verdict: Verdict
    pictures: dict[str, Any]  # for the report, by the name of each failed check


class Reported(NamedTuple):
    """What a run reports beside its equations, and what was found wrong with that."""

    model: ModelRecord  # with its effects and any population, but no verdict
    answers: Sequence[Answered]  # of those effects
    findings: Sequence[Finding]  # of the population


def judge(
    assessment: Assessment,
    wording: words.Wording,
    reported: Reported,
    earlier: Sequence[CheckResult] | None = None,
) -> Judgement:
    """Run the checks and word them.

    `earlier` are last night's checks, which stand in for the refits unless a large misfit is new.
    """
    model, pictures, checks = reported.model, {}, list[_Graded]()
    try:
        with np.errstate(all="ignore"):
            standing = None if earlier is None else _standing(assessment, earlier)
            diagnoses = assessment.conclusions(with_refits=standing is None)
            writer = _Writer(wording, model.settings, standing or {}, reported.answers)
            checks = [(found.finding.severity, writer.check(found)) for found in diagnoses]
        for found, (_, check) in zip(diagnoses, checks, strict=True):
            if found.finding.picture and not check["passed"]:
                pictures[check["name"]] = writer.picture(found, found.finding.picture)
    except np.linalg.LinAlgError:  # the fit is not lost for that
        findings = [*assessment.findings, warning(Problem.UNTESTABLE)]
        checks = _untried(findings, assessment.spec, model.settings)
    checks += _untried([*reported.findings, *_of_effects(model)], model.spec, model.settings)
    if {effect["agree"] for effect in model.effects} - {None} == {True}:
        checks.append(("warning", _check(warning(Problem.EFFECTS), True, "")))
    return Judgement(_with_trust(_verdict(checks), checks, model), pictures)


def verdict_of(findings: Sequence[Finding], spec: Spec, settings: Mapping[str, Any]) -> Verdict:
    """Return the verdict of findings whose remedies are not tried, as for each of many subjects."""
    return _verdict(_untried(findings, spec, settings))


def _untried(findings: Sequence[Finding], spec: Spec, settings: Mapping[str, Any]) -> list[_Graded]:
    return [
        (found.severity, _check(found, False, advice.worded(found, spec, settings)))
        for found in dict.fromkeys(findings)
    ]


def _of_effects(model: ModelRecord) -> Iterator[Finding]:
    for effect in model.effects:
        if effect["agree"] is False:
            yield warning(Problem.EFFECTS, *widest_gap(model, effect))
        if effect["foretold"]:
            yield warning(Problem.FORETOLD, clipped(effect["output"]), clipped(effect["input"]))


def _verdict(checks: Sequence[_Graded]) -> Verdict:
    """Put the failed checks first, and the gravest of them before the others."""
    ranked = sorted(checks, key=lambda c: (c[1]["passed"], c[1]["passed"] or c[0] == "warning"))
    reasons = [check["finding"] for _, check in ranked if not check["passed"]]
    return Verdict(ranked[0][0] if reasons else "ok", reasons, [check for _, check in ranked])


def _with_trust(verdict: Verdict, checks: Sequence[_Graded], model: ModelRecord) -> Verdict:
    """Give each part the worst status that a check gives it. Every failed check has some part."""
    absent = {trust.EFFECTS: not model.effects, trust.COMPARISON: not model.groups}
    statuses = {part: "ok" for part in trust.PARTS if not absent.get(part)}
    is_unchecked = any(effect["agree"] is None for effect in model.effects)
    for severity, check in (graded for graded in checks if not graded[1]["passed"]):
        parts = set(check.get("doubts") or trust.touched_by(Problem[check["name"].upper()]))
        if trust.COEFFICIENTS in parts and is_unchecked:
            parts.add(trust.EFFECTS)
        if parts & {trust.MODES, trust.COEFFICIENTS}:
            parts.add(trust.COMPARISON)
        check["doubts"] = [part for part in statuses if part in parts] or [trust.COEFFICIENTS]
        for part in check["doubts"]:
            statuses[part] = max(statuses[part], severity, key=VERDICTS.index)
    return replace(verdict, trust=statuses)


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
    answers: Sequence[Answered]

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
        check = _check(finding, found.passed, text, options)
        if not found.passed:
            check["doubts"] = sorted(trust.doubted_by(found, self.answers))
        return check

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
