"""One file of an input, as the listing found it and a task opens it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sar_spark.readers.base.blob import Blob
from sar_spark.readers.base.names import stem_of
from sar_spark.readers.base.request import Request
from sar_spark.readers.base.table import Table
from sar_spark.readers.detection import open_part, open_table
from sar_spark.storage.location import Location

if TYPE_CHECKING:
    from sar_spark.readers.formats.delta import DeltaPart


@dataclass(frozen=True)
class InputFile:
    location: Location
    size: int
    modified_ns: int
    partitions: tuple[tuple[str, str], ...] = ()  # from Hive's folders; "" for a null
    number: int = 0
    delta: DeltaPart | None = None
    # Whether it may stand in for files that no longer count, though they are still there.
    supersedes: bool = False

    @property
    def stem(self) -> str:
        return stem_of(self.location.name)

    def open(self, request: Request, blob: Blob | None = None) -> Table:
        """`blob` is the content, where something else has fetched it."""
        place = self.location
        blob = blob or Blob(
            place.uri, self.size, lambda: place.filesystem.open_input_file(place.path)
        )
        table = open_part(blob, self.delta) if self.delta else open_table(blob, request)
        for name, value in self.partitions:
            table.add_constant(name, value)
        return table
