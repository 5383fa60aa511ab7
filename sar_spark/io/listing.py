"""Expands paths, folders and globs to the files that hold data.

Hidden files and the results of earlier runs are left out, as are those that a table's log does not
count.
"""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any
from urllib.parse import unquote

from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.filesystem import hadoop
from sar_spark.filesystem.guard import BACKUP
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.names import COMMIT
from sar_spark.filesystem.resolve import locator
from sar_spark.io.blob import blaming
from sar_spark.io.formats.snapshots import LOGS, Snapshot, Snapshots, uncommitted
from sar_spark.io.input_file import InputFile
from sar_spark.io.paths import DATA_EXTENSIONS, is_hidden, split_name
from sar_spark.io.skipped import SkippedFiles, holding_data, some, unread_notes

_WILD = re.compile(r"[*?\[{]")
_TABLES = "subjects.parquet", "subjects.csv"
_RESULTS = "model.json", "report.html", "report-individuals.html", "report.json", *_TABLES


@dataclass
class Listing:
    """The files of an input, with notes on those that were skipped."""

    files: list[InputFile]
    notes: list[str] = field(default_factory=list)
    empty_paths: Sequence[NoFilesError] = ()  # the paths that gave no file, where that was allowed

    @property
    def is_local(self) -> bool:
        return all(file.location.is_local for file in self.files)


