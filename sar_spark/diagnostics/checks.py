"""The one list of checks: for each problem, its test and its remedies.

A test reads one run of the filter and refits nothing. Problems with no test are seen by an
estimator, by `of_estimate.py` or by a pass over the data. To add a check, give it a `Problem`, a
line here, and its sentence in `report/diagnoses.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from enum import IntEnum, auto
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sar_spark.diagnostics import mimicry, of_mean, of_memory, of_modes, of_noise, of_time, of_whole
from sar_spark.diagnostics import remedies as r
from sar_spark.diagnostics.residuals import Residuals
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.likelihood.optimising.optimiser import in_lanes
from sar_spark.model.findings import Finding, Problem, warning
from sar_spark.model.parameters import Parameters
from sar_spark.model.spans import Spans, thinned
from sar_spark.model.spec import Spec

# With no refit to show its consequence, a misfit counts from this promised log score on.
LARGE_MISFIT = 0.02
_OF_A_SUBJECT, _OF_A_SCREEN = 4096, 8192  # windows
_SUSPECT = 2.3  # standard deviations: so low, since a false alarm costs only the other tests
_NEAR_LAGS = 3  # of an input, beyond the model's

Test = Callable[[Residuals, ValidationSample], Finding | None]


class Kind(IntEnum):
    """How a check is settled once its test has rejected."""

    BIASING = auto()  # by a refit; a large misfit fails even if no refit shows by how much
    SPECIFIC = auto()  # by a refit
    VAGUE = auto()  # by a refit after the others', since almost any misfit looks like this too
    OUTRIGHT = auto()  # it fails as it stands, since no option is made for it
    OF_ESTIMATE = auto()  # by comparing two fits of the one spec


class Check(NamedTuple):
    problem: Problem
    remedies: tuple[r.Remedy, ...] = ()
    test: Test | None = None
    kind: Kind = Kind.SPECIFIC
    applies: Callable[[Spec], Any] = lambda _: True
    fewest_people: int = 0
    turn: int = 0  # among the vague and the outright ones; the others go by their promised gain

    def remedies_for(self, spec: Spec) -> list[r.Remedy]:
        return [remedy for remedy in self.remedies if remedy.applies(spec)]


def _alone(test: Callable[[Residuals], Finding | None]) -> Test:
    """Adapt a test that needs nothing but the residuals."""
    return lambda residuals, sample: test(residuals)


def _agreement(problem: Problem) -> Test:
    return _alone(partial(of_whole.agreement, problem=problem))


def _has_gaussian_sensor(spec: Spec) -> bool:
    """To the filter, another law of noise looks like more modes. The J test sees those."""
    return spec.noise.family == "gaussian" and not spec.noise.moments


def _may_have_levels(spec: Spec) -> bool:
    is_open = spec.form == "intercept" and not (spec.family.has_zeros or spec.by_state)
    return is_open and spec.na > 0 and spec.modes > 1


def _is_restricted(spec: Spec) -> bool:
    is_restricted = spec.common or spec.shared_variance or spec.noise.variance is not None
    return spec.method == "likelihood" and bool(is_restricted)


_LIST = [
    Check(
        Problem.INTERCEPT,
        (r.INTERCEPT,),
        _alone(of_mean.intercept),
        Kind.BIASING,
        lambda spec: not spec.intercept,
    ),
    Check(
        Problem.INPUT_LAGS,
        (r.INPUT_LAGS,),
        _alone(of_mean.input_lags),
        Kind.BIASING,
        lambda spec: spec.inputs,
    ),
    Check(
        Problem.INPUT_LEADS,
        (),
        of_mean.input_leads,
        Kind.OUTRIGHT,
        lambda spec: 0 in spec.first_lags,
        turn=10,
    ),
    Check(
        Problem.MEMORY,
        (r.MEMORY,),
        of_memory.memory,
        applies=lambda spec: spec.inputs or spec.sources,
    ),
    Check(Problem.OUTPUT_LAGS, (r.OUTPUT_LAGS,), _alone(of_mean.output_lags), Kind.BIASING),
    Check(Problem.CYCLE, (r.CYCLES,), of_time.cycle, Kind.BIASING),
    Check(Problem.PEOPLE, (r.PERSONAL_LEVELS,), of_mean.people, fewest_people=2),
    Check(Problem.TREND, (r.DRIFTING_LEVEL,), of_mean.trend, Kind.VAGUE, turn=3),
    Check(
        Problem.ZEROS,
        (r.EXACT_ZEROS,),
        _alone(of_noise.zeros),
        Kind.BIASING,
        lambda spec: not spec.family.has_zeros,
    ),
    Check(Problem.SATURATION, (), _alone(of_noise.saturation), Kind.OUTRIGHT, turn=6),
    Check(
        Problem.TAILS,
        (r.HEAVY_TAILS,),
        _alone(of_noise.tails),
        Kind.VAGUE,
        lambda spec: spec.family.is_gaussian and _has_gaussian_sensor(spec),
        turn=2,
    ),
    Check(
        Problem.SWITCHING,
        (r.DRIVERS,),
        _alone(of_modes.switching),
        applies=lambda spec: spec.has_hidden_modes,
    ),
    Check(Problem.FORM, (r.MEAN_FORM,), _alone(of_modes.form), applies=_may_have_levels),
    Check(
        Problem.FIRST_MODE,
        (),
        _alone(of_modes.first_mode),
        Kind.BIASING,
        lambda spec: spec.has_hidden_modes and not spec.by_state,
    ),
    Check(Problem.CURVE, (r.REGIONS,), _alone(of_mean.curve), Kind.VAGUE, turn=4),
    Check(
        Problem.MORE_MODES,
        (r.MORE_MODES,),
        _alone(of_modes.more_modes),
        Kind.VAGUE,
        lambda spec: not spec.is_known and _has_gaussian_sensor(spec),
        turn=5,
    ),
    Check(
        Problem.RESTRICTIONS,
        (r.NO_RESTRICTION,),
        _agreement(Problem.RESTRICTIONS),
        Kind.VAGUE,
        _is_restricted,
        turn=1,
    ),
    Check(
        Problem.REAL_MODES,
        (),
        mimicry.real_modes,
        Kind.OUTRIGHT,
        lambda spec: (
            spec.has_hidden_modes and (spec.rounding.is_coarse or not spec.family.has_zeros)
        ),
        turn=7,
    ),
    Check(
        Problem.PROCESS_NOISE,
        (),
        _agreement(Problem.PROCESS_NOISE),
        Kind.OF_ESTIMATE,
        lambda spec: spec.method != "likelihood",
    ),
    Check(
        Problem.WHOLE_DATA,
        (),
        _agreement(Problem.WHOLE_DATA),
        Kind.OF_ESTIMATE,
        lambda spec: spec.method == "likelihood",
    ),
    Check(Problem.STABILITY, (), _alone(of_whole.stability), Kind.OUTRIGHT, turn=8),
    Check(Problem.FORECASTS, (), _alone(of_whole.forecasts), Kind.OUTRIGHT, turn=9),
    Check(Problem.TOO_FEW_WINDOWS, (r.MORE_DATA, *r.SMALLER)),
    Check(Problem.UNCHECKED, (r.MORE_DATA, *r.SMALLER, r.LIKELIHOOD)),
    Check(Problem.CONSTANT_OUTPUT),
    Check(Problem.POOR_INPUT, (*r.LESS_INPUT, r.OTHER_INPUT)),
    Check(Problem.UNDRIVEN, (*r.OTHER_REGRESSORS, r.LIKELIHOOD)),
    Check(Problem.NO_INPUT),
    Check(Problem.QUIET_STRETCH, (r.LIKELIHOOD, r.NON_WEAR, r.SHORTER_NON_WEAR)),
    Check(Problem.ONLY_NOISE, (*r.OTHER_REGRESSORS, r.LOWER_NOISE)),
    Check(Problem.UNSTABLE),
    Check(Problem.WIDE_NULL_SPACE, (*r.SMALLER, r.MORE_DATA, r.LIKELIHOOD)),
    Check(Problem.NO_FACTORS, (*r.OTHER_STRUCTURE, r.OWN_PAST, r.LIKELIHOOD)),
    Check(
        Problem.CONTRADICTED,
        (*r.OTHER_STRUCTURE, r.OWN_PAST, r.INTERCEPT, r.OTHER_NOISE, r.PROCESS_NOISE),
    ),
    Check(Problem.SEARCH_AT_BOUND, (r.WIDER_SEARCH, r.OTHER_NOISE, r.LIKELIHOOD)),
    Check(Problem.NEVER_SINGULAR, (*r.OTHER_STRUCTURE, r.OWN_PAST, r.LIKELIHOOD)),
    Check(Problem.PLAIN_WEIGHTS, (r.MORE_DATA, *r.SMALLER, r.LIKELIHOOD)),
    Check(Problem.WEIGHTED_NOT_CONVERGED, (*r.SMALLER, r.LIKELIHOOD)),
    Check(Problem.UNDETERMINED, (*r.SMALLER, r.NAMED_NOISE, r.LIKELIHOOD)),
    Check(Problem.NEGATIVE_VARIANCE, (r.OTHER_NOISE, r.LIKELIHOOD)),
    Check(Problem.THIN_MODE, (r.MORE_DATA, *r.SMALLER)),
    Check(Problem.POOR_INPUT_IN_MODE, (*r.LESS_INPUT, r.OTHER_INPUT)),
    Check(Problem.WEAK_LAGS, (r.LOWER_NA, r.LOWER_NOISE, r.LIKELIHOOD)),
    Check(Problem.UNEQUAL_RESIDUALS, (r.KNOWN_NOISE, r.LIKELIHOOD)),
    Check(Problem.UNSTABLE_MODE),
    Check(Problem.EXCESS_NOISE),
    Check(Problem.NO_ERRORS),
    Check(Problem.NOT_CONVERGED, (*r.SMALLER, r.SELECT, r.MORE_DATA)),
    Check(Problem.AT_FLOOR, (r.HURDLE, r.NON_WEAR, r.SHORTER_NON_WEAR, r.LONGER_EPOCH)),
    Check(Problem.COLLAPSED, (r.FEWER_MODES, r.MORE_DATA)),
    Check(Problem.COLLINEAR, (r.LOWER_NA, *r.LESS_INPUT)),
    Check(Problem.UNINFORMED, (r.MORE_DATA, r.FEWER_INPUTS, r.NO_INPUT)),
    Check(Problem.NO_DYNAMICS, r.OTHER_REGRESSORS),
    Check(Problem.NO_SWITCHING, (r.ONE_MODE, r.ONE_UNDRIVEN_MODE, r.SELECT, r.OWN_PAST)),
    Check(Problem.SPARE_MODE, (r.FEWER_MODES, r.SELECT)),
    Check(Problem.SAME_KNOWN_MODES, (r.NO_GIVEN_MODES, r.OWN_PAST)),
    Check(Problem.EMPTY_MODE, (r.FEWER_MODES,)),
    Check(Problem.EMPTY_KNOWN_MODE),
    Check(Problem.ALIKE_MODES, (r.FEWER_MODES, r.SELECT)),
    Check(Problem.VAGUE_MODES, (r.MORE_DATA, *r.SMALLER, r.KNOWN_NOISE)),
    Check(Problem.UNTESTABLE),
    Check(Problem.EFFECTS, (r.SAME_SAMPLE, r.HIGHER_NC, r.INPUT_DRIVES)),
    Check(Problem.FORETOLD),
    Check(Problem.MANY_GAPS, (r.LONGER_EPOCH, r.LOWER_NA, r.LOWER_NC)),
    Check(Problem.STUCK),
    Check(Problem.FEW_PEOPLE),
    Check(Problem.SMALL_GROUP),
    Check(Problem.UNSETTLED, r.SMALLER),
    Check(Problem.KINDS_OF_PEOPLE, (r.FEWER_MODES,)),
    Check(Problem.BORROWED),
    Check(Problem.NO_EVIDENCE),
    Check(Problem.OUTLYING),
    Check(Problem.DOUBTED_COHORT),
    Check(Problem.FROM_SUMS),
]
CHECKS = {check.problem: check for check in _LIST}


def testable(spec: Spec, sample: ValidationSample) -> list[Problem]:
    """Return the problems that this model can have, and that have a test."""
    tested = (check for check in _LIST if check.test and sample.people >= check.fewest_people)
    return [check.problem for check in tested if check.applies(spec)]


def run_tests(
    residuals: Residuals, sample: ValidationSample, wanted: Iterable[Problem]
) -> dict[Problem, Finding]:
    """Return the findings of those wanted tests that apply and reject."""
    checks = (CHECKS[problem] for problem in wanted)
    found = (c.test(residuals, sample) for c in checks if c.test and c.applies(residuals.spec))
    return {finding.problem: finding for finding in found if finding}


def is_large(finding: Finding) -> bool:
    """Whether a test's finding fails where no refit can settle it."""
    return CHECKS[finding.problem].kind is Kind.OUTRIGHT or finding.gain >= LARGE_MISFIT


