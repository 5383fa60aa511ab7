"""Spark's reader and the tasks' own give the same rows."""

import gzip
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import orc

from sar_spark.errors import InputError
from sar_spark.io.files import open_listed
from sar_spark.io.listing import list_files
from sar_spark.io.opening import needs_spark, open_source
from sar_spark.io.previews import preview
from sar_spark.io.request import Request
from sar_spark.series.rows import FILE_STRIDE
from tests.io.reading import read, records, rows_of, ticks, write

START = datetime(2021, 11, 7, 4, 30)  # in UTC; New York's clocks go back within the next hours


@pytest.fixture(scope="module", autouse=True)
def new_york(spark):
    before = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    yield
    spark.conf.set("spark.sql.session.timeZone", before)


def half_hours(kind, first=0):
    times = [START + timedelta(minutes=30 * k) for k in range(first, first + 6)]
    y = pa.array([0.1, None, 3, 4, 5, 6], pa.float32())
    u = [Decimal("1.1")] * 6
    return pa.table({"time": pa.array(times, kind), "y": y, "u": u, "a.b `c`": [True, False] * 3})


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    root = tmp_path_factory.mktemp("data") / "a [1] 100% +é"
    kinds = [pa.timestamp("us", "UTC"), pa.timestamp("ns"), pa.timestamp("ms")]
    for number, kind in enumerate([*kinds, pa.timestamp("us", "Asia/Tokyo")]):
        (root / f"subject=0{number}").mkdir(parents=True)
        pq.write_table(half_hours(kind), root / f"subject=0{number}" / "part.parquet")
    orc.write_table(half_hours(kinds[2], 6), root / "subject=00" / "more.orc")
    text = "Export\n\nTIME;Y;U;a.b `c`\n13.11.2021 10:00;1,5;2;1\n13.11.2021 10:30;k.A.;1.234;0\n"
    write(root / "subject=text" / "german.csv", text, "utf-8-sig")
    (root / "subject=text" / "packed.csv.gz").write_bytes(
        gzip.compress(text.replace("13.", "14.").encode())
    )
    line = '{"time": "2021-11-07T10:00:00+02:00", "y": 1, "u": 2.5, "a.b `c`": true}\n'
    write(root / "subject=json" / "lines.jsonl", line + line.replace("10:00", "10:30"))
    return root


@pytest.mark.parametrize("large", [0, 2**30], ids=["split", "whole"])
def test_the_fallback_equals_the_direct_reader(spark, mixed, monkeypatch, large):
    monkeypatch.setattr("sar_spark.io.fallback.LARGE", large)
    direct = read(mixed, u=("u", "a.b `c`"), drops_offsets=True)
    source = open_source(
        mixed, Request(u=("u", "a.b `c`"), reader="spark", drops_offsets=True), spark
    )
    assert not source.tasks(2)
    assert len(source.frames) == (1 if large else 6)
    assert rows_of(source) == direct
    assert len(direct) == 36
    assert ("03", ticks("2021-11-07T13:30")) in [row[:2] for row in direct]
    assert direct[0] == ("00", ticks("2021-11-07T04:30"), float(np.float32(0.1)), 1.1, 1.0)


