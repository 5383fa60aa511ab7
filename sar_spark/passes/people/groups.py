"""The pass of `--compare`, which finds the values that each person has in one column."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pyarrow as pa

from sar_spark.engine.flow import Flow, Message, Stage
from sar_spark.io.request import Source
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.people.buckets import split_by_person
from sar_spark.series.ingest import in_range, refusing_repeats
from sar_spark.series.labels import persons_of
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import Rows, take_rows

Values = dict[str, set[str]]

# More than one is a fault, unless they are spellings of one number.
_KEPT_VALUES = 8


def values_pass(dataset: Dataset) -> Values:
    """Returns each person's values in the source's last column.

    They are labels if the source has a mode column, and otherwise numbers as text.
    """
    preparation, buckets = dataset.preparation, dataset.buckets()
    finding = partial(_found, preparation, dataset.source.layout.mode is not None, buckets)
    flow = Flow("Finding the groups", dataset.input(finding), [Stage(buckets, _merged)])
    return {
        person: values for part in dataset.engine.stream(flow) for person, values in part.items()
    }


def table_values(source: Source, labels: pa.StringArray) -> Values | None:
    """Returns the same from a joined table of subjects, with no pass, if one has the column."""
    layout = source.layout
    last = len(layout.measured_after_y) + (layout.mode is not None)
    lookup = next((lookup for lookup in source.lookups if last in lookup.positions), None)
    if lookup is None:
        return None
    series = np.arange(len(labels), dtype=np.int32)
    rows = Rows(labels, series, series.astype(np.int64), np.full((last + 1, len(labels)), np.nan))
    return _values_in(lookup(rows), layout.mode is not None)


def _found(
    preparation: Preparation, labelled: bool, buckets: int, batches: Iterator[Rows]
) -> Iterator[Message]:
    found: Values = defaultdict(set)
    for rows in refusing_repeats(batches, preparation.sampling.axis):
        if preparation.since or preparation.until:
            rows = take_rows(rows, np.flatnonzero(in_range(rows.time, rows.offset, preparation)))
        _add(found, _values_in(rows, labelled))
    yield from split_by_person(found, buckets)


def _values_in(rows: Rows, labelled: bool) -> Values:
    present = np.isfinite(rows.values[-1])
    subject, value = rows.subject[present], rows.values[-1, present]
    changes = np.append(True, (np.diff(subject) != 0) | (np.diff(value) != 0))[: len(value)]
    persons, found = persons_of(rows.subjects).to_pylist(), defaultdict[str, set[str]](set)
    for code, number in np.unique(np.c_[subject, value][changes], axis=0).tolist():
        found[persons[int(code)]].add(rows.levels[int(number)] if labelled else repr(number))
    return found


def _merged(parts: Iterator[Values]) -> Iterator[Message]:
    found: Values = defaultdict(set)
    for part in parts:
        _add(found, part)
    yield None, dict(found)


def _add(found: Values, more: Mapping[str, set[str]]) -> None:
    for person, values in more.items():
        found[person] = set(sorted(found[person] | values)[:_KEPT_VALUES])
