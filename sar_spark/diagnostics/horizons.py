"""Held-out forecasts several steps ahead, in y's own units.

The log score of the next sample buys modes that differ only in variance, and never a slow response.
These show what it leaves out.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sar_spark.diagnostics.residuals import Residuals
from sar_spark.diagnostics.validation import ValidationSample
from sar_spark.likelihood.ahead import forecasts_ahead
from sar_spark.likelihood.recorded import RecordedFutures
from sar_spark.model.arrays import Floats

NEAR, FAR = (1, 4, 12, 32), (64, 256)  # steps; the latter for what is all but exact
_PATHS = 8
_WORSE, _CLEAR = 0.015, 1.5  # the log of an RMSE's ratio that matters, and its standard errors
_LEAST = 0.002  # one that is worth a term
_FEWEST_ORIGINS = 20


class Lead(NamedTuple):
    """By how much one model's RMSE is below another's, as the log of their ratio."""

    size: float = 0.0
    stderr: float = 0.0

    @property
    def sure(self) -> float:
        """The part of it that chance does not explain."""
        return float(np.sign(self.size) * max(abs(self.size) - _CLEAR * self.stderr, 0.0))

    @property
    def is_worse(self) -> bool:
        return self.size < -_WORSE and self.sure < 0

    @property
    def is_any_worse(self) -> bool:
        return self.size < -_LEAST and self.size < -self.stderr

    @property
    def is_better(self) -> bool:
        return self.size > _WORSE and self.sure > 0


def squared_errors(
    sample: ValidationSample, halves: Iterable[Residuals], steps: tuple[int, ...]
) -> Floats:
    """Return them (origins, steps) for the sample's origins, with NaN where there is none."""
    found = np.full((len(sample.origins), len(steps)), np.nan)
    for half in halves:
        spans, transform = half.spans, half.spec.transform
        span = np.repeat(np.arange(len(spans.first)), spans.sizes)
        rows, own, place = np.intersect1d(spans.owned_rows(), sample.origins, True, True)
        if len(rows):
            futures = RecordedFutures(half.parameters, spans, rows, span[own])
            paths = _PATHS if steps == NEAR else 2
            ahead = forecasts_ahead(futures, steps[-1], paths, transform, with_intervals=False)
            found[place] = ahead.squared_error[:, np.array(steps) - 1]
    return found


def lead_of(sample: ValidationSample, ours: Floats, theirs: Floats) -> Lead:
    """Compare two models' squared errors on the origins that both have, over all the horizons."""
    are_known = ~np.isnan(ours + theirs)
    usable = are_known.sum(axis=0) >= _FEWEST_ORIGINS
    ours, theirs = (np.where(are_known, errors, 0.0)[:, usable] for errors in (ours, theirs))
    totals = np.array([ours.sum(axis=0), theirs.sum(axis=0)])
    overflows = ~np.isfinite(totals).all(axis=1)
    if overflows.any() or not (usable.any() and (totals > 0).all()):
        return Lead(float(overflows[1]) - float(overflows[0]))
    influence = (theirs / totals[1] - ours / totals[0]).mean(axis=1) / 2
    stderr = np.linalg.norm(np.bincount(sample.piece[sample.origins], influence))
    return Lead(float(np.log(totals[1] / totals[0]).mean() / 2), float(stderr))
