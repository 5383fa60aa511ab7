"""The parts of the page other than charts. They hold plain text, which the template escapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sar_spark.report.chart import Chart


class Paragraph(NamedTuple):
    text: str


class Command(NamedTuple):
    title: str
    text: str
    caption: str


class Row(NamedTuple):
    cells: Sequence[str]
    mode: int | None = None  # whose colour marks it
    chosen: bool = False


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Row]
    caption: str = ""
    numeric: bool = True  # every column but the first
    wide: bool = False


class Term(NamedTuple):
    sign: str
    value: str
    variable: str
    interval: str


class Equation(NamedTuple):
    mode: int
    title: str
    terms: Sequence[Term]
    details: Sequence[tuple[str, str]]
    caption: str


Block = Paragraph | Command | TextTable | Equation | Chart


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]
