"""Functions of eight doubles in LLVM's instructions, which it maps to the processor's vectors."""

import math
import sys
from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils
from numpy.polynomial import chebyshev

LANES = 8
MOST_DECAY = 300.0

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
FUSE = ("contract",)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_MANTISSA_BITS = 52
_ERFCX_CENTRE, _ERFCX_DEGREE = 3.75, 20  # after Shepherd and Laframboise (1981)


def has_wide_registers() -> bool:
    """Whether one register of this processor holds all the lanes."""
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on every system
        return False


def filled(value: float, kind: Any = DOUBLES) -> Any:
    return ir.Constant(kind, [value] * LANES)


def broadcast(builder: Any, scalar: Any) -> Any:
    """Copies a scalar into every lane."""
    single = builder.insert_element(filled(0.0), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, filled(0, ir.VectorType(ir.IntType(32), LANES)))


def minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def equal(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("==", a, b), filled(1.0), filled(0.0))


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Evaluates by Estrin's scheme, which has fewer dependent operations than Horner's."""
    terms = [filled(value) for value in coefficients]
    while len(terms) > 1:
        paired = [
            builder.fadd(low, builder.fmul(high, x, flags=FUSE), flags=FUSE)
            for low, high in zip(terms[::2], terms[1::2], strict=False)
        ]
        terms = paired + terms[2 * len(paired) :]
        x = builder.fmul(x, x)
    return terms[0]


def _unless(builder: Any, result: Any, x: Any, relation: str, limit: float, other: Any) -> Any:
    """Returns `result`, but `other` in the lanes where x stands in that relation to the limit."""
    return builder.select(builder.fcmp_ordered(relation, x, filled(limit)), other, result)


def _moderate_exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^k exp(r), where that is a normal double."""
    rounder = filled(1.5 * 2.0**_MANTISSA_BITS)  # adding it leaves k in the lowest bits
    shifted = builder.fadd(builder.fmul(x, filled(1 / math.log(2))), rounder)
    whole = builder.fmul(builder.fsub(shifted, rounder), filled(math.log(2)), flags=FUSE)
    rest = builder.fsub(x, whole, flags=FUSE)
    series = _polynomial(builder, rest, [1 / math.factorial(power) for power in range(13)])
    exponent = builder.shl(builder.bitcast(shifted, _BITS), filled(_MANTISSA_BITS, _BITS))
    return builder.bitcast(builder.add(builder.bitcast(series, _BITS), exponent), DOUBLES)


def decay(builder: Any, x: Any) -> Any:
    """exp(−min(x, MOST_DECAY)), for x ≥ 0. It is quicker than exp, which checks its range."""
    bounded = _unless(builder, filled(MOST_DECAY), x, "<", MOST_DECAY, x)
    return _moderate_exp(builder, builder.fneg(bounded))


def exp(builder: Any, x: Any) -> Any:
    """exp(x), with 0 for a result that is too small for a normal double."""
    result = _moderate_exp(builder, x)
    result = _unless(builder, result, x, "<", math.log(sys.float_info.min), filled(0.0))
    ordinary = builder.fcmp_ordered("<=", x, filled(math.log(sys.float_info.max)))
    return builder.select(ordinary, result, builder.fadd(x, filled(math.inf)))  # NaN stays NaN


def log(builder: Any, x: Any) -> Any:
    """log(x) = k log 2 + 2 atanh((m − 1) / (m + 1)) with m near 1. A subnormal x counts as 0."""
    bits, shift = builder.bitcast(x, _BITS), filled(_MANTISSA_BITS, _BITS)
    whole = builder.ashr(builder.sub(bits, builder.bitcast(filled(0.5**0.5), _BITS)), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(whole, shift)), DOUBLES)
    ratio = builder.fdiv(builder.fsub(mantissa, filled(1.0)), builder.fadd(mantissa, filled(1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / k for k in range(1, 20, 2)])
    octaves = builder.fmul(builder.sitofp(whole, DOUBLES), filled(math.log(2)))
    result = builder.fadd(builder.fmul(ratio, series), octaves)
    result = _unless(builder, result, x, "<", sys.float_info.min, filled(-math.inf))
    result = _unless(builder, result, x, "<", 0.0, filled(math.nan))
    return builder.select(builder.fcmp_ordered("<", x, filled(math.inf)), result, x)


def sqrt(builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(DOUBLES, [DOUBLES])
    name = f"llvm.sqrt.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def erfcx(builder: Any, x: Any) -> Any:
    """exp(x²) erfc(x), for x ≥ 0. Times x + K, it is a polynomial in (x − K) / (x + K)."""
    inverse = builder.fdiv(filled(1.0), builder.fadd(x, filled(_ERFCX_CENTRE)))
    t = builder.fsub(filled(1.0), builder.fmul(inverse, filled(2 * _ERFCX_CENTRE)), flags=FUSE)
    return builder.fmul(_polynomial(builder, t, _erfcx_series()), inverse)


@cache
def _erfcx_series() -> list[float]:
    from scipy import special

    def scaled(t: Any) -> Any:
        x = _ERFCX_CENTRE * (1 + t) / (1 - t)
        return special.erfcx(x) * (x + _ERFCX_CENTRE)

    return chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, _ERFCX_DEGREE)).tolist()
