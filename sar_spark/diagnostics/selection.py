"""`--refine`: follow the checks' best advice, for as long as it helps on held-out data."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sar_spark.diagnostics.assessment import Checkup
from sar_spark.diagnostics.refits import Gain, Specification, Trial, work_of
from sar_spark.diagnostics.remedies import Changes, fewer_modes
from sar_spark.engine.progress import log, progress
from sar_spark.model.design import Structure
from sar_spark.model.findings import Finding
from sar_spark.model.symptoms import Ailment
from sar_spark.options.command_line import changed_flags
from sar_spark.options.definition import Options
from sar_spark.options.names import flag
from sar_spark.pipeline.checking.workshop import Attempt, Remedy, Workshop
from sar_spark.report.phrases import step_sentence
from sar_spark.report.verdict import checked
from sar_spark.results.checks import RefinementStep

MOST_STEPS, MOST_REFITS = 8, 100
# No model is tried that has more modes, or is dearer to fit: outright, and beside the one given.
_MOST_MODES, _MORE_MODES = 4, 1
_MOST_WORK, _MORE_WORK = 32.0, 4.0
# Modes and drivers can stand in for these terms, and then give wrong gains. So they come first.
_PLAIN_TERMS = Ailment.INTERCEPT.value, Ailment.INPUT_LAGS.value, Ailment.ZEROS.value
_PREFERENCE = 3.0
_GROSS = 0.1  # held-out log score, from which the largest gain comes first whatever its work


class _Advice(NamedTuple):
    check: str
    attempt: Attempt


@dataclass
class Refinement:
    first: Checkup  # of the model that the given options make
    findings: Sequence[Finding]  # its own doubts
    stated: Collection[str]  # the options that the user named
    steps: list[RefinementStep] = field(default_factory=list)
    options: Options = field(init=False)
    workshop: Workshop = field(init=False)

    def __post_init__(self) -> None:
        self.options, workshop = self.first.options, self.first.workshop
        structure, settings, _ = workshop.specify(self.options)
        modes = max(_MOST_MODES, structure.modes + _MORE_MODES)
        work = max(_MOST_WORK, _MORE_WORK * work_of(structure, settings))

        def allows(larger: Specification) -> bool:
            return larger.structure.modes <= modes and work_of(*larger[:2]) <= work

        self.workshop = replace(workshop, allows=allows)

    def run(self) -> None:
        workshop, first = self.workshop, replace(self.first, workshop=self.workshop)
        windows = f"{workshop.bench.spans.windows:,}"
        log.info("Refining on %s windows, in at most %s steps.", windows, MOST_STEPS)
        with np.errstate(all="ignore"), progress("Refining", lambda: f"{workshop.refits} refits"):
            if trial := self._follow(first):
                self._simplify(trial)
            elif checked(first, self.findings).verdict.reasons and (
                gain := first.gain_by_likelihood
            ):
                self._take(Ailment.PROCESS_NOISE.value, first.with_likelihood, gain)

    def _follow(self, checkup: Checkup) -> Trial | None:
        """The last model, if any advice was taken."""
        trial, seen, findings = None, [self.options], self.findings
        while len(self.steps) < MOST_STEPS and self.workshop.refits < MOST_REFITS:
            if not (
                fresh := [a for a in _advice(checkup, findings) if a.attempt.options not in seen]
            ):
                break
            check, attempt = max(fresh, key=_merit)
            self._take(check, attempt.options, attempt.held_out)
            trial, seen = attempt.trial, [*seen, attempt.options]
            self.workshop.forget()
            checkup, findings = Checkup(self.workshop, self.options, trial.estimate), []
        return trial

    def _simplify(self, trial: Trial) -> None:
        """An early step may have stood in for what a later one supplied."""
        for _ in range(MOST_STEPS):
            retreats = self._retreats(trial.specification.structure)
            attempts = (self.workshop.attempt(self.options, trial, Remedy(c)) for c in retreats)
            smaller = (found for found in attempts if found and found.added < 0)
            attempt = next((found for found in smaller if found.does_as_well), None)
            if attempt is None:
                return
            self._take("simpler", attempt.options, attempt.held_out)
            trial = attempt.trial

    def _retreats(self, structure: Structure) -> Iterator[Changes]:
        """Each takes back a part of what was added; or a mode, which may have mimicked that."""
        given, now = self.first.options, self.options
        if structure.modes > 1 and not now.mode_by:
            yield fewer_modes(structure, structure.modes - 1)
        for name in "family", "switch_by", "cycle":
            if getattr(now, name) != getattr(given, name):
                yield {name: getattr(given, name)}
        for name in "na", "nc":
            if getattr(now, name) > getattr(given, name):
                yield {name: getattr(now, name) - 1}
        if now.intercept and not (given.intercept or now.cycle or structure.by_state):
            yield {"intercept": False}
        own = {regressor[1:] for regressor in structure.design.regressors}
        if now.switch_by and not given.switch_by and own.issuperset(structure.drivers):
            yield {"switch_by": ("state",)}  # the mode before may play no part

    def _take(self, check: str, options: Options, gain: Gain) -> None:
        added, dropped = changed_flags(self.options, options)
        changed = [n for n in self.stated if getattr(self.options, n) != getattr(options, n)]
        step = RefinementStep(
            check=check,
            options=added,
            dropped=dropped,
            overrides=sorted(map(flag, changed)),
            gain=gain.log_score,
            stderr=gain.stderr,
        )
        self.options = options
        self.steps.append(step)
        (log.warning if changed else log.info)("Step %s: %s", len(self.steps), step_sentence(step))


def _advice(checkup: Checkup, findings: Sequence[Finding]) -> Iterator[_Advice]:
    for ailment, diagnosis in checkup.diagnoses.items():
        # A probe stands for a model of each subject, which the user must ask for.
        if (attempt := diagnosis.attempt) and diagnosis.is_offered and not attempt.remedy.probe:
            yield _Advice(ailment.value, attempt)
    for finding in findings:
        if attempt := checkup.tested(finding)[1]:
            yield _Advice(finding.doubt.name.lower(), attempt)


def _merit(advice: _Advice) -> float:
    """The held-out gain, discounted by the work that the change adds to every later fit."""
    attempt = advice.attempt
    before, after = (work_of(*trial.specification[:2]) for trial in (attempt.plain, attempt.trial))
    preference = _PREFERENCE if advice.check in _PLAIN_TERMS else 1.0
    gain = attempt.held_out.log_score
    gain = gain if gain > 0 else -np.log(attempt.held_out.rmse_ratio)
    if gain >= _GROSS:
        return float(1 + gain * preference**0.5)
    return float(preference * gain / max(after / before, 1.0) ** 0.75)
