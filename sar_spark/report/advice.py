"""The words for all that the numerics find: what is wrong, and what to try.

A doubt or an obstacle lists every remedy that might help. Those that the run rules out, such as a
lower --na under --na 0, are left out.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sar_spark.errors import InputError
from sar_spark.model.design import Structure
from sar_spark.model.findings import Doubt, Finding, Obstacle

MORE_DATA = "more data"
FEWER_MODES, OTHER_MODES, ONE_MODE = "fewer --modes", "other --modes", "--modes 1"
ONE_UNDRIVEN_MODE = "--modes 1 without --switch-by"
NO_GIVEN_MODES = "--modes 1 without --mode-by"
LOWER_NA, OTHER_NA, OWN_PAST = "a lower --na", "another --na", "--na 1 or more"
LOWER_NC, OTHER_NC = "a lower --nc", "another --nc"
FEWER_INPUTS, NO_INPUT = "fewer inputs (--u)", "no input (--nc 0 and no --u)"
OTHER_INPUT, AN_INPUT = "another --u", "an input (--u)"
SELECT, INTERCEPT = "--select", "--intercept"
LIKELIHOOD = "--method likelihood"
PROCESS_NOISE = f"{LIKELIHOOD} (which allows process noise)"
KNOWN_NOISE, LOWER_NOISE = "a known --noise-variance", "a lower stated noise"
OTHER_NOISE, NAMED_NOISE = "another --noise", "a named --noise"
WIDER_SEARCH = "a higher --max-noise-std"
NON_WEAR, SHORTER_NON_WEAR = "--non-wear for runs of zeros", "a shorter --non-wear"
HURDLE = "--family hurdle for counts"
LONGER_EPOCH = "a longer --epoch"

SMALLER = FEWER_MODES, LOWER_NA, LOWER_NC
OTHER_STRUCTURE = OTHER_MODES, OTHER_NA, OTHER_NC
LESS_INPUT = LOWER_NC, FEWER_INPUTS, NO_INPUT
OTHER_REGRESSORS = OWN_PAST, OTHER_INPUT, AN_INPUT


def worded(finding: Finding, structure: Structure, settings: Mapping[str, Any]) -> str:
    """`settings` are the options that the run was given."""
    return with_untested(*cause_and_remedies(finding, structure, settings))


def cause_and_remedies(
    finding: Finding, structure: Structure, settings: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """The cause's sentence, and those of its remedies that can be followed."""
    cause, remedies = _filled(finding.doubt, finding.figures)
    return cause, _feasible(remedies, structure, settings)


def with_untested(text: str, remedies: Sequence[str]) -> str:
    return f"{text} Try {_either(remedies)} (not tested on this data)." if remedies else text


def refusal(
    obstacle: Obstacle, *figures: Any, structure: Structure | None = None, known: bool = False
) -> InputError:
    """The error to raise. With the structure, and whether its modes are known, it has remedies."""
    cause, remedies = _filled(obstacle, figures)
    return InputError(cause) if structure is None else refused(cause, remedies, structure, known)


def refused(cause: str, remedies: Iterable[str], structure: Structure, known: bool) -> InputError:
    feasible = _feasible(remedies, structure, {"mode_by": True} if known else {})
    return InputError(f"{cause} Try {_either(feasible)}." if feasible else cause)


def _feasible(
    remedies: Iterable[str], structure: Structure, settings: Mapping[str, Any]
) -> list[str]:
    applies = _applicable(structure, settings)
    return [remedy for remedy in remedies if applies.get(remedy, True)]


def _either(remedies: Sequence[str]) -> str:
    *others, last = remedies
    return ", ".join([*others, f"or {last}"]) if others else last


def _filled(kind: Doubt | Obstacle, figures: tuple[Any, ...]) -> tuple[str, tuple[str, ...]]:
    cause, remedies = WORDING[kind]
    return cause.format(*figures, all=" and ".join(map(str, figures))), remedies


