"""Folders in which a log says which files count: tables, streaming sinks and Databricks' writes."""

from __future__ import annotations

import json
import os
import posixpath
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.filesystem.faults import is_barred
from sar_spark.filesystem.location import Location

if TYPE_CHECKING:
    from sar_spark.io.formats.delta import DeltaPart

# Delta first: it may keep another format's log as well, which lags behind.
LOGS = {"_delta_log": "delta", ".hoodie": "hudi", "_spark_metadata": "sink", "metadata": "iceberg"}
_ICEBERG = re.compile(r"(v?\d+|[\da-f-]{5,})(\.gz)?\.metadata\.json(\.gz)?")
_SINK_BATCH = re.compile(r"(\d+)(\.compact)?")
_MARKER = re.compile(r"_(started|committed)_(\w+)")
_WRITE = re.compile(r"-tid-(\d+)-")
_PATH = attrgetter("path")


class ConnectorError(InputError):
    """Only Spark's connector can read a table, and only all of it."""

    def __init__(self, root: str, form: str, cause: str = "") -> None:
        super().__init__(root, form, cause)
        self.root, self.form, self.cause = root, form, cause

    @property
    def situation(self) -> str:
        cause = f": {self.cause}" if self.cause else "."
        return f"The {self.form.title()} table {self.root} cannot be read without Spark{cause}"

    def __str__(self) -> str:
        return (
            f"{self.situation} For Spark's {self.form} connector to read it, name that folder as "
            "the only input, with --engine spark and without --state."
        )


@dataclass
class Snapshot:
    """The files that a table's log counts now."""

    root: str
    files: list[fs.FileInfo]  # sorted by path
    parts: Mapping[str, DeltaPart] = field(default_factory=dict)

    def at(self, path: str) -> list[fs.FileInfo]:
        """Returns the file at this path, or those within this folder."""
        folder = path.rstrip("/")  # "0" is the letter after "/"
        return self._between(path, f"{path}\0") or self._between(f"{folder}/", f"{folder}0")

    def _between(self, first: str, end: str) -> list[fs.FileInfo]:
        start, stop = (bisect_left(self.files, path, key=_PATH) for path in (first, end))
        return self.files[start:stop]

    def children(self, folder: str) -> list[fs.FileInfo]:
        found = {}
        for file in self.at(folder):
            name, deeper, _ = file.path[len(folder) :].lstrip("/").partition("/")
            path = posixpath.join(folder, name)
            found[name] = fs.FileInfo(path, fs.FileType.Directory) if deeper else file
        return list(found.values())


class Snapshots:
    """Finds the table around a path. Each folder is asked, and each log is read, only once."""

    def __init__(self) -> None:
        self._forms: dict[str, str | None] = {}
        self._read: dict[str, Snapshot] = {}

    def around(self, place: Location, is_file: bool = False) -> Snapshot | None:
        """Returns the snapshot of the nearest folder, from here up, that has a log."""
        if root := self._root(place.parent if is_file else place):
            return self._of(root)
        if place.is_local and (target := os.path.realpath(place.path)) != place.path:
            real = replace(place, path=target)
            if root := self._root(real.parent if is_file else real):
                raise InputError(f"{place} is a link into the table {root}. Name {real} instead.")
        return None

    def among(self, place: Location, entries: Iterable[fs.FileInfo]) -> list[Snapshot]:
        """Finds the tables among these entries by their paths, as a store may list no folders."""
        logs: dict[str, set[str]] = {}
        for entry in entries:
            folder, _, name = entry.path.rpartition("/")
            for log in (folder, entry.path):
                root, _, log_name = log.rpartition("/")
                if _shows_log(log_name, name):
                    logs.setdefault(root, set()).add(log_name)
        roots = [replace(place, path=path) for path in sorted(logs)]
        for table in roots:
            self._forms[table.uri] = next(LOGS[log] for log in LOGS if log in logs[table.path])
        return [self._of(table) for table in roots]

    def _root(self, folder: Location) -> Location | None:
        while True:
            if folder.uri not in self._forms:
                self._forms[folder.uri] = table_format(folder)
            if self._forms[folder.uri]:
                return folder
            if folder.parent.path == folder.path:
                return None
            folder = folder.parent

    def _of(self, root: Location) -> Snapshot:
        if root.uri not in self._read:
            self._read[root.uri] = _snapshot(root, self._forms[root.uri] or "")
        return self._read[root.uri]


