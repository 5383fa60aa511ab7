"""Input, output and state away from the driver's disk."""

import uuid

import pyarrow.parquet as pq
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.filesystem.files import write_bytes
from sar_spark.filesystem.resolve import locate
from tests.helpers import assert_same_model


def two_nights(root, days, expected, spark, engine):
    files = sorted(days.iterdir())
    options = {"method": "weighted", "engine": engine, "state": f"{root}/state"}
    for night in (files[::2], files[1::2]):
        for file in night:
            write_bytes(locate(f"{root}/data/{file.name}", spark), file.read_bytes())
        as_given.identify(f"{root}/data", output=f"{root}/model", **options)
    model = sar_spark.load(f"{root}/model")
    assert_same_model(model, expected)
    assert [line.files_read for line in model._attached.run.history] == [2, 2]
    sar_spark.decode(model, f"{root}/data", until=500, engine=engine, output=f"{root}/modes")
    written = locate(f"{root}/modes", spark)
    rows = pq.read_table(written.path, filesystem=written.filesystem, use_threads=False)
    assert len(rows) == sar_spark.score(model, days, until=500)["windows"]


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.slow)])
def test_on_s3(s3_bucket, days, expected, spark, engine):
    two_nights(s3_bucket, days, expected, spark, engine)


@pytest.mark.slow
def test_on_a_file_system_that_only_the_jvm_reaches(days, expected, spark, tmp_path):
    table = f"table{uuid.uuid4().hex}"
    link = f"fs.viewfs.mounttable.{table}.link./root"
    spark.conf.set(link, tmp_path.as_uri())
    try:
        two_nights(f"viewfs://{table}/root", days, expected, spark, "auto")
    finally:
        spark.conf.unset(link)
