"""A run's verdict, from its checkup and the fit's own doubts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sar_spark.diagnostics.assessment import OF_ESTIMATE, Checkup
from sar_spark.diagnostics.checks import LARGE_MISFIT
from sar_spark.diagnostics.diagnosis import OUTRIGHT, Diagnosis
from sar_spark.engine.progress import progress
from sar_spark.model.findings import Doubt, Finding, warning
from sar_spark.model.symptoms import Ailment, Symptom
from sar_spark.options.command_line import changed_flags
from sar_spark.options.definition import Options
from sar_spark.report import advice
from sar_spark.report import diagnoses as wording
from sar_spark.results.checks import Check
from sar_spark.results.model import Verdict
from sar_spark.results.verdict import Judged, failed, verdict_from, verdict_of

_FAR_WORSE = 1.5  # times the RMSE of least squares
_SHOWN_SHIFTS = 2
_SCREENED = Ailment.PROCESS_NOISE, Ailment.INTERCEPT, Ailment.TAILS, Ailment.STABILITY


class Checked(NamedTuple):
    verdict: Verdict
    pictures: dict[str, Any]  # for the report, by the name of each failed check


def checked(
    checkup: Checkup, findings: Sequence[Finding], earlier: Sequence[Check] | None = None
) -> Checked:
    """`earlier` are last night's checks. They stand in for the refits, unless much has changed."""
    try:
        with np.errstate(all="ignore"), progress("Checking the model"):
            if not findings and checkup.is_cleared:
                return Checked(Verdict(checks=[_check(ailment, True) for ailment in _SCREENED]), {})
            standing = None if earlier is None else _standing(checkup, earlier)
            return _Judge(checkup, standing).result(findings)
    except np.linalg.LinAlgError:  # the fit is not lost for that
        doubts = [*findings, warning(Doubt.UNTESTABLE)]
        return Checked(verdict_of(doubts, checkup.estimate.structure, checkup.settings), {})


def _standing(checkup: Checkup, earlier: Sequence[Check]) -> dict[str, Check] | None:
    """Those that a refit settled. None if a large misfit is new."""
    standing = {
        check["name"]: check
        for check in earlier
        if check["finding"] and not check["finding"].endswith(wording.UNTRIED)
    }
    large = (found for found in checkup.first_symptoms.values() if _is_large(found))
    return standing if all(found.ailment.value in standing for found in large) else None


def _is_large(symptom: Symptom) -> bool:
    return symptom.ailment in OUTRIGHT or symptom.gain >= LARGE_MISFIT


def _check(ailment: Ailment, passed: bool, finding: str = "", options: Sequence[str] = ()) -> Check:
    return Check(name=ailment.value, passed=passed, finding=finding, options=list(options))


