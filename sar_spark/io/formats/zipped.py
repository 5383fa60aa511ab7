"""The members of a zip archive. They are unpacked into memory, never onto a disk."""

from __future__ import annotations

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import limits
from sar_spark.io.blob import Blob

_DAMAGE = zipfile.BadZipFile, zlib.error, struct.error, EOFError, ValueError, OverflowError
_ENCRYPTED = 0x1


class Member(NamedTuple):
    """One file within an archive."""

    path: str
    size: int  # unpacked
    number: int  # in the archive's own list, where two may have one path


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{name} cannot be unpacked here: {error}. Unpack it first.") from None
    except _DAMAGE as error:
        raise InputError(
            f"{name} is a zip archive that is damaged or cut short ({error}). Copy it again."
        ) from error


def open_archive(blob: Blob) -> zipfile.ZipFile:
    with _explained(blob.name):
        return zipfile.ZipFile(blob.seekable())


def members_of(archive: zipfile.ZipFile) -> list[Member]:
    entries = enumerate(archive.infolist())
    found = [Member(entry.filename.replace("\\", "/"), entry.file_size, n) for n, entry in entries]
    return [member for member in found if member.path and not member.path.endswith("/")]


def member_blob(archive: zipfile.ZipFile, member: Member, name: str) -> Blob:
    """Unpacks one member. zipfile stops at the stated size, and then checks the content."""
    entries = archive.infolist()[member.number : member.number + 1]
    if [entry.file_size for entry in entries] != [member.size]:
        raise InputError(f"{name} changed while it was read. Run again.")
    limits.check_whole(member.size, name, "Unpack it first.")
    (entry,) = entries
    if entry.flag_bits & _ENCRYPTED:
        raise InputError(f"{name} is protected by a password. Unpack it first.")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # zipfile unpacks those of bzip2 and LZMA with no bound.
        raise InputError(f"{name} is packed by another method than deflate. Unpack it first.")
    with _explained(name), archive.open(entry) as stream:
        content = stream.read(member.size + 1)
    return Blob(name, len(content), partial(pa.BufferReader, content))
