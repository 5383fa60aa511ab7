"""A zip archive as the folder of files that it holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase

from sar_spark.errors import InputError
from sar_spark.readers.base import limits
from sar_spark.readers.base.blob import blaming
from sar_spark.readers.base.names import is_hidden
from sar_spark.readers.base.request import Request
from sar_spark.readers.data_files import holding_data
from sar_spark.readers.formats import zipped
from sar_spark.readers.input_file import InputFile
from sar_spark.readers.listing import Listing, some


def unpacked(listing: Listing, request: Request) -> Listing:
    """With each archive's data files in its place."""
    if not any(map(_is_archive, listing.files)):
        return listing
    files, skipped = [], []
    for file in listing.files:
        if not _is_archive(file):
            files.append(file)
            continue
        with blaming(file.uri):
            members = list(_members(file))
            chosen = _chosen(file, members, request.sheet)
        files += chosen
        names = {member.uri for member in chosen}
        skipped += [m.uri for m in members if m.uri not in names and request.sheet is None]
    notes = [f"Skipped, as empty or no data that can be read: {some(skipped)}."] * bool(skipped)
    return Listing(files, listing.notes + notes)


def check_sizes(files: list[InputFile]) -> None:
    """The limit is on all that is read of one archive."""
    sizes: dict[str, int] = {}
    for file in files:
        if file.member:
            sizes[file.location.uri] = sizes.get(file.location.uri, 0) + file.member.size
    for name, size in sizes.items():
        limits.check_whole(size, name, "Unpack it first.")


def _is_archive(file: InputFile) -> bool:
    return not file.member and file.size > 0 and file.name.lower().endswith(".zip")


def _members(file: InputFile) -> Iterator[InputFile]:
    for member in zipped.members_of(zipped.open_archive(file.blob())):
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
    chosen = named or holding_data(tables, "") or (tables if len(members) == 1 else [])
    if not chosen:
        found = f" It has only {some(paths)}." if paths else ""
        raise InputError(f"{archive.uri} holds no data files.{found} Unpack it, or name another.")
    return sorted(chosen, key=lambda file: file.uri)


def _matches(pattern: str, *names: str) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for name in names)
