"""Passes that report on each file apart: what it holds, and whether all of it can be read."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from sar_spark.engine.flow import Engine, Flow, Input, forward
from sar_spark.errors import InputError
from sar_spark.io import tasks
from sar_spark.io.archives import members_of
from sar_spark.io.blob import Blob
from sar_spark.io.input_file import InputFile
from sar_spark.io.request import Source
from sar_spark.io.skipped import is_document
from sar_spark.io.table import WHOLE, Span
from sar_spark.io.values.convert import Reading
from sar_spark.passes.dataset import engine_for_size
from sar_spark.series.rows import Rows
from sar_spark.series.stats import ReadStats
from sar_spark.store.state_schema import Content, Extent

Contents = dict[str, tuple[Content, ...]]


class Audit(NamedTuple):
    """What reading each file or archive to its end has shown, by its URI."""

    extents: dict[str, Extent]
    faults: dict[str, InputError]


def audit_pass(engine: Engine, source: Source, only: Collection[str] | None = None) -> Audit:
    """Counts the rows of the source's files, or `only` of some, and collects their faults."""
    work: list[Any] = []
    frames, size, found = [], 0, Audit({}, {})
    for files, reading in source.readings:
        files = [file for file in files if only is None or file.location.uri in only]
        direct, fetched = _by_reader(files, reading.request.reader)
        work += [partial(_audit_pieces, task) for task in tasks.plan(direct, reading, engine.cores)]
        frames += _audit_frames(fetched, reading, engine.spark) if fetched else []
        size += sum(map(tasks.unpacked_size, files))
    for uri, result in _collected(engine, "Checking the files", work, frames, size):
        if isinstance(result, Extent):
            found.extents[uri] = result.plus(found.extents.get(uri, Extent()))
        elif result.file == "":
            raise result
        else:
            found.faults.setdefault(uri, result)
    return found


def content_pass(engine: Engine, reader: str, files: Sequence[InputFile]) -> Contents:
    """Hashes what each file holds, and returns that by URI.

    It leaves out the files that cannot be unpacked, or that Spark cannot fetch whole.
    """
    direct, fetched = _by_reader(files, reader)
    count = min(len(direct), 4 * engine.cores)
    work = [partial(_contents_of_each, direct[first::count]) for first in range(count)]
    frames = []
    if fetched and engine.spark is not None:
        from sar_spark.io.fallback import ALWAYS_WHOLE, whole_files

        small = [file for file in fetched if 0 < file.size <= ALWAYS_WHOLE]
        frames = [whole_files(small, _contents_of, engine.spark)] if small else []
    size = sum(map(tasks.unpacked_size, files))
    return dict(_collected(engine, "Comparing the files", work, frames, size))


def _by_reader(files: Sequence[InputFile], reader: str) -> tuple[list[InputFile], list[InputFile]]:
    """Splits files into those that tasks open themselves and those that Spark fetches."""
    direct = [file for file in files if tasks.is_direct(file, reader)]
    return direct, [file for file in files if not tasks.is_direct(file, reader)]


def _collected(
    engine: Engine, label: str, work: Sequence[Any], frames: Sequence[Any], size: int
) -> list[Any]:
    if not (work or frames):
        return []
    engine = engine_for_size(engine, frames, size)
    return engine.collect(Flow(label, Input(work, frames, forward)))


def _audit_pieces(task: tasks.FileTask) -> Iterator[tuple[str, Any]]:
    for file, span in task.pieces:
        yield from _audit_file(task.reading, file, span)


def _audit_file(
    reading: Reading, file: InputFile, span: Span = WHOLE, blob: Blob | None = None
) -> Iterator[tuple[str, Any]]:
    yield file.location.uri, _extent(tasks.read_file(file, reading, span, blob), reading)


def _audit_frames(files: Sequence[InputFile], reading: Reading, spark: Any) -> list[Any]:
    from sar_spark.io.fallback import LARGE, file_frames, whole_files

    small = [file for file in files if file.member or 0 < file.size <= LARGE]
    frames = [whole_files(small, partial(_audit_file, reading), spark)] if small else []
    # Spark's own readers do not tell one file's rows from the next one's.
    return frames + [
        (frame, partial(_audit_frame, file.location.uri, reading, convert))
        for file in files
        if file.size > LARGE and not file.member
        for frame, convert in file_frames([file], reading, spark)
    ]


def _audit_frame(
    uri: str, reading: Reading, convert: Callable[[Any], Iterator[Rows]], batches: Any
) -> Iterator[tuple[str, Any]]:
    yield uri, _extent(convert(batches), reading)


def _extent(batches: Iterable[Rows], reading: Reading) -> Extent | InputError:
    stats = ReadStats()
    try:
        for rows in batches:
            stats.count_read(rows)
            if len(rows.time) and reading.layout.time:
                stats.widen("time", int(rows.time.min()), int(rows.time.max()))
    except InputError as error:
        return error
    return Extent(stats.counts["rows"], *map(int, stats.ranges.get("time", ())))


def _contents_of_each(files: Sequence[InputFile]) -> Iterator[tuple[str, tuple[Content, ...]]]:
    for file in files:
        yield from _contents_of(file)


def _contents_of(
    file: InputFile, blob: Blob | None = None
) -> Iterator[tuple[str, tuple[Content, ...]]]:
    with suppress(InputError), file.blamed():  # reading it will tell what is wrong
        parts = [file]
        if file.is_archive:
            parts = [part for part in members_of(file, blob) if not is_document(part)]
        yield file.uri, tuple(Content(part.stem, part.content(blob).digest()) for part in parts)
