"""Amounts over intervals, shared out among the epochs that they cover."""

import numpy as np

from sar_spark.errors import InputError
from sar_spark.series.clock import spoken_time
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import Rows, take_rows
from sar_spark.series.series import expand

MOST_EPOCHS = 100_000  # of one event


def spread(rows: Rows, preparation: Preparation) -> Rows:
    """A row for each event and epoch. The first is at the event's start, with the other columns."""
    assert rows.length is not None
    epoch, events = preparation.period, list(preparation.events)
    length = np.where(np.isfinite(rows.values[events]).any(axis=0), rows.length, 0)
    start = rows.time + preparation.shift(rows.offset)
    first, last = start // epoch, (start + (length - 1).clip(min=0)) // epoch
    if (last - first).max(initial=0) > MOST_EPOCHS:
        when = spoken_time(int(start[np.argmax(last - first)]), preparation.sampling.axis)
        raise InputError(
            f"The event at {when} lasts over the limit of {MOST_EPOCHS:,} epochs. Correct its end "
            "or, if that stands for none, name it with --missing."
        )
    source, number = np.repeat(np.arange(len(start)), last - first + 1), expand(first, last + 1)
    start, length = start[source], length[source]
    low, high = np.maximum(number * epoch, start), np.minimum((number + 1) * epoch, start + length)
    pieces = take_rows(rows, source)
    amounts = pieces.values[events] * np.where(length > 0, (high - low) / length.clip(min=1), 1)
    pieces.values[: preparation.measured, low > start] = np.nan
    pieces.values[events] = amounts
    return pieces._replace(time=pieces.time + low - start, length=None)
