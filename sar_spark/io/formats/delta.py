"""Delta tables: `deltalake` replays the log on the driver, and tasks read the Parquet files."""

from __future__ import annotations

import base64
import json
import posixpath
import re
import shutil
import tempfile
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyarrow import fs

from sar_spark.filesystem.location import Location
from sar_spark.io import arrays
from sar_spark.io.blob import Blob
from sar_spark.io.formats.columnar import ParquetTable
from sar_spark.io.table import Batch, Span, Table, Wanted, count_rows

LOG = "_delta_log"
_OLDEST_PACKAGE = (1, 7)
_FEATURES = {"columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint"}
_FEATURES |= {"vacuumProtocolCheck"}  # which asks nothing of a reader
_LOG_FILE = re.compile(r"(\d{20})\.(checkpoint\..*|json)")
_Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
_B85 = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~"


class UnreadableError(Exception):
    """Spark's connector may still read the table. The message says why this module cannot."""


class DeltaColumn(NamedTuple):
    """A column of the table's current schema, and how the files store it."""

    name: str
    kind: pa.DataType
    stored_as: str | int  # its name in the files or, where columns are mapped by id, that id


@dataclass(frozen=True)
class DeltaPart:
    """What the log says of one file."""

    version: int
    columns: tuple[DeltaColumn, ...]
    partition: Mapping[str, str | None]
    deleted: bytes  # a bit for each of the first rows, compressed

    def open(self, blob: Blob) -> Table:
        return _PartTable(ParquetTable(blob), self)


