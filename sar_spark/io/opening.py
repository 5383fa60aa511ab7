"""Opens whatever a user passes as data, and returns a `Source`."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.filesystem.location import Location
from sar_spark.filesystem.resolve import locate, needs_jvm
from sar_spark.io.archives import unpacked
from sar_spark.io.blob import blaming
from sar_spark.io.files import open_listed
from sar_spark.io.formats.snapshots import ConnectorError, Snapshots, table_format
from sar_spark.io.layout import checked
from sar_spark.io.listing import Listing, Paths, as_paths
from sar_spark.io.memory import open_memory
from sar_spark.io.request import Layout, Request, Source
from sar_spark.io.table import Table

if TYPE_CHECKING:
    from sar_spark.io.frames import SparkTable

_CATALOG = "table:"
_TABLE_NAME = re.compile(r"(\w+|`[^`]+`)(\.(\w+|`[^`]+`)){0,2}")


def open_source(
    data: Any, request: Request, spark: Any = None, layout: Layout | None = None
) -> Source:
    """Opens paths, a table's name, a pandas or Spark DataFrame, or an Arrow table.

    A `layout` from an earlier run is used as it is, and otherwise one is found from the data.
    """
    request = checked(request)
    if in_memory(data):
        return open_memory(data, request, layout)
    found = table_or_files(data, spark)
    if not isinstance(found, Listing):
        from sar_spark.io.frames import open_frame

        return open_frame(found, request, layout)
    found = unpacked(found, request)
    source = open_listed(found.files, request, spark, layout)
    source.notes += found.notes
    return source


def needs_spark(data: Any) -> bool:
    """Whether the local engine cannot read this. Starts no JVM."""
    if in_memory(data) or _is_from(data, "pyspark"):
        return not in_memory(data)
    paths = _paths_of(data)
    return any(
        path.startswith(_CATALOG)
        or needs_jvm(path)
        or _needs_connector(locate(path), paths.snapshots)
        for path in paths
    )


def _is_from(data: Any, package: str) -> bool:
    """Whether this is that package's DataFrame. It goes by name, so as to import nothing."""
    kinds = type(data).__mro__
    return any(k.__name__ == "DataFrame" and k.__module__.startswith(package) for k in kinds)


def in_memory(data: Any) -> bool:
    return isinstance(data, pa.Table | pa.RecordBatch) or _is_from(data, "pandas")


def _paths_of(data: Any) -> Paths:
    paths = as_paths(data)
    if paths is None:
        raise InputError(
            f"Cannot read a {type(data).__name__}. Pass a path or a list of paths, a pandas or "
            "Spark DataFrame, or an Arrow table; `fit` takes arrays."
        )
    return paths


def _table_format(location: Location) -> str | None:
    with blaming(location.uri):
        is_folder = location.filesystem.get_file_info(location.path).type == fs.FileType.Directory
        return table_format(location) if is_folder else None


def _needs_connector(location: Location, snapshots: Snapshots) -> bool:
    try:
        if _table_format(location) not in (None, "sink"):
            with blaming(location.uri):
                snapshots.around(location)
    except ConnectorError:
        return True
    return False


def table_or_files(data: Any, spark: Any) -> SparkTable | Listing:
    """Returns the input as a table that Spark reads, or else lists its files."""
    if isinstance(data, Listing | Table):
        return data  # type: ignore[return-value]
    if _is_from(data, "pyspark"):
        from sar_spark.io.frames import SparkTable

        frame = data.to_spark() if _is_from(data, "pyspark.pandas") else data
        return SparkTable.as_shown(frame)
    paths = _paths_of(data)
    if len(paths) != 1:
        if any(path.startswith(_CATALOG) for path in paths):
            raise InputError("A catalog table must be the only input. Join tables in a view.")
        return paths.listing(spark)
    path = paths[0]
    if path.startswith(_CATALOG) or _is_table_name(path, spark):
        return _load(path.removeprefix(_CATALOG), None, spark)
    location = locate(path, spark)
    if not location.portable and _table_format(location) == "delta":
        with suppress(InputError):  # the connector fetches only the columns that are needed
            return _load(location.uri, "delta", spark)
    try:
        return paths.listing(spark)
    except ConnectorError as need:
        if spark is None or need.root != location.uri:
            raise
        try:
            return _load(need.root, need.form, spark)
        except InputError as error:
            raise InputError(f"{need.situation} {error}") from error


def _is_table_name(path: str, spark: Any) -> bool:
    """Whether this is a bare name that is no path, and that the catalog knows."""
    if spark is None or not _TABLE_NAME.fullmatch(path):
        return False
    from pyspark.errors import PySparkException

    location = locate(path, spark)
    if location.filesystem.get_file_info(location.path).type != fs.FileType.NotFound:
        return False
    try:
        return bool(spark.catalog.tableExists(path))
    except PySparkException:
        return False


def _load(name: str, form: str | None, spark: Any) -> SparkTable:
    if spark is None:
        raise InputError(f"{name} is a table that only Spark can read. Use --engine spark.")
    from py4j.protocol import Py4JJavaError
    from pyspark.errors import PySparkException

    from sar_spark.io.frames import SparkTable

    try:
        frame = spark.read.format(form).load(name) if form else spark.read.table(name)
        table = SparkTable(frame, name, "UTC")
    except (PySparkException, Py4JJavaError) as error:
        cause = str(getattr(error, "java_exception", error)).partition("\n")[0]
        advice = (
            f"Give Spark the {form} connector, as with --packages." if form else "Check its name."
        )
        raise InputError(f"Spark cannot read the table {name}: {cause} {advice}") from error
    table.facts["format"] = f"{form or 'catalog'} table"
    return table
