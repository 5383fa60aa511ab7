"""From paths, folders and globs to the files that hold data."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.readers.base.blob import Blob, blaming
from sar_spark.readers.base.request import Request
from sar_spark.readers.base.table import NoTableError, Table
from sar_spark.readers.detection import open_part, open_table
from sar_spark.readers.formats.snapshots import LOGS, Snapshot, Snapshots, uncommitted
from sar_spark.readers.values import cells
from sar_spark.storage.guard import BACKUP
from sar_spark.storage.location import Location
from sar_spark.storage.resolve import locate
from sar_spark.storage.state_names import COMMIT

if TYPE_CHECKING:
    from sar_spark.readers.formats.delta import DeltaPart

PACKED = (".gz", ".gzip", ".bz2", ".zst")
_DATA = {".csv", ".tsv", ".tab", ".parquet", ".parq", ".pq", ".orc", ".jsonl", ".ndjson"}
_DATA |= {".xlsx", ".xlsm", ".mat"}
_MAYBE_DATA = {"", ".txt", ".dat", ".json"}
_MOST_LOOKED_INTO = 20  # more files of one doubtful kind than this are the data
_DOCUMENTS = re.compile(r"(readme|licen[cs]e|changelog|notice|copying)([-. ]\D*)?", re.I)
_HIDDEN = (".", "_", "~$")
_WILD = re.compile(r"[*?\[{]")
_RESULTS = ("model.json", "report.html", "report.json", "subjects.parquet")


@dataclass(frozen=True)
class InputFile:
    location: Location
    size: int
    modified_ns: int
    partitions: tuple[tuple[str, str], ...] = ()  # from Hive's folders; "" for a null
    number: int = 0
    delta: DeltaPart | None = None
    # Whether it may stand in for files that no longer count, though they are still there.
    supersedes: bool = False

    @property
    def stem(self) -> str:
        return stem_of(self.location.name)

    def open(self, request: Request, blob: Blob | None = None) -> Table:
        """`blob` is the content, where something else has fetched it."""
        place = self.location
        blob = blob or Blob(
            place.uri, self.size, lambda: place.filesystem.open_input_file(place.path)
        )
        table = open_part(blob, self.delta) if self.delta else open_table(blob, request)
        for name, value in self.partitions:
            table.add_constant(name, value)
        return table


@dataclass
class Listing:
    files: list[InputFile]
    notes: list[str] = field(default_factory=list)


class _NoDataError(InputError):
    """A path holds only what an earlier run left, or what its table does not count."""

    def __init__(self, message: str, outdated: str = "") -> None:
        super().__init__(message)
        self.outdated = outdated  # the path, if the user should hear that it is skipped


def _split_name(name: str) -> tuple[str, str]:
    """The stem and the extension, under any compression."""
    if name.lower().endswith(PACKED):
        name = posixpath.splitext(name)[0]
    stem, extension = posixpath.splitext(name)
    return stem, extension.lower()


def stem_of(name: str) -> str:
    return _split_name(name)[0]


def list_files(paths: Sequence[str | os.PathLike[str]], spark: Any = None) -> Listing:
    """Each file once, sorted by path and numbered.

    One that is named outright is always taken, unless a log says that it does not count.
    """
    if not paths:
        raise InputError("No input was given. Name a file, a folder or a glob.")
    files: dict[str, InputFile] = {}
    skipped: dict[str, None] = {}
    snapshots, unused = Snapshots(), []
    texts = [os.fspath(path) for path in paths]
    named = set(texts)
    for path in texts:
        if (backup := BACKUP.search(path)) and path[: backup.start()] in named:
            skipped[path] = None  # a shell's data/* names it beside the result that took its place
            continue
        try:
            with blaming(os.fspath(path)):
                found, passed_over = _list(locate(path, spark), snapshots)
        except _NoDataError as error:  # a shell's data/* names them too
            unused.append(error)
            continue
        files |= {file.location.uri: file for file in found}
        skipped |= dict.fromkeys(passed_over)
    if not files:
        raise InputError(str(unused[-1]))
    with blaming(os.fspath(paths[0])):
        files, left_out = _committed(files)
    left_out += [error.outdated for error in unused if error.outdated]
    if any(file.size for file in files.values()):
        skipped |= {uri: None for uri, file in files.items() if not file.size}
        files = {uri: file for uri, file in files.items() if file.size}
    causes = {
        "empty, hidden, a backup or no data that can be read": [
            u for u in skipped if u not in files
        ],
        "replaced or never committed": left_out,
    }
    notes = [f"Skipped, as {cause}: {_some(names)}." for cause, names in causes.items() if names]
    return Listing([replace(files[uri], number=n) for n, uri in enumerate(sorted(files))], notes)


def _committed(files: dict[str, InputFile]) -> tuple[dict[str, InputFile], list[str]]:
    """The files that Databricks' markers let count, and the names of the others."""
    ruled_out = list(uncommitted([file.location for file in files.values() if not file.delta]))
    names = {place.uri for place, _ in ruled_out}
    if len(names) == len(files):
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


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def _list(location: Location, snapshots: Snapshots) -> tuple[list[InputFile], list[str]]:
    info = location.filesystem.get_file_info(location.path)
    if info.is_file or info.type == fs.FileType.Directory:
        root = location.parent.path if info.is_file else location.path
        files = list(_Search(location, root, snapshots).files_at(info))
        if not files and _table_around(location, info, snapshots):
            raise _NoDataError(
                f"{location} holds no file that its table counts now. Name the table's folder, "
                "once rows have been committed to it.",
                "" if location.name in LOGS else location.uri,
            )
        if info.is_file:
            return files, []
        if not files and _own_output(_entries(location, root)):
            raise _NoDataError(
                f"{location} holds no data files, only the results or the state of an earlier "
                "run. Name the recordings instead."
            )
    elif wild := _WILD.search(location.path):
        root = posixpath.dirname(location.path[: wild.start()])
        files = list(_Search(location, root, snapshots).glob())
        if not files:
            raise InputError(f"No file matches {location}. Check the pattern.")
    else:
        raise InputError(f"{location} does not exist, or is no regular file. Check the path.")
    current = [file for file in files if not BACKUP.search(file.location.path, len(root))]
    data = _holding_data(current, _split_name(location.name)[1] if not info.size else "")
    kept = {file.location.path for file in data}
    skipped = sorted(file.location.uri for file in files if file.location.path not in kept)
    if not data:
        found = f" It has only {_some(skipped)}." if skipped else ""
        raise InputError(
            f"{location} holds no data files.{found} Name CSV, Parquet, ORC, JSON, xlsx or "
            "MATLAB files, or a folder that has some."
        )
    return data, skipped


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


