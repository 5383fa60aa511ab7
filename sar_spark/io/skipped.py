"""The notes on files that are not read."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence

from sar_spark.io.names import (
    DATA_EXTENSIONS,
    OTHER_EXTENSIONS,
    UNREAD_EXTENSIONS,
    split_name,
)

A_COPY = "a copy of another file"
_BACKUP = re.compile(r"\.\d+\.bak$")


class SkippedFiles(str):
    """A note that files of data are left out, which is a warning and counts in the model."""

    cause: str
    uris: Sequence[str]

    @classmethod
    def of(cls, cause: str, uris: Sequence[str]) -> list[str]:
        """No note where there are no files."""
        note = cls(f"Skipped, as {cause}: {some(uris)}.")
        note.cause, note.uris = cause, uris
        return [note] if uris else []


def some(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def unread_notes(uris: Sequence[str]) -> list[str]:
    """Of the files beside the data in a folder or an archive. Their names tell what they are."""
    kinds = DATA_EXTENSIONS | OTHER_EXTENSIONS | UNREAD_EXTENSIONS
    data = {uri: None for uri in uris if split_name(_BACKUP.sub("", uri))[1] in kinds}
    others = [uri for uri in uris if uri not in data]
    cause = "empty, hidden, a backup or of a format that is not read"
    return SkippedFiles.of(cause, list(data)) + [f"Skipped, as no data: {some(others)}."] * bool(
        others
    )


def skipped_in(notes: Iterable[str]) -> dict[str, str]:
    """Each file of data that is left out, with the cause."""
    told = (note for note in notes if isinstance(note, SkippedFiles))
    return {uri: note.cause for note in told for uri in note.uris}


def without_files(notes: Iterable[str], read: Collection[str]) -> list[str]:
    """The notes, but for files that are read after all."""
    kept: list[str] = []
    for note in notes:
        if isinstance(note, SkippedFiles):
            kept += SkippedFiles.of(note.cause, [uri for uri in note.uris if uri not in read])
        else:
            kept.append(note)
    return kept
