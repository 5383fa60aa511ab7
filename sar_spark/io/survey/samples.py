"""The first rows of every column of a table, and what each seems to hold."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import arrays, columns
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.values import cells, dates, labels
from sar_spark.io.values.numbers import Numbers, is_numeric, without_missing
from sar_spark.model.arrays import Floats, Integers

Kind = Literal["number", "text", "time"]

_ROWS = 50_000  # of each batch
_MOST_CELLS = 2**23
_TYPED_CELLS = 1000  # are looked at one by one


class Survey:
    """A sample of every column, read on demand as numbers or labels. Columns go by place."""

    def __init__(self, table: Table, request: Request) -> None:
        self.table, self._request = table, request
        self.places = columns.visible(table)
        self._samples = _samples(table.first_part(), self.places)
        self.rows = max(map(len, self._samples.values()), default=0)
        self._missing = (*cells.NO_VALUE, *request.missing, *table.codes)
        self._numbers: dict[int, Floats] = {}
        self._labels: dict[int, labels.Labels] = {}

    def name(self, place: int) -> str:
        return self.table.names[place]

    def bare(self, place: int) -> str:
        return columns.without_unit(self.table.names[place])

    def sample(self, place: int) -> pa.Array:
        return self._samples.get(place, pa.nulls(self.rows, pa.string()))

    @cached_property
    def kinds(self) -> dict[int, Kind]:
        return {n: self._kind(n) if n in self._samples else "text" for n in self.places}

    def of_kind(self, kind: Kind) -> list[int]:
        return [place for place in self.places if self.kinds[place] == kind]

    def labels(self, place: int) -> labels.Labels:
        if place not in self._labels:
            column = self.sample(place)
            if pa.types.is_floating(column.type):  # their labels are made one by one
                column = column.cast(pa.string())
            self._labels[place] = labels.encode(column, cells.NO_LABEL)
        return self._labels[place]

    def groups(self, places: Sequence[int]) -> Integers:
        """Numbers the rows from 0, so that two share a number if they agree in these columns."""
        codes = np.zeros(self.rows, np.int64)
        for place in places:
            pairs = codes * (self.rows + 1) + self.labels(place).codes + 1
            codes = np.unique(pairs, return_inverse=True)[1]
        return codes

    def distinct(self, *places: int) -> int:
        """Counts the distinct combinations of these columns."""
        return int(self.groups(places).max(initial=-1)) + 1

    def numbers(self, place: int) -> Floats:
        """Returns a column as floats, with NaN for whatever is no number."""
        if place not in self._numbers:
            column, values = self.sample(place), np.full(self.rows, np.nan)
            if is_text := pa.types.is_string(column.type):
                names, codes, _ = self.labels(place)
                is_number = [*map(cells.is_number, names.to_pylist()), False]
                column = arrays.only(column, np.array(is_number)[codes])
            proven = cells.proven_marks(names.to_pylist()[:_TYPED_CELLS]) if is_text else ()
            mark = self._request.decimal or self.table.decimal or max(proven, default=".")
            request = Request(decimal=mark, missing=self._request.missing)
            with suppress(InputError):
                Numbers(self.table, request, [place]).fill(values, column, place)
            self._numbers[place] = values
        return self._numbers[place]

    def numbers_blocks(self, place: int) -> bool:
        """Whether a column holds whole numbers, each in one run of rows."""
        values = self.numbers(place)
        runs = np.count_nonzero(values[1:] != values[:-1]) + 1
        is_whole = (values == np.round(values)).all()
        return bool(is_whole and 2 < 2 * runs <= self.rows and runs == self.distinct(place))

    def _kind(self, place: int) -> Kind:
        column = self._samples[place]
        if pa.types.is_temporal(column.type):
            return "time"
        if not pa.types.is_string(column.type):
            is_number = is_numeric(column.type) or pa.types.is_boolean(column.type)
            return "number" if is_number else "text"
        text = without_missing(column, self._missing).drop_null()
        if not len(text):
            return "number" if len(column) else "text"
        text = text.take(arrays.from_numpy(np.arange(0, len(text), len(text) // _TYPED_CELLS + 1)))
        written = dates.parse(text)
        kinds = written.kind
        numbers = np.array(list(map(cells.is_number, text.to_pylist()))) & (kinds != dates.OPEN)
        if numbers.mean() > 0.9:
            return "number"
        is_code = columns.SUBJECT_NAMES.fullmatch(self.bare(place))  # 2133-04 is also a month
        return "time" if written.are_times.mean() > 0.8 and not is_code else "text"


def _samples(table: Table, places: Sequence[int]) -> dict[int, pa.Array]:
    """Samples the columns, leaving out any that cannot be read, since a run may not need it."""
    stored = {n: table.minutes.get(n, [n])[0] for n in places if not table.is_nested(n)}
    rows = min(_ROWS, _MOST_CELLS // max(len(places), 1))
    try:
        return _sampled(table, stored, rows)
    except InputError:
        found: dict[int, pa.Array] = {}
        for place, source in list(stored.items())[:100]:
            with suppress(InputError):
                found |= _sampled(table, {place: source}, rows)
        if not found:
            raise
        return {n: column[: min(map(len, found.values()))] for n, column in found.items()}


def _sampled(table: Table, stored: dict[int, int], rows: int) -> dict[int, pa.Array]:
    batches = list(table.sample(dict.fromkeys(stored.values(), "label"))) if stored else []
    found = {}
    for place, source in stored.items():
        parts = [arrays.plain(batch[source][:rows]) for batch in batches]
        if len({part.type for part in parts}) > 1:  # as the blocks of JSON Lines may be
            parts = [part.cast(pa.string()) for part in parts]
        if not parts or not pa.types.is_nested(parts[0].type):
            found[place] = pa.concat_arrays(parts) if parts else pa.nulls(0, pa.string())
    return found