def _is_hidden(name: str) -> bool:
    return (name.startswith(_HIDDEN) and "=" not in name) or name.endswith((".crc", "_$folder$"))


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
    for path in [path for path in ours if path.endswith(f"/{_RESULTS[3]}")]:
        from sar_spark.storage.recognition import holds_other_rows

        if holds_other_rows(replace(folder, path=path)):
            ours.remove(path)
    below = tuple(f"{path}/" for path in ours)
    return [e for e in entries if e.path not in ours and not e.path.startswith(below)]


def _entries(location: Location, folder: str) -> list[fs.FileInfo]:
    if location.filesystem.get_file_info(folder).type != fs.FileType.Directory:
        return []
    return list(location.filesystem.get_file_info(fs.FileSelector(folder)))


def _table_around(location: Location, entry: fs.FileInfo, snapshots: Snapshots) -> Snapshot | None:
    return snapshots.around(replace(location, path=entry.path), entry.is_file)


@dataclass(frozen=True)
class _Search:
    """For the files of one input. Within a table, its snapshot stands in for the file system."""

    location: Location
    root: str  # the last folder that the input names outright
    snapshots: Snapshots

    def files_at(self, entry: fs.FileInfo) -> Iterator[InputFile]:
        if snapshot := _table_around(self.location, entry, self.snapshots):
            return self._in_table(snapshot, entry.path)
        return iter([self._file(entry)]) if entry.is_file else self._walk(entry.path)

    def glob(self) -> Iterator[InputFile]:
        top = fs.FileInfo(self.root, fs.FileType.Directory)
        snapshot = _table_around(self.location, top, self.snapshots)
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
            if not any(map(_is_hidden, snapshot.root[len(folder) :].split("/"))):
                yield from self._in_table(snapshot, snapshot.root)
        within = tuple(f"{snapshot.root}/" for snapshot in tables)
        for entry in entries:
            parts = entry.path[len(folder) :].strip("/").split("/")
            # A file such as _1.csv is listed, so that the user hears that it is skipped.
            is_told = parts[-1].startswith("_") and _split_name(parts[-1])[1] in _DATA
            is_hidden = any(map(_is_hidden, parts[:-1] if is_told else parts))
            if entry.is_file and not is_hidden and not entry.path.startswith(within):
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
            if name != part and (not fnmatchcase(name, part) or _is_hidden(name)):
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


def _holding_data(files: Sequence[InputFile], asked: str) -> list[InputFile]:
    """`asked` is the extension that a glob names, which needs no looking into."""
    kinds: dict[str, list[InputFile]] = {}
    for file in files:
        name = file.location.name
        if file.delta:
            kinds.setdefault(".parquet", []).append(file)
        elif file.size and not _DOCUMENTS.fullmatch(file.stem) and not _is_hidden(name):
            kinds.setdefault(_split_name(name)[1], []).append(file)
    data = []
    for kind, group in kinds.items():
        if kind in _DATA or (kind and kind == asked):
            data += group
        elif kind in _MAYBE_DATA or kind[1:].isdigit():
            data += group if len(group) > _MOST_LOOKED_INTO else filter(_holds_table, group)
    return data


def _holds_table(file: InputFile) -> bool:
    try:
        with blaming(file.location.uri):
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
