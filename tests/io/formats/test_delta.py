"""Delta tables are read through their snapshot, with no connector."""

import json
import struct
import zlib
from datetime import date, datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.filesystem.files import write_bytes
from sar_spark.filesystem.resolve import locate
from sar_spark.io.listing import list_files
from sar_spark.io.opening import open_source
from sar_spark.io.request import Request
from tests.filesystem.s3 import s3_bucket, s3_endpoint  # noqa: F401
from tests.helpers import assert_same_model, command, recording
from tests.io.reading import read, rows_of, ticks
from tests.io.stores import as_google_store

deltalake = pytest.importorskip("deltalake", reason="it needs deltalake, with Python 3.11 or later")

LIVE = [("007", 0, 0.0), ("007", 2, 2.0), ("a b/c:%", 3, 3.0), ("a b/c:%", 5, 5.0)]


def numbered(start, stop, **columns):
    return pa.table({"time": np.arange(start, stop), "y": np.arange(start, stop) * 1.0, **columns})


def commit(folder, *actions):
    """Append a version by hand, with what deltalake reads but does not write."""
    version = deltalake.DeltaTable(folder).version() + 1
    (folder / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def logged(folder, kind):
    lines = (folder / f"_delta_log/{0:020}.json").read_text().splitlines()
    return next(action[kind] for action in map(json.loads, lines) if kind in action)


@pytest.fixture
def table(tmp_path):
    """With deleted rows, whose files are still there."""
    rows = numbered(0, 6, subject=["007"] * 3 + ["a b/c:%"] * 3)
    deltalake.write_deltalake(tmp_path / "t", rows, partition_by=["subject"])
    deltalake.DeltaTable(tmp_path / "t").delete("time = 1 OR time = 4")
    return (tmp_path / "t").rename(tmp_path / "t %20")


@pytest.mark.parametrize("on_google", [False, True])
def test_every_way_in_goes_through_the_snapshot(table, monkeypatch, on_google):
    parent = as_google_store(table.parent, monkeypatch) if on_google else table.parent
    root = f"{parent}/{table.name}"
    for data in (root, parent, f"{parent}/*", f"{root}/*", f"{parent}/**/*.parquet", [root, root]):
        assert read(data) == LIVE
    for way in ("subject=007", "subject=007/*.parquet", "subject=0*"):
        assert read(f"{root}/{way}") == LIVE[:2]


def test_a_folder_of_tables_gives_a_column(tmp_path):
    for site in "ab":
        rows = numbered(0, 1, day=[1])
        deltalake.write_deltalake(tmp_path / f"subject={site}", rows, partition_by=["day"])
    assert read(tmp_path) == [("a", 0, 0.0), ("b", 0, 0.0)]
    assert read(tmp_path / "subject=b/day=1") == [("b", 0, 0.0)]


def test_files_that_a_shell_has_named(table):
    assert read(sorted(table.iterdir())) == LIVE
    files = sorted(table.glob("subject=007/*"))
    assert read(files) == LIVE[:2]
    (outdated,) = (file for file in files if pq.read_metadata(file).num_rows == 3)
    assert outdated.name in list_files(files).notes[0]
    with pytest.raises(InputError, match="no file that its table counts now"):
        read(outdated)


def test_on_s3(table, s3_bucket):  # noqa: F811
    for file in filter(lambda path: path.is_file(), table.rglob("*")):
        write_bytes(locate(f"{s3_bucket}/t/{file.relative_to(table)}"), file.read_bytes())
    assert read(f"{s3_bucket}/t") == LIVE
    assert read(f"{s3_bucket}/t/subject=007") == LIVE[:2]


def test_where_spark_fetches_the_files(table, spark):
    assert read(table, spark, reader="spark") == LIVE


def test_both_engines_fit_the_live_rows(tmp_path, spark):
    data, folder = recording(), tmp_path / "t"
    deltalake.write_deltalake(folder, data.assign(y=-data["y"]))
    deltalake.write_deltalake(folder, data, mode="overwrite")
    expected = as_given.identify(data, method="algebraic")
    for engine in ("local", "spark"):
        assert_same_model(as_given.identify(folder, method="algebraic", engine=engine), expected)
    assert "format Delta, version 1" in command("inspect", folder).out
    with pytest.raises(InputError, match=r"--state cannot follow.*Delta"):
        as_given.identify(folder, state=tmp_path / "state")


def test_partition_values_keep_their_types(tmp_path):
    moment = pa.array([datetime(2024, 1, 2, 3, 4, 5, 6)] * 2, pa.timestamp("us", "UTC"))
    rows = {"subject": [7, None], "day": [date(2024, 1, 2)] * 2, "time": moment, "u": [0.5, 1]}
    deltalake.write_deltalake(tmp_path, pa.table({**rows, "y": [1, 2]}), partition_by=list(rows))
    assert read(tmp_path) == [("7", ticks("2024-01-02T03:04:05.000006"), 1, 0.5)]
    assert read(tmp_path, time=("day",)) == [("7", ticks("2024-01-02"), 1, 0.5)]
    assert open_source(tmp_path, Request()).layout.integer_subject == (True,)


def test_a_later_column_is_missing_in_earlier_rows(tmp_path):
    deltalake.write_deltalake(tmp_path, numbered(0, 1))
    deltalake.write_deltalake(tmp_path, numbered(1, 2, u=[5.0]), mode="append", schema_mode="merge")
    assert read(tmp_path) == [("", 0, 0.0, None), ("", 1, 1.0, 5.0)]


def test_the_log_is_read_from_its_checkpoint(tmp_path):
    for start in range(3):
        deltalake.write_deltalake(tmp_path, numbered(start, start + 1), mode="append")
        if start == 1:
            deltalake.DeltaTable(tmp_path).create_checkpoint()
    (tmp_path / f"_delta_log/{0:020}.json").unlink()
    assert read(tmp_path) == [("", n, n) for n in range(3)]
    (tmp_path / "_delta_log/_last_checkpoint").write_text("{")
    assert read(tmp_path) == [("", n, n) for n in range(3)]


@pytest.mark.parametrize("mode", ["name", "id"])
def test_mapped_columns_have_their_present_names(tmp_path, mode):
    deltalake.write_deltalake(
        tmp_path,
        numbered(0, 1, u=[5.0], subject=["a"]),
        partition_by=["subject"],
        configuration={"delta.columnMapping.mode": mode},
    )
    metadata = logged(tmp_path, "metaData")
    schema = json.loads(metadata["schemaString"])
    for field in schema["fields"]:
        field["name"] = {"y": "u", "u": "y"}.get(field["name"], field["name"])
    commit(tmp_path, {"metaData": metadata | {"schemaString": json.dumps(schema)}})
    assert read(tmp_path) == [("a", 0, 5.0, 0.0)]


def delete_by_vector(folder, add, rows):
    """The protocol's own example of a name, and a Roaring bitmap of one short array."""
    bitmap = struct.pack("<IQIIIHHI", 1681511377, 1, 0, 12346, 1, 0, len(rows) - 1, 16)
    bitmap += struct.pack(f"<{len(rows)}H", *rows)
    (folder / "ab").mkdir()
    (folder / "ab/deletion_vector_d2c639aa-8816-431a-aaf6-d3fe2512ff61.bin").write_bytes(
        b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    )
    vector = {"storageType": "u", "pathOrInlineDv": "ab^-aqEH.-t@S}K{vb[*k^", "offset": 1}
    vector |= {"sizeInBytes": len(bitmap), "cardinality": len(rows)}
    remove = {"path": add["path"], "dataChange": True}
    commit(folder, {"remove": remove}, {"add": add | {"deletionVector": vector}})


def test_deletion_vectors_hold_in_every_tasks_share(tmp_path, monkeypatch):
    deltalake.write_deltalake(
        tmp_path,
        numbered(0, 100, subject=["a %"] * 100),
        partition_by=["subject"],
        configuration={"delta.enableDeletionVectors": "true"},
    )
    (file,) = tmp_path.glob("*/*.parquet")
    pq.write_table(numbered(0, 100), file, row_group_size=11)
    deleted = [*range(12), 21, 22, 47, 63, 64, 80]
    delete_by_vector(tmp_path, logged(tmp_path, "add") | {"size": file.stat().st_size}, deleted)
    monkeypatch.setattr("sar_spark.io.tasks.SMALLEST_TASK", 1)
    source = open_source(tmp_path, Request())
    for cores in (1, 3, 9):
        assert len(source.tasks(cores)) == cores
        assert rows_of(source, cores) == [("a %", n, n) for n in range(100) if n not in deleted]
    assert read(file) == rows_of(source)


def test_what_cannot_be_read_right_is_refused(tmp_path):
    clone, newer = tmp_path / "clone", tmp_path / "newer"
    for folder in (clone, newer):
        deltalake.write_deltalake(folder, numbered(0, 1))
    commit(clone, {"add": logged(clone, "add") | {"path": next(newer.glob("part*")).as_uri()}})
    features = {"readerFeatures": ["typeWidening"], "writerFeatures": ["typeWidening"]}
    commit(newer, {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}})
    for folder, cause in ((clone, "shallow clone"), (newer, "(?i:typeWidening)")):
        with pytest.raises(InputError, match=f"{cause}.*delta connector"):
            read(folder)


def test_an_emptied_table_has_no_rows(tmp_path):
    deltalake.write_deltalake(tmp_path, numbered(0, 2, subject=[1, 2]), partition_by=["subject"])
    deltalake.DeltaTable(tmp_path).delete()
    with pytest.raises(InputError, match="no file that its table counts now"):
        read(tmp_path)


def test_on_a_file_system_that_only_the_jvm_reaches(tmp_path, spark):
    deltalake.write_deltalake(tmp_path / "t", numbered(0, 2))
    deltalake.DeltaTable(tmp_path / "t").delete("time = 0")
    link = "fs.viewfs.mounttable.lake.link./data"
    spark.conf.set(link, tmp_path.as_uri())
    try:
        assert read("viewfs://lake/data/t", spark) == [("", 1, 1.0)]
    finally:
        spark.conf.unset(link)
