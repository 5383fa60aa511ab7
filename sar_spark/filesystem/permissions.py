"""Makes a result readable only by those who may read every input, and the file that it replaces.

Local disks and HDFS have such permissions. On an object store the bucket's policy decides.
"""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

from pyarrow import fs

from sar_spark.filesystem.hadoop import HadoopHandler
from sar_spark.filesystem.location import Location

_ACL = "system.posix_acl_access"
WITH_PERMISSIONS = ("file:", "hdfs:", "viewfs:", "webhdfs:", "swebhdfs:")


@dataclass(frozen=True)
class Audience:
    """Who may read, beside the owner: everyone, one group, or no one. `&` gives those in both."""

    everyone: bool = False
    group: int | str | None = None

    def __and__(self, other: Audience) -> Audience:
        if self.everyone or other.everyone:
            return other if self.everyone else self
        return self if self == other else OWNER


EVERYONE, OWNER = Audience(everyone=True), Audience()


class Permissions(NamedTuple):
    """The POSIX permissions of a file or folder."""

    mode: int
    group: int | str
    is_folder: bool
    acl: bytes | None = None  # with one, the group's bits only bound the users that it names

    @property
    def audience(self) -> Audience:
        bit = 0o1 if self.is_folder else 0o4
        if self.mode & bit and self.mode & bit << 3:
            return EVERYONE
        return Audience(group=self.group) if self.mode & bit << 3 and not self.acl else OWNER


def permissions_of(place: Location) -> Permissions | None:
    """Returns a place's permissions, or None if it has none, is absent or is out of reach."""
    with suppress(OSError):
        if handler := _hadoop_handler(place):
            return Permissions(*handler.permissions(place.path))
        if place.is_local and os.name == "posix":
            status, acl = os.stat(place.path), None
            with suppress(OSError, AttributeError):  # it has none, or this is not Linux
                acl = os.getxattr(place.path, _ACL)
            is_folder = stat.S_ISDIR(status.st_mode)
            return Permissions(stat.S_IMODE(status.st_mode), status.st_gid, is_folder, acl)
    return None


def audience_of(place: Location) -> Audience:
    return found.audience if (found := permissions_of(place)) else EVERYONE


@dataclass(frozen=True)
class Privacy:
    """Who may read some inputs, by the permissions of the files and of the folders above them."""

    files: Audience = EVERYONE
    folders: Mapping[str, Audience] = field(default_factory=dict)  # the closed ones, by URI

    @classmethod
    def of(cls, inputs: Iterable[Location]) -> Privacy:
        files, folders = EVERYONE, dict[str, Audience]()
        for place in map(partial(_resolved, folder_of=cache(os.path.realpath)), inputs):
            if (found := permissions_of(place)) is None:
                continue
            if not found.is_folder:
                files, place = files & found.audience, place.parent
            while place.uri not in folders:
                folders[place.uri], place = audience_of(place), place.parent
        return cls(files, {uri: who for uri, who in folders.items() if not who.everyone})

    def __and__(self, other: Privacy) -> Privacy:
        return Privacy(self.files & other.files, {**self.folders, **other.folders})

    def at(self, target: Location) -> Audience:
        """Returns who may read a result at `target`.

        A closed folder that also holds the target guards it already, and so does not count.
        """
        audience, uri = self.files, _resolved(target).uri
        for folder, who in self.folders.items():
            if not f"{uri}/".startswith(f"{folder.rstrip('/')}/"):
                audience &= who
        return audience


class Access(NamedTuple):
    """The permissions that a new result gets.

    They are those of the file that it replaces, or else the usual ones, narrowed to an audience.
    """

    audience: Audience = EVERYONE
    replaced: Permissions | None = None

    @property
    def readers(self) -> Audience:
        return self.audience & (self.replaced.audience if self.replaced else EVERYONE)

    def apply(self, place: Location) -> None:
        """Sets the permissions of a file, or of a folder and all that it holds."""
        if self != Access() and (found := self.apply_alone(place)) and found.is_folder:
            for entry in place.filesystem.get_file_info(fs.FileSelector(place.path, False, True)):
                self.apply_alone(replace(place, path=entry.path))

    def apply_alone(self, place: Location) -> Permissions | None:
        """Sets the permissions of this one file or folder, and returns those that it had."""
        if self == Access() or (now := permissions_of(place)) is None:
            return None
        mode, group, _, acl = self._inherited(now)
        if not self.audience.everyone:
            if self.audience.group is not None and not self.replaced:
                group = self.audience.group
            mode &= ~0o007 if group == self.audience.group and not acl else ~0o077
        if group != now.group and mode >> 3 & 0o7 != mode & 0o7 and not _set_group(place, group):
            mode &= ~0o070 | mode << 3  # another group gets no more than everyone does
        if acl and acl != now.acl:
            os.setxattr(place.path, _ACL, acl)
        if mode != now.mode or acl != now.acl:
            _set_mode(place, mode)
        return now

    def _inherited(self, now: Permissions) -> Permissions:
        old = self.replaced
        if old is None or old.is_folder == now.is_folder:
            return old or now
        mode = old.mode & ~0o070 if old.acl else old.mode
        if now.is_folder:  # whoever may read the files may enter it
            mode |= 0o700 | (mode & 0o044) >> 2 | now.mode & stat.S_ISGID
        return Permissions(mode if now.is_folder else mode & 0o666, old.group, now.is_folder)


def _resolved(place: Location, folder_of: Callable[[str], str] = os.path.realpath) -> Location:
    """Follows the links in a local path.

    `folder_of` may be cached, as many files share a folder.
    """
    if not place.is_local:
        return place
    folder, name = os.path.split(place.path)
    if name in ("", ".", "..") or os.path.islink(place.path):
        return Location(place.filesystem, os.path.realpath(place.path))
    return Location(place.filesystem, os.path.join(folder_of(folder), name))


def _hadoop_handler(place: Location) -> HadoopHandler | None:
    is_through_jvm = not place.portable and place.prefix.startswith(WITH_PERMISSIONS)
    return place.filesystem.handler if is_through_jvm else None


def _set_mode(place: Location, mode: int) -> None:
    if handler := _hadoop_handler(place):
        handler.set_mode(place.path, mode)
    else:
        os.chmod(place.path, mode)


def _set_group(place: Location, group: int | str) -> bool:
    """Sets the group, or returns False if the user is not in it or it is another file system's."""
    with suppress(OSError):
        if (handler := _hadoop_handler(place)) and isinstance(group, str):
            handler.set_group(place.path, group)
            return True
        if place.is_local and isinstance(group, int):
            os.chown(place.path, -1, group)
            return True
    return False