class NoFilesError(InputError):
    """A path gives no file, which under --state may only mean that all are archived."""

    def __init__(self, message: str, absent: str = "", skipped: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.absent = absent  # its URI, if it is no glob and does not exist
        self.skipped = skipped


class _NoDataError(InputError):
    """A path holds only what an earlier run left, or what its table does not count."""

    def __init__(self, message: str, outdated: str = "") -> None:
        super().__init__(message)
        self.outdated = outdated  # the path, if the user should hear that it is skipped


class Paths(tuple[str, ...]):
    """The paths of one run. Its choice of engine, its guard and its reading share one listing."""

    may_be_empty = False
    _listed: tuple[Listing, Any] | None = None  # with the session that it was made under

    @cached_property
    def snapshots(self) -> Snapshots:
        """The tables' logs as read with no session, which might reach a store by other paths."""
        return Snapshots()

    def listing(self, spark: Any = None) -> Listing:
        """Lists the files, or returns the last listing if it holds under this session too."""
        if self._listed is None or not _holds_under(spark, *self._listed):
            snapshots = self.snapshots if spark is None else None
            self._listed = list_files(self, spark, snapshots, self.may_be_empty), spark
        return self._listed[0]


class ArchivablePaths(Paths):
    """The paths of a run with a state, which need give no file: all may be archived."""

    may_be_empty = True


def _holds_under(spark: Any, listing: Listing, made_under: Any) -> bool:
    if spark is made_under:
        return True
    return made_under is None and listing.is_local and not hadoop.default_is_remote(spark)


def as_paths(data: Any) -> Paths | None:
    """Returns the paths that `data` consists of, or None if it is a table of some kind."""
    if isinstance(data, Paths):
        return data
    items = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return None
    return Paths(map(os.fspath, items))


def list_files(
    paths: Sequence[str | os.PathLike[str]],
    spark: Any = None,
    snapshots: Snapshots | None = None,
    may_be_empty: bool = False,
) -> Listing:
    """Lists each file once, sorted by path and numbered.

    One that is named outright is always taken, unless a log says that it does not count.
    """
    if not paths:
        raise InputError("No input was given. Name a file, a folder or a glob.")
    files: dict[str, InputFile] = {}
    skipped: dict[str, None] = {}
    snapshots, unused, empty_paths = snapshots or Snapshots(), [], []
    texts = [os.fspath(path) for path in paths]
    named, locate = set(texts), locator(spark)
    for path in texts:
        if (backup := BACKUP.search(path)) and path[: backup.start()] in named:
            skipped[path] = None  # a shell's data/* names it beside the result that took its place
            continue
        try:
            with blaming(os.fspath(path)):
                found, passed_over = _list(locate(path), snapshots)
        except _NoDataError as error:  # a shell's data/* names them too
            unused.append(error)
            continue
        except NoFilesError as error:
            if not may_be_empty:
                raise
            empty_paths.append(error)
            found, passed_over = [], list(error.skipped)
        files |= {file.location.uri: file for file in found}
        skipped |= dict.fromkeys(passed_over)
    if not files and unused:
        if not may_be_empty:
            raise InputError(str(unused[-1]))
        empty_paths.append(NoFilesError(str(unused[-1])))
    with blaming(os.fspath(paths[0])):
        files, left_out = _committed(files)
    left_out += [error.outdated for error in unused if error.outdated]
    if any(file.size for file in files.values()):
        skipped |= {uri: None for uri, file in files.items() if not file.size}
        files = {uri: file for uri, file in files.items() if file.size}
    notes = unread_notes([uri for uri in skipped if uri not in files])
    notes += SkippedFiles.of("replaced or never committed", left_out)
    numbered = [replace(files[uri], number=n) for n, uri in enumerate(sorted(files))]
    return Listing(numbered, notes, empty_paths)


def _committed(files: dict[str, InputFile]) -> tuple[dict[str, InputFile], list[str]]:
    """Returns the files that Databricks' markers let count, and the names of the others."""
    ruled_out = list(uncommitted([file.location for file in files.values() if not file.delta]))
    names = {place.uri for place, _ in ruled_out}
    if files and len(names) == len(files):
        raise InputError(
            f"The _started_ and _committed_ files beside {min(names)} say that it was replaced or "
            "never committed, and there is no other data. Name a folder whose write has ended."
        )
    rewritten = {place.parent.uri for place, once_counted in ruled_out if once_counted}
    kept = {
        uri: replace(file, supersedes=True)
        if rewritten and file.location.parent.uri in rewritten
        else file
        for uri, file in files.items()
        if uri not in names
    }
    return kept, sorted(names)


def _list(location: Location, snapshots: Snapshots) -> tuple[list[InputFile], list[str]]:
    """Returns the data files at one path, and the URIs of the other files there."""
    info = location.filesystem.get_file_info(location.path)
    if info.is_file or info.type == fs.FileType.Directory:
        root = location.parent.path if info.is_file else location.path
        files = list(FileSearch(location, root, snapshots).files_at(info))
        if not files and table_around(location, info, snapshots):
            raise _NoDataError(
                f"{location} holds no file that its table counts now. Name the table's folder, "
                "once rows have been committed to it.",
                "" if location.name in LOGS else location.uri,
            )
        if info.is_file:
            return files, []
        if not files and has_own_output(location):
            raise _NoDataError(
                f"{location} holds no data files, only the results or the state of an earlier "
                "run. Name the recordings instead."
            )
    elif wild := _WILD.search(location.path):
        root = posixpath.dirname(location.path[: wild.start()])
        files = list(FileSearch(location, root, snapshots).glob())
        if not files:
            raise NoFilesError(f"No file matches {location}. Check the pattern.")
    else:
        raise NoFilesError(
            f"{location} does not exist, or is no regular file. Check the path.", location.uri
        )
    current = [file for file in files if not BACKUP.search(file.location.path, len(root))]
    data = holding_data(current, split_name(location.name)[1] if not info.size else "")
    kept = {file.location.path for file in data}
    skipped = sorted(file.location.uri for file in files if file.location.path not in kept)
    if not data:
        found = f" It has only {some(skipped)}." if skipped else ""
        raise NoFilesError(
            f"{location} holds no data files.{found} Name CSV, Parquet, JSON, xlsx or other "
            "tables, or a folder that has some.",
            skipped=skipped,
        )
    return data, skipped


def _partitions(path: str, root: str) -> tuple[tuple[str, str], ...]:
    """Returns the key=value folders within the root, and those that the root itself ends in."""
    if "=" not in path:
        return ()
    folders = path.split("/")[:-1]
    first = len(root.rstrip("/").split("/"))
    while first > 0 and "=" in folders[first - 1]:
        first -= 1
    pairs = [folder.split("=", 1) for folder in folders[first:] if "=" in folder[1:]]
    null = "__HIVE_DEFAULT_PARTITION__"
    return tuple((unquote(key), "" if value == null else unquote(value)) for key, value in pairs)


def has_own_output(folder: Location) -> bool:
    """Whether an earlier run has left its results or its state in this very folder."""
    return bool(_own_output(_entries(folder, folder.path)))


def _own_output(entries: Sequence[fs.FileInfo]) -> set[str]:
    """Returns the paths of the state folders and the result files among these entries."""
    files = {entry.path for entry in entries if entry.is_file}
    found = set()
    for path in files:
        folder, _, name = path.rpartition("/")
        if COMMIT.fullmatch(name):
            found.add(folder)
        elif name == _RESULTS[0] and f"{folder}/{_RESULTS[1]}" in files:
            found |= {f"{folder}/{result}" for result in _RESULTS} & files
    return found


def _without_own_output(folder: Location, entries: Sequence[fs.FileInfo]) -> list[fs.FileInfo]:
    ours = _own_output(entries)
    for path in [path for path in ours if path.rpartition("/")[2] in _TABLES]:
        from sar_spark.filesystem.recognition import holds_other_rows, is_subject_spreadsheet

        file = replace(folder, path=path)
        if not is_subject_spreadsheet(file) if path.endswith(".csv") else holds_other_rows(file):
            ours.remove(path)
    below = tuple(f"{path}/" for path in ours)
    return [e for e in entries if e.path not in ours and not e.path.startswith(below)]


def _entries(location: Location, folder: str) -> list[fs.FileInfo]:
    if location.filesystem.get_file_info(folder).type != fs.FileType.Directory:
        return []
    return list(location.filesystem.get_file_info(fs.FileSelector(folder)))


def table_around(location: Location, entry: fs.FileInfo, snapshots: Snapshots) -> Snapshot | None:
    return snapshots.around(replace(location, path=entry.path), entry.is_file)


@dataclass(frozen=True)
class FileSearch:
    """Finds the files at one path or glob. Within a table it goes by the snapshot, not the disk."""

    location: Location
    root: str  # the last folder that the input names outright
    snapshots: Snapshots

    def files_at(self, entry: fs.FileInfo) -> Iterator[InputFile]:
        if snapshot := table_around(self.location, entry, self.snapshots):
            return self._in_table(snapshot, entry.path)
        return iter([self._file(entry)]) if entry.is_file else self._walk(entry.path)

    def glob(self) -> Iterator[InputFile]:
        top = fs.FileInfo(self.root, fs.FileType.Directory)
        snapshot = table_around(self.location, top, self.snapshots)
        for pattern in _alternatives(self.location.path[len(self.root) :].strip("/")):
            yield from self._matches(self.root, pattern.split("/"), snapshot)

    def _file(self, entry: fs.FileInfo) -> InputFile:
        place = replace(self.location, path=entry.path)
        return InputFile(place, entry.size, entry.mtime_ns or 0, _partitions(entry.path, self.root))

    def _in_table(self, snapshot: Snapshot, path: str) -> Iterator[InputFile]:
        # Folders within a Delta table give no columns: its log has their values.
        above = _partitions(f"{snapshot.root}/", min(self.root, snapshot.root, key=len))
        for entry in snapshot.at(path):
            file, part = self._file(entry), snapshot.parts.get(entry.path)
            yield replace(file, partitions=above, delta=part, supersedes=True) if part else file

    def _walk(self, folder: str) -> Iterator[InputFile]:
        found = self.location.filesystem.get_file_info(fs.FileSelector(folder, recursive=True))
        entries = _without_own_output(replace(self.location, path=folder), found)
        tables = self.snapshots.among(self.location, entries)
        for snapshot in tables:
            if not any(map(is_hidden, snapshot.root[len(folder) :].split("/"))):
                yield from self._in_table(snapshot, snapshot.root)
        within = tuple(f"{snapshot.root}/" for snapshot in tables)
        for entry in entries:
            parts = entry.path[len(folder) :].strip("/").split("/")
            # A file such as _1.csv is listed, so that the user hears that it is skipped.
            is_told = parts[-1].startswith("_") and split_name(parts[-1])[1] in DATA_EXTENSIONS
            is_unseen = any(map(is_hidden, parts[:-1] if is_told else parts))
            if entry.is_file and not is_unseen and not entry.path.startswith(within):
                yield self._file(entry)

    def _matches(
        self, folder: str, parts: Sequence[str], snapshot: Snapshot | None
    ) -> Iterator[InputFile]:
        part, rest = parts[0], parts[1:]
        here = replace(self.location, path=folder)
        entries = [] if snapshot else _without_own_output(here, _entries(here, folder))
        if any(entry.base_name in LOGS for entry in entries):
            snapshot = self.snapshots.around(here)
        if part == "**" and rest:
            yield from self._matches(folder, rest, snapshot)
        for entry in snapshot.children(folder) if snapshot else entries:
            name = entry.base_name
            if name != part and (not fnmatchcase(name, part) or is_hidden(name)):
                continue
            if rest:
                if entry.type == fs.FileType.Directory:
                    yield from self._matches(entry.path, parts if part == "**" else rest, snapshot)
            elif snapshot:
                yield from self._in_table(snapshot, entry.path)
            else:
                yield from [self._file(entry)] if entry.is_file else self._walk(entry.path)


def _alternatives(pattern: str) -> list[str]:
    """Expands each {a,b} in a glob."""
    match = re.search(r"\{([^{}]*)\}", pattern)
    if match is None:
        return [pattern]
    spelled = [
        pattern[: match.start()] + part + pattern[match.end() :] for part in match[1].split(",")
    ]
    return [alternative for one in spelled for alternative in _alternatives(one)]
