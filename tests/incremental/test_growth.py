"""A night costs what its own rows cost, however long the study has run."""

import numpy as np
import pandas as pd
import pytest

from sar_spark import InputError
from sar_spark.filesystem import files
from sar_spark.passes.dataset import Dataset
from sar_spark.passes.people.buckets import people_flow
from sar_spark.series.preparation import Preparation
from sar_spark.series.sampling import Sampling
from tests.helpers import assert_same_model, command
from tests.incremental.nights import assert_tidy
from tests.passes.splitting import LAYOUT, source_of

WORN = {"non_wear": "1h", "output": None}


def sizes(state):
    return {path: path.stat().st_size for path in state.rglob("*") if path.is_file()}


@pytest.mark.usefixtures("with_checks")
def test_a_late_night_writes_no_more_than_an_early_one(gappy):
    written = []
    for day in range(12):
        before = sizes(gappy.state)
        model = gappy.add(day).run(**WORN)
        written.append(sum(size for path, size in sizes(gappy.state).items() if path not in before))
    assert written[-1] < 1.2 * written[2]
    full = gappy.full(non_wear="1h")
    assert_same_model(model, full)
    np.testing.assert_allclose(model.transition, full.transition, atol=1e-9)  # from the sample
    assert_tidy(gappy.state)


def test_late_keeps_the_state_from_growing(gappy):
    total = []
    for day in range(12):
        model = gappy.add(day).run(**WORN, late="2d")
        total.append(sum(sizes(gappy.state).values()))
    assert total[-1] < 1.1 * total[4]
    assert_same_model(model, gappy.full(non_wear="1h"))
    assert not any(line["rebuilt"] for line in gappy.history())
    assert_tidy(gappy.state)


def test_rows_within_late_are_joined_and_a_later_one_rebuilds(nights, caplog):
    nights.add(0, 2, 3, 4, 6).run(late="2d")
    assert_same_model(nights.add(5).run(late="2d"), nights.full())
    assert nights.history()[-1]["files_read"] == 1
    assert_same_model(nights.add(1).run(late="2d"), nights.full())
    cause = "a row of 2024-01-02 00:00:00 comes more than --late 2d behind the newest time seen"
    assert cause in nights.history()[-1]["rebuilt"]
    assert cause in caplog.text
    assert_same_model(nights.add(7).run(late="2d"), nights.full())
    assert nights.history()[-1]["files_read"] == 1


@pytest.mark.parametrize("late", [None, "30d"])
def test_dropped_edges_are_missed_also_when_late_is_lifted(nights, late):
    nights.add(0, 2, 3, 4).run(late="1d")
    assert_same_model(nights.add(1).run(late=late), nights.full())
    assert "an earlier run dropped" in nights.history()[-1]["rebuilt"]


def test_late_is_refused_where_it_means_nothing(nights):
    result = command("identify", nights.add(0).data, "--late", "3d", "--output", nights.output)
    assert (result.code, "needs --state" in result.err) == (2, True)
    nights.days[0][["subject", "y", "u"]].to_parquet(nights.file(0))
    with pytest.raises(InputError, match="--late needs a time column"):
        nights.run(late="3")


def test_the_buckets_of_subjects_are_sized_by_the_rows_that_they_get(nights, monkeypatch):
    nights.days = [day.round({"y": 0, "u": 0}) for day in nights.days]  # as counts, they pack well
    monkeypatch.setattr("sar_spark.passes.dataset.BUCKET_BYTES", 2**13)
    buckets = []

    def watched(*arguments):
        flow = people_flow(*arguments)
        buckets.append(flow.stages[0].keys)
        return flow

    monkeypatch.setattr("sar_spark.incremental.people_pass.people_flow", watched)
    for days in (range(4), [4]):  # so few rows that the state keeps them all
        model = nights.add(*days).run(per_subject=True, output=None)
        assert buckets[-1] == model.data.rows * 32 // 2**13


@pytest.mark.spark_short
@pytest.mark.slow
def test_on_spark_no_edge_passes_through_the_driver(nights, spark, monkeypatch):
    nights.add(0, 1).run()
    seen = []
    for name in ("read_bytes", "write_bytes"):
        real = getattr(files, name)
        monkeypatch.setattr(files, name, lambda f, *a, real=real: seen.append(f) or real(f, *a))
    model = nights.add(2).run(engine="spark", partitions=17)
    assert seen
    assert [file for file in seen if file.name.startswith("edges")] == []
    assert_same_model(model, nights.full())
    assert_tidy(nights.state)


@pytest.mark.slow
def test_partitions_are_as_many_as_asked_for(spark):
    from pyspark import TaskContext

    from sar_spark.engine.spark import SparkEngine

    frame = pd.DataFrame({"subject": np.arange(400).astype(str), "time": 0, "y": 1.0, "u": 1.0})
    preparation = Preparation(Sampling(LAYOUT.axis, 1), ("y", "u"), 1)
    dataset = Dataset(SparkEngine(spark), source_of([frame], 400), preparation, partitions=9)
    flow = people_flow(dataset, "", lambda _: [(None, TaskContext.get().partitionId())], {})
    assert len(set(dataset.engine.collect(flow))) == 9
