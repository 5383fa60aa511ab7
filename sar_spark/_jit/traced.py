"""Kernels that Python writes, by running a function of lanes once on `symbols`.

Numba's own analysis of such a function takes ten seconds, and this about one. So a kernel can be
made for each size of model, with its small loops unrolled. Numba still compiles and caches it.
"""

from collections.abc import Callable, Iterator
from functools import cache
from types import FunctionType
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sar_spark._jit import symbols, vectors
from sar_spark._jit.compiled import INTERPRETED, compiled

_step: Any = None  # each kernel's copy of `_kernel` sees its own


def traced_step(function: Callable[..., None]) -> Any:
    """Wraps a function of lanes so that a `compiled` one can call it with a tuple of arguments."""
    if INTERPRETED:
        return lambda arguments: function(*arguments)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
        with symbols.writing_into(context, builder):
            function(*(_symbol(context, builder, *pair) for pair in given))
        return context.get_dummy_value()

    return intrinsic(lambda _, arguments: (types.none(arguments), generate))


def traced(function: Callable[..., None]) -> Callable[..., None]:
    """Makes a kernel of (variant, *arguments), which is compiled for each variant that it meets.

    A variant is a tuple of small numbers. The arguments may be nested in named tuples.
    """
    if INTERPRETED:
        return compiled()(function)

    @cache
    def kernel_for(variant: tuple[Any, ...], layout: tuple[Any, ...]) -> Any:
        step = traced_step(lambda *flat: function(variant, *_nested(layout, iter(flat))))
        code = _kernel.__code__.replace(co_filename=function.__code__.co_filename)
        kernel = FunctionType(code, {"_step": step, "__name__": function.__module__})
        name = "_".join([function.__name__, *(str(n if n is None else int(n)) for n in variant)])
        kernel.__name__ = kernel.__qualname__ = name
        return compiled()(kernel)

    def run(variant: tuple[Any, ...], *arguments: Any) -> None:
        flat: list[Any] = []
        kernel_for(variant, _flatten(arguments, flat))(*flat)

    return run


def _kernel(*arguments: Any) -> None:
    _step(arguments)


def _flatten(parts: tuple[Any, ...], flat: list[Any]) -> tuple[Any, ...]:
    """Appends the leaves of nested named tuples to `flat`, and returns their layout.

    Numba takes a hundred times as long to tell the type of a named tuple.
    """
    layout: list[Any] = []
    for part in parts:
        if isinstance(part, tuple):
            layout.append((type(part), _flatten(part, flat)))
        else:
            layout.append(None)
            flat.append(part)
    return tuple(layout)


def _nested(layout: tuple[Any, ...], flat: Iterator[Any]) -> list[Any]:
    return [part[0](*_nested(part[1], flat)) if part else next(flat) for part in layout]


def _symbol(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Float):
        return symbols.Lanes(vectors.broadcast(builder, value))
    if not isinstance(kind, types.Array):
        return symbols.Index(context.cast(builder, value, kind, types.int64))
    if kind.layout != "C" or kind.dtype not in (types.float64, types.int64):
        raise TypeError(f"a traced kernel takes C-ordered arrays of float64 or int64, not {kind}")
    array = context.make_array(kind)(context, builder, value)
    shape = tuple(map(symbols.Index, cgutils.unpack_tuple(builder, array.shape)))
    return symbols.Array(array.data, context.get_data_type(kind.dtype), shape, kind.mutable)
