"""Says what an input does in one mode, as a sentence in the data's units."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.diagnostics import ModeValues
from sar_spark.model.response import PLOT_STEPS, horizon, impulse_response
from sar_spark.model.transforms import untransform
from sar_spark.report.formatting import (
    Z_95,
    clipped,
    measured_name,
    output_name,
    plainly,
    rough_time,
)
from sar_spark.results.model import ModelRecord
from sar_spark.results.views import Mode

_NEARLY = 0.9  # of the largest response, from which it counts as reached
_FURTHER = 1.5  # times the effect of a pulse, from which that of a lasting rise is told too


def effect_sentence(
    model: ModelRecord, index: int, name: str, level: ModeValues | None, place: int
) -> str | None:
    """Return the sentence for mode `index` and the input `name`, or None if it overflows.

    `level` has the mode's typical values, among which this input's are at `place`.
    """
    usual_model, shown, timing = model.population or model, clipped(name), model.timing
    mode = usual_model.modes[index]
    change, opening = 1.0, ""
    if level and len(level.input_changes) == len(model.inputs):
        change, mean = level.input_changes[place], level.input_means[place]
        # The mean of rare events is small, and yet not 0.
        opening = f"{shown} averages {plainly(mean, max(min(change, abs(mean)), change / 100))}. "
    output, in_units = _scale(model, level)
    with np.errstate(all="ignore"):
        pulse, errors = _response(usual_model, index, name)
        lag = _reached(pulse)
        # The largest of several lags is larger by chance, so its interval is wider.
        reach = math.sqrt(Z_95**2 + 2 * math.log(len(mode.c[name]))) * errors[lag]
        effect, *ends = (in_units(change * (pulse[lag] + side * reach)) for side in (0, -1, 1))
        lasting = np.cumsum(pulse)
        later = _reached(lasting)
        total = in_units(change * lasting[later])
    if not (math.isfinite(effect) and math.isfinite(total)):
        return None
    cause = f"{opening}A rise of {plainly(change, 0)} in {'it' if opening else shown}"
    cause += f" for {rough_time(timing.period, timing)}"
    if not abs(pulse[lag]) > reach:
        bounds = " to ".join(plainly(end, ends[1] - ends[0]) for end in ends)
        return (
            f"{cause} has no clear effect on {output}{f' ({bounds})' * bool(0 < reach < math.inf)}."
        )
    digits = np.clip(5 * abs(ends[1] - ends[0]), abs(effect) / 10, abs(effect))
    low, high = (plainly(end, digits) for end in sorted(map(abs, ends)))
    is_exact = mode.covariance is not None or lag == mode.delay(name)
    size = plainly(abs(effect), digits) + f" ({low} to {high})" * (is_exact and low != high)
    when = f"within {rough_time(lag * timing.period, timing)}" if lag else "at once"
    text = f"{cause} {'raises' if effect > 0 else 'lowers'} {output} by {size} {when}"
    if total / effect > _FURTHER and in_units is float and later > lag:
        time = rough_time(later * timing.period, timing)
        text += f"; kept up, by about {plainly(abs(total), abs(total))} within {time}"
    return f"{text}."


def _scale(model: ModelRecord, level: ModeValues | None) -> tuple[str, Callable[[Any], float]]:
    """Return the words for what is moved, and a function that puts a move into its units."""
    transform, has_zeros = model.settings.get("transform"), model.spec.family.has_zeros
    quantiles = level and level.nonzero
    if not (transform and quantiles):
        return "nonzero " * has_zeros + output_name(model), float
    base = float(untransform(np.array(quantiles[1]), transform))

    def in_units(move: float) -> float:
        return float(untransform(np.maximum(quantiles[1] + move, 0), transform) - base)

    return f"{measured_name(model)} from {plainly(base, base)}", in_units


def _response(model: ModelRecord, index: int, name: str) -> tuple[Floats, Floats]:
    """Return the impulse response for as long as the mode lasts, and its standard errors."""
    mode, dwell = model.modes[index], model.dwell_times[index]
    a, c, delay = mode.a, mode.c[name], mode.delay(name)
    steps = horizon(a, c, delay)
    if dwell:
        steps = min(steps, delay + round(min(dwell / model.timing.period, PLOT_STEPS[1])))
    steps = max(steps, delay + len(c))
    pulse = impulse_response(a, c, steps, delay)
    return pulse, _errors(mode, name, pulse)


def _errors(mode: Mode, name: str, pulse: Floats) -> Floats:
    """Return the standard errors of an impulse response by the delta method, or else zeros.

    The derivative by a coefficient is its regressor, fed through the mode's own lags.
    """
    covariance = mode.covariance_with(name)
    if covariance is None and mode.stderr:  # a population's, whose correlations are not stored
        covariance = np.diag(np.append(mode.stderr.a, mode.stderr.c[name]) ** 2)
    if covariance is None:
        return np.zeros(len(pulse))
    feeds = [(pulse, 1 + lag) for lag in range(len(mode.a))]
    feeds += [(np.ones(1), mode.delay(name) + lag) for lag in range(len(mode.c[name]))]
    slopes = np.array([impulse_response(mode.a, fed, len(pulse), lag) for fed, lag in feeds])
    return np.sqrt(np.nan_to_num(np.abs((slopes * (covariance @ slopes)).sum(axis=0)), nan=np.inf))


def _reached(curve: Floats) -> int:
    """Return the first lag at which a curve is nearly at its largest."""
    return int((np.abs(curve) >= _NEARLY * np.abs(curve).max()).argmax())
