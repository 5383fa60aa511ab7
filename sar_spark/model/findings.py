"""What the estimators and the checks find wrong, as values. `report/` puts them into words."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, Literal, NamedTuple

from sar_spark.errors import InputError
from sar_spark.model.spec import Spec


class Problem(Enum):
    """A way in which a model can be wrong. The comment beside it lists a finding's details.

    `diagnostics/checks.py` has the check and the remedies of each.
    """

    # Misspecification, which shows in the forecasts
    INTERCEPT = auto()
    INPUT_LAGS = auto()  # the input's column, and the lag that is missed most
    INPUT_LEADS = auto()  # the input's column
    MEMORY = auto()  # the column, the samples, and whether it acts on the switching
    OUTPUT_LAGS = auto()  # how many lags would gain most of what more can
    CYCLE = auto()  # the period in ticks, the harmonics, and whether it drives the switching
    PEOPLE = auto()
    TREND = auto()
    ZEROS = auto()  # their share
    SATURATION = auto()  # the share of the windows at an end of the range, and that value
    TAILS = auto()
    SWITCHING = auto()  # the drivers that are missed: a column and a lag each
    FORM = auto()
    FIRST_MODE = auto()  # the share of the series that start in some mode, and the expected one
    CURVE = auto()
    MORE_MODES = auto()
    RESTRICTIONS = auto()
    REAL_MODES = auto()  # the `Mimicry`, the modes' gain in log score, and its own
    PROCESS_NOISE = auto()
    WHOLE_DATA = auto()
    STABILITY = auto()  # the growth in one sample
    FORECASTS = auto()  # the RMSE, and that of least squares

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
    EFFECTS = auto()  # y, the input, and in words the lag and both estimates where they differ most
    FORETOLD = auto()  # y, and the input
    MANY_GAPS = auto()  # windows, samples
    STUCK = auto()  # samples, runs, the least length of one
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

    @property
    def key(self) -> str:
        """The name of its check in `model.json`."""
        return self.name.lower()


class Mimicry(Enum):
    """What can pass for modes."""

    CURVE = auto()
    SPREAD = auto()
    SHAPE = auto()
    PEOPLE = auto()


class Picture(NamedTuple):
    """Bars that a right model keeps within `band` of `level`. None of them is one subject's."""

    x: Sequence[float]
    y: Sequence[float]
    band: Sequence[float]
    level: float = 0.0


class Finding(NamedTuple):
    """A problem that an estimator or a check has seen."""

    problem: Problem
    details: tuple[Any, ...] = ()
    severity: Literal["warning", "unreliable"] = "warning"
    gain: float = 0.0  # the log score that mending it promises; a guess, which ranks findings
    picture: Picture | None = None


def warning(problem: Problem, *details: float | str) -> Finding:
    return Finding(problem, details)


def unreliable(problem: Problem, *details: float) -> Finding:
    return Finding(problem, details, "unreliable")


def misspecified(problem: Problem, gain: float, picture: Picture, *details: Any) -> Finding:
    """Return the finding of a test that has rejected the forecasts."""
    return Finding(problem, details, "warning", gain, picture)


class Obstacle(Enum):
    """A reason why there can be no fit at all. The comment beside it lists the details."""

    NO_REGRESSOR = auto()
    NO_STATE = auto()
    TOO_MANY_COEFFICIENTS = auto()  # their number, the limit
    TOO_FEW_MOMENTS = auto()  # needed, given
    IMPOSSIBLE_MOMENTS = auto()
    NOISE_OUT_OF_SCALE = auto()  # its size, that of y
    TABLE_TOO_LARGE = auto()  # moments, the limit
    POWERS_OVERFLOW = auto()  # the power
    SQUARES_OVERFLOW = auto()
    NO_WINDOW = auto()
    CONSTANT_OUTPUT = auto()  # its value
    TOO_LITTLE_DATA = auto()  # windows, parameters, windows needed
    TOO_LITTLE_TO_SELECT = auto()  # windows needed, windows
    TOO_FEW_PEOPLE = auto()  # how many have windows


class InfeasibleError(InputError):
    """The numerics cannot go on. `report.advice.in_words` makes it the error that users see."""

    def __init__(self, obstacle: Obstacle, *details: Any, spec: Spec | None = None) -> None:
        super().__init__(obstacle, *details)
        self.obstacle, self.details, self.spec = obstacle, details, spec
