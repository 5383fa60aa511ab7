"""The words for what the estimators find, and for their refusals: what is wrong, and what to try.

Remedies that the run rules out, such as a lower --na under --na 0, are left out.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from sar_spark.diagnostics import remedies as r
from sar_spark.diagnostics.checks import CHECKS
from sar_spark.errors import InputError
from sar_spark.model.findings import Finding, InfeasibleError, Obstacle, Problem
from sar_spark.model.spec import Spec


def worded(finding: Finding, spec: Spec, settings: Mapping[str, Any]) -> str:
    """Return a finding's cause and its remedies. `settings` are the options of the run."""
    return with_untested(cause_of(finding), remedies_of(finding, spec, settings))


def cause_of(finding: Finding) -> str:
    details = finding.details
    return CAUSES[finding.problem].format(*details, all=" and ".join(map(str, details)))


def remedies_of(finding: Finding, spec: Spec, settings: Mapping[str, Any]) -> list[r.Remedy]:
    """Return the remedies that a run with these options can follow, if no test has its own."""
    check = CHECKS[finding.problem]
    is_open = {
        r.AN_INPUT: settings.get("nc") != 0,
        r.SELECT: "select" not in settings,
        r.NON_WEAR: "non_wear" not in settings,
        r.SHORTER_NON_WEAR: "non_wear" in settings,
    }
    return [] if check.test else [one for one in check.remedies_for(spec) if is_open.get(one, True)]


def with_untested(text: str, remedies: Sequence[r.Remedy]) -> str:
    return f"{text} Try {_either(remedies)} (not tested on this data)." if remedies else text


def refused(cause: str, remedies: Iterable[r.Remedy], spec: Spec | None) -> InputError:
    """Return the error to raise, with those of the remedies that apply to the spec."""
    feasible = [remedy for remedy in remedies if spec and remedy.applies(spec)]
    return InputError(f"{cause} Try {_either(feasible)}." if feasible else cause)


def in_words(error: InputError) -> InputError:
    """Return the error as users see it."""
    if not isinstance(error, InfeasibleError):
        return error
    cause = REFUSALS[error.obstacle].format(*error.details)
    return refused(cause, _WAYS_AROUND.get(error.obstacle, ()), error.spec)


@contextmanager
def wording_refusals() -> Iterator[None]:
    """Put the refusals of the numerics into words on their way out."""
    try:
        yield
    except InfeasibleError as error:
        raise in_words(error) from None


def _either(remedies: Sequence[r.Remedy]) -> str:
    *others, last = (REMEDIES[remedy] for remedy in remedies)
    return ", ".join([*others, f"or {last}"]) if others else last


REMEDIES = {
    r.MORE_DATA: "more data",
    r.FEWER_MODES: "fewer --modes",
    r.SAME_SAMPLE: "--delay 0",
    r.HIGHER_NC: "a higher --nc or --memory",
    r.INPUT_DRIVES: "--switch-by with the input",
    r.OTHER_MODES: "other --modes",
    r.ONE_MODE: "--modes 1",
    r.ONE_UNDRIVEN_MODE: "--modes 1 without --switch-by",
    r.NO_GIVEN_MODES: "--modes 1 without --mode-by",
    r.LOWER_NA: "a lower --na",
    r.OTHER_NA: "another --na",
    r.OWN_PAST: "--na 1 or more",
    r.LOWER_NC: "a lower --nc",
    r.OTHER_NC: "another --nc",
    r.FEWER_INPUTS: "fewer inputs (--u)",
    r.NO_INPUT: "no input (--nc 0 and no --u)",
    r.OTHER_INPUT: "another --u",
    r.AN_INPUT: "an input (--u)",
    r.SELECT: "--select",
    r.INTERCEPT: "--intercept",
    r.LIKELIHOOD: "--method likelihood",
    r.KNOWN_NOISE: "a known --noise-variance",
    r.LOWER_NOISE: "a lower stated noise",
    r.OTHER_NOISE: "another --noise",
    r.NAMED_NOISE: "a named --noise",
    r.WIDER_SEARCH: "a higher --max-noise-std",
    r.NON_WEAR: "--non-wear for runs of zeros",
    r.SHORTER_NON_WEAR: "a shorter --non-wear",
    r.HURDLE: "--family hurdle for counts",
    r.LONGER_EPOCH: "a longer --epoch",
    r.PROCESS_NOISE: "--method likelihood (which allows process noise)",
}

