"""What the numerics find wrong, as values. `advice.py` puts them into words."""

from enum import Enum, auto
from typing import Literal, NamedTuple


class Doubt(Enum):
    """A reason to doubt a fit."""

    # Of the moment estimators
    TOO_FEW_WINDOWS = auto()
    UNCHECKED = auto()
    CONSTANT_OUTPUT = auto()
    POOR_INPUT = auto()
    UNDRIVEN = auto()
    NO_INPUT = auto()
    QUIET_STRETCH = auto()
    ONLY_NOISE = auto()
    UNSTABLE = auto()
    WIDE_NULL_SPACE = auto()
    NO_FACTORS = auto()
    CONTRADICTED = auto()  # J, and its degrees of freedom
    SEARCH_AT_BOUND = auto()
    NEVER_SINGULAR = auto()
    PLAIN_WEIGHTS = auto()
    WEIGHTED_NOT_CONVERGED = auto()
    UNDETERMINED = auto()
    NEGATIVE_VARIANCE = auto()
    # Of least squares in known modes
    THIN_MODE = auto()
    POOR_INPUT_IN_MODE = auto()
    WEAK_LAGS = auto()
    UNEQUAL_RESIDUALS = auto()
    UNSTABLE_MODE = auto()
    EXCESS_NOISE = auto()
    NO_ERRORS = auto()
    # Of the likelihood
    NOT_CONVERGED = auto()
    AT_FLOOR = auto()
    COLLAPSED = auto()
    COLLINEAR = auto()
    UNINFORMED = auto()
    NO_DYNAMICS = auto()
    NO_SWITCHING = auto()
    SPARE_MODE = auto()
    SAME_KNOWN_MODES = auto()
    # Of any estimate, once its modes have their final numbers
    EMPTY_MODE = auto()  # the mode
    EMPTY_KNOWN_MODE = auto()  # the mode
    ALIKE_MODES = auto()  # the two modes
    VAGUE_MODES = auto()  # the modes
    UNTESTABLE = auto()
    MANY_GAPS = auto()  # windows, samples
    STUCK = auto()  # samples, runs, the least length of one
    # Of one subject's forecasts
    LACKS_INTERCEPT = auto()
    LACKS_INPUT_LAG = auto()
    LACKS_OUTPUT_LAG = auto()
    HAS_SPIKES = auto()
    EXPLODES = auto()
    FORECASTS_WORSE = auto()
    # Of a population, and of one of its people
    FEW_PEOPLE = auto()  # how many
    SMALL_GROUP = auto()  # its people
    UNSETTLED = auto()  # passes
    KINDS_OF_PEOPLE = auto()
    BORROWED = auto()  # windows
    NO_EVIDENCE = auto()
    OUTLYING = auto()
    DOUBTED_COHORT = auto()
    FROM_SUMS = auto()


class Obstacle(Enum):
    """A reason why there can be no fit at all."""

    UNKNOWN_FAMILY = auto()  # the families, the one given
    NEGATIVE_NOISE = auto()  # the variance
    TOO_FEW_MOMENTS = auto()  # needed, given
    IMPOSSIBLE_MOMENTS = auto()
    NOISE_OUT_OF_SCALE = auto()  # its size, that of y
    SEARCH_WITHOUT_ROOM = auto()  # s_max
    THRESHOLD_WITHOUT_ROOM = auto()  # ε
    TABLE_TOO_LARGE = auto()  # moments, the limit
    TABLE_DAMAGED = auto()
    POWERS_OVERFLOW = auto()  # the power
    SQUARES_OVERFLOW = auto()
    NO_WINDOW = auto()
    CONSTANT_OUTPUT = auto()  # its value
    TOO_LITTLE_DATA = auto()  # windows, parameters, windows needed
    TOO_LITTLE_TO_SELECT = auto()  # windows needed, windows
    IMPOSSIBLE_LEVEL = auto()  # the level
    TOO_FEW_PEOPLE = auto()  # how many have windows


class Finding(NamedTuple):
    severity: Literal["warning", "unreliable"]
    doubt: Doubt
    figures: tuple[float, ...] = ()  # as listed beside the doubt


def warning(doubt: Doubt, *figures: float) -> Finding:
    return Finding("warning", doubt, figures)


def unreliable(doubt: Doubt, *figures: float) -> Finding:
    return Finding("unreliable", doubt, figures)
