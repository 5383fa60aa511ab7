"""CSV and other delimited text.

Each block of lines is parsed in the quickest way that works: by Arrow straight to numbers, by Arrow
to text, or row by row in Python.
"""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from sar_spark.errors import InputError
from sar_spark.io import arrays, limits
from sar_spark.io.request import Request
from sar_spark.io.table import Batch, Span, Wanted
from sar_spark.io.text.dialect import (
    DELIMITERS,
    ONE_COLUMN,
    Dialect,
    Sections,
    has_break,
    join_times,
    split,
    unescaped,
)
from sar_spark.io.text.header import is_comment, width
from sar_spark.io.text.lines import LineBlock, LineTable, Text
from sar_spark.io.values import cells
from sar_spark.io.values.times import INTEGER, ISO, iso_type

_NULLS = ["", "NA", "NaN", "null", "NULL", "N/A", "n/a"]
_MARKS = ("", " ", "\ufeff")  # that can stand before a name
_TAIL = 2**16  # bytes at the end of a file in which empty rows are looked for
_LINE_END = re.compile(rb"\r*\n|\r")
_DECIMAL = re.compile(r"-?\d+[.,]\d+([eE][-+]?\d+)?", re.A)


class DelimitedTable(LineTable):
    """A text table whose delimiter and header are known."""

    is_editable = True

    def __init__(self, text: Text, dialect: Dialect, request: Request) -> None:
        header, body = dialect.header, dialect.body
        names = header.names[: width(header.names)]
        super().__init__(text, names, "text table", dialect.starts[header.body])
        self._delimiter, self._header = dialect.delimiter, names.copy()
        self._first = body[0] if body else []
        # Separators at the end of the rows add fields that have no name.
        self._fields = max(len(names), Counter(map(len, body or [names])).most_common(1)[0][0])
        self._spare = range(len(header.names), self._fields)  # these must be empty
        # A row may leave out the remarks at its end, but nothing that could have moved a number.
        beside = names.index("", 1) if "" in names[1:] else len(names)  # where settings may stand
        places = reversed(range(beside))
        valued = (n for n in places for row in body[:8] if n < len(row) and cells.is_value(row[n]))
        self._least = min(next(valued, 0) + 1, len(names))
        self._opening = re.compile(rb'(?<![^\r\n%s])"' % re.escape(self._delimiter.encode()))
        self._settle_decimal(body, request)
        self._no_value = _NULLS + list(request.missing)
        self.first_rows, self.header_row = dialect.rows[:12], header.row
        self._new_sections = partial(Sections, names, self._first, request.signals)
        self._sections, self._passed_over = self._new_sections(), 0
        self._tries_types = True
        if self.can_split and not text.is_complete:
            self.can_split = not self._has_sections(text.head, self.skip) and self._ends_alike()
        self._searched = b"", False
        if not text.is_complete and text.head.find(b'"', self.skip) >= 0:
            self.can_split &= not any(
                text.newline in text.head[a:b] for a, b in self._quoted(text.head)
            )
        self.facts["delimiter"] = DELIMITERS.get(self._delimiter, repr(self._delimiter))
        if self._delimiter == ONE_COLUMN:
            del self.facts["delimiter"]
        if header.row != 0:
            self.facts["header"] = "none" if header.row is None else f"on row {header.row + 1}"
        if header.row is None:  # under a device's names too
            self.aliases |= {f"column{place + 1}": place for place in range(len(names))}
        if header.row is None and header.body:
            self.facts["values"] = f"from row {header.body + 1}"
        if header.units:
            self.units, self.facts["units"] = header.units, f"on row {header.body}"

    def _settle_decimal(self, body: list[list[str]], request: Request) -> None:
        marks = cells.proven_marks(cell for row in body[:50] for cell in row)
        self.points_are_decimal = self._delimiter == "," and "," not in marks
        self.decimal = request.decimal or (marks.pop() if len(marks) == 1 else None)
        if self.decimal == ",":
            self.facts["decimal mark"] = "comma"

    def may_hold_text(self, place: int) -> bool:
        return place >= len(self._first) or not cells.is_value(self._first[place])

    def passed_over(self) -> int:
        return self._passed_over

    def _has_sections(self, data: bytes, start: int = 0) -> bool:
        return self._fields > 1 and has_break(data, start, self.text.newline)

    def _ends_alike(self) -> bool:
        """Whether the file's last rows could be of this table. Any other must be read in order."""
        lines = self.text.last_lines()
        widths = [len(row) for row, _ in split(lines, self._delimiter) if any(row)]
        return self._delimiter == " " or not widths or self._fields in widths

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        return self._in_sections(super()._read(wanted, span), span.stop == 1)

    def _sample(self, wanted: Wanted) -> Iterator[Batch]:
        return self._in_sections(super()._sample(wanted), True)

    def _in_sections(self, batches: Iterator[Batch], is_last: bool) -> Iterator[Batch]:
        """Passes batches on, tracking which of the file's tables the rows are in.

        Each reading keeps its own state, since one may start in the middle of another.
        """
        self._sections = own = self._new_sections()
        for batch in batches:
            self._passed_over, own.passed_over = own.passed_over, 0
            yield batch
            self._sections = own
        if not (own.is_plain or is_last):
            raise InputError(
                f"{self.name} has another table deep within it. Gzip the file, so that it is read "
                "in one piece."
            )

    def parse(self, block: LineBlock, wanted: Wanted) -> Batch:
        block = self._tidied(block)
        if not block.end:
            return dict.fromkeys(wanted, pa.nulls(0, pa.string()))
        if (
            self._tries_types
            and self._sections.is_plain
            and (self.decimal or self.points_are_decimal)
        ):
            with suppress(pa.ArrowInvalid):
                batch = self._by_arrow(block, {n: self._type(n, wanted[n]) for n in wanted})
                # A title would have no number where one should be.
                is_full = any(c.type != pa.string() and not c.null_count for c in batch.values())
                if is_full or not self._has_sections(block.content()):
                    return batch
            self._tries_types = False
        if not self._sections.is_plain or self._has_sections(block.content()):
            return self._by_rows(block, wanted)
        try:
            batch = self._by_arrow(block, dict.fromkeys(wanted, pa.binary()))
        except pa.ArrowInvalid:
            return self._by_rows(block, wanted)
        batch = {place: self._as_text(column) for place, column in batch.items()}
        titles = arrays.strings([mark + name for name in self._header if name for mark in _MARKS])
        for place, column in batch.items():
            if wanted[place] != "label" and pc.is_in(column, value_set=titles).true_count:
                return self._by_rows(block, wanted)  # a header again, where files were joined
        return batch

    def _tidied(self, block: LineBlock) -> LineBlock:
        """Drops the empty rows that end a file, which would count as samples with no value."""
        data, end = block.data, block.end
        if self._has_quotes(data):
            data = unescaped(data)
        if block.is_last:
            start = max(end - _TAIL, 0)
            filled = start + len(data[start:end].rstrip(b"\r\n\0\x1a " + self._delimiter.encode()))
            line_end = _LINE_END.search(data, filled, end)
            end = 0 if not filled else line_end.end() if line_end else end
        if self._fields == 1 and b"\r\r\n" in data:  # Python's csv module on Windows
            data = data[:end].replace(b"\r\r\n", b"\n")
            end = len(data)
        return LineBlock(data, end)

    def _type(self, place: int, role: str) -> pa.DataType:
        first = self._first[place] if place < len(self._first) else ""
        if role == "number" or (role == "time" and _DECIMAL.fullmatch(first)):
            return pa.float64()
        if role == "time" and INTEGER.fullmatch(first):
            return pa.int64()
        return iso_type(first) if role == "time" and ISO.fullmatch(first) else pa.string()

    def _by_arrow(self, block: LineBlock, types: dict[int, pa.DataType]) -> Batch:
        """Parses a block with Arrow. Raises ArrowInvalid if it needs closer reading."""
        has_quotes = self._has_quotes(block.data)
        if self._is_untidy(block, types):
            raise pa.ArrowInvalid
        titles = {str(place): kind for place, kind in types.items()}
        titles |= {str(place): pa.null() for place in self._spare}
        table = csv.read_csv(
            pa.BufferReader(block.buffer()),
            csv.ReadOptions(
                use_threads=False,
                block_size=block.end + 1,
                column_names=[str(place) for place in range(self._fields)],
            ),
            csv.ParseOptions(
                delimiter=self._delimiter,
                quote_char='"' if has_quotes else False,
                newlines_in_values=has_quotes,
                ignore_empty_lines=self._fields > 1,  # a lone column's empty line is a gap
            ),
            csv.ConvertOptions(
                column_types=titles,
                include_columns=list(titles),
                null_values=self._no_value,
                decimal_point=self.decimal or ".",
            ),
        )
        if has_quotes:
            self._check_quotes(block, table.num_rows)
        return {place: arrays.whole_array(table.column(n)) for n, place in enumerate(types)}

    def _is_untidy(self, block: LineBlock, types: dict[int, pa.DataType]) -> bool:
        """Whether the block has what Arrow would take as data: remarks, padding or a header."""
        if self._delimiter == " " and block.data.startswith((b" ", b"#")):
            return True
        if self._delimiter != " " and self._delimiter.encode() + b' "' in block.data[:4096]:
            return True
        if pa.binary() not in types.values():
            return False
        again = self._delimiter.join(self._header).encode()
        return b"\n" + again in block.data or b"\0" in block.data or b"\n#" in block.data

    def _as_text(self, column: pa.Array) -> pa.Array:
        try:
            return column.cast(pa.string())
        except pa.ArrowInvalid:
            values = column.to_pylist()
            wrong = next(
                value for value in values if value.decode(errors="ignore").encode() != value
            )
            raise self.text.wrong_encoding(wrong) from None

    def _by_rows(self, block: LineBlock, wanted: Wanted) -> Batch:
        """Parses a block slowly in Python, which copes with titles and rows of unequal length."""
        content = block.content()
        if b'"' in content:
            self._check_quotes(block, None)
        lines = io.StringIO(content.decode(errors="surrogateescape"), newline="").readlines()
        if max(map(len, lines)) > limits.MAX_LINE:
            raise limits.long_line(self.name)
        least = max(self._least, max(wanted) + 1)
        rows, parsed = [], list(split(lines, self._delimiter))
        if self._fields > 1 and (not self._sections.is_plain or self._has_sections(content)):
            own = zip(self._sections.own([row for row, _ in parsed]), parsed, strict=True)
            parsed = [(row, number) for row, (_, number) in own if row is not None]
        for row, number in parsed:
            if self._delimiter == " " and len(row) != self._fields:
                row = self._spaced(row, lines[number - 1])
            if row[: len(self._header)] == self._header or self._is_comment(row):
                continue
            if set(filter(None, row)) == set(filter(None, self._header)):
                raise InputError(
                    f"{self.name} has a second header with the columns in another order: "
                    f"{lines[number - 1].strip()[:120]!r}. Keep the parts as separate files."
                )
            if any(row) and self.has_other_records:  # whose rows may end with their last value
                row = row + [""] * (len(self._header) - len(row)) * (len(row) >= self._least)
            if any(row) and not (least <= len(row) and width(row) <= self._spare.start):
                raise self._ragged(row, lines[number - 1])
            if len(row) >= least or self._fields == 1:
                rows.append(row or [""])
        return {place: self._cells([row[place] for row in rows]) for place in wanted}

    def _is_comment(self, row: list[str]) -> bool:
        """Whether a row is a comment. A subject may be called #1, so one like data is data."""
        return is_comment(row) and (len(row) < self._least or not any(map(cells.is_value, row)))

    def _spaced(self, row: list[str], line: str) -> list[str]:
        """Splits a line at spaces, allowing that two single spaces enclose an empty field."""
        exact = join_times(line.rstrip("\r\n").split(" "), self._fields)
        if len(exact) == self._fields and '"' not in line:
            return exact
        return join_times(row, self._fields)

    def _cells(self, values: list[str]) -> pa.Array:
        if damaged := re.search(".{0,20}[\udc80-\udcff].{0,20}", "\n".join(values)):
            raise self.text.wrong_encoding(damaged[0].encode(errors="surrogateescape"))
        return arrays.strings(values)

    def _ragged(self, row: list[str], line: str) -> InputError:
        shown = line.strip()[:120].encode(errors="replace").decode()
        if len(row) > len(self._header):
            advice = "Put quotes around values that hold the delimiter, or name it: --delimiter."
        else:
            advice = "If the file was cut short, copy it again; else complete or remove the row."
        return InputError(
            f"{self.name} has {len(self._header)} columns, but the row {shown!r} has "
            f"{len(row)} field{'s' * (len(row) != 1)}. {advice}"
        )

    def _has_quotes(self, data: bytes) -> bool:
        """Whether the data has a quote. The last answer is kept, as each block asks often."""
        if data is not self._searched[0]:
            self._searched = data, b'"' in data
        return self._searched[1]

    def _quoted(self, data: bytes) -> list[tuple[int, int]]:
        """Returns where each quoted field starts and ends. An open one ends past the data."""
        spans, position = [], 0
        while opening := self._opening.search(data, position):
            position = data.find(b'"', opening.end()) + 1
            while position and data[position : position + 1] == b'"':
                position = data.find(b'"', position + 1) + 1
            position = position or len(data) + 1
            spans.append((opening.start(), position))
        return spans

    def _cut(self, data: bytes, end: int) -> int:
        if not self._has_quotes(data):
            return end
        data = unescaped(data)
        if data.count(b'"', 0, end) % 2 == 0:
            return end
        for start, stop in reversed(self._quoted(data[:end])):
            if start < end <= stop:
                end = data.rfind(self.text.newline, 0, start) + 1
        return end

    def _check_quotes(self, block: LineBlock, rows: int | None) -> None:
        """Refuses a quote that never closes, which would swallow the rows after it."""
        newline = self.text.newline
        lines = block.data.count(newline, 0, block.end - 1) + 1
        last = block.data[block.data.rfind(newline, 0, block.end - 1) + 1 : block.end]
        if rows == lines and last.count(b'"') % 2 == 0:
            return
        data = block.content()
        ends = (b"", b"\r", b"\n", b" ", self._delimiter.encode())
        for start, stop in self._quoted(data):
            if stop > len(data) or (
                newline in data[start:stop] and data[stop : stop + 1] not in ends
            ):
                shown = data[start : start + 60].decode(errors="replace")
                raise InputError(
                    f"{self.name} has a quote that does not close on its line: {shown!r}. Close "
                    "it. If the line break belongs to the value, gzip the file, so that it is read "
                    "in one piece."
                )