def _shows_log(folder: str, file: str) -> bool:
    return folder in LOGS and (folder != "metadata" or bool(_ICEBERG.fullmatch(file)))


def table_format(folder: Location) -> str | None:
    """Returns which kind of log the folder has, if any."""
    for log, form in LOGS.items():
        try:
            entries = _listed(folder / log)
        except OSError as error:
            # The rights may begin further down, and a mount's top folders take only some names.
            if folder.is_local or is_barred(str(error).replace(folder.path, "")):
                continue
            raise
        if any(_shows_log(log, entry.base_name) for entry in entries):
            return form
    return None


def _listed(folder: Location, recursive: bool = False) -> list[fs.FileInfo]:
    selector = fs.FileSelector(folder.path, allow_not_found=True, recursive=recursive)
    return list(folder.filesystem.get_file_info(selector))


def _snapshot(root: Location, form: str) -> Snapshot:
    if form == "sink":
        return Snapshot(root.path, sorted(_sink_files(root), key=_PATH))
    if form != "delta":
        raise ConnectorError(root.uri, form)
    from sar_spark.io.formats import delta

    try:
        found = delta.snapshot(root)
    except delta.UnreadableError as error:
        raise ConnectorError(root.uri, form, str(error)) from error
    files = sorted((file for file, _ in found), key=_PATH)
    return Snapshot(root.path, files, {file.path: part for file, part in found})


def _sink_files(root: Location) -> list[fs.FileInfo]:
    """Finds a sink's files by their unique names, since the log's paths break on a move."""
    log = root / "_spark_metadata"
    matches = filter(None, (_SINK_BATCH.fullmatch(entry.base_name) for entry in _listed(log)))
    batches = {int(match[1]): match[0] for match in sorted(matches, key=lambda match: match[0])}
    start = max((number for number, name in batches.items() if "." in name), default=0)
    names: set[str] = set()
    for number in range(start, max(batches, default=-1) + 1):
        for entry in _records(log / batches.get(number, str(number)), "path", heading=b"v1"):
            names.add(unquote(str(entry["path"]).rpartition("/")[2]))
    files = [entry for entry in _listed(root, True) if entry.is_file and entry.base_name in names]
    if lost := names - {file.base_name for file in files}:
        raise InputError(
            f"The log of the streaming sink {root} names {min(lost)}, which is gone. Put it back, "
            "or copy the files that are left to a folder with no _spark_metadata."
        )
    return files


def _records(file: Location, key: str, heading: bytes = b"") -> list[dict[str, Any]]:
    """Reads a file with a JSON object on each line, all of which must have this key."""
    with file.filesystem.open_input_file(file.path) as stream:
        content = stream.read()
    try:
        records = [json.loads(line) for line in content[len(heading) :].splitlines() if line]
    except (ValueError, RecursionError):
        records = [None]
    if (
        content
        and content.startswith(heading)
        and all(isinstance(record, dict) and key in record for record in records)
    ):
        return records
    raise InputError(
        f"{file} says which files count, but is damaged or of an unknown version. Wait until the "
        "write has ended, or copy it again."
    )


def uncommitted(files: Sequence[Location]) -> Iterator[tuple[Location, bool]]:
    """Yields the files that Databricks' markers rule out, each with whether it once counted."""
    folders = {file.parent.uri: file.parent for file in files if _WRITE.search(file.name)}
    markers = {uri: _markers(folder) for uri, folder in folders.items()}
    for file in files if markers else ():
        if file.parent.uri in markers:
            added, removed = markers[file.parent.uri]
            write = _WRITE.search(file.name)
            if file.name in removed:
                yield file, True
            elif write and write[1] in added and file.name not in added[write[1]]:
                yield file, False


def _markers(folder: Location) -> tuple[dict[str, set[str]], set[str]]:
    """Returns the names that each write has committed, and those that a later one has removed."""
    added: dict[str, set[str]] = {}
    removed: set[str] = set()
    for marker in filter(None, (_MARKER.fullmatch(entry.base_name) for entry in _listed(folder))):
        names = added.setdefault(marker[2], set())
        for record in _records(folder / marker[0], "added") if marker[1] == "committed" else ():
            names.update(record["added"])
            removed.update(record.get("removed", ()))
    return added, removed
