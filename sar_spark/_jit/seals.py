"""A checksum at the end of each file of Numba's cache, which pickle reads no further than.

Numba runs whatever its cache holds, so a file that a full disk or a power cut has damaged would
crash every later run. One with no sound checksum is removed, and its kernel is compiled again.
"""

import shutil
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def seal(files: Iterable[Path]) -> None:
    for file in files:
        with suppress(OSError):
            if not _is_sealed(file):
                checksum = _checksum(file.read_bytes())
                with file.open("ab") as stream:
                    stream.write(checksum)


def remove_unsealed(files: Iterable[Path]) -> None:
    for file in files:
        with suppress(OSError):
            if file.is_dir():
                shutil.rmtree(file)
            elif not _is_sealed(file):
                file.unlink()


def _is_sealed(file: Path) -> bool:
    content = file.read_bytes()
    return len(content) > 4 and content[-4:] == _checksum(content[:-4])


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
