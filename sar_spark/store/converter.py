"""Turns the classes of the stored schema into JSON values, and back."""

from __future__ import annotations

import numpy as np
from cattrs import Converter, cols

from sar_spark.model.arrays import Floats


def new_converter() -> Converter:
    """A converter that reads arrays and writes named tuples by their keys.

    A fault in a document raises the plain error of its cause.
    """
    converter = Converter(detailed_validation=False)
    # null, which stands for any number that is not finite, becomes NaN.
    converter.register_structure_hook_func(
        lambda kind: kind == Floats, lambda values, _: np.array(values, np.float64)
    )
    converter.register_unstructure_hook_factory(
        cols.is_namedtuple, lambda kind: cols.namedtuple_dict_unstructure_factory(kind, converter)
    )
    return converter
