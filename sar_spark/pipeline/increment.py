"""The pass of a scheduled run: new rows, joined to the edges that earlier runs left open."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from sar_spark.engine.dataset import Dataset
from sar_spark.engine.flow import Input
from sar_spark.engine.scan import Totals
from sar_spark.pipeline.survey import Survey
from sar_spark.series.edges import reach_of
from sar_spark.series.series import Series
from sar_spark.series.tally import Tally
from sar_spark.state import contents
from sar_spark.storage import files
from sar_spark.storage.location import Location

# Stored edges unpack to several times their size.
EDGE_BYTES_PER_BUCKET = 2**25


@dataclass
class Increment:
    """Settled totals are final. The rest are at open ends, and are summed anew by each run."""

    settled: Totals
    unsettled: Totals
    edge_files: list[str] = field(default_factory=list)

    def with_stored(self, folder: Location) -> None:
        survey: Survey = self.settled.work
        shapes = [table.structure for table in survey.tables]
        tally, windows, tables = contents.read_totals(folder, shapes, survey.sample)
        self.settled.tally.merge(tally)
        survey.windows += windows
        for table, stored in zip(survey.tables, tables, strict=True):
            table.merge(stored)

    def store(self, folder: Location) -> Totals:
        """Write what is settled, and return the totals of all the data."""
        survey: Survey = self.settled.work
        tally = self.settled.tally
        contents.write_totals(folder, tally, survey.windows, survey.tables, survey.sample)
        self.settled.merge(self.unsettled)
        return self.settled

    @property
    def tally(self) -> Tally:
        tally = Tally()
        tally.merge(self.settled.tally)
        tally.merge(self.unsettled.tally)
        return tally


def open_edges(folder: Location, names: Sequence[str]) -> list[tuple[bytes | Location, int]]:
    """Each file of edges and its size: the place where tasks can reach it, else the content."""
    sizes = {entry.base_name: entry.size for entry in files.listing(folder)}
    if folder.portable and not folder.is_local:
        return [(folder / name, sizes[name]) for name in names]
    stored = [files.read_bytes(folder / name) for name in names]
    for content in stored:  # damage is better found here than in a task
        next(contents.read_series(content))
    return [(content, len(content)) for content in stored]


def read_increment(
    dataset: Dataset,
    new_survey: Callable[[], Survey],
    edges: Sequence[tuple[bytes | Location, int]],
    draft: Location,
) -> Increment:
    """The edges that stay open go into `draft`. Raises OverlapError if rows meet stored ones."""
    preparation = dataset.preparation
    # Pieces bridge no gap here, so that late rows can fill any of them.
    reach = reach_of(preparation, new_survey().structure.lags)
    scan = dataset.scan(replace(reach, bridged=preparation.sampling.longest), new_survey, True)
    buckets = max(scan.buckets, sum(size for _, size in edges) // EDGE_BYTES_PER_BUCKET)
    scan = replace(scan, buckets=buckets)
    tasks = [partial(contents.read_series, stored) for stored, _ in edges]

    def run() -> Increment:
        files.remove(draft)
        found = Increment(Totals(Tally(), new_survey()), Totals(Tally(), new_survey()))
        flow = dataset.flow("Reading", scan, Input(tasks, (), scan.resume) if tasks else None)
        for payload in dataset.engine.stream(flow):
            if isinstance(payload, Series):
                found.edge_files.append(f"edges-{len(found.edge_files):05}.parquet")
                files.write_bytes(draft / found.edge_files[-1], contents.series_bytes(payload))
            else:
                (found.settled if payload.settled else found.unsettled).merge(payload)
        return found

    return dataset.shuffling_if_needed(run)
