"""Which of a run's findings a failed check puts in doubt.

Where a refit has tried the remedy, those whose figures it moves enough to matter. Otherwise those
that the problem is known to touch.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from sar_spark.diagnostics.agreement import effects_of
from sar_spark.diagnostics.checks import LARGE_MISFIT
from sar_spark.diagnostics.diagnosis import NARROWER, Diagnosis
from sar_spark.diagnostics.refits import Comparison
from sar_spark.effects.answer import Answer
from sar_spark.effects.judging import differ
from sar_spark.effects.question import Question
from sar_spark.model.findings import Problem

PARTS = EFFECTS, MODES, FORECASTS, COEFFICIENTS, COMPARISON = (
    *("effects", "modes", "forecasts", "coefficients", "comparison"),
)
_OTHER_MODE = 0.1  # of the windows, which a change may give to another mode
_LOWER_RMSE = 0.97
_LONGEST = 120  # lags of an effect that are compared

_TOUCHED = {
    (EFFECTS,): (Problem.FORETOLD,),
    (EFFECTS, COEFFICIENTS): (Problem.EFFECTS,),
    (FORECASTS,): (Problem.FORECASTS,),
    (COMPARISON,): (Problem.SMALL_GROUP,),
    (MODES,): (Problem.FIRST_MODE, Problem.KINDS_OF_PEOPLE, Problem.STUCK),
    (COEFFICIENTS,): (
        *(Problem.VAGUE_MODES, Problem.UNINFORMED, Problem.COLLINEAR),
        *(Problem.FEW_PEOPLE, Problem.UNSETTLED, Problem.INPUT_LEADS),
    ),
    (MODES, COEFFICIENTS): (
        *(Problem.REAL_MODES, Problem.NO_SWITCHING, Problem.SPARE_MODE, Problem.ALIKE_MODES),
        *(Problem.SAME_KNOWN_MODES, Problem.EMPTY_MODE, Problem.EMPTY_KNOWN_MODE),
        *(Problem.AT_FLOOR, Problem.COLLAPSED, Problem.NOT_CONVERGED, Problem.TAILS),
    ),
    (MODES, FORECASTS, COEFFICIENTS): (
        *(Problem.SATURATION, Problem.NO_DYNAMICS, Problem.INTERCEPT, Problem.OUTPUT_LAGS),
        *(Problem.ZEROS, Problem.MORE_MODES, Problem.CURVE, Problem.MANY_GAPS),
    ),
}


class Answered(NamedTuple):
    """A usual question, and the answer that is reported."""

    question: Question
    answer: Answer


def touched_by(problem: Problem) -> set[str]:
    """Return the parts that a problem touches. Most leave an effect to its direct estimate."""
    return set(next((parts for parts, own in _TOUCHED.items() if problem in own), PARTS))


def doubted_by(found: Diagnosis, effects: Sequence[Answered]) -> set[str]:
    """Return the parts that a failed check puts in doubt."""
    attempt, problem = found.attempt, found.finding.problem
    if attempt is None:
        return touched_by(problem)
    parts = set(_moved_by(found, attempt))
    if found.tried or found.mended_by or found.is_spurious or not parts:
        parts |= touched_by(problem) - {EFFECTS, COMPARISON}
    return parts | ({EFFECTS} if any(_moves_effect(attempt, own) for own in effects) else set())


def _moved_by(found: Diagnosis, attempt: Comparison) -> Iterator[str]:
    if found.moved or found.narrows:
        yield COEFFICIENTS
    if attempt.held_out.log_score >= NARROWER or attempt.held_out.rmse_ratio < _LOWER_RMSE:
        yield FORECASTS
    if _moves_modes(attempt):
        yield MODES


def _moves_modes(attempt: Comparison) -> bool:
    old, new = attempt.plain.residuals, attempt.refit.residuals
    if old.spec.modes != new.spec.modes:
        return attempt.held_out.log_score >= LARGE_MISFIT
    _, theirs, ours = np.intersect1d(old.rows, new.rows, return_indices=True)
    before, after = old.forecasts.after[:, theirs], new.forecasts.after[:, ours]
    apart = np.abs(before[:, None] - after).mean(axis=2) / 2
    modes = np.arange(len(apart))
    return bool(apart[modes, list(permutations(modes))].sum(axis=1).min() > _OTHER_MODE)


def _moves_effect(attempt: Comparison, effect: Answered) -> bool:
    """Whether the change would move the answer by as much as refutes a model."""
    reported = effect.answer.model.until(min(effect.answer.model.horizon, _LONGEST))
    before, after = (
        effects_of(refit, refit.sample).curve(effect.question, reported.horizon, True).values
        for refit in (attempt.plain, attempt.refit)
    )
    # A refit is of fewer windows, so the direct estimate's errors stand for its noise.
    errors = (effect.answer.direct or reported).until(reported.horizon).errors
    return differ(reported.values + after - before, reported.values, errors, 0.0)
