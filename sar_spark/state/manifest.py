"""What a state was made from: the record that each commit writes."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from sar_spark.readers.request import Layout
from sar_spark.records import Structure
from sar_spark.series.rows import TimeAxis
from sar_spark.series.sampling import Sampling

FORMAT_VERSION = 1


class SeenFile(NamedTuple):
    uri: str
    size: int
    modified_ns: int
    partitions: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Manifest:
    number: int  # of the commit, from 1
    folder: str  # that holds its totals, edges and results
    settings: dict[str, Any]
    layout: Layout
    sampling: Sampling
    levels: tuple[str, ...]
    structure: Structure
    files: list[SeenFile]  # in the order of their numbers
    edge_files: list[str]
    history: list[dict[str, Any]]

    def to_document(self) -> dict[str, Any]:
        seconds = self.sampling.step_seconds
        return {
            "format_version": FORMAT_VERSION,
            "number": self.number,
            "folder": self.folder,
            "settings": self.settings,
            "layout": asdict(self.layout),
            "sampling": {
                "step": self.sampling.step,
                "stated": self.sampling.stated,
                "step_seconds": seconds and str(seconds),
            },
            "levels": self.levels,
            "structure": asdict(self.structure),
            "files": [file._asdict() for file in self.files],
            "edge_files": self.edge_files,
            "history": self.history,
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Manifest:
        stored = {name: _frozen(value) for name, value in document["layout"].items()}
        layout = Layout(**{**stored, "axis": TimeAxis(**stored["axis"])})
        sampling = document["sampling"]
        seconds = sampling["step_seconds"] and Fraction(sampling["step_seconds"])
        return cls(
            document["number"],
            document["folder"],
            document["settings"],
            layout,
            Sampling(layout.axis, sampling["step"], sampling["stated"], seconds),
            tuple(document["levels"]),
            Structure(**document["structure"]),
            [SeenFile(**{k: _frozen(v) for k, v in file.items()}) for file in document["files"]],
            document["edge_files"],
            document["history"],
        )


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
