"""Shares files out among tasks of about one size."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from sar_spark.io.blob import Blob
from sar_spark.io.input_file import InputFile
from sar_spark.io.limits import MEGABYTE
from sar_spark.io.paths import OTHER_EXTENSIONS, PACKED
from sar_spark.io.table import WHOLE, EmptyFileError, Span
from sar_spark.io.values.convert import Converter, Reading
from sar_spark.series.rows import Rows

SMALLEST_TASK = 4 * MEGABYTE
LARGEST_TASK = 512 * MEGABYTE
MOST_TASKS = 20_000
_OPENING = 2**17  # opening a file costs about as much as reading so many bytes
_UNPACKING = 5  # about how much compressed text grows
_READ_WHOLE = (*PACKED, ".xlsx", ".xlsm", ".mat", *OTHER_EXTENSIONS)


@dataclass(frozen=True)
class FileTask:
    """A task that opens and reads some files, or spans of them."""

    reading: Reading
    pieces: Sequence[tuple[InputFile, Span]]

    def __call__(self) -> Iterator[Rows]:
        for file, span in self.pieces:
            yield from read_file(file, self.reading, span)


def read_file(
    file: InputFile, reading: Reading, span: Span = WHOLE, blob: Blob | None = None
) -> Iterator[Rows]:
    """Yields a span's rows. A file that turns out not to split is read by the span at its start."""
    with suppress(EmptyFileError), file.blamed():
        table = file.open(reading.request, blob)
        yield from Converter(table, reading, file.origin, file.subject(reading.request)).read(span)


def is_direct(file: InputFile, reader: str) -> bool:
    """Whether a task opens this file itself. Spark fetches any other."""
    return file.location.portable and reader != "spark"


def unpacked_size(file: InputFile) -> int:
    """Estimates a file's size after decompression."""
    if file.member:
        return file.member.size
    return file.size * (_UNPACKING if file.location.name.lower().endswith(PACKED) else 1)


def plan(files: Sequence[InputFile], reading: Reading, cores: int) -> list[FileTask]:
    """Divides the files into as few rounds of one task for each core as their size allows."""
    weights = [unpacked_size(file) + _OPENING for file in files]
    total = sum(weights)
    count = cores * math.ceil(total / (cores * LARGEST_TASK))
    count = max(1, min(count, total // SMALLEST_TASK, MOST_TASKS))
    share = total / count
    tasks: list[list[tuple[InputFile, Span]]] = [[] for _ in range(count)]
    start = 0
    for file, weight in zip(files, weights, strict=True):
        cuts = [0.0, 1.0]
        if not (reading.layout.needs_order or file.location.name.lower().endswith(_READ_WHOLE)):
            borders = range(math.ceil(start / share), math.ceil((start + weight) / share))
            offsets = [border * share - start for border in borders]
            cuts[1:1] = [at / weight for at in offsets if share / 16 < at < weight - share / 16]
        for span in map(Span, cuts, cuts[1:]):
            middle = start + weight * (span.start + span.stop) / 2
            tasks[min(int(middle / share), count - 1)].append((file, span))
        start += weight
    return [FileTask(reading, pieces) for pieces in tasks if pieces]
