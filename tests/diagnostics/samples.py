"""Validation samples made straight from spans, with no pass over the data."""

import numpy as np

from sar_spark.diagnostics.validation import VALIDATION_WINDOWS, ValidationSample, validation_spans


class NoCalendar:
    usual_periods = ()

    def __init__(self, rows):
        self.rows = rows

    def waves(self, cycles):
        return np.zeros((0, self.rows))


def sample_of(spans, spec, person=None, windows=VALIDATION_WINDOWS):
    rows = np.arange(spans.values.shape[1])
    person = 0 * rows if person is None else person
    pieces, lowest = validation_spans(spans, spec, windows), np.nanmin(spans.values[0])
    return ValidationSample(pieces, spec.lags, rows, 1, person, NoCalendar(len(rows)), lowest)