def _applicable(structure: Structure, settings: Mapping[str, Any]) -> dict[str, Any]:
    modes, na, nc, inputs = structure.modes, structure.na, structure.nc, structure.inputs
    hidden = "mode_by" not in settings
    noise_is_stated = "noise_variance" in settings or "noise_moments" in settings
    return {
        FEWER_MODES: hidden and modes > 1 + structure.is_driven,
        OTHER_MODES: hidden,
        ONE_MODE: (na or inputs) and not structure.is_driven,  # else it is only a constant
        ONE_UNDRIVEN_MODE: structure.is_driven,
        NO_GIVEN_MODES: na or inputs,
        LOWER_NA: na and structure.width > 1,
        OTHER_NA: na,
        OWN_PAST: not na,
        LOWER_NC: nc > 1,
        OTHER_NC: inputs,
        FEWER_INPUTS: inputs > 1,
        NO_INPUT: inputs == 1 and (na or structure.intercept),
        OTHER_INPUT: inputs,
        AN_INPUT: not inputs and settings.get("nc") != 0,
        SELECT: "select" not in settings and ((hidden and modes > 1) or structure.lags > 1),
        INTERCEPT: not structure.intercept,
        KNOWN_NOISE: na and not noise_is_stated and structure.family != "hurdle",
        LOWER_NOISE: noise_is_stated,
        OTHER_NOISE: hidden and "noise_moments" not in settings,
        NAMED_NOISE: settings.get("noise") == "free",
        WIDER_SEARCH: "max_noise_std" in settings,
        HURDLE: structure.family == "gaussian",
        NON_WEAR: "non_wear" not in settings,
        SHORTER_NON_WEAR: "non_wear" in settings,
    }


def _advice(cause: str, *remedies: str) -> tuple[str, tuple[str, ...]]:
    return cause, remedies


