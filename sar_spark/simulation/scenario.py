"""What to simulate."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from fractions import Fraction
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from sar_spark.errors import InputError
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import Parameters
from sar_spark.model.spec import Spec
from sar_spark.simulation.draws import SENSOR_NOISES, Sampler, draw

INPUT_KINDS = ("normal", "uniform", "messages")
OWN_COLUMNS = ("subject", "time", "y", "x", "mode")
MICROSECONDS = 10**6

# The paper's example, with the mode drawn anew at each step.
PAPER = Parameters.of_one_output(
    Spec(modes=2, na=1, nc=1),
    np.array([[0.3, 1.0], [-0.5, -1.0]]),
    noise_variance=0.5,
    share=np.array([0.5, 0.5]),
)

# Made-up log activity counts by the minute: rest (level 2.5) and bouts of activity (level 6).
STUDY = Parameters.of_one_output(
    Spec(modes=2, na=2, nc=2, inputs=("move_more", "sit_less", "quote"), intercept=True),
    np.array(
        [
            # a1, a2, then c1 and c2 of each message, then the intercept
            [0.5, 0.1, 0.9, 0.5, 0.3, 0.6, 0.1, 0.05, 1.0],
            [0.7, -0.2, 0.4, 0.2, 0.15, 0.1, -0.2, -0.1, 3.0],
        ]
    ),
    noise_variance=0.05,
    process_variance=np.array([0.1, 0.3]),
    transition=np.array([[0.98, 0.02], [0.06, 0.94]]),
)


class Patch(NamedTuple):
    """Rows that are made together: all the samples of some subjects, or some samples of one."""

    subjects: range
    samples: range


@dataclass(frozen=True, eq=False)
class Scenario:
    """A system, who and how long it is recorded, and what spoils the recording.

    The modes follow their drivers, or `system.transition`; without either they are drawn anew at
    each step by `system.share`, or else evenly.
    """

    system: Parameters = field(default_factory=lambda: PAPER)
    samples: int = 1_000_000  # per subject, before gaps
    subjects: int = 1
    seed: int = 0
    noise: str = "gaussian"
    gaps: float = 0.0  # share of the rows that are dropped
    missing: float = 0.0  # share of y that is null
    input: str = "normal"
    message_rate: float = 0.005  # probability of a 1, per sample and input
    start: datetime | None = None  # None: time is a number, from 0
    step: Fraction | float = 1  # seconds, where there is a start
    variation: float = 0.0  # how far people's coefficients differ
    mode_by: str | None = None  # "weekend": mode 0 from Monday to Friday, else mode 1
    non_wear_share: float = 0.0
    non_wear_length: int = 120  # samples in a stretch of zeros
    counts: bool = False  # record round(expm1(y)), no lower than 0
    piece_rows: int = 1 << 20  # changes how the rows are cut up, and not the rows

    def __post_init__(self) -> None:
        for name in ("samples", "subjects", "non_wear_length", "piece_rows"):
            require_whole(name, getattr(self, name), least=1)
        require_whole("seed", self.seed, least=0)
        for name in ("gaps", "missing", "non_wear_share"):
            require_number(name, getattr(self, name), below=1)
        require_number("message_rate", self.message_rate, most=1)
        require_number("variation", self.variation)
        require_choice("noise", self.noise, SENSOR_NOISES)
        require_choice("input", self.input, INPUT_KINDS)
        _check_system(self.system)
        _check_inputs(self)
        _check_time(self)
        _check_mode_by(self)

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.system.spec.inputs

    @property
    def extras(self) -> dict[str, tuple[str, ...]]:
        """The covariates and the other drivers, with the values of any that hold text."""
        return self.system.spec.extras

    @property
    def exact_step(self) -> Fraction:
        """The step as it was written: 0.1 is a tenth, not the nearest float."""
        return Fraction(str(self.step))

    def draw(self, stream: int, patch: Patch, sampler: Sampler) -> Floats:
        """Draw a number for each row (subjects, samples), the same in whatever patch it lies."""
        first = patch.subjects.start * self.samples + patch.samples.start
        shape = len(patch.subjects), len(patch.samples)
        positions = range(first, first + math.prod(shape))
        return draw(self.seed, stream, positions, sampler).reshape(shape)

    def draw_each(self, stream: int, subjects: range, count: int, sampler: Sampler) -> Floats:
        """Draw numbers (subjects, count) that belong to a subject and not to a row."""
        positions = range(subjects.start * count, subjects.stop * count)
        return draw(self.seed, stream, positions, sampler).reshape(len(subjects), count)

    def times(self, samples: range) -> np.ndarray:
        """Return datetime64[us] on a clock; else integers, or floats for a broken step."""
        index, step = np.arange(samples.start, samples.stop), self.exact_step
        if self.start is not None:
            tick = np.timedelta64(int(step * MICROSECONDS), "us")
            return np.datetime64(self.start, "us") + index * tick
        if step.denominator == 1:
            return index * step.numerator
        return index * float(step.numerator) / float(step.denominator)


def _refuse(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"--{name.replace('_', '-')} must be {wanted}, not {value!r}.")


def require_whole(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise _refuse(name, value, f"a whole number, {least} or more")


def require_number(
    name: str, value: object, below: float = math.inf, most: float = math.inf
) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) < below and float(value) <= most):
        upper = f" and below {below}" if below < most else f" and at most {most}" * (most < below)
        raise _refuse(name, value, f"a number that is at least 0{upper}")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise _refuse(name, value, "one of " + ", ".join(choices))


def _check_system(system: Parameters) -> None:
    modes = system.spec.modes
    require_number("noise_variance", system.noise_variance)
    if system.spec.family.has_zeros and system.noise_variance:
        raise InputError("A hurdle model has no measurement noise. Leave out --noise-variance.")
    shapes = {
        "coefficients": (modes, system.spec.width),
        "process_variance": (modes,),
        "share": (modes,),
        "transition": (modes, modes),
    }
    for name, shape in shapes.items():
        values = getattr(system, name)
        if values is None:
            continue
        if np.shape(values) != shape or not np.isfinite(values).all():
            raise InputError(f"The model's {name} must be finite numbers of shape {shape}.")
        if name != "coefficients" and np.any(np.less(values, 0)):
            raise InputError(f"The model's {name} cannot be negative.")
        if name in ("share", "transition") and not np.allclose(np.sum(values, -1), 1, atol=1e-3):
            raise InputError(f"The chances in the model's {name} must add up to 1.")


def _check_inputs(scenario: Scenario) -> None:
    names = (*scenario.inputs, *scenario.extras)
    columns = [name.lower() for name in (*OWN_COLUMNS, *names)]  # Spark ignores case
    if len(set(columns)) < len(columns):
        raise InputError(
            f"The inputs {list(names)} must differ from each other and from the columns "
            f"{', '.join(OWN_COLUMNS)}. Rename them in the model."
        )


def _check_time(scenario: Scenario) -> None:
    require_number("step", scenario.step)
    step, start = scenario.exact_step, scenario.start
    if step == 0:
        raise InputError("--step must be above 0.")
    if step * scenario.samples >= 2**63:
        raise InputError("Time would overflow. Lower --step or --samples.")
    if start is None:
        return
    if start.tzinfo is not None:
        raise InputError("--start is a clock time as written. Leave out its time zone.")
    if (step * MICROSECONDS).denominator != 1:
        raise InputError("With --start, --step must be a whole number of microseconds.")
    if step * scenario.samples > (datetime.max - start) / timedelta(seconds=1):
        raise InputError("The clock would pass the year 9999. Lower --step or --samples.")


def _check_mode_by(scenario: Scenario) -> None:
    if scenario.mode_by is None:
        return
    require_choice("mode_by", scenario.mode_by, ["weekend"])
    if scenario.system.spec.is_driven:
        raise InputError("This model's drivers choose its modes. Leave out --mode-by.")
    if scenario.start is None:
        raise InputError("--mode-by weekend needs a clock. Give --start and --step.")
    if scenario.system.spec.modes != 2:
        raise InputError("--mode-by weekend needs a model of two modes: weekdays, then weekends.")
