"""Reads a folder with a file for each quantity as columns of one table, and not as its subjects."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from sar_spark.errors import InputError, UnsettledError
from sar_spark.io import columns, meanings
from sar_spark.io.input_file import InputFile
from sar_spark.io.joins.sides import Side
from sar_spark.io.paths import quantity_in
from sar_spark.io.request import Request
from sar_spark.io.skipped import SkippedFiles
from sar_spark.io.table import Table
from sar_spark.shell import option_text


def quantity_of(file_name: str) -> str:
    return (quantity_in(file_name) or ("",))[0]


def by_quantity(side: Side) -> dict[str, Side]:
    """Groups the files by the quantity in their names, or "". It is empty unless there are two."""
    groups: dict[str, list[InputFile]] = {}
    spellings: dict[str, str] = {}
    for file in side.files if len(side.files) > 1 else ():
        quantity = quantity_of(file.name)
        groups.setdefault(spellings.setdefault(columns.bare(quantity), quantity), []).append(file)
    if len(groups.keys() - {""}) < 2:
        return {}
    return {quantity: side.with_files(files, []) for quantity, files in groups.items()}


def readable(groups: dict[str, Side]) -> dict[str, Table]:
    """Returns the tables of the groups that have one. An export also holds badges and the like."""
    tables = {}
    for quantity, group in groups.items():
        with suppress(InputError):
            tables[quantity] = group.table
    return tables


def split(side: Side, names: Sequence[str], request: Request, is_main: bool) -> list[Side]:
    """Returns a side for each quantity that holds one of these columns. The first name is y's."""
    if not (groups := by_quantity(side)):
        return [side]
    tables = readable(groups)
    chosen: list[list[str]] = []
    for name in names:
        having = [quantity for quantity, table in tables.items() if columns.has(table, name)]
        if is_main and not having and name in tables and name not in request.elsewhere:
            raise InputError(
                f"The files of {name} have no column of that name. Name one of theirs: "
                f"{columns.listed(tables[name])}."
            )
        if any(set(having) & set(earlier) for earlier in chosen) or not having:
            continue
        if len(set(having) - {""}) > 1 and _is_unnamed(name, tables[having[0]], request):
            if is_main or name != names[0]:
                raise _several(side, name, [quantity for quantity in having if quantity])
            continue
        chosen.append(having)
    if not chosen and is_main and names[0] not in request.elsewhere:
        raise _several(side, names[0], [quantity for quantity in tables if quantity])
    if not chosen or len(chosen[0]) == len(groups):
        return [side]
    used = {quantity for having in chosen for quantity in having}
    unread = [
        f.uri for quantity, group in groups.items() if quantity not in used for f in group.files
    ]
    notes = side.data.notes + SkippedFiles.of("of another quantity", unread)
    parts = [[file for quantity in having for file in groups[quantity].files] for having in chosen]
    return [
        replace(
            side.with_files(named_alike(sorted(files, key=lambda f: f.uri)), notes),
            name=having[0] or side.name,
        )
        for files, having in zip(parts, chosen, strict=True)
    ]


def named_alike(files: list[InputFile]) -> list[InputFile]:
    """Labels the files so that `anna_hr.csv` and `anna_steps.csv` are both of the subject anna."""
    found = [quantity_in(file.name) for file in files]
    if not all(found):
        return files
    return [
        replace(file, label=pair[1] or None)
        for file, pair in zip(files, found, strict=True)
        if pair
    ]


def _is_unnamed(name: str, table: Table, request: Request) -> bool:
    """Whether the name leaves the quantity open, and no --where settles it."""
    kinds = [test.column for test in request.where if columns.has(table, test.column)]
    is_settled = any(meanings.NAMES_QUANTITY.fullmatch(columns.bare(kind)) for kind in kinds)
    return bool(meanings.GENERIC.fullmatch(columns.bare(name))) and not is_settled


def _several(side: Side, name: str, quantities: list[str]) -> UnsettledError:
    return UnsettledError(
        f"The files of {side.name} hold several quantities ({', '.join(quantities)}), and "
        f"{name!r} names no one of them. Name the quantity as the column, as in "
        f"{option_text('--y', quantities[0] if quantities else 'steps')}; another can be --u.",
        "y",
    )
