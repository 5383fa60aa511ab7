"""What a state was made from: the record that each commit writes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from types import MappingProxyType
from typing import Any, NamedTuple

from sar_spark.incremental.blocks import EARLIEST, LATEST, Block, EdgeFile
from sar_spark.io.request import Extra, Layout
from sar_spark.model.design import Structure
from sar_spark.options.definition import without_refused
from sar_spark.results.run import PastRun, read_past_run, write_past_run
from sar_spark.series.clock import Workdays
from sar_spark.series.preparation import StuckRule
from sar_spark.series.rows import TimeAxis
from sar_spark.series.sampling import Sampling

FORMAT_VERSION = 3


class Content(NamedTuple):
    """Of a file, or of one within an archive."""

    stem: str
    digest: str

    @property
    def length(self) -> int:
        return int(self.digest.partition(":")[0])


class Extent(NamedTuple):
    """A file's rows, and their first and last time."""

    rows: int = 0
    first: int = LATEST
    last: int = EARLIEST

    def plus(self, other: Extent) -> Extent:
        ends = min(self.first, other.first), max(self.last, other.last)
        return Extent(self.rows + other.rows, *ends)

    def spans(self, other: Extent) -> bool:
        return self.first <= other.first and other.last <= self.last


class SeenFile(NamedTuple):
    uri: str
    size: int
    modified_ns: int
    partitions: tuple[tuple[str, str], ...]
    side: int
    number: int
    extent: Extent | None = None  # None if it is not known, as in formats 1 and 2
    contents: tuple[Content, ...] = ()  # empty likewise
    skipped: Mapping[str, str] = MappingProxyType({})  # it, or files within it, with the cause
    is_gone: bool = False  # a store is not asked for it again, unless it is named

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]

    @property
    def has_rows(self) -> bool:
        return self.extent is None or self.extent.rows > 0


