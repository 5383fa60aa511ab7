"""Holds objects for later: the first in memory, and the rest in a temporary file."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO, Any

from sar_spark.errors import InputError

MEMORY_BYTES = 2**24
_NEVER_MEASURED = 2  # objects: a small run has no more, and then pickles nothing


class Spool:
    """A store of objects that spills to a temporary file once they exceed `MEMORY_BYTES`."""

    def __init__(self) -> None:
        self._held: dict[int, Any] = {}
        self._places: dict[int, int] = {}
        self._file: IO[bytes] | None = None
        self._count = self._bytes = 0

    def put(self, item: Any) -> int:
        """Stores an item, and returns the number by which it can be taken once."""
        self._count += 1
        if self._count > _NEVER_MEASURED and self._bytes <= MEMORY_BYTES:
            self._bytes += _size_of(item)
        if self._bytes <= MEMORY_BYTES:
            self._held[self._count] = item
            return self._count
        try:
            # It has no name, so no one else can read it, and a killed run leaves nothing.
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self._places[self._count] = self._file.seek(0, 2)
            with open(self._file.fileno(), "wb", closefd=False) as stream:
                pickle.dump(item, stream, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise InputError(
                f"Cannot keep rows in the temporary folder: {error.strerror or error}. Set TMPDIR "
                "to a folder with room for the input and the result, unpacked."
            ) from error
        return self._count

    def take(self, number: int) -> Any:
        if number in self._held:
            return self._held.pop(number)
        assert self._file is not None
        self._file.seek(self._places.pop(number))
        with open(self._file.fileno(), "rb", closefd=False) as stream:
            return pickle.load(stream)

    def close(self) -> None:
        if self._file:
            self._file.close()


@contextmanager
def spooling() -> Iterator[Spool]:
    with closing(Spool()) as spool:
        yield spool


def _size_of(item: Any) -> int:
    arrays: list[pickle.PickleBuffer] = []  # which are then not copied
    rest = pickle.dumps(item, 5, buffer_callback=arrays.append)
    return len(rest) + sum(memoryview(array).nbytes for array in arrays)
