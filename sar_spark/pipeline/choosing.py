"""Runs the search for a structure on a run's sample, and turns its result into options."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sar_spark.diagnostics.assessment import Assessment
from sar_spark.diagnostics.counts import has_non_wear
from sar_spark.diagnostics.freedom import Freedom
from sar_spark.diagnostics.of_estimate import findings_of
from sar_spark.diagnostics.refits import Refitter
from sar_spark.diagnostics.routes import BUDGET
from sar_spark.diagnostics.search import Step
from sar_spark.diagnostics.selection import Bearing, Finalist, Selection
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.engine.progress import log, progress
from sar_spark.io.columns import bare
from sar_spark.model.diagnostics import Candidate
from sar_spark.model.findings import Problem
from sar_spark.model.parameters import Estimate
from sar_spark.model.spec import Spec
from sar_spark.options.command_line import changed_flags
from sar_spark.options.definition import Options
from sar_spark.options.names import flag
from sar_spark.options.spec import freedom_of, options_with
from sar_spark.report.phrases import step_sentence
from sar_spark.results.model import RefinementStep
from sar_spark.series.preparation import Preparation
from sar_spark.series.sampling import Sampling

# For samples of up to so many seconds. Hourly counts are 0 all night, so they need a whole day.
_WHOLE_DAY = "1d"
_NON_WEAR = {900: "90min", 7200: _WHOLE_DAY}
_OF_THE_SEARCH = "fixed", "refine", "select"


class Choice(NamedTuple):
    """The options that give a structure with no search, and how they were found."""

    options: Options
    steps: list[RefinementStep] | None = None  # None if there was no search
    chosen: Sequence[str] = ()  # the names of the options that it has set
    tried: list[Candidate] | None = None  # under --select
    bears: Bearing | None = None  # whether its fit may stand; None if any may


def set_beyond(options: Options, given: Options) -> list[str]:
    """Return the names of the options that a search has set."""
    ours, theirs = options.settings(), given.settings()
    changed = (name for name in ours | theirs if ours.get(name) != theirs.get(name))
    return [name for name in changed if name not in _OF_THE_SEARCH]


def usual_non_wear(sampling: Sampling, period: int) -> str | None:
    """Return the length from which zeros are no rest, for samples of so many ticks."""
    if sampling.tick_seconds is None:
        return "90" if period == 1 else None
    seconds = period * sampling.tick_seconds
    return next((length for most, length in _NON_WEAR.items() if 1 <= seconds <= most), None)


def non_wear_in(sample: ValidationSample, preparation: Preparation, given: Options) -> str | None:
    """Return the --non-wear that the sample calls for, unless that was given."""
    sampling = preparation.sampling
    length = usual_non_wear(sampling, preparation.period)
    if length and "step" in bare(preparation.columns[0]):  # a sleeper takes none
        length = None if sampling.tick_seconds is None else _WHOLE_DAY
    is_open = "non_wear" not in given.stated and given.estimator == "likelihood"
    if not (length and is_open) or 0 in preparation.events:
        return None
    samples = sampling.ticks(length, "--non-wear") // preparation.period
    return length if has_non_wear(sample, samples) else None


@dataclass
class Chooser:
    """Searches from the given options and their spec, and tells of each step."""

    sample: ValidationSample
    wide: ValidationSample
    given: Options
    spec: Spec

    def choices(self) -> Iterator[Choice]:
        """Yield the best choice, and then those to fall back on if its fit cannot stand."""
        finalists = self._selection.finalists()
        while True:
            choice = self._choice(self._next_of(finalists))
            if self.given.refine and choice.options.estimator != "likelihood":
                yield choice._replace(bears=self._suits_its_method)
                choice = self._by_likelihood(choice)
            yield choice
            log.info("Its fit to all the data does not bear it out, so the next best is taken.")

    def in_place_of(self, present: Spec) -> Choice | None:
        """Return the best choice, if it is clearly better than the structure in use."""
        finalist = self._next_of(self._selection.finalists())
        with np.errstate(all="ignore"):
            return self._choice(finalist) if self._selection.outdoes(finalist, present) else None

    def _suits_its_method(self, estimate: Estimate, windows: int) -> bool:
        """Whether a moment estimate passes its checks, or the likelihood would do no better."""
        assessment = Assessment(Refitter(self.sample), estimate, findings_of(estimate, windows))
        with np.errstate(all="ignore"):
            has_passed = all(found.passed for found in assessment.conclusions())
            return has_passed or assessment.gain_by_likelihood is None

    def _by_likelihood(self, choice: Choice) -> Choice:
        plain = replace(choice.options, fixed=False)
        options = options_with(plain, self.spec, self.spec.by_likelihood())
        added, dropped = changed_flags(plain, options)
        names = (name for name in set_beyond(options, plain) if name in self.given.stated)
        step = RefinementStep(
            check=Problem.PROCESS_NOISE.key,
            options=added,
            dropped=dropped,
            overrides=sorted(map(flag, names)),
            gain=0.0,
            stderr=0.0,
        )
        log.warning("%s", step_sentence(step))
        return Choice(replace(options, fixed=True), [*(choice.steps or ()), step], (), choice.tried)

    @cached_property
    def _selection(self) -> Selection:
        log.info("Choosing the structure on %s windows.", f"{self.sample.spans.windows:,}")
        return Selection(self.sample, self.wide, self._freedom, self._tell)

    def _next_of(self, finalists: Iterator[Finalist]) -> Finalist:
        selection, freedom = self._selection, self._freedom
        with np.errstate(all="ignore"), progress("Choosing", lambda: _done(selection)):
            finalist = next(finalists)
            if not self.given.refine:
                return finalist
            free = Freedom(freedom.given, bounds=freedom.bounds)
            return replace(selection, freedom=free).onward_from(finalist)

    def _choice(self, finalist: Finalist) -> Choice:
        befores = [self.given, *(self.options_of(step.refit.spec) for step in finalist.steps)]
        steps = list(map(self._record, befores, finalist.steps))
        options, is_changed = self.options_of(finalist.spec), finalist.spec != self._freedom.given
        with np.errstate(all="ignore"):
            tried = self._selection.table(finalist) if self.given.select else None
        chosen = set_beyond(options, self.given)
        return Choice(options, steps * is_changed, chosen, tried, finalist.bears)

    def options_of(self, found: Spec) -> Options:
        """Return the options that give a spec with no search."""
        found, given = replace(found, probes=()), self.spec
        if given.method != "likelihood" and self._freedom.allows(found):
            found = replace(found, method=given.method, noise=given.noise)
        plain = replace(self.given, refine=False, select=False)
        return replace(options_with(plain, given, found, self.sample.length), fixed=True)

    @cached_property
    def _freedom(self) -> Freedom:
        return freedom_of(self.given, self.spec)

    def _tell(self, before: Step | None, step: Step) -> None:
        told = self._record(self.options_of(before.refit.spec) if before else self.given, step)
        (log.warning if told["overrides"] else log.info)("%s", step_sentence(told))

    def _record(self, before: Options, step: Step) -> RefinementStep:
        after = self.options_of(step.refit.spec)
        held = self.given.stated - {*self._freedom.bounds, *_OF_THE_SEARCH}
        added, dropped = changed_flags(
            before, replace(after, **{n: getattr(before, n) for n in _OF_THE_SEARCH})
        )
        overridden = (name for name in held if _lacks(getattr(after, name), getattr(before, name)))
        return RefinementStep(
            check=step.reason.key if isinstance(step.reason, Problem) else step.reason,
            options=added,
            dropped=dropped,
            overrides=sorted(map(flag, overridden)) if self.given.refine else [],
            gain=step.gain.log_score,
            stderr=step.gain.stderr,
        )


def _lacks(new: Any, old: Any) -> bool:
    """Whether an option has lost its value. A repeatable one may have gained others."""
    return not set(old) <= set(new) if isinstance(old, tuple) and old else bool(new != old)


def _done(selection: Selection) -> str:
    refitter = selection.refitter
    return f"{refitter.count} refits, {min(refitter.work / BUDGET, 1):.0%} of the most work"
