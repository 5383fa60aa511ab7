"""However the rows are ordered and split, a pass gives the paper's sum over the true windows."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sar_spark
from benchmarks import as_given
from sar_spark import InputError
from sar_spark.engine.session import engine_for
from sar_spark.io.opening import open_source
from sar_spark.model.spec import Spec
from sar_spark.options.definition import Options
from sar_spark.passes.dataset import FAN_IN, reducing_stages
from sar_spark.passes.forecasting import Horizon
from sar_spark.passes.moments import moment_pass
from sar_spark.pipeline import inference
from sar_spark.pipeline.identification import identify_source
from sar_spark.pipeline.reading.opening import open_dataset
from sar_spark.pipeline.reading.requests import request_for
from tests.helpers import assert_same_model, recording
from tests.moments.reference import literal_matrix
from tests.moments.systems import matrix_in_data_units
from tests.passes.splitting import TaskEngine, frames, on_grid, source_of, splits

MOMENTS = [0.0, 0.3, 0.1, 0.4]
PAPER = Spec(method="algebraic")
specs = st.builds(
    partial(replace, PAPER), na=st.integers(0, 2), nc=st.integers(1, 3), intercept=st.booleans()
)


def check_pass(dataset, spec, frame, **preparation):
    totals = moment_pass(dataset, spec, 64, with_tables=True)
    expected, windows = literal_matrix(on_grid(frame, **preparation), spec, MOMENTS)
    assert totals.work.windows == totals.work.tables[0].windows == windows
    if windows:
        found = matrix_in_data_units(totals.work.tables[0], MOMENTS)
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)
    counts, distinct = totals.stats.counts, frame.drop_duplicates()
    assert counts["rows"] == len(frame)
    assert counts["duplicates"] == len(frame) - len(distinct)
    assert counts["subjects"] == frame["subject"].nunique()
    assert counts["missing"] == (~np.isfinite(distinct[["y", "u"]])).any(axis=1).sum()
    assert counts["linked"] == (distinct.groupby("subject")["time"].diff() == 1).sum()


def split_dataset(data, frame, **options):
    source = source_of(data.draw(splits(frame)), data.draw(st.sampled_from([1, 7, 1000])))
    options = Options.parse({"step": 1, "partitions": data.draw(st.sampled_from([1, 3]))} | options)
    dataset = open_dataset(TaskEngine(), source, options)
    dataset.chunk_rows = data.draw(st.sampled_from([5, 40, 1000]))
    return dataset


@settings(max_examples=50)
@given(frames(60), specs, st.booleans(), st.data())
def test_any_split_gives_the_literal_sum(frame, spec, repeats, data):
    if repeats:
        frame = pd.concat([frame, frame.sample(frac=0.2, random_state=0)])
    check_pass(split_dataset(data, frame), spec, frame)


@settings(max_examples=50)
@given(
    frames(),
    st.sampled_from([None, 3, 9]),
    st.sampled_from([None, 2, 5]),
    st.booleans(),
    st.data(),
)
def test_preparation_does_not_depend_on_the_split(frame, non_wear, epoch, summed, data):
    aggregate = "y=sum" if summed and epoch else None
    dataset = split_dataset(data, frame, non_wear=non_wear, epoch=epoch, aggregate=aggregate)
    check_pass(dataset, PAPER, frame, non_wear=non_wear, epoch=epoch, summed=summed)


@settings(max_examples=15)
@given(frames(60), st.data())
def test_rows_that_differ_are_found_wherever_they_lie(frame, data):
    rival = frame.sample(1, random_state=0).assign(y=123.0)
    dataset = split_dataset(data, pd.concat([frame, rival]))
    with pytest.raises(InputError, match=rf"time {rival['time'].item()} but differ.*y=123"):
        moment_pass(dataset, PAPER, 0)


@pytest.mark.slow
@pytest.mark.spark_short
@settings(max_examples=4)
@given(frame=frames(60), spec=specs, data=st.data())
def test_any_split_on_spark_gives_the_literal_sum(spark, frame, spec, data):
    from pyspark.sql import functions

    numbered = pd.concat(part.assign(part=n) for n, part in enumerate(data.draw(splits(frame))))
    rows = spark.createDataFrame(numbered).repartition(5, functions.col("part"))
    options = Options.parse({"step": 1, "partitions": 3})
    spark.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", 7)
    try:
        source = open_source(rows, request_for(options), spark)
        check_pass(open_dataset(engine_for(spark), source, options), spec, frame)
    finally:
        spark.conf.unset("spark.sql.execution.arrow.maxRecordsPerBatch")


def test_sorted_rows_are_not_shuffled():
    frame = recording(3000, subjects=3, gaps=0.01).astype({"subject": str})
    source = source_of([frame[:4000], frame[4000:4001], frame[4001:]], 500)
    dataset = open_dataset(TaskEngine(), source, Options.parse({"step": 1}))
    moment_pass(dataset, PAPER, 0)
    assert not dataset.shuffled


def test_the_driver_gets_few_totals_from_any_number_of_tasks():
    stages = reducing_stages(100_000)
    assert stages[-1].keys <= FAN_IN
    assert len(stages) <= 4


@pytest.fixture(scope="module")
def long_frame():
    frame = recording(70_000, subjects=2, gaps=0.0005, process_variance=0.2)
    return frame.astype({"subject": str})


def scattered(frame):
    mixed = frame.sample(frac=1, random_state=1)
    return source_of([mixed[:50_001], mixed[50_001:]], 30_000)


def in_pieces(frame):
    return source_of([frame[90_011:], frame[:3], frame[3:33_333], frame[33_333:90_011]], 9_999)


@pytest.mark.parametrize("method", ["algebraic", "weighted", "likelihood"])
@pytest.mark.parametrize("split", [scattered, in_pieces])
def test_the_model_does_not_depend_on_the_split(long_frame, method, split):
    whole = as_given.identify(long_frame, method=method, step=1)
    options = Options.parse({"method": method, "step": 1, "partitions": 3, "fixed": True})
    model = identify_source(split(long_frame), options, TaskEngine())
    assert_same_model(model, whole)
    np.testing.assert_allclose(model.transition, whole.transition, atol=1e-9)


@pytest.mark.parametrize("split", [scattered, in_pieces])
def test_applying_a_model_does_not_depend_on_the_split(long_frame, split, monkeypatch):
    model = as_given.identify(long_frame[:20_000], step=1)
    expected = [sar_spark.decode(model, long_frame), sar_spark.forecast(model, long_frame, steps=3)]
    score = sar_spark.score(model, long_frame)
    monkeypatch.setattr(inference, "open_input", lambda *_: split(long_frame))
    run = model, None, Options.parse({"step": 1, "partitions": 3}), TaskEngine()
    assert inference.score(*run) == pytest.approx(score, rel=1e-12)
    found = inference.decode(*run)[0], inference.forecast(*run, Horizon(3))
    for table, whole in zip(found, expected, strict=True):
        rows = table.read_pandas().sort_values(["subject", "time"], ignore_index=True)
        pd.testing.assert_frame_equal(rows, whole, atol=1e-12)
