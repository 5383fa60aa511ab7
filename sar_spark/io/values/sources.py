"""Two devices that count one quantity, such as a phone and a watch, are not added up."""

from collections.abc import Iterable, Sequence

import numpy as np

from sar_spark.model.arrays import Floats, Integers
from sar_spark.series.rows import Remarks, Rows, take_rows


class Sources:
    """Is told who counted each row of a file, batch after batch."""

    def __init__(self, events: Sequence[int]) -> None:
        self._events, self._numbers = events, dict[str, int]()
        self._noted: list[Integers] = []

    def note(self, names: Sequence[str], codes: np.ndarray) -> None:
        numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in (*names, "")]
        self._noted.append(np.array(numbers)[codes])

    def best_of(self, batches: Iterable[Rows]) -> list[Rows]:
        self._noted.clear()
        return _from_one_source(list(batches), self._noted, self._events)


def _from_one_source(
    batches: Sequence[Rows], sources: Sequence[Integers], events: Sequence[int]
) -> list[Rows]:
    """All the rows of one file, but for events that overlap one of a source with a larger total."""
    if not batches:
        return []
    names: dict[str, int] = {}
    codes = [[names.setdefault(n, len(names)) for n in b.subjects.to_pylist()] for b in batches]
    subject = np.concatenate([np.array(c)[b.subject] for c, b in zip(codes, batches, strict=True)])
    start = np.concatenate([rows.time for rows in batches])
    stop = start + np.concatenate([np.asarray(rows.length) for rows in batches]).clip(min=1)
    source, dropped = np.concatenate(sources), np.zeros(len(start), np.bool_)
    for position in events:
        amount = np.concatenate([rows.values[position] for rows in batches])
        for code in range(len(names)):
            own = np.flatnonzero((subject == code) & np.isfinite(amount))
            dropped[own] |= _outranked(start[own], stop[own], amount[own], source[own])
    kept, bounds = [], np.cumsum([len(rows.time) for rows in batches])
    for rows, lost in zip(batches, np.split(dropped, bounds[:-1]), strict=True):
        remarks = rows.remarks or Remarks()
        remarks.counts["other_sources"] += int(lost.sum())
        left = take_rows(rows, np.flatnonzero(~lost))
        kept.append(left._replace(unplaced=rows.unplaced, remarks=remarks))
    return kept


def _outranked(start: Integers, stop: Integers, amount: Floats, source: Integers) -> np.ndarray:
    kept = np.zeros(len(start), np.bool_)
    for number in np.argsort(-np.bincount(source, amount), kind="stable"):
        better = np.flatnonzero(kept)[np.argsort(start[kept])]
        reached = np.append(np.iinfo(np.int64).min, np.maximum.accumulate(stop[better]))
        own = np.flatnonzero(source == number)
        kept[own] = reached[np.searchsorted(start[better], stop[own])] <= start[own]
    return ~kept
