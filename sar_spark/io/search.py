"""The files under a folder or a glob, without what is hidden and what earlier runs have left."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from urllib.parse import unquote

from pyarrow import fs

from sar_spark.filesystem.location import Location
from sar_spark.filesystem.state_names import COMMIT
from sar_spark.io.formats.snapshots import LOGS, Snapshot, Snapshots
from sar_spark.io.input_file import InputFile
from sar_spark.io.names import DATA_EXTENSIONS, is_hidden, split_name

_TABLES = "subjects.parquet", "subjects.csv"
_RESULTS = "model.json", "report.html", "report-individuals.html", "report.json", *_TABLES


def _partitions(path: str, root: str) -> tuple[tuple[str, str], ...]:
    """The key=value folders within the root, and those that the root itself ends in."""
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
    """The paths of the state folders and of the result files that these entries show."""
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
    """For the files of one input. Within a table, its snapshot stands in for the file system."""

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
    """{a,b} spelled out."""
    match = re.search(r"\{([^{}]*)\}", pattern)
    if match is None:
        return [pattern]
    spelled = [
        pattern[: match.start()] + part + pattern[match.end() :] for part in match[1].split(",")
    ]
    return [alternative for one in spelled for alternative in _alternatives(one)]
