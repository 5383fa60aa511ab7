"""What every format hands to the conversion: named columns, in Arrow batches."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.readers.base import arrays, limits

BATCH_ROWS = 2**18

Role = Literal["number", "time", "label"]
Wanted = Mapping[int, Role]  # by place in `Table.names`
Batch = dict[int, pa.Array]


class NoTableError(InputError):
    """The file holds no table at all, so a folder can do without it."""


class EmptyFileError(NoTableError):
    """Beside files that have rows, it is no fault."""


class Span(NamedTuple):
    """A share of a file, from 0 to 1. Spans that tile a file hold each of its rows once."""

    start: float
    stop: float


WHOLE = Span(0.0, 1.0)


class Table:
    """An open file, or data in memory."""

    can_split = False
    is_large = False  # too large for each of its tasks to look through
    is_editable = False  # people open and save it in spreadsheets

    def __init__(self, name: str, names: Sequence[str], kind: str) -> None:
        limits.check_columns(len(names), name)
        self.name = name
        self.names = list(names)
        self.facts = {"format": kind}
        self.constants: dict[int, str] = {}  # columns with one value, which is not in the rows
        self.minutes: dict[int, Sequence[int]] = {}  # columns that stand for 60 stored ones
        # The columns that the file itself marks as the inputs, the time and the subject.
        self.inputs: tuple[str, ...] = ()
        self.time: tuple[str, ...] = ()
        self.subject: tuple[str, ...] = ()
        self.date_order: str | None = None  # to go by where the dates themselves cannot tell
        self.decimal: str | None = None  # the mark that the first rows prove
        self.points_are_decimal = True  # 1.234 is no thousand, unless the file shows otherwise

    def add_column(self, name: str) -> int:
        self.names.append(name)
        return len(self.names) - 1

    def add_constant(self, name: str, value: str) -> None:
        self.constants[self.add_column(name)] = value

    def mark_device(self, device: str, subject: str) -> None:
        """For an export with a preamble, which may name whom it recorded."""
        self.facts["device"] = device
        self.facts.pop("header", None)
        if subject:
            self.add_constant("subject", subject)
            self.subject = ("subject",)

    def read(self, wanted: Wanted, span: Span = WHOLE) -> Iterator[Batch]:
        if span.start == 0 or self.can_split:
            for batch in self._read(self._stored(wanted), span if self.can_split else WHOLE):
                yield self.with_constants(batch, wanted)

    def sample(self, wanted: Wanted) -> Iterator[Batch]:
        """A few batches that are quick to get, and the same every time."""
        for batch in self._sample(self._stored(wanted)):
            yield self.with_constants(batch, wanted)

    def survey(self, column: int) -> Iterator[pa.Array]:
        """Ever more of a column, for a question that its first rows may not settle."""
        wanted: Wanted = {column: "label"}
        for batch in self.sample(wanted):
            yield arrays.plain(batch[column])
        if not self.is_large:
            for batch in self.read(wanted):
                yield arrays.plain(batch[column])

    def is_nested(self, place: int) -> bool:
        """Whether a column is known to hold what cannot even be fetched."""
        return False

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        raise NotImplementedError

    def _sample(self, wanted: Wanted) -> Iterator[Batch]:
        for batch in self._read(wanted, WHOLE):
            yield batch
            break

    def _stored(self, wanted: Wanted) -> Wanted:
        stored = {place: role for place, role in wanted.items() if place not in self.constants}
        return stored or {0: "label"}  # something must tell how many rows there are

    def with_constants(self, batch: Batch, wanted: Wanted) -> Batch:
        for place in self.constants.keys() & wanted.keys():
            zeros = arrays.from_numpy(np.zeros(count_rows(batch), np.int8))
            value = arrays.strings([self.constants[place]])
            batch[place] = pa.DictionaryArray.from_arrays(zeros, value, safe=False)
        return batch


class MemoryTable(Table):
    def __init__(self, name: str, columns: Sequence[tuple[str, pa.Array]], kind: str) -> None:
        super().__init__(name, [title for title, _ in columns], kind)
        self._columns = [column for _, column in columns]

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        for start in range(0, len(self._columns[0]) if self._columns else 0, BATCH_ROWS):
            yield {place: self._columns[place].slice(start, BATCH_ROWS) for place in wanted}


def count_rows(batch: Batch) -> int:
    return len(next(iter(batch.values())))
