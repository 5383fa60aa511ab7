"""The question behind an effect: which column is held at what, and for how long."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sar_spark.model.arrays import Floats
from sar_spark.model.spans import Spans

MAX_HORIZON = 2000  # samples
_OFTEN = 0.2  # of the values
_LONGEST_USUAL = 60  # samples


class Question(NamedTuple):
    """Two futures, in which some columns are held at `dose` or at `against` for a while.

    There are several columns only for the indicators of a column of text.
    """

    columns: tuple[int, ...]  # places in `Spec.names`
    dose: tuple[float, ...]
    against: tuple[float, ...]
    duration: int  # samples

    @property
    def changes(self) -> dict[int, float]:
        """The dose less the other value, for each column in which they differ."""
        values = zip(self.columns, self.dose, self.against, strict=True)
        return {column: dose - other for column, dose, other in values if dose != other}

    def held(self, pulse: Floats) -> Floats:
        """Turn responses (..., lags) to a dose of one sample into those to the whole dose."""
        if self.duration == 1:
            return pulse
        lasting = np.cumsum(pulse, axis=-1)
        lasting[..., self.duration :] -= lasting[..., : -self.duration].copy()
        return lasting


def usual_question(spans: Spans, column: int) -> Question:
    """Return a round dose and a length that are usual for a column, against 0 or its mean."""
    rows = spans.owned_rows()
    rows = rows[np.isfinite(spans.values[column, rows])]
    values = spans.values[column, rows]
    if not len(values) or values.min() == values.max():
        level = float(values[0]) if len(values) else 0.0
        return Question((column,), (level + max(abs(level), 1.0),), (level,), 1)
    is_on = values != 0
    count = np.count_nonzero(is_on)
    if count <= (1 - _OFTEN) * len(values) or count == np.count_nonzero(values == values.max()):
        against, dose = 0.0, _usual_amount(values[is_on])
    else:
        mean, deviation = values.mean(), values.std()
        against, dose = _rounded(mean, deviation / 30), _usual_rise(values, mean, deviation)
        is_on = values > against
    begins = np.append(True, ~is_on[:-1] | (np.diff(rows) != 1))
    lengths = np.bincount(np.cumsum(begins)[is_on])
    # Just under the median, since half of the runs of white noise last one sample.
    length = np.quantile(lengths[lengths > 0], 0.4, method="lower") if is_on.any() else 1
    return Question((column,), (dose,), (against,), min(int(length), _LONGEST_USUAL))


def _usual_amount(amounts: Floats) -> float:
    """Return the median of the amounts of the commoner sign; rounded, unless it is a set dose."""
    is_positive = amounts > 0
    amounts = amounts[is_positive == (is_positive.mean() >= 0.5)]
    median = float(np.quantile(amounts, 0.5, method="lower"))
    if (amounts == median).mean() >= _OFTEN:
        return median
    rounded = _rounded(median, abs(median))
    return rounded if amounts.min() <= rounded <= amounts.max() else median


def _usual_rise(values: Floats, mean: float, deviation: float) -> float:
    """Return a round value about a standard deviation above the mean, within the range."""
    top = float(values.max())
    rise = _rounded(mean + deviation, 0.7 * deviation)
    rise = _rounded(rise, max(deviation / 2, 1.0)) if (values == np.rint(values)).all() else rise
    return rise if mean < rise < top and (values == top).mean() < _OFTEN else top


def _rounded(value: float, size: float) -> float:
    """Round to the first digit of `size`."""
    return round(float(value), -math.floor(math.log10(size))) + 0.0
