"""One file of an input, as the listing found it and a task opens it."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from sar_spark.errors import InputError
from sar_spark.filesystem.location import Location
from sar_spark.io.blob import Blob, blaming
from sar_spark.io.detection import open_part, open_table
from sar_spark.io.formats.zipped import Member, member_blob, open_archive
from sar_spark.io.names import stem_of
from sar_spark.io.paths import FILE_DATE, date_in, subject_of
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.series.rows import FILE_STRIDE

if TYPE_CHECKING:
    from zipfile import ZipFile

    from sar_spark.io.formats.delta import DeltaPart

# With no time column, an archive's members lie this far apart within its own stretch of time.
MEMBER_STRIDE = 2**28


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
    side: int = 0  # from 1, which --join it belongs to
    member: Member | None = None  # of the archive at `location`
    label: str | None = None  # its subject under --subject-from-filename, if not its stem

    @property
    def uri(self) -> str:
        return self.location.uri + (f"/{self.member.path}" if self.member else "")

    @property
    def name(self) -> str:
        return posixpath.basename(self.member.path) if self.member else self.location.name

    @property
    def stem(self) -> str:
        return stem_of(self.name)

    def subject(self, request: Request) -> str:
        """Where the path names it."""
        if not request.subject_from_filename:
            return ""
        return subject_of(self.uri, request.subject_from_path, self.label)

    @property
    def origin(self) -> int:
        """With no time column, the time of its first row."""
        return self.number * FILE_STRIDE + (
            self.member.number * MEMBER_STRIDE if self.member else 0
        )

    @property
    def is_archive(self) -> bool:
        return not self.member and self.size > 0 and self.name.lower().endswith(".zip")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Whatever goes wrong within is this file's fault, so a run may go on without it."""
        try:
            with blaming(self.uri):
                yield
        except InputError as error:
            if error.file is None:
                error.file = self.location.uri
            raise

    def blob(self) -> Blob:
        place = self.location
        return Blob(place.uri, self.size, lambda: place.filesystem.open_input_file(place.path))

    def content(self, blob: Blob | None = None) -> Blob:
        """`blob` is the file at `location`, where something else has fetched it."""
        if self.member:
            return member_blob(_archive(_Archive(self, blob)), self.member, self.uri)
        return blob or self.blob()

    def open(self, request: Request, blob: Blob | None = None) -> Table:
        blob = self.content(blob)
        table = open_part(blob, self.delta, request) if self.delta else open_table(blob, request)
        for name, value in self.partitions:
            table.add_constant(name, value)
        if FILE_DATE in (request.time or ()) and date_in(self.uri):
            table.add_constant(FILE_DATE, date_in(self.uri))
        return table


class _Archive:
    """Equal for all the members of one archive, so that its list of them is read once."""

    def __init__(self, file: InputFile, blob: Blob | None) -> None:
        self.file, self.blob = file, blob
        self._key = file.location.uri, file.size, file.modified_ns, blob

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Archive) and self._key == other._key


@lru_cache(maxsize=1)
def _archive(archive: _Archive) -> ZipFile:
    return open_archive(archive.blob or archive.file.blob())
