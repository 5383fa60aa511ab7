"""How one mode responds to one input: x[k] = Σ a[j] x[k-j] + Σ c[j] u[k-delay-j+1], j from 1.

>>> features = response_features([0.5], [0.0, 2.0], step=60)
>>> features.delay, features.peak, features.gain, features.settling_time
(120.0, 2.0, 4.0, 420.0)
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sar_spark.model.arrays import Floats

RISE_LIMITS = (0.1, 0.9)
SETTLING_BAND = 0.02
ONSET = 0.1  # of the largest |c|; an estimate is never exactly zero
MARGIN = 1e-9  # a pole this near the unit circle counts as on it
LONGEST = 1 << 21  # samples of a response that are looked at
PLOT_STEPS = (10, 2000)
BLOCK = 4096  # samples of a response that are solved for at once


class ResponseFeatures(NamedTuple):
    """The figures that sum up a response.

    Times are in the units of `step`. None stands for what is undefined.
    """

    stable: bool  # all poles lie inside the unit circle
    delay: float | None = None  # the first lag whose |c| is at least a tenth of the largest
    peak: float | None = None  # the impulse response where it is farthest from zero
    peak_time: float | None = None
    gain: float | None = None  # where the cumulative response ends
    gain_stderr: float | None = None
    rise_time: float | None = None  # from first reaching 10% of the gain to first reaching 90%
    settling_time: float | None = None  # from then on it stays within 2% of the gain
    dominant_pole: complex | None = None  # the largest; of a pair, the upper one
    time_constant: float | None = None  # in which that pole's part shrinks by a factor e


def poles(a: ArrayLike) -> NDArray[np.complex128]:
    """Return the roots of z^na - a[1] z^(na-1) - ... - a[na], the largest first."""
    a = np.asarray(a, dtype=float)
    companion = np.eye(len(a), k=-1)
    companion[:1] = a
    roots = np.linalg.eigvals(companion).astype(complex)
    return roots[np.lexsort((-roots.real, -roots.imag, -np.abs(roots)))]


def impulse_response(a: ArrayLike, c: ArrayLike, steps: int, delay: int = 1) -> Floats:
    """Return the response h[0..steps-1] to an input of 1 at time 0, which begins at h[delay]."""
    # The recursion is a banded triangular system. scipy.signal is too slow to import for it.
    from scipy.linalg.blas import dtbsv

    a, c, block = np.asarray(a, dtype=float), np.asarray(c, dtype=float), min(steps, BLOCK) or 1
    response = np.zeros(steps + block + len(a) + delay + len(c))
    response[delay : delay + len(c)] = c
    # The last columns are empty, so their rows only gather what a block hands on to the next.
    band = np.zeros((1 + len(a), block + len(a)), order="F")
    band[1:, :block] = -a[:, None]
    for first in range(0, steps, block):
        part = response[first : first + block + len(a)]
        part[:] = dtbsv(len(a), band, part, lower=True, diag=True)
    return response[:steps]


def response_features(a: ArrayLike, c: ArrayLike, step: float, delay: int = 1) -> ResponseFeatures:
    """Return the features of one mode's response to one input, but for the gain's error.

    A mode that is not stable has only a delay and a pole. Rise and settling time need a gain other
    than zero, and a response that settles within about a million samples.
    """
    a, c, step = np.asarray(a, dtype=float), np.asarray(c, dtype=float), float(step)
    pole = complex(poles(a)[0]) if len(a) else None
    onset = step * (delay + _first(np.abs(c) >= ONSET * np.abs(c).max())) if c.any() else None
    radius, leak = abs(pole or 0), 1 - math.fsum(a)
    if not _is_stable(radius, leak):
        return ResponseFeatures(False, onset, dominant_pole=pole)
    total = math.fsum(c)
    gain = total / leak if abs(total) > 1e-12 * np.abs(c).sum() else 0.0
    response, settled = _until_settled(a, np.pad(c, (delay, 0)), gain, radius)
    top = int(np.abs(response).argmax())
    rise, settling = _rise_and_settling(response, gain, step) if gain and settled else (None, None)
    return ResponseFeatures(
        stable=True,
        delay=onset,
        peak=float(response[top]),
        peak_time=step * top if c.any() else None,
        gain=gain,
        rise_time=rise,
        settling_time=settling,
        dominant_pole=pole,
        time_constant=None if pole is None else step * _time_constant(radius),
    )


def gain_of(a: Floats, c: Floats) -> float:
    """Return the steady-state gain Σ c / (1 − Σ a), or NaN if the mode is not stable."""
    leak = 1 - math.fsum(a)
    return math.fsum(c) / leak if _is_stable(np.abs(poles(a)).max(initial=0.0), leak) else math.nan


def gain_stderr(a: Floats, c: Floats, covariance: ArrayLike | None) -> float | None:
    """Return the error of a stable gain by the delta method, from the covariance of (a, c)."""
    if covariance is None:
        return None
    leak = 1 - math.fsum(a)
    gradient = np.repeat([math.fsum(c) / leak, 1], [len(a), len(c)]) / leak
    variance = float(gradient @ np.asarray(covariance, dtype=float) @ gradient)
    return math.sqrt(variance) if 0 <= variance < math.inf else None


def _is_stable(radius: float, leak: float) -> bool:
    return bool(leak > 0 and radius < 1 - MARGIN)


def horizon(a: ArrayLike, c: ArrayLike, delay: int = 1) -> int:
    """Return how many steps a plot needs to show the response settle, or start to grow."""
    features, lags = response_features(a, c, 1, delay=delay), np.size(a) + np.size(c) + delay - 1
    radius = abs(features.dominant_pole or 0)
    if features.stable:
        steps = 1.3 * max(features.settling_time or 0, 4 * _time_constant(radius))
    else:
        steps = 3 / max(math.log(radius), 0.05)
    return int(np.clip(lags + math.ceil(steps), *PLOT_STEPS))


def _time_constant(radius: float) -> float:
    return -1 / math.log(radius) if radius else 0.0


def _first(mask: NDArray[np.bool_]) -> int:
    return int(mask.argmax())


def _until_settled(a: Floats, c: Floats, gain: float, radius: float) -> tuple[Floats, bool]:
    """Return the impulse response, and whether it has settled.

    The response is lengthened until its sum has kept well inside the band for half of its length.
    """
    steps = 2 * (len(a) + len(c)) + math.ceil(12 * _time_constant(radius))
    while True:
        response = impulse_response(a, c, min(steps, LONGEST), delay=0)
        cumulative = response.cumsum()
        band = SETTLING_BAND * (abs(gain) or np.abs(cumulative).max())
        settled = bool(np.abs(cumulative[len(response) // 2 :] - gain).max() <= band / 2)
        if settled or steps >= LONGEST:
            return response, settled
        steps *= 2


def _rise_and_settling(response: Floats, gain: float, step: float) -> tuple[float, float]:
    progress = response.cumsum() / gain
    lower, upper = (_first(progress >= limit) for limit in RISE_LIMITS)
    outside = np.abs(progress - 1) >= SETTLING_BAND
    return step * (upper - lower), step * (len(outside) - _first(outside[::-1]))
