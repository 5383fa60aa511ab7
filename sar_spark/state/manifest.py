"""What a state was made from: the record that each commit writes."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

from sar_spark.model.design import Structure
from sar_spark.readers.base.request import Layout
from sar_spark.series.rows import TimeAxis
from sar_spark.series.sampling import Sampling
from sar_spark.state.blocks import EARLIEST, Block, EdgeFile

FORMAT_VERSION = 2


class SeenFile(NamedTuple):
    uri: str
    size: int
    modified_ns: int
    partitions: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Timeline:
    """The stored edges. Those from before the first block were dropped, under `--late`."""

    blocks: tuple[Block, ...] = (Block(),)  # in order, with no time between them
    newest: int = EARLIEST  # the last time of all the rows so far
    summed: int = 0  # the data folder has the sum of the totals of so many blocks, from the first
    is_format_1: bool = False  # one block with no totals, and no list of the subjects

    def to_document(self) -> dict[str, Any]:
        blocks = [
            {
                "start": block.start,
                "stop": block.stop,
                "folder": block.folder,
                "files": [{"name": file.name, "rows": file.rows} for file in block.files],
            }
            for block in self.blocks
        ]
        return {"blocks": blocks, "newest": self.newest, "summed_blocks": self.summed}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Timeline:
        if document["format_version"] == 1:
            files = tuple(EdgeFile(name, 0) for name in document["edge_files"])
            return cls((Block(folder=document["folder"], files=files),), is_format_1=True)
        blocks = tuple(
            Block(
                int(block["start"]),
                int(block["stop"]),
                block["folder"],
                tuple(EdgeFile(file["name"], int(file["rows"])) for file in block["files"]),
            )
            for block in document["blocks"]
        )
        if not blocks or any(one.stop != other.start for one, other in pairwise(blocks)):
            raise ValueError("its blocks do not follow each other")
        return cls(blocks, int(document["newest"]), int(document["summed_blocks"]))


@dataclass(frozen=True)
class Manifest:
    number: int  # of the commit, from 1
    folder: str  # that holds its totals and results
    settings: dict[str, Any]
    layout: Layout
    sampling: Sampling
    levels: tuple[str, ...]
    structure: Structure
    files: list[SeenFile]  # in the order of their numbers
    timeline: Timeline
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
            **self.timeline.to_document(),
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
            Timeline.from_document(document),
            document["history"],
        )


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
