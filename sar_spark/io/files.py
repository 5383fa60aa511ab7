"""Makes a source of a list of files. The driver looks into only a few of them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import arrays, columns, tasks
from sar_spark.io.archives import check_sizes
from sar_spark.io.input_file import MEMBER_STRIDE, InputFile
from sar_spark.io.layout import checked, describe, kinds_in, named_layout, resolve_layout
from sar_spark.io.request import Kinds, Layout, Request, Source
from sar_spark.io.table import EmptyFileError, Table, count_rows
from sar_spark.io.values import date_order
from sar_spark.io.values.convert import Converter, Reading, first_rows
from sar_spark.io.values.date_order import Neighbours, OrderEvidence
from sar_spark.series.rows import FILE_STRIDE, Rows

_HEAD_FILES = 20
_NEIGHBOURS = 24  # files that are asked about day and month


def check_append_only(files: Sequence[InputFile]) -> None:
    """Refuses files whose rows can be deleted while they stay, which `--state` cannot follow."""
    if newer := next((file for file in files if file.supersedes), None):
        raise InputError(
            f"--state cannot follow {newer.location}: in a Delta table, or a folder that "
            "Databricks has overwritten, files stay when their rows are deleted. Run without "
            "--state, or export each night's new rows as plain files."
        )


def open_listed(
    files: Sequence[InputFile],
    request: Request,
    spark: Any = None,
    layout: Layout | None = None,
    among: Sequence[InputFile] | None = None,
) -> Source:
    """Returns the source of files that are listed and unpacked already.

    With no `layout`, that is found from the first of the files `among` that has rows.
    """
    request = checked(request)
    check_sizes(files)
    known = files if among is None or layout else among
    neighbours = ask_neighbours(known if request.earlier_order is None else files, request, layout)
    if layout is None:
        table, found = first_table(known, request, neighbours)
        defaults = (
            ("u", request.u, found.u or columns.bare(found.y) == "u"),
            ("time", request.time, found.time),
            ("subject", request.subject, found.has_subject),
        )
        unexpected = tuple(name for name, asked, there in defaults if asked is None and not there)
        reading = Reading(request, found, neighbours, unexpected)
        notes, kinds = describe(table, found, request), kinds_in(table, found, request)
    else:
        reading, notes, kinds = Reading(request, layout, neighbours), [], Kinds()
    if not reading.layout.time and any(file.origin // FILE_STRIDE > file.number for file in files):
        raise InputError(
            f"With no time column, an archive may hold {FILE_STRIDE // MEMBER_STRIDE:,} files. "
            "Unpack it, or name the time with --time."
        )
    direct = [file for file in files if tasks.is_direct(file, request.reader)]
    frames = []
    if len(direct) < len(files):
        from sar_spark.io.fallback import file_frames

        frames = file_frames(
            [f for f in files if not tasks.is_direct(f, request.reader)], reading, spark
        )
    return Source(
        reading.layout,
        lambda cores: [*tasks.plan(direct, reading, cores)],
        frames,
        partial(_head, files[:_HEAD_FILES], reading),
        sum(map(tasks.unpacked_size, files)),
        notes,
        readings=[(files, reading)],
        kinds=kinds,
    )


def first_with_rows(files: Sequence[InputFile], request: Request) -> Table:
    """Opens the first file that has rows, or else the last."""
    for file in files[:-1]:
        with suppress(EmptyFileError), file.blamed():
            table = file.open(request)
            if any(map(count_rows, table.sample({0: "label"}))):
                return table
    with files[-1].blamed():
        return files[-1].open(request)


def first_table(
    files: Sequence[InputFile], request: Request, neighbours: Neighbours
) -> tuple[Table, Layout]:
    """Returns the first table that has rows, and the layout that it gives."""
    found, empty = None, None
    for file in files:
        try:
            with file.blamed():
                table = file.open(request)
                layout, has_rows = resolve_layout(table, request, neighbours)
        except EmptyFileError as error:
            empty = empty or error
            continue
        found = table, layout
        if has_rows:
            break
    if found is None:
        raise empty or InputError("There are no files to read.")
    return found


def ask_neighbours(
    files: Sequence[InputFile], request: Request, layout: Layout | None = None
) -> Neighbours:
    """Gathers what files all over the input, or an earlier run, show of day and month."""
    earlier = layout.date_order if layout else request.earlier_order or None
    if len(files) < 2 or request.date_order or request.time == ():
        return Neighbours(earlier)
    texts = [file for file in files if not file.name.endswith((".parquet", ".orc"))]
    texts = texts or list(files[:1])
    # Pairs, since two days in a row tell more than two far apart.
    spread = np.linspace(0, max(len(texts) - 2, 0), _NEIGHBOURS // 2).round().astype(int)
    chosen = [texts[n] for n in arrays.distinct(spread, spread + 1) if n < len(texts)]
    evidence = (_evidence(file, request, layout) for file in chosen)
    if (first := next(evidence)).is_count:  # beside which a file of dates is refused
        return Neighbours(earlier)
    found = date_order.pool([first, *evidence])
    return replace(found, order=found.order or earlier)


def _evidence(file: InputFile, request: Request, layout: Layout | None) -> OrderEvidence:
    evidence = OrderEvidence()
    with suppress(InputError), file.blamed():  # reported when the file is read
        table = file.open(request)
        names = table.time or (layout or named_layout(table, request)).time
        names = (*names, *filter(None, [columns.date_column(table) if len(names) == 1 else None]))
        places = {columns.find(table, name, "--time") for name in names}
        if places:
            batches = table.sample(dict.fromkeys(places, "label"))
            found = (arrays.plain(batch[place]) for batch in batches for place in places)
            first = list(islice(found, len(places)))
            evidence.is_count = len(first) == 1 and _starts_as_index(first[0])
            evidence.gather(chain(first, found))
    return evidence


def _starts_as_index(column: pa.Array) -> bool:
    is_plain = pa.types.is_string(column.type) or pa.types.is_integer(column.type)
    return is_plain and re.fullmatch(r"\d{1,4}", str(arrays.first_value(column))) is not None


def _head(files: Sequence[InputFile], reading: Reading) -> list[Rows]:
    def read() -> Iterator[Rows]:
        for file in files:
            with suppress(EmptyFileError), file.blamed():
                table = file.open(reading.request)
                subject = file.subject(reading.request)
                converter = partial(Converter, table, reading, file.origin, subject)
                found = list(converter().sample())
                is_empty = not any(len(rows.time) for rows in found)  # as --where may leave it
                yield from converter().read() if is_empty and not table.is_large else found

    return first_rows(read())
