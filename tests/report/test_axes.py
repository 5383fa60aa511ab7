from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from sar_spark.report import axes
from sar_spark.results.model import Timing


@given(st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=3))
def test_an_axis_holds_its_values_with_few_short_and_distinct_ticks(values):
    axis = axes.linear("label", values)
    texts = [text for _, text in axis.ticks]
    assert axis.low <= min(values) and max(values) <= axis.high
    assert 2 <= len(texts) == len(set(texts)) <= 6 and max(map(len, texts)) <= 8
    assert all(a < b for (a, _), (b, _) in pairwise(axis.ticks))


def test_an_offset_and_a_scale_go_into_the_label():
    axis = axes.linear("y", [1e9, 1e9 + 4], margin=0)
    assert (axis.label, axis.ticks[1]) == ("y, less 1,000,000,000", (1e9 + 1, "1"))
    axis = axes.linear("y", [0, 4e-9], margin=0)
    assert (axis.label, axis.ticks[1][1]) == ("y, in units of 10⁻⁹", "1")


def test_the_clock_has_round_times():
    times, axis = axes.clock(22.5 * 3600, 241, Timing("timestamp", period=60, unit="s"))
    assert times[-1] == 4
    assert axis.ticks == [(0.5, "23:00"), (1.5, "2 Jan"), (2.5, "01:00"), (3.5, "02:00")]
