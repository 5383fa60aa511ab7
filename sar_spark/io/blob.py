"""`Blob`: the bytes of a file, decompressed as they are read."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.filesystem.faults import advice_on, is_denial, is_store_failure
from sar_spark.io import limits

HEAD = 2**18
ARROW_FILE, ARROW_STREAM, FEATHER_1 = b"ARROW1\0\0", b"\xff\xff\xff\xff", b"FEA1\0\0\0\0"
_CODECS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\x28\xb5\x2f\xfd": "zstd"}
_CODECS |= {b"BZh%d1AY" % level: "bz2" for level in range(1, 9)}


class Blob:
    """A file's content, which can be opened any number of times. Its first bytes tell the codec."""

    def __init__(self, name: str, size: int, opener: Callable[[], pa.NativeFile]) -> None:
        self.name, self.size, self._opener = name, size, opener
        # A small file is fetched once, and a large one's head is fetched only if it is text.
        with opener() as file:
            start = file.read(HEAD if size <= HEAD else 8)
        if size <= HEAD:
            self.size, self._opener = len(start), lambda: pa.BufferReader(start)
        self.codec = next(
            (codec for magic, codec in _CODECS.items() if start.startswith(magic)), None
        )
        self.magic = self.head(8) if self.codec else start[:8]

    def stream(self) -> pa.NativeFile:
        file = self._opener()
        return pa.CompressedInputStream(file, self.codec) if self.codec else file

    def seekable(self) -> pa.NativeFile:
        """Opens the content for random access. A compressed file is unpacked into memory."""
        return pa.BufferReader(self.whole()) if self.codec else self._opener()

    def head(self, count: int = HEAD) -> bytes:
        with self.stream() as stream:
            return bytes(stream.read(count if self.codec else min(count, self.size)))

    def digest(self) -> str:
        """Returns the length and hash of the content, which compression does not change."""
        hashed, length = hashlib.sha256(), 0
        with self.stream() as stream:
            while part := stream.read(4 * limits.MEGABYTE):
                hashed.update(part)
                length += len(part)
        return f"{length}:{hashed.hexdigest()[:32]}"

    def whole(self) -> bytes:
        limits.check_whole(self.size, self.name)
        parts: list[bytes] = []
        with self.stream() as stream:
            while part := stream.read(16 * limits.MEGABYTE):
                parts.append(part)
                limits.check_whole(sum(map(len, parts)), self.name)
        return b"".join(parts)


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turns a failure to read within the block into an InputError that names the file."""
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        cause = str(error).strip().partition("\n")[0]
        said = cause.replace(name, "")
        if is_denial(said):
            raise InputError(f"{name} cannot be opened: {cause}. {advice_on(said)}") from error
        if isinstance(error, MemoryError) or is_store_failure(said):
            raise  # not the file's fault, and worth another try
        if isinstance(error, FileNotFoundError | PermissionError):
            raise InputError(f"{name} cannot be opened: {cause}") from error
        packed = re.search(r"zlib|compressed stream|bz2|zstd", cause, re.I)
        raise InputError(
            f"{name} is damaged or cut short{': it cannot be unpacked' if packed else ''} "
            f"({cause}). Copy or export it again."
        ) from error
