"""Lanes as a Numba type, which LLVM maps to whatever vector instructions the processor has.

The functions here work only in compiled code.
"""

import math
import operator
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
MOST_DECAY = 300.0

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_MANTISSA_BITS = 52
_FUSE = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _all(value: float, kind: Any = _DOUBLES) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """`value` in every lane, unless it has lanes already."""
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    single = builder.insert_element(_all(0.0), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, _all(0, ir.VectorType(ir.IntType(32), LANES)))


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    return generate


def _define_operator(instruction: str, *operators: Any) -> None:
    generate = _generator(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))
    for function in operators:
        type_callable(function)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
        for kinds in (_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes):
            lower_builtin(function, *kinds)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (_lanes(a), _generator(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (_lanes(a, b), _generator(emit)))


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Estrin's scheme, whose chain of dependent operations is shorter than Horner's."""
    terms = [_all(value) for value in coefficients]
    while len(terms) > 1:
        paired = [
            builder.fadd(low, builder.fmul(high, x, flags=_FUSE), flags=_FUSE)
            for low, high in zip(terms[::2], terms[1::2], strict=False)
        ]
        terms = paired + terms[2 * len(paired) :]
        x = builder.fmul(x, x)
    return terms[0]


def _unless(builder: Any, result: Any, x: Any, relation: str, limit: float, other: Any) -> Any:
    """`result`, but `other` in the lanes where x stands in that relation to the limit."""
    return builder.select(builder.fcmp_ordered(relation, x, _all(limit)), other, result)


def _moderate_exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^k exp(r), where that is a normal double."""
    rounder = _all(1.5 * 2.0**_MANTISSA_BITS)  # adding it leaves k in the lowest bits
    shifted = builder.fadd(builder.fmul(x, _all(1 / math.log(2))), rounder)
    whole = builder.fmul(builder.fsub(shifted, rounder), _all(math.log(2)), flags=_FUSE)
    rest = builder.fsub(x, whole, flags=_FUSE)
    series = _polynomial(builder, rest, [1 / math.factorial(power) for power in range(13)])
    exponent = builder.shl(builder.bitcast(shifted, _BITS), _all(_MANTISSA_BITS, _BITS))
    return builder.bitcast(builder.add(builder.bitcast(series, _BITS), exponent), _DOUBLES)


def _decay(builder: Any, x: Any) -> Any:
    """exp(−min(x, MOST_DECAY)), for x ≥ 0. It is quicker than exp, which checks its range."""
    bounded = _unless(builder, _all(MOST_DECAY), x, "<", MOST_DECAY, x)
    return _moderate_exp(builder, builder.fneg(bounded))


def _exp(builder: Any, x: Any) -> Any:
    """What is too small for a normal double is 0."""
    result = _moderate_exp(builder, x)
    result = _unless(builder, result, x, "<", math.log(sys.float_info.min), _all(0.0))
    ordinary = builder.fcmp_ordered("<=", x, _all(math.log(sys.float_info.max)))
    return builder.select(ordinary, result, builder.fadd(x, _all(math.inf)))  # NaN stays NaN


def _log(builder: Any, x: Any) -> Any:
    """log(x) = k log 2 + 2 atanh((m − 1) / (m + 1)) with m near 1. A subnormal x counts as 0."""
    bits, shift = builder.bitcast(x, _BITS), _all(_MANTISSA_BITS, _BITS)
    whole = builder.ashr(builder.sub(bits, builder.bitcast(_all(0.5**0.5), _BITS)), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(whole, shift)), _DOUBLES)
    ratio = builder.fdiv(builder.fsub(mantissa, _all(1.0)), builder.fadd(mantissa, _all(1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / k for k in range(1, 20, 2)])
    octaves = builder.fmul(builder.sitofp(whole, _DOUBLES), _all(math.log(2)))
    result = builder.fadd(builder.fmul(ratio, series), octaves)
    result = _unless(builder, result, x, "<", sys.float_info.min, _all(-math.inf))
    result = _unless(builder, result, x, "<", 0.0, _all(math.nan))
    return builder.select(builder.fcmp_ordered("<", x, _all(math.inf)), result, x)


def _sqrt(builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    name = f"llvm.sqrt.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def _erfc(builder: Any, x: Any) -> Any:
    """The C library's, a lane at a time."""
    kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()])
    function, result = cgutils.get_or_insert_function(builder.module, kind, "erfc"), x
    for lane in map(ir.IntType(32), range(LANES)):
        value = builder.call(function, [builder.extract_element(x, lane)])
        result = builder.insert_element(result, value, lane)
    return result


splat = _unary(lambda builder, x: x)
decay = _unary(_decay)
exp = _unary(_exp)
log = _unary(_log)
sqrt = _unary(_sqrt)
erfc = _unary(_erfc)
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
equal = _binary(
    lambda builder, a, b: builder.select(builder.fcmp_ordered("==", a, b), _all(1.0), _all(0.0))
)


def _viewing(array: Any, axes: int) -> tuple[Any, Callable[..., Any]]:
    """The type of a view of the array as lanes, and the code that makes it."""
    if array.dtype != types.float64 or array.layout != "C":
        raise TypeError("lanes need a C-ordered array of float64")
    viewed = types.Array(_lanes, axes, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        view = context.make_array(viewed)(context, builder)
        shape = cgutils.unpack_tuple(builder, values[1] if values[1:] else source.shape)[:axes]
        strides = [context.get_constant(types.intp, 8 * LANES)]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.bitcast(source.data, view.data.type)
        context.populate_array(
            view,
            data=data,
            shape=shape,
            strides=strides,
            itemsize=strides[-1],
            meminfo=source.meminfo,
        )
        context.nrt.incref(builder, viewed, view._getvalue())
        return view._getvalue()

    return viewed, generate


def _as_lanes(_: Any, array: Any) -> Any:
    """View an array of shape (..., LANES) as an array (...) of lanes."""
    viewed, generate = _viewing(array, array.ndim - 1)
    return viewed(array), generate


def _as_shaped_lanes(_: Any, array: Any, shape: Any) -> Any:
    """View an array as lanes of a shape that fills it. `reshape` would hide constant lengths."""
    viewed, generate = _viewing(array, len(shape))
    return viewed(array, types.UniTuple(types.intp, len(shape))), generate


as_lanes: Any = intrinsic(_as_lanes)
as_shaped_lanes: Any = intrinsic(_as_shaped_lanes)