CAUSES = {
    Problem.TOO_FEW_WINDOWS: "There are too few windows to identify this model.",
    Problem.UNCHECKED: "The data span too few time blocks to test a model of this size.",
    Problem.CONSTANT_OUTPUT: "The output is constant: check --y.",
    Problem.POOR_INPUT: (
        "An input is constant, or is a combination of other inputs and lags, so the data cannot "
        "identify its coefficients."
    ),
    Problem.UNDRIVEN: (
        "No input clearly drives the output, and without one or process noise a stable system "
        "comes to rest, so this method has nothing to identify."
    ),
    Problem.NO_INPUT: (
        "No input clearly drives the output, so this method can hardly tell whether the modes have "
        "process noise, which can bias it. Compare with --method likelihood."
    ),
    Problem.QUIET_STRETCH: (
        "In some stretches the output varies far less than the noise alone would make it, so "
        "noise of one constant size does not hold."
    ),
    Problem.ONLY_NOISE: (
        "The noise accounts for nearly all the variation of the output, which leaves nothing to "
        "identify: check --y."
    ),
    Problem.UNSTABLE: (
        "Every mode comes out unstable, as happens when process noise is taken for measurement "
        "noise: use --method likelihood."
    ),
    Problem.WIDE_NULL_SPACE: (
        "The moment matrix's null space is not clearly one-dimensional, so other models fit as "
        "well."
    ),
    Problem.NO_FACTORS: (
        "The polynomial does not factor into real hyperplanes, so it describes no set of linear "
        "modes."
    ),
    Problem.CONTRADICTED: (
        "The data contradict the model's moment conditions (J = {0:.0f} on {1} degrees of freedom)."
    ),
    Problem.SEARCH_AT_BOUND: "The search for the noise ended at its upper bound.",
    Problem.NEVER_SINGULAR: (
        "No noise level brings the moment matrix's smallest singular value under the threshold, "
        "so the model does not hold."
    ),
    Problem.PLAIN_WEIGHTS: (
        "The data span too few time blocks to estimate the best weights, so plainer ones were used."
    ),
    Problem.WEIGHTED_NOT_CONVERGED: "The weighted fit did not converge.",
    Problem.UNDETERMINED: "The moment conditions do not determine all the unknowns.",
    Problem.NEGATIVE_VARIANCE: (
        "The moments call for a negative noise variance, so the model does not hold."
    ),
    Problem.THIN_MODE: "A mode has too few windows to fit: check --mode-by.",
    Problem.POOR_INPUT_IN_MODE: (
        "Within a mode, an input is constant or is a combination of other inputs and lags, so its "
        "coefficients there mean nothing."
    ),
    Problem.WEAK_LAGS: (
        "Once the noise is taken out, the lags of y in a mode do not clearly vary apart from each "
        "other and the inputs."
    ),
    Problem.UNEQUAL_RESIDUALS: (
        "One measurement noise cannot explain the residuals of all the modes. That points to "
        "process noise, which biases any lags of y."
    ),
    Problem.UNSTABLE_MODE: (
        "A mode comes out unstable, as happens when process noise is taken for measurement "
        "noise: state --noise-variance, or use --method likelihood."
    ),
    Problem.EXCESS_NOISE: (
        "The stated noise is more than the residuals of a mode allow: lower it, or leave it out."
    ),
    Problem.NO_ERRORS: (
        "A mode spans too few time blocks for standard errors or checks: give more data."
    ),
    Problem.NOT_CONVERGED: "The likelihood fit did not converge.",
    Problem.AT_FLOOR: (
        "A mode's variance is at the floor set by the data's resolution, so it describes repeated "
        "values."
    ),
    Problem.COLLAPSED: "A mode fits a handful of windows exactly.",
    Problem.COLLINEAR: (
        "Some lags of y or of the inputs are exact combinations of others, so their effects "
        "cannot be told apart."
    ),
    Problem.UNINFORMED: (
        "The data say nothing about some coefficients, as when an input never varies within a "
        "mode or a mode never occurs; ignore those with huge standard errors."
    ),
    Problem.NO_DYNAMICS: (
        "The model predicts y no better than white noise does; check --y and --step."
    ),
    Problem.NO_SWITCHING: "The modes fit no better than a single linear model.",
    Problem.SPARE_MODE: "The data are fitted as well with one mode fewer.",
    Problem.SAME_KNOWN_MODES: "The given modes fit no better than a single linear model.",
    Problem.EMPTY_MODE: "Mode {0} is almost never active.",
    Problem.EMPTY_KNOWN_MODE: "Mode {0} is almost never active. Give data that covers it.",
    Problem.ALIKE_MODES: "Modes {all} cannot be told apart.",
    Problem.VAGUE_MODES: "Some coefficients of mode {all} are too uncertain to use.",
    Problem.UNTESTABLE: "The model's forecasts overflow, so they could not be checked.",
    Problem.EFFECTS: (
        "The model misses the response of {0} to {1}: {2} it has {3}, where the data show {4}. Do "
        "not rely on its gains, or on forecasts that follow {1}."
    ),
    Problem.FORETOLD: (
        "Earlier {0} foretells {1}, as when an input is given in answer to the output, so what "
        "follows it need not be its doing."
    ),
    Problem.MANY_GAPS: (
        "Gaps leave only {0:,} windows from {1:,} samples, which may not be typical of them."
    ),
    Problem.STUCK: (
        "The sensor seems stuck: y keeps one value for {2} samples or more, which the rest of the "
        "data makes implausible. The fit leaves out {0:,} samples, in {1:,} such run(s). If they "
        "are real, add --keep-stuck."
    ),
    Problem.INTERCEPT: "The forecasts are off by a constant.",
    Problem.INPUT_LAGS: "y follows an input at a lag that the model leaves out.",
    Problem.OUTPUT_LAGS: "The forecast errors follow earlier ones.",
    Problem.TAILS: "y has spikes, or noise with heavy tails.",
    Problem.STABILITY: "The model is unstable.",
    Problem.FORECASTS: "The model forecasts worse than least squares.",
    Problem.FEW_PEOPLE: (
        "The population rests on only {0} subjects, so its spread and its errors are rough."
    ),
    Problem.SMALL_GROUP: "A group of --compare has only {0} subjects, so its p-values are rough.",
    Problem.UNSETTLED: (
        "The population's mean still moved after {0} passes, so the subjects may not share these "
        "modes."
    ),
    Problem.KINDS_OF_PEOPLE: (
        "Subjects hardly ever enter or leave a mode, so it tells subjects apart, and not times. "
        "Those whose share of it is near 1 may have other units or another sensor."
    ),
    Problem.BORROWED: (
        "The subject has only {0:,} windows, so its numbers lean on the population's."
    ),
    Problem.NO_EVIDENCE: (
        "The subject has no window, or its y never changes, so its numbers are the population's."
    ),
    Problem.OUTLYING: (
        "The subject lies far from the others, and widens the population's spread: check its data."
    ),
    Problem.DOUBTED_COHORT: "The model of all subjects, whose modes these are, is unreliable.",
    Problem.FROM_SUMS: (
        "The subject's fit has moved since its earlier rows were summed up, and their files are "
        "gone. It goes on from the stored sums, so it may be further from a full run's."
    ),
}

