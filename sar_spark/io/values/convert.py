"""Converts Arrow batches to `Rows`. Every format and both engines go through `Converter`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError, UnsettledError
from sar_spark.io import arrays, columns
from sar_spark.io.arrays import Mask
from sar_spark.io.request import Extra, Layout, Request
from sar_spark.io.table import BATCH_ROWS, WHOLE, Batch, Span, Table, count_rows
from sar_spark.io.values import cells, labels
from sar_spark.io.values.clocks import Clocks, Midnights, stays_on_its_date
from sar_spark.io.values.date_order import Neighbours
from sar_spark.io.values.labels import Labels
from sar_spark.io.values.numbers import Numbers
from sar_spark.io.values.selection import Selection, Sources
from sar_spark.io.values.times import Times, missing_date
from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.clock import format_time, in_ticks
from sar_spark.series.rows import (
    MOST_LISTED,
    NANOSECONDS,
    SERIES_SEPARATOR,
    Remarks,
    Rows,
    take_rows,
)
from sar_spark.shell import option_text

PLACE = -1  # in a batch: each row's place in its series, where Spark has counted it
HEAD_ROWS = 50_000
_TOTALS = "total", "totals", "grand total", "sum", "summe", "gesamt"
UNKNOWN_LEVEL = -(2.0**1000)  # in the indicators of a table of subjects


@dataclass(frozen=True)
class Reading:
    """What the driver has decided about an input, so that every task reads it alike."""

    request: Request
    layout: Layout
    neighbours: Neighbours = field(default_factory=Neighbours)
    # Columns that the first file lacked, and that would change the meaning of another's rows.
    unexpected: tuple[str, ...] = ()


class Converter:
    """Turns the batches of one table into rows."""

    def __init__(self, table: Table, reading: Reading, origin: int = 0, subject: str = "") -> None:
        """With no time column, the rows are counted from `origin`. `subject` is the path's."""
        request, layout = reading.request, reading.layout
        if layout.time_unit:
            request = replace(request, time_unit=layout.time_unit)
        _check_expected(table, reading.unexpected)
        self._table, self._layout, self._axis = table, layout, layout.axis
        self._binding = columns.bind(table, layout, request)
        if layout.axis.is_clock and (date := missing_date(table, self._binding)):
            self._binding.time.insert(0, table.names.index(date))
        self.wanted = self._binding.wanted(table)
        for name in layout.never_zero:
            table.placeholders |= dict.fromkeys(columns.places_in(table, name), 0.0)
        numeric = [place for place, role in self.wanted.items() if role != "label"]
        self._numbers = Numbers(table, request, numeric)
        self._times = Times(table, self._binding.time, request, reading.neighbours)
        ends = Times(table, self._binding.end, request, reading.neighbours)
        self._clocks = Clocks(
            table, request, layout, self._binding, self._subjects, self._times, ends
        )
        self._sources = Sources(
            [n for n, name in enumerate(layout.measured) if name in request.events]
        )
        self._no_label = cells.NO_LABEL + request.missing
        self._only_subject = subject if layout.has_subject else ""
        self._origin, self._is_lookup = origin, request.is_lookup
        self._counts: dict[str, int] = {}  # each subject's rows so far
        self._midnights, self._is_at_top = Midnights(), False
        tests, naming = self._binding.tests, self._binding.subject + self._binding.series
        choosing = table, tests, request, reading.neighbours, naming, self._clocks.shown
        self._selection = tests and Selection(*choosing)
        hourly = any(place in table.minutes for place in self._binding.measured)
        self._samples = 60 if hourly else 1  # in each stored row

    @property
    def decimal(self) -> str | None:
        """The decimal mark, if the rows so far have needed it decided."""
        return self._numbers.mark

    @property
    def date_order(self) -> str | None:
        return self._times.order

    def read(self, span: Span = WHOLE) -> Iterator[Rows]:
        """Yields the rows of a span. Where order matters, the span at the start reads them all."""
        if self._layout.needs_order or self._binding.source is not None:
            if span.start > 0:
                return
            span = WHOLE
        self._is_at_top = span.start == 0
        batches = self.convert(self._table.read(self.wanted, span))
        yield from batches if self._binding.source is None else self._sources.best_of(batches)
        self._times.finish()

    def sample(self) -> Iterator[Rows]:
        """Yields a few rows that are quick to get."""
        self._is_at_top = True
        for batch in self._table.sample(self.wanted):
            yield from self.convert([{n: column[:HEAD_ROWS] for n, column in batch.items()}])
            if self._layout.of_day:  # the rest are from all over the file
                return

    def convert(self, batches: Iterable[Batch]) -> Iterator[Rows]:
        size = 4 * BATCH_ROWS // self._samples
        for batch in batches:
            others = self._table.passed_over()
            for start in range(0, count_rows(batch), size):
                remarks = Remarks(+Counter(other_records=others * (start == 0)))
                yield self._rows({n: part.slice(start, size) for n, part in batch.items()}, remarks)

    def _rows(self, batch: Batch, remarks: Remarks) -> Rows:
        chosen = self._chosen(batch, remarks)
        if chosen is not None and not self._layout.needs_order:
            wanted = arrays.from_numpy(chosen)
            batch, chosen = {place: column.filter(wanted) for place, column in batch.items()}, None
        rows = self._placed(batch, chosen)
        remarks.counts.update(self._numbers.counts)
        self._numbers.counts.clear()
        return rows._replace(remarks=remarks) if remarks.counts else rows

    def _chosen(self, batch: Batch, remarks: Remarks) -> Mask | None:
        chosen = None
        if self._selection:
            chosen = self._selection.chosen(batch, remarks)
            remarks.counts["excluded"] += int(np.count_nonzero(~chosen)) * self._samples
        if self._table.has_other_records and self._binding.measured:
            filled = [self._labels(batch, place).codes >= 0 for place in self._binding.measured]
            others = ~np.logical_or.reduce(filled) & (True if chosen is None else chosen)
            remarks.counts["other_records"] += int(np.count_nonzero(others))
            chosen = ~others if chosen is None else chosen & ~others
        return chosen

    def _placed(self, batch: Batch, chosen: Mask | None) -> Rows:
        """Builds the rows. Those not chosen keep their place in time, and so leave a gap."""
        subjects, subject, complete = self._subjects(batch)
        valued = batch if chosen is None else {n: arrays.only(c, chosen) for n, c in batch.items()}
        values, levels = self._values(valued)
        self._check_uniform(valued, values)
        time, untimed, offset, length = self._clocks.timed(batch)
        kept, unplaced = None, 0
        if untimed is not None or not complete:
            kept = subject >= 0 if untimed is None else (subject >= 0) & ~untimed
            lost = ~kept & ~self._blank(values, subject, untimed)
            if chosen is not None:
                lost, chosen = lost & chosen, chosen[kept]
            unplaced = int(np.count_nonzero(lost)) * self._samples
            timed = kept if untimed is None else kept[~untimed]
            time, offset, length = (v if v is None else v[timed] for v in (time, offset, length))
            subject, values = subject[kept], np.ascontiguousarray(values[:, kept])
        if self._binding.source is not None:
            names, codes, _ = self._labels(batch, self._binding.source)
            codes = codes if kept is None else codes[kept]
            self._sources.note(names.to_pylist(), codes if chosen is None else codes[chosen])
        if time is not None:
            time = self._past_midnight(subjects, subject, time, offset)
        if self._samples > 1:
            subject = subject.repeat(self._samples)
            time = None if time is None else self._minutes(time)
            offset = None if offset is None else offset.repeat(self._samples)
        if time is None and PLACE in batch:
            time = self._origin + batch[PLACE].to_numpy()[slice(None) if kept is None else kept]
        elif time is None:
            time = self._origin + self._places(subjects, subject)
        time = np.require(time, np.int64, ["C", "A", "W"])
        rows = Rows(subjects, subject, time, values.reshape(len(values), -1), levels)
        rows = rows._replace(offset=offset, length=length, file=self._origin)
        if chosen is not None:
            rows = take_rows(rows, np.flatnonzero(chosen.repeat(self._samples)))
        return rows._replace(unplaced=unplaced)

    def _past_midnight(
        self, subjects: pa.StringArray, subject: labels.Codes, time: Integers, offset: Floats | None
    ) -> Integers:
        if self._layout.of_day:
            return self._midnights.passed(subjects, subject, time)
        is_at_top, self._is_at_top = self._is_at_top, False
        if len(self._binding.time) < 2:
            return time
        shown = time + in_ticks(offset)
        if row := stays_on_its_date(subject, shown, is_at_top):
            date, clock = (self._table.names[place] for place in self._binding.time)
            raise UnsettledError(
                f"{self._table.name}: {format_time(shown[row], self._axis)} follows "
                f"{format_time(shown[row - 1], self._axis)}, so {date!r} seems to be the day on "
                f"which a recording began. Read it with {option_text('--time', clock)} "
                f"{option_text('--series', date)}.",
                "time",
                {"time": [clock], "series": date},
            )
        return time

    def _check_uniform(self, batch: Batch, values: Floats) -> None:
        for place, known in self._binding.uniform:
            names, codes, _ = self._labels(batch, place)
            others = [code for code, name in enumerate(names.to_pylist()) if name != known]
            if others and (rows := np.isin(codes, others) & np.isfinite(values).any((0, 2))).any():
                other = names[int(codes[rows][0])].as_py()
                raise mixed_rows(self._table, self._table.names[place], [known, other])

    def _blank(self, values: Floats, subject: labels.Codes, untimed: Mask | None) -> Mask:
        """Marks the empty rows that spreadsheets leave, which are no rows at all."""
        if not self._table.is_editable or (self._binding.time and untimed is None):
            return np.zeros(len(subject), np.bool_)
        blank = np.isnan(values).all(axis=(0, 2)) & (True if untimed is None else untimed)
        naming = self._binding.subject + self._binding.series
        is_stored = not set(naming) <= self._table.constants.keys()
        return np.asarray(blank & (subject < 0) if is_stored else blank)

    def _subjects(self, batch: Batch) -> Labels:
        parts = [self._labels(batch, place) for place in self._binding.subject]
        if self._table.is_editable and parts:
            self._refuse_total(parts[0])
        subjects = labels.join(parts or [labels.one_label(self._only_subject, count_rows(batch))])
        series = (self._labels(batch, place) for place in self._binding.series)
        return labels.join([subjects, *series], SERIES_SEPARATOR)

    def _refuse_total(self, subjects: Labels) -> None:
        last = subjects.codes[-1:]
        name = subjects.names[int(last[0])].as_py() if len(last) and last[0] >= 0 else ""
        if name.lower() in _TOTALS and np.count_nonzero(subjects.codes == last) == 1:
            column = self._table.names[self._binding.subject[0]]
            raise InputError(
                f"{self._table.name} has a row {name!r} below the subjects' own. Leave it out with "
                f"{option_text('--where', f'{column}!={name}')}."
            )

    def _labels(self, batch: Batch, place: int) -> Labels:
        if pa.types.is_nested(batch[place].type):
            raise InputError(
                f"{self._table.name}: column {self._table.names[place]!r} holds "
                f"{batch[place].type}, not labels. Name a column of text or numbers."
            )
        return labels.encode(batch[place], self._no_label)

    def _values(self, batch: Batch) -> tuple[Floats, tuple[str, ...]]:
        """Returns the values as (columns, rows, samples in a row), and the known modes' labels."""
        mode, has_mode = self._binding.mode, self._layout.mode is not None
        count = len(self._binding.values) + has_mode
        count += sum(len(extra.names) for extra, _ in self._binding.extras)
        values = np.empty((count, count_rows(batch), self._samples))
        for out, place in zip(values, self._binding.values, strict=False):
            if place is None:
                out[:] = np.nan
                continue
            for sample, stored in enumerate(self._stored(place)):
                self._numbers.fill(out[:, sample], batch[stored], stored)
        first = len(self._binding.values)
        for extra, place in self._binding.extras:
            if place is None:
                values[first : first + len(extra.names)] = np.nan
            for sample, stored in enumerate([] if place is None else self._stored(place)):
                if extra.levels:
                    indicators = self._indicators(batch, stored, extra)
                    values[first : first + len(indicators), :, sample] = indicators
                else:
                    self._numbers.fill(values[first, :, sample], batch[stored], stored)
            first += len(extra.names)
        levels: dict[str, int] = {}
        if has_mode and mode is None:
            values[-1] = np.nan
        for sample, stored in enumerate([] if mode is None else self._stored(mode)):
            names, codes, _ = self._labels(batch, stored)
            numbers = [levels.setdefault(name, len(levels)) for name in names.to_pylist()]
            values[-1, :, sample] = np.array([*numbers, np.nan])[codes]
        return values, tuple(levels)

    def _codes(self, batch: Batch, place: int) -> Labels:
        """Reads numbers as labels, however they are spelled."""
        numbers = np.empty(count_rows(batch))
        self._numbers.fill(numbers, batch[place], place)
        return labels.encode(arrays.from_numpy(numbers, ~np.isfinite(numbers)), cells.NO_LABEL)

    def _indicators(self, batch: Batch, place: int, extra: Extra) -> Floats:
        """Returns indicators as (levels after the first, rows), with NaN for blank text."""
        names, codes, _ = (
            self._codes(batch, place) if extra.is_coded else self._labels(batch, place)
        )
        found = names.to_pylist()
        for code in np.unique(codes[codes >= 0]).tolist():
            if found[code] not in extra.levels and not self._is_lookup:
                raise InputError(
                    f"{self._table.name}: column {extra.name!r} holds {found[code]!r}, but the "
                    f"model knows only {', '.join(map(repr, extra.levels))}. Identify again with "
                    "these rows."
                )
        by_code = [[*(name == level for name in found), np.nan] for level in extra.levels[1:]]
        unknown = [*(name not in extra.levels for name in found), False]
        return np.where(unknown, UNKNOWN_LEVEL, by_code)[:, codes]

    def _stored(self, place: int) -> Iterable[int]:
        return self._table.minutes.get(place) or [place] * self._samples

    def _minutes(self, hours: Integers) -> Integers:
        return (hours[:, None] + np.arange(self._samples) * 60 * NANOSECONDS).ravel()

    def _places(self, subjects: pa.StringArray, subject: labels.Codes) -> Integers:
        """Returns each row's place among its subject's rows in the file."""
        names = subjects.to_pylist()
        counts = np.bincount(subject, minlength=len(names))
        before = np.array([self._counts.get(name, 0) for name in names], np.int64)
        self._counts.update(zip(names, (before + counts).tolist(), strict=True))
        places = np.arange(len(subject)) + (before + counts - np.cumsum(counts)).repeat(counts)
        if (subject[1:] < subject[:-1]).any():
            places[np.argsort(subject, kind="stable")] = places.copy()
        return places


