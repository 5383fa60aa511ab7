"""Turns a record into a document whose keys are its fields, and back, by its type annotations.

A record is a dataclass or a NamedTuple. Every key must be there when it is read, whatever default
its field has: migrations.py supplies those that an older file lacks, so an absent one is damage.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from fractions import Fraction
from functools import cache
from typing import Any, TypeVar, get_origin, get_type_hints

import numpy as np
from cattrs import Converter, cols, gen

from sar_spark.store.converter import new_converter

Record = TypeVar("Record")


def write_record(record: Any) -> dict[str, Any]:
    """Returns the record as nested dicts. Arrays stay arrays."""
    return _converter().unstructure(record)


def read_record(document: Any, kind: type[Record]) -> Record:
    """Builds a record. A damaged document raises KeyError, TypeError or ValueError."""
    return _converter().structure(document, kind)


@cache
def _converter() -> Converter:
    converter = new_converter()
    converter.register_structure_hook(str, _text)
    converter.register_structure_hook(float, _number)
    converter.register_structure_hook(np.ndarray, lambda values, _: np.asarray(values))
    converter.register_structure_hook(Fraction, lambda text, _: Fraction(text))
    converter.register_unstructure_hook(Fraction, str)
    # Some versions of cattrs would make a tuple, which equals no list.
    converter.register_structure_hook_factory(
        lambda kind: get_origin(kind) is Sequence, cols.list_structure_factory
    )
    converter.register_structure_hook_factory(
        lambda kind: is_dataclass(kind) or cols.is_namedtuple(kind), _reader_of
    )
    return converter


def _reader_of(kind: type, converter: Converter) -> Callable[[Any, Any], Any]:
    if is_dataclass(kind):
        build: Callable[[Any, Any], Any] = gen.make_dict_structure_fn(kind, converter)
    else:
        build = cols.namedtuple_dict_structure_factory(kind, converter, False)
    keys = list(get_type_hints(kind))
    return lambda document, _: build({key: document[key] for key in keys}, kind)


def _text(value: Any, _: type) -> str:
    if not isinstance(value, str):
        raise TypeError(f"a {type(value).__name__} stands in place of text")
    return value


def _number(value: Any, _: type) -> float:
    """Keeps a whole number whole, since a float would round a time in nanoseconds."""
    if value is None:  # as a number that is not finite is written
        return math.nan
    return value if isinstance(value, int) else float(value)
