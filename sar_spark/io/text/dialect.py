"""Detects how a text table is written: its delimiter, and where its header and data start.

A file may hold several tables, parted by *breaks*: empty lines or rules before a title. `Sections`
picks out the rows of the one that is meant.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from sar_spark.errors import InputError
from sar_spark.io import limits
from sar_spark.io.columns import places_of
from sar_spark.io.request import Request
from sar_spark.io.table import EmptyFileError, NoTableError
from sar_spark.io.text.header import Header, Row, find_header, is_comment, width
from sar_spark.io.text.lines import Text
from sar_spark.io.values import cells

ONE_COLUMN = "\x1e"  # the delimiter of a file that has none
# Commas and spaces also occur within values, so they are tried last.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_LINES = (12, 400)  # to look at: first for a plain file, then for one with a preamble
_MOST_SECTIONS = 100
_ESCAPED_QUOTE = re.compile(rb'\\"[^",;|\s]')  # a quoted path can end in a backslash too
_AFTER_DATE = re.compile(r"\d{1,2}:\d\d\S*|[AaPp]\.?[Mm]\.?")
# An empty line or a rule, with a word in the next line that has anything.
BREAK = re.compile(rb'[\r\n](?:[ ,;\t|"]*(?:\r*\n|\r(?=[^\r\n]))+[ ,;\t|"]*[^\W\d]|[ ,;\t|"]*-{5})')
_SUMMARY = re.compile(r"(min(imum)?|max(imum)?|mean|average|median|total|sum|count|std\w*):?", re.I)
_BEGINS_BREAK, _BEGINS_VALUE = (
    np.isin(np.arange(256), list(letters)) for letters in (b'\r\n ,;\t|"-', b"0123456789.")
)
_LONGEST_TITLE = 60  # rows


class Dialect(NamedTuple):
    """A text table's delimiter and header, with the first rows as that delimiter splits them."""

    delimiter: str
    header: Header
    rows: list[list[str]]  # the first ones, from the top of the file
    starts: list[int]  # the byte at which each row starts, and where the last one ends

    @property
    def body(self) -> list[list[str]]:
        return [row for row in self.rows[self.header.body :] if any(row) and not is_comment(row)]


Found = TypeVar("Found", Dialect, Dialect | None)


