"""Stand-ins for a kernel's numbers, arrays and loops. Using one writes its LLVM instruction.

Python's own numbers and conditions are settled while it runs, and leave nothing in the kernel.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from operator import mul
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sar_spark._jit import vectors
from sar_spark._jit.vectors import DOUBLES, FUSE, LANES

_WHOLE = ir.IntType(64)
_LANES_BYTES = 8 * LANES
_MOST_ON_STACK = 256  # lanes in one array


class _Draft(NamedTuple):
    context: Any
    builder: Any
    allocations: list[Any]


_drafts: list[_Draft] = []  # Numba's lock lets one thread compile at a time


@contextmanager
def writing_into(context: Any, builder: Any) -> Iterator[None]:
    """Directs the instructions that symbols write within the block to this LLVM builder."""
    _drafts.append(draft := _Draft(context, builder, []))
    try:
        yield
    finally:
        _drafts.pop()
    for memory in draft.allocations:
        context.nrt.decref(builder, *memory)


def _builder() -> Any:
    return _drafts[-1].builder


class _Symbol:
    def __init__(self, value: Any) -> None:
        self._value = value

    @property
    def value(self) -> Any:
        return self._value

    def __bool__(self) -> bool:
        raise TypeError("this is known only when the kernel runs; use `only_if`")


def _whole(number: Any) -> Any:
    return number.value if isinstance(number, Index) else _WHOLE(int(number))


def _of_indices(instruction: str, *flags: str) -> Any:
    def apply(a: Any, b: Any) -> Any:
        if isinstance(a, Lanes) or isinstance(b, Lanes):
            return NotImplemented
        return Index(getattr(_builder(), instruction)(_whole(a), _whole(b), flags=flags))

    return apply


def _comparison(relation: str) -> Any:
    def apply(a: Any, b: Any) -> Any:
        return Index(
            _builder().zext(_builder().icmp_signed(relation, *map(_whole, (a, b))), _WHOLE)
        )

    return apply


def _reflected(operation: Any) -> Any:
    return lambda a, b: operation(b, a)


class Index(_Symbol):
    """A whole number that is known only when the kernel runs. A comparison gives 0 or 1."""

    __add__ = __radd__ = _of_indices("add", "nsw")
    __mul__ = __rmul__ = _of_indices("mul", "nsw")
    __or__ = __ror__ = _of_indices("or_")
    __sub__, __mod__ = _of_indices("sub", "nsw"), _of_indices("urem")
    __rsub__ = _reflected(__sub__)
    __eq__, __ne__ = _comparison("=="), _comparison("!=")


def _doubles(number: Any) -> Any:
    if isinstance(number, Index):
        return vectors.broadcast(_builder(), _builder().sitofp(number.value, ir.DoubleType()))
    return number.value if isinstance(number, Lanes) else vectors.filled(float(number))


def _function(write: Callable[..., Any]) -> Any:
    return lambda *numbers: Lanes(write(_builder(), *map(_doubles, numbers)))


def _of_lanes(instruction: str) -> Any:
    return _function(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=FUSE))


class Lanes(_Symbol):
    """Eight doubles that are known only when the kernel runs, with arithmetic lane by lane."""

    __add__ = __radd__ = _of_lanes("fadd")
    __mul__ = __rmul__ = _of_lanes("fmul")
    __sub__, __truediv__ = _of_lanes("fsub"), _of_lanes("fdiv")
    __rsub__, __rtruediv__ = _reflected(__sub__), _reflected(__truediv__)


class _Running(Lanes):
    """Lanes that live in memory, so that they can change inside a loop or a branch."""

    def __init__(self, start: Any) -> None:
        self._place = cgutils.alloca_once(_builder(), DOUBLES)
        self[...] = start

    @property
    def value(self) -> Any:
        return _builder().load(self._place)

    def __setitem__(self, _: Any, number: Any) -> None:
        _builder().store(_doubles(number), self._place)

    def __iadd__(self, number: Any) -> _Running:  # type: ignore[misc]
        self[...] = self + number
        return self

    def __isub__(self, number: Any) -> _Running:  # type: ignore[misc]
        self[...] = self - number
        return self


class Array:
    """An array in C order, with no negative indices. Fewer indices than axes give a view."""

    def __init__(self, pointer: Any, element: Any, shape: tuple[Any, ...], writable: bool) -> None:
        self.pointer = _builder().bitcast(pointer, element.as_pointer())
        self.element, self.shape, self.writable = element, shape, writable

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        if len(index) < len(self.shape):
            return Array(self._place(index), self.element, self.shape[len(index) :], self.writable)
        if isinstance(self.element, ir.IntType):
            return Index(_builder().load(self._place(index)))
        value = _builder().load(self._place(index), align=8)
        return Lanes(value if self.element == DOUBLES else vectors.broadcast(_builder(), value))

    def __setitem__(self, index: Any, number: Any) -> None:
        if not self.writable:
            raise ValueError("assignment destination is read-only")
        index = index if isinstance(index, tuple) else (index,)
        _builder().store(_doubles(number), self._place(index), align=8)

    def _place(self, index: tuple[Any, ...]) -> Any:
        """Returns an element's address, in a step for each axis so that constant steps fold."""
        pointer = self.pointer
        for axis, place in enumerate(index, 1):
            if isinstance(place, Index) or place:
                step = _whole(reduce(mul, self.shape[axis:], place))
                pointer = _builder().gep(pointer, [step], inbounds=True)
        return pointer


