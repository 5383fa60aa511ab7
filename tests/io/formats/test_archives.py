"""Zip archives, Arrow's files, and those of Stata, SAS and SPSS."""

import io
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given
from pyarrow import feather

import sar_spark
from sar_spark.errors import InputError
from sar_spark.io import limits
from tests.io.devices.test_exports import EDITS, edited
from tests.io.reading import read, write

FRAME = pd.DataFrame(
    {
        "subject": ["a"] * 30 + ["b"] * 30,
        "time": list(pd.date_range("2024-03-14", periods=30, freq="min")) * 2,
        "y": [0.0, np.nan, *np.arange(58) % 7 / 4],
    }
)


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def as_stream(frame, path):
    table = pa.Table.from_pandas(frame)
    with pa.ipc.new_stream(str(path), table.schema) as stream:
        stream.write_table(table)


WRITERS = {
    "a.feather": lambda frame, path: frame.astype({"subject": "category"}).to_feather(path),
    "a.arrow": lambda frame, path: feather.write_feather(frame, path, compression="zstd"),
    "a.arrows": as_stream,
    "a.dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "b.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "a.sav": pyreadstat.write_sav,
    "a.zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "a.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "b.xpt": pyreadstat.write_xport,
    "a.zip": lambda frame, path: zipped(path, {"in/c.csv": frame.to_csv(index=False)}),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("containers")
    for name, writer in WRITERS.items():
        writer(FRAME, folder / name)
    return folder


@pytest.mark.parametrize("name", WRITERS)
def test_a_container_gives_the_rows_of_its_table(files, name):
    assert read(files / name) == read(FRAME)


@pytest.mark.spark_short
def test_spark_can_fetch_every_container(files, spark):
    assert read(list(files.iterdir()), spark, reader="spark") == sorted(
        read(FRAME) * len(WRITERS), key=lambda row: row[:2]
    )


@pytest.mark.parametrize("name", WRITERS)
def test_a_container_that_is_cut_short_is_refused(files, name, tmp_path):
    content = (files / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) * 3 // 4 + 1])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / name)


@pytest.mark.parametrize("name", WRITERS)
@given(edits=EDITS)
def test_a_damaged_container_gives_rows_or_an_input_error(files, name, tmp_path, edits):
    in_place = [(place * 7, len(piece), piece) for place, _, piece in edits]
    (tmp_path / name).write_bytes(edited((files / name).read_bytes(), in_place))
    with suppress(InputError):
        assert all(len(row) == 3 for row in read(tmp_path / name))


@pytest.mark.parametrize("name", ["a.feather", "a.arrow", "a.zsav", "a.zip"])
def test_the_limit_is_on_the_unpacked_size(name, tmp_path, monkeypatch):
    WRITERS[name](pd.DataFrame({"subject": 1, "y": np.zeros(100_000)}), tmp_path / name)
    monkeypatch.setattr(limits, "MAX_WHOLE", 300_000)
    assert (tmp_path / name).stat().st_size < 100_000
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(tmp_path / name)


def test_an_archive_is_read_as_a_folder_and_nothing_is_written(tmp_path):
    rows = "time,y\n0,1\n1,2\n"
    members = {"../anna.csv": rows, "/x/ben.csv": rows, "README.md": "a", "__MACOSX/._a.csv": "\0"}
    (folder := tmp_path / "in").mkdir()
    found = read(zipped(folder / "a.zip", members), subject_from_filename=True)
    assert found == [(name, n, n + 1) for name in ("anna", "ben") for n in (0, 1)]
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "in"]
    assert len(read(folder / "a.zip", sheet="ben.*")) == 2


def test_members_with_no_time_do_not_run_together(tmp_path):
    path = zipped(tmp_path / "a.zip", {"a.csv": "y\n1\n2\n", "b.csv": "y\n3\n5\n"})
    assert sar_spark.inspect(path)["gaps"] == 1


@pytest.mark.parametrize(
    ("members", "method", "cause"),
    [
        ({"a.pdf": "%PDF", "b.png": "x"}, zipfile.ZIP_STORED, "holds no data files"),
        ({"a.zip": "PK"}, zipfile.ZIP_STORED, "holds no data files"),
        ({"a.csv": "y\n1\n"}, zipfile.ZIP_BZIP2, "another method"),
    ],
)
def test_an_archive_that_cannot_be_read_says_why(tmp_path, members, method, cause):
    with pytest.raises(InputError, match=cause):
        read(zipped(tmp_path / "a.zip", members, method))


def test_a_member_that_is_larger_than_it_says_is_damaged(tmp_path):
    content = zipped(io.BytesIO(), {"a.csv": "y\n" + "1\n" * 5000}).getvalue()
    (tmp_path / "a.zip").write_bytes(content.replace((10_002).to_bytes(4, "little"), b"\x20\0\0\0"))
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "a.zip")


def test_a_copy_beside_the_data_is_not_read_again(tmp_path):
    zipped(tmp_path / "a.zip", {"a.csv": write(tmp_path / "a.csv", "y\n1\n3\n").read_text()})
    found = sar_spark.inspect(tmp_path)
    assert found["rows"] == 2 and "a.zip" in found["notes"][0]


def test_labelled_codes_are_labels_and_missing_codes_are_missing(tmp_path):
    frame = pd.DataFrame({"arm": [1.0, 1, 2], "y": [5.0, 999, 7]})
    labels = {"arm": {1: "placebo", 2: "drug"}, "y": {999: "refused"}}
    pyreadstat.write_sav(
        frame, tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"y": [999]}
    )
    rows = read(tmp_path / "a.sav", subject=("arm",))
    assert rows == [("drug", 0, 7), ("placebo", 0, 5), ("placebo", 1, None)]
