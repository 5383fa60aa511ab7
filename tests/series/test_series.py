import numpy as np
import pyarrow as pa
import pytest

from sar_spark.series.rows import Rows
from sar_spark.series.series import sort_rows


@pytest.mark.parametrize("count", [40, 600, 9000])
@pytest.mark.parametrize(
    ("first", "last"), [(0, 50), (-70_000, 70_000), (10**15, 2 * 10**15), (-(2**62), 2**62)]
)
def test_rows_are_sorted_as_python_sorts_them(count, first, last):
    rng = np.random.default_rng(count)
    subject = rng.integers(0, 3, count).astype(np.int32)
    time = rng.integers(first, last, count)
    rows = Rows(pa.array(["a", "b", "c"]), subject, time.copy(), np.arange(float(count))[None])
    series, in_order = sort_rows(rows)
    expected = sorted(range(count), key=lambda row: (subject[row], time[row]))
    assert not in_order
    assert series.values[0].tolist() == expected
    assert series.time.tolist() == time[expected].tolist()
    assert np.diff(series.offsets).tolist() == np.bincount(subject).tolist()
