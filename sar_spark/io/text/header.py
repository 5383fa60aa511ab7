"""Finds the header among the first rows of a text file or a sheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from sar_spark.io import columns
from sar_spark.io.values import cells

Row = Sequence[str]  # trimmed cells

_TAIL = 8  # rows that show what the data looks like
_NO_VALUE = frozenset([*cells.NO_VALUE, "inf", "-inf", "infinity", "-infinity"])
_UNIT = re.compile(
    r"[(\[].*[)\]]|[^a-z]*|\S{1,3}|.*[/%°].*|sec|bpm|units?|counts?|deg\w*|seconds?|volts?|amperes?",
    re.I,
)


class Header(NamedTuple):
    """The names of a table's columns, and the rows at which they and the data stand."""

    row: int | None  # None where the file has no header
    names: list[str]
    body: int  # the first row of data
    units: Row = ()  # the row of them that was passed over


def width(row: Row) -> int:
    """Returns the number of cells in a row, without the empty ones at its end."""
    count = len(row)
    while count and not row[count - 1]:
        count -= 1
    return count


def is_comment(row: Row) -> bool:
    """Whether a row is a comment, or the fence of a code block."""
    return bool(row) and row[0].startswith(("#", "```")) and row[0].lower() not in _NO_VALUE


def find_header(
    rows: Sequence[Row], y: str, stated: int | None = None, may_be_prose: bool = False
) -> Header | None:
    """Finds the last row of names above the data, unless one near it has the output's name.

    `stated` is the row, from 1, that the user has named; 0 for none.
    """
    filled = [number for number, row in enumerate(rows) if any(row)]
    tail = [rows[number] for number in filled[-_TAIL:] if not is_comment(rows[number])]
    numeric = _value_columns(tail)
    if stated:
        return _header_at(rows, stated - 1, numeric) if stated - 1 in filled else None
    titles = [number for number in filled if numeric and _names_all(rows[number], numeric)]
    first = next((n for n in filled if _is_data(rows[n], numeric, titles, n)), None)
    if first is None:
        if stated is not None:
            return None
        return _header_alone(rows, filled, y) or (
            None if may_be_prose else _over_text(rows, filled)
        )
    unnamed = Header(None, [f"column{n + 1}" for n in range(max(map(len, tail)))], first)
    if stated == 0:
        return unnamed
    above = [number for number in filled if number <= first and any(map(_is_word, rows[number]))]
    named = [number for number in above if columns.places_of(y, _names(rows[number]))]
    titles = [number for number in titles if number < first]
    for title in titles[-1:] if titles[-1:] != filled[:1] else ():
        if _are_units(rows[title], rows[upper := filled[filled.index(title) - 1]]):
            return Header(upper, _names(rows[upper]), title + 1, rows[title])
    if choice := [number for number in named if number in titles] or _without_units(rows, titles):
        return _header_at(rows, choice[-1], numeric)
    if named and width(rows[named[-1]]) > 1:  # some columns have no name, or a number
        return _header_at(rows, named[-1], numeric)
    if rows[filled[0]].count(y) == 1 and len(rows[filled[0]]) > max(numeric) and y.isdigit():
        return _header_at(rows, filled[0], numeric)  # pandas numbers the columns that have no name
    details = takewhile(lambda n: _is_detail(rows[n], numeric), filled[filled.index(first) :])
    return unnamed._replace(body=max(details, default=first - 1) + 1)


def _are_units(row: Row, above: Row) -> bool:
    """Whether a row holds units, below one in which numbers name the channels."""
    is_numbered = width(above) == width(row) > 1 and sum(map(str.isdigit, above)) == width(row) - 1
    return is_numbered and all(_UNIT.fullmatch(cell) for cell in row)


def _is_detail(row: Row, numeric: Sequence[int]) -> bool:
    """Whether a row, such as `Model,1.2` above rows of numbers, describes the recording."""
    return numeric[0] == 0 and _is_word(row[0]) and row[0].lower() not in _NO_VALUE


