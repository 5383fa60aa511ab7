"""Tables that do not fit in memory come out whole and in order."""

import tempfile
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sar_spark
from benchmarks import as_given
from sar_spark.filesystem import spool
from sar_spark.outputs import sorting, tables
from tests.helpers import command, recording

SMALL = {"RUN_ROWS": 16, "BLOCK_ROWS": 4}


@given(st.integers(0, 300), st.integers(1, 40), st.integers(0, 10**6))
def test_the_merge_equals_a_sort_in_memory(count, batch, seed):
    rng = np.random.default_rng(seed)
    names = {"subject": ["10", "9", "é", "a b", ""], "series": ["x", "X"]}
    rows = pd.DataFrame({name: rng.choice(values, count) for name, values in names.items()})
    rows = rows.assign(time=rng.permutation(count) - 50, x=np.arange(count))
    batches = pa.Table.from_pandas(rows).to_batches(batch)
    with mock.patch.multiple(sorting, **SMALL), mock.patch.object(spool, "MEMORY_BYTES", 500):
        found = [x for part in sorting.sorted_batches(batches) for x in part["x"].to_pylist()]
    assert found == list(rows.sort_values(["subject", "series", "time"])["x"])


@pytest.fixture(scope="module")
def decoded(tmp_path_factory):
    place = tmp_path_factory.mktemp("decoded")
    rows = recording(3000, subjects=3, missing=0.002).sort_values(["subject", "time"])
    (place / "rows").mkdir()
    for number, part in rows.groupby(rows["time"] // 1000):  # files cut each series
        part.to_parquet(place / "rows" / f"{number}.parquet", index=False)
    model = as_given.identify(rows, output=place / "model")
    return place, sar_spark.decode(model, rows)


@pytest.mark.parametrize(
    "engine", ["local", pytest.param("spark", marks=[pytest.mark.spark_short, pytest.mark.slow])]
)
def test_a_decoded_file_is_the_same_when_little_is_held(decoded, engine, monkeypatch, request):
    if engine == "spark":
        request.getfixturevalue("spark")
    monkeypatch.setattr(spool, "MEMORY_BYTES", 0)
    monkeypatch.setattr(tables, "RUN_ROWS", 2000)
    place, expected = decoded
    with mock.patch.multiple(sorting, RUN_ROWS=1024, BLOCK_ROWS=128):
        sar_spark.decode(place / "model", place / "rows", engine=engine, output=place / "out.csv")
    found = pd.read_csv(place / "out.csv")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=1e-6)


def test_a_temporary_folder_that_fails_is_named_and_the_old_table_stays(decoded, monkeypatch):
    place, _ = decoded
    words = "decode", place / "model", place / "rows", "--output", place / "kept.csv"
    assert command(*words).code == 0
    before = (place / "kept.csv").read_bytes()
    monkeypatch.setattr(spool, "MEMORY_BYTES", -1)
    monkeypatch.setattr(tempfile, "tempdir", str(place / "absent"))
    result = command(*words)
    assert result.code == 2 and "TMPDIR" in result.err
    assert (place / "kept.csv").read_bytes() == before
