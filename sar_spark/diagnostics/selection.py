"""The one search over specs. `select` and `refine` are its two settings.

A search stands at one refit. A *move* looks at some changes of its spec, scores them on held-out
windows, and returns the one to take. Each move is repeated until it finds none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sar_spark.diagnostics.assessment import Assessment
from sar_spark.diagnostics.diagnosis import Basis
from sar_spark.diagnostics.refits import (
    Change,
    Comparison,
    Gain,
    Refit,
    Refitter,
    gain_over,
    work_of,
)
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.model.diagnostics import Candidate
from sar_spark.model.findings import InfeasibleError, Obstacle, Problem
from sar_spark.model.spec import Spec
from sar_spark.model.switching import ByState

SELECTION_WINDOWS = 2**16
_FEWEST_WINDOWS = 40
_STANDARD_ERRORS = 2.0  # by which a larger spec must win a selection

MOST_STEPS, _MOST_REFITS = 8, 100
# No model is tried that has more modes, or is dearer to fit: outright, and beside the one given.
_MOST_MODES, _MORE_MODES = 4, 1
_MOST_WORK, _MORE_WORK = 32.0, 4.0
# Modes and drivers can stand in for these terms, and then give wrong gains. So they come first.
_PLAIN_TERMS = Problem.INTERCEPT, Problem.INPUT_LAGS, Problem.MEMORY, Problem.ZEROS
_PREFERENCE = 3.0
_GROSS = 0.1  # held-out log score, from which the largest gain comes first whatever its work


class Step(NamedTuple):
    """A change that a search has taken."""

    reason: Problem | None  # whose remedy it is; None if no check asked for it
    spec: Spec
    gain: Gain  # held out
    refit: Refit


@dataclass
class Search:
    """The path from one spec to a better one."""

    refitter: Refitter
    first: Spec
    refit: Refit  # where it stands
    on_step: Callable[[Step], None] = lambda _: None
    steps: list[Step] = field(default_factory=list)

    @property
    def spec(self) -> Spec:
        return self.steps[-1].spec if self.steps else self.first

    def repeat(self, move: Callable[[Search], Step | None], most: int) -> None:
        """Take at most so many steps of one kind."""
        for _ in range(most):
            if (step := move(self)) is None:
                return
            self.take(step)

    def take(self, step: Step) -> None:
        self.steps.append(step)
        self.refit = step.refit
        self.refitter.forget()
        self.on_step(step)

    def compare(self, specs: Iterable[Spec]) -> Iterator[Comparison]:
        """Refit those of the specs that can be fitted, one at a time."""
        found = (self.refitter.compare(Change(spec), self.refit) for spec in specs)
        return filter(None, found)


def _step(comparison: Comparison, reason: Problem | None = None) -> Step:
    return Step(reason, comparison.change.spec, comparison.held_out, comparison.refit)


def select(sample: ValidationSample, bounds: Spec) -> tuple[Spec, list[Candidate]]:
    """Choose the modes and the orders within those of `bounds`.

    Returns the smallest spec that no other clearly beats, and a table of all that were tried.
    """
    if (windows := sample.spans.windows) < _FEWEST_WINDOWS:
        raise InfeasibleError(Obstacle.TOO_LITTLE_TO_SELECT, _FEWEST_WINDOWS, windows)
    fewest = replace(bounds, modes=bounds.modes if bounds.is_known else 1)
    lowest = replace(fewest, na=min(1, bounds.na), nc=min(1, bounds.nc))
    refitter = Refitter(sample, windows_per_parameter=2)
    refit = refitter.fit(fewest, None) or refitter.fit(lowest, None)
    if refit is None:  # the fit that follows says why
        return lowest, []
    contest, search = _Contest(lowest, bounds), Search(refitter, refit.spec, refit)
    contest.enter(refit)
    for modes in range(fewest.modes + 1, bounds.modes + 1):
        if larger := refitter.fit(replace(refit.spec, modes=modes), refit):
            contest.enter(refit := larger)
    search.repeat(contest.move, bounds.modes * (1 + bounds.na) * (1 + bounds.nc))
    chosen = search.refit.spec
    return replace(bounds, modes=chosen.modes, na=chosen.na, nc=chosen.nc), contest.table(chosen)


@dataclass
class _Contest:
    """The move of `select`: to the simplest of all specs so far that is close to the best."""

    lowest: Spec
    bounds: Spec
    refits: dict[tuple[int, int, int], Refit] = field(default_factory=dict)

    def enter(self, refit: Refit) -> None:
        self.refits[_orders(refit.spec)] = refit

    def move(self, search: Search) -> Step | None:
        if self._choice() is search.refit:
            fresh = [s for s in self._neighbours(search.spec) if _orders(s) not in self.refits]
            for comparison in search.compare(fresh):
                self.enter(comparison.refit)
        if (choice := self._choice()) is search.refit:
            return None
        return _step(Comparison(Change(choice.spec), choice, search.refit))

    def table(self, chosen: Spec) -> list[Candidate]:
        best = max(self.refits.values(), key=_log_score)
        return [
            Candidate(*key, _log_score(refit), _lead(refit, best).stderr, refit.spec == chosen)
            for key, refit in sorted(self.refits.items())
        ]

    def _choice(self) -> Refit:
        ranked = sorted(self.refits.values(), key=_log_score, reverse=True)
        best = next(filter(self._pays, ranked))
        close = (refit for refit in ranked if _lead(refit, best).is_within(_STANDARD_ERRORS))
        return min(close, key=lambda refit: refit.likelihood.free_parameters)

    def _pays(self, refit: Refit) -> bool:
        """Whether it pays for its parameters beside every smaller refit, as any change must.

        The halves' fits start from that of all the windows, which flatters a mode that holds a few
        odd ones.
        """
        beside = (Comparison(Change(refit.spec), refit, other) for other in self.refits.values())
        return all(one.covers_its_price for one in beside if one.added > 0)

    def _neighbours(self, spec: Spec) -> list[Spec]:
        """Return the spec with the lowest orders, and those that are one step away."""
        found = [replace(spec, na=self.lowest.na, nc=self.lowest.nc)]
        for name in "na", "nc", "modes":
            for value in getattr(spec, name) - 1, getattr(spec, name) + 1:
                if getattr(self.lowest, name) <= value <= getattr(self.bounds, name):
                    found.append(replace(spec, **{name: value}))
        return list(dict.fromkeys(found))


def _orders(spec: Spec) -> tuple[int, int, int]:
    return spec.modes, spec.na, spec.nc


def _log_score(refit: Refit) -> float:
    return float(np.fmax(refit.held_out.log_score, -np.inf))


def _lead(refit: Refit, other: Refit) -> Gain:
    return gain_over(refit.sample, refit.held_out, other.held_out)


def refiner(sample: ValidationSample, given: Spec) -> Refitter:
    """Return a refitter that keeps to the limits of `refine`."""
    modes = max(_MOST_MODES, given.modes + _MORE_MODES)
    work = max(_MOST_WORK, _MORE_WORK * work_of(given))
    return Refitter(sample, lambda spec: spec.modes <= modes and work_of(spec) <= work)


def refine(first: Assessment, on_step: Callable[[Step], None] = lambda _: None) -> list[Step]:
    """Follow the checks' best advice while it helps, and then take back what is no longer needed.

    `first` is the assessment of the given model, with a refitter from `refiner`.
    """
    if first.refit is None:
        return []
    search = Search(first.refitter, first.spec, first.refit, on_step)
    search.repeat(lambda search: _follow_advice(search, first), MOST_STEPS)
    if search.steps:
        search.repeat(_simplify, MOST_STEPS)
    elif not all(found.passed for found in first.conclusions()) and (
        gain := first.gain_by_likelihood
    ):
        search.take(Step(Problem.PROCESS_NOISE, first.spec.by_likelihood(), gain, first.refit))
    return search.steps


def _follow_advice(search: Search, first: Assessment) -> Step | None:
    if search.refitter.count >= _MOST_REFITS:
        return None
    assessment = first
    if search.steps:
        assessment = Assessment(search.refitter, search.refit.estimate, (), search.refit)
    seen = [search.first, *(step.spec for step in search.steps)]
    offers = [
        (found.finding.problem, attempt)
        for found in assessment.diagnoses()
        if (attempt := found.attempt)
        and (found.basis is Basis.ESTIMATOR or found.is_offered)
        # A probe stands for a model of each subject, which the user must ask for.
        and not attempt.change.probe
        and attempt.change.spec not in seen
    ]
    if not offers:
        return None
    reason, best = max(offers, key=lambda offer: _merit(*offer))
    return _step(best, reason)


def _merit(reason: Problem, attempt: Comparison) -> float:
    """Return the held-out gain, discounted by the work that the change adds to every later fit."""
    preference, gain = _PREFERENCE if reason in _PLAIN_TERMS else 1.0, attempt.held_out.log_score
    gain = gain if gain > 0 else -np.log(attempt.held_out.rmse_ratio)
    if gain >= _GROSS:
        return float(1 + gain * preference**0.5)
    dearer = work_of(attempt.refit.spec) / work_of(attempt.plain.spec)
    return float(preference * gain / max(dearer, 1.0) ** 0.75)


def _simplify(search: Search) -> Step | None:
    """An early step may have stood in for what a later one supplied."""
    smaller = (c for c in search.compare(_retreats(search.spec, search.first)) if c.added < 0)
    return next((_step(comparison) for comparison in smaller if comparison.does_as_well), None)


def _retreats(spec: Spec, given: Spec) -> Iterator[Spec]:
    """Each takes back a part of what was added; or a mode, which may have mimicked that."""
    if spec.has_hidden_modes:
        yield spec.with_modes(spec.modes - 1)
    if spec.family != given.family:
        yield replace(spec, family=given.family)
    if spec.form != given.form:
        yield replace(spec, form=given.form)
    for memory in (m for m in spec.memories if m.column not in dict(given.memories)):
        yield spec.with_memories(other for other in spec.memories if other != memory)
    undriven = given.with_cycles(spec.cycles).with_memories(spec.memories).switching
    if undriven != spec.switching and spec.modes > 1:
        yield spec.with_switching(undriven)
    if spec.cycles != given.cycles and (given.cycles or not spec.is_driven_by_cycles):
        yield spec.with_cycles(given.cycles)
    if spec.na > given.na:
        yield replace(spec, na=spec.na - 1)
    if spec.nc > given.nc:
        yield replace(spec, nc=spec.nc - 1)
    if spec.intercept and not (given.intercept or spec.cycles or spec.by_state):
        yield replace(spec, intercept=False)
    own = {regressor[1:] for regressor in spec.design.regressors}
    if spec.is_driven and not (given.is_driven or spec.by_state) and own.issuperset(spec.sources):
        yield replace(spec, switching=ByState())  # the mode before may play no part
