"""A mode's response to an input, as it is stored."""

from typing import Any

import numpy as np

from sar_spark.model.response import horizon, impulse_response
from sar_spark.results.model import Mode

# The features come from the whole response; only this much of the curves is kept.
STORED_STEPS = 120


def response_record(mode: Mode, name: str, period: float) -> dict[str, Any]:
    features = mode.response(name, period)
    steps = min(horizon(mode.a, mode.c[name], mode.delay(name)), STORED_STEPS)
    with np.errstate(over="ignore", invalid="ignore"):
        impulse = impulse_response(mode.a, mode.c[name], steps, mode.delay(name))
        cumulative = np.cumsum(impulse)
    pole = features.dominant_pole
    return {
        "stable": features.stable,
        "gain": features.gain,
        "gain_stderr": features.gain_stderr,
        "delay": features.delay,
        "peak": features.peak,
        "peak_time": features.peak_time,
        "rise_time": features.rise_time,
        "settling_time": features.settling_time,
        "dominant_pole": None if pole is None else [pole.real, pole.imag],
        "time_constant": features.time_constant,
        "impulse": impulse,
        "cumulative": cumulative,
    }