class _PartTable(Table):
    """A file's rows that are not deleted, under the columns that the table has now."""

    can_split = True

    def __init__(self, file: ParquetTable, part: DeltaPart) -> None:
        super().__init__(file.name, [column.name for column in part.columns], "Delta")
        self.facts["version"] = str(part.version)
        self.is_large = file.is_large
        self._file, self._part = file, part
        places: dict[str | int, int] = {}
        for place, field in enumerate(file.schema):
            places[field.name] = places[field.name.casefold()] = place
            places[int((field.metadata or {}).get(b"PARQUET:field_id", -1))] = place
        self._places = {
            n: places[column.stored_as]
            for n, column in enumerate(part.columns)
            if column.stored_as in places and column.name not in part.partition
        }
        self.zones = {n: "UTC" for n, stored in self._places.items() if stored in file.zones}

    def _read(self, wanted: Wanted, span: Span) -> Iterator[Batch]:
        stored = {self._places[n]: role for n, role in wanted.items() if n in self._places}
        bits = np.frombuffer(zlib.decompress(self._part.deleted), np.uint8)
        first = self._file.first_row(span)
        for found in self._file.read(stored, span):
            rows = count_rows(found)
            batch = {place: self._column(place, found, rows) for place in wanted}
            deleted = np.unpackbits(bits[first // 8 : (first + rows) // 8 + 1])[first % 8 :][:rows]
            first += rows
            if deleted.any():
                kept = arrays.from_numpy(np.pad(deleted, (0, rows - len(deleted))) == 0)
                batch = {place: column.filter(kept) for place, column in batch.items()}
            if count_rows(batch):
                yield batch

    def _column(self, place: int, found: Batch, rows: int) -> pa.Array:
        name, kind, _ = self._part.columns[place]
        if place in self._places:
            column = found[self._places[place]]
            if getattr(column.type, "tz", None):  # a table is in UTC, whatever its files say
                return column.cast(pa.timestamp(column.type.unit, "UTC"))
            return column
        value = self._part.partition.get(name)
        if value is None:  # or the column was added after the file
            return pa.nulls(rows, kind)
        zeros = arrays.from_numpy(np.zeros(rows, np.int8))
        return pa.DictionaryArray.from_arrays(zeros, arrays.strings([value]).cast(kind))


def snapshot(root: Location) -> list[tuple[fs.FileInfo, DeltaPart]]:
    """Returns the files of the table's latest version."""
    deltalake = _package()
    # From a copy of the log, so that every store is reached one way, with one set of credentials.
    with tempfile.TemporaryDirectory(prefix="sar-spark-") as copy:
        _copy(root, _log_files(root), copy)
        try:
            table = deltalake.DeltaTable(copy)
            if unknown := sorted(set(table.protocol().reader_features or ()) - _FEATURES):
                raise UnreadableError(f"it uses the feature {unknown[0]}.")
            actions = pa.table(table.get_add_actions())
            paths = [_inside(path) for path in actions["path"].to_pylist()]
            deleted = _deleted_rows(table, actions, root, copy)
        except deltalake.exceptions.DeltaError as error:
            cause = str(error).replace(copy, root.uri).partition("\n")[0]
            raise UnreadableError(f"its log cannot be read ({cause}).") from error
        version, columns, none = table.version(), _columns(table), zlib.compress(b"")
        partitions = _partitions(actions, table.metadata().partition_columns)
    sizes, times = actions["size_bytes"].to_pylist(), actions["modification_time"].to_pylist()
    return [
        (
            fs.FileInfo((root / path).path, fs.FileType.File, size=size, mtime_ns=time * 10**6),
            DeltaPart(version, columns, partition, deleted.get(path, none)),
        )
        for path, size, time, partition in zip(paths, sizes, times, partitions, strict=True)
    ]


def _package() -> Any:
    advice = "Install sar-spark's extra `delta`, or run `pip install 'deltalake>=1.7'`."
    try:
        import deltalake
    except ImportError:
        raise UnreadableError(f"the package deltalake is missing. {advice}") from None
    if tuple(map(int, re.findall(r"\d+", deltalake.__version__)[:2])) < _OLDEST_PACKAGE:
        raise UnreadableError(f"deltalake {deltalake.__version__} is too old. {advice}")
    return deltalake


def _log_files(root: Location) -> list[str]:
    """Returns the files of the log from the last checkpoint on."""
    selector = fs.FileSelector((root / LOG).path, recursive=True)
    entries = [entry for entry in root.filesystem.get_file_info(selector) if entry.is_file]
    names = {entry.path[len(selector.base_dir) + 1 :] for entry in entries}
    versions = {name: int(match[1]) for name in names if (match := _LOG_FILE.fullmatch(name))}
    try:
        with root.filesystem.open_input_file((root / LOG / "_last_checkpoint").path) as file:
            start = int(json.loads(file.read())["version"])
    except (FileNotFoundError, ValueError, LookupError, TypeError):  # it is only a hint
        start = 0
    if not any(name.startswith(f"{start:020}.checkpoint.") for name in names):
        start = 0
    needed = [name for name, version in versions.items() if version >= start]
    needed += [name for name in names if name.startswith("_sidecars/")]
    return [f"{LOG}/{name}" for name in needed]


def _copy(root: Location, names: Iterable[str], folder: str) -> None:
    for name in names:
        target = Path(folder, name)
        target.parent.mkdir(parents=True, exist_ok=True)
        with root.filesystem.open_input_file((root / name).path) as source, target.open("wb") as to:
            shutil.copyfileobj(source, to, 2**22)


def _inside(path: str) -> str:
    """Converts a path in the log to one relative to the table's folder."""
    plain = posixpath.normpath(unquote(path))
    if re.match(r"[\w+.-]+:/|/|\.\./", plain):
        raise UnreadableError(f"it names {plain} by a path of its own, as a shallow clone does.")
    return plain


def _columns(table: Any) -> tuple[DeltaColumn, ...]:
    mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none").lower()
    key = {"name": "delta.columnMapping.physicalName", "id": "delta.columnMapping.id"}.get(mapping)
    kinds = pa.schema(table.schema().to_arrow()).types
    fields = json.loads(table.schema().to_json())["fields"]
    return tuple(
        DeltaColumn(
            field["name"], kind, field["metadata"][key] if key else field["name"].casefold()
        )
        for field, kind in zip(fields, kinds, strict=True)
    )


def _partitions(actions: pa.Table, names: list[str]) -> list[dict[str, str | None]]:
    if not names or not len(actions):
        return [{}] * len(actions)
    flat = actions.select(["partition"]).flatten()
    texts = [flat[f"partition.{name}"].cast(pa.string()).to_pylist() for name in names]
    return [dict(zip(names, values, strict=True)) for values in zip(*texts, strict=True)]


def _deleted_rows(table: Any, actions: pa.Table, root: Location, copy: str) -> dict[str, bytes]:
    """Returns a compressed bitmap of deleted rows for each file that has a deletion vector."""
    if "deletion_vector" not in actions.column_names:
        return {}
    pairs = zip(actions["path"].to_pylist(), actions["deletion_vector"].to_pylist(), strict=True)
    vectors = {_inside(path): vector for path, vector in pairs if vector}
    if not vectors:
        return {}
    _copy(root, set(filter(None, map(_vector_file, vectors.values()))), copy)
    deleted, counts = {}, {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for uri, kept in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            path = unquote(uri).partition(f"{Path(copy).name}/")[2]
            gone = ~arrays.mask(kept.values)
            deleted[path], counts[path] = zlib.compress(np.packbits(gone).tobytes()), gone.sum()
    if counts != {path: vector["cardinality"] for path, vector in vectors.items()}:
        raise UnreadableError("its deletion vectors do not delete as many rows as its log says.")
    return deleted


def _vector_file(vector: Mapping[str, Any]) -> str | None:
    """Returns the path of a deletion vector's file, or None if it is in the log itself."""
    form, text = vector["storageType"], vector["pathOrInlineDv"]
    if form == "i":
        return None
    if form != "u":
        return _inside(text)
    name = uuid.UUID(bytes=base64.b85decode(text[-20:].translate(str.maketrans(_Z85, _B85))))
    return _inside(posixpath.join(text[:-20], f"deletion_vector_{name}.bin"))
