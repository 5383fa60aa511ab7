"""What the engines need of an input."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from sar_spark.io.request import Layout
from sar_spark.series.rows import Rows

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

# Both are picklable, raise InputError on bad data, and yield at most about 2**20 rows at a time.
ReadTask = Callable[[], Iterator[Rows]]
Convert = Callable[[Iterator[pa.RecordBatch]], Iterator[Rows]]


class Kinds(NamedTuple):
    """What the devices say of the columns that are read."""

    amounts: tuple[str, ...] = ()
    events: tuple[str, ...] = ()
    end: str | None = None
    labelled: tuple[str, ...] = ()  # numbers with value labels
    sparse: tuple[str, ...] = ()  # amounts whose zeros may have no row

    def plus(self, other: Kinds) -> Kinds:
        amounts, events = self.amounts + other.amounts, self.events + other.events
        more = self.labelled + other.labelled, self.sparse + other.sparse
        return Kinds(amounts, events, self.end or other.end, *more)


@dataclass
class Source:
    """An input that is ready to be read, any number of times.

    Its rows are those of `tasks`, which read files (or memory) themselves, and those of `frames`,
    which Spark reads and `Convert` turns into rows within `mapInArrow`.
    """

    layout: Layout
    # Given the cores at hand: the tasks, each about as large as the others, in file order.
    tasks: Callable[[int], list[ReadTask]]
    frames: list[tuple[DataFrame, Convert]]
    # Some tens of thousands of rows from the start, to guess the sampling period from.
    head: Callable[[], list[Rows]]
    size: int | None  # about how many bytes there are, unpacked
    notes: list[str] = field(default_factory=list)  # what was recognised, and which files skipped
    sides: tuple[tuple[int, ...], ...] = ()  # as in `Preparation`
    # The files behind the rows, in groups, each with the `Reading` that they are read by.
    readings: list[tuple[Sequence[Any], Any]] = field(default_factory=list)
    lookups: Sequence[Any] = ()  # the joined tables of subjects
    kinds: Kinds = field(default_factory=Kinds)
