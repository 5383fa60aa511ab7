"""The values that the output and the inputs take in each mode."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sar_spark.likelihood.decode import decode
from sar_spark.likelihood.initial_state import shows_first_mode
from sar_spark.model.arrays import Floats
from sar_spark.model.design import OUTPUT
from sar_spark.model.diagnostics import ModeValues
from sar_spark.model.parameters import Estimate, Parameters, block_places
from sar_spark.model.spans import NO_MODE, Spans, scattered
from sar_spark.model.transforms import untransform

QUANTILES = np.array([0.1, 0.5, 0.9])
_FEWEST_WINDOWS = 5


def with_mode_values(estimate: Estimate, sample: Spans, windows: int) -> Estimate:
    """Return the estimate with its modes' values and means, and the counted first of known ones."""
    typical = mode_values(estimate, sample, windows)
    estimate = replace(estimate, mean=np.array([own.mean if own else np.nan for own in typical]))
    estimate.add_diagnostics(typical=typical)
    if sample.known is None or not shows_first_mode(sample, estimate.spec):
        return estimate
    firsts = sample.known[sample.start[sample.opens]]
    if not len(firsts := firsts[firsts != NO_MODE]):
        return estimate
    estimate.initial = shares = np.bincount(firsts, minlength=estimate.spec.modes) / len(firsts)
    if estimate.covariance is not None:
        own = block_places(estimate.spec)["initial"]
        estimate.covariance = estimate.covariance.copy()
        estimate.covariance[own, own] = (np.diag(shares) - np.outer(shares, shares)) / len(firsts)
    return estimate


def mode_values(parameters: Parameters, sample: Spans, windows: int) -> list[ModeValues | None]:
    """Describe each mode's values from about so many windows, weighted by its probability there.

    A mode with too few windows gets None.
    """
    design = parameters.spec.design
    spans = scattered(sample, windows, design.lags) if sample.windows > windows else sample
    rows = spans.owned_rows()
    output = _Column(spans.values[OUTPUT, rows])
    original = untransform(output.values, parameters.spec.transform)
    inputs = [
        spans.values[1 + place, rows - design.lag[design.of_input(place)][0]]
        for place in range(len(parameters.spec.inputs))
    ]

    def described(weights: Floats) -> ModeValues | None:
        if weights.sum() < _FEWEST_WINDOWS:
            return None
        nonzero = weights * (output.values != 0)
        return ModeValues(
            output.quantiles(weights),
            float(1 - nonzero.sum() / weights.sum()),
            output.quantiles(nonzero) if nonzero.sum() >= _FEWEST_WINDOWS else [],
            [float(weights @ column / weights.sum()) for column in inputs],
            float(weights @ original / weights.sum()),
        )

    with np.errstate(all="ignore"):  # an unreliable model may overflow
        return list(map(described, np.nan_to_num(decode(parameters, spans).probability).T))


class _Column:
    """One column's values, for weighted quantiles."""

    def __init__(self, values: Floats) -> None:
        self.values, self._order = values, np.argsort(values)

    def quantiles(self, weights: Floats) -> list[float]:
        below = np.cumsum(weights[self._order])
        # Equal weights put a quantile right between two values, where rounding would choose.
        places = np.searchsorted(below, below[-1] * (QUANTILES - 1e-9))
        return self.values[self._order[places]].tolist()
