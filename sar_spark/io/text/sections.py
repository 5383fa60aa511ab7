"""The rows of one table, in a file that has titles or other tables between them."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from sar_spark.io.columns import places_of
from sar_spark.io.text.header import Row, width
from sar_spark.io.values import cells

# An empty line or a rule, with a word in the next line that has anything.
BREAK = re.compile(rb'[\r\n](?:[ ,;\t|"]*(?:\r*\n|\r(?=[^\r\n]))+[ ,;\t|"]*[^\W\d]|[ ,;\t|"]*-{5})')
_SUMMARY = re.compile(r"(min(imum)?|max(imum)?|mean|average|median|total|sum|count|std\w*):?", re.I)
_BEGINS_BREAK, _BEGINS_VALUE = (
    np.isin(np.arange(256), list(letters)) for letters in (b'\r\n ,;\t|"-', b"0123456789.")
)
_LONGEST_TITLE = 60  # rows


def has_break(data: bytes, start: int, newline: bytes) -> bool:
    """The pattern is slow, and most files have no line that even begins as a break does."""
    letters = np.frombuffer(data, np.uint8)[start:]
    ends = np.flatnonzero(letters[:-2] == newline[0])
    may_break = _BEGINS_BREAK[letters[ends + 1]] & ~_BEGINS_VALUE[letters[ends + 2]]
    may_break |= letters[ends + 1] == newline[0]
    return bool(may_break.any() and BREAK.search(data, start))


def is_title(row: Row) -> bool:
    """Words, and no value."""
    words = [cell for cell in row if cell.lower() not in cells.NO_VALUE]
    return bool(words) and not any(map(cells.is_value, words))


def _is_summary(row: Row) -> bool:
    return _SUMMARY.fullmatch("".join(row[:1])) is not None


def title_of(rows: Sequence[Row], names: Sequence[str]) -> int | None:
    """The first row of words that has one of these names, and values below it."""
    for number, row in enumerate(rows[:-1]):
        is_named = width(row) > 1 and any(places_of(name, row) for name in names)
        if is_named and is_title(row) and any(map(cells.is_value, rows[number + 1])):
            return number
    return None


def section_end(rows: Sequence[Row], header_row: int | None, names: Sequence[str]) -> int:
    """Where the first title or other header after a break stands, below the table's own."""
    openings = [n for n in range(2, len(rows)) if _opens(rows[n], rows[n - 1])]
    if not openings:  # as in most files, which are then spared the search for a title
        return len(rows)
    title = header_row - 1 if header_row else title_of(rows, names)
    return next((n for n in openings if title is not None and n > title + 1), len(rows))


def _opens(row: Row, before: Row) -> bool:
    return "".join(row).startswith("-----") or (not any(before) and is_title(row))


class Sections:
    """Goes through a file's rows in order. `signals` name the columns that are meant."""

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
        """Each row with its cells in the first header's order, or None if it is not the table's."""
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
        """Whether it has a column that is meant, or most of the others."""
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
