"""A small file that unpacks to one row over and over is refused early. The limits are scaled."""

import zlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import orc

import sar_spark
from benchmarks import as_given
from sar_spark.series.ingest import RepeatDetector
from sar_spark.series.rows import Rows
from tests.helpers import command, recording

LIMIT = 2**13


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    as_given.identify(recording(1000), output=folder)
    return folder


@pytest.fixture
def scaled(monkeypatch):
    monkeypatch.setattr("sar_spark.series.ingest.FEW_ROWS", LIMIT)
    monkeypatch.setattr("sar_spark.series.ingest.LONGEST_RUN", LIMIT)
    monkeypatch.setattr("sar_spark.io.limits.MAX_STRIPE_ROWS", LIMIT)


def write(frame, file):
    table = pa.Table.from_pandas(frame, preserve_index=False)
    if file.suffix in (".parquet", ".orc"):
        (pq if file.suffix == ".parquet" else orc).write_table(table, str(file))
    else:
        text = frame.to_csv(index=False)
        if ".jsonl" in file.suffixes:
            text = frame.to_json(orient="records", lines=True)
        with pa.output_stream(file) as packed:
            packed.write(text.encode())
    return file


def identical(columns, count=3 * LIMIT):
    return pd.DataFrame({name: np.ones(count, np.int64) for name in columns})


TIMED, UNTIMED = ("time", "y", "u"), ("y", "u")
REFUSALS = {TIMED: "repeat the subject and time", UNTIMED: "One row is repeated"}


@pytest.mark.parametrize("columns", REFUSALS, ids="-".join)
@pytest.mark.parametrize("form", ["csv.gz", "csv.bz2", "csv.zst", "jsonl.gz", "parquet", "orc"])
def test_every_command_refuses_identical_rows(scaled, model, tmp_path, form, columns):
    file, output = write(identical(columns), tmp_path / f"a.{form}"), ["--output", tmp_path / "out"]
    for words in (
        ["identify", file, *output],
        ["identify", file, "--state", tmp_path / "state", *output],
        ["identify", file, "--nc", "0", "--mode-by", "u", *output],
        ["inspect", file],
        ["decode", model, file, *output],
        ["forecast", model, file, "--steps", "1", *output],
        ["score", model, file],
    ):
        run = command(*words)
        assert (run.code, REFUSALS[columns] in run.err) == (2, True), words


def test_so_are_a_few_rows_in_turn_and_repeats_after_true_rows(scaled):
    rows = recording(1000)[list(TIMED)]
    for frame in (pd.concat([rows[:10]] * 4000), pd.concat([rows, rows.loc[[5] * 40_000]])):
        with pytest.raises(sar_spark.InputError, match=REFUSALS[TIMED]):
            as_given.identify(frame)


def test_true_rows_may_repeat_or_be_mostly_zeros(scaled, tmp_path):
    rows = recording(2000, subjects=2)[["subject", *TIMED]]
    assert as_given.identify(pd.concat([rows] * 100)).data.duplicates == 99 * len(rows)
    resting = identical(UNTIMED, 10 * LIMIT) * 0
    resting[::5000] = 1
    for frame in (resting, (resting * 0).assign(time=resting.index)):
        for form in ("csv.gz", "orc"):
            seen = sar_spark.inspect(write(frame, tmp_path / f"a.{form}"))
            assert (seen["rows"], seen["sum"]) == (len(frame), frame["y"].sum())


def test_at_the_true_limit_the_rest_of_the_file_is_not_read(tmp_path):
    packer = zlib.compressobj(1, wbits=31)
    parts = [b"time,y\n", *[b"1,1\n" * 2**20] * 12]
    # Without its end, the file is found to be cut short by whoever reads that far.
    (tmp_path / "a.csv.gz").write_bytes(b"".join(map(packer.compress, parts)))
    run = command("identify", tmp_path / "a.csv.gz", "--output", tmp_path / "out")
    assert (run.code, REFUSALS[TIMED] in run.err) == (2, True)


def test_repeats_that_no_reading_task_sees_are_refused_where_they_meet(scaled, monkeypatch):
    monkeypatch.setattr("sar_spark.series.ingest.refusing_repeats", lambda batches, axis: batches)
    with pytest.raises(sar_spark.InputError, match=REFUSALS[TIMED]):
        as_given.identify(identical(TIMED, 600_000))


@pytest.mark.parametrize("size", [7, 300, LIMIT // 2])
def test_repeats_are_told_from_true_rows_in_batches_of_any_size(scaled, size):
    def watch(time):
        repeats = RepeatDetector()
        for part in np.array_split(time, len(time) // size):
            subject, values = np.zeros(len(part), np.int32), np.ones((1, len(part)))
            repeats.add(Rows(pa.array(["a"]), subject, part, values))

    watch(np.arange(3 * LIMIT))
    with pytest.raises(sar_spark.InputError, match=REFUSALS[TIMED]):
        watch(np.arange(3 * LIMIT) % 3)
