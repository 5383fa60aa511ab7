"""Reads, writes and replaces files, so that a reader never meets half of one."""

from __future__ import annotations

import errno
import os
import re
import time
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa
from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.filesystem.faults import AccessError, advice_on
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.permissions import EVERYONE, Access, Audience, permissions_of

TEMPORARY = re.compile(r"\.sar-spark-(?P<made>\d+)-[0-9a-f]{32}")
ABANDONED_AFTER = 7 * 24 * 3600  # seconds; no run takes as long
REQUESTS_AT_ONCE = 8


@contextmanager
def explained(action: str, place: Location) -> Iterator[None]:
    """Turns the file system's errors within the block into an InputError that names the place."""
    try:
        yield
    except (OSError, pa.ArrowInvalid) as error:
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number else str(error).rstrip(".")
        advice = advice_on(str(error)) or "Check the path and its permissions."
        kind = InputError if isinstance(error, FileNotFoundError) else AccessError
        raise kind(f"Cannot {action} {place}: {cause}. {advice}") from error


def info(place: Location) -> fs.FileInfo:
    with explained("reach", place):
        return place.filesystem.get_file_info(place.path)


def _kind(place: Location) -> fs.FileType:
    return info(place).type


def exists(place: Location) -> bool:
    return _kind(place) != fs.FileType.NotFound


def is_folder(place: Location) -> bool:
    return _kind(place) == fs.FileType.Directory


def listing(folder: Location) -> list[fs.FileInfo]:
    """Returns the folder's entries sorted by name, or none if it is absent."""
    with explained("list", folder):
        entries = folder.filesystem.get_file_info(fs.FileSelector(folder.path, True))
    return sorted(entries, key=lambda entry: entry.base_name)


def children(folder: Location) -> list[Location]:
    """Returns the places in the folder, hidden ones too, sorted by name; none if it is absent."""
    return [folder / entry.base_name for entry in listing(folder)]


