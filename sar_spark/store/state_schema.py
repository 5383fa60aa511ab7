"""The records that a state folder stores. Each field's name is its key in the file.

commit-N.json           `Manifest`
counts.json             `Counts`
likelihood.npz          `LikelihoodSums`
people/people.json      `PeopleIndex`
people/people.parquet   a `PersonRow` in each row

So to rename a field, here or in a record that one of these holds, changes the format. That needs a
new `FORMAT_VERSION` and a step in migrations.py; tests/store/test_state_schema.py pins the keys.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from sar_spark.io.request import Layout
from sar_spark.model.arrays import Floats, Integers
from sar_spark.results.run import PastRun
from sar_spark.series.edges import Reach
from sar_spark.series.preparation import StuckRule
from sar_spark.series.sampling import Sampling
from sar_spark.series.series import Mask
from sar_spark.store.migrations import upgrade_manifest
from sar_spark.store.records import read_record, write_record

FORMAT_VERSION = 3
EARLIEST, LATEST = -(2**63), 2**63 - 1


class Content(NamedTuple):
    """What a file holds once it is unpacked. An archive has one for each of its members."""

    stem: str
    digest: str  # "length:hash"

    @property
    def length(self) -> int:
        return int(self.digest.partition(":")[0])


class Extent(NamedTuple):
    """The number of a file's rows, and their first and last time."""

    rows: int = 0
    first: int = LATEST
    last: int = EARLIEST

    def plus(self, other: Extent) -> Extent:
        ends = min(self.first, other.first), max(self.last, other.last)
        return Extent(self.rows + other.rows, *ends)

    def spans(self, other: Extent) -> bool:
        return self.first <= other.first and other.last <= self.last


class SeenFile(NamedTuple):
    """An input file whose rows the state counts."""

    uri: str
    size: int
    modified_ns: int
    partitions: tuple[tuple[str, str], ...]
    side: int  # 0 for the input, and n for the nth --join
    number: int  # with no time column, the files' order stands in for time
    extent: Extent | None = None  # None if its rows were not counted on their own
    contents: tuple[Content, ...] = ()  # empty if it was not hashed
    skipped: Mapping[str, str] = MappingProxyType({})  # it, or files within it, with the cause
    is_gone: bool = False  # a store is not asked for it again, unless it is named

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]

    @property
    def has_rows(self) -> bool:
        return self.extent is None or self.extent.rows > 0


class TableFingerprint(NamedTuple):
    """A fingerprint of what a joined table of subjects said of those whose rows were read."""

    digest: str
    lacking: int  # the number of those subjects that had no line in it


class EdgeFile(NamedTuple):
    """A Parquet file of rows that the state keeps."""

    name: str
    rows: int


@dataclass(frozen=True)
class Block:
    """The stored rows of the times start <= t < stop. A block with no rows has no folder."""

    start: int = EARLIEST
    stop: int = LATEST
    folder: str | None = None
    files: tuple[EdgeFile, ...] = ()

    @property
    def rows(self) -> int:
        return sum(file.rows for file in self.files)

    def reached_from(self, reach: Reach) -> tuple[int, int]:
        """Returns the times low <= t < high at which a row can change this block's totals."""
        return max(self.start - reach.before, EARLIEST), min(self.stop + reach.after, LATEST)

    def holds(self, time: Integers) -> Mask:
        return (time >= self.start) & (time < self.stop)

    def is_within(self, other: Block) -> bool:
        return other.start <= self.start and self.stop <= other.stop


@dataclass(frozen=True)
class Timeline:
    """The blocks of stored edges. Under `--late`, those before the first have been dropped."""

    blocks: tuple[Block, ...] = (Block(),)  # in order, with no time between them
    newest: int = EARLIEST  # the last time of all the rows so far
    summed_blocks: int = 0  # the data folder has the sum of the totals of so many, from the first
    # If not, the edges lie in one block with no totals, and only they tell the subjects and times.
    is_indexed: bool = True


