"""`Location`: a file or folder on any file system."""

from __future__ import annotations

import posixpath
from dataclasses import dataclass, replace

from pyarrow import fs


@dataclass(frozen=True)
class Location:
    """A path on a PyArrow file system, and the same place as Spark and users spell it."""

    filesystem: fs.FileSystem
    path: str
    prefix: str = ""  # prefix + path is the URI: "s3a://", "hdfs://host:8020", or "" if local
    # False where only the driver's JVM reaches the file system, so tasks cannot open it themselves.
    portable: bool = True
    container: str = ""  # the start of `path` that the prefix already names, as on Azure

    @property
    def uri(self) -> str:
        return self.prefix + self.path.removeprefix(self.container)

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, fs.LocalFileSystem)

    @property
    def is_object_store(self) -> bool:
        """Whether a file appears only once it is whole, and folders are mere prefixes."""
        return self.filesystem.type_name in ("s3", "gcs")

    @property
    def parent(self) -> Location:
        """The folder that holds this. A root or a bucket is its own parent."""
        return replace(self, path=posixpath.dirname(self.path) or self.path)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def __truediv__(self, name: str) -> Location:
        return replace(self, path=posixpath.join(self.path, name))

    def __str__(self) -> str:
        return self.uri
