"""Which files of a folder or a glob are data."""

import gzip

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.io.input_file import InputFile
from sar_spark.io.listing import as_paths, list_files
from sar_spark.io.opening import open_source
from sar_spark.io.previews import preview
from sar_spark.io.request import Request
from tests.helpers import command, recording
from tests.io.reading import read, write

GOOD, ROWS = "time,y\n0,1\n1,2\n", [("", 0, 1.0), ("", 1, 2.0)]
RESULTS = ("model.json", "report.json", "report.html", "subjects.parquet")


def listed(root, *patterns):
    files = list_files([f"{root}/{pattern}" for pattern in patterns]).files
    return [file.location.path.removeprefix(f"{root}/") for file in files]


@pytest.fixture
def used(tmp_path):
    """A folder of data in which earlier runs have left their results and state."""
    names = [*RESULTS, *(f"model/{name}" for name in RESULTS), "a.parquet", "b/subjects.parquet"]
    for name in [*names, "state/commit-000001.json", "state/edges/0.parquet"]:
        write(tmp_path / name, '[{"y": 1}]')
    return tmp_path


@pytest.mark.parametrize("pattern", ["", "*", "**", "**/*.parquet", "{*,*/*,*/*/*}.parquet"])
def test_results_and_state_are_not_data(used, pattern):
    assert listed(used, pattern) == ["a.parquet", "b/subjects.parquet"]


def test_results_and_state_that_a_shell_has_named(used):
    assert listed(used, "a.parquet", "model", "state") == ["a.parquet"]
    assert listed(used, "model/subjects.parquet") == ["model/subjects.parquet"]
    with pytest.raises(InputError, match="model holds no data files, only the results"):
        listed(used, "model")


def test_identify_can_write_into_its_input_twice(tmp_path):
    y = np.random.default_rng(0).normal(size=200)
    pq.write_table(pa.table({"subject": np.arange(200) // 100, "y": y}), tmp_path / "a.parquet")
    options = {"method": "algebraic", "engine": "local", "per_subject": True}
    for _ in range(2):
        assert as_given.identify(tmp_path, output=tmp_path / "model", **options).data.rows == 200


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", b""),
        ("a.csv", b"\xef\xbb\xbf\r\n"),
        ("a.csv", b'""\n'),
        ("a.csv", b"y,time"),
        ("a.csv.gz", gzip.compress(b"", mtime=0)),  # each worker must collect the same test id
        ("a.json", b"[]"),
        ("z.csv", b"time,y\n"),
        ("_SUCCESS", b""),
    ],
)
def test_a_file_with_no_rows_does_no_harm(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    good = write(tmp_path / "good.csv", GOOD)
    assert read(tmp_path) == read([tmp_path / name, good]) == ROWS
    assert preview(tmp_path, Request()).columns == [("time", "number"), ("y", "number")]


def test_what_is_skipped_is_named(tmp_path):
    for name in ("good.csv", "_1.csv", "old.xls", "README.txt", ".good.csv.crc"):
        write(tmp_path / name, GOOD)
    assert read(tmp_path) == ROWS
    data, others = list_files([tmp_path]).notes
    assert "_1.csv" in data and "old.xls" in data and "README.txt" in others


def test_odd_file_names_are_taken_as_they_are(tmp_path):
    stems = ["a b[1]=2", "license-2", "{c}*"]
    paths = [write(tmp_path / f"{stem}.csv", GOOD) for stem in stems]
    for data in (tmp_path, paths, [tmp_path, *paths]):
        assert [row[0] for row in read(data, subject_from_filename=True)[::2]] == stems


def test_hive_folders_give_columns(tmp_path):
    for subject in ("01", "a%2Fb", "__HIVE_DEFAULT_PARTITION__"):
        write(tmp_path / f"subject={subject}" / "date=2024-01-02" / "p.csv", "time,y\n0:00,1\n")
    assert read(tmp_path) == [(name, 1_704_153_600 * 10**9, 1) for name in ("01", "a/b")]


def test_files_that_share_their_times_are_guessed_to_be_subjects(tmp_path):
    write(tmp_path / "a.csv", GOOD)
    write(tmp_path / "b.csv", GOOD)
    assert sar_spark.inspect(tmp_path)["subjects"] == 1  # a copy
    write(tmp_path / "b.csv", "time,y\n0,7\n1,8\n")
    assert sar_spark.inspect(tmp_path)["subjects"] == 2


def test_the_driver_opens_only_a_few_of_many_files(tmp_path, monkeypatch):
    for number in range(500):
        write(tmp_path / f"{number}.csv", f"time,y\n{number},1\n")
    opened, real = set(), InputFile.open
    monkeypatch.setattr(InputFile, "open", lambda f, *a: opened.add(f.number) or real(f, *a))
    source = open_source(tmp_path, Request())
    source.head()
    assert len(source.tasks(2)) == 2
    assert len(opened) < 50


@pytest.fixture
def listings(monkeypatch):
    """The session of each listing that is made."""
    sessions = []

    def counted(paths, spark, *others):
        sessions.append(spark)
        return list_files(paths, None, *others)

    monkeypatch.setattr("sar_spark.io.listing.list_files", counted)
    return sessions


def test_a_run_lists_its_inputs_once(tmp_path, listings):
    data, model = tmp_path / "data.csv", tmp_path / "model"
    recording(300).to_csv(data, index=False)
    runs = [
        lambda: command("identify", data, "--method", "algebraic", "--output", model).code == 0,
        lambda: command("inspect", data).code == 0,
        lambda: command("decode", model, data, "--output", tmp_path / "modes.csv").code == 0,
        lambda: as_given.identify(data, method="algebraic"),
        lambda: sar_spark.inspect([data]),
    ]
    for count, run in enumerate(runs, 1):
        assert run()
        assert len(listings) == count


@pytest.mark.parametrize("default_is_remote", [False, True])
def test_a_session_lists_again_only_if_it_may_see_other_files(
    tmp_path, listings, monkeypatch, default_is_remote
):
    paths, session = as_paths(write(tmp_path / "a.csv", GOOD)), object()
    monkeypatch.setattr(
        "sar_spark.filesystem.hadoop.default_is_remote", lambda spark: spark and default_is_remote
    )
    for spark in (None, session, session):
        paths.listing(spark)
    assert listings == [None, session][: 1 + default_is_remote]
