"""A source's rows in a form that tests can compare."""

import json
import math

import pyarrow as pa

from sar_spark.io.opening import open_source
from sar_spark.io.request import Request


def records(batches):
    """(subject, clock time, y, inputs..., mode) for each row, with None for a missing value."""
    found = []
    for rows in batches:
        names = rows.subjects.to_pylist()
        assert len(set(names)) == len(names)
        assert rows.values.flags.c_contiguous
        columns = [[v if math.isfinite(v) else None for v in row] for row in rows.values.tolist()]
        if rows.levels:
            columns[-1] = [None if v is None else rows.levels[int(v)] for v in columns[-1]]
        subjects = [names[code] for code in rows.subject.tolist()]
        clock = rows.time if rows.offset is None else rows.time + rows.offset.astype(int) * 10**9
        found += zip(subjects, clock.tolist(), *columns, strict=True)
    return found


def batches_of(source, cores=2):
    return [rows for task in source.tasks(cores) for rows in task()]


def rows_of(source, cores=2):
    found = records(batches_of(source, cores))
    for frame, convert in source.frames:
        found += _through_spark(frame, convert)
    return sorted(found, key=lambda row: row[:2])


def _through_spark(frame, convert):
    from pyspark import cloudpickle

    # Workers cannot import the tests, so this module travels with the function.
    cloudpickle.register_pickle_by_value(__import__(__name__, fromlist=["records"]))

    def run(batches):
        yield pa.record_batch([[json.dumps(records(convert(batches)))]], names=["rows"])

    parts = frame.mapInArrow(run, "rows string").collect()
    return [tuple(row) for part in parts for row in json.loads(part[0])]


def read(data, spark=None, **options):
    return rows_of(open_source(data, Request(**options), spark))


def write(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def ticks(text):
    """Nanoseconds since 1970 of an ISO time, by NumPy's own parser."""
    import numpy as np

    return int(np.datetime64(text, "ns").astype("int64"))
