"""A likelihood's scaling and its quadratic approximation as flat arrays, which a state keeps."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from sar_spark.likelihood.likelihood import Likelihood
from sar_spark.likelihood.quadratic import QuadraticApproximation
from sar_spark.model.arrays import Floats
from sar_spark.model.parameters import RegressorSpread
from sar_spark.model.rounding import Rounding
from sar_spark.model.spec import Spec
from sar_spark.model.units import Units

# Raise it when these lists, the order of a point or the name of a stored finding change. A
# state with another is then summed anew from its files.
LAYOUT = 1


def flat(parts: Iterable[Any]) -> Floats:
    """Return the numbers of all the parts in one array."""
    return np.concatenate([np.ravel(part) for part in parts], dtype=np.float64)


def shaped(values: Floats, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    """Undo `flat`. Raises ValueError if there are more values than the shapes hold, or fewer."""
    pieces = np.split(np.array(values, np.float64), np.cumsum([prod(s) for s in shapes[:-1]]))
    return [piece.reshape(shape)[()] for piece, shape in zip(pieces, shapes, strict=True)]


def scaling_values(likelihood: Likelihood) -> Floats:
    """Return all that a likelihood took from its data: the spreads, the units and the rounding."""
    spreads, rounding = (*likelihood.spread, *likelihood.driver_spread), likelihood.spec.rounding
    kinds = [rounding.step, rounding.is_coarse, bool(rounding.transform)]
    kinds += [likelihood.fits_initial, not likelihood.spec.zeros_follow_lags]
    return flat([*spreads, *likelihood.units, likelihood.rounding, kinds if any(kinds) else ()])


def likelihood_from(values: Floats, spec: Spec) -> Likelihood:
    """Return the likelihood that `scaling_values` gave these values."""
    varying, drivers = spec.design.varying.stop, len(spec.design.drivers)
    shapes = [(varying,), (varying, varying), (drivers,), (drivers, drivers)]
    shapes += [(spec.columns,), (spec.columns,), ()]
    values, kinds = np.split(values, [sum(map(prod, shapes))])
    step, is_coarse, is_transformed, fits_initial, are_held = kinds.tolist() or [0.0] * 5
    rounding = Rounding(
        step, bool(is_coarse), spec.transform if is_transformed else None, spec.rounding.ceiling
    )
    spec = replace(spec, rounding=rounding, zeros_follow_lags=not are_held)
    parts = shaped(values, shapes)
    spreads = RegressorSpread(*parts[:2]), RegressorSpread(*parts[2:4])
    return Likelihood(spec, *spreads, Units(*parts[4:6]), float(parts[6]), bool(fits_initial))


def approximation_from(values: Floats, likelihood: Likelihood) -> QuadraticApproximation:
    """Return the quadratic approximation that `flat` gave these values."""
    size, modes = likelihood.blocks.size, likelihood.blocks.modes
    line, square, flows = (size,), (size, size), modes * (1 + modes)
    shapes = [(modes, modes), line, line, (), line, square, square, (flows,), (flows, size)]
    windows, first_windows, *rest = shaped(values, [(), (), line, (), *shapes])
    return QuadraticApproximation(int(windows), int(first_windows), *rest)
