"""Decides what happens to whatever lies where a result is to go.

What the run reads is never replaced or removed, by any name. Our own earlier results and empty
files are replaced. Anything else is kept beside, as a numbered `.bak`.
"""

from __future__ import annotations

import logging
import os
import posixpath
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.filesystem import files
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.names import COMMIT, is_state_name
from sar_spark.filesystem.permissions import Privacy

log = logging.getLogger("sar_spark")

BACKUP = re.compile(r"\.\d+\.bak(/|$)")  # in the path of a backup, or of a file within one
INPUT, MODEL, CONFIG = "among the inputs", "part of the model in use", "the --config file"

# Whether a file, or a folder of parts, holds the kind of result that is to replace it.
Recogniser = Callable[[Location], bool]

_FILE_SCHEME = re.compile(r"^file:(//)?")
_SAME_STORE = {"s3a": "s3", "s3n": "s3", "gcs": "gs", "abfss": "abfs", "wasbs": "wasb"}


@dataclass(frozen=True)
class Guard:
    """The places that one run must leave as they are, as URIs or absolute local paths."""

    reads: Mapping[str, str] = field(default_factory=dict)  # each with what it is to the run
    table: str | None = None  # an input of which every file counts, its log too
    state: str | None = None
    privacy: Privacy = field(default_factory=Privacy)  # of what it reads

    def check(self, target: Location) -> None:
        """Raises an InputError unless the target may be replaced."""
        if self.state and lies_in(self.state, target.uri):
            raise InputError(f"{target} would replace the --state folder. Write somewhere else.")
        if state := self._state_around(target):
            raise InputError(f"{target} is part of the state in {state}. Write somewhere else.")
        self.check_unread(target)

    def check_unread(self, target: Location) -> None:
        """Raises an InputError if the target is a device, or holds what the run reads."""
        kind = files.info(target).type
        if kind == fs.FileType.NotFound:
            return
        if kind == fs.FileType.Unknown or (target.is_local and target.parent.path == "/dev"):
            raise InputError(f"{target} is a device or a pipe. Give the name of a file.")
        if self.table and lies_in(target.uri, self.table):
            raise InputError(f"{target} is {INPUT}, as part of {self.table}. Write somewhere else.")
        for uri in _with_contents(target):
            if read := self._by_identity.get(_identity(uri)):
                which = "is" if read == target.uri else f"would replace {read}, which is"
                raise InputError(f"{target} {which} {self.reads[read]}. Write somewhere else.")

    def make_way(self, target: Location, is_ours: Recogniser) -> None:
        """Checks the target, and moves it to a backup unless it is an earlier result.

        Call this once the new result is whole, just before it takes the target's place.
        """
        self.check(target)
        keep_unless_ours(target, is_ours)

    @cached_property
    def _by_identity(self) -> dict[Hashable, str]:
        return {_identity(uri): uri for uri in self.reads}

    def _state_around(self, target: Location) -> Location | None:
        """Returns the state folder, of any run, among whose own files the target lies."""
        place = Location(target.filesystem, _address(target.uri)) if target.is_local else target
        while (folder := place.parent).path != place.path:
            if is_state_name(place.name) and (
                (self.state and _address(self.state) == _address(folder.uri))
                or any(COMMIT.fullmatch(entry.base_name) for entry in files.listing(folder))
            ):
                return folder
            place = folder
        return None


def keep_unless_ours(target: Location, is_ours: Recogniser) -> None:
    """Moves the target to a numbered backup, unless it is absent, empty or an earlier result."""
    if _is_link(target) or (files.exists(target) and not is_expendable(target, is_ours)):
        backup = _unused_backup(target)
        files.move(target, backup)
        log.warning("%s is no result of sar-spark, so it is kept as %s.", target, backup.name)


def is_expendable(place: Location, is_ours: Recogniser) -> bool:
    """Whether this is empty, or an earlier result. We make no links, so a link is neither."""
    found = files.info(place)
    if _is_link(place) or found.type not in (fs.FileType.File, fs.FileType.Directory):
        return False
    is_empty = not (found.size if found.is_file else files.listing(place))
    return is_empty or is_ours(place)


def lies_in(inner: str, outer: str) -> bool:
    """Whether one place is the other or lies below it. Neither need exist."""
    return f"{_address(inner)}/".startswith(f"{_address(outer).rstrip('/')}/")


def _address(uri: str) -> str:
    """Returns one spelling for a place: with links followed, or with its store's first scheme."""
    path = _FILE_SCHEME.sub("", uri)
    if os.path.isabs(path):
        return os.path.realpath(path).replace(os.sep, "/")
    scheme, _, rest = uri.partition("://")
    host, _, path = rest.partition("/")
    host = host.lower().removesuffix(":8020")  # HDFS's default port
    return f"{_SAME_STORE.get(scheme, scheme)}://{posixpath.normpath(f'{host}/{path}')}"


def _identity(uri: str) -> Hashable:
    """Returns a key that every name of a file shares, hard links and other letter case included."""
    path = _FILE_SCHEME.sub("", uri)
    try:
        status = os.stat(path) if os.path.isabs(path) else None
    except OSError:
        status = None
    return (status.st_dev, status.st_ino) if status and status.st_ino else _address(uri)


def _with_contents(place: Location) -> Iterator[str]:
    yield place.uri
    if files.is_folder(place):
        for entry in files.listing(place):
            child = place / entry.base_name
            is_walked = entry.type == fs.FileType.Directory and not _is_link(child)
            yield from _with_contents(child) if is_walked else [child.uri]


def _is_link(place: Location) -> bool:
    return place.is_local and os.path.islink(place.path)


def _unused_backup(target: Location) -> Location:
    names = (target.parent / f"{target.name}.{number}.bak" for number in count(1))
    return next(backup for backup in names if _claim(backup, target))


def _claim(backup: Location, target: Location) -> bool:
    """Whether the backup's name is free.

    On a disk it is reserved, so two runs cannot both get it.
    """
    if not backup.is_local or os.name != "posix":
        return not files.exists(backup)
    with files.explained("keep a copy of", target):
        try:
            if files.is_folder(target) and not _is_link(target):
                os.mkdir(backup.path)
            else:
                open(backup.path, "x").close()
        except FileExistsError:
            return False
    return True