def split(lines: Sequence[str], delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Yields rows of trimmed cells, each with the number of lines read so far."""
    csv.field_size_limit(max(csv.field_size_limit(), 8 * limits.MAX_LINE))
    lines = [line.replace("\0", "").replace("\x1a", "").lstrip("\ufeff") for line in lines]
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip(" \r\n") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield [cell.strip() for cell in row], reader.line_num


def unescaped(data: bytes) -> bytes:
    """Rewrites the backslash-escaped quotes that Spark writes as doubled ones, of equal length."""
    if b"\\" not in data or not _ESCAPED_QUOTE.search(data):
        return data
    return re.sub(rb'\\[\\"]', lambda pair: b'""' if pair[0] == b'\\"' else pair[0], data)


def join_times(row: list[str], count: int) -> list[str]:
    """Rejoins dates with their times in a row that spaces have split into over `count` cells."""
    joined: list[str] = []
    for place, cell in enumerate(row):
        surplus = len(joined) + len(row) - place > count
        if joined and surplus and _AFTER_DATE.fullmatch(cell):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def first_rows(
    text: Text, delimiter: str, count: int, ignored: int = 0
) -> tuple[list[list[str]], list[int]]:
    """Returns the first rows and their byte offsets. The first `ignored` lines give empty rows."""
    lines = text.first_lines(ignored + count)
    ends = [0]
    for line in lines:
        ends.append(ends[-1] + len(line))
    decoded = ["\n" if n < ignored else text.decode(line) for n, line in enumerate(lines)]
    parsed = list(split(decoded, delimiter))
    limits.check_columns(max((width(row) for row, _ in parsed), default=0), text.blob.name)
    return [row for row, _ in parsed], [0, *(ends[read] for _, read in parsed)]


def sniff(text: Text, request: Request) -> Dialect:
    """Tries each delimiter on the first lines, and returns the dialect that fits best."""
    text.head = unescaped(text.head)
    stated = request.delimiter or _declared(text.head)
    above = max((request.header_row or 0) - 1, 0)
    if above and not text.is_complete and len(text.first_lines(above + _LINES[0])) < above + 2:
        text.read_more()
    for count in _LINES:
        start = b"".join(text.first_lines(above + count)[above:])
        delimiters = [stated] if stated else [d for d in DELIMITERS if d.encode() in start]
        found = []
        for delimiter in delimiters if stated else [*delimiters, ONE_COLUMN]:
            if dialect := _attempt(text, delimiter, count, above, request):
                if _fits(dialect) and _is_settled(dialect, request.y, count == _LINES[-1]):
                    is_named = _has_signal(dialect, request)
                    return dialect if is_named else _or_named(dialect, text, request, stated)
                found.append(dialect)
    best = min(found, key=lambda d: (not _fits(d), d.header.row is None), default=None)
    if (best := _or_named(best, text, request, stated)) is None:
        raise _no_table(text, request)
    return best


def _or_named(found: Found, text: Text, request: Request, stated: str | None) -> Found | Dialect:
    """Returns `found`, or a later table of the file if only that has a requested column."""
    if request.header_row is not None or (found and _has_signal(found, request) and _fits(found)):
        return found
    if not text.is_complete and BREAK.search(text.head):
        text.read_more()
    for match in islice(BREAK.finditer(text.head), _MOST_SECTIONS):
        lines = text.decode(text.head[match.end() - 1 :][: 2**14]).splitlines(True)[:8]
        for delimiter in [stated] if stated else list(DELIMITERS)[:-1]:
            rows = [row for row, _ in split(lines, delimiter)]
            if (title := title_of(rows, request.signals)) is not None:
                above = len(text.head[: match.end()].splitlines()) - 1 + title
                named = replace(request, header_row=above + 1)
                return _attempt(text, delimiter, _LINES[-1], above, named) or found
    return found


def _has_signal(dialect: Dialect, request: Request) -> bool:
    return any(places_of(name, dialect.header.names) for name in request.signals)


def _declared(head: bytes) -> str | None:
    """Returns the delimiter that a first line `sep=;` names, as Excel allows."""
    match = re.match(rb'"?sep=([ -~\t])"?[^\w\r\n]*[\r\n]', head, re.I)
    return match[1].decode() if match else None


def _attempt(
    text: Text, delimiter: str, count: int, above: int, request: Request
) -> Dialect | None:
    """Returns the dialect with this delimiter, or None if that gives no table."""
    rows, starts = first_rows(text, delimiter, count, above)
    if _has_row_names(rows, text.head[starts[min(1, len(rows))] :][:1]):
        rows[0].insert(0, "")
    if delimiter == " " != request.delimiter and _only_pads(rows, text):
        return None
    if delimiter == " ":
        rows = [row[1:] if row[:1] in (["#"], ["%"]) else row for row in rows]
        counts = [len(row) for row in rows if row and not any(map(cells.is_value, row))]
        rows = [join_times(row, counts[-1] if counts else 1) for row in rows]
    rows = rows[: section_end(rows, request.header_row, request.signals)]
    header = find_header(rows, request.y, request.header_row, delimiter == " ")
    if header is None:
        return None
    dialect = Dialect(delimiter, header, rows, starts)
    if delimiter == ONE_COLUMN and re.search(r"[,;\t]", header.names[0]):
        return dialect if header.names == [request.y] else None
    if delimiter == ONE_COLUMN and header.names != [request.y] and _has_fields(dialect.body):
        return None
    lengths = Counter(map(len, dialect.body or [header.names]))
    is_parted = lengths.most_common(1)[0][0] > 1
    return dialect if is_parted or delimiter in (ONE_COLUMN, request.delimiter) else None


def _has_fields(body: list[list[str]]) -> bool:
    """Whether a lone column is whole rows, as it is below a remark."""
    return bool(body) and all(
        re.search(r"\S[,;\t]\S", row[0]) and not cells.is_number(row[0]) for row in body[:4]
    )


def _only_pads(rows: list[list[str]], text: Text) -> bool:
    """Whether the spaces lie beside another delimiter."""
    tabs = {line.count(b"\t") for line in text.first_lines(len(rows)) if line.strip()}
    return all(row[0][-1:] in ",;" for row in rows[-4:] if row) or (
        len(tabs) == 1 and 0 not in tabs
    )


def _has_row_names(rows: list[list[str]], below_header: bytes) -> bool:
    """Whether rows start with a quoted number that has no header, as R's write.table has it."""
    if below_header != b'"' or not rows or any(map(cells.is_value, rows[0])):
        return False
    body = [join_times(row, len(rows[0]) + 1) for row in rows[1:] if row]
    return all(
        len(row) == len(rows[0]) + 1 and row[-1] and row[0] == str(number)
        for number, row in enumerate(body, 1)
    )


def _fits(dialect: Dialect) -> bool:
    """Whether there is a header, and most rows are as wide as it is."""
    names, body = dialect.header.names, dialect.body
    least, most = width(names), len(names)
    fitting = sum(least <= len(row) <= most or (width(row) <= most < len(row)) for row in body)
    return dialect.header.row is not None and 2 * fitting >= len(body)


def _is_settled(dialect: Dialect, y: str, has_all_lines: bool) -> bool:
    """Whether neither more lines nor another delimiter could do better."""
    has_y, on_top = bool(places_of(y, dialect.header.names)), dialect.header.row == 0
    if has_all_lines:
        return has_y or on_top
    return has_y and on_top and dialect.delimiter != ONE_COLUMN


def _no_table(text: Text, request: Request) -> InputError:
    lines = text.decode(text.head.strip()[:2000]).splitlines()
    if text.is_complete and not text.head.strip(b' \t\r\n",;'):
        return EmptyFileError(f"{text.blob.name} is empty. Export it again.")
    if request.header_row:
        return NoTableError(
            f"Line {request.header_row} of {text.blob.name} is empty, absent or no header of the "
            "rows below it. Check --header-row, which counts every line from 1."
        )
    if re.search(rb"[\0-\x08]", text.head[:4096]):
        return NoTableError(
            f"{text.blob.name} is not text, nor a table in a known format. Save it as CSV or "
            "Parquet."
        )
    return NoTableError(
        f"{text.blob.name} holds no table: no rows of numbers, nor like rows below a header. It "
        f"starts with {''.join(lines[:1])[:200]!r}. If it is a table, say how it is written with "
        "--delimiter, --header-row or --encoding."
    )


def has_break(data: bytes, start: int, newline: bytes) -> bool:
    """Whether the data has a break between tables.

    The pattern is slow, and most files have no line that even begins as a break does.
    """
    letters = np.frombuffer(data, np.uint8)[start:]
    ends = np.flatnonzero(letters[:-2] == newline[0])
    may_break = _BEGINS_BREAK[letters[ends + 1]] & ~_BEGINS_VALUE[letters[ends + 2]]
    may_break |= letters[ends + 1] == newline[0]
    return bool(may_break.any() and BREAK.search(data, start))


def is_title(row: Row) -> bool:
    """Whether a row has words and no value."""
    words = [cell for cell in row if cell.lower() not in cells.NO_VALUE]
    return bool(words) and not any(map(cells.is_value, words))


def _is_summary(row: Row) -> bool:
    return _SUMMARY.fullmatch("".join(row[:1])) is not None


def title_of(rows: Sequence[Row], names: Sequence[str]) -> int | None:
    """Returns the first row of words that has one of these names, and values below it."""
    for number, row in enumerate(rows[:-1]):
        is_named = width(row) > 1 and any(places_of(name, row) for name in names)
        if is_named and is_title(row) and any(map(cells.is_value, rows[number + 1])):
            return number
    return None


def section_end(rows: Sequence[Row], header_row: int | None, names: Sequence[str]) -> int:
    """Returns the row at which the next table begins, or else the number of rows."""
    openings = [n for n in range(2, len(rows)) if _opens(rows[n], rows[n - 1])]
    if not openings:  # as in most files, which are then spared the search for a title
        return len(rows)
    title = header_row - 1 if header_row else title_of(rows, names)
    return next((n for n in openings if title is not None and n > title + 1), len(rows))


def _opens(row: Row, before: Row) -> bool:
    return "".join(row).startswith("-----") or (not any(before) and is_title(row))


class Sections:
    """Follows a file's rows in order, and tells those of one table from titles and other tables.

    `signals` name the columns by which a later header is known to continue the table.
    """

    def __init__(self, header: Row, first: Row, signals: Sequence[str]) -> None:
        self._header, self._first = list(header), first
        self._signals = {place for name in signals for place in places_of(name, header)}
        self._is_outside = False  # within another table
        self._places: list[int] | None = None  # of the columns, under a header that differs
        self.passed_over = 0  # rows of other tables

    @property
    def is_plain(self) -> bool:
        return not self._is_outside and self._places is None

    def own(self, rows: Sequence[list[str]]) -> Iterator[list[str] | None]:
        """Yields each row in the first header's order, or None if it is not the table's."""
        until = 0  # the rows before it are a title
        for number, row in enumerate(rows):
            before = rows[number - 1] if number else [" "]
            if number >= until and (_opens(row, before) or (_is_summary(row) and not any(before))):
                until = self._past_title(rows, number)
            if number < until or self._is_outside:
                self.passed_over += any(map(cells.is_value, row))
                yield None
            else:
                yield (
                    row
                    if self._places is None
                    else [[*row, ""][min(n, len(row))] for n in self._places]
                )

    def _past_title(self, rows: Sequence[Row], first: int) -> int:
        ahead = range(first, min(first + _LONGEST_TITLE, len(rows)))
        for number in ahead:
            row, below = rows[number], rows[number + 1] if number + 1 < len(rows) else []
            if is_title(row) and self._take_header(row):
                return number + 1
            if self._is_like_data(row) and not self._is_outside:
                return number
            is_above_rows = any(map(cells.is_value, below)) and abs(len(row) - len(below)) < 2
            is_named = all(cell.lower() not in cells.NO_VALUE for cell in row[: width(below)][1:])
            if is_title(row) and 1 < width(row) >= width(below) and is_above_rows and is_named:
                self._is_outside = True
                return number + 1
        return len(rows) if ahead.stop == len(rows) else first + 1

    def _take_header(self, row: Row) -> bool:
        """Adopts the row as a header if it has a signal, or most of the other columns."""
        places = [(places_of(name, row) or [-1])[0] if name else -1 for name in self._header]
        found = {n for n, place in enumerate(places) if place >= 0}
        if not (found & self._signals or (len(found) > 1 and 3 * len(found) > 2 * len(places))):
            return False
        is_same = list(row[: width(row)]) == self._header
        self._is_outside, self._places = False, None if is_same else places
        return True

    def _is_like_data(self, row: Row) -> bool:
        shared = zip(map(cells.is_value, row), map(cells.is_value, self._first), strict=False)
        is_wide = len(row) >= width(self._first)
        return is_wide and any(map(all, shared)) and not _is_summary(row)
