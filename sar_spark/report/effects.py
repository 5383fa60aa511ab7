"""Says what an input does, as a sentence in the data's units."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sar_spark.diagnostics.counts import MANY_ZEROS
from sar_spark.report import limits
from sar_spark.report.formatting import clipped, plainly
from sar_spark.report.phrases import length_of_time, unit_for
from sar_spark.results.effects import Effect, EffectEstimate
from sar_spark.results.model import ModelRecord
from sar_spark.store.model_schema import read_diagnostics

CURVED = (
    "The direct estimate takes the effect to be in proportion to the dose. The model's is not, and "
    "data simulated from it give the same direct estimate."
)
_MOST_OF_A_UNIT = 1000
_CLEAR = 4.0  # standard errors
_NEARLY = 0.98  # of the peak, from which it counts as reached


def effect_sentences(model: ModelRecord) -> Iterator[str]:
    """Yield the sentence of each stored effect, or say how to get them."""
    for effect in model.effects[: limits.EFFECTS]:
        yield effect_sentence(model, effect)
    if len(model.effects) > limits.EFFECTS:
        yield f"These are the first {limits.EFFECTS} of {len(model.effects):,} inputs."
    if model.inputs and not model.effects:
        yield "This model has no effects stored. sar-spark effect finds what an input does."


def effect_sentence(model: ModelRecord, effect: Effect) -> str:
    """Word the answer, and then whatever its reader must know of it."""
    output, name = clipped(effect["output"]), clipped(effect["input"])
    text = f"{dose_text(model, effect)} {_outcome(model, effect)}."
    if not effect["clear"] and _has_opposite_modes(model, effect["input"]):
        text += " The modes answer it in opposite ways, which cancel."
    if effect["source"] == "direct":
        text += " That is read from the data, since the model misses it."
    if effect["foretold"]:
        text += f" Earlier {output} foretells {name}, so what follows need not be its doing."
    if ends := effect["data_range"]:
        low, high = (plainly(end, (ends[1] - ends[0]) / 10) for end in ends)
        text += f" The dose is outside the data's range, {low} to {high}, so this is extrapolated."
    return text


def dose_text(model: ModelRecord, effect: Effect) -> str:
    """Word the question, as in "10 min at 100 steps"."""
    name, time = clipped(effect["input"]), after(model, effect["duration"])
    dose, against = (
        clipped(value) if isinstance(value, str) else f"{value:,.6g}"
        for value in (effect["dose"], effect["against"])
    )
    if effect["against"] != 0:
        return f"{time} with {name} at {dose} rather than {against}"
    return f"{time} at {dose} {name}" if effect["dose"] > 1 else f"{time} with {name} at {dose}"


def widest_gap(model: ModelRecord, effect: Effect) -> tuple[str, str, str, str, str]:
    """Word the output, the input, and when and by what values the two estimates differ most."""
    assert effect["direct"] is not None
    ours, (theirs, lower, upper) = curves_of(effect["model"])[0], curves_of(effect["direct"])
    lag = int(np.nan_to_num(np.abs(ours - theirs) - (upper - lower) / 2, nan=np.inf).argmax())
    when = f"{after(model, lag)} after the dose begins" if lag else "as the dose begins"
    own = plainly(ours[lag], abs(ours[lag])) if math.isfinite(ours[lag]) else "overflowed"
    seen = with_bounds(theirs[lag], lower[lag], upper[lag])
    return clipped(effect["output"]), clipped(effect["input"]), when, own, seen


def after(model: ModelRecord, samples: int) -> str:
    """Word so many samples: 90 minutes are "1.5 h", but 110 stay minutes."""
    time, timing = samples * model.timing.period, model.timing
    if timing.unit == "s" and round(time / unit_for(time, timing)[1], 6) % 0.5:
        unit, seconds = unit_for(timing.period, timing)
        if time / seconds < _MOST_OF_A_UNIT:
            return f"{time / seconds:.4g} {unit}"
    return length_of_time(time, timing)


def _outcome(model: ModelRecord, effect: Effect) -> str:
    output, span = clipped(effect["output"]), after(model, effect["horizon"])
    is_one = after(model, effect["duration"]).startswith("1 ")
    has, be, s = ("has", "is", "s") if is_one else ("have", "are", "")
    curve, lower, upper = curves_of(effect)
    if not np.isfinite([curve, lower, upper]).all():
        return f"{has} no effect on {output} that can be stated, since the model is unstable"
    total = effect["total"], effect["total_lower"], effect["total_upper"]
    sure = np.maximum(np.maximum(lower, -upper), 0.0)
    is_near, last = sure >= _NEARLY * sure.max(), effect["duration"] - 1
    lag = last if is_near[last] else int(is_near.argmax())
    if not effect["clear"]:
        nothing = (
            f"{be} followed by no clear change in"
            if effect["foretold"]
            else f"{has} no clear effect on"
        )
        if _is_amount(model):
            middle, low, high = _rounded(*total)
            return f"{nothing} {output} (over {span} it adds up to {middle}, from {low} to {high})"
        _, low, high = _rounded(0.0, lower.min(), upper.max())
        return f"{nothing} {output} ({low} to {high} at any time within {span})"
    # Where no single lag is clear, only the total is.
    size = (curve[lag], lower[lag], upper[lag]) if sure.any() else total
    sign = math.copysign(1.0, size[0])
    amount = with_bounds(*(size if sign > 0 else (-size[0], -size[2], -size[1])))
    if effect["foretold"]:
        text = f"{be} followed by a {'rise' if sign > 0 else 'fall'} in {output} of {amount}"
    else:
        text = f"{'raise' if sign > 0 else 'lower'}{s} {output} by {amount}"
    if not sure.any():
        return f"{text} in all, over {span}"
    if lag != last or not lag:
        text += f" after {after(model, lag)}" if lag else " at once"
    if len(halved := np.flatnonzero(sign * curve[lag:] <= sign * curve[lag] / 2)):
        text += f"; half of that is gone {after(model, int(halved[0]))} later"
    elif lag < effect["horizon"]:
        text += f"; over half of that is left after {span}"
    if _is_amount(model) and effect["horizon"]:
        text += f", and over {span} it adds up to {with_bounds(*total)}"
    return text


def curves_of(estimate: EffectEstimate) -> np.ndarray:
    """Return the curve and the ends of its interval (3, lags), with NaN for what is not known."""
    return np.array([estimate["curve"], estimate["lower"], estimate["upper"]], np.float64)


def with_bounds(value: float, low: float, high: float) -> str:
    """Format a value, and its interval unless that is too narrow to show."""
    middle, *ends = _rounded(value, low, high)
    return middle if ends[0] == ends[1] else f"{middle} ({ends[0]} to {ends[1]})"


def _rounded(value: float, low: float, high: float) -> list[str]:
    """Format a value and the ends of its interval, to the digits that tell those apart."""
    size = max(abs(low), abs(high))
    digits = float(np.clip(5 * (high - low), size / 10, size))
    return [plainly(number, digits) for number in (value, low, high)]


def _has_opposite_modes(model: ModelRecord, name: str) -> bool:
    """Whether some coefficient of an input has clearly opposite signs in two modes."""
    with np.errstate(all="ignore"):
        scores = [m.c[name] / m.stderr.c[name] for m in model.modes if name in m.c and m.stderr]
    ends = np.nan_to_num(scores) if scores else np.zeros((1, 1))
    return bool(((ends.max(axis=0) > _CLEAR) & (ends.min(axis=0) < -_CLEAR)).any())


def _is_amount(model: ModelRecord) -> bool:
    """Whether y counts something, as steps do, so that its sum over time means something."""
    typical = read_diagnostics(model.diagnostics).typical or ()
    has_zeros = any(values and values.zeros >= MANY_ZEROS for values in typical)
    return has_zeros or model.spec.family.has_zeros or "transform" in model.settings
