"""A setting of the session that PyArrow cannot honour is a refusal."""

from types import SimpleNamespace

import pytest

from benchmarks import as_given
from sar_spark import InputError
from sar_spark.filesystem import files, resolve, s3
from sar_spark.filesystem.resolve import locate
from tests.conftest import ROOT
from tests.helpers import recording

S3A = "org.apache.hadoop.fs.s3a"


@pytest.mark.parametrize("engine", ["spark", "local"])
@pytest.mark.slow
def test_nothing_is_written_unencrypted(s3_bucket, spark, configure, engine):
    place = locate(s3_bucket)
    configure("fs.s3a.encryption.algorithm", "SSE-KMS")
    output = s3_bucket.replace("s3:", "s3a:") + "/model"
    with pytest.raises(InputError, match=r"fs\.s3a\.encryption\.algorithm.*cannot honour"):
        as_given.identify(recording(300), method="algebraic", engine=engine, output=output)
    assert files.listing(place) == []


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("assumed.role.arn", "arn:aws:iam::123456789012:role/study"),
        ("proxy.host", "127.0.0.1"),
        ("bucket.{}.server-side-encryption-algorithm", "AES256"),
        ("requester.pays.enabled", "true"),
        ("aws.credentials.provider", "com.example.Vault"),
        ("aws.credentials.provider", f"{S3A}.auth.IAMInstanceCredentialsProvider"),
    ],
)
@pytest.mark.slow
def test_roles_proxies_and_providers_are_not_passed_over(s3_bucket, spark, configure, name, value):
    configure("fs.s3a." + name.format(s3_bucket.removeprefix("s3://")), value)
    with pytest.raises(InputError, match=name.rpartition("}")[2]):
        locate(f"{s3_bucket}/x", spark)


@pytest.mark.slow
def test_a_setting_that_is_off_or_of_another_bucket_is_no_refusal(s3_bucket, spark, configure):
    configure("fs.s3a.requester.pays.enabled", "false")
    configure("fs.s3a.bucket.another.encryption.algorithm", "SSE-KMS")
    files.write_bytes(place := locate(f"{s3_bucket}/x", spark), b"rows")
    assert files.read_bytes(place) == b"rows"


@pytest.mark.parametrize(
    ("uri", "name"),
    [
        ("gs://bucket/x", "fs.gs.encryption.key"),
        ("abfs://box@account/x", "fs.azure.encryption.encoded.client-provided-key.account"),
    ],
)
@pytest.mark.slow
def test_the_other_stores_refuse_too(spark, configure, monkeypatch, uri, name):
    monkeypatch.setattr(resolve, "fs", SimpleNamespace())  # so that no client can be made
    configure(name, "dummy")
    with pytest.raises(InputError, match=name):
        locate(uri, spark)


@pytest.mark.parametrize(
    ("usual", "own", "region"),
    [
        ("us-east-1", "eu-north-1", "eu-north-1"),
        ("us-east-1", None, "us-east-1"),
        ("cn-north-1", "eu-north-1", "cn-north-1"),
    ],
)
def test_a_buckets_own_region_wins_over_the_usual_one(monkeypatch, usual, own, region):
    """No client is made, and nothing is looked up."""

    def own_region(bucket):
        if own is None:
            raise OSError("out of reach")
        return own

    for name in "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("AWS_REGION", usual)
    monkeypatch.setattr(s3, "fs", SimpleNamespace(S3FileSystem=dict, resolve_s3_region=own_region))
    assert s3.connect(f"bucket-{usual}-{own}", {})["region"] == region


@pytest.mark.parametrize("cluster", ["standalone", "yarn", "kubernetes"])
def test_a_cluster_authenticates_and_encrypts(cluster):
    lines = (ROOT / "conf" / f"{cluster}.properties").read_text().splitlines()
    settings = dict(line.split() for line in lines if line.startswith("spark."))
    assert settings["spark.authenticate"] == settings["spark.network.crypto.enabled"] == "true"
    assert "spark.authenticate.secret" not in settings