REFUSALS = {
    Obstacle.NO_REGRESSOR: (
        "With --na 0 and no input there is nothing to fit. Raise --na, or add --intercept to "
        "fit a level for each mode."
    ),
    Obstacle.NO_STATE: "--switch-by state needs a regressor to go by. Raise --na, or add --u.",
    Obstacle.TOO_MANY_COEFFICIENTS: "This structure has {0} coefficients, and the limit is {1}.",
    Obstacle.TOO_FEW_PEOPLE: (
        "--pool needs 2 or more subjects with windows in which y changes, and there are {0}. Check "
        "--subject, or drop --pool."
    ),
    Obstacle.TOO_FEW_MOMENTS: (
        "--noise-moments needs the first {0} moments (twice the number of modes), and {1} were "
        "given. Give more, or use --noise-variance."
    ),
    Obstacle.IMPOSSIBLE_MOMENTS: (
        "No noise has these --noise-moments. Give the raw moments from the mean up: Gaussian "
        "noise of variance 0.5 has 0,0.5,0,0.75."
    ),
    Obstacle.NOISE_OUT_OF_SCALE: (
        "The stated noise has a size of {0:.3g}, and y only of {1:.3g}. Give --noise-variance or "
        "--noise-moments in the units of y."
    ),
    Obstacle.TABLE_TOO_LARGE: (
        "This structure needs a table of {0:,} moments, and the limit is {1:,}."
    ),
    Obstacle.POWERS_OVERFLOW: (
        "The data's values are too large or too small to raise to the power {0}. Rescale y and "
        "the inputs."
    ),
    Obstacle.SQUARES_OVERFLOW: "The values are too large to square; rescale y and the inputs.",
    Obstacle.NO_WINDOW: "There is no complete window to fit; check the gaps, --na and --nc.",
    Obstacle.CONSTANT_OUTPUT: "y is {0:g} in every window, so there is nothing to fit; check --y.",
    Obstacle.TOO_LITTLE_DATA: (
        "Too little data: {0} windows, where {1} parameters need at least {2}."
    ),
    Obstacle.TOO_LITTLE_TO_SELECT: (
        "--select needs at least {0} windows and there are {1}; give more data, or set --modes, "
        "--na and --nc yourself."
    ),
}

_WAYS_AROUND = {
    Obstacle.TOO_MANY_COEFFICIENTS: (*r.SMALLER, r.FEWER_INPUTS),
    Obstacle.TABLE_TOO_LARGE: (*r.SMALLER, r.LIKELIHOOD),
    Obstacle.POWERS_OVERFLOW: (r.FEWER_MODES,),
    Obstacle.TOO_LITTLE_DATA: (r.MORE_DATA, *r.SMALLER),
}
