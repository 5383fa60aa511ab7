"""Lets a state that stored its times without their offsets from UTC go on with instants.

Its rows are on the wearer's clock. Each series' new instants are moved by one offset, its *anchor*:
that of its first new row. So they follow the stored rows, and no change of the clock leaves a gap.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from sar_spark.engine.flow import Engine, Flow, Input, Message
from sar_spark.io.joins.sides import changed
from sar_spark.io.request import Source
from sar_spark.passes.dataset import engine_for_size
from sar_spark.series.clock import in_ticks
from sar_spark.series.rows import Rows


def first_offsets(engine: Engine, source: Source) -> dict[str, float]:
    """Returns the offset from UTC of each series' first row, in seconds."""
    engine = engine_for_size(engine, source.frames, source.size or 0)
    reading = Input(source.tasks(engine.cores), source.frames, _firsts)
    found = sorted(engine.collect(Flow("Finding the offsets", reading)), reverse=True)
    return {label: offset for _, _, label, offset in found}


def anchored(source: Source, anchors: Mapping[str, float]) -> Source:
    """Returns the source with each series' times moved by its anchor."""
    return changed(source, partial(_moved, dict(anchors)))


def _firsts(batches: Iterator[Rows]) -> Iterator[Message]:
    """Yields each series' first row in each batch. A row of y counts before a joined one."""
    for rows in batches:
        lacks_y = np.isnan(rows.values[0])
        order = np.lexsort((rows.time, lacks_y))
        for row in order[np.unique(rows.subject[order], return_index=True)[1]].tolist():
            offset = 0.0 if rows.offset is None else float(rows.offset[row])
            label = rows.subjects[int(rows.subject[row])].as_py()
            yield None, (bool(lacks_y[row]), int(rows.time[row]), label, offset)


def _moved(anchors: Mapping[str, float], rows: Rows) -> Rows:
    """Moves the rows. A series with no anchor has only old rows, which stay on their clock."""
    known = np.array([anchors.get(label, np.nan) for label in rows.subjects.to_pylist()])
    offset = np.zeros(len(rows.time)) if rows.offset is None else rows.offset
    anchor = np.where(np.isnan(known[rows.subject]), offset, known[rows.subject])
    return rows._replace(time=rows.time + in_ticks(anchor), offset=offset - anchor)
