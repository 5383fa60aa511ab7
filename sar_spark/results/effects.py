"""An effect as users get it: the records of `effect --json`, and of `effects` in `model.json`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np

from sar_spark.effects.answer import Answer
from sar_spark.effects.curves import Curve
from sar_spark.effects.judging import LEVEL, has_clear_part


class EffectEstimate(TypedDict):
    """An effect at lags 0 to the horizon, and its sum, with 95% intervals."""

    curve: list[float]
    lower: list[float]
    upper: list[float]
    total: float
    total_lower: float
    total_upper: float


class Posed(TypedDict):
    """A question in the user's terms."""

    output: str
    input: str
    dose: Any  # a number, or a value of text
    against: Any
    duration: int  # samples
    data_range: list[float] | None  # the input's, if the question goes beyond it


class Effect(Posed, EffectEstimate):
    """A question with its answer. docs/effects.md defines each key."""

    horizon: int  # samples
    clear: bool
    foretold: bool
    agree: bool | None
    curved: bool
    source: str
    model: EffectEstimate
    direct: EffectEstimate | None


def effect_of(posed: Posed, answer: Answer) -> Effect:
    """Return the record of an answer."""
    model = _estimate_of(answer.model)
    direct = _estimate_of(answer.direct) if answer.direct else None
    curve, chosen = answer.model, model
    if answer.direct and direct and not answer.agree:
        curve, chosen = answer.direct, direct
    with np.errstate(all="ignore"):
        is_clear = chosen["total_lower"] > 0 or chosen["total_upper"] < 0 or has_clear_part(curve)
    return {
        **posed,
        "horizon": curve.horizon,
        **chosen,
        "clear": is_clear,
        "foretold": answer.is_foretold,
        "agree": answer.agree,
        "curved": answer.is_curved,
        "source": "model" if chosen is model else "direct",
        "model": model,
        "direct": direct,
    }


def _estimate_of(curve: Curve) -> EffectEstimate:
    with np.errstate(all="ignore"):  # an unstable model may overflow
        values, errors = np.append(curve.values, curve.values.sum()), curve.errors
        roots = np.column_stack([errors.root, errors.root.sum(axis=1)])
        margin = errors.critical(LEVEL) * np.linalg.norm(roots, axis=0)
        rows = np.array([values, values - margin, values + margin]) + 0.0
    (*middle, total), (*lower, least), (*upper, most) = np.where(
        np.isfinite(rows), rows, np.nan
    ).tolist()
    return EffectEstimate(
        curve=middle, lower=lower, upper=upper, total=total, total_lower=least, total_upper=most
    )


def check_effect(effect: Mapping[str, Any]) -> None:
    """Raise ValueError if a stored record's curves do not end at its horizon."""
    parts = filter(None, (effect, effect["model"], effect["direct"]))
    lengths = {len(part[key]) for part in parts for key in ("curve", "lower", "upper")}
    if lengths != {effect["horizon"] + 1} or not 1 <= effect["duration"] <= effect["horizon"] + 1:
        raise ValueError("an effect's curves must run from lag 0 to its horizon, past its dose")
