"""The readers' interface: a `Request` goes in, and a `Source` with its `Layout` comes out."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from sar_spark.model.names import indicator_names
from sar_spark.options.conditions import Condition
from sar_spark.series.rows import Rows, TimeAxis

if TYPE_CHECKING:
    from pyspark.sql import DataFrame
# Both are picklable, raise InputError on bad data, and yield at most about 2**20 rows at a time.
ReadTask = Callable[[], Iterator[Rows]]
Convert = Callable[[Iterator[pa.RecordBatch]], Iterator[Rows]]


class Extra(NamedTuple):
    """A column that is read besides y and the inputs. A categorical one is read as indicators."""

    name: str
    flag: str  # that asked for it
    levels: tuple[str, ...] = ()  # its values, if it holds text or codes

    @property
    def is_coded(self) -> bool:
        """Whether its levels are whole numbers."""
        return bool(self.levels) and all(re.fullmatch(r"0|-?[1-9]\d{0,14}", n) for n in self.levels)

    @property
    def names(self) -> list[str]:
        return indicator_names(self.name, self.levels)


@dataclass(frozen=True)
class Request:
    """The user's options for reading. None takes the default; () means no such column."""

    y: str = "y"
    u: tuple[str, ...] | None = None
    time: tuple[str, ...] | None = None
    subject: tuple[str, ...] | None = None
    subject_from_filename: bool = False
    subject_from_path: int | None = None  # with that: the part of the path, if not the stem
    zone: str | None = None  # its name, or a column's
    zones_of: Callable[[pa.StringArray], pa.Array] | None = None  # labels, by a table of subjects
    drops_offsets: bool = False  # every time is taken as its clock shows it
    events: tuple[str, ...] = ()
    end: str | None = None
    mode: str | None = None  # a column of labels, such as the known modes
    mode_flag: str = "--mode-by"  # that asked for it
    y_optional: bool = False  # a file with no y column holds future inputs: its y is missing
    extras: tuple[Extra, ...] = ()
    series: str | None = None  # the column that tells a subject's recordings apart
    where: tuple[Condition, ...] = ()
    remembered: tuple[Condition, ...] = ()  # those of a model, whose column new data may lack
    elsewhere: tuple[str, ...] = ()  # columns that a joined input gives, so they are not read here
    repeats: str = "refuse"
    keeps_zeros: bool = False  # an option says what they mean
    is_lookup: bool = False  # a table of subjects, which may have codes that no row needs
    bad_files: frozenset[str] = frozenset()  # by URI: those that the run goes on without
    # A number is taken for a date or a time of day only if the time then has this form.
    time_form: str | None = None

    # How the files were saved, where their content cannot settle it.
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    # What earlier nights showed of that, for files that cannot tell; "" if they showed nothing.
    earlier_order: str | None = None
    time_unit: str | None = None  # of a numeric time: "index", "seconds", "unix-s", "unix-ms", ...
    missing: tuple[str, ...] = ()  # more spellings of a missing value
    sheet: str | None = None
    header_row: int | None = None
    reader: str = "auto"  # "spark" has Spark fetch even the files that tasks could open themselves

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of y and the inputs, by which the right table in a file is recognised."""
        return (self.y, *(self.u or ()))

    @property
    def adds_rows(self) -> bool:
        """Whether equal rows of one file both count, so that each must know its file."""
        return bool(self.events) or self.repeats == "sum"


@dataclass(frozen=True)
class Layout:
    """A request with its defaults resolved against the data."""

    y: str
    u: tuple[str, ...]
    time: tuple[str, ...]
    subject: tuple[str, ...]  # the columns; () with none, or with subjects named by file
    has_subject: bool
    integer_subject: tuple[bool, ...]  # per subject column: stored as an integer type, not as text
    mode: str | None
    axis: TimeAxis
    date_order: str | None = None  # what the files showed, for later ones that cannot tell
    extras: tuple[Extra, ...] = ()
    series: str | None = None
    integer_series: bool = False
    time_unit: str | None = None  # that the numbers themselves showed
    of_day: bool = False  # a time of day with no date, which the order of the rows must place
    # Columns that name the quantity or its unit, each with the one value that it has shown.
    uniform: tuple[tuple[str, str], ...] = ()
    side_orders: tuple[str, ...] = ()  # each joined side's `date_order`, or ""
    never_zero: tuple[str, ...] = ()  # heart rates, whose 0 means no contact

    @property
    def needs_order(self) -> bool:
        """Whether a row's time depends on the rows before it, so that no file can be split."""
        return self.of_day or not self.time

    @property
    def measured(self) -> tuple[str, ...]:
        return (self.y, *self.measured_after_y)

    @property
    def measured_after_y(self) -> tuple[str, ...]:
        return (*self.u, *(name for extra in self.extras for name in extra.names))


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
