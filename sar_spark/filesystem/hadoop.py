"""The file systems of a classic Spark session's JVM, behind PyArrow's interface."""

from __future__ import annotations

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
from pyarrow import fs

from sar_spark.errors import InputError
from sar_spark.filesystem.location import Location

CHUNK = 4 << 20  # bytes in one call to the JVM, which holds several copies of them
READ_AHEAD = 1 << 16


def active_session() -> Any:
    """Returns the caller's Spark session, or None. Finding out starts no JVM."""
    if "pyspark.sql" not in sys.modules:
        return None
    from pyspark.sql import SparkSession

    try:
        return SparkSession.active()
    except RuntimeError:
        return None


def _is_classic(spark: Any) -> bool:
    return "_jsparkSession" in getattr(spark, "__dict__", ())


def _configuration(spark: Any) -> Any:
    """Returns Hadoop's settings with the session's on top, as Spark's own readers get them."""
    return spark._jsparkSession.sessionState().newHadoopConf()


def setting(key: str, spark: Any) -> str | None:
    """Returns a Hadoop setting, or None where it is unset or the session does not tell."""
    if spark is None:
        return None
    if _is_classic(spark):
        return spark.conf.get(key, None) or spark._jsc.hadoopConfiguration().get(key)
    from pyspark.errors import PySparkException

    try:
        return spark.conf.get(key, None) or spark.conf.get(f"spark.hadoop.{key}", None)
    except PySparkException:  # some Spark Connect hosts refuse to show settings
        return None


def default_is_remote(spark: Any) -> bool:
    """Whether the session reads a path with no scheme from elsewhere than the local disk."""
    return _is_classic(spark) and not (setting("fs.defaultFS", spark) or "file:").startswith(
        "file:"
    )


def literal(uri: str) -> str:
    """Escapes the wildcards in a path, since Spark takes every path as a glob."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", uri)


def has_connector(scheme: str, spark: Any) -> bool:
    """Whether the session's JVM has a Hadoop file system for this scheme."""
    if not _is_classic(spark):
        return False
    try:
        with _java_errors():
            registry = spark._jvm.org.apache.hadoop.fs.FileSystem
            registry.getFileSystemClass(scheme, _configuration(spark))
    except OSError:
        return False
    return True


def locate(text: str, spark: Any) -> Location:
    """Resolves a path with the session's Hadoop file system, which only the driver can then use."""
    try:
        with _java_errors():
            configuration = _configuration(spark)
            # Hadoop would take all before the colon of "12:30.csv" for a scheme.
            spelled = f"./{text}" if re.match(r"[^/:]*:(?!/)", text) else text
            path = spark._jvm.org.apache.hadoop.fs.Path(spelled)
            filesystem = path.getFileSystem(configuration)
            uri = filesystem.makeQualified(path).toUri()
    except OSError as error:
        raise InputError(f"Spark cannot reach {text}: {error}. Check the address.") from error
    prefix = f"{uri.getScheme()}://{uri.getAuthority() or ''}"
    handler = HadoopHandler(spark._jvm, filesystem, prefix)
    return Location(fs.PyFileSystem(handler), uri.getPath() or "/", prefix, portable=False)


@contextmanager
def _java_errors() -> Iterator[None]:
    """Turns a Java exception into the OSError that PyArrow expects, without its stack trace."""
    from py4j.protocol import Py4JJavaError
    from pyspark.errors import PySparkException

    try:
        yield
    except Py4JJavaError as error:
        cause = error.java_exception.toString().splitlines()[0]
        raise _translated(cause) from None
    except PySparkException as error:  # PySpark's own wrapping of some Java exceptions
        raise _translated(str(error).partition("\n")[0]) from None


def _translated(cause: str) -> Exception:
    _, has_colon, name = cause.partition("Relative path in absolute URI: ")
    if has_colon:
        name = name[1:-4] if name.startswith(".") and name.endswith(".crc") else name
        return InputError(f"This Hadoop file system cannot take the ':' in {name}. Rename it.")
    return (FileNotFoundError if "FileNotFound" in cause else OSError)(cause)


