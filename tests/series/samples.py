"""The samples that a model would see, for tests of reading that need no fit."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from sar_spark.engine.local import LocalEngine
from sar_spark.io.joins.opening import open_input, sides_of
from sar_spark.io.layout import checked
from sar_spark.options.definition import Options
from sar_spark.pipeline.reading.opening import first_pass, open_dataset
from sar_spark.pipeline.reading.requests import joins_for
from sar_spark.pipeline.reading.settling import settled
from sar_spark.series.edges import reach_of


class Samples(NamedTuple):
    table: pd.DataFrame  # by subject and time, with a column for each position
    counts: dict[str, int]


@dataclass
class _Kept:
    parts: list = field(default_factory=list)

    def map(self, samples):
        series = samples.series
        keys = {"subject": series.per_row(series.subjects.to_pylist()), "time": series.time}
        self.parts.append(pd.DataFrame(keys | dict(enumerate(series.values)))[samples.owned])
        return ()

    def reduce(self, other):
        self.parts += other.parts


def samples_in(dataset, options):
    totals = first_pass(
        dataset, options, lambda: dataset.total("", reach_of(dataset.preparation, 1), _Kept)
    )
    table = pd.concat(totals.work.parts)
    table["time"] = pd.to_datetime(table["time"])
    return Samples(table.set_index(["subject", "time"]).sort_index(), +totals.stats.counts)


def samples_of(data, **given):
    """Reads the data as `identify` does, with the same guesses."""
    options, engine = Options.parse(given), LocalEngine()
    joins = joins_for(options)
    options, source = settled(
        options,
        lambda request: sides_of(data, joins, checked(request), None),
        lambda request: open_input(data, joins, request),
        engine,
    )
    return samples_in(open_dataset(engine, source, options), options)
