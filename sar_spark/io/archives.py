"""A zip archive as the folder of files that it holds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from sar_spark.errors import InputError
from sar_spark.io import limits
from sar_spark.io.blob import Blob
from sar_spark.io.copies import copies_among
from sar_spark.io.data_files import holding_data, is_document
from sar_spark.io.formats import zipped
from sar_spark.io.input_file import InputFile
from sar_spark.io.listing import Listing
from sar_spark.io.names import is_hidden
from sar_spark.io.request import Request
from sar_spark.io.skipped import A_COPY, SkippedFiles, some, unread_notes


class NoFileLeftError(InputError):
    """Every file of an input is among the bad ones."""


def unpacked(listing: Listing, request: Request, beside: Sequence[InputFile] = ()) -> Listing:
    """With each archive's data files in its place, and with no bad file and no copy.

    `beside` are files that were read before, of which these may be copies too.
    """
    sound = [file for file in listing.files if file.location.uri not in request.bad_files]
    if listing.files and not sound:
        raise NoFileLeftError("No file of the input can be read.")
    files, unread, empty = [], [], []
    for file in sound:
        if not file.is_archive:
            files.append(file)
            continue
        with file.blamed():
            members = list(members_of(file))
            chosen = _chosen(file, members, request.sheet)
        if not chosen:
            empty.append(_no_data_in(file, members))
        files += chosen
        names = {member.uri for member in chosen}
        unread += [m.uri for m in members if m.uri not in names and request.sheet is None]
    if empty and not (files or beside):
        raise empty[0]
    copies = copies_among(
        files, [*files, *(f for f in beside if f.size and not f.is_archive)], request
    )
    notes = unread_notes(unread)
    notes += SkippedFiles.of(A_COPY, sorted(copies))
    return Listing([file for file in files if file.uri not in copies], listing.notes + notes)


def check_sizes(files: Sequence[InputFile]) -> None:
    """The limit is on all that is read of one archive."""
    sizes: dict[str, int] = {}
    for file in files:
        if file.member:
            sizes[file.location.uri] = sizes.get(file.location.uri, 0) + file.member.size
    for name, size in sizes.items():
        limits.check_whole(size, name, "Unpack it first.")


def members_of(file: InputFile, blob: Blob | None = None) -> Iterator[InputFile]:
    for member in zipped.members_of(zipped.open_archive(blob or file.blob())):
        if not any(map(is_hidden, filter(lambda part: part.strip("."), member.path.split("/")))):
            yield replace(file, member=member)


def _chosen(archive: InputFile, members: list[InputFile], pattern: str | None) -> list[InputFile]:
    paths = [file.member.path for file in members if file.member]
    if any(path.startswith("xl/") for path in paths):
        return [archive]
    pairs = zip(members, paths, strict=True)
    named = [m for m, path in pairs if pattern and _matches(pattern, path, m.name, m.stem)]
    is_sheet = any(file.name.lower().endswith((".xlsx", ".xlsm")) for file in members)
    if pattern is not None and not named and not is_sheet:
        raise InputError(f"{archive.uri} has no file {pattern!r}. It holds {some(paths)}.")
    tables = [file for file in members if not file.name.lower().endswith(".zip")]
    lone = [file for file in tables if not is_document(file)]  # whatever else it is called
    chosen = named or holding_data(tables, "") or (lone if len(members) == 1 else [])
    return sorted(chosen, key=lambda file: file.uri)


def _no_data_in(archive: InputFile, members: list[InputFile]) -> InputError:
    paths = [file.member.path for file in members if file.member]
    found = f" It has only {some(paths)}." if paths else ""
    return InputError(f"{archive.uri} holds no data files.{found} Unpack it, or name another.")


def _matches(pattern: str, *names: str) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for name in names)
