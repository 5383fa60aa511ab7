import pickle
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.filesystem import files, hadoop, s3
from sar_spark.filesystem.resolve import locate, needs_jvm
from sar_spark.io.listing import list_files
from tests.filesystem.s3 import KEY, REGION
from tests.io.reading import write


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


def client_settings(place):
    return place.filesystem.__reduce__()[1][0]


@pytest.mark.spark_short
def test_sparks_default_endpoint_is_not_the_users(s3_bucket, s3_endpoint, spark, configure):
    if not spark.version.startswith("3."):
        configure("fs.s3a.endpoint", "s3.amazonaws.com")  # as Spark 3.5 does by itself
    place = locate(f"{s3_bucket}/x", spark)
    assert client_settings(place)["endpoint_override"] == s3_endpoint.removeprefix("http://")
    files.write_bytes(place, b"rows")
    assert files.read_bytes(locate(f"{s3_bucket}/x")) == b"rows"


@pytest.mark.spark_short
@pytest.mark.parametrize(
    ("endpoint", "region"),
    [
        ("s3.amazonaws.com", "eu-north-1"),
        ("s3.eu-west-2.amazonaws.com", "eu-west-2"),
        ("bucket.vpce-1a2b-5e6f.s3.us-gov-west-1.vpce.amazonaws.com", "us-gov-west-1"),
        ("127.0.0.1:9000", "us-east-1"),
    ],
)
def test_the_region_is_the_buckets_or_the_endpoints(
    spark, configure, monkeypatch, endpoint, region
):
    """No client is made, and nothing is looked up."""
    for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_REGION", "AWS_DEFAULT_REGION"):
        monkeypatch.delenv(name, raising=False)
    stand_in = SimpleNamespace(S3FileSystem=dict, resolve_s3_region=lambda bucket: "eu-north-1")
    monkeypatch.setattr(s3, "fs", stand_in)
    configure("fs.s3a.endpoint", endpoint)
    assert locate("s3://bucket/x", spark).filesystem["region"] == region


@pytest.mark.parametrize(
    ("root", "top"),
    [
        ("hdfs://host:8020{folder}", "/"),
        ("abfs://box@account.dfs.core.windows.net", "box/"),
        ("abfss://box@account.dfs.core.windows.net", "box"),
        ("abfs://account.dfs.core.windows.net/box", ""),
    ],
)
def test_listed_files_keep_their_whole_uri(tmp_path, monkeypatch, root, top):
    """The disk stands in for the store, with paths as PyArrow's client has them."""
    root, disk = root.format(folder=tmp_path / "box"), fs.LocalFileSystem()
    store = disk if top == "/" else fs.SubTreeFileSystem(str(tmp_path), disk)
    clients = SimpleNamespace(from_uri=lambda uri: (store, top))
    stand_in = SimpleNamespace(FileSystem=clients, SubTreeFileSystem=fs.SubTreeFileSystem)
    monkeypatch.setattr("sar_spark.filesystem.resolve.fs", stand_in)
    write(tmp_path / "box/days/id=1/a.csv", "y\n1\n")
    for way in ("", "/days", "/days/*/*.csv", "/*", "/days/id=1/a.csv"):
        (file,) = list_files([root + way]).files
        assert (file.location.uri, file.partitions) == (f"{root}/days/id=1/a.csv", (("id", "1"),))
    assert locate(f"{root}/model.json").parent.uri == root


def test_a_colon_on_hadoop(spark, viewfs, configure, tmp_path):
    write(tmp_path / "10:30.csv", "y\n1\n")
    with pytest.raises(InputError, match=r"cannot take the ':' in 10:30\.csv"):
        files.read_bytes(locate(f"{viewfs}/10:30.csv", spark))
    configure("fs.defaultFS", viewfs.removesuffix("/data"))
    assert locate("at10:30.csv", spark).name == "at10:30.csv"