def test_the_fallback_keeps_the_row_order_of_each_file(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("sar_spark.io.fallback.LARGE", 0)
    for name in ("a b", "c"):
        pq.write_table(pa.table({"y": [3.0, 1.0, 2.0]}), tmp_path / f"{name}.parquet")
    rows = read(tmp_path, spark, reader="spark", subject_from_filename=True)
    assert rows == read(tmp_path, subject_from_filename=True)
    assert rows[2:4] == [("a b", 2, 2.0), ("c", FILE_STRIDE, 3.0)]


@pytest.mark.parametrize("form", ["csv", "parquet", "json", "orc"])
def test_sparks_own_output_folders(spark, tmp_path, form):
    frame = spark.range(0, 4, 1, 2).selectExpr(
        "concat('0', id div 2) AS subject",
        "TIMESTAMP '2021-03-01 10:00:00' + make_dt_interval(0, 0, id) AS time",
        "IF(id = 0, NULL, id * 1e-7) AS y",
        "'a \"b\", c' AS note",
    )
    frame.write.partitionBy("subject").option("header", True).save(str(tmp_path / "out"), form)
    hour = 10 if form in ("csv", "json") else 15  # text has the session's clock
    rows = read(tmp_path / "out")
    times = [ticks(f"2021-03-01T{hour}:0{n}") for n in range(4)]
    assert [row[::2] for row in rows] == [(f"0{n // 2}", n * 1e-7 or None) for n in range(4)]
    assert form == "orc" or [row[1] for row in rows] == times  # ORC has the JVM's own clock


def test_a_dataframe_is_read_as_its_session_shows_it(spark):
    frame = spark.sql(
        "SELECT TIMESTAMP '2021-03-01 10:00:00' + make_dt_interval(0, 0, id) AS Time, "
        "id % 2 AS `my.id`, CAST(id AS decimal(5, 1)) AS `y ``1```, array(1) AS extra, "
        "IF(id = 3, NULL, id > 1) AS awake FROM range(4)"
    )
    source = open_source(frame, Request(y="y `1`", subject=("my.id",), mode="awake"))
    assert rows_of(source) == [
        ("0", ticks("2021-03-01T10:00"), 0.0, "false"),
        ("0", ticks("2021-03-01T10:02"), 2.0, "true"),
        ("1", ticks("2021-03-01T10:01"), 1.0, "false"),
        ("1", ticks("2021-03-01T10:03"), 3.0, None),
    ]
    assert source.layout.integer_subject == (True,)
    assert records(source.head())[0][1] == ticks("2021-03-01T10:00")
    assert needs_spark(frame)
    assert ("extra", "text") in preview(frame, Request()).columns
    with pytest.raises(InputError, match="'extra' holds array"):
        open_source(frame, Request(y="extra"))


def test_a_dataframe_with_no_time_is_read_in_order(spark):
    frame = spark.range(0, 6, 1, 3).selectExpr("id % 2 AS subject", "10 - id AS y")
    assert read(frame) == [(str(s), k, 10.0 - 2 * k - s) for s in (0, 1) for k in range(3)]


def test_day_and_month_are_settled_beyond_a_dataframes_first_rows(spark, monkeypatch):
    monkeypatch.setattr("sar_spark.io.frames._SAMPLE_ROWS", 2)
    frame = spark.range(48).selectExpr(
        "format_string('%d/03/2021 %d:00', 12 + id div 24, id % 24) AS time", "'1,5' AS y"
    )
    assert read(frame) == [("", ticks("2021-03-12") + k * 3600 * 10**9, 1.5) for k in range(48)]


def test_a_catalog_table_is_read_by_name(spark):
    frame = spark.sql("SELECT TIMESTAMP '2021-03-01 10:00:00Z' AS time, 2.5 AS y")
    frame.createOrReplaceTempView("recordings")
    expected = [("", ticks("2021-03-01T10:00"), 2.5)]
    assert read("recordings", spark) == read("table:recordings", spark) == expected
    with pytest.raises(InputError, match="cannot read the table absent"):
        read("table:absent", spark)
    with pytest.raises(InputError, match="absent does not exist"):
        read("absent", spark)


def test_a_streaming_sink_gives_only_its_committed_files(spark, tmp_path):
    table = pa.table({"time": [0, 1], "y": [1.0, 2.0]})
    (tmp_path / "in").mkdir()
    pq.write_table(table, tmp_path / "in" / "a.parquet")
    stream = spark.readStream.schema("time long, y double").parquet(str(tmp_path / "in"))
    writer = stream.writeStream.option("checkpointLocation", str(tmp_path / "checkpoint"))
    writer.trigger(availableNow=True).start(str(tmp_path / "out")).awaitTermination()
    pq.write_table(table, tmp_path / "out" / "part-abandoned.parquet")
    assert read(tmp_path / "out", spark) == [("", 0, 1.0), ("", 1, 2.0)]


def test_a_table_format_without_its_connector_says_so(spark, tmp_path):
    write(tmp_path / "_delta_log" / "0.json", "{}")
    with pytest.raises(InputError, match="delta connector"):
        read(tmp_path, spark)


@pytest.mark.spark_short
def test_a_large_file_is_never_one_value_in_sparks_heap(spark, tmp_path, monkeypatch):
    """Spark's readers suit none of these: nanoseconds, no time column, and UTF-16."""
    monkeypatch.setattr("sar_spark.io.fallback.LARGE", 0)
    y = np.random.default_rng(0).normal(size=5000)
    rows = pa.table({"time": pa.array(np.arange(5000), pa.timestamp("ns")), "y": y})
    pq.write_table(rows, tmp_path / "a 100%.parquet")
    text = "y\r\n" + "\r\n".join(map(str, y))
    for encoding in ("utf-8-sig", "utf-16"):
        write(tmp_path / f"{encoding}.csv", text, encoding)
    spark.conf.set("spark.sql.files.maxPartitionBytes", "30000")
    try:
        source = open_source(tmp_path, Request(reader="spark", time=()), spark)
        longest = [max(len(row[-1]) for row in frame.collect()) for frame, _ in source.frames]
        assert max(longest) < 10_000
        assert rows_of(source) == read(tmp_path, time=())
    finally:
        spark.conf.unset("spark.sql.files.maxPartitionBytes")


def test_a_packed_file_that_would_exhaust_the_heap_is_refused(spark, tmp_path):
    path = tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress(b"time,y\n0,1\n"))
    files = [replace(file, size=352 * 2**20) for file in list_files([path]).files]
    with pytest.raises(InputError, match=r"fetch it whole.*limit of 128 MB.*Unpack it"):
        open_listed(files, Request(reader="spark"), spark)


@pytest.mark.spark_short
def test_spark_fetches_names_with_a_colon(spark, tmp_path):
    for name in ("10:30.csv", "at 11:00/[b].csv"):
        write(tmp_path / name, "time,y\n0,1\n")
    rows = read(tmp_path, spark, reader="spark", subject_from_filename=True)
    assert rows == [("10:30", 0, 1.0), ("[b]", 0, 1.0)]


@pytest.mark.spark_short
def test_uuid_and_float16_columns(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("sar_spark.io.fallback.LARGE", 0)
    key, halves = (
        UUID("d2c639aa-8816-431a-aaf6-d3fe2512ff61"),
        pa.array(np.array([0, 0.5], np.float16)),
    )
    has_uuid = hasattr(pa, "uuid")
    keys = pa.array([key.bytes] * 2, pa.uuid() if has_uuid else pa.binary(16))
    columns = {"id": keys, "raw": [key.bytes] * 2, "time": halves, "y": halves, "state": halves}
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    name = str(key) if has_uuid else key.hex
    for reader in ("auto", "spark"):
        rows = read(tmp_path, spark, subject=("id",), mode="state", reader=reader)
        assert rows == [(name, 0, 0.0, "0"), (name, 5 * 10**8, 0.5, "0.5")]
    kinds = [kind for _, kind in preview(tmp_path, Request()).columns]
    assert kinds == ["text", "text", "number", "number", "number"]
