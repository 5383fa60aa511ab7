"""What the checks of the forecasts find, as values. `pipeline/checking/wording.py` words them."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

from sar_spark.model.design import Regressor


class Ailment(Enum):
    """A way in which a model can be wrong. The value is the check's name in `model.json`."""

    INTERCEPT = "intercept"
    INPUT_LAGS = "input_lags"  # the input's column, and the lag that is missed most
    OUTPUT_LAGS = "output_lags"  # how many lags would gain most of what more can
    CYCLE = "cycle"  # the period in ticks, the harmonics, and whether it drives the switching
    PEOPLE = "people"
    TREND = "trend"
    ZEROS = "zeros"  # their share
    SATURATION = "saturation"  # the share of the windows at an end of the range, and that value
    TAILS = "tails"
    SWITCHING = "switching"  # the drivers that are missed: a column and a lag each
    CURVE = "curve"
    MORE_MODES = "more_modes"
    RESTRICTIONS = "restrictions"
    REAL_MODES = "real_modes"  # the `Mimicry`, and the share of the modes' gain that it has
    PROCESS_NOISE = "process_noise"
    WHOLE_DATA = "whole_data"
    STABILITY = "stability"  # the growth in one sample
    FORECASTS = "forecasts"  # the RMSE, and that of least squares


class Mimicry(Enum):
    """What can pass for modes."""

    CURVE = "curve"
    SPREAD = "spread"
    SHAPE = "shape"
    PEOPLE = "people"


class Picture(NamedTuple):
    """Bars that a right model keeps within `band` of `level`. None is one subject's."""

    x: Sequence[float]
    y: Sequence[float]
    band: Sequence[float]
    level: float = 0.0


class Symptom(NamedTuple):
    """A cheap test that rejects."""

    ailment: Ailment
    gain: float  # of log score that mending promises; a guess, which ranks the symptoms
    picture: Picture
    details: tuple[Any, ...] = ()  # as listed beside the ailment


class Quantity(NamedTuple):
    """A number that a model reports for each mode."""

    regressor: Regressor  # whose coefficient it is; of a sum or a gain, the nearest lag
    kind: str = "coefficient"  # or "sum", of the lags of y; or "gain"


class Shift(NamedTuple):
    """How a reported number changes when a model is mended."""

    mode: int
    quantity: Quantity
    before: float
    after: float
    errors: tuple[float, float]  # the standard errors of the two
    size: float  # it matters from 1 on
    splits: bool = False  # in only a part of the mode's windows, which a new mode takes