WORDING: dict[Doubt | Obstacle, tuple[str, tuple[str, ...]]] = {
    Doubt.TOO_FEW_WINDOWS: _advice(
        "There are too few windows to identify this model.", MORE_DATA, *SMALLER
    ),
    Doubt.UNCHECKED: _advice(
        "The data span too few time blocks to test a model of this size.",
        MORE_DATA,
        *SMALLER,
        LIKELIHOOD,
    ),
    Doubt.CONSTANT_OUTPUT: _advice("The output is constant: check --y."),
    Doubt.POOR_INPUT: _advice(
        "An input is constant, or is a combination of other inputs and lags, so the data cannot "
        "identify its coefficients.",
        *LESS_INPUT,
        OTHER_INPUT,
    ),
    Doubt.UNDRIVEN: _advice(
        "No input clearly drives the output, and without one or process noise a stable system "
        "comes to rest, so this method has nothing to identify.",
        *OTHER_REGRESSORS,
        LIKELIHOOD,
    ),
    Doubt.NO_INPUT: _advice(
        "No input clearly drives the output, so this method can hardly tell whether the modes have "
        "process noise, which can bias it. Compare with --method likelihood."
    ),
    Doubt.QUIET_STRETCH: _advice(
        "In some stretches the output varies far less than the noise alone would make it, so "
        "noise of one constant size does not hold.",
        LIKELIHOOD,
        NON_WEAR,
        SHORTER_NON_WEAR,
    ),
    Doubt.ONLY_NOISE: _advice(
        "The noise accounts for nearly all the variation of the output, which leaves nothing to "
        "identify: check --y.",
        *OTHER_REGRESSORS,
        LOWER_NOISE,
    ),
    Doubt.UNSTABLE: _advice(
        "Every mode comes out unstable, as happens when process noise is taken for measurement "
        "noise: use --method likelihood."
    ),
    Doubt.WIDE_NULL_SPACE: _advice(
        "The moment matrix's null space is not clearly one-dimensional, so other models fit as "
        "well.",
        *SMALLER,
        MORE_DATA,
        LIKELIHOOD,
    ),
    Doubt.NO_FACTORS: _advice(
        "The polynomial does not factor into real hyperplanes, so it describes no set of linear "
        "modes.",
        *OTHER_STRUCTURE,
        OWN_PAST,
        LIKELIHOOD,
    ),
    Doubt.CONTRADICTED: _advice(
        "The data contradict the model's moment conditions (J = {0:.0f} on {1} degrees of "
        "freedom).",
        *OTHER_STRUCTURE,
        OWN_PAST,
        INTERCEPT,
        OTHER_NOISE,
        PROCESS_NOISE,
    ),
    Doubt.SEARCH_AT_BOUND: _advice(
        "The search for the noise ended at its upper bound.", WIDER_SEARCH, OTHER_NOISE, LIKELIHOOD
    ),
    Doubt.NEVER_SINGULAR: _advice(
        "No noise level brings the moment matrix's smallest singular value under the threshold, "
        "so the model does not hold.",
        *OTHER_STRUCTURE,
        OWN_PAST,
        LIKELIHOOD,
    ),
    Doubt.PLAIN_WEIGHTS: _advice(
        "The data span too few time blocks to estimate the best weights, so plainer ones were "
        "used.",
        MORE_DATA,
        *SMALLER,
        LIKELIHOOD,
    ),
    Doubt.WEIGHTED_NOT_CONVERGED: _advice(
        "The weighted fit did not converge.", *SMALLER, LIKELIHOOD
    ),
    Doubt.UNDETERMINED: _advice(
        "The moment conditions do not determine all the unknowns.",
        *SMALLER,
        NAMED_NOISE,
        LIKELIHOOD,
    ),
    Doubt.NEGATIVE_VARIANCE: _advice(
        "The moments call for a negative noise variance, so the model does not hold.",
        OTHER_NOISE,
        LIKELIHOOD,
    ),
    Doubt.THIN_MODE: _advice(
        "A mode has too few windows to fit: check --mode-by.", MORE_DATA, *SMALLER
    ),
    Doubt.POOR_INPUT_IN_MODE: _advice(
        "Within a mode, an input is constant or is a combination of other inputs and lags, so its "
        "coefficients there mean nothing.",
        *LESS_INPUT,
        OTHER_INPUT,
    ),
    Doubt.WEAK_LAGS: _advice(
        "Once the noise is taken out, the lags of y in a mode do not clearly vary apart from each "
        "other and the inputs.",
        LOWER_NA,
        LOWER_NOISE,
        LIKELIHOOD,
    ),
    Doubt.UNEQUAL_RESIDUALS: _advice(
        "One measurement noise cannot explain the residuals of all the modes. That points to "
        "process noise, which biases any lags of y.",
        KNOWN_NOISE,
        LIKELIHOOD,
    ),
    Doubt.UNSTABLE_MODE: _advice(
        "A mode comes out unstable, as happens when process noise is taken for measurement "
        "noise: state --noise-variance, or use --method likelihood."
    ),
    Doubt.EXCESS_NOISE: _advice(
        "The stated noise is more than the residuals of a mode allow: lower it, or leave it out."
    ),
    Doubt.NO_ERRORS: _advice(
        "A mode spans too few time blocks for standard errors or checks: give more data."
    ),
    Doubt.NOT_CONVERGED: _advice(
        "The likelihood fit did not converge.", *SMALLER, SELECT, MORE_DATA
    ),
    Doubt.AT_FLOOR: _advice(
        "A mode's variance is at the floor set by the data's resolution, so it describes repeated "
        "values.",
        HURDLE,
        NON_WEAR,
        SHORTER_NON_WEAR,
        LONGER_EPOCH,
    ),
    Doubt.COLLAPSED: _advice("A mode fits a handful of windows exactly.", FEWER_MODES, MORE_DATA),
    Doubt.COLLINEAR: _advice(
        "Some lags of y or of the inputs are exact combinations of others, so their effects "
        "cannot be told apart.",
        LOWER_NA,
        *LESS_INPUT,
    ),
    Doubt.UNINFORMED: _advice(
        "The data say nothing about some coefficients, as when an input never varies within a "
        "mode or a mode never occurs; ignore those with huge standard errors.",
        MORE_DATA,
        FEWER_INPUTS,
        NO_INPUT,
    ),
    Doubt.NO_DYNAMICS: _advice(
        "The model predicts y no better than white noise does; check --y and --step.",
        *OTHER_REGRESSORS,
    ),
    Doubt.NO_SWITCHING: _advice(
        "The modes fit no better than a single linear model.",
        ONE_MODE,
        ONE_UNDRIVEN_MODE,
        SELECT,
        OWN_PAST,
    ),
    Doubt.SPARE_MODE: _advice(
        "The data are fitted as well with one mode fewer.", FEWER_MODES, SELECT
    ),
    Doubt.SAME_KNOWN_MODES: _advice(
        "The given modes fit no better than a single linear model.", NO_GIVEN_MODES, OWN_PAST
    ),
    Doubt.EMPTY_MODE: _advice("Mode {0} is almost never active.", FEWER_MODES),
    Doubt.EMPTY_KNOWN_MODE: _advice("Mode {0} is almost never active. Give data that covers it."),
    Doubt.ALIKE_MODES: _advice("Modes {all} cannot be told apart.", FEWER_MODES, SELECT),
    Doubt.VAGUE_MODES: _advice(
        "Some coefficients of mode {all} are too uncertain to use.",
        MORE_DATA,
        *SMALLER,
        KNOWN_NOISE,
    ),
    Doubt.UNTESTABLE: _advice("The model's forecasts overflow, so they could not be checked."),
    Doubt.MANY_GAPS: _advice(
        "Gaps leave only {0:,} windows from {1:,} samples, which may not be typical of them.",
        LONGER_EPOCH,
        LOWER_NA,
        LOWER_NC,
    ),
    Doubt.STUCK: _advice(
        "The sensor seems stuck: y keeps one value for {2} samples or more, which the rest of the "
        "data makes implausible. The fit leaves out {0:,} samples, in {1:,} such run(s). If they "
        "are real, add --keep-stuck."
    ),
    Doubt.LACKS_INTERCEPT: _advice("The forecasts are off by a constant."),
    Doubt.LACKS_INPUT_LAG: _advice("y follows an input at a lag that the model leaves out."),
    Doubt.LACKS_OUTPUT_LAG: _advice("The forecast errors follow earlier ones."),
    Doubt.HAS_SPIKES: _advice("y has spikes, or noise with heavy tails."),
    Doubt.EXPLODES: _advice("The model is unstable."),
    Doubt.FORECASTS_WORSE: _advice("The model forecasts worse than least squares."),
    Doubt.FEW_PEOPLE: _advice(
        "The population rests on only {0} subjects, so its spread and its errors are rough."
    ),
    Doubt.SMALL_GROUP: _advice(
        "A group of --compare has only {0} subjects, so its p-values are rough."
    ),
    Doubt.UNSETTLED: _advice(
        "The population's mean still moved after {0} passes, so the subjects may not share these "
        "modes.",
        *SMALLER,
    ),
    Doubt.KINDS_OF_PEOPLE: _advice(
        "Subjects hardly ever enter or leave a mode, so it tells subjects apart, and not times. "
        "Those whose share of it is near 1 may have other units or another sensor.",
        FEWER_MODES,
    ),
    Doubt.BORROWED: _advice(
        "The subject has only {0:,} windows, so its numbers lean on the population's."
    ),
    Doubt.NO_EVIDENCE: _advice(
        "The subject has no window, or its y never changes, so its numbers are the population's."
    ),
    Doubt.OUTLYING: _advice(
        "The subject lies far from the others, and widens the population's spread: check its data."
    ),
    Doubt.DOUBTED_COHORT: _advice(
        "The model of all subjects, whose modes these are, is unreliable."
    ),
    Doubt.FROM_SUMS: _advice(
        "The subject's fit has moved since its earlier rows were summed up, and their files are "
        "gone. It goes on from the stored sums, so it may be further from a full run's."
    ),
    Obstacle.TOO_FEW_PEOPLE: _advice(
        "--pool needs 2 or more subjects with windows in which y changes, and there are {0}. Check "
        "--subject, or drop --pool."
    ),
    Obstacle.UNKNOWN_FAMILY: _advice("--noise must be {0} or free, not {1!r}."),
    Obstacle.NEGATIVE_NOISE: _advice("--noise-variance must be zero or more, not {0}."),
    Obstacle.TOO_FEW_MOMENTS: _advice(
        "--noise-moments needs the first {0} moments (twice the number of modes), and {1} were "
        "given. Give more, or use --noise-variance."
    ),
    Obstacle.IMPOSSIBLE_MOMENTS: _advice(
        "No noise has these --noise-moments. Give the raw moments from the mean up: Gaussian "
        "noise of variance 0.5 has 0,0.5,0,0.75."
    ),
    Obstacle.NOISE_OUT_OF_SCALE: _advice(
        "The stated noise has a size of {0:.3g}, and y only of {1:.3g}. Give --noise-variance or "
        "--noise-moments in the units of y."
    ),
    Obstacle.SEARCH_WITHOUT_ROOM: _advice("--max-noise-std must be greater than zero, not {0}."),
    Obstacle.THRESHOLD_WITHOUT_ROOM: _advice("--threshold must be greater than zero, not {0}."),
    Obstacle.TABLE_TOO_LARGE: _advice(
        "This structure needs a table of {0:,} moments, and the limit is {1:,}.",
        *SMALLER,
        LIKELIHOOD,
    ),
    Obstacle.TABLE_DAMAGED: _advice(
        "The stored moment table is damaged or belongs to another structure. Use a new --state "
        "folder."
    ),
    Obstacle.POWERS_OVERFLOW: _advice(
        "The data's values are too large or too small to raise to the power {0}. Rescale y and "
        "the inputs.",
        FEWER_MODES,
    ),
    Obstacle.SQUARES_OVERFLOW: _advice(
        "The values are too large to square; rescale y and the inputs."
    ),
    Obstacle.NO_WINDOW: _advice(
        "There is no complete window to fit; check the gaps, --na and --nc."
    ),
    Obstacle.CONSTANT_OUTPUT: _advice(
        "y is {0:g} in every window, so there is nothing to fit; check --y."
    ),
    Obstacle.TOO_LITTLE_DATA: _advice(
        "Too little data: {0} windows, where {1} parameters need at least {2}.", MORE_DATA, *SMALLER
    ),
    Obstacle.TOO_LITTLE_TO_SELECT: _advice(
        "--select needs at least {0} windows and there are {1}; give more data, or set --modes, "
        "--na and --nc yourself."
    ),
    Obstacle.IMPOSSIBLE_LEVEL: _advice("--level must lie between 0 and 1, as in 0.9; got {0}."),
}
