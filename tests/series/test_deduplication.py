"""Rows of one subject and time, against pandas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.io.opening import open_source
from sar_spark.io.request import Request
from sar_spark.series.deduplication import deduplicate
from sar_spark.series.ingest import with_hidden_columns
from sar_spark.series.preparation import Preparation
from sar_spark.series.rows import TimeAxis
from sar_spark.series.sampling import Sampling
from sar_spark.series.series import sort_rows
from sar_spark.series.stats import ReadStats
from tests.helpers import assert_same_model, recording

VALUE = st.sampled_from([1.0, 2.0, 5.0, np.nan])
ROWS = st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 3), VALUE, VALUE), min_size=1)


def merged(frame, rule):
    (rows,) = open_source(frame, Request()).tasks(1)[0]()
    preparation, stats = (
        Preparation(Sampling(TimeAxis("index"), 1), ("y", "u"), 1, repeats=rule),
        ReadStats(),
    )
    series = deduplicate(sort_rows(with_hidden_columns(rows, preparation))[0], preparation, stats)
    found = {"subject": series.per_row(series.subjects.to_pylist()), "time": series.time}
    table = pd.DataFrame(found | {"y": series.values[0], "u": series.values[1]})
    return table.sort_values(["subject", "time"])[["y", "u"]].to_numpy(), stats.counts


@pytest.mark.parametrize("rule", ["refuse", "first", "last", "sum", "mean"])
@given(rows=ROWS)
def test_repeats_are_merged_as_pandas_merges_them(rule, rows):
    frame = pd.DataFrame(rows, columns=["subject", "time", "y", "u"])
    groups = (frame if rule in ("last", "sum") else frame.drop_duplicates()).groupby(
        ["subject", "time"]
    )
    differ = groups.nunique().max(axis=1) > 1
    if rule == "refuse" and differ.any():
        with pytest.raises(InputError, match="Two rows share"):
            merged(frame, rule)
        return
    values, counts = merged(frame, rule)
    expected = (
        groups.sum(min_count=1) if rule == "sum" else groups.agg(rule.replace("refuse", "first"))
    )
    np.testing.assert_allclose(values, expected)
    if rule == "sum":  # equal rows of one table both count
        assert counts["combined"] == (groups.count().max(axis=1) > 1).sum()
        return
    assert (counts["duplicates"], counts["combined"]) == (frame.duplicated().sum(), differ.sum())


@pytest.mark.parametrize("reader", ["auto", "spark"])
@pytest.mark.slow
def test_first_and_last_go_by_the_order_of_the_files(tmp_path, spark, reader):
    old, new = (
        recording(2000, seed=1)[["time", "y", "u"]],
        recording(3000, seed=2)[["time", "y", "u"]],
    )
    old.to_csv(tmp_path / "a.csv", index=False)
    new.to_csv(tmp_path / "b.csv", index=False)
    for rule, rows in ("first", pd.concat([old, new[2000:]])), ("last", new):
        options = {"method": "algebraic", "engine": "spark", "reader": reader, "partitions": 3}
        model = as_given.identify(tmp_path, repeats=rule, **options)
        plain = as_given.identify(rows, method="algebraic")
        assert model.data.combined == 2000
        assert_same_model(replace(model, data=plain.data), plain)