def _value_columns(rows: Sequence[Row]) -> list[int]:
    """Returns the columns in which most of the rows that hold any value have one."""
    marks = [[n for n, cell in enumerate(row) if cells.is_value(cell)] for row in rows]
    counts = Counter(place for places in marks for place in places)
    usual = sum(map(bool, marks)) / 2
    return sorted(place for place, count in counts.items() if count >= usual) or sorted(counts)


def _is_word(cell: str) -> bool:
    return bool(cell) and not cells.is_value(cell)


def _names_all(row: Row, numeric: Sequence[int]) -> bool:
    """Whether a row has a word over each column of numbers. pandas leaves its index unnamed."""
    if len(row) <= numeric[-1]:
        return False
    over = [row[place] for place in numeric if place or row[0] or len(numeric) == 1]
    return all(map(_is_word, over)) and not all(cell.lower() in _NO_VALUE for cell in over)


def _is_data(row: Row, numeric: Sequence[int], titles: Sequence[int], number: int) -> bool:
    """Whether a row holds values, and is not some detail of the export above the header."""
    if not any(cells.is_value(row[place]) for place in numeric if place < len(row)):
        return False
    later = [title for title in titles if title > number]
    return not later or (len(later) < len(titles) and _is_full(row, numeric))


def _is_full(row: Row, numeric: Sequence[int]) -> bool:
    if len(row) <= numeric[-1]:
        return False
    return 2 * sum(cells.is_value(row[place]) for place in numeric) > len(numeric)


def _without_units(rows: Sequence[Row], titles: list[int]) -> list[int]:
    if len(titles) < 2 or titles[-2] + 1 != titles[-1]:
        return titles
    upper, lower = (sum(_UNIT.fullmatch(c) is not None for c in rows[n]) for n in titles[-2:])
    return titles[:-1] if lower >= max(upper, len(rows[titles[-1]]) / 2) else titles


def _header_at(rows: Sequence[Row], number: int, numeric: Sequence[int]) -> Header:
    number = rows.index(rows[number])  # where files were joined, the rows start below the first
    below = rows[number + 1] if number + 1 < len(rows) else []
    over = [below[place] for place in numeric if place < len(below)]
    units = len(below) > 1 and any(cell.lower() not in _NO_VALUE for cell in over)
    units = units and not any(cell != "1" and cells.is_value(cell) for cell in below)
    units = units and any(map(_is_word, over))
    names = _names(rows[number])
    if units:  # a name that is there twice goes on in the row below
        rest = [*below, *[""] * len(names)]
        names = [f"{n} {rest[k]}".strip() if names.count(n) > 1 else n for k, n in enumerate(names)]
    body = number + 1 + units
    if units and body < len(rows):  # a logger's third row says how each value was taken
        words = [cell for cell in rows[body] if cell.lower() not in _NO_VALUE]
        body += bool(words) and all(map(_is_word, words))
    return Header(number, names, body, below if units else ())


def _header_alone(rows: Sequence[Row], filled: Sequence[int], y: str) -> Header | None:
    """Finds a header by the output's name, where there are no numbers to go by."""
    for number in filled:
        if columns.places_of(y, _names(rows[number])):
            return Header(number, _names(rows[number]), number + 1)
    # A wide export with no rows.
    if len(filled) == 1 and columns.places_of(f"{y}00", rows[filled[0]]):
        return Header(filled[0], _names(rows[filled[0]]), filled[0] + 1)
    return None


def _over_text(rows: Sequence[Row], filled: Sequence[int]) -> Header | None:
    """Finds the header of a table with no number at all, as one of subjects may be."""
    widths = Counter(width(rows[number]) for number in filled)
    for usual, count in widths.most_common(1):
        title = next(number for number in filled if width(rows[number]) >= usual)
        names = _names(rows[title])
        is_short = all(0 < len(name.split()) < 4 for name in names[:usual])
        if usual > 1 and count > 2 and 2 * count > len(filled) and is_short:
            return Header(title, names, title + 1)
    return None


def _names(row: Row) -> list[str]:
    """Strips the comment sign with which NumPy and MATLAB start a header."""
    return [re.sub(r"^[#%]\s+(?=\S)|^#(?=\w)", "", row[0]), *row[1:]]
