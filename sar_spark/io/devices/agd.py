"""ActiLife's own file of an ActiGraph's epochs, which is an SQLite database."""

from __future__ import annotations

import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.errors import InputError
from sar_spark.io import arrays, limits
from sar_spark.io.blob import Blob
from sar_spark.io.columns import named_like
from sar_spark.io.devices.actilife import COUNTS
from sar_spark.io.table import BATCH_ROWS, MemoryTable, Table
from sar_spark.io.values import cells

_TIME = "dataTimestamp"  # in tenths of a microsecond since the year 1
_UNTIL_1970 = 621_355_968_000_000_000


def open_database(blob: Blob) -> Table | None:
    if blob.magic != b"SQLite f":
        return None
    import sqlite3

    try:
        with tempfile.NamedTemporaryFile(prefix="sar-spark-") as copy:  # SQLite needs a file
            copy.write(blob.whole())
            copy.flush()
            place = f"{Path(copy.name).as_uri()}?mode=ro&immutable=1"
            with closing(sqlite3.connect(place, uri=True)) as database:
                return _read(database, blob.name)
    except InputError:
        raise
    except (sqlite3.Error, ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{blob.name} is an .agd file that is damaged or cut short ({error}). Copy it again."
        ) from error


def _read(database: Any, name: str) -> Table:
    stored = "SELECT lower(name) FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
    tables = {table for (table,) in database.execute(stored)}
    found = database.execute("SELECT * FROM data") if "data" in tables else None
    names = [column[0] for column in found.description] if found else []
    if found is None or _TIME not in names:
        raise InputError(f"{name} is an SQLite database, but no .agd file. Export a table as CSV.")
    parts, count = [], 0
    while rows := found.fetchmany(BATCH_ROWS):
        count += len(rows)
        limits.check_whole(8 * count * len(names), name)
        parts.append([_column(*pair) for pair in zip(names, zip(*rows, strict=True), strict=True)])
    columns = [pa.concat_arrays(part) for part in zip(*parts, strict=True)] or [pa.nulls(0)] * len(
        names
    )
    table = MemoryTable(name, list(zip(names, columns, strict=True)), "SQLite")
    table.time = (_TIME,)
    listed = "SELECT settingName, settingValue FROM settings"
    settings = dict(database.execute(listed)) if "settings" in tables else {}
    subject, serial = (cells.as_text(settings.get(key)) for key in ("subjectname", "deviceserial"))
    table.mark_device("ActiLife", subject, "axis1", serial)
    table.amounts = named_like(table, COUNTS)
    return table


def _column(name: str, values: tuple[Any, ...]) -> pa.Array:
    if name != _TIME:
        return arrays.from_numpy(np.array(values, np.float64))  # None becomes NaN
    return arrays.from_numpy((np.array(values, np.int64) - _UNTIL_1970) // 10).view(
        pa.timestamp("us")
    )