class TableMark(NamedTuple):
    """What a joined table of subjects said of those whose rows were read."""

    digest: str
    lacking: int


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
    files: list[SeenFile]
    timeline: Timeline
    history: list[PastRun]
    stuck: StuckRule | None  # the edges are as wide as it needs
    # The sides that are tables of subjects. None, for all or for one, is from format 1 or 2.
    tables: Mapping[int, TableMark | None] | None
    given: dict[str, Any]  # the `settings`, without what the reading has added to them
    is_of_release: bool = False  # it began in format 1 or 2, and keeps that reading of codes
    anchors: Mapping[str, float] | None = None  # of such a state; see passes/anchors.py

    def to_document(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "number": self.number,
            "folder": self.folder,
            "settings": self.settings,
            "layout": _write_layout(self.layout),
            "sampling": _write_sampling(self.sampling),
            "levels": self.levels,
            "structure": _write_structure(self.structure),
            "files": [_write_file(file) for file in self.files],
            **self.timeline.to_document(),
            "history": [write_past_run(run) for run in self.history],
            "stuck": self.stuck and self.stuck._asdict(),
            "tables": None if self.tables is None else list(self.tables.items()),
            "given": self.given,
            "is_of_release": self.is_of_release,
            "anchors": self.anchors,
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Manifest:
        layout, tables = _read_layout(document["layout"]), document.get("tables")
        return cls(
            number=document["number"],
            folder=document["folder"],
            settings=without_refused(document["settings"]),
            layout=layout,
            sampling=_read_sampling(document["sampling"], layout.axis),
            levels=tuple(document["levels"]),
            structure=_read_structure(document["structure"]),
            files=[_read_file(file, place) for place, file in enumerate(document["files"])],
            timeline=Timeline.from_document(document),
            history=[read_past_run(run) for run in document["history"]],
            stuck=StuckRule(**document["stuck"]) if document.get("stuck") else None,
            tables=None if tables is None else {n: mark and TableMark(*mark) for n, mark in tables},
            given=without_refused(document.get("given", document["settings"])),
            is_of_release=document.get("is_of_release", True),
            anchors=document.get("anchors"),
        )


def _write_layout(layout: Layout) -> dict[str, Any]:
    return {
        "y": layout.y,
        "u": layout.u,
        "time": layout.time,
        "subject": layout.subject,
        "has_subject": layout.has_subject,
        "integer_subject": layout.integer_subject,
        "mode": layout.mode,
        "axis": {"form": layout.axis.form, "unit": layout.axis.unit, "clock": layout.axis.clock},
        "date_order": layout.date_order,
        "extras": [extra._asdict() for extra in layout.extras],
        "series": [layout.series, layout.integer_series],
        "time_unit": layout.time_unit,
        "of_day": layout.of_day,
        "uniform": layout.uniform,
        "side_orders": layout.side_orders,
        "never_zero": layout.never_zero,
    }


def _read_layout(stored: dict[str, Any]) -> Layout:
    series, integer_series = stored.get("series", (None, False))
    return Layout(
        y=stored["y"],
        u=tuple(stored["u"]),
        time=tuple(stored["time"]),
        subject=tuple(stored["subject"]),
        has_subject=stored["has_subject"],
        integer_subject=tuple(stored["integer_subject"]),
        mode=stored["mode"],
        axis=_read_axis(stored["axis"]),
        date_order=stored.get("date_order"),
        extras=tuple(
            Extra(extra["name"], extra["flag"], tuple(extra["levels"]))
            for extra in stored.get("extras", ())
        ),
        series=series,
        integer_series=integer_series,
        time_unit=stored.get("time_unit"),
        of_day=stored.get("of_day", False),
        uniform=tuple((column, value) for column, value in stored.get("uniform", ())),
        side_orders=tuple(stored.get("side_orders", ())),
        never_zero=tuple(stored.get("never_zero", ())),
    )


def _read_axis(stored: dict[str, Any]) -> TimeAxis:
    axis = TimeAxis(stored["form"], stored["unit"])
    return replace(axis, clock=stored.get("clock", "written" if axis.is_clock else "local"))


def _write_sampling(sampling: Sampling) -> dict[str, Any]:
    seconds = sampling.step_seconds and str(sampling.step_seconds)
    return {
        "step": sampling.step,
        "stated": sampling.stated,
        "step_seconds": seconds,
        "steps": sampling.steps,
        "stacked": sampling.is_stacked,
        "workdays": sampling.workdays and sampling.workdays.days,
        "may_jitter": sampling.may_jitter,
    }


def _read_sampling(stored: dict[str, Any], axis: TimeAxis) -> Sampling:
    seconds = stored["step_seconds"] and Fraction(stored["step_seconds"])
    return Sampling(
        axis=axis,
        step=stored["step"],
        stated=stored["stated"],
        step_seconds=seconds,
        steps=tuple(stored.get("steps", ())),
        is_stacked=stored.get("stacked", False),
        workdays=Workdays(tuple(stored["workdays"])) if stored.get("workdays") else None,
        may_jitter=stored.get("may_jitter", False),
    )


def _write_structure(structure: Structure) -> dict[str, Any]:
    return {
        "modes": structure.modes,
        "na": structure.na,
        "nc": structure.nc,
        "inputs": structure.inputs,
        "intercept": structure.intercept,
        "delays": structure.delays,
        "covariates": structure.covariates,
        "others": structure.others,
        "waves": structure.waves,
        "common": structure.common,
        "drivers": structure.drivers,
        "by_state": structure.by_state,
        "family": structure.family,
    }


def _read_structure(stored: dict[str, Any]) -> Structure:
    return Structure(
        modes=stored["modes"],
        na=stored["na"],
        nc=stored["nc"],
        inputs=stored["inputs"],
        intercept=stored["intercept"],
        delays=tuple(stored.get("delays", ())),
        covariates=stored.get("covariates", 0),
        others=stored.get("others", 0),
        waves=stored.get("waves", 0),
        common=tuple(stored.get("common", ())),
        drivers=tuple((column, lag) for column, lag in stored.get("drivers", ())),
        by_state=stored.get("by_state", False),
        family=stored.get("family", "gaussian"),
    )


def _write_file(file: SeenFile) -> dict[str, Any]:
    return {
        "uri": file.uri,
        "size": file.size,
        "modified_ns": file.modified_ns,
        "partitions": file.partitions,
        "side": file.side,
        "number": file.number,
        "extent": file.extent,
        "contents": file.contents,
        "skipped": dict(file.skipped),
        "is_gone": file.is_gone,
    }


def _read_file(stored: dict[str, Any], place: int) -> SeenFile:
    return SeenFile(
        uri=stored["uri"],
        size=stored["size"],
        modified_ns=stored["modified_ns"],
        partitions=tuple((name, value) for name, value in stored["partitions"]),
        side=stored.get("side", 0),
        number=stored.get("number", place),
        extent=Extent(*stored["extent"]) if stored.get("extent") else None,
        contents=tuple(Content(*content) for content in stored.get("contents", ())),
        skipped=stored.get("skipped", {}),
        is_gone=stored.get("is_gone", False),
    )
