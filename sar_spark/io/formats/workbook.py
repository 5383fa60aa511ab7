"""Excel workbooks, of which one sheet is read."""

from __future__ import annotations

import io
import warnings
import zipfile
import zlib
from itertools import islice
from typing import Any

from sar_spark.errors import InputError
from sar_spark.io import columns, limits
from sar_spark.io.blob import Blob
from sar_spark.io.request import Request
from sar_spark.io.table import MemoryTable, NoTableError, Table
from sar_spark.io.text.header import Header, find_header, width
from sar_spark.io.values import cells

_FIRST_ROWS = 400
# What a damaged archive, or damaged XML within it, makes openpyxl raise.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, SyntaxError, TypeError, ValueError)


def open_workbook(blob: Blob, request: Request) -> Table:
    """Reads the sheet that `--sheet` names, or else the one that holds y."""
    content = io.BytesIO(blob.whole())
    try:
        _check_archive(content, blob.name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            import openpyxl

            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            return _read_sheet(*_choose_sheet(book, request, blob.name), blob.name)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{blob.name} is a workbook that is damaged or cut short ({error}). Save it again."
        ) from error


def _check_archive(content: io.BytesIO, name: str) -> None:
    members = zipfile.ZipFile(content).infolist()
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError(
            f"{name} is a zip archive, but no xlsx workbook. End its name in .zip, or unpack it."
        )
    limits.check_whole(sum(member.file_size for member in members), name)


def _choose_sheet(book: Any, request: Request, name: str) -> tuple[Any, Header]:
    sheets = book.worksheets
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if request.sheet is not None:
        places = columns.places_of(request.sheet, [sheet.title for sheet in sheets])
        if not places:
            raise InputError(
                f"{name} has no sheet {request.sheet!r}. Give --sheet one of {titles}."
            )
        sheets = [sheets[places[0]]]
    tables = [(sheet, header) for sheet in sheets if (header := _header(sheet, request))]
    with_y = [(sheet, h) for sheet, h in tables if columns.places_of(request.y, h.names)]
    if len(with_y) > 1:
        raise InputError(
            f"{name} has a column {request.y!r} on several sheets "
            f"({', '.join(repr(sheet.title) for sheet, _ in with_y)}). Choose one with --sheet."
        )
    if not tables:
        raise NoTableError(
            f"{name} holds no table of numbers. Its sheets are {titles}; see --sheet."
        )
    return (with_y or [table for table in tables if table[1].row is not None] or tables)[0]


def _header(sheet: Any, request: Request) -> Header | None:
    sheet.reset_dimensions()  # some programs state a wrong size
    rows = islice(sheet.iter_rows(values_only=True), (request.header_row or 0) + _FIRST_ROWS)
    texts = [[cells.as_text(cell) for cell in row] for row in rows]
    return find_header(texts, request.y, request.header_row)


def _read_sheet(sheet: Any, header: Header, name: str) -> Table:
    names = header.names[: width(header.names)]
    limits.check_columns(len(names), name)
    rows = []
    for row in sheet.iter_rows(min_row=header.body + 1, max_col=len(names), values_only=True):
        rows.append(row)
        limits.check_whole(8 * len(rows) * len(names), name)
    while rows and all(cell is None for cell in rows[-1]):
        rows.pop()
    found = [(title, cells.column_of([row[n] for row in rows])) for n, title in enumerate(names)]
    table = MemoryTable(name, found, "xlsx")
    table.facts["sheet"] = repr(sheet.title)
    if header.units:
        table.units, table.facts["units"] = header.units, f"on row {header.body}"
    table.is_editable, table.points_are_decimal = True, False
    return table