@dataclass(frozen=True, eq=False)
class _Judge:
    checkup: Checkup
    standing: dict[str, Check] | None  # with these, nothing is refitted

    def result(self, findings: Sequence[Finding]) -> Checked:
        judged = [*map(self._doubt, dict.fromkeys(findings)), *self._of_forecasts()]
        names = {check["name"] for _, check in judged if not check["passed"]}
        pictures = {str(a.value): self._picture(a) for a in self._symptoms if a.value in names}
        return Checked(verdict_from(judged), pictures)

    @property
    def _symptoms(self) -> dict[Ailment, Symptom]:
        return self.checkup.symptoms if self.standing is None else self.checkup.first_symptoms

    @property
    def _diagnoses(self) -> dict[Ailment, Diagnosis]:
        return self.checkup.diagnoses if self.standing is None else {}

    @cached_property
    def _words(self) -> wording.Wording:
        workshop, modes = self.checkup.workshop, self.checkup.estimate.structure.modes
        sampling = workshop.preparation.sampling
        return wording.Wording(self.checkup.options, workshop.names, sampling, modes)

    def _of_forecasts(self) -> list[Judged]:
        """Those whose mending gains most come first."""
        reported = self.checkup.reported
        if not reported.can_be_tested:
            if reported.overflows:
                return [self._doubt(warning(Doubt.UNTESTABLE))]
            return [Judged("warning", _check(Ailment.FORECASTS, True, wording.NOTHING_TO_TEST))]
        gains = {ailment: d.gain for ailment, d in self._diagnoses.items() if not d.mended_by}
        ailments = sorted(self.checkup.ailments, key=lambda ailment: -gains.get(ailment, 0))
        return [Judged(self._severity(ailment), self._of(ailment)) for ailment in ailments]

    def _of(self, ailment: Ailment) -> Check:
        symptom, words = self._symptoms.get(ailment), self._words
        if symptom is None:
            return _check(ailment, True)
        if ailment is Ailment.PEOPLE and self.checkup.options.pool:
            return _check(ailment, True, f"{words.seen(symptom)} {wording.POOLED}")
        if diagnosis := self._diagnoses.get(ailment):
            attempt = diagnosis.attempt if diagnosis.is_offered else None
            options = self._flags(attempt.options) if attempt else []
            return _check(ailment, diagnosis.passed, words.finding(diagnosis), options)
        if self.standing is None and ailment in OF_ESTIMATE and self.checkup.refit:
            return self._compared(ailment)
        if self.standing and ailment.value in self.standing:
            return wording.of_earlier_night(self.standing[ailment.value])
        return _check(ailment, not _is_large(symptom), f"{words.seen(symptom)} {wording.UNTRIED}")

    def _severity(self, ailment: Ailment) -> str:
        symptom, diagnosis = self._symptoms.get(ailment), self._diagnoses.get(ailment)
        is_fatal = ailment is Ailment.REAL_MODES
        if symptom and ailment is Ailment.FORECASTS:
            is_fatal = symptom.details[0] > _FAR_WORSE * symptom.details[1]
        elif diagnosis and diagnosis.is_spurious:
            is_fatal |= self.checkup.estimate.structure.modes == 2
        return "unreliable" if is_fatal else "warning"

    def _flags(self, changed: Options) -> list[str]:
        """Empty if the change takes a flag away, which a list of flags to add cannot say."""
        added, dropped = changed_flags(self.checkup.options, changed)
        return added if all(word in added for word in dropped if word.startswith("--")) else []

    def _compared(self, ailment: Ailment) -> Check:
        checkup = self.checkup
        moved, has_cause = checkup.differences, checkup.lacks_process_noise
        if not (moved or has_cause):
            return _check(ailment, True)
        options = self._flags(checkup.with_likelihood) if checkup.gain_by_likelihood else []
        return _check(ailment, not moved, self._words.compared(moved, has_cause, options), options)

    def _doubt(self, finding: Finding) -> Judged:
        """One of the fit's own, with what helps of the remedies that it names."""
        checkup, options = self.checkup, list[str]()
        structure, settings = checkup.estimate.structure, checkup.settings
        text, untested = advice.cause_and_remedies(finding, structure, settings)
        if self.standing is not None:
            if (last := self.standing.get(finding.doubt.name.lower())) and last["options"]:
                return Judged(finding.severity, wording.of_earlier_night(last))
            return failed(finding, advice.with_untested(text, untested))
        tried, attempt = checkup.tested(finding)
        methods = [r for r in untested if r in (advice.LIKELIHOOD, advice.PROCESS_NOISE)]
        if attempt:
            options, change = self._flags(attempt.options), self._words.change(attempt)
            how = "" if change.removeprefix("with ") in tried[-1] else f"{change}, "
            text += f" Try {tried[-1]}: {how}{wording.rise(attempt.held_out)}."
        elif methods and (gain := checkup.gain_by_likelihood):
            options = self._flags(checkup.with_likelihood)
            text += f" Try {methods[0]}: {wording.rise(gain)}."
        untested = [remedy for remedy in untested if remedy not in tried + methods * bool(options)]
        return failed(finding, advice.with_untested(text, untested), options)

    def _picture(self, ailment: Ailment) -> dict[str, Any]:
        diagnosis = self._diagnoses.get(ailment)
        moved = diagnosis.moved if diagnosis else []
        if ailment in OF_ESTIMATE and self.standing is None:
            moved = self.checkup.differences
        shifts = [
            {"name": self._words.number(s), "values": [s.before, s.after], "stderr": s.errors}
            for s in moved[:_SHOWN_SHIFTS]
        ]
        return self._symptoms[ailment].picture._asdict() | {"shifts": shifts}
