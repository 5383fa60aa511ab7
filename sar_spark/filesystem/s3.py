"""Sets up PyArrow's S3 client as the Spark session or the environment says."""

from __future__ import annotations

import os
import re
from functools import cache
from typing import Any

from pyarrow import fs

from sar_spark.filesystem import hadoop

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
    "encryption.key",
    "server-side-encryption-algorithm",
    "server-side-encryption.key",
    "proxy.host",
    "signing-algorithm",
    "s3.signing-algorithm",
    "custom.signers",
    "acl.default",
    "delegation.token.binding",
    "security.credential.provider.path",
    "accesspoint.arn",
    "accesspoint.required",
    "access.grants.enabled",
    "endpoint.fips",
    "requester.pays.enabled",
    "create.storage.class",
)
KEY_PROVIDERS = ("SimpleAWSCredentialsProvider", "TemporaryAWSCredentialsProvider")
# Those of Hadoop and of the AWS SDK that read the variables, and those that PyArrow tries next.
_VARIABLE_PROVIDER = re.compile(r"\.(EnvironmentVariable|Default(AWS)?)CredentialsProvider")
_AMBIENT_PROVIDER = re.compile(
    r"\.(IAMInstance|InstanceProfile|(EC2)?Container|Profile(AWS)?|WebIdentityToken(File)?)"
    r"CredentialsProvider"
)
_ANONYMOUS = "AnonymousAWSCredentialsProvider"
_OTHER_PARTITIONS = ("cn-", "us-gov-", "us-iso", "eu-iso", "eusc-")  # each with names of its own
# Spark 3.5 sets this endpoint where the user has set neither an endpoint nor a region.
GLOBAL_ENDPOINT = "s3.amazonaws.com"
_REGIONAL = re.compile(r"[.-]([a-z]{2}(?:-[a-z]+)+-\d+)\.(?:vpce\.)?amazonaws\.com(?:\.cn)?$")


def session_settings(bucket: str, spark: Any) -> dict[str, str]:
    """Returns the session's fs.s3a.* settings, without that prefix. The bucket's own ones win."""
    settings: dict[str, str] = {}
    for name in HONOURED + HADOOP_ONLY:
        for key in (f"fs.s3a.{name}", f"fs.s3a.bucket.{bucket}.{name}"):
            value = hadoop.setting(key, spark)
            if value and name in HADOOP_ONLY and value.lower() == "false":
                settings.pop(name, None)
            elif value and (key, value) != ("fs.s3a.endpoint", GLOBAL_ENDPOINT):
                settings[name] = value
    return settings


def is_self_contained(settings: dict[str, str]) -> bool:
    """Whether PyArrow is sure to reach the bucket as S3A would: by plain keys and nothing else."""
    first_provider = (_providers(settings) or KEY_PROVIDERS)[0]
    return (
        {"access.key", "secret.key"} <= settings.keys()
        and first_provider.endswith(KEY_PROVIDERS)
        and settings.keys().isdisjoint(HADOOP_ONLY)
    )


def unhonoured(settings: dict[str, str]) -> list[str]:
    """Returns the names of the settings that PyArrow would ignore."""
    names = [name for name in HADOOP_ONLY if name in settings]
    if not _honours_providers(settings):
        names.append("aws.credentials.provider")
    return [f"fs.s3a.{name}" for name in names]


def _honours_providers(settings: dict[str, str]) -> bool:
    """Whether PyArrow signs with what the first provider that has keys would give."""
    has_keys = {"access.key", "secret.key"} <= settings.keys()
    has_variables = bool(_variable("AWS_ACCESS_KEY_ID"))
    listed = _providers(settings)
    for name in listed:
        if name.endswith(KEY_PROVIDERS):
            if has_keys:
                return True
        elif _VARIABLE_PROVIDER.search(name):
            if has_variables or ".Default" in name:
                return not has_keys
        elif _AMBIENT_PROVIDER.search(name):
            return not (has_keys or has_variables)
        else:
            return name.endswith(_ANONYMOUS)
    return not listed


def connect(bucket: str, settings: dict[str, str]) -> fs.FileSystem:
    """Returns a client that carries its endpoint and keys with it when it is sent to a task."""
    endpoint = settings.get("endpoint") or _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    region, usual = settings.get("endpoint.region"), _variable("AWS_REGION", "AWS_DEFAULT_REGION")
    options = _credentials(settings)
    scheme, _, address = (endpoint or GLOBAL_ENDPOINT).rstrip("/").rpartition("://")
    if address == GLOBAL_ENDPOINT:  # which only points to the bucket's own region
        return fs.S3FileSystem(region=region or _own_region(bucket, usual), **options)
    plain = settings.get("connection.ssl.enabled", "").lower() == "false"
    # Hadoop's default is "false" too, but only Amazon is sure to serve bucket.host names.
    by_path = settings.get("path.style.access", "").lower() == "true"
    if address.endswith(".amazonaws.com") and not by_path:
        options["force_virtual_addressing"] = True
    named = _REGIONAL.search(address)
    return fs.S3FileSystem(
        region=named[1] if named else region or usual or "us-east-1",
        endpoint_override=address,
        scheme=scheme or ("http" if plain else "https"),
        **options,
    )


@cache
def _own_region(bucket: str, usual: str | None) -> str:
    """Looks up the bucket's region, which need not be the user's usual one in AWS_REGION."""
    if usual and usual.startswith(_OTHER_PARTITIONS):
        return usual
    try:
        return str(fs.resolve_s3_region(bucket))
    except OSError:  # a private network may reach only its own region
        if usual is None:
            raise
        return usual


def _credentials(settings: dict[str, str]) -> dict[str, Any]:
    """Returns the client's keys. With none, the AWS SDK looks for a profile or a role."""
    listed = _providers(settings)
    if listed and listed[0].endswith(_ANONYMOUS):
        return {"anonymous": True}
    for source, names in (
        (settings, ("access.key", "secret.key", "session.token")),
        (os.environ, ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")),
    ):
        access, secret, token = (source.get(name) for name in names)
        if access and secret:
            return {"access_key": access, "secret_key": secret, "session_token": token}
    others = [name for name in listed if not name.endswith(KEY_PROVIDERS)]
    return {"anonymous": True} if others and others[0].endswith(_ANONYMOUS) else {}


def _providers(settings: dict[str, str]) -> list[str]:
    return settings.get("aws.credentials.provider", "").replace(",", " ").split()


def _variable(*names: str) -> str | None:
    return next((os.environ[name] for name in names if os.environ.get(name)), None)
