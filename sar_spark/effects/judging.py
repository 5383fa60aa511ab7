"""Judges curves by both their noise and their size: where one ends, and whether two agree."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from sar_spark.effects.curves import Curve, Errors
from sar_spark.model.arrays import Floats

# Round horizons, in samples. A default is one of them, so that it seldom moves as data arrive.
LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 30, 36, 48, 60, 90, 120, 180, 240, 360, 480, 720)
LEVEL = 0.05
_SEARCH, _CHECK = 0.002, 0.01  # the levels of a search for an effect, and of the comparison
_GONE = 0.05  # of the peak
_TAIL = 1.5  # times the last lag that shows, since noise hides the end
_MATTERS = 0.25  # of the larger effect


def rounded_up(horizon: float) -> int:
    """Return the next round horizon, or this one if it is beyond them all."""
    return next((rung for rung in LADDER if rung >= horizon), int(horizon))


class _Parts:
    """Each lag of a curve, and its mean between each two rungs, which shows a faint tail."""

    def __init__(self, values: Floats, errors: Errors, level: float = _SEARCH) -> None:
        lags = len(values)
        edges = [rung + 1 for rung in LADDER if rung + 1 < lags]
        runs = [(low, high) for low, high in pairwise([0, *edges, lags]) if high - low > 1]
        weights = np.zeros((len(runs), lags))
        for row, (low, high) in zip(weights, runs, strict=True):
            row[low:high] = 1 / (high - low)
        self.first = np.append(np.arange(lags), [low for low, _ in runs]).astype(np.int64)
        self.last = np.append(np.arange(lags), [high - 1 for _, high in runs]).astype(np.int64)
        self.sizes = np.abs(np.append(values, weights @ values))
        self.errors = np.append(np.linalg.norm(errors.root, axis=0), errors.of(weights))
        self.are_clear = self.sizes > errors.critical(level / len(self.sizes)) * self.errors


def has_clear_part(curve: Curve) -> bool:
    """Whether some part of a curve is beyond chance, however many were looked at."""
    return bool(_Parts(curve.values, curve.errors).are_clear.any())


def end_of(curve: Curve) -> int | None:
    """Return the horizon by which an effect has died away, or None if no part of it is clear."""
    parts = _Parts(curve.values, curve.within)
    if not parts.are_clear.any():
        return None
    are_large = parts.sizes > _GONE * parts.sizes[parts.are_clear].max()
    last = parts.last[parts.are_clear & are_large].max()
    shows = are_large & (parts.sizes > curve.within.critical(LEVEL) * parts.errors)
    while (following := shows & (parts.first <= last + 1) & (parts.last > last)).any():
        last = parts.last[following].max()
    return rounded_up(_TAIL * last)


def differ(model: Floats, direct: Floats, errors: Errors, negligible: float) -> bool:
    """Whether two curves differ, in some part or in their totals, by much and beyond chance.

    `errors` are the direct estimate's, which under a right model exceed those of the difference.
    """
    if not np.isfinite(model).all():
        return True
    gap, sizes = model - direct, np.abs([model, direct])
    # With no clear effect in the data, any gap is large, and size guards against no false alarm.
    level = _CHECK if _Parts(direct, errors).are_clear.any() else _SEARCH
    parts = _Parts(gap, errors, level)
    if (parts.are_clear & (parts.sizes > max(_MATTERS * sizes.max(), negligible))).any():
        return True
    chance = errors.critical(level) * errors.of(np.ones((1, len(gap))))[0]
    return bool(abs(gap.sum()) > max(chance, _MATTERS * sizes.sum(axis=1).max(), negligible))