def mixed_rows(table: Table, column: str, kinds: Sequence[str]) -> UnsettledError:
    """Returns the error for a column that mixes these `kinds` of row, the commonest first."""
    shown = ", ".join(map(repr, kinds[:MOST_LISTED])) + " and others" * (len(kinds) > MOST_LISTED)
    keeping = [option_text("--where", f"{column}={kind}") for kind in kinds[:2]]
    return UnsettledError(
        f"{table.name}: column {column!r} holds {shown}, so its rows seem to be of different "
        f"quantities, units or kinds of record. Keep one kind with {keeping[0]}. If they "
        f"are subjects, name the column with --subject. If they belong together, name each: "
        f"{keeping[0]} {keeping[1]}",
        "where",
        {"where": [f"{column}={kinds[0]}"]},
    )


def first_rows(batches: Iterable[Rows]) -> list[Rows]:
    """Takes batches until they hold `HEAD_ROWS`."""
    head: list[Rows] = []
    for rows in batches:
        head.append(rows)
        if sum(len(rows.time) for rows in head) >= HEAD_ROWS:
            break
    return head


def _check_expected(table: Table, unexpected: tuple[str, ...]) -> None:
    for name in unexpected:
        if columns.has(table, name):
            other_way = "use no input with --nc 0" if name == "u" else "read them apart"
            error = InputError(
                f"{table.name} has a {name} column, but the first file has none. Give all files "
                f"the same {name} column, or {other_way}."
            )
            error.file = ""  # either may be the odd one
            raise error
