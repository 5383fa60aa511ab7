"""The parts of the page other than charts. They hold plain text, which the template escapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sar_spark.report.chart import Chart


class Paragraph(NamedTuple):
    """A paragraph of running text."""

    text: str


class Command(NamedTuple):
    """A command line to copy, with a title above it and a caption below."""

    title: str
    text: str
    caption: str


class Row(NamedTuple):
    """One row of a `TextTable`. A chosen row is highlighted."""

    cells: Sequence[str]
    mode: int | None = None  # whose colour marks it
    chosen: bool = False


class TextTable(NamedTuple):
    """A table whose cells are already text. It may have no header."""

    title: str
    header: Sequence[str]
    rows: Sequence[Row]
    caption: str = ""
    numeric: bool = True  # every column but the first
    wide: bool = False


class Term(NamedTuple):
    """One term of an equation, with the 95% interval that stands under its value."""

    sign: str
    value: str
    variable: str
    interval: str


class Equation(NamedTuple):
    """A mode's equation, with details such as its share as pairs of a label and a value."""

    mode: int
    title: str
    terms: Sequence[Term]
    details: Sequence[tuple[str, str]]
    caption: str
    state: str  # the letter on its left


Block = Paragraph | Command | TextTable | Equation | Chart


class Section(NamedTuple):
    """A titled part of the page. One with no blocks is left out."""

    title: str
    blocks: Sequence[Block]
