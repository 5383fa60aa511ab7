"""One file of an input, and opening it as the table that its content shows it to be."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from sar_spark.errors import InputError
from sar_spark.filesystem.location import Location
from sar_spark.io import arrays, columns, devices
from sar_spark.io.blob import ARROW_FILE, ARROW_STREAM, FEATHER_1, Blob, blaming
from sar_spark.io.formats.delimited import DelimitedTable
from sar_spark.io.formats.statistics import open_statistics
from sar_spark.io.formats.zipped import Member, member_blob, open_archive
from sar_spark.io.paths import FILE_DATE, date_in, quantity_in, stem_of, subject_of
from sar_spark.io.request import Request
from sar_spark.io.table import EmptyFileError, NoTableError, Table
from sar_spark.io.text.dialect import sniff
from sar_spark.io.text.lines import Text
from sar_spark.io.values import dates
from sar_spark.series.rows import FILE_STRIDE

if TYPE_CHECKING:
    from zipfile import ZipFile

    from sar_spark.io.formats.delta import DeltaPart

# With no time column, an archive's members lie this far apart within its own stretch of time.
MEMBER_STRIDE = 2**28
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')
_UNNAMED = "value", "value.bpm", "val", "wert", "messwert", "waarde", "valeur", "valor", "reading"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as xlsx or CSV",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip",
    b"\x89HDF": "an HDF5 file. Save the table as Parquet or CSV",
    b"PARE": "an encrypted Parquet file. Pass it as a Spark DataFrame",
    b"%PDF": "a PDF document. Export the table as CSV",
}


@dataclass(frozen=True)
class InputFile:
    """A file, or a member of an archive, as the listing found it. It can travel to a task."""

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
        """Returns the subject that the path names, or "" unless subjects go by file."""
        if not request.subject_from_filename:
            return ""
        return subject_of(self.uri, request.subject_from_path, self.label)

    @property
    def origin(self) -> int:
        """The time of the file's first row, where there is no time column."""
        return self.number * FILE_STRIDE + (
            self.member.number * MEMBER_STRIDE if self.member else 0
        )

    @property
    def is_archive(self) -> bool:
        return not self.member and self.size > 0 and self.name.lower().endswith(".zip")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Marks any error within the block as this file's, so that a run may go on without it."""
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
        """Returns the bytes to parse. `blob` is the file at `location`, if already fetched."""
        if self.member:
            return member_blob(_archive(_Archive(self, blob)), self.member, self.uri)
        return blob or self.blob()

    def open(self, request: Request, blob: Blob | None = None) -> Table:
        """Opens the table, with constant columns for the partitions and any date in the name."""
        blob = self.content(blob)
        table = open_part(blob, self.delta, request) if self.delta else open_table(blob, request)
        for name, value in self.partitions:
            table.add_constant(name, value)
        if FILE_DATE in (request.time or ()) and date_in(self.uri):
            table.add_constant(FILE_DATE, date_in(self.uri))
        return table


class _Archive:
    """A cache key that all members of one archive share, so that its index is read once."""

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


def open_table(blob: Blob, request: Request) -> Table:
    """Detects a file's format and device, and opens it."""
    table = _open(blob, request)
    devices.recognise(table, request)
    _name_by_file(table)
    if table.names[:1] == [""] and not columns.has(table, "index"):
        _name_index(table)
    return table


def open_part(blob: Blob, part: DeltaPart, request: Request) -> Table:
    """Opens a file of a Delta table, whose log says what it holds."""
    table = part.open(blob)
    devices.recognise(table, request)
    return table


def _name_by_file(table: Table) -> None:
    """Lets a column that is only called `value` also go by what the file's name says."""
    values = [n for n, name in enumerate(table.names) if name.lower() in _UNNAMED]
    if len(values) == 1:
        name = posixpath.basename(table.name)
        quantity = quantity_in(name)
        for alias in {stem_of(name), *(quantity[:1] if quantity else ())}:
            if columns.bare(alias) not in ("time", "subject", "index", "date"):
                table.aliases.setdefault(alias, values[0])


def _name_index(table: Table) -> None:
    """Names the index that pandas left unnamed, and makes it the time if it holds dates."""
    table.names[0] = "index"
    if table.time or columns.has(table, "time"):
        return
    for batch in table.sample({0: "label"}):
        first = arrays.strings([str(arrays.first_value(batch[0])).strip()])
        is_date = dates.parse(first).kind[0] >= dates.DATED
        if re.fullmatch(r"\d{12,13}", first[0].as_py()) or (  # its JSON has milliseconds
            not first[0].as_py().isdigit() and is_date
        ):
            table.time = ("index",)
        return


def _open(blob: Blob, request: Request) -> Table:
    """Opens a file by its first bytes. Each format's module is imported only when needed."""
    name = blob.name.lower()
    if not blob.magic:
        raise EmptyFileError(f"{blob.name} is empty. Export it again.")
    for magic, advice in _REFUSED.items():
        if blob.magic.startswith(magic) and not blob.magic.decode("latin-1")[4:5].isalpha():
            raise InputError(f"{blob.name} is {advice}.")
    if blob.magic.startswith(b"PAR1\x15") or name.endswith(".parquet"):
        from sar_spark.io.formats.columnar import ParquetTable

        return ParquetTable(blob)
    if blob.magic.startswith(b"ORC") and (b"\0" in blob.head(4096) or name.endswith(".orc")):
        from sar_spark.io.formats.columnar import OrcTable

        return OrcTable(blob)
    if blob.magic.startswith(b"PK\x03\x04"):
        from sar_spark.io.formats.workbook import open_workbook

        return open_workbook(blob, request)
    if name.endswith(".mat") or (
        blob.magic.startswith(b"MATLAB ") and b"MAT-file" in blob.head(20)
    ):
        from sar_spark.io.formats.matlab import open_matlab

        return open_matlab(blob, request)
    if blob.magic.startswith((ARROW_FILE, ARROW_STREAM, FEATHER_1)):
        from sar_spark.io.formats.columnar import open_arrow

        return open_arrow(blob)
    if table := open_statistics(blob, request.encoding) or devices.open_binary(blob):
        return table
    if name.endswith(".gz") and not blob.codec and not blob.head(64).isascii():
        raise InputError(f"{blob.name} is damaged: it is not in gzip form. Copy it again.")
    text = Text(blob, request)
    if _JSON.match(text.head):
        from sar_spark.io.formats.json_files import open_json

        return open_json(text, request)
    if name.endswith((".json", ".jsonl", ".ndjson")) and text.head.strip():
        raise NoTableError(
            f"{blob.name} is not JSON that holds records: it starts with "
            f"{text.decode(text.head.strip()[:40])!r}. Remove what stands before them."
        )
    export = devices.open_export(text, request) if request.header_row is None else None
    return export or DelimitedTable(text, sniff(text, request), request)
