"""A run on PyArrow's bare CSV reader, which shows what our reader's checks cost."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.speed.bench import COLUMNS
from sar_spark.engine.local import LocalEngine
from sar_spark.io.opening import open_source
from sar_spark.io.request import Request
from sar_spark.options.definition import Options
from sar_spark.pipeline.identification import identify_source
from sar_spark.series.rows import Rows


def bare_run(file: Path) -> Callable[[], Any]:
    options = Options.parse({"method": "algebraic", "step": 1})
    bare = replace(open_source(file, Request()), tasks=lambda cores: [partial(_bare_rows, file)])
    return partial(identify_source, bare, options, LocalEngine())


def _bare_rows(file: Path) -> Iterator[Rows]:
    """Told the form of the file, and checking nothing. One thread, as a task has."""
    kinds = [pa.dictionary(pa.int32(), pa.string()), pa.int64(), pa.float64(), pa.float64()]
    with csv.open_csv(
        file,
        csv.ReadOptions(use_threads=False, block_size=2**22),
        convert_options=csv.ConvertOptions(column_types=dict(zip(COLUMNS, kinds, strict=True))),
    ) as batches:
        for batch in batches:
            subject, values = batch["subject"], np.stack([batch["y"], batch["u"]])
            yield Rows(
                subject.dictionary, subject.indices.to_numpy(), batch["time"].to_numpy(), values
            )
