"""PyArrow's S3 client, set up as the Spark session or the environment says."""

from __future__ import annotations

import os
from typing import Any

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


def session_settings(bucket: str, spark: Any) -> dict[str, str]:
    """The session's fs.s3a.* settings, without that prefix. The bucket's own ones win."""
    settings = {}
    for name in HONOURED + HADOOP_ONLY:
        for key in (f"fs.s3a.{name}", f"fs.s3a.bucket.{bucket}.{name}"):
            if value := hadoop.setting(key, spark):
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
    if endpoint:
        scheme, _, address = endpoint.rstrip("/").rpartition("://")
        plain = settings.get("connection.ssl.enabled", "").lower() == "false"
        options |= {
            "endpoint_override": address,
            "scheme": scheme or ("http" if plain else "https"),
        }
        # Hadoop's default is "false" too, but only Amazon is sure to serve bucket.host names.
        options["force_virtual_addressing"] = (
            address.endswith(".amazonaws.com")
            and settings.get("path.style.access", "").lower() != "true"
        )
    region = region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket))
    return fs.S3FileSystem(region=region, **options)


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
