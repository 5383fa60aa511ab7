"""Typed data: DataFrames, Parquet, JSON, workbooks and MATLAB files."""

import json
from datetime import datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat

from sar_spark.errors import InputError
from sar_spark.io.opening import open_source
from sar_spark.io.request import Request
from sar_spark.io.table import BATCH_ROWS
from tests.io.reading import batches_of, read, rows_of, ticks, write

DAYS = [ticks(f"2024-01-0{day}") for day in (1, 2, 4)]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_pandas_index_of_dates_is_the_time_on_its_own_clock(tmp_path, zone):
    index = pd.to_datetime([day + 7 for day in DAYS]).tz_localize(zone)
    frame = pd.DataFrame({"y": [1.0, 2.0, 3.0]}, index)
    frame.to_csv(tmp_path / "a.csv")
    frame.to_parquet(tmp_path / "a.parquet")
    for data in (frame, tmp_path / "a.csv", tmp_path / "a.parquet"):
        assert read(data) == [("", day + 7, n) for n, day in enumerate(DAYS, 1)]


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "xlsx"])
def test_pandas_other_files_keep_their_index(tmp_path, orient):
    frame = pd.DataFrame({"y": [1.0, 2.0, 3.0], "u": 5.0}, pd.to_datetime(DAYS))
    if orient == "xlsx":
        frame.to_excel(tmp_path / "a.xlsx")
    else:
        frame.to_json(tmp_path / "a.json", orient=orient)
    time = ("index",) if orient == "table" else None
    assert read(tmp_path, time=time) == [("", day, n, 5) for n, day in enumerate(DAYS, 1)]


def test_categorical_nullable_boolean_and_decimal_columns(tmp_path):
    frame = pd.DataFrame(
        {
            "subject": pd.Categorical(["b", None, "a"]),
            "time": pd.array([1, 2, 3], "UInt8"),
            "y": pd.array([None, 2, 3], "Int64"),
            "u": pd.array([True, False, None], "boolean"),
            "v": [Decimal("1.1"), None, Decimal("0.3")],
        }
    )
    frame.to_parquet(tmp_path / "a.parquet")
    for data in (frame, frame.set_index(["subject", "time"]), tmp_path):
        assert read(data, u=("u", "v")) == [("a", 3, 3, None, 0.3), ("b", 1, None, 1, 1.1)]


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        (pa.array([2**53 + 1, 2**64 - 1], pa.uint64()), [str(2**53 + 1), str(2**64 - 1)]),
        (pa.array([7.0, 0.1], pa.float32()), ["7", "0.1"]),
        (pa.array([b"ab", b"\xff\x01"], pa.binary(2)), ["ab", "ff01"]),
        (pa.array([" e\u0301\0", "007"], pa.large_string()), ["é", "007"]),
    ],
)
def test_subjects_of_any_type(tmp_path, column, labels):
    table = pa.table({"subject": column, "y": [0, 1]})
    pq.write_table(table, tmp_path / "a.parquet")
    for data in (table, tmp_path):
        assert read(data) == sorted((label, 0, y) for y, label in enumerate(labels))


def test_objects_with_several_offsets_keep_their_own_clocks():
    texts = ["2024-01-01T10:00+01:00", "2024-07-01T10:00+02:00"]
    frame = pd.DataFrame({"time": map(datetime.fromisoformat, texts), "y": [1.234, "2"]})
    assert read(frame) == [("", ticks(texts[0][:16]), 1.234), ("", ticks(texts[1][:16]), 2)]


def test_row_groups_are_shared_out_and_a_large_one_comes_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("sar_spark.io.tasks.SMALLEST_TASK", 1)
    time = np.arange(4 * BATCH_ROWS)
    pq.write_table(pa.table({"time": time, "y": time % 7}), tmp_path / "a.parquet", len(time) // 2)
    source = open_source(tmp_path, Request())
    assert [[len(rows.time) for rows in task()] for task in source.tasks(2)] == [
        [BATCH_ROWS] * 2
    ] * 2
    np.testing.assert_array_equal(np.concatenate([rows.time for rows in batches_of(source)]), time)


def test_json_keeps_long_ids_and_counts_records_it_cannot_place(tmp_path):
    records = [{"subject": 10**22 + n, "time": 0, "y": "1.5"} for n in (1, 2)] + [{"other": 1}]
    source = open_source(
        write(tmp_path / "a.jsonl", "\n".join(map(json.dumps, records))), Request()
    )
    assert rows_of(source) == [(str(10**22 + n), 0, 1.5) for n in (1, 2)]
    assert batches_of(source)[0].unplaced == 1


def test_a_sheet_must_be_named_where_several_have_the_output(tmp_path):
    book = openpyxl.Workbook()
    for number, sheet in enumerate([book.active, book.create_sheet("Second")]):
        sheet.append(["y"])
        sheet.append([number + 1.125])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read(tmp_path)
    assert read(tmp_path, sheet="second") == [("", 0, 2.125)]


def test_each_column_of_a_matlab_input_matrix_is_an_input(tmp_path):
    savemat(tmp_path / "a.mat", {"y": [1.0, 2, 3], "u": [[4, 7], [5, 8], [6, 9]], "Ts": 0.1})
    assert read(tmp_path) == [("", 0, 1, 4, 7), ("", 1, 2, 5, 8), ("", 2, 3, 6, 9)]
    savemat(tmp_path / "a.mat", {"y": [1.0, 2, 3], "u": [4, 5]})
    with pytest.raises(InputError, match="'u' has 2 values"):
        read(tmp_path)


def test_json_lines_whose_first_records_leave_out_their_nulls(tmp_path):
    lines = [f'{{"time":{n}}}\n' for n in range(3000)] + ['{"time":3000,"y":1,"u":2}\n']
    rows = read(write(tmp_path / "a.json", "".join(lines)))
    assert rows[-2:] == [("", 2999, None, None), ("", 3000, 1, 2)]
