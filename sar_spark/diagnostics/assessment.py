"""All that the checks learn of one estimate. Each part is found when it is first asked for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sar_spark.diagnostics.checks import passes_screen
from sar_spark.diagnostics.consequences import differences
from sar_spark.diagnostics.diagnosis import Diagnosis, Examination
from sar_spark.diagnostics.refits import Gain, Trial, forecasts_of, gain_over, refitted
from sar_spark.diagnostics.remedies import by_likelihood, named_remedies
from sar_spark.diagnostics.residuals import Residuals
from sar_spark.errors import InputError
from sar_spark.model.findings import Finding
from sar_spark.model.parameters import Estimate
from sar_spark.model.symptoms import Ailment, Shift, Symptom
from sar_spark.options.definition import Options
from sar_spark.pipeline.checking.workshop import Attempt, Remedy, Workshop
from sar_spark.report import advice

OF_ESTIMATE = Ailment.PROCESS_NOISE, Ailment.WHOLE_DATA  # they compare two fits of one structure
_SOME_PROCESS_NOISE = 0.03  # of both noises
# Standard errors by which two fits must differ: where there is a cause, and where none is seen.
_WITH_CAUSE, _WITHOUT_CAUSE = 2.0, 4.0
_TRIED_FOR_A_DOUBT = 3


@dataclass(frozen=True, eq=False)
class Checkup:
    workshop: Workshop
    options: Options  # that give the estimate's structure
    estimate: Estimate
    is_selected: bool = False  # those of the run were bounds on it

    @property
    def settings(self) -> dict[str, Any]:
        """To which a doubt's remedies are fitted."""
        return self.options.settings() | ({"select": True} if self.is_selected else {})

    @cached_property
    def ailments(self) -> list[Ailment]:
        """Those that this model can have."""
        structure, options = self.estimate.structure, self.options
        is_hidden, is_likelihood = not options.mode_by, options.estimator == "likelihood"
        restrictions = options.common, options.shared_variance, options.noise_variance is not None
        # To the filter, another law of noise looks like more modes. The J test sees those.
        is_gaussian = is_likelihood or (options.noise == "gaussian" and not options.noise_moments)
        applies = {
            Ailment.INTERCEPT: not structure.intercept,
            Ailment.INPUT_LAGS: structure.inputs,
            Ailment.PEOPLE: self.workshop.bench.people > 1,
            Ailment.ZEROS: structure.family != "hurdle",
            Ailment.TAILS: structure.family == "gaussian" and is_gaussian,
            Ailment.SWITCHING: is_hidden and structure.modes > 1,
            Ailment.MORE_MODES: is_hidden and is_gaussian,
            Ailment.REAL_MODES: is_hidden and structure.modes > 1 and structure.family != "hurdle",
            Ailment.RESTRICTIONS: is_likelihood and any(restrictions),
            Ailment.PROCESS_NOISE: not is_likelihood,
            Ailment.WHOLE_DATA: is_likelihood,
        }
        return [ailment for ailment in Ailment if applies.get(ailment, True)]

    @cached_property
    def reported(self) -> Residuals:
        structure, _, added = self.workshop.specify(self.options)
        return Residuals(self.estimate, self.workshop.bench.spans_for(structure, added))

    @property
    def is_cleared(self) -> bool:
        """By a screen, since the tests would take four times as long as the paper's method."""
        options, is_switching = self.options, self.estimate.structure.modes > 1
        if options.estimator == "likelihood" or options.mode_by or not is_switching:
            return False
        return passes_screen(self.estimate, self.reported.spans)

    @cached_property
    def first_symptoms(self) -> dict[Ailment, Symptom]:
        """Those of the estimate as it stands, which take no refit."""
        if not self.reported.can_be_tested:
            return {}
        return self.workshop.symptoms(self.reported, self.options, self.ailments)

    @cached_property
    def symptoms(self) -> dict[Ailment, Symptom]:
        """An estimate that is not the bench's maximum fails every test, so that one is tested."""
        found = self.first_symptoms
        is_elsewhere = found.keys() & OF_ESTIMATE or (Ailment.PEOPLE in found and self.options.pool)
        if not is_elsewhere or self._examination is None:
            return found
        kept = (*OF_ESTIMATE, Ailment.STABILITY, Ailment.FORECASTS, self._examination.given)
        anew = [ailment for ailment in self.ailments if ailment not in kept]
        again = self.workshop.symptoms(self._examination.plain.residuals, self.options, anew)
        return {ailment: found[ailment] for ailment in found if ailment in kept} | again

    @cached_property
    def refit(self) -> Trial | None:
        """The same structure, by the likelihood on the bench. None if that has too few windows."""
        if not self.reported.can_be_tested:
            return None
        try:
            return refitted(self.workshop.bench, self.workshop.specify(self.options), self.estimate)
        except (InputError, np.linalg.LinAlgError):
            return None

    @cached_property
    def _examination(self) -> Examination | None:
        """Under --pool each subject has a level, so other changes are judged with one."""
        if self.refit is None:
            return None
        given = self.workshop, self.options, self.estimate
        common = Examination(*given, self.refit)
        differ = self.options.pool and Ailment.PEOPLE in self.first_symptoms
        if differ and (attempt := common.attempt(Remedy({}, Ailment.PEOPLE))):
            return Examination(*given, attempt.trial, Ailment.PEOPLE)
        return common

    @cached_property
    def diagnoses(self) -> dict[Ailment, Diagnosis]:
        skipped = (*OF_ESTIMATE, *[Ailment.PEOPLE] * self.options.pool)
        symptoms = {ailment: s for ailment, s in self.symptoms.items() if ailment not in skipped}
        return self._examination.diagnoses(symptoms) if symptoms and self._examination else {}

    @cached_property
    def differences(self) -> list[Shift]:
        """Those that matter, from the estimate to its refit."""
        if self.refit is None:
            return []
        errors = _WITH_CAUSE if self.lacks_process_noise else _WITHOUT_CAUSE
        return differences(self.reported, self.refit.estimate, errors)

    @property
    def lacks_process_noise(self) -> bool:
        own = self.estimate.process_variance
        if self.options.estimator == "likelihood" or self.refit is None:
            return False
        parameters = self.refit.likelihood.blocks.parameters(self.refit.point)
        process = parameters.process.max()
        has_some = process > _SOME_PROCESS_NOISE * (process + parameters.noise)
        return bool(has_some and (own is None or not own.any()))

    @property
    def with_likelihood(self) -> Options:
        return self.options.changed(by_likelihood(self.options))

    @cached_property
    def gain_by_likelihood(self) -> Gain | None:
        """If that method forecasts better than the one that ran."""
        if self.options.estimator == "likelihood" or self.refit is None:
            return None
        bench = self.workshop.bench
        gain = gain_over(bench, self.refit.held_out, forecasts_of(bench, self.reported))
        return gain if gain.log_score > 0 else None

    def tested(self, finding: Finding) -> tuple[list[str], Attempt | None]:
        """Of a doubt's remedies: those tried, up to the first that helps, and its attempt."""
        structure, tried = self.estimate.structure, list[str]()
        changes = named_remedies(structure)
        remedies = advice.cause_and_remedies(finding, structure, self.settings)[1]
        for remedy in [remedy for remedy in remedies if remedy in changes][:_TRIED_FOR_A_DOUBT]:
            if remedy == advice.HURDLE and self.workshop.lowest < 0:
                tried.append(remedy)
            elif attempt := self._attempt(Remedy(changes[remedy])):
                tried.append(remedy)
                if attempt.does_as_well if attempt.added < 0 else attempt.helps:
                    return tried, attempt
        return tried, None

    def _attempt(self, remedy: Remedy) -> Attempt | None:
        return self._examination.attempt(remedy) if self._examination else None