def for_each(request: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Maps `request` over the items on several threads, since a store is slow to answer."""
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        return list(pool.map(request, items))


def read_bytes(file: Location) -> bytes:
    with explained("read", file), file.filesystem.open_input_file(file.path) as stream:
        return stream.read()


def remove(place: Location) -> None:
    """Deletes a file or a whole tree, if it is there. A link goes without its target."""
    with explained("remove", place), suppress(FileNotFoundError):
        if place.is_local and os.path.islink(place.path):
            os.unlink(place.path)
        elif (kind := _kind(place)) == fs.FileType.Directory:
            place.filesystem.delete_dir(place.path)
        elif kind != fs.FileType.NotFound:
            place.filesystem.delete_file(place.path)


def move(source: Location, target: Location) -> None:
    with explained("move", source):
        _move(source, target)


def make_folder(folder: Location) -> None:
    """Makes the folder and its parents, where the file system has folders."""
    if not folder.is_object_store and not is_folder(folder):
        with explained("make the folder", folder):
            folder.filesystem.create_dir(folder.path)


def overwrite(file: Location, data: bytes) -> None:
    """Writes a file in place. Only on an object store is that atomic."""
    with file.filesystem.open_output_stream(file.path, compression=None) as stream:
        stream.write(data)


def write_bytes(file: Location, data: bytes, access: Access | None = None) -> None:
    """Writes a file atomically, making its parents: however that ends, it is the old or the new."""
    if is_folder(file):
        raise InputError(f"Cannot write {file}: it is a folder. Give the name of a file.")
    make_folder(file.parent)
    with explained("write", file):
        if file.is_object_store:
            overwrite(file, data)
            return
        with _temporary(file.parent) as draft:
            if access:
                make_folder(draft)
                Access(access.readers).apply(draft)
                draft = draft / file.name
            overwrite(draft, data)
            _flush_tree(draft)
            if access:
                access.apply(draft)
            _move(draft, file)
        _flush(file.parent)


def restrict(place: Location, access: Access) -> None:
    """Gives a file, or a folder and all that it holds, these permissions."""
    with explained("set the permissions of", place):
        access.apply(place)


def check_writable(folder: Location) -> None:
    """Raises the InputError now that writing into the folder would raise after a long run."""
    missing = _missing_folders(folder)
    nearest = missing[-1].parent if missing else folder
    if _kind(nearest) == fs.FileType.File:
        raise InputError(f"Cannot write into {folder}: {nearest} is a file. Choose another path.")
    # An object store grants rights by prefix; elsewhere the nearest folder decides.
    with (
        explained("write into", folder),
        _temporary(folder if folder.is_object_store else nearest) as probe,
    ):
        overwrite(probe, b"")
    _remove_if_empty(missing)


class Staging:
    """A hidden folder that keeps new results out of sight until all of them are whole."""

    def __init__(self, folder: Location, hidden: Location) -> None:
        self._folder, self._hidden = folder, hidden
        self._new, self._old = hidden / "new", hidden / "old"
        self.scratch = hidden / "scratch"  # for files that are never put in place
        self._names: dict[str, Access] = {}

    def stage(self, name: str, audience: Audience = EVERYONE) -> Location:
        """Returns where to write the file or folder that will become `folder / name`.

        It will have the permissions of the one that it replaces, as far as the audience allows.
        """
        if name in ("", ".", "..") or "/" in name:
            raise InputError(f"'{name}' is not the name of a file in {self._folder}.")
        make_folder(self._new)
        access = self._names[name] = Access(audience, permissions_of(self._folder / name))
        with explained("write into", self._folder):  # so that no one can open it meanwhile
            Access(access.readers).apply_alone(self._hidden)
        return self._new / name

    def _commit(self, owned: Collection[str]) -> None:
        for name, access in self._names.items():
            if not exists(self._new / name):
                raise FileNotFoundError(f"{name} was not written")
            _flush_tree(self._new / name)
            access.apply(self._new / name)
        for name in self._names:
            self._put_in_place(name)
        for name in set(owned).difference(self._names):
            remove(self._folder / name)
        _flush(self._folder)

    def _put_in_place(self, name: str) -> None:
        new, target, old = self._new / name, self._folder / name, self._old / name
        if not exists(target) or not (is_folder(new) or is_folder(target)):
            _move(new, target)
            return
        # No file system renames over a folder, so the old one steps aside first.
        make_folder(self._old)
        _move(target, old)
        try:
            _move(new, target)
        except BaseException:
            remove(target)
            _move(old, target)
            raise


@contextmanager
def replacing(folder: Location, owned: Collection[str] = ()) -> Iterator[Staging]:
    """Replaces entries of the folder, in the order staged, once the block has written them all.

    Names in `owned` that were not staged are outdated, and go. If the block fails, nothing changes.
    """
    missing = _missing_folders(folder)
    try:
        with _temporary(folder) as hidden:
            staging = Staging(folder, hidden)
            yield staging
            with explained("write into", folder):
                staging._commit(owned)
    except BaseException:
        _remove_if_empty(missing)
        raise
    _remove_abandoned(folder)


@contextmanager
def _temporary(folder: Location) -> Iterator[Location]:
    """Provides an unused name that Spark and the readers skip, and clears it afterwards."""
    place = folder / f".sar-spark-{int(time.time())}-{uuid.uuid4().hex}"
    try:
        yield place
    finally:
        with suppress(InputError):  # a failure here must not hide the one that matters
            remove(place)


def _remove_abandoned(folder: Location) -> None:
    """Clears the temporary files of runs that were killed long ago."""
    with suppress(InputError):
        for child in children(folder):
            match = TEMPORARY.fullmatch(child.name)
            if match and time.time() - int(match["made"]) > ABANDONED_AFTER:
                remove(child)


def _missing_folders(folder: Location) -> list[Location]:
    """Returns the folder and its parents, as far up as they do not exist."""
    missing = []
    while folder.parent.path != folder.path and not exists(folder):
        missing.append(folder)
        folder = folder.parent
    return missing


def _remove_if_empty(folders: list[Location]) -> None:
    with suppress(InputError):
        for folder in folders:
            if is_folder(folder) and not listing(folder):
                remove(folder)


def _move(source: Location, target: Location) -> None:
    """Renames a file or a folder or, where the store cannot, copies it and then removes it."""
    if not (source.is_object_store and is_folder(source)):
        # Azure has no move, unless the account has a hierarchical namespace.
        with suppress(NotImplementedError):
            source.filesystem.move(source.path, target.path)
            return
    if is_folder(source):
        make_folder(target)
        for_each(lambda child: _move(child, target / child.name), children(source))
    else:
        source.filesystem.copy_file(source.path, target.path)
    remove(source)


def _flush_tree(place: Location) -> None:
    if place.is_local and is_folder(place):
        for child in children(place):
            _flush_tree(child)
    _flush(place)


def _flush(place: Location) -> None:
    """Syncs a local file, or a folder's list of names, so that it survives a power cut."""
    if not place.is_local or os.name != "posix":
        return
    descriptor = os.open(place.path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some mounts have no fsync
            raise
    finally:
        os.close(descriptor)
