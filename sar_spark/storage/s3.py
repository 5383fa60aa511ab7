"""PyArrow's S3 client, set up as the Spark session or the environment says."""

from __future__ import annotations

import os
import re
from typing import Any

import pyarrow as pa
from pyarrow import fs

from sar_spark.storage import hadoop

SCHEMES = ("s3", "s3a", "s3n")
HONOURED = (
    "endpoint",
    "endpoint.region",
    "access.key",
    "secret.key",
    "session.token",
    "path.style.access",
    "connection.ssl.enabled",
    "aws.credentials.provider",
)
# With one of these set, S3A does something that PyArrow would not.
HADOOP_ONLY = (
    "assumed.role.arn",
    "encryption.algorithm",
    "server-side-encryption-algorithm",
    "proxy.host",
    "signing-algorithm",
    "acl.default",
    "delegation.token.binding",
)
KEY_PROVIDERS = ("SimpleAWSCredentialsProvider", "TemporaryAWSCredentialsProvider")
# Spark 3.5 sets this endpoint where the user has set neither an endpoint nor a region.
GLOBAL_ENDPOINT = "s3.amazonaws.com"
_REGIONAL = re.compile(r"[.-]([a-z]{2}(?:-[a-z]+)+-\d+)\.(?:vpce\.)?amazonaws\.com(?:\.cn)?$")
_CAN_FORCE_HOST_NAMES = int(pa.__version__.partition(".")[0]) >= 16


def session_settings(bucket: str, spark: Any) -> dict[str, str]:
    """The session's fs.s3a.* settings, without that prefix. The bucket's own ones win."""
    settings = {}
    for name in HONOURED + HADOOP_ONLY:
        for key in (f"fs.s3a.{name}", f"fs.s3a.bucket.{bucket}.{name}"):
            value = hadoop.setting(key, spark)
            if value and (key, value) != ("fs.s3a.endpoint", GLOBAL_ENDPOINT):
                settings[name] = value
    return settings


def is_self_contained(settings: dict[str, str]) -> bool:
    """Whether PyArrow is sure to reach the bucket as S3A would: by plain keys and nothing else."""
    first_provider = settings.get("aws.credentials.provider", KEY_PROVIDERS[0]).split(",")[0]
    return (
        {"access.key", "secret.key"} <= settings.keys()
        and first_provider.strip().endswith(KEY_PROVIDERS)
        and settings.keys().isdisjoint(HADOOP_ONLY)
    )


def connect(bucket: str, settings: dict[str, str]) -> fs.FileSystem:
    """A client that carries its endpoint and keys with it when it is sent to a task."""
    endpoint = settings.get("endpoint") or _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    region = settings.get("endpoint.region") or _variable("AWS_REGION", "AWS_DEFAULT_REGION")
    options = _credentials(settings)
    scheme, _, address = (endpoint or GLOBAL_ENDPOINT).rstrip("/").rpartition("://")
    if address == GLOBAL_ENDPOINT:  # which only points to the bucket's own region
        return fs.S3FileSystem(region=region or fs.resolve_s3_region(bucket), **options)
    plain = settings.get("connection.ssl.enabled", "").lower() == "false"
    # Hadoop's default is "false" too, but only Amazon is sure to serve bucket.host names.
    by_path = settings.get("path.style.access", "").lower() == "true"
    if address.endswith(".amazonaws.com") and not by_path and _CAN_FORCE_HOST_NAMES:
        options["force_virtual_addressing"] = True
    named = _REGIONAL.search(address)
    return fs.S3FileSystem(
        region=named[1] if named else region or "us-east-1",
        endpoint_override=address,
        scheme=scheme or ("http" if plain else "https"),
        **options,
    )


def _credentials(settings: dict[str, str]) -> dict[str, Any]:
    """Empty where no keys are given: then the AWS SDK looks for a profile or a role."""
    if settings.get("aws.credentials.provider", "").endswith("AnonymousAWSCredentialsProvider"):
        return {"anonymous": True}
    for source, names in (
        (settings, ("access.key", "secret.key", "session.token")),
        (os.environ, ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")),
    ):
        access, secret, token = (source.get(name) for name in names)
        if access and secret:
            return {"access_key": access, "secret_key": secret, "session_token": token}
    return {}


def _variable(*names: str) -> str | None:
    return next((os.environ[name] for name in names if os.environ.get(name)), None)
