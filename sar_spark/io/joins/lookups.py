"""A joined table with no time, which has a row for each subject and is broadcast to every task."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sar_spark.engine.progress import log
from sar_spark.errors import InputError
from sar_spark.io import arrays, limits
from sar_spark.io.joins.sides import Side
from sar_spark.io.opening import in_memory, open_source
from sar_spark.io.request import Request
from sar_spark.io.tasks import read_file
from sar_spark.io.values.convert import UNKNOWN_LEVEL, Reading
from sar_spark.io.values.selection import unmet
from sar_spark.model.arrays import Floats
from sar_spark.series.chunks import concat_rows
from sar_spark.series.labels import describe_label
from sar_spark.series.rows import PART_SEPARATOR, SERIES_SEPARATOR, Remarks, Rows, take_rows
from sar_spark.series.stats import ReadStats
from sar_spark.shell import option_text

_MOST_ROWS = 2**22


@dataclass(frozen=True)
class Lookup:
    """A table of subjects in memory. Calling it on `Rows` fills in the columns that it gives."""

    keys: pa.StringArray
    parts: tuple[int, ...]  # of a label, which make its key
    positions: tuple[int, ...]  # of the columns that it gives
    values: Floats  # (positions, keys + 1), with NaN last
    levels: tuple[str, ...] | None  # if it gives the mode column
    selects: bool  # --where has chosen among its rows, so no other subject is kept
    side: int = 0  # as its files have it
    counts: bool = True  # whether it counts the rows that match none of its own
    zones: Lookup | None = None  # that the same table gives

    def labels_of(self, subjects: pa.StringArray) -> pa.Array:
        """Returns each subject's label in the last column, or null if it has none."""
        codes = self.values[-1, self.places_of(subjects)]
        places = arrays.from_numpy(np.nan_to_num(codes).astype(np.int64), np.isnan(codes))
        return arrays.strings(self.levels or ()).take(places)

    def places_of(self, labels: pa.StringArray) -> np.ndarray:
        """Returns each label's row in the table, or -1 for a subject that it does not hold."""
        split = pc.split_pattern_regex(labels, f"[{PART_SEPARATOR}{SERIES_SEPARATOR}]")
        parts = [pc.list_element(split, part) for part in self.parts]
        keys = pc.binary_join_element_wise(*parts, arrays.strings([PART_SEPARATOR])[0])
        found = pc.index_in(keys, value_set=self.keys)
        return np.where(arrays.mask(found.is_valid()), arrays.view(found, np.int32), -1)

    def __call__(self, rows: Rows) -> Rows:
        place, values = self.places_of(rows.subjects)[rows.subject], rows.values.copy()
        values[list(self.positions)] = self.values[:, place]
        if len(
            unknown := np.flatnonzero((values[list(self.positions)] == UNKNOWN_LEVEL).any(axis=0))
        ):
            whose = describe_label(rows.subjects[int(rows.subject[unknown[0]])].as_py())
            raise InputError(
                f"The table of --join has a code for the {whose} that the model does not know. "
                "Identify again with these rows."
            )
        earlier = rows.remarks or Remarks()
        remarks = Remarks(earlier.counts.copy(), earlier.values, earlier.unmatched_labels.copy())
        alone = int(np.sum(place < 0))
        if alone and (self.selects or self.counts):
            codes, counts = np.unique(rows.subject[place < 0], return_counts=True)
            unmatched_labels = (
                (self.side, label) for label in rows.subjects.take(codes).to_pylist()
            )
            remarks.unmatched_labels.update(
                dict(zip(unmatched_labels, counts.tolist(), strict=True))
            )
        found = rows._replace(
            values=values, levels=rows.levels if self.levels is None else self.levels
        )
        if self.selects:
            remarks.counts["excluded"] += alone
            found = take_rows(found, np.flatnonzero(place >= 0))
        elif self.counts:
            remarks.counts["unmatched"] += alone
        return found._replace(unplaced=rows.unplaced, remarks=remarks)


def read_lookup(
    side: Side, request: Request, parts: Sequence[int], names: dict[int, str], has_mode: bool
) -> Lookup:
    """Reads a table of subjects on the driver, and checks that each has one value.

    `names` are the columns that it gives, by their positions. A column of labels must be the last.
    """
    stats, batches, levels = ReadStats(), [], dict[str, int]()
    for rows in _rows_of(side, request):
        stats.add_remarks(rows.remarks or Remarks())
        stats.counts["kept"] += len(rows.time)
        if stats.counts["kept"] > _MOST_ROWS:
            raise _too_long(side)
        values = rows.values[list(names)]
        if has_mode:
            numbers = [*(levels.setdefault(level, len(levels)) for level in rows.levels), np.nan]
            values[-1] = np.array(numbers)[np.nan_to_num(values[-1], nan=-1).astype(np.int64)]
        batches += [take_rows(rows._replace(values=values), np.arange(len(rows.time)))]
    for note in unmet(stats.counts, stats.values):
        log.warning("%s", note)
    if not stats.counts["kept"]:
        cause = "that --where keeps" if request.where else "with a subject"
        raise InputError(f"{option_text('--join', side.name)} has no row {cause}.")
    rows = concat_rows(batches)
    low, high = np.full((2, len(names), len(rows.subjects) + 1), np.nan)
    for position, column in enumerate(np.where(np.isfinite(rows.values), rows.values, np.nan)):
        np.fmin.at(low[position], rows.subject, column)
        np.fmax.at(high[position], rows.subject, column)
    for position, subject in np.argwhere(low < high)[:1].tolist():
        raise InputError(
            f"{option_text('--join', side.name)} has no time, so it must have one value for each "
            f"subject, but {list(names.values())[position]!r} has several for "
            f"{describe_label(rows.subjects[subject].as_py())}. Give it a time column, or keep "
            "one row of each with --where."
        )
    known = tuple(levels) if has_mode else None
    selects, number = bool(request.where), side.files[0].side if side.files else 0
    return Lookup(rows.subjects, tuple(parts), tuple(names), low, known, selects, number)


def _rows_of(side: Side, request: Request) -> Iterator[Rows]:
    request, data = replace(request, reader="auto", is_lookup=True), side.data
    if side.files:
        limits.check_whole(sum(file.size for file in side.files), side.name, "Give it a time.")
        reading = Reading(request, open_source(data, request, side.spark).layout)
        return (rows for file in side.files for rows in read_file(file, reading))
    if not in_memory(data):
        rows = data.frame.limit(_MOST_ROWS + 1).collect()
        plain = [place for place in range(len(data.names)) if not data.is_nested(place)]
        found = [pa.array([row[place] for row in rows]) for place in plain]
        data = pa.table(found, names=[data.names[place] for place in plain])
    return (rows for task in open_source(data, request).tasks(1) for rows in task())


def _too_long(side: Side) -> InputError:
    return InputError(
        f"{option_text('--join', side.name)} has no time column, and more than the limit of "
        f"{_MOST_ROWS:,} rows. Give it a column `time`, or one row for each subject."
    )
