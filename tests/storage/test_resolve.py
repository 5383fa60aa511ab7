import pickle

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.storage import files, hadoop, s3
from sar_spark.storage.resolve import locate, needs_jvm
from tests.storage.s3 import KEY, REGION


def test_local_paths_become_absolute(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    target = tmp_path / "a b" / "12:30 *.csv"
    for spelling in ("a b/./12:30 *.csv", target, target.as_uri(), f"file:{target}"):
        place = locate(spelling)
        assert (place.uri, place.is_local, place.portable) == (str(target), True, True)
    assert locate("out/").parent.path == str(tmp_path)
    assert locate("/").parent.path == "/"


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("", "empty"),
        ("nosuch://host/x", "No file system is known for 'nosuch:'"),
        ("file://data/x.csv", "three slashes"),
        ("s3:///x", "names no bucket"),
    ],
)
def test_bad_paths_are_explained(path, cause):
    with pytest.raises(InputError, match=cause):
        locate(path)


def test_needs_jvm():
    assert not any(map(needs_jvm, ["a/b", "file:///a", "s3://b/k", "S3A://b/k", "gs://b/k"]))
    assert all(map(needs_jvm, ["hdfs:///a", "viewfs://table/a", "dbfs:/a"]))


def test_an_s3_location_can_be_sent_to_a_task(s3_bucket, monkeypatch):
    uri = s3_bucket.replace("s3:", "s3a:") + "/a/day?.csv"
    place = locate(uri)
    assert (place.uri, place.portable) == (uri, True)
    assert place.parent.parent.parent.uri == uri.removesuffix("/a/day?.csv")
    files.write_bytes(place, b"rows")
    sent = pickle.dumps(place)
    assert files.read_bytes(pickle.loads(sent)) == b"rows"
    assert KEY.encode() in sent and b"127.0.0.1" in sent


def test_the_sessions_s3_settings_win(s3_bucket, s3_endpoint, spark, configure, monkeypatch):
    files.write_bytes(locate(f"{s3_bucket}/x"), b"rows")
    bucket = s3_bucket.removeprefix("s3://")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"{s3_endpoint}/wrong")
    configure("fs.s3a.endpoint", f"{s3_endpoint}/wrong")
    configure(f"fs.s3a.bucket.{bucket}.endpoint", s3_endpoint.removeprefix("http://"))
    configure("fs.s3a.connection.ssl.enabled", "false")
    configure("fs.s3a.endpoint.region", REGION)
    configure("fs.s3a.access.key", "from-session")
    configure("fs.s3a.secret.key", KEY)
    place = locate(f"s3a://{bucket}/x", spark)
    assert place.portable and files.read_bytes(place) == b"rows"
    assert b"from-session" in pickle.dumps(place)


def test_only_plain_keys_are_sure_to_work_in_pyarrow():
    keys = {"access.key": KEY, "secret.key": KEY}
    assert s3.is_self_contained(keys)
    assert not s3.is_self_contained({})
    assert not s3.is_self_contained(keys | {"encryption.algorithm": "SSE-KMS"})
    assert not s3.is_self_contained(keys | {"aws.credentials.provider": "com.example.Vault"})


def test_a_session_does_not_make_unknown_schemes_known(spark):
    with pytest.raises(InputError, match="No file system is known"):
        locate("nosuch://host/x", spark)
    with pytest.raises(InputError, match="Spark cannot reach viewfs://unmounted/x"):
        locate("viewfs://unmounted/x", spark)


def test_a_bare_path_follows_the_default_file_system(spark, viewfs, configure, tmp_path):
    assert locate(tmp_path, spark).is_local
    configure("fs.defaultFS", viewfs.removesuffix("/data"))
    place = locate("/data/x", spark)
    assert (place.uri, place.portable) == (f"{viewfs}/x", False)
    files.write_bytes(place, b"rows")
    assert (tmp_path / "x").read_bytes() == b"rows"
    assert locate(tmp_path.as_uri(), spark).uri == f"file://{tmp_path}"


def test_parquet_goes_through_the_jvm_in_chunks_and_with_seeks(spark, viewfs, monkeypatch):
    monkeypatch.setattr(hadoop, "CHUNK", 100_000)
    table = pa.table({"k": np.arange(60_000), "y": np.random.default_rng(0).normal(size=60_000)})
    place = locate(f"{viewfs}/a/t.parquet", spark)
    pq.write_table(table, place.path, filesystem=place.filesystem, row_group_size=20_000)
    place.filesystem.copy_file(place.path, place.path + "2")
    with place.filesystem.open_input_file(place.path + "2") as file:
        assert pq.ParquetFile(file).read_row_group(1, ["y"]) == table.select(["y"])[20_000:40_000]
    found = place.filesystem.get_file_info(fs.FileSelector("/data", recursive=True))
    assert sorted(entry.path for entry in found) == ["/data/a", place.path, place.path + "2"]


def test_spark_can_write_a_staged_folder(spark, viewfs):
    folder = locate(f"{viewfs}/out", spark)
    with files.replacing(folder) as staging:
        spark.range(5).write.parquet(staging.stage("table").uri)
    assert [child.name for child in files.children(folder)] == ["table"]
    table = pq.read_table((folder / "table").path, filesystem=folder.filesystem)
    assert sorted(table["id"].to_pylist()) == [0, 1, 2, 3, 4]
