"""Files that only repeat another beside them: within a zip archive, or in another format."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from sar_spark.errors import InputError
from sar_spark.io import limits
from sar_spark.io.input_file import InputFile
from sar_spark.io.layout import settle
from sar_spark.io.names import OTHER_EXTENSIONS, split_name
from sar_spark.io.request import Request
from sar_spark.io.tasks import read_file, unpacked_size
from sar_spark.io.values.convert import Reading
from sar_spark.io.values.date_order import Neighbours
from sar_spark.model.arrays import Floats
from sar_spark.series.labels import folded

_LARGEST_ORIGINAL = 4 * limits.MAX_WHOLE  # no copy of a larger one could be read
_ROUNDING = 1e-6  # of a value that one format keeps in single precision
_HOW_READ = (
    *("y", "u", "time", "subject", "encoding", "delimiter", "decimal"),
    *("date_order", "time_unit", "missing", "header_row", "zone", "drops_offsets"),
)


def copies_among(
    files: Sequence[InputFile], others: Sequence[InputFile], request: Request
) -> set[str]:
    """The URIs of the files that repeat a namesake in a plainer form, as a.dta may a.csv."""
    doubted = [file for file in files if _form(file)]
    namesakes: dict[str, list[InputFile]] = {file.stem: [] for file in doubted}
    for other in others if doubted else ():
        if other.stem in namesakes and unpacked_size(other) <= _LARGEST_ORIGINAL:
            namesakes[other.stem].append(other)
    plain = Request(**{name: getattr(request, name) for name in _HOW_READ})
    by_uri = {file.uri: file for file in (*doubted, *chain(*namesakes.values()))}
    digest = cache(lambda uri: _digest(by_uri[uri]))
    sums = cache(lambda uri: _sums(by_uri[uri], plain))

    def repeats(file: InputFile, other: InputFile) -> bool:
        if file.partitions != other.partitions:
            return False
        if file.name == other.name and digest(file.uri) == digest(other.uri):
            return True
        these, those = sums(file.uri), sums(other.uri)
        if these is None or those is None or these[0] != those[0]:
            return False
        return bool(np.allclose(these[1], those[1], rtol=_ROUNDING, atol=0))

    return {
        file.uri
        for file in doubted
        if any(repeats(file, other) for other in namesakes[file.stem] if _form(other) < _form(file))
    }


def _digest(file: InputFile) -> str:
    with file.blamed():
        return file.content().digest()


def _sums(file: InputFile, request: Request) -> tuple[tuple[Any, ...], Floats] | None:
    """Its shape, subjects and first and last time, and sums that rounding hardly moves."""
    try:
        with file.blamed():
            layout, _ = settle(file.open(request), request, Neighbours())
        batches = list(read_file(file, Reading(request, layout)))
    except InputError:  # reading it will tell, unless it is of a --join with other columns
        return None
    if not (batches := [rows for rows in batches if len(rows.time)]):
        return None
    time = np.concatenate([rows.time for rows in batches])
    values = np.nan_to_num(np.hstack([rows.values for rows in batches]), posinf=0, neginf=0)
    ends = (int(time.min()), int(time.max())) if layout.time else ()
    subjects = {label for rows in batches for label in folded(rows.subjects).to_pylist()}
    # Parts above and below 0 apart, so that nothing cancels; and by place, for their order.
    parts = np.vstack([values.clip(min=0), values.clip(max=0)])
    return (values.shape, subjects, ends), np.append(
        parts.sum(axis=1), parts @ np.arange(len(time))
    )


def _form(file: InputFile) -> int:
    return 2 if file.member else int(split_name(file.name)[1] in OTHER_EXTENSIONS)
