"""From paths, folders and globs to the files that hold data."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import unquote

from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.readers import cells
from sar_spark.readers.blob import Blob, blaming
from sar_spark.readers.formats import open_table
from sar_spark.readers.request import Request
from sar_spark.readers.table import NoTableError, Table
from sar_spark.storage.location import Location
from sar_spark.storage.resolve import locate

PACKED = (".gz", ".gzip", ".bz2", ".zst")
_DATA = {".csv", ".tsv", ".tab", ".parquet", ".parq", ".pq", ".orc", ".jsonl", ".ndjson"}
_DATA |= {".xlsx", ".xlsm", ".mat"}
_MAYBE_DATA = {"", ".txt", ".dat", ".json"}
_MOST_LOOKED_INTO = 20  # more files of one doubtful kind than this are the data
_DOCUMENTS = re.compile(r"(readme|licen[cs]e|changelog|notice|copying)([-. ]\D*)?", re.I)
_HIDDEN = (".", "_", "~$")
_WILD = re.compile(r"[*?\[{]")
_RESULTS = ("model.json", "report.html", "report.json", "subjects.parquet")
_COMMIT = re.compile(r"commit-\d{6,}\.json")  # marks a state folder
_TABLE_LOGS = {"_delta_log": "delta", ".hoodie": "hudi", "_spark_metadata": "parquet"}


@dataclass(frozen=True)
class InputFile:
    location: Location
    size: int
    modified_ns: int
    partitions: tuple[tuple[str, str], ...] = ()  # from Hive's folders; "" for a null
    number: int = 0

    @property
    def stem(self) -> str:
        return stem_of(self.location.name)

    def open(self, request: Request, blob: Blob | None = None) -> Table:
        """`blob` is the content, where something else has fetched it."""
        place = self.location
        blob = blob or Blob(
            place.uri, self.size, lambda: place.filesystem.open_input_file(place.path)
        )
        table = open_table(blob, request)
        for name, value in self.partitions:
            table.add_constant(name, value)
        return table


@dataclass
class Listing:
    files: list[InputFile]
    notes: list[str] = field(default_factory=list)


class _OwnOutputError(InputError):
    """A folder has nothing but the results or the state of an earlier run."""


def _split_name(name: str) -> tuple[str, str]:
    """The stem and the extension, under any compression."""
    if name.lower().endswith(PACKED):
        name = posixpath.splitext(name)[0]
    stem, extension = posixpath.splitext(name)
    return stem, extension.lower()


def stem_of(name: str) -> str:
    return _split_name(name)[0]


def list_files(paths: Sequence[str | os.PathLike[str]], spark: Any = None) -> Listing:
    """Each file once, sorted by path and numbered. One that is named outright is always taken."""
    if not paths:
        raise InputError("No input was given. Name a file, a folder or a glob.")
    files: dict[str, InputFile] = {}
    skipped: dict[str, None] = {}
    ours = None
    for path in paths:
        try:
            with blaming(os.fspath(path)):
                found, passed_over = _list(locate(path, spark))
        except _OwnOutputError as error:  # a shell's data/* names them too
            ours = error
            continue
        files |= {file.location.uri: file for file in found}
        skipped |= dict.fromkeys(passed_over)
    if ours and not files:
        raise InputError(str(ours))
    if any(file.size for file in files.values()):
        skipped |= {uri: None for uri, file in files.items() if not file.size}
        files = {uri: file for uri, file in files.items() if file.size}
    names = [uri for uri in skipped if uri not in files]
    notes = [f"Skipped, as empty, hidden or no data that can be read: {_some(names)}."] * bool(
        names
    )
    return Listing([replace(files[uri], number=n) for n, uri in enumerate(sorted(files))], notes)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def _list(location: Location) -> tuple[list[InputFile], list[str]]:
    info = location.filesystem.get_file_info(location.path)
    if info.is_file:
        return [_input_file(location, info, posixpath.dirname(info.path))], []
    if info.type == fs.FileType.Directory:
        root, entries = location.path, list(_walk(location, location.path))
        if not entries and _own_output(_entries(location, root)):
            raise _OwnOutputError(
                f"{location} holds no data files, only the results or the state of an earlier "
                "run. Name the recordings instead."
            )
    elif wild := _WILD.search(location.path):
        root = posixpath.dirname(location.path[: wild.start()])
        entries = list(_glob(location, root))
        if not entries:
            raise InputError(f"No file matches {location}. Check the pattern.")
    else:
        raise InputError(f"{location} does not exist, or is no regular file. Check the path.")
    files = [_input_file(location, entry, root) for entry in entries]
    data = _holding_data(files, _split_name(location.name)[1] if not info.size else "")
    kept = {file.location.path for file in data}
    skipped = sorted(file.location.uri for file in files if file.location.path not in kept)
    if not data:
        found = f" It has only {_some(skipped)}." if skipped else ""
        raise InputError(
            f"{location} holds no data files.{found} Name CSV, Parquet, ORC, JSON, xlsx or "
            "MATLAB files, or a folder that has some."
        )
    return data, skipped


def _input_file(location: Location, info: fs.FileInfo, root: str) -> InputFile:
    place = Location(location.filesystem, info.path, location.prefix, location.portable)
    return InputFile(place, info.size, info.mtime_ns or 0, _partitions(info.path, root))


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
        if _COMMIT.fullmatch(name):
            found.add(folder)
        elif name == _RESULTS[0] and f"{folder}/{_RESULTS[1]}" in files:
            found |= {f"{folder}/{result}" for result in _RESULTS}
    return found


def _without_own_output(entries: Sequence[fs.FileInfo]) -> list[fs.FileInfo]:
    ours = _own_output(entries)
    below = tuple(f"{path}/" for path in ours)
    return [e for e in entries if e.path not in ours and not e.path.startswith(below)]


def _walk(location: Location, folder: str) -> Iterator[fs.FileInfo]:
    entries = location.filesystem.get_file_info(fs.FileSelector(folder, recursive=True))
    for entry in _without_own_output(entries):
        parts = entry.path[len(folder) :].strip("/").split("/")
        if _table_format(parts):
            raise InputError(
                f"{location.prefix}{entry.path} belongs to a table whose files cannot be read one "
                "by one. Name that table's folder as the only input, with --engine spark and "
                "without --state."
            )
        # A file such as _1.csv is listed, so that the user hears that it is skipped.
        is_told = parts[-1].startswith("_") and _split_name(parts[-1])[1] in _DATA
        if entry.is_file and not any(map(_is_hidden, parts[:-1] if is_told else parts)):
            yield entry


def _table_format(parts: Sequence[str]) -> str | None:
    if parts[-2:-1] == ["metadata"] and parts[-1].endswith(".metadata.json"):
        return "iceberg"
    return _TABLE_LOGS.get(parts[-1])


def table_format(location: Location) -> str | None:
    """The Spark format of a folder whose log says which of its files count."""
    if location.filesystem.get_file_info(location.path).type != fs.FileType.Directory:
        return None
    logs = location.filesystem.get_file_info([(location / log).path for log in _TABLE_LOGS])
    found = [[log.base_name] for log in logs if log.type == fs.FileType.Directory]
    found += [
        ["metadata", entry.base_name] for entry in _entries(location, (location / "metadata").path)
    ]
    return next(filter(None, map(_table_format, found)), None)


def _entries(location: Location, folder: str) -> list[fs.FileInfo]:
    if location.filesystem.get_file_info(folder).type != fs.FileType.Directory:
        return []
    return list(location.filesystem.get_file_info(fs.FileSelector(folder)))


def _glob(location: Location, root: str) -> Iterator[fs.FileInfo]:
    for pattern in _alternatives(location.path[len(root) :].strip("/")):
        for entry in _matches(location, root, pattern.split("/")):
            yield from [entry] if entry.is_file else _walk(location, entry.path)


def _alternatives(pattern: str) -> list[str]:
    """{a,b} spelled out."""
    match = re.search(r"\{([^{}]*)\}", pattern)
    if match is None:
        return [pattern]
    spelled = [
        pattern[: match.start()] + part + pattern[match.end() :] for part in match[1].split(",")
    ]
    return [alternative for one in spelled for alternative in _alternatives(one)]


def _matches(location: Location, folder: str, parts: Sequence[str]) -> Iterator[fs.FileInfo]:
    part, rest = parts[0], parts[1:]
    entries = _without_own_output(_entries(location, folder))
    if any(entry.base_name in _TABLE_LOGS for entry in entries):
        yield from _walk(location, folder)  # which refuses
    if part == "**" and rest:
        yield from _matches(location, folder, rest)
    for entry in entries:
        name = entry.base_name
        if name == part or (fnmatchcase(name, part) and not _is_hidden(name)):
            if not rest:
                yield entry
            elif entry.type == fs.FileType.Directory:
                yield from _matches(location, entry.path, parts if part == "**" else rest)


def _holding_data(files: Sequence[InputFile], asked: str) -> list[InputFile]:
    """`asked` is the extension that a glob names, which needs no looking into."""
    kinds: dict[str, list[InputFile]] = {}
    for file in files:
        name = file.location.name
        if file.size and not _DOCUMENTS.fullmatch(file.stem) and not _is_hidden(name):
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
