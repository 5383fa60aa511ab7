"""Writes the records of `effect` as a table, with a row for each lag."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sar_spark.engine.local import LocalEngine
from sar_spark.outputs.tables import Destination, write_table

_QUESTION = "output", "input", "dose", "against", "duration"
_CURVES = "curve", "lower", "upper"


def write_effects(records: Sequence[Mapping[str, Any]], to: Destination) -> None:
    """Write one file, whichever engine ran: the driver has all its rows."""
    keys, lags = list(records[0]), records[0]["horizon"] + 1

    def repeated(names: Sequence[str]) -> dict[str, pa.Array]:
        each = np.arange(len(records)).repeat(lags)
        return {name: pa.array([record[name] for record in records]).take(each) for name in names}

    columns = repeated([*keys[: keys.index("output")], *_QUESTION])
    columns["lag"] = pa.array(np.tile(np.arange(lags), len(records)))
    for part in None, "model", "direct":
        estimates = [record[part] if part else record for record in records]
        for name in _CURVES:
            values = [v for own in estimates for v in (own[name] if own else [None] * lags)]
            columns[f"{part}_{name}" if part else name] = pa.array(values, pa.float64())
    columns |= repeated(["source", *["own_model"] * ("own_model" in keys)])
    write_table(pa.table(columns).to_reader(), LocalEngine(), to, in_order=True)
