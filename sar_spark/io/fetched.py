"""Within a task: the bytes that Spark has fetched, to rows by the same code as any file's."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io.blob import Blob
from sar_spark.io.frames import path_key
from sar_spark.io.input_file import InputFile
from sar_spark.io.tasks import read_file
from sar_spark.io.text.lines import BLOCK, LineBlock, LineTable
from sar_spark.io.values.convert import Converter, Reading
from sar_spark.series.rows import Rows


@dataclass(frozen=True)
class FromWholeFiles:
    files: Mapping[str, Sequence[InputFile]]  # the members, where it is an archive
    read: Callable[..., Iterator[Any]]  # of a file and, by keyword, its `blob`

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Any]:
        for batch in batches:
            for path, content in zip(batch.column(0).to_pylist(), batch.column(1), strict=True):
                files, data = self.files[path_key(path)], content.as_buffer()
                blob = Blob(files[0].location.uri, len(data), partial(pa.BufferReader, data))
                for file in files:
                    yield from self.read(file, blob=blob)


@dataclass(frozen=True)
class FromPieces:
    """Puts each file together on the task's own disk, and reads it there."""

    files: Mapping[str, tuple[InputFile, bytes]]
    cut: bytes
    reading: Reading

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Rows]:
        for uri, parts in groupby(self._joined(batches), itemgetter(0)):
            file, mark = self.files[path_key(unquote(uri))]
            with tempfile.NamedTemporaryFile(prefix="sar-spark-") as copy:
                copy.write(mark)
                copy.writelines(data for _, data in parts)
                if copy.tell() - file.size not in (0, 1):  # the last piece may have had no `cut`
                    raise InputError(f"{file.location} changed while it was read. Run again.")
                copy.truncate(file.size)
                blob = Blob(file.location.uri, file.size, partial(pa.OSFile, copy.name))
                yield from read_file(file, self.reading, blob=blob)

    def _joined(self, batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[str, bytes]]:
        for batch in batches:
            pairs = zip(batch.column(0).to_pylist(), batch.column(1).to_pylist(), strict=True)
            for uri, pieces in groupby(pairs, itemgetter(0)):
                yield uri, self.cut.join([*(piece for _, piece in pieces), b""])


@dataclass(frozen=True)
class FromLines:
    file: InputFile
    head: bytes  # from which a task learns how the file is written
    reading: Reading

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Rows]:
        name = self.file.location.uri
        with self.file.blamed():
            blob = Blob(name, len(self.head), partial(pa.BufferReader, self.head))
            table = self.file.open(self.reading.request, blob)
            assert isinstance(table, LineTable)
            subject = self.file.subject(self.reading.request)
            converter = Converter(table, self.reading, self.file.origin, subject)
            above = set(table.text.head[: table.skip].splitlines())
            for block in _blocks(batches, above, table.text.newline):
                yield from converter.convert([table.parse_block(block, converter.wanted)])


def _blocks(
    batches: Iterator[pa.RecordBatch], above: set[bytes], end: bytes
) -> Iterator[LineBlock]:
    """The lines, but for those above the data."""
    data = b""
    for batch in batches:
        lines = [line for line in batch.column(0).to_pylist() if line not in above]
        data += end.join([*lines, b""])
        if len(data) >= BLOCK:
            yield LineBlock(data, len(data))
            data = b""
    if data:
        yield LineBlock(data, len(data))
