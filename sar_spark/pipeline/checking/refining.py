"""`--refine`: follow the checks' best advice, for as long as it helps on held-out data."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from sar_spark.engine.progress import log, progress
from sar_spark.model.estimate import Estimate
from sar_spark.options.command_line import changed_flags
from sar_spark.options.definition import Options
from sar_spark.options.names import flag
from sar_spark.pipeline.checking.remedies import BY_LIKELIHOOD, Changes, fewer_modes
from sar_spark.pipeline.checking.verdicts import Advice, Checking
from sar_spark.pipeline.checking.workshop import Attempt, Remedy, Workshop
from sar_spark.results.checks import RefinementStep
from sar_spark.results.wording import step_sentence
from sar_spark.switching.checking.trials import Gain, Trial

MOST_STEPS, MOST_REFITS = 8, 60
# Held-out log score for which a larger model is worth having, though no reported number moves.
_WORTHWHILE = 0.003


@dataclass
class Refinement:
    workshop: Workshop
    given: Options
    stated: Collection[str]  # the options that the user named
    steps: list[RefinementStep] = field(default_factory=list)
    options: Options = field(init=False)

    def __post_init__(self) -> None:
        self.options = self.given

    def run(self, first: Checking) -> None:
        log.info(
            "Refining: at most %s steps, on %s windows.",
            MOST_STEPS,
            f"{self.workshop.bench.spans.windows:,}",
        )
        checking, trial = first, None
        with (
            np.errstate(all="ignore"),
            progress("Refining", lambda: f"{self.workshop.refits} refits"),
        ):
            seen = {str(self.options.settings())}
            while len(self.steps) < MOST_STEPS and self.workshop.refits < MOST_REFITS:
                fresh = [
                    a for a in checking.advice() if str(a.attempt.options.settings()) not in seen
                ]
                if not (
                    useful := [advice for advice in fresh if self._is_useful(advice, checking)]
                ):
                    break
                check, attempt = max(useful, key=lambda advice: _rank(advice.attempt))
                self._take(check, attempt.options, attempt.held_out)
                seen.add(str(self.options.settings()))
                trial = attempt.trial
                self.workshop.forget()
                checking = Checking(self.workshop, self.options, trial.estimate, [])
            if trial:
                self._simplify(trial)
            elif first.result().verdict.status != "ok" and (gain := first.gain_by_likelihood):
                self._take("process_noise", self.options.changed(BY_LIKELIHOOD), gain)

    def _is_useful(self, advice: Advice, checking: Checking) -> bool:
        attempt = advice.attempt
        if attempt.remedy.probe:  # it stands for a model of each subject, which the user must want
            return False
        has_failed = all(
            not d.passed for a, d in checking.diagnoses.items() if a.value == advice.check
        )
        return has_failed or attempt.held_out.log_score >= _WORTHWHILE

    def _take(self, check: str, options: Options, gain: Gain) -> None:
        added, dropped = changed_flags(self.options, options)
        before, after = self.options.settings(), options.settings()
        changed = [name for name in self.stated if before.get(name) != after.get(name)]
        step = RefinementStep(
            check=check,
            options=added,
            dropped=dropped,
            overrides=sorted(map(flag, changed)),
            gain=gain.log_score,
            stderr=gain.stderr,
        )
        (log.warning if changed else log.info)(
            "Step %s: %s", len(self.steps) + 1, step_sentence(step)
        )
        self.options = options
        self.steps.append(step)

    def _simplify(self, trial: Trial) -> None:
        """An early step may have stood in for what a later one supplied."""
        for _ in range(MOST_STEPS):
            attempts = (
                self.workshop.attempt(self.options, trial, Remedy(changes))
                for changes in self._retreats(trial.residuals.estimate)
            )
            attempt = next((a for a in attempts if a and a.does_as_well), None)
            if attempt is None:
                return
            self._take("simpler", attempt.options, attempt.held_out)
            trial = attempt.trial

    def _retreats(self, estimate: Estimate) -> Iterator[Changes]:
        """Each takes back a part of what was added, and nothing that was given."""
        structure, given, now = estimate.structure, self.given, self.options
        if structure.modes > (given.modes or 2) and not now.mode_by:
            yield fewer_modes(structure, structure.modes - 1)
        for name in "family", "switch_by", "cycle":
            if getattr(now, name) != getattr(given, name):
                yield {name: getattr(given, name)}
        for name in "na", "nc":
            if getattr(now, name) > getattr(given, name):
                yield {name: getattr(now, name) - 1}
        if now.intercept and not (given.intercept or now.cycle or structure.by_state):
            yield {"intercept": False}


def _rank(attempt: Attempt) -> float:
    return attempt.held_out.log_score
