"""Reads a zip archive as the folder of files that it holds, and leaves out copies of files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from sar_spark.errors import InputError
from sar_spark.io import limits
from sar_spark.io.blob import Blob
from sar_spark.io.formats import zipped
from sar_spark.io.input_file import InputFile
from sar_spark.io.layout import resolve_layout
from sar_spark.io.listing import Listing
from sar_spark.io.paths import OTHER_EXTENSIONS, is_hidden, split_name
from sar_spark.io.request import Request
from sar_spark.io.skipped import A_COPY, SkippedFiles, holding_data, is_document, some, unread_notes
from sar_spark.io.tasks import read_file, unpacked_size
from sar_spark.io.values.convert import Reading
from sar_spark.io.values.date_order import Neighbours
from sar_spark.model.arrays import Floats
from sar_spark.series.labels import normalised_persons

_LARGEST_ORIGINAL = 4 * limits.MAX_WHOLE  # no copy of a larger one could be read
_ROUNDING = 1e-6  # of a value that one format keeps in single precision
_HOW_READ = (
    *("y", "u", "time", "subject", "encoding", "delimiter", "decimal"),
    *("date_order", "time_unit", "missing", "header_row", "zone", "drops_offsets"),
)


class NoFileLeftError(InputError):
    """Every file of an input is among the bad ones."""


def unpacked(listing: Listing, request: Request, beside: Sequence[InputFile] = ()) -> Listing:
    """Returns the listing with archives replaced by their members, less bad files and copies.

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
    """Refuses an archive whose chosen members together unpack to more than the limit."""
    sizes: dict[str, int] = {}
    for file in files:
        if file.member:
            sizes[file.location.uri] = sizes.get(file.location.uri, 0) + file.member.size
    for name, size in sizes.items():
        limits.check_whole(size, name, "Unpack it first.")


def members_of(file: InputFile, blob: Blob | None = None) -> Iterator[InputFile]:
    """Yields the archive's members that are not hidden."""
    for member in zipped.members_of(zipped.open_archive(blob or file.blob())):
        if not any(map(is_hidden, filter(lambda part: part.strip("."), member.path.split("/")))):
            yield replace(file, member=member)


def _chosen(archive: InputFile, members: list[InputFile], pattern: str | None) -> list[InputFile]:
    """Returns the members to read: those that `--sheet` names, or else those that hold data."""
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


def copies_among(
    files: Sequence[InputFile], others: Sequence[InputFile], request: Request
) -> set[str]:
    """Returns the URIs of files that repeat one of the same stem, as a.dta may repeat a.csv.

    Of two such files, the one in the plainer format is kept.
    """
    doubted = [file for file in files if _form(file)]
    same_stem: dict[str, list[InputFile]] = {file.stem: [] for file in doubted}
    for other in others if doubted else ():
        if other.stem in same_stem and unpacked_size(other) <= _LARGEST_ORIGINAL:
            same_stem[other.stem].append(other)
    plain = Request(**{name: getattr(request, name) for name in _HOW_READ})
    by_uri = {file.uri: file for file in (*doubted, *chain(*same_stem.values()))}
    digest = cache(lambda uri: _digest(by_uri[uri]))
    sums = cache(lambda uri: _sums(by_uri[uri], plain))

    def repeats(file: InputFile, other: InputFile) -> bool:
        if file.partitions != other.partitions:
            return False
        if file.name == other.name and digest(file.uri) == digest(other.uri):
            return True
        these, those = sums(file.uri), sums(other.uri)
        if these is None or those is None or these[0] != those[0]:
            return False
        return bool(np.allclose(these[1], those[1], rtol=_ROUNDING, atol=0))

    return {
        file.uri
        for file in doubted
        if any(repeats(file, other) for other in same_stem[file.stem] if _form(other) < _form(file))
    }


def _digest(file: InputFile) -> str:
    with file.blamed():
        return file.content().digest()


def _sums(file: InputFile, request: Request) -> tuple[tuple[Any, ...], Floats] | None:
    """Returns a fingerprint of a file's rows: shape, subjects, extent in time, and some sums.

    The sums hardly move when a format rounds the values.
    """
    try:
        with file.blamed():
            layout, _ = resolve_layout(file.open(request), request, Neighbours())
        batches = list(read_file(file, Reading(request, layout)))
    except InputError:  # reading it will tell, unless it is of a --join with other columns
        return None
    if not (batches := [rows for rows in batches if len(rows.time)]):
        return None
    time = np.concatenate([rows.time for rows in batches])
    values = np.nan_to_num(np.hstack([rows.values for rows in batches]), posinf=0, neginf=0)
    ends = (int(time.min()), int(time.max())) if layout.time else ()
    subjects = {
        label for rows in batches for label in normalised_persons(rows.subjects).to_pylist()
    }
    # Parts above and below 0 apart, so that nothing cancels; and by place, for their order.
    parts = np.vstack([values.clip(min=0), values.clip(max=0)])
    return (values.shape, subjects, ends), np.append(
        parts.sum(axis=1), parts @ np.arange(len(time))
    )


def _form(file: InputFile) -> int:
    """Ranks a file by how likely it is to be the copy: 0 for a plain format, 2 for a member."""
    return 2 if file.member else int(split_name(file.name)[1] in OTHER_EXTENSIONS)
