import uuid

import pytest

from sar_spark.filesystem.resolve import locate
from tests.filesystem.s3 import s3_bucket, s3_endpoint  # noqa: F401


@pytest.fixture
def configure(spark):
    """Sets options of the shared session for one test."""
    keys = []

    def set_option(key, value):
        keys.append(key)
        spark.conf.set(key, value)

    yield set_option
    for key in keys:
        spark.conf.unset(key)


@pytest.fixture
def viewfs(configure, tmp_path):
    """The URI of `tmp_path` on a file system that only the JVM reaches."""
    table = f"table{uuid.uuid4().hex}"
    configure(f"fs.viewfs.mounttable.{table}.link./data", tmp_path.as_uri())
    return f"viewfs://{table}/data"


@pytest.fixture(params=["local", "s3", "hadoop"])
def root(request, tmp_path):
    """An empty folder on each kind of file system."""
    if request.param == "local":
        return locate(tmp_path)
    if request.param == "s3":
        return locate(request.getfixturevalue("s3_bucket"))
    return locate(request.getfixturevalue("viewfs"), request.getfixturevalue("spark"))