class Conventions(NamedTuple):
    """How the stored rows were read. Every night keeps to that, until all files are read again."""

    reads_offsets: bool = True  # if not, a time was taken as written, without its offset from UTC
    codes_are_groups: bool = True  # if not, --compare takes any three numbers for a slope
    tells_owners_apart: bool = True  # if not, files of other names were taken for one person's


class StoredChoice(NamedTuple):
    """What the search has added to the given options."""

    options: dict[str, Any]  # None takes an option back to its default
    windows: int | None  # at the last look; None for a release's structure, which is kept for good


@dataclass(frozen=True)
class Manifest:
    """The record of one commit: which files and options the state was made from, and its parts."""

    number: int  # of the commit, from 1
    folder: str  # that holds its totals and results
    settings: dict[str, Any]  # the options, with those that the reading found
    given: dict[str, Any]  # the options as the user gave them
    layout: Layout
    sampling: Sampling
    levels: tuple[str, ...]  # the labels of the known modes
    stuck: StuckRule | None  # the edges are as wide as it needs
    files: list[SeenFile]
    # The sides that are tables of subjects, or None if it is not known which are.
    tables: Mapping[int, TableFingerprint | None] | None
    timeline: Timeline
    history: list[PastRun]
    conventions: Conventions
    anchors: Mapping[str, float] | None  # by series; see incremental/anchors.py
    uris_may_lack_slash: bool = False  # after the host, on HDFS and Azure
    choice: StoredChoice | None = None  # None if the options alone give the structure

    def to_document(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **write_record(self)}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Manifest:
        manifest = read_record(upgrade_manifest(document), cls)
        blocks = manifest.timeline.blocks
        if not blocks or any(one.stop != other.start for one, other in pairwise(blocks)):
            raise ValueError("its blocks do not follow each other")
        return manifest


class Counts(NamedTuple):
    """The counts beside a folder's moment tables and sample. Most are those of `ReadStats`."""

    counts: dict[str, int]
    close_counts: list[tuple[int, int]]
    close_sums: list[tuple[int, int]]
    ranges: dict[str, tuple[float, float]]
    holders: dict[str, list[int]]
    unmatched_labels: list[tuple[int, str, int]]  # a side, a subject that it lacks, and the rows
    windows: int
    sample_limit: int  # the sample holds the blocks whose keys are below this
    has_sample: bool


class LikelihoodSums(NamedTuple):
    """The likelihood's sums over all the rows, at its last maximum."""

    layout: int  # the version of the order of the numbers in `frame` and `point`
    frame: np.ndarray  # the units that the likelihood took from its data
    point: np.ndarray  # the maximum
    log_density: np.ndarray  # this and the next six are the filter's `Sums`
    squared_error: np.ndarray
    gradient: np.ndarray
    outer: np.ndarray
    counts: np.ndarray
    exposure: np.ndarray
    switches: np.ndarray
    subject_keys: np.ndarray  # this and the next three are the `SubjectScores`
    subject_windows: np.ndarray
    subject_scores: np.ndarray
    folded: bool
    summed_windows: int
    given_switches: np.ndarray  # between known modes
    windows: int  # that the state had when rows were last added to the sums
    pending_names: np.ndarray  # the files of the rows that have come since
    pending_rows: np.ndarray
    pending_inputs: np.ndarray  # the numbers of the input files of such rows that were not kept


class PeopleIndex(NamedTuple):
    """What the state keeps of the people as a whole."""

    layout: int  # as in `LikelihoodSums`
    files: tuple[EdgeFile, ...]  # of the rows that are not summed up yet
    population: dict[str, Floats]  # empty without --pool


class PersonRow(NamedTuple):
    """The sums that stand in for one person's earlier rows."""

    subject: str
    past: Floats  # the quadratic approximation of their log-likelihood
    frame: Floats  # the units of the person's own likelihood; empty where the cohort's serve
    doubts: list[str]  # each a severity and a name
    series: list[str]
    marks: list[int]  # for each series, the time before which its windows are in `past`
