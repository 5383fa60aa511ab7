"""Totals and rows as the files of a state's folders: JSON, NumPy arrays and Parquet."""

from __future__ import annotations

import io
import zipfile
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sar_spark.filesystem.files import read_bytes, write_bytes
from sar_spark.filesystem.location import Location
from sar_spark.model.spec import Spec
from sar_spark.moments.table import MomentTable
from sar_spark.series.openings import Openings
from sar_spark.series.preparation import Preparation
from sar_spark.series.sample import Fragments, Sample
from sar_spark.series.series import Series
from sar_spark.series.stats import ReadStats
from sar_spark.store.migrations import upgrade_counts, upgrade_sample
from sar_spark.store.model_file import dumps, parse_json
from sar_spark.store.records import read_record, write_record
from sar_spark.store.state_schema import Counts

COUNTS, MOMENTS, SAMPLE = "counts.json", "moments.npz", "sample.parquet"
LABELS = "labels.parquet"


def write_totals(
    folder: Location, stats: ReadStats, windows: int, tables: list[MomentTable], sample: Sample
) -> None:
    """Writes the counts, the moment tables and the sample into a folder."""
    counts = Counts(
        counts=dict(sorted(stats.counts.items())),
        close_counts=sorted(stats.close_counts.items()),
        close_sums=sorted(stats.close_sums.items()),
        ranges=stats.ranges,
        holders={name: sorted(keys) for name, keys in sorted(stats.holders.items())},
        unmatched_labels=[(*key, rows) for key, rows in sorted(stats.unmatched_labels.items())],
        windows=windows,
        sample_limit=sample.limit,
        has_sample=bool(sample.parts),
    )
    write_bytes(folder / COUNTS, dumps(write_record(counts)))
    arrays: dict[str, Any] = {
        f"{number}.{name}": array
        for number, table in enumerate(tables)
        for name, array in table.to_arrays().items()
    }
    if sample.openings.is_whole:
        arrays["opening_keys"], arrays["opening_times"] = sample.openings.table()
    write_arrays(folder, MOMENTS, arrays)
    if sample.parts:
        series, key, counted, idle = sample.fragments()
        write_bytes(folder / SAMPLE, series_bytes(series, key=key, windows=counted, idle=idle))


def write_arrays(folder: Location, name: str, arrays: dict[str, Any]) -> None:
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    write_bytes(folder / name, packed.getvalue())


def read_arrays(folder: Location, name: str) -> dict[str, Any]:
    try:
        with np.load(io.BytesIO(read_bytes(folder / name)), allow_pickle=False) as packed:
            return dict(packed)
    except (zipfile.BadZipFile, EOFError) as error:
        raise ValueError(f"{name} is damaged ({error})") from None


def read_totals(
    folder: Location, shapes: list[Spec], sample: Sample, preparation: Preparation
) -> tuple[ReadStats, int, list[MomentTable]]:
    """Returns a folder's counts, windows and moment tables, and merges its sample into `sample`."""
    stored = read_record(upgrade_counts(parse_json(read_bytes(folder / COUNTS), COUNTS)), Counts)
    stats = ReadStats(
        Counter(stored.counts),
        Counter(dict(stored.close_counts)),
        Counter(dict(stored.close_sums)),
        stored.ranges,
        {name: set(keys) for name, keys in stored.holders.items()},
        Counter({(side, label): rows for side, label, rows in stored.unmatched_labels}),
    )
    has_offsets = preparation.sampling.axis.has_offsets
    if has_offsets and "time" in stats.ranges:  # times stored with no offset are the clock's
        stats.ranges.setdefault("clock", tuple(map(preparation.written, stats.ranges["time"])))
    arrays = read_arrays(folder, MOMENTS)
    tables = [
        MomentTable.from_arrays(shape, _under(f"{number}.", arrays))
        for number, shape in enumerate(shapes)
    ]
    parts = []
    if stored.has_sample:
        table = table_from(read_bytes(folder / SAMPLE))
        names = {"key", "windows", "idle"}.intersection(table.column_names)
        columns = upgrade_sample({name: table[name].to_numpy() for name in names})
        width = preparation.measured + has_offsets + bool(preparation.levels)
        series = preparation.with_offsets(_series(table), width)
        parts = [Fragments(series, columns["key"], columns["windows"], columns["idle"])]
    openings = Openings(is_whole="opening_keys" in arrays)
    if openings.is_whole:
        openings.add(arrays["opening_keys"], arrays["opening_times"])
    sample.merge(Sample(sample.capacity, sample.block, stored.sample_limit, parts, openings))
    return stats, stored.windows, tables


def write_subjects(folder: Location, subjects: pa.StringArray) -> None:
    write_bytes(folder / LABELS, table_bytes(pa.table({"subject": subjects.sort()})))


def read_subjects(folder: Location) -> pa.StringArray:
    return table_from(read_bytes(folder / LABELS))["subject"].combine_chunks()


def series_bytes(series: Series, **per_group: np.ndarray) -> bytes:
    """Returns Parquet with a row for each series, whose times and columns are lists."""
    lists = {"time": series.time, **{f"v{n}": line for n, line in enumerate(series.values)}}
    columns = {name: pa.LargeListArray.from_arrays(series.offsets, v) for name, v in lists.items()}
    return table_bytes(pa.table({"subject": series.subjects, **per_group, **columns}))


def series_from(content: bytes | pa.Buffer) -> Series:
    """Reads what `series_bytes` wrote."""
    return _series(table_from(content))


def table_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=False, compression="zstd", write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def table_from(content: bytes | pa.Buffer) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read()


def _series(table: pa.Table) -> Series:
    def flat(name: str) -> np.ndarray:
        return table[name].combine_chunks().flatten().to_numpy()

    offsets = table["time"].combine_chunks().offsets.to_numpy().copy()
    values = np.stack([flat(name) for name in table.column_names if name.startswith("v")])
    return Series(table["subject"].combine_chunks(), offsets, flat("time").copy(), values)


def _under(prefix: str, arrays: Any) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
