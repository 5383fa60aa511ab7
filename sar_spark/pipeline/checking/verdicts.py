"""A run's verdict: the cheap tests, the refits that they call for, and the fit's own doubts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sar_spark.engine.progress import progress
from sar_spark.errors import InputError
from sar_spark.model import advice
from sar_spark.model.estimate import Estimate
from sar_spark.model.findings import Finding
from sar_spark.model.symptoms import Ailment, Shift, Symptom
from sar_spark.options.command_line import as_flags, changed_flags
from sar_spark.options.definition import Options
from sar_spark.pipeline.checking.examination import OUTRIGHT, Diagnosis, Examination
from sar_spark.pipeline.checking.remedies import BY_LIKELIHOOD, named_remedies
from sar_spark.pipeline.checking.wording import Wording, rise
from sar_spark.pipeline.checking.workshop import Attempt, Remedy, Workshop
from sar_spark.results.checks import Check
from sar_spark.results.model import Verdict
from sar_spark.results.verdict import Judged, failed, verdict_from
from sar_spark.switching.checking.consequences import differences
from sar_spark.switching.checking.residuals import Residuals
from sar_spark.switching.checking.symptoms import LARGE_MISFIT
from sar_spark.switching.checking.trials import Gain, forecasts_of, gain_of, refitted

_ITS_OWN = Ailment.PROCESS_NOISE, Ailment.WHOLE_DATA  # they compare two fits of one structure
_SOME_PROCESS_NOISE = 0.03  # of both noises
# Standard errors by which two fits must differ: where there is a cause, and where none is seen.
_WITH_CAUSE, _WITHOUT_CAUSE = 2.0, 4.0
_FAR_WORSE = 1.5  # times the RMSE of least squares
_SHOWN_SHIFTS = 6
_TRIED_FOR_A_DOUBT = 3


class Checked(NamedTuple):
    verdict: Verdict
    pictures: dict[str, Any]  # for the report, by the name of each failed check


class Advice(NamedTuple):
    """A change that helps, for --refine to follow."""

    check: str
    attempt: Attempt


@dataclass(frozen=True, eq=False)
class Checking:
    workshop: Workshop
    options: Options
    estimate: Estimate
    findings: Sequence[Finding]
    earlier: Sequence[Check] | None = None  # last night's, which then stand in for the refits

    def result(self) -> Checked:
        with np.errstate(all="ignore"), progress("Checking the model"):
            judged = [*map(self._doubt, dict.fromkeys(self.findings)), *self._forecast_checks()]
            names = {found.check["name"] for found in judged if not found.check["passed"]}
            pictures = {str(a.value): self._picture(a) for a in self.symptoms if a.value in names}
        return Checked(verdict_from(judged), pictures)

    def advice(self) -> list[Advice]:
        found = [
            Advice(a.value, d.attempt)
            for a, d in self.diagnoses.items()
            if d.is_offered and d.attempt
        ]
        return found + [
            Advice(finding.doubt.name.lower(), attempt)
            for finding in self.findings
            if (attempt := self._tested(finding)[1])
        ]

    @cached_property
    def wording(self) -> Wording:
        workshop, modes = self.workshop, self.estimate.structure.modes
        return Wording(self.options, workshop.names, workshop.preparation.sampling, modes)

    @cached_property
    def ailments(self) -> list[Ailment]:
        """Those that this model can have."""
        structure, options = self.estimate.structure, self.options
        is_hidden, is_likelihood = not options.mode_by, options.estimator == "likelihood"
        is_restricted = (
            options.common or options.shared_variance or options.noise_variance is not None
        )
        applies = {
            Ailment.INTERCEPT: not structure.intercept,
            Ailment.INPUT_LAGS: structure.inputs,
            Ailment.PEOPLE: self.workshop.bench.people > 1,
            Ailment.ZEROS: structure.family != "hurdle",
            Ailment.TAILS: structure.family == "gaussian",
            Ailment.SWITCHING: is_hidden and structure.modes > 1,
            Ailment.MORE_MODES: is_hidden,
            Ailment.REAL_MODES: is_hidden and structure.modes > 1 and structure.family != "hurdle",
            Ailment.RESTRICTIONS: is_likelihood and is_restricted,
            Ailment.PROCESS_NOISE: not is_likelihood,
            Ailment.WHOLE_DATA: is_likelihood,
        }
        return [ailment for ailment in Ailment if applies.get(ailment, True)]

    @cached_property
    def reported(self) -> Residuals | None:
        """None where there is nothing to test."""
        structure, _, added = self.workshop.specify(self.options)
        left = Residuals(self.estimate, self.workshop.bench.spans_for(structure, added))
        return left if left.can_be_tested else None

    @cached_property
    def symptoms(self) -> dict[Ailment, Symptom]:
        if self.reported is None:
            return {}
        found = self.workshop.symptoms(self.reported, self.options, self.ailments)
        is_elsewhere = found.keys() & _ITS_OWN or (Ailment.PEOPLE in found and self.options.pool)
        if self.earlier is not None or not is_elsewhere or self.examination is None:
            return found
        # An estimate that is not the bench's maximum makes every test reject.
        kept = (*_ITS_OWN, Ailment.STABILITY, Ailment.FORECASTS, self.examination.given)
        anew = [ailment for ailment in self.ailments if ailment not in kept]
        again = self.workshop.symptoms(self.examination.plain.residuals, self.options, anew)
        return {ailment: found[ailment] for ailment in found if ailment in kept} | again

    @cached_property
    def _common(self) -> Examination | None:
        try:
            plain = refitted(
                self.workshop.bench, self.workshop.specify(self.options), self.estimate
            )
        except (InputError, np.linalg.LinAlgError):
            return None
        return Examination(self.workshop, self.options, self.estimate, plain)

    @cached_property
    def examination(self) -> Examination | None:
        """Under --pool each subject has a level, so other changes are judged with one."""
        common, people = self._common, Ailment.PEOPLE
        if common and self.options.pool:
            differ = self.workshop.symptoms(common.plain.residuals, self.options, [people])
            if differ and (attempt := common.attempt(Remedy({}, people))):
                return Examination(
                    self.workshop, self.options, self.estimate, attempt.trial, people
                )
        return common

    @cached_property
    def diagnoses(self) -> dict[Ailment, Diagnosis]:
        symptoms = {a: s for a, s in self.symptoms.items() if a not in _ITS_OWN}
        if self.options.pool:
            symptoms.pop(Ailment.PEOPLE, None)
        if symptoms and self.earlier is None and self.examination:
            return self.examination.diagnoses(symptoms)
        return {}

    def _forecast_checks(self) -> Iterator[Judged]:
        """Those whose mending gains most come first."""
        gains = {
            ailment: found.gain for ailment, found in self.diagnoses.items() if not found.mended_by
        }
        for ailment in (
            sorted(self.ailments, key=lambda a: -gains.get(a, 0)) if self.reported else ()
        ):
            symptom, name = self.symptoms.get(ailment), ailment.value
            if symptom is None:
                check = Check(name=name, passed=True, finding="", options=[])
            elif ailment is Ailment.PEOPLE and self.options.pool:
                finding = f"{self.wording.seen(symptom)} Rely on the population, and not on that."
                check = Check(name=name, passed=True, finding=finding, options=[])
            elif ailment in self.diagnoses:
                check = self._diagnosed(self.diagnoses[ailment])
            elif ailment in _ITS_OWN and self.earlier is None and self._common:
                check = self._compared(symptom)
            else:
                check = self._untried(symptom)
            yield Judged("unreliable" if self._is_fatal(ailment) else "warning", check)

    def _is_fatal(self, ailment: Ailment) -> bool:
        symptom, diagnosis = self.symptoms.get(ailment), self.diagnoses.get(ailment)
        if symptom and ailment is Ailment.FORECASTS:
            return bool(symptom.details[0] > _FAR_WORSE * symptom.details[1])
        if diagnosis and diagnosis.is_spurious and self.estimate.structure.modes == 2:
            return True
        return ailment is Ailment.REAL_MODES

    def _diagnosed(self, diagnosis: Diagnosis) -> Check:
        attempt = diagnosis.attempt
        return Check(
            name=diagnosis.symptom.ailment.value,
            passed=diagnosis.passed,
            finding=self.wording.finding(diagnosis),
            options=self._flags(attempt.options) if attempt and diagnosis.is_offered else [],
        )

    def _flags(self, changed: Options) -> list[str]:
        """None if the change also drops a flag, which a list of flags to add cannot say."""
        added, dropped = changed_flags(self.options, changed)
        return [] if set(dropped[::2]) - set(added) else added

    def _untried(self, symptom: Symptom) -> Check:
        """With no refit, a check stands as it did last night, or by the size of its misfit."""
        ailment = symptom.ailment
        for check in self.earlier or ():
            if check["name"] == ailment.value and check["finding"]:
                return check
        passed = ailment not in OUTRIGHT and symptom.gain < LARGE_MISFIT
        finding = f"{self.wording.seen(symptom)} No refit has shown how much that matters."
        return Check(name=ailment.value, passed=passed, finding=finding, options=[])

    @cached_property
    def _differences(self) -> list[Shift]:
        assert self._common is not None
        assert self.reported is not None
        plain = self._common.plain
        errors = _WITH_CAUSE if self._has_process_noise else _WITHOUT_CAUSE
        found = differences(self.reported, (plain.estimate, plain.residuals), errors)
        return [shift for shift in found if shift.size >= 1]

    @property
    def _has_process_noise(self) -> bool:
        """That the method leaves out."""
        assert self._common is not None
        refit, own = self._common.plain.residuals.estimate, self.estimate.process_variance
        assert refit.process_variance is not None
        process = refit.process_variance.max()
        is_left_out = own is None or not own.any()
        return is_left_out and process > _SOME_PROCESS_NOISE * (process + refit.noise_variance)

    def _compared(self, symptom: Symptom) -> Check:
        assert self._common is not None
        assert self.reported is not None
        ailment, moved, wording = symptom.ailment, self._differences, self.wording
        is_moments, options = ailment is Ailment.PROCESS_NOISE, []
        if not (moved or self._has_process_noise):
            return Check(name=ailment.value, passed=True, finding="", options=[])
        seen = wording.seen(
            symptom if self._has_process_noise else symptom._replace(ailment=Ailment.WHOLE_DATA)
        )
        effect = wording.effect(moved) if moved else "no coefficient or gain moves enough to matter"
        finding = f"{seen} Fitted {'by the likelihood' if is_moments else 'there alone'}, {effect}."
        if is_moments and self.gain_by_likelihood:
            options = as_flags(BY_LIKELIHOOD)
            finding += " Use --method likelihood."
        elif moved:
            finding += f" Do not rely on {wording.listed(moved)}."
        return Check(name=ailment.value, passed=not moved, finding=finding, options=options)

    @cached_property
    def gain_by_likelihood(self) -> Gain | None:
        """If the options allow that method, and it forecasts better than the one that ran."""
        if self.options.estimator == "likelihood" or not (self.reported and self._common):
            return None
        try:
            self.options.changed(BY_LIKELIHOOD)
        except InputError:
            return None
        bench = self.workshop.bench
        gain = gain_of(bench, self._common.plain.held_out, forecasts_of(bench, self.reported))
        return gain if gain.log_score > 0 else None

    def _doubt(self, finding: Finding) -> Judged:
        """One of the fit's own, with what helps of the remedies that it names."""
        structure, settings = self.estimate.structure, self.options.settings()
        text, untested = advice.cause_and_remedies(finding, structure, settings)
        options: list[str] = []
        if self.earlier is None and self.reported:
            tried, attempt = self._tested(finding)
            methods = [r for r in untested if r in (advice.LIKELIHOOD, advice.PROCESS_NOISE)]
            if attempt:
                options, change = self._flags(attempt.options), self.wording.change(attempt)
                text += f" Try {tried[-1]}: {change}, {rise(attempt.held_out)}."
            elif methods and self.gain_by_likelihood:
                options = as_flags(BY_LIKELIHOOD)
                text += f" Try {methods[0]}: its held-out forecasts are better."
            tried += methods if self._common else []
            untested = [remedy for remedy in untested if remedy not in tried]
        return failed(finding, advice.with_untested(text, untested), options)

    def _tested(self, finding: Finding) -> tuple[list[str], Attempt | None]:
        """The remedies that were tried, up to the first that helps, and its attempt."""
        structure, tried = self.estimate.structure, list[str]()
        changes = named_remedies(structure)
        remedies = advice.cause_and_remedies(finding, structure, self.options.settings())[1]
        for remedy in [remedy for remedy in remedies if remedy in changes][:_TRIED_FOR_A_DOUBT]:
            if remedy == advice.HURDLE and self.workshop.lowest < 0:
                tried.append(remedy)
            elif self.examination and (
                attempt := self.examination.attempt(Remedy(changes[remedy]))
            ):
                tried.append(remedy)
                if attempt.does_as_well if attempt.added < 0 else attempt.helps:
                    return tried, attempt
        return tried, None

    def _picture(self, ailment: Ailment) -> dict[str, Any]:
        diagnosis = self.diagnoses.get(ailment)
        moved = diagnosis.shifts if diagnosis else []
        if ailment in _ITS_OWN and self.earlier is None and self._common:
            moved = self._differences
        shifts = [
            {"name": self.wording.number(s), "values": [s.before, s.after], "stderr": s.errors}
            for s in moved[:_SHOWN_SHIFTS]
            if s.size >= 1
        ]
        return self.symptoms[ailment].picture._asdict() | {"shifts": shifts}
