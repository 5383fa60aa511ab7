"""Decides which files in a folder hold data, and words the notes on those that are skipped."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence

from sar_spark.errors import InputError
from sar_spark.io.input_file import InputFile
from sar_spark.io.paths import (
    DATA_EXTENSIONS,
    OTHER_EXTENSIONS,
    UNREAD_EXTENSIONS,
    is_hidden,
    split_name,
)
from sar_spark.io.request import Request
from sar_spark.io.table import NoTableError, Table
from sar_spark.io.values import cells

_MAYBE_DATA = {"", ".txt", ".dat", ".json"}
_FOR_PEOPLE = {".pdf", ".doc", ".docx", ".html", ".md", ".png", ".jpg", ".jpeg"}
_MOST_LOOKED_INTO = 20  # more files of one doubtful kind than this are the data
_DOCUMENTS = re.compile(r"(readme|licen[cs]e|changelog|notice|copying)([-. ]\D*)?", re.I)
A_COPY = "a copy of another file"
_BACKUP = re.compile(r"\.\d+\.bak$")


def holding_data(files: Sequence[InputFile], asked: str) -> list[InputFile]:
    """Returns the files that hold data, by their names or, in doubt, by a look inside.

    `asked` is the extension that a glob names, which needs no look.
    """
    kinds: dict[str, list[InputFile]] = {}
    for file in files:
        name = file.name
        if file.delta:
            kinds.setdefault(".parquet", []).append(file)
        elif (file.member or file).size and not is_document(file) and not is_hidden(name):
            kinds.setdefault(split_name(name)[1], []).append(file)
    data = []
    for kind, group in kinds.items():
        if kind in DATA_EXTENSIONS | OTHER_EXTENSIONS or (kind and kind == asked):
            data += group
        elif kind in _MAYBE_DATA or kind[1:].isdigit():
            data += group if len(group) > _MOST_LOOKED_INTO else filter(_holds_table, group)
    return data


def is_document(file: InputFile) -> bool:
    return bool(_DOCUMENTS.fullmatch(file.stem)) or split_name(file.name)[1] in _FOR_PEOPLE


def _holds_table(file: InputFile) -> bool:
    try:
        with file.blamed():
            table = file.open(Request())
    except InputError as error:  # any other fault is reported when the file is read
        return not isinstance(error, NoTableError)
    return (
        table.facts.get("header") != "none"
        or table.facts.get("delimiter") != "space"
        or _is_grid(table)
    )


def _is_grid(table: Table) -> bool:
    """Whether lines with no header are numbers, and not prose that has some."""
    try:
        column = next(table.sample({0: "label"}))[0]
    except InputError:
        return False
    return cells.is_value(column[0].as_py())


class SkippedFiles(str):
    """A note that files of data are left out, which is a warning and counts in the model."""

    cause: str
    uris: Sequence[str]

    @classmethod
    def of(cls, cause: str, uris: Sequence[str]) -> list[str]:
        """Returns a list of the one note on these files, or an empty list if there are none."""
        note = cls(f"Skipped, as {cause}: {some(uris)}.")
        note.cause, note.uris = cause, uris
        return [note] if uris else []


def some(names: Sequence[str]) -> str:
    """Lists the first five names for a message, and counts the rest."""
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def unread_notes(uris: Sequence[str]) -> list[str]:
    """Returns notes on the unread files of a folder or an archive, sorted by their names' kinds."""
    kinds = DATA_EXTENSIONS | OTHER_EXTENSIONS | UNREAD_EXTENSIONS
    data = {uri: None for uri in uris if split_name(_BACKUP.sub("", uri))[1] in kinds}
    others = [uri for uri in uris if uri not in data]
    cause = "empty, hidden, a backup or of a format that is not read"
    return SkippedFiles.of(cause, list(data)) + [f"Skipped, as no data: {some(others)}."] * bool(
        others
    )


def skipped_in(notes: Iterable[str]) -> dict[str, str]:
    """Returns each file of data that the notes say is left out, with the cause."""
    told = (note for note in notes if isinstance(note, SkippedFiles))
    return {uri: note.cause for note in told for uri in note.uris}


def without_files(notes: Iterable[str], read: Collection[str]) -> list[str]:
    """Returns the notes without any mention of the files that are read after all."""
    kept: list[str] = []
    for note in notes:
        if isinstance(note, SkippedFiles):
            kept += SkippedFiles.of(note.cause, [uri for uri in note.uris if uri not in read])
        else:
            kept.append(note)
    return kept
