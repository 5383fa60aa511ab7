"""`--per-subject`: a model for each subject, fitted where its rows are gathered."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.diagnostics.checks import large_misfits
from sar_spark.diagnostics.of_estimate import findings_of
from sar_spark.errors import InputError
from sar_spark.io.request import Layout
from sar_spark.likelihood.fitting.checks import only_gain_findings
from sar_spark.likelihood.fitting.subject import (
    can_approximate,
    fit_subject,
    local_maximum,
    quadratic_approximation,
    update_subject,
)
from sar_spark.likelihood.initial_state import unusual_initial
from sar_spark.likelihood.likelihood import likelihood_of
from sar_spark.likelihood.stored import approximation_from, flat, likelihood_from, scaling_values
from sar_spark.model.findings import Finding, Problem, warning
from sar_spark.model.parameters import Estimate, Parameters
from sar_spark.model.spans import Spans
from sar_spark.outputs.labels import with_subjects
from sar_spark.passes.people.gathering import PersonData, PersonResult, PersonSums
from sar_spark.report.advice import in_words
from sar_spark.report.verdict import verdict_of
from sar_spark.results.subjects import SubjectFit, SubjectTable


@dataclass(frozen=True)
class OwnFits:
    """A `PersonWork` that fits each subject alone. Its results are rows of `subjects.parquet`."""

    layout: Layout
    pooled: Parameters
    table: SubjectTable
    given: dict[str, Any]  # the run's options, to which the advice is fitted
    skips_idle = True

    def map(self, person: PersonData) -> PersonResult:
        windows = person.spans.windows
        if not (windows or person.context.sums):
            reason = "There is no window: every sample is missing, or lacks one of its lags."
            return PersonResult(SubjectFit("too_little_data", 0, reason))
        sums = person.context.sums
        try:
            with np.errstate(all="ignore"):  # a poor start may overflow, and then loses the race
                return self._update(person, sums) if sums else self._fit(person)
        except Exception as error:  # whatever befalls one subject, the others get their models
            if isinstance(error, InputError) and not sums:
                return PersonResult(SubjectFit("too_little_data", windows, str(in_words(error))))
            cause = in_words(error) if isinstance(error, InputError) else error
            fit = SubjectFit("failed", windows, f"{type(cause).__name__}: {cause}")
            return PersonResult(fit, wants_rows=bool(sums))

    def pack(self, labels: pa.StringArray, results: list[SubjectFit]) -> pa.Table:
        labels = labels.take(np.repeat(np.arange(len(labels)), self.pooled.spec.modes))
        batch = with_subjects(labels, self.layout, self.table.columns(results))
        return pa.Table.from_batches([batch])

    def _fit(self, person: PersonData) -> PersonResult:
        """Fits a person from rows alone, and on a night sums up the windows that can be closed."""
        estimate = fit_subject(person.spans, self.pooled)
        misfits = large_misfits(estimate, person.spans)
        fit = self._judged(estimate, person.spans.windows, misfits)
        if person.closing is None or fit.estimate is None:
            return PersonResult(fit)
        with suppress(InputError):  # the windows that can be closed may bear no fit
            sums = self._first_sums(person.closing, person.has_provisional, estimate)
            return PersonResult(fit, sums and sums._replace(findings=sums.findings + misfits))
        return PersonResult(fit)

    def _first_sums(self, closing: Spans, refit: bool, estimate: Estimate) -> PersonSums | None:
        """Sums up these windows at their maximum. Returns None while they are too few."""
        likelihood, _ = likelihood_of(closing, self.pooled.spec)
        likelihood = likelihood.holding(unusual_initial(self.pooled))
        if not can_approximate(likelihood, closing.windows):
            return None
        if refit:
            estimate = fit_subject(closing, self.pooled)
        past = quadratic_approximation(likelihood, closing, likelihood.point_of(estimate))
        return PersonSums(
            flat(past), scaling_values(likelihood), only_gain_findings(estimate.findings), {}
        )

    def _update(self, person: PersonData, sums: PersonSums) -> PersonResult:
        """Fits a person from the stored sums and the open windows, and adds to those sums."""
        likelihood = likelihood_from(sums.frame, self.pooled.spec)
        likelihood = likelihood.holding(unusual_initial(self.pooled))
        past = approximation_from(sums.past, likelihood)
        likelihood, windows = likelihood.with_earlier(past), past.windows + person.spans.windows
        estimate = update_subject(person.spans, likelihood)
        doubts = sums.findings + large_misfits(estimate, person.spans)
        fit = self._judged(estimate, windows, doubts)
        is_doubted = (
            fit.verdict is None
            or fit.verdict.status == "unreliable"
            or only_gain_findings(sums.findings)
        )
        closing, point = person.closing, likelihood.point_of(estimate)
        assert closing is not None
        if person.has_provisional:
            point = local_maximum(closing, likelihood, past.point).point
        if fit.estimate is None:
            return PersonResult(fit, wants_rows=True)
        if is_outgrown := past.is_stale(point, windows, bool(is_doubted)):
            fit = self._judged(estimate, windows, [*doubts, warning(Problem.FROM_SUMS)])
        return PersonResult(
            fit,
            sums._replace(past=flat(quadratic_approximation(likelihood, closing, point))),
            is_outgrown,
        )

    def _judged(self, estimate: Estimate, windows: int, more: list[Finding]) -> SubjectFit:
        """Returns the fit with its verdict, which takes in some `more` findings."""
        estimate = replace(estimate, findings=estimate.findings + more)
        verdict = verdict_of(findings_of(estimate, windows), estimate.spec, self.given)
        fit = estimate.diagnostics.likelihood
        if not (fit and fit.converged):
            return SubjectFit("failed", windows, " ".join(verdict.reasons))
        return SubjectFit("ok", windows, None, estimate, verdict)
