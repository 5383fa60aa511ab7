"""Resolves a path, as users spell it, to a file system that reaches it."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.filesystem import hadoop, s3
from sar_spark.filesystem.location import Location

# Not urlparse: in a path, "?" is a wildcard and "#" is a letter.
URI = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]+):(//(?P<host>[^/]*)|(?=/))(?P<path>.*)", re.S)
GOOGLE_SCHEMES = ("gs", "gcs")
OTHER_ARROW_SCHEMES = ("hdfs", "abfs", "abfss")
# With one of these set, Hadoop's connector encrypts, signs or routes as PyArrow would not.
_GOOGLE_SETTINGS = (
    "fs.gs.encryption.key",
    "fs.gs.proxy.address",
    "fs.gs.auth.impersonation.service.account",
    "fs.gs.auth.service.account.json.keyfile",
    "google.cloud.auth.service.account.json.keyfile",
)
_AZURE_SETTINGS = (
    "fs.azure.encryption.encoded.client-provided-key",
    "fs.azure.encryption.context.provider.type",
    "fs.azure.account.oauth.provider.type",
    "fs.azure.sas.token.provider.type",
)


def needs_jvm(path: str | os.PathLike[str]) -> bool:
    """Whether `locate` should be given a Spark session to reach this path."""
    uri = URI.fullmatch(os.fspath(path))
    return uri is not None and uri["scheme"].lower() not in ("file", *s3.SCHEMES, *GOOGLE_SCHEMES)


def locate(path: str | os.PathLike[str], spark: Any = None) -> Location:
    """Returns the place that `path` names, as the session would understand it.

    It need not exist.
    """
    return locator(spark)(path)


def locator(spark: Any) -> Callable[[str | os.PathLike[str]], Location]:
    """Returns a `locate` for many paths, which asks the JVM for its default only once."""
    return partial(_locate, spark, cache(lambda: hadoop.default_is_remote(spark)))


def _locate(
    spark: Any, default_is_remote: Callable[[], bool], path: str | os.PathLike[str]
) -> Location:
    text = os.fspath(path)
    if not text:
        raise InputError("A path is empty. Give a file or folder; '.' is the current one.")
    uri = URI.fullmatch(text)
    if uri is None:
        if default_is_remote():
            return hadoop.locate(text, spark)
        return _local(os.path.expanduser(text))
    scheme, host = uri["scheme"].lower(), uri["host"] or ""
    if scheme == "file":
        # Where Spark's default is remote, only the prefix keeps it on the local disk.
        prefix = "file://" if default_is_remote() else ""
        return _local(_file_path(host, uri["path"]), prefix)
    try:
        return _remote(scheme, host, uri["path"], spark)
    except (OSError, pa.ArrowException, ImportError) as error:
        raise InputError(
            f"Cannot reach {text}: {error}. Check the address and the credentials, or run "
            "through spark-submit with the Hadoop connector for this file system."
        ) from error


def _local(path: str, prefix: str = "") -> Location:
    return Location(fs.LocalFileSystem(), os.path.abspath(path).replace(os.sep, "/"), prefix)


def _file_path(host: str, path: str) -> str:
    if host not in ("", "localhost"):
        raise InputError(
            f"file://{host}{path} names the host '{host}'. "
            f"A local file takes three slashes: file:///{host}{path}"
        )
    # Hadoop takes "%20" as it stands, and everyone else as a space.
    return path if os.path.exists(path) else unquote(path)


def _remote(scheme: str, host: str, path: str, spark: Any) -> Location:
    path = posixpath.normpath("/" + path.lstrip("/"))
    root = f"{scheme}://{host}"
    session = spark or hadoop.active_session()  # its settings bind the local engine too
    settings = s3.session_settings(host, session) if scheme in s3.SCHEMES else {}
    same_way = scheme == "s3a" and s3.is_self_contained(settings)
    if not same_way and hadoop.has_connector(scheme, spark):
        return hadoop.locate(root + path, spark)
    if names := s3.unhonoured(settings) or _unhonoured(scheme, host, session):
        if hadoop.has_connector(scheme, session):
            return hadoop.locate(root + path, session)
        raise InputError(
            f"Spark's session sets {' and '.join(names)}, but has no Hadoop connector here for "
            f"{root}, and PyArrow cannot honour that. Add the connector, as with spark-submit "
            "--packages, or unset what this store does not need."
        )
    if scheme in (*s3.SCHEMES, *GOOGLE_SCHEMES):
        if not host:
            raise InputError(f"{root}{path} names no bucket. Write {scheme}://BUCKET/PATH.")
        store = s3.connect(host, settings) if scheme in s3.SCHEMES else fs.GcsFileSystem()
        return Location(store, (host + path).rstrip("/"), f"{scheme}://")
    if scheme in OTHER_ARROW_SCHEMES:
        filesystem, top = fs.FileSystem.from_uri(root + "/")
        if scheme == "hdfs":
            return Location(filesystem, path, root)
        # Azure's paths start with the container, which the URI has before an @ or in its path.
        if container := top.rstrip("/"):
            return Location(filesystem, container + path.rstrip("/"), root, container=container)
        return Location(filesystem, path.strip("/"), root + "/")
    raise InputError(
        f"No file system is known for '{scheme}:' in {root}{path}. Use a local path, s3://, gs://, "
        "hdfs:// or abfs://, or run through spark-submit with the Hadoop connector for it."
    )


def _unhonoured(scheme: str, host: str, spark: Any) -> list[str]:
    names: tuple[str, ...] = _GOOGLE_SETTINGS if scheme in GOOGLE_SCHEMES else ()
    if scheme.startswith("abfs"):
        account = host.rpartition("@")[2]
        names = (*_AZURE_SETTINGS, *(f"{name}.{account}" for name in _AZURE_SETTINGS))
    return [name for name in names if hadoop.setting(name, spark)]
