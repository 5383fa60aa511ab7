"""An S3 server on loopback. Import both fixtures into a conftest.py and ask for `s3_bucket`."""

import logging
import uuid

import pytest

REGION = "us-east-1"
KEY = "dummy"


@pytest.fixture(scope="session")
def s3_endpoint():
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def s3_bucket(s3_endpoint, monkeypatch):
    """The URI of an empty bucket, with the environment set so that no client looks elsewhere."""
    from pyarrow import fs

    for name in ("AWS_ENDPOINT_URL_S3", "AWS_SESSION_TOKEN", "AWS_PROFILE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
    monkeypatch.setenv("AWS_REGION", REGION)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", KEY)
    bucket = f"bucket-{uuid.uuid4().hex}"
    fs.S3FileSystem(
        endpoint_override=s3_endpoint,
        region=REGION,
        access_key=KEY,
        secret_key=KEY,
        allow_bucket_creation=True,
    ).create_dir(bucket)
    return f"s3://{bucket}"
