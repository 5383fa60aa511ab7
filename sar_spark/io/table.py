"""`Table`, which every format implements: named columns that are read in Arrow batches."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.errors import InputError
from sar_spark.io import arrays, limits

BATCH_ROWS = 2**18
WEARER = "wearer"

Role = Literal["number", "time", "label"]
Wanted = Mapping[int, Role]  # by place in `Table.names`
Batch = dict[int, pa.Array]


class NoTableError(InputError):
    """The file holds no table at all, so a folder can do without it."""


class EmptyFileError(NoTableError):
    """The file is empty, which is no fault beside files that have rows."""


class Span(NamedTuple):
    """A share of a file, from 0 to 1. Spans that tile a file hold each of its rows once."""

    start: float
    stop: float


WHOLE = Span(0.0, 1.0)


class RecordKind(NamedTuple):
    """A virtual column: the values of another, in the rows of one kind of record."""

    source: int
    kind: int  # the column that tells the kinds apart
    labels: tuple[str, ...]


class Table:
    """An open file, or data in memory.

    A format implements `_read`. A device only sets attributes that describe the columns, and
    `values.convert.Converter` does the rest.
    """

    can_split = False
    is_large = False  # too large for each of its tasks to look through
    is_editable = False  # people open and save it in spreadsheets

    def __init__(self, name: str, names: Sequence[str], kind: str) -> None:
        limits.check_columns(len(names), name)
        self.name = name
        self.names = list(names)
        self.facts = {"format": kind}
        self.units: Sequence[str] = ()  # the row of them, below the names
        self.constants: dict[int, str] = {}  # columns with one value, which is not in the rows
        self.minutes: dict[int, Sequence[int]] = {}  # columns that stand for 60 stored ones
        # The columns that the file itself marks as the inputs, the time and the subject.
        self.inputs: tuple[str, ...] = ()
        self.time: tuple[str, ...] = ()
        self.subject: tuple[str, ...] = ()
        self.date_order: str | None = None  # to go by where the dates themselves cannot tell
        self.decimal: str | None = None  # the mark that the first rows prove
        self.points_are_decimal = True  # 1.234 is no thousand, unless the file shows otherwise
        # What a device's description adds.
        self.aliases: dict[str, int] = {}  # further names of columns
        self.output: str | None = None  # the column that most users want
        self.codes: dict[str, float] = {}  # words for a value, in lower case; NaN is a missing one
        self.placeholders: dict[int, float] = {}  # the number that means missing in a column
        self.records: dict[int, RecordKind] = {}
        # Whether a row with none of the values is of another kind, and so no gap.
        self.has_other_records = False
        self.limits: dict[int, tuple[float, float]] = {}  # what a sensor writes past its range
        self.zones: dict[int, str] = {}  # columns of times in UTC, and the zone that shows them
        self.is_zoned = False  # the user has set that zone
        self.amounts: set[int] = set()  # columns that count what happened in each sample
        self.omits_zeros = False  # of those, so that on a grid they are events
        self.events: set[int] = set()  # columns of amounts at moments, or until `end`
        self.end: str | None = None
        self.labelled: set[int] = set()  # columns of numbers that all have a value label
        self.source: int | None = None  # the column that tells which device counted an event
        self.is_by_serial = False  # `subject` is only the device's
        self.wearer = ""  # whom the export names, where that is not its `subject`

    def add_column(self, name: str) -> int:
        self.names.append(name)
        return len(self.names) - 1

    def add_constant(self, name: str, value: str) -> None:
        self.constants[self.add_column(name)] = value

    def mark_device(
        self, device: str, subject: str = "", output: str | None = None, serial: str = ""
    ) -> None:
        """Records the device, and whom its preamble names: a subject, or only a serial number."""
        self.facts["device"], self.output = device, output
        self.facts.pop("header", None)
        self.facts.pop("values", None)
        if subject or serial:
            self.add_constant("subject", subject or serial)
            self.subject, self.is_by_serial = ("subject",), not subject
            self.aliases |= {} if subject else {"serial": len(self.names) - 1}

    def mark_wearer(self, name: str) -> None:
        """Adds the wearer's name as a column, which becomes the subject only if files differ."""
        if name.strip():
            self.wearer = name.strip()
            self.add_constant(WEARER, self.wearer)

    def passed_over(self) -> int:
        """Returns how many rows of other tables lay among those of the last batch."""
        return 0

    def read(self, wanted: Wanted, span: Span = WHOLE) -> Iterator[Batch]:
        """Yields the span's batches.

        A table that cannot split gives all to the span at its start.
        """
        if span.start == 0 or self.can_split:
            for batch in self._read(self._stored(wanted), span if self.can_split else WHOLE):
                yield self.completed(batch, wanted)

    def sample(self, wanted: Wanted) -> Iterator[Batch]:
        """Yields a few batches that are quick to get, and the same every time."""
        for batch in self._sample(self._stored(wanted)):
            yield self.completed(batch, wanted)

    def survey(self, column: int) -> Iterator[pa.Array]:
        """Yields ever more of a column, for a question that its first rows may not settle."""
        wanted: Wanted = {column: "label"}
        for batch in self.sample(wanted):
            yield arrays.plain(batch[column])
        if not self.is_large:
            for batch in self.read(wanted):
                yield arrays.plain(batch[column])

    def is_nested(self, place: int) -> bool:
        """Whether a column is known to hold what cannot even be fetched."""
        return False

    def may_hold_text(self, place: int) -> bool:
        """Returns False where it is known, with no reading, that a column holds no text."""
        return True

    def first_part(self) -> Table:
        """Returns a table with the same first rows, of which any column is quick to sample."""
        return self

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        raise NotImplementedError

    def _sample(self, wanted: Wanted) -> Iterator[Batch]:
        for batch in self._read(wanted, WHOLE):
            yield batch
            break

    def _stored(self, wanted: Wanted) -> Wanted:
        stored = {place: role for place, role in wanted.items() if place not in self.constants}
        for place in self.records.keys() & wanted.keys():
            stored[self.records[place].source] = stored.pop(place)
            stored.setdefault(self.records[place].kind, "label")
        return stored or {0: "label"}  # something must tell how many rows there are

    def completed(self, batch: Batch, wanted: Wanted) -> Batch:
        """Adds the constant and virtual columns to a batch of stored ones."""
        stored = batch.copy()
        for place in self.records.keys() & wanted.keys():
            source, kind, labels = self.records[place]
            kinds = pc.dictionary_encode(arrays.plain(stored[kind]), null_encoding="encode")
            written = kinds.dictionary.cast(pa.string()).to_pylist()
            known = np.isin([loosely(text or "") for text in written], list(map(loosely, labels)))
            chosen = known[arrays.view(kinds.indices, np.int32)]
            batch[place] = arrays.only(stored[source], chosen)
        for place in self.constants.keys() & wanted.keys():
            zeros = arrays.from_numpy(np.zeros(count_rows(batch), np.int8))
            value = arrays.strings([self.constants[place]])
            batch[place] = pa.DictionaryArray.from_arrays(zeros, value, safe=False)
        return batch


class MemoryTable(Table):
    """A table whose columns are Arrow arrays in memory."""

    def __init__(self, name: str, columns: Sequence[tuple[str, pa.Array]], kind: str) -> None:
        super().__init__(name, [title for title, _ in columns], kind)
        self._columns = [column for _, column in columns]

    def may_hold_text(self, place: int) -> bool:
        return place >= len(self._columns) or holds_text(self._columns[place].type)

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        for start in range(0, len(self._columns[0]) if self._columns else 0, BATCH_ROWS):
            yield {place: self._columns[place].slice(start, BATCH_ROWS) for place in wanted}


def loosely(label: str) -> str:
    """Normalises a device's own word, so that it matches however the file was saved again."""
    return unicodedata.normalize("NFKC", label).strip(" \t.").lower()


def holds_text(kind: pa.DataType) -> bool:
    return arrays.is_text(kind.value_type if pa.types.is_dictionary(kind) else kind)


def count_rows(batch: Batch) -> int:
    return len(next(iter(batch.values())))
