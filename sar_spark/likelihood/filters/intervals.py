"""The probability of a rounded y's interval, which stands in for its density.

With the interval's ends at a < b standard deviations from the forecast, mirrored so that b > |a|:

    P = Φ(−a) − Φ(−b)          Φ(−x) = φ(x) R(x), where Mills' ratio R never underflows

The result is P over the interval's width, so that it is the density where the interval is narrow.
"""

import math
from typing import Any, NamedTuple

from sar_spark._jit.lanes import decay, equal, erfcx, maximum, minimum, sqrt
from sar_spark.likelihood.filters.workspace import Workspace

_ROOT_HALF, _ROOT_TWO_PI = math.sqrt(0.5), math.sqrt(2 * math.pi)
_NARROWEST = 1e-6  # standard deviations. The mean density is the same, and keeps its digits


class Density(NamedTuple):
    """exp(−exponent) height / √(2π), with its logarithm's derivatives."""

    exponent: Any
    height: Any
    by_mean: Any
    by_variance: Any


def unrounded(work: Workspace, variance: Any) -> Any:
    """Return the variance of y before it was rounded, and the derivative of that by y's.

    It is y's less that of rounding, by a curve that stays above 0.
    """
    if not work.variant.rounded:
        return variance, 1.0
    rounding = work.terms.rounding
    hypotenuse = sqrt(variance * variance + rounding * rounding)
    share = rounding / hypotenuse
    # variance × (1 − share), without the subtraction.
    left = variance * variance * variance / (hypotenuse * (hypotenuse + rounding))
    return left, 1.0 - share * share * share


def density(work: Workspace, row: Any, error: Any, root: Any) -> Density:
    """Return the mean density over the row's interval. `root` is 1 / σ of the `unrounded` y."""
    last = work.rows.shape[1] - 1
    below, above = work.rows[row, last - 1], work.rows[row, last]
    middle = (error + 0.5 * (above + below)) * root
    half = maximum(0.5 * (above - below) * root, _NARROWEST)
    side = _sign(middle)
    near, far = side * middle - half, side * middle + half
    outside, inside = maximum(near, 0.0), minimum(near, 0.0)
    at_near = decay(0.5 * inside * inside)
    at_far = at_near * decay(2.0 * side * middle * half)
    sign = _sign(near)
    mass = 0.5 * _ROOT_TWO_PI * (1.0 - sign) + sign * at_near * _mills(outside - inside)
    mass = mass - at_far * _mills(far)
    scale = root / mass
    return Density(
        0.5 * outside * outside,
        0.5 * mass * root / half,
        side * scale * (at_near - at_far),
        0.5 * root * scale * (near * at_near - far * at_far),
    )


def normal_tail(z: Any) -> Any:
    """Return Φ(−z) and φ(z), of the standard normal law."""
    sign, height = _sign(z), decay(0.5 * z * z) * (1 / _ROOT_TWO_PI)
    return 0.5 * (1.0 - sign) + sign * height * _mills(sign * z), height


def normal_below(z: Any) -> Any:
    """Return Φ(z)."""
    return normal_tail(0.0 - z)[0]


def _sign(x: Any) -> Any:
    return 2.0 * equal(minimum(x, 0.0), 0.0) - 1.0


def _mills(x: Any) -> Any:
    return 0.5 * _ROOT_TWO_PI * erfcx(x * _ROOT_HALF)
