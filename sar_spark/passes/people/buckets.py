"""Splits people into the buckets of a shuffle, so that all that is one person's meets in one task.

A person's bucket follows from the label alone, without its series. So rows and values that are
split here, in any task, arrive together.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from sar_spark.engine.flow import Flow, Input, Message, Stage, Step
from sar_spark.io.request import Source
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.scan import SCATTERED_CHUNKS
from sar_spark.series.chunks import CHUNK_ROWS, PackedRows, by_bucket, in_chunks, split_into_buckets
from sar_spark.series.ingest import ingest
from sar_spark.series.keys import person_keys
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import Rows
from sar_spark.series.stats import ReadStats


class EarlierRows(NamedTuple):
    """Rows that an earlier run has read and checked already."""

    rows: PackedRows


def split_by_person(items: Rows | Mapping[str, Any], buckets: int) -> Iterator[Message]:
    """Yields each bucket with its share: `PackedRows`, or a dict of values by person."""
    if isinstance(items, Rows):
        yield from split_into_buckets(items, buckets, block_width=0)
        return
    people = list(items)
    for bucket, chosen in by_bucket(person_keys(pa.array(people, pa.string())), buckets):
        yield bucket, {people[n]: items[people[n]] for n in chosen.tolist()}


def people_flow(
    dataset: Dataset,
    label: str,
    apply: Step,
    values: dict[str, Any],
    earlier: Source | None = None,
    wanted: Callable[[Rows], Rows] | None = None,
) -> Flow:
    """Returns a flow that runs `apply` once on each bucket of people.

    It gets their rows as `PackedRows`, their `values` as dicts, and their rows in `earlier` as
    `EarlierRows`. If `wanted` is given, it first chooses among the dataset's rows.
    """
    cores = dataset.engine.cores
    buckets = dataset.partitions or max(dataset.row_buckets(), 2 * cores)
    tasks: list[Any] = [*(earlier.tasks(cores) if earlier else ())]
    tasks += [partial(iter, [values])] * bool(values)
    frames = earlier.frames if earlier else ()
    joined = Input(tasks, frames, partial(_split_joined, buckets)) if tasks or frames else None
    reading = dataset.input(partial(_split_rows, dataset.preparation, buckets, wanted))
    return Flow(label, reading, [Stage(buckets, apply, joined)], dataset.partitions)


def _split_rows(
    preparation: Preparation,
    buckets: int,
    wanted: Callable[[Rows], Rows] | None,
    batches: Iterator[Rows],
) -> Iterator[Message]:
    ingested = ingest(map(wanted, batches) if wanted else batches, preparation, ReadStats())
    for rows in in_chunks(ingested, SCATTERED_CHUNKS * CHUNK_ROWS):
        yield from split_by_person(rows, buckets)


def _split_joined(buckets: int, items: Iterator[Rows | dict[str, Any]]) -> Iterator[Message]:
    for item in items:
        for bucket, share in split_by_person(item, buckets):
            yield bucket, EarlierRows(share) if isinstance(share, PackedRows) else share