# What `passes_screen` rules out.
SCREENED = Problem.PROCESS_NOISE, Problem.INTERCEPT, Problem.TAILS, Problem.STABILITY


def passes_screen(parameters: Parameters, spans: Spans) -> bool:
    """Test a model with no process noise, to which almost any missing term looks like some."""
    residuals = Residuals(parameters, thinned(spans, _OF_A_SCREEN, parameters.spec.lags))
    if not residuals.can_be_tested or of_whole.stability(residuals) or of_noise.tails(residuals):
        return False
    constant = residuals.of_mean.of(np.ones((1, residuals.windows))).of()
    return max(of_whole.disagreement(residuals, of_noises=True).z, constant.z) < _SUSPECT


_QUICK_TESTS: dict[Problem, Callable[[Residuals], Finding | None]] = {
    Problem.INTERCEPT: of_mean.intercept,
    Problem.INPUT_LAGS: partial(of_mean.input_lags, reach=_NEAR_LAGS),
    Problem.OUTPUT_LAGS: of_mean.output_lags,
    Problem.TAILS: of_noise.tails,
    Problem.STABILITY: of_whole.stability,
    Problem.FORECASTS: of_whole.forecasts,
}


def large_misfits(parameters: Parameters, spans: Spans) -> list[Finding]:
    """Run the cheap form, for each of many subjects: a few tests, and only what they find large."""
    spec = parameters.spec.by_likelihood()
    few = in_lanes(thinned(spans, _OF_A_SUBJECT, spec.lags), spec.lags)
    if not (residuals := Residuals(parameters, few)).can_be_tested:
        return []
    tests = (test for problem, test in _QUICK_TESTS.items() if CHECKS[problem].applies(spec))
    found = filter(None, (test(residuals) for test in tests))
    return [warning(finding.problem) for finding in found if is_large(finding)]