def as_lanes(array: Array, shape: tuple[Any, ...] | None = None) -> Array:
    return Array(array.pointer, DOUBLES, shape or array.shape[:-1], array.writable)


def empty_lanes(*shape: Any) -> Array:
    context, builder, allocations = _drafts[-1]
    size = math.prod(shape)
    if not isinstance(size, Index) and size <= _MOST_ON_STACK:
        place = cgutils.alloca_once(builder, ir.ArrayType(DOUBLES, size))
        return Array(place, DOUBLES, shape, True)
    memory = context.nrt.meminfo_alloc_aligned(builder, _whole(size * _LANES_BYTES), _LANES_BYTES)
    allocations.append((types.MemInfoPointer(types.voidptr), memory))
    return Array(context.nrt.meminfo_data(builder, memory), DOUBLES, shape, True)


def each(first: Any, stop: Any = None) -> Iterator[Any]:
    """Like `range`. It writes a loop if a bound is a symbol, and is otherwise unrolled."""
    first, stop = (0, first) if stop is None else (first, stop)
    if not (isinstance(first, Index) or isinstance(stop, Index)):
        yield from range(first, stop)
        return
    builder = _builder()
    with cgutils.for_range(builder, _whole(stop), _whole(first)) as loop:
        yield Index(loop.index)
        last = builder.block
    _keep_rolled(builder.module, last.terminator)


def _keep_rolled(module: Any, branch: Any) -> None:
    """Tells LLVM not to unroll a loop, which would take it seconds and gain nothing."""
    hints = [module.add_metadata(["llvm.loop.unroll.disable"])]
    loop = ir.values.MDValue(module, hints, name=str(len(module.metadata)))
    loop.operands = (loop, *hints)  # a loop's node names itself first
    branch.set_metadata("llvm.loop", loop)


def only_if(condition: Any) -> Iterator[None]:
    """Yields once where the condition holds. It writes a branch if that is a symbol."""
    if isinstance(condition, Index):
        with _builder().if_then(_builder().icmp_signed("!=", condition.value, _WHOLE(0))):
            yield
    elif condition:
        yield


running = _Running
splat = _function(lambda _, value: value)
minimum, equal = _function(vectors.minimum), _function(vectors.equal)
decay, exp, log = _function(vectors.decay), _function(vectors.exp), _function(vectors.log)
sqrt, erfcx = _function(vectors.sqrt), _function(vectors.erfcx)
