"""The rows of one table, in a file that has titles or other tables between them."""

import re
from collections.abc import Iterator, Sequence

from sar_spark.readers.base.columns import places_of
from sar_spark.readers.text.header import Row, width
from sar_spark.readers.values import cells

# An empty line or a rule, with a word in the next line that has anything.
BREAK = re.compile(rb'[\r\n](?:[ ,;\t|"]*(?:\r*\n|\r(?=[^\r\n]))+[ ,;\t|"]*[^\W\d]|[ "]*-{5})')
_LONGEST_TITLE = 60  # rows


def is_title(row: Row) -> bool:
    """Words, and no value."""
    words = [cell for cell in row if cell.lower() not in cells.NO_VALUE]
    return bool(words) and not any(map(cells.is_value, words))


def title_of(rows: Sequence[Row], names: Sequence[str]) -> int | None:
    """The first row of words that has one of these names, and values below it."""
    for number, row in enumerate(rows[:-1]):
        is_named = width(row) > 1 and any(places_of(name, row) for name in names)
        if is_named and is_title(row) and any(map(cells.is_value, rows[number + 1])):
            return number
    return None


def section_end(rows: Sequence[Row], title: int) -> int:
    """Where the first title or other header after a break stands."""
    later = range(title + 2, len(rows))
    return next((n for n in later if _opens(rows[n], rows[n - 1])), len(rows))


def _opens(row: Row, before: Row) -> bool:
    return "".join(row[:1]).startswith("-----") or (not any(before) and is_title(row))


class Sections:
    """Goes through a file's rows in order."""

    def __init__(self, header: Row, first: Row) -> None:
        self._header, self._values = list(header), list(map(cells.is_value, first))
        self.is_outside = False  # within another table
        self.passed_over = 0  # of its rows

    def own(self, rows: Sequence[Row]) -> Iterator[bool]:
        """Whether each row belongs to the table, or is for its reader to refuse."""
        until = 0  # the rows before it are a title
        for number, row in enumerate(rows):
            if self._is_header(row):
                self.is_outside = False
            elif number >= until and _opens(row, rows[number - 1] if number else [" "]):
                until = self._past_title(rows, number)
            self.passed_over += self.is_outside and number >= until and any(row)
            yield number >= until and not self.is_outside

    def _is_header(self, row: Row) -> bool:
        return set(filter(None, row)) == set(filter(None, self._header))

    def _past_title(self, rows: Sequence[Row], first: int) -> int:
        ahead = range(first, min(first + _LONGEST_TITLE, len(rows)))
        for number in ahead:
            row, below = rows[number], rows[number + 1] if number + 1 < len(rows) else []
            if self._is_header(row) or (self._is_like_data(row) and not self.is_outside):
                return number
            is_above_rows = any(map(cells.is_value, below)) and abs(len(row) - len(below)) < 2
            if is_title(row) and 1 < width(row) >= width(below) and is_above_rows:
                self.is_outside = True
                return number + 1
        return len(rows) if ahead.stop == len(rows) else first + 1

    def _is_like_data(self, row: Row) -> bool:
        valued = [n for n, cell in enumerate(row) if cells.is_value(cell)]
        return (
            len(row) >= len(self._values)
            and self._values[:1] == [valued[:1] == [0]]
            and bool(valued)
        )
