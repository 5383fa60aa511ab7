"""The different values of a column of labels or codes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sar_spark.engine.flow import Engine, Flow, Input, Message, Stage
from sar_spark.errors import InputError
from sar_spark.io.source import Source
from sar_spark.options.definition import MAX_MODES
from sar_spark.series.ingest import levels_in
from sar_spark.series.repeats import watched
from sar_spark.series.rows import Rows, TimeAxis


def find_levels(engine: Engine, source: Source) -> tuple[str, ...]:
    """The known modes' labels."""
    found = distinct_labels(engine, source, MAX_MODES)
    if not 1 <= len(found) <= MAX_MODES:
        raise InputError(
            f"Column {source.layout.mode!r} holds {'too many' if found else 'no'} different "
            f"values for --mode-by, which takes 1 to {MAX_MODES} modes. Name another column."
        )
    return found


def distinct_labels(engine: Engine, source: Source, most: int) -> tuple[str, ...]:
    """Of the mode column or else the last, or over `most`: by value if all are numbers."""
    few, labels = partial(_few_levels, most), levels_in if source.layout.mode else numbers_in
    levels_of_rows = partial(_levels_of_rows, source.layout.axis, most, labels)
    reading = Input(source.tasks(engine.cores), source.frames, levels_of_rows)
    found = set().union(*engine.collect(Flow("Finding the labels", reading, [Stage(1, few)])))
    try:
        return tuple(sorted(found, key=lambda level: (float(level), level)))
    except ValueError:
        return tuple(sorted(found))


def numbers_in(rows: Rows) -> set[str]:
    """The first few values of the last column, as labels."""
    values = np.unique(rows.values[-1][np.isfinite(rows.values[-1])])[:100]
    return {str(int(value)) if value.is_integer() else repr(value) for value in values.tolist()}


def _levels_of_rows(
    axis: TimeAxis, most: int, labels: Callable[[Rows], set[str]], batches: Iterator[Rows]
) -> Iterator[Message]:
    return _few_levels(most, map(labels, watched(batches, axis)))


def _few_levels(most: int, sets: Iterator[set[str]]) -> Iterator[Message]:
    found: set[str] = set()
    for levels in sets:
        found |= levels
        if len(found) > most:
            break
    yield 0, set(sorted(found)[: most + 1])
