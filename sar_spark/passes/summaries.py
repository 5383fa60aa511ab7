"""`decode --summary`: the time in each mode, its bouts and the switches, by subject and period.

The map decodes, and sends on the runs of one mode. All those of a series and period meet in one
task, which joins the ones that a partition had cut.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sar_spark.engine.flow import Message, Stage
from sar_spark.model.arrays import Integers
from sar_spark.passes.application import Application
from sar_spark.passes.dataset import BUCKET_BYTES, Dataset
from sar_spark.passes.decoding import decoded, decoding_reach
from sar_spark.series.chunks import by_bucket
from sar_spark.series.keys import block_keys, subject_keys
from sar_spark.series.prepare import Samples
from sar_spark.series.series import encode, offsets_of


class Bouts(NamedTuple):
    """Runs of consecutive windows in one mode, each within one period."""

    labels: pa.StringArray
    series: Integers  # into `labels`
    period: Integers  # when it begins, by the wearer's clock
    first: Integers  # times
    last: Integers
    mode: Integers
    windows: Integers
    offset: Integers  # of the first window's clock, in seconds

    def take(self, chosen: np.ndarray) -> Bouts:
        used, series = np.unique(self.series[chosen], return_inverse=True)
        return Bouts(self.labels.take(used), series, *(column[chosen] for column in self[2:]))


def summary_pass(dataset: Dataset, application: Application, period: int, unit: float) -> Any:
    """Returns a table with a row for each series and period, in the form that the engine gives.

    `period` is in ticks, and a window lasts `unit` in the table.
    """
    work = _Summarising(application, period, unit, dataset.buckets(BUCKET_BYTES))
    scan = dataset.scan(decoding_reach(application), lambda: work)
    flow = dataset.flow("Decoding", scan, [Stage(work.buckets, work.finish)])
    return dataset.engine.table(flow, work.schema())


@dataclass(frozen=True)
class _Summarising:
    application: Application
    period: int
    unit: float
    buckets: int

    def map(self, samples: Samples) -> Iterator[Message]:
        parts = []
        for series, spans, found, _ in decoded(self.application, samples):
            rows, preparation = spans.owned_rows(), self.application.preparation
            time, mode = series.time[rows], found.probability.argmax(axis=1)
            offsets = preparation.offsets(series)
            offset = np.zeros(len(rows)) if offsets is None else offsets[rows]
            start = preparation.start_of(time + preparation.ahead(offset), self.period)
            groups = np.repeat(series.group_of(spans.first), spans.sizes)
            counts = np.ones_like(time), offset.astype(np.int64)
            each = Bouts(series.subjects, groups, start, time, time, mode, *counts)
            parts.append(self._joined(each))
        if parts:
            bouts = _concatenated(parts)
            keys = block_keys(subject_keys(bouts.labels)[bouts.series], bouts.period)
            yield from ((key, bouts.take(chosen)) for key, chosen in by_bucket(keys, self.buckets))

    def reduce(self, other: _Summarising) -> None:
        """The bouts have left already; nothing adds up."""

    def finish(self, payloads: Iterator[Any]) -> Iterator[Message]:
        """Joins the bouts that one bucket was sent, and yields their summary."""
        if parts := [payload for payload in payloads if isinstance(payload, Bouts)]:
            bouts = _concatenated(parts)
            order = np.lexsort((bouts.first, bouts.period, bouts.series))
            yield None, self._batch(self._joined(bouts.take(order)))

    def schema(self) -> pa.Schema:
        return self._batch(Bouts(pa.array([], pa.string()), *np.empty((7, 0), np.int64))).schema

    def _follows(self, bouts: Bouts) -> np.ndarray:
        """Whether each bout but the first begins right after the one before, in its period."""
        shortest, longest = self.application.preparation.consecutive
        distance = bouts.first[1:] - bouts.last[:-1]
        is_next = (shortest <= distance) & (distance <= longest)
        return is_next & (np.diff(bouts.series) == 0) & (np.diff(bouts.period) == 0)

    def _joined(self, bouts: Bouts) -> Bouts:
        """Makes one bout of consecutive ones that have the same mode."""
        apart = ~self._follows(bouts) | (np.diff(bouts.mode) != 0)
        begins, ends = np.flatnonzero(np.append(True, apart)), np.append(apart, True)
        windows = np.add.reduceat(bouts.windows, begins)
        return bouts.take(begins)._replace(last=bouts.last[ends], windows=windows)

    def _batch(self, bouts: Bouts) -> pa.RecordBatch:
        is_first = np.append(True, np.diff(bouts.series) | np.diff(bouts.period))[: len(bouts.mode)]
        firsts, row = np.flatnonzero(is_first), np.cumsum(is_first != 0) - 1
        shape = 3, self.application.pooled.spec.modes, len(firsts)
        windows, counts, longest = np.zeros(shape, np.int64)
        np.add.at(windows, (bouts.mode, row), bouts.windows)
        np.add.at(counts, (bouts.mode, row), 1)
        np.maximum.at(longest, (bouts.mode, row), bouts.windows)
        total = windows.sum(axis=0)
        by_mode = {"share": windows / total, "bouts": counts, "longest": longest * self.unit}
        columns = {
            "windows": total,
            "switches": np.bincount(row[1:][self._follows(bouts)], minlength=len(firsts)),
            **{
                f"{name}{m}": line
                for name, lines in by_mode.items()
                for m, line in enumerate(lines)
            },
        }
        labels = bouts.labels.take(bouts.series[firsts])
        own = self.application.are_own(labels)
        offset = bouts.offset[firsts].astype(np.float64)
        time = bouts.period[firsts] - self.application.preparation.ahead(offset)
        return self.application.batch(labels, time, offset, columns, own)


def _concatenated(parts: Sequence[Bouts]) -> Bouts:
    labels, codes = encode(pa.concat_arrays([part.labels for part in parts]))
    bases = offsets_of(np.array([len(part.labels) for part in parts]))
    series = [codes[base + part.series] for part, base in zip(parts, bases, strict=False)]
    rest = (np.concatenate(column) for column in zip(*(part[2:] for part in parts), strict=True))
    return Bouts(labels, np.concatenate(series, dtype=np.int64), *rest)
