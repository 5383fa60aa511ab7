"""A start time above the samples, in a file that no device's description knows."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import arrays
from sar_spark.io.request import Request
from sar_spark.io.table import Table
from sar_spark.io.values import numeric_time
from sar_spark.io.values.numbers import Numbers

_ROWS = 64


def check_first_sample(table: Table, place: int, column: pa.Array, request: Request) -> None:
    values = np.full(min(len(column), _ROWS), np.nan)
    with suppress(InputError):  # which the reading tells of
        Numbers(table, request, [place]).fill(values, column[:_ROWS], place)
    rest = np.abs(values[1:][np.isfinite(values[1:])])
    if request.header_row is not None or len(rest) < 5 or not values[0] > 10**4 * rest.max() > 0:
        return
    if numeric_time.unix_unit(values[:1]):
        first = str(arrays.plain(column[:1])[0].as_py()).strip()
        raise InputError(
            f"{table.name}: column {table.names[place]!r} starts with {first}, which is a Unix "
            "time and unlike the samples below it. Remove it, and the rate if that follows, and "
            "give --step. If it is a sample, say where the header is with --header-row."
        )