class HadoopHandler(fs.FileSystemHandler):
    """Adapts one org.apache.hadoop.fs.FileSystem to PyArrow. Paths are absolute, with no scheme."""

    def __init__(self, jvm: Any, filesystem: Any, prefix: str) -> None:
        self._jvm, self._filesystem, self._prefix = jvm, filesystem, prefix
        # Each dotted step through the JVM's packages is a round trip, so take them once.
        self._path_class = jvm.org.apache.hadoop.fs.Path
        self._io_utils = jvm.org.apache.commons.io.IOUtils

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HadoopHandler) and other._prefix == self._prefix

    def _path(self, path: str) -> Any:
        return self._path_class(self._prefix + path)

    def get_type_name(self) -> str:
        return "hadoop"

    def normalize_path(self, path: str) -> str:
        return path

    def get_file_info(self, paths: list[str]) -> list[fs.FileInfo]:
        return [self._info(path) for path in paths]

    def _info(self, path: str) -> fs.FileInfo:
        try:
            with _java_errors():
                return _describe(path, self._filesystem.getFileStatus(self._path(path)))
        except FileNotFoundError:
            return fs.FileInfo(path, fs.FileType.NotFound)

    def get_file_info_selector(self, selector: fs.FileSelector) -> list[fs.FileInfo]:
        if self._info(selector.base_dir).type == fs.FileType.Directory:
            return list(self._walk(selector.base_dir, selector.recursive))
        if selector.allow_not_found:
            return []
        raise FileNotFoundError(f"{self._prefix}{selector.base_dir} is not a folder")

    def _walk(self, folder: str, recursive: bool) -> Iterator[fs.FileInfo]:
        with _java_errors():
            entries = [
                _describe(f"{folder.rstrip('/')}/{status.getPath().getName()}", status)
                for status in self._filesystem.listStatus(self._path(folder))
            ]
        for entry in entries:
            yield entry
            if recursive and entry.type == fs.FileType.Directory:
                yield from self._walk(entry.path, recursive)

    @_java_errors()
    def permissions(self, path: str) -> tuple[int, str, bool]:
        """Returns the mode, the group, and whether the path is a folder."""
        status = self._filesystem.getFileStatus(self._path(path))
        return status.getPermission().toShort(), status.getGroup(), status.isDirectory()

    @_java_errors()
    def set_mode(self, path: str, mode: int) -> None:
        permission = self._jvm.org.apache.hadoop.fs.permission.FsPermission(f"{mode:03o}")
        self._filesystem.setPermission(self._path(path), permission)

    @_java_errors()
    def set_group(self, path: str, group: str) -> None:
        self._filesystem.setOwner(self._path(path), None, group)

    @_java_errors()
    def create_dir(self, path: str, recursive: bool) -> None:
        if not self._filesystem.mkdirs(self._path(path)):
            raise OSError("the folder could not be made")

    @_java_errors()
    def _delete(self, path: str, recursive: bool) -> None:
        target = self._path(path)
        if not self._filesystem.delete(target, recursive):
            if self._filesystem.exists(target):
                raise OSError("it could not be deleted")
            raise FileNotFoundError(path)

    def delete_file(self, path: str) -> None:
        self._delete(path, recursive=False)

    def delete_dir(self, path: str) -> None:
        self._delete(path, recursive=True)

    def delete_dir_contents(self, path: str, missing_dir_ok: bool = False) -> None:
        selector = fs.FileSelector(path, allow_not_found=missing_dir_ok)
        for entry in self.get_file_info_selector(selector):
            self.delete_dir(entry.path)

    def delete_root_dir_contents(self) -> None:
        raise OSError("a whole file system is never emptied")

    @_java_errors()
    def move(self, src: str, dest: str) -> None:
        source, target = self._path(src), self._path(dest)
        if self._info(dest).is_file and self._filesystem.exists(source):
            if self._rename_over(source, target):
                return
            self.delete_file(dest)
        if not self._filesystem.rename(source, target):
            raise OSError(f"{self._prefix}{src} could not be renamed")

    def _rename_over(self, source: Any, target: Any) -> bool:
        """Replaces a file in one step, or returns False if the connector has no FileContext."""
        from pyspark import SparkContext

        package = self._jvm.org.apache.hadoop.fs
        try:
            with _java_errors():
                context = package.FileContext.getFileContext(
                    self._filesystem.getUri(), self._filesystem.getConf()
                )
        except OSError:
            return False
        gateway: Any = SparkContext._gateway
        options = gateway.new_array(package.Options.Rename, 1)
        options[0] = package.Options.Rename.OVERWRITE
        context.rename(source, target, options)
        return True

    def copy_file(self, src: str, dest: str) -> None:
        with self.open_input_stream(src) as source, self.open_output_stream(dest, None) as target:
            while chunk := source.read(CHUNK):
                target.write(chunk)

    @_java_errors()
    def open_input_file(self, path: str) -> pa.NativeFile:
        size = self._filesystem.getFileStatus(self._path(path)).getLen()
        reader = _Reader(self._filesystem.open(self._path(path)), size, self._io_utils)
        return pa.PythonFile(io.BufferedReader(reader, READ_AHEAD), mode="r")

    def open_input_stream(self, path: str) -> pa.NativeFile:
        return self.open_input_file(path)

    @_java_errors()
    def open_output_stream(self, path: str, metadata: Any) -> pa.NativeFile:
        writer = _Writer(self._filesystem.create(self._path(path), True))
        return pa.PythonFile(io.BufferedWriter(writer, CHUNK), mode="w")

    def open_append_stream(self, path: str, metadata: Any) -> pa.NativeFile:
        raise OSError("few Hadoop file systems can append; write the whole file")


def _describe(path: str, status: Any) -> fs.FileInfo:
    modified = status.getModificationTime() * 1_000_000
    if status.isDirectory():
        return fs.FileInfo(path, fs.FileType.Directory, mtime_ns=modified)
    return fs.FileInfo(path, fs.FileType.File, size=status.getLen(), mtime_ns=modified)


class _JavaStream(io.RawIOBase):
    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self._position = 0

    def tell(self) -> int:
        return self._position

    def close(self) -> None:
        if not self.closed:
            super().close()
            with _java_errors():
                self._stream.close()


class _Reader(_JavaStream):
    def __init__(self, stream: Any, size: int, io_utils: Any) -> None:
        super().__init__(stream)
        self._size, self._io_utils = size, io_utils

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    @_java_errors()
    def readinto(self, buffer: Any) -> int:
        count = min(len(buffer), self._size - self._position, CHUNK)
        if count <= 0:
            return 0
        self._stream.seek(self._position)
        # Py4J passes arrays by value, so Java must return the bytes and cannot fill ours.
        buffer[:count] = self._io_utils.toByteArray(self._stream, count)
        self._position += count
        return count


class _Writer(_JavaStream):
    def writable(self) -> bool:
        return True

    @_java_errors()
    def write(self, data: Any) -> int:
        chunk = bytes(data[:CHUNK])
        self._stream.write(chunk)
        self._position += len(chunk)
        return len(chunk)
